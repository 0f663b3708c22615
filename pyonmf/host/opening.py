"""Which driver a set-up's `audio` means, with errors in place of crashes."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.host.card import Card
from pyonmf.host.devices import Device, Format, best_format, choose, portaudio_devices
from pyonmf.host.jack import jack_ports
from pyonmf.setup.plans import Audio

OnJack = TypeVar("OnJack")


def _input(audio: Audio, sources: list[Device], inputs: int) -> Format:
    device = choose(audio.device, sources, "input")
    if inputs > device.channels:
        have = f"1 to {device.channels}" if device.channels > 1 else "1"
        raise PyonmfError(f"{device.name} has no channel {inputs}: use {have}")
    return best_format(device, inputs, [audio.sample_rate], exact=bool(audio.sample_rate))


def _output(device: Device, outputs: int, rate: int, exact: bool = False) -> Format:
    if outputs > max(device.channels, 2):
        raise PyonmfError(
            f"{device.name} has no output {outputs}, only {device.channels}: "
            "use those, or choose another from 'pyonmf devices'"
        )
    return best_format(device, outputs, [rate], exact)


def open_card(audio: Audio, inputs: int, outputs: int, rate: int = 0) -> Card | None:
    """None if there is none. Without `inputs`, it runs at `rate` if it can."""
    sources, sinks = portaudio_devices()
    if not (sources if inputs else sinks):
        return None
    source = _input(audio, sources, inputs) if inputs else None
    sink = None
    if sinks or audio.output_device:
        device = choose(audio.output_device, sinks, "output", source.device.api if source else "")
        if not source:
            sink = _output(device, outputs, audio.sample_rate or rate, bool(audio.sample_rate))
        elif outputs:
            sink = _output(device, outputs, source.rate)
    elif outputs:
        message = "there is no audio output, so nothing is heard: connect one, and start again"
        warnings.warn(message, PyonmfWarning, 2)
    return Card(source, sink, inputs, outputs, audio.block)


def open_device(
    audio: Audio,
    inputs: int,
    outputs: int,
    open_jack: Callable[[Audio, int, int], OnJack | None],
    rate: int = 0,
) -> Card | OnJack | None:
    """A card, or else what `open_jack` gives. None if there is neither, and none is needed."""
    if audio.driver in ("auto", "portaudio"):
        try:
            portaudio_devices()
        except PyonmfError:
            if audio.driver == "portaudio" or (inputs and not jack_ports()):
                raise
        else:
            if card := open_card(audio, inputs, outputs, rate):
                return card
    if audio.driver in ("auto", "jack") and (client := open_jack(audio, inputs, outputs)):
        return client
    if audio.driver == "jack":
        raise PyonmfError("no JACK server answers: start jackd, or check JACK_DEFAULT_SERVER")
    if inputs or audio.driver == "portaudio":
        raise no_device()
    return None


def no_device() -> PyonmfError:
    return PyonmfError(
        "there is no audio device: connect one (see 'pyonmf devices'), start JACK, "
        "or rehearse with --input-file AUDIO"
    )
