"""A pyo server for a user's own patch, on a sound card or on JACK."""

import atexit
import contextlib
import ctypes
import io
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyo

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.host.card import Card
from pyonmf.host.jack import JACK_NAME, input_ports, jack_ports, output_ports
from pyonmf.host.limiter import limiter_for
from pyonmf.host.opening import no_device, open_device
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import AUDIO_SPECS, INPUT_CHANNEL, Audio

_BLOCK_TAKES_S = 0.3  # at most, or the graph hangs


def _view(address: str, frames: int, channels: int) -> Array:
    """Channels x frames, of one of pyo's interleaved buffers."""
    memory: Any = (ctypes.c_float * (frames * channels)).from_address(int(address, 16))
    samples: Array = np.frombuffer(memory, np.float32)
    return samples.reshape(frames, channels).T


class CardServer(pyo.Server):
    """Booted. `card` drives it, and gets its sound through the limiter."""

    def __init__(self, card: Card, inputs: int) -> None:
        self._card = card
        self._computing = threading.Lock()
        self._running = False
        self._card_started = False
        channels = max(inputs, 1)
        super().__init__(card.rate, 2, card.block, 1, "manual", ichnls=channels, verbosity=0)
        self.deactivateMidi()
        self.boot()
        self._heard = _view(self.getInputAddr(), card.block, channels)[:inputs]
        self._played = _view(self.getOutputAddr(), card.block, 2)
        self._limited = np.zeros((2, card.block), np.float32)
        self._limit = limiter_for(self._limited, card.rate)

    def _exchange(self, heard: Array) -> Array:
        with self._computing:  # which `stop` takes only once nothing is left to compute
            if self._running:
                self._heard[:] = heard
                self.process()
            self._limited[:] = self._played if self._running else 0
        self._limit()
        return self._limited

    def start(self) -> "CardServer":
        """Begin to compute the graph."""
        super().start()
        if not self._card_started:
            self._card.start(self._exchange)
            self._card_started = True
        self._running = True
        atexit.register(self.stop)  # before the interpreter takes the graph apart
        return self

    def stop(self) -> None:
        """Stop computing. The card plays silence until `shutdown`, so that this cannot hang."""
        atexit.unregister(self.stop)
        self._running = False
        if self._computing.acquire(timeout=_BLOCK_TAKES_S):
            self._computing.release()
        super().stop()

    def shutdown(self) -> None:
        """Let go of the card."""
        if self.getIsStarted():
            self.stop()
        self._card.close()
        super().shutdown()


@contextlib.contextmanager
def manual_server(rate: int, block: int) -> Iterator[pyo.Server]:
    """A started server with no device, whose `process` computes a block."""
    server = pyo.Server(rate, 2, block, 0, "manual", verbosity=0)
    server.deactivateMidi()
    server.boot().start()
    try:
        yield server
    finally:
        server.stop()
        server.shutdown()


def _boot_jack(audio: Audio, inputs: int, outputs: int) -> Any:
    """pyo's own client, so that the server's methods for JACK work."""
    if not (pyo.withJack() and (ports := jack_ports())):
        return None
    sources = input_ports(audio.device, inputs, ports) if inputs else []
    sinks = output_ports(audio.output_device, outputs, ports) if audio.output_device else []
    duplex = int(inputs > 0)
    with quiet_libraries(), contextlib.redirect_stdout(io.StringIO()):
        server = pyo.Server(
            48000, outputs, audio.block, duplex, "jack", JACK_NAME, max(inputs, 1), verbosity=0
        )
        server.deactivateMidi()
        server.setJackAuto(False, not sinks)
        if sources:
            server.setJackAutoConnectInputPorts([[port] for port in sources])
        if sinks:
            server.setJackAutoConnectOutputPorts([[port] for port in sinks])
        server.boot()
    return server if server.getIsBooted() else None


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
    opened = open_device(audio, numbers["inputs"], 2, _boot_jack)
    if opened is None:
        raise no_device()
    return CardServer(opened, numbers["inputs"]) if isinstance(opened, Card) else opened
