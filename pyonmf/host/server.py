"""Booting a pyo server on a sound card, on JACK or on nothing, with errors in place of crashes."""

import contextlib
import io
import warnings
from dataclasses import replace
from typing import Any

import pyo

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.host.card import CardServer
from pyonmf.host.devices import Device, Format, best_format, choose, portaudio_devices
from pyonmf.host.jack import input_ports, jack_ports, named_ports
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import AUDIO_SPECS, INPUT_CHANNEL, Audio

JACK_NAME = "pyonmf"


def _server(audio: Audio, driver: str, rate: int, inputs: int) -> Any:
    with quiet_libraries(), contextlib.redirect_stdout(io.StringIO()):
        server = pyo.Server(
            rate, 2, audio.block, int(inputs > 0), driver, JACK_NAME, max(inputs, 1), verbosity=0
        )
    server.deactivateMidi()
    return server


def _booted(server: Any) -> Any:
    with quiet_libraries(), contextlib.redirect_stdout(io.StringIO()):
        server.boot()
    return server if server.getIsBooted() else None


def _boot_jack(audio: Audio, inputs: int, sounding: bool) -> Any:
    if not (pyo.withJack() and (ports := jack_ports())):
        return None
    sources = input_ports(audio.device, inputs, ports) if inputs else []
    wanted = audio.output_device * sounding
    sinks = named_ports(wanted, ports.sinks, ports.aliases) if wanted else []
    server = _server(audio, "jack", 48000, inputs)
    server.setJackAuto(False, sounding and not sinks)
    if sources:
        server.setJackAutoConnectInputPorts([[port] for port in sources])
    if sinks:
        server.setJackAutoConnectOutputPorts([[port] for port in (sinks * 2)[:2]])
    return _booted(server)


def _input(audio: Audio, sources: list[Device], inputs: int) -> Format:
    device = choose(audio.device, sources, "input")
    if inputs > device.channels:
        have = f"1 to {device.channels}" if device.channels > 1 else "1"
        raise PyonmfError(f"{device.name} has no channel {inputs}: use {have}")
    return best_format(device, inputs, [audio.sample_rate], exact=bool(audio.sample_rate))


def _boot_card(audio: Audio, inputs: int, sounding: bool, file_rate: int) -> CardServer | None:
    try:
        sources, sinks = portaudio_devices()
    except PyonmfError:
        if audio.driver == "auto" and (file_rate or jack_ports()):
            return None
        raise
    if not (sources if inputs else sinks):
        return None
    source, sink = _input(audio, sources, inputs) if inputs else None, None
    if sinks or audio.output_device:
        device = choose(audio.output_device, sinks, "output", source.device.api if source else "")
        if not source:
            sink = best_format(device, 2, [audio.sample_rate or file_rate], bool(audio.sample_rate))
        elif sounding:
            sink = best_format(device, 2, [source.rate])
    elif sounding:
        message = "there is no audio output, so nothing is heard: connect one, and start again"
        warnings.warn(message, PyonmfWarning, 2)
    return CardServer(source, sink, inputs, audio.block)


def boot_for(audio: Audio, inputs: int, sounding: bool, file_rate: int = 0) -> tuple[Any, str]:
    """(server, driver). A file that need not be heard gets the driver 'manual': no device."""
    if not file_rate or (audio.driver != "none" and (sounding or audio.driver != "auto")):
        if audio.driver in ("auto", "portaudio") and (
            server := _boot_card(audio, inputs, sounding, file_rate)
        ):
            return server, "portaudio"
        if audio.driver in ("auto", "jack") and (server := _boot_jack(audio, inputs, sounding)):
            return server, "jack"
        if audio.driver == "jack":
            raise PyonmfError("no JACK server answers: start jackd, or check JACK_DEFAULT_SERVER")
        if not file_rate or audio.driver == "portaudio":
            raise PyonmfError(
                "there is no audio device: connect one (see 'pyonmf devices'), start JACK, "
                "or rehearse with --input-file AUDIO"
            )
    return _booted(_server(audio, "manual", file_rate, 0)), "manual"


def boot_server(
    device: str | int | None = None,
    output_device: str | int | None = None,
    *,
    inputs: int = 1,
    jack: bool = False,
    sample_rate: int | None = None,
    block: int = Audio.block,
) -> pyo.Server:
    """A booted `pyo.Server` on the devices that `pyonmf live` would take, or else a PyonmfError.

    `device` and `output_device` are numbers or parts of names, as `pyonmf devices` lists them; on
    JACK, ports with commas between. `pyo.Input(0)` is the first of the `inputs`, which may be 0,
    and there are two outputs. JACK is used if `jack` is true, or if there is no sound card. It
    overrides `sample_rate`, in Hz, which is by default the input's own, and `block`, in frames.

    >>> import pyo, pyonmf
    >>> server = pyonmf.boot_server()
    >>> notes = pyonmf.AudioNotein(pyo.Input(0), callback=print)
    >>> server = server.start()
    """
    specs = AUDIO_SPECS | {"inputs": replace(INPUT_CHANNEL, low=0)}
    numbers = {"inputs": inputs, "sample_rate": sample_rate or 0, "block": block}
    for name in ("inputs", "block", *["sample_rate"] * (sample_rate is not None)):
        try:
            numbers[name] = specs[name].parse(numbers[name])
        except ValueError as error:
            raise PyonmfError(f"{name}: {error}") from None
    source, sink = ("" if name is None else str(name) for name in (device, output_device))
    driver = "jack" if jack else "auto"
    audio = Audio(driver, source, sink, numbers["sample_rate"], numbers["block"])
    return boot_for(audio, numbers["inputs"], True)[0]
