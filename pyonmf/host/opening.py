"""Which driver a set-up's `audio` means, with errors in place of crashes."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.host.card import Card
from pyonmf.host.devices import (
    Device,
    Format,
    best_format,
    choose,
    choose_output,
    find_again,
    portaudio_devices,
)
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
        device = choose_output(audio.output_device, sinks, source.device if source else None)
        if not source:
            sink = _output(device, outputs, audio.sample_rate or rate, bool(audio.sample_rate))
        elif outputs:
            sink = _output(device, outputs, source.rate)
    elif outputs:
        message = "there is no audio output, so nothing is heard: connect one, and start again"
        warnings.warn(message, PyonmfWarning, 2)
    return Card(source, sink, inputs, outputs, audio.block)


def reopen_card(old: Card, inputs: int, outputs: int, rate: int) -> Card:
    """The devices that `old` had, at `rate` if they take it. An input will do with no output."""
    sources, sinks = portaudio_devices()

    def found(side: Format, devices: list[Device]) -> Device:
        if device := find_again(side.device, devices):
            return device
        raise PyonmfError(f"{side.device.name} is not there")

    source = None
    if old.source:
        device = found(old.source, sources)
        if device.channels < inputs:  # as some interfaces have at a higher rate
            raise PyonmfError(f"{device.name} has no channel {inputs} any more")
        source = best_format(device, inputs, [rate])
    if not old.sink:
        return Card(source, None, inputs, outputs, old.block)
    try:
        sink = _output(found(old.sink, sinks), outputs, source.rate if source else old.rate)
        return Card(source, sink, inputs, outputs, old.block)
    except PyonmfError:
        if not source:
            raise
    card = Card(source, None, inputs, outputs, old.block)
    card.output_fault = f"the output {old.sink.device.name} has stopped"
    return card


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
