"""Booting a pyo server without the crash that pyo has in store where there is no device."""

import contextlib
import io
from typing import Any

import pyo

from pyonmf.errors import PyonmfError
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import Audio

Devices = dict[int, dict[str, Any]]
JACK_NAME = "pyonmf"


def portaudio_devices() -> tuple[Devices, Devices]:
    """(inputs, outputs) by number."""
    with quiet_libraries():
        if not (pyo.pa_count_devices() or 0) > 0:
            return {}, {}
        inputs, outputs = pyo.pa_get_devices_infos()
        for number, device in inputs.items():
            device["channels"] = pyo.pa_get_input_max_channels(number)
    return inputs, outputs


def _device(wanted: str, devices: Devices, default: int, kind: str) -> int:
    if not wanted:
        return default if default in devices else min(devices)
    for number, device in sorted(devices.items(), key=lambda item: len(item[1]["name"])):
        if (
            wanted == str(number)
            if wanted.isdigit()
            else wanted.casefold() in device["name"].casefold()
        ):
            return number
    raise PyonmfError(f"there is no {kind} device '{wanted}': see 'pyonmf devices'")


def _server(audio: Audio, driver: str, rate: int, inputs: int) -> Any:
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
    if not pyo.withJack():
        return None
    server = _server(audio, "jack", 48000, inputs)
    server.setJackAuto(not audio.device, sounding)
    if audio.device:
        server.setJackAutoConnectInputPorts([[port.strip()] for port in audio.device.split(",")])
    return _booted(server)


def _boot_portaudio(audio: Audio, inputs: int, rate: int) -> Any:
    sources, sinks = portaudio_devices()
    if not sinks or (inputs and not sources):  # pyo always opens an output
        return None
    with quiet_libraries():
        defaults = pyo.pa_get_default_input(), pyo.pa_get_default_output()
    sink = _device(audio.output_device, sinks, defaults[1], "output")
    source = _device(audio.device, sources, defaults[0], "input") if inputs else None
    device = sinks[sink] if source is None else sources[source]
    if inputs > device.get("channels", 0):
        raise PyonmfError(
            f"{device['name']} has no channel {inputs}: use 1 to {device['channels']}"
        )
    server = _server(
        audio, "portaudio", audio.sample_rate or rate or int(device["default sr"]), inputs
    )
    server.setOutputDevice(sink)
    if source is not None:
        server.setInputDevice(source)
    if not _booted(server):
        raise PyonmfError(
            f"{device['name']} cannot be opened: close other programs that use it, allow the "
            "microphone, or try another --sample-rate or --output-device"
        )
    return server


def boot_server(audio: Audio, inputs: int, sounding: bool, file_rate: int = 0) -> tuple[Any, str]:
    """(server, driver). A file that need not be heard gets the driver 'manual': no device."""
    if not file_rate or (audio.driver != "none" and (sounding or audio.driver != "auto")):
        if audio.driver in ("auto", "portaudio") and (
            server := _boot_portaudio(audio, inputs, file_rate)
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
