"""A sound card's input and output, through sounddevice.

pyo's own PortAudio driver needs an output, and one rate for it and the input, asks for the highest
latency, and crashes when there is no device.
"""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import reason
from pyonmf.host.bridge import Bridge
from pyonmf.host.devices import Device, Format, unopenable
from pyonmf.host.driver import Exchange
from pyonmf.libraries import load_sounddevice
from pyonmf.quiet import quiet_libraries

_PERIODS = 4  # of an ALSA card's buffer. It hands over each as it fills, so they add no delay


def _is_pulseaudio(device: Device) -> bool:
    """Its plugin keeps the input that we are late for. PipeWire's and the others' drop it.

    Which of them is behind 'default' shows only in the plugins that ALSA has loaded.
    """
    with contextlib.suppress(OSError):
        loaded = Path("/proc/self/maps").read_bytes()
        if device.name == "default":
            return b"module_pcm_pulse" in loaded and b"module_pcm_pipewire" not in loaded
    return device.name == "pulse"


def _latency_s(side: Format, block: int) -> float:
    device, block_s = side.device, block / side.rate
    low_s, high_s = device.latencies_s
    if device.is_shared:
        return low_s if device.is_input and _is_pulseaudio(device) else max(high_s, 2 * block_s)
    blocks = _PERIODS if device.api == "ALSA" else 1 if device.is_input else 2
    return max(low_s, blocks * block_s)


def _is_one_card(source: Format, sink: Format) -> bool:
    same = source.device.number == sink.device.number and source.rate == sink.rate
    return same and not source.device.is_shared


def _spread(played: Array, out: Array) -> None:
    """Frames x channels, both. A card with one output gets the mean of a pair."""
    count = played.shape[1]
    if out.shape[1] < count:
        out[:, 0] = 0.5 * (played[:, 0] + played[:, 1])
    else:
        out[:, :count] = played
        out[:, count:] = 0


class Card:
    """A Driver. The input's callback computes the graph, or the output's if there is no input.

    The two share a stream only when they are one card. Otherwise trouble at the output would
    restart both, and lose input.
    """

    name = "portaudio"

    def __init__(
        self, source: Format | None, sink: Format | None, inputs: int, outputs: int, block: int
    ) -> None:
        clock = source or sink
        assert clock
        self.rate = clock.rate
        self.block = block
        self.source = source
        self.sink = sink
        self._inputs = inputs
        self._outputs = outputs
        self._nothing = np.zeros((0, block), np.float32)
        self._exchange: Exchange | None = None
        self._bridge: Bridge | None = None
        self._bridged = np.zeros((block, outputs), np.float32)
        self._dropouts = 0
        self._started = False
        self._second: Any = None  # the output's stream, where the input has another
        if source and sink and _is_one_card(source, sink):
            self.stream = self._open("Stream", self._both, source, sink)
        elif source:
            self.stream = self._open("InputStream", self._input, source)
        else:
            self.stream = self._open("OutputStream", self._output, clock)
        if source and sink and not _is_one_card(source, sink):
            try:
                self._open_second(sink)
            except BaseException:
                self.close()
                raise

    def _open(self, kind: str, callback: object, *sides: Format) -> Any:
        library = load_sounddevice()
        each = [side.options() | {"latency": _latency_s(side, self.block)} for side in sides]
        options = each[0] if len(each) == 1 else {k: (v, each[1][k]) for k, v in each[0].items()}
        try:
            with quiet_libraries():
                return getattr(library, kind)(
                    sides[0].rate, self.block, callback=callback, **options
                )
        except library.PortAudioError as error:
            raise unopenable(sides[0].device, reason(error)) from None

    def _open_second(self, sink: Format) -> None:
        self._bridge = Bridge(self.rate, sink.rate, self._outputs, self.block)
        self._second = self._open("OutputStream", self._bridged_output, sink)

    def _play(self, heard: Array) -> Array:
        assert self._exchange
        return self._exchange(heard).T

    def _input(self, heard: Array, _frames: int, _time: object, status: Any) -> None:
        self._dropouts += status.input_overflow
        played = self._play(heard.T[: self._inputs])
        if bridge := self._bridge:
            bridge.put(played)

    def _output(self, out: Array, _frames: int, _time: object, status: Any) -> None:
        self._dropouts += status.output_underflow
        _spread(self._play(self._nothing), out)

    def _bridged_output(self, out: Array, _frames: int, _time: object, status: Any) -> None:
        self._dropouts += status.output_underflow
        if bridge := self._bridge:
            bridge.take(self._bridged)
        _spread(self._bridged, out)

    def _both(self, heard: Array, out: Array, _frames: int, _time: object, status: Any) -> None:
        self._dropouts += status.input_overflow or status.output_underflow
        _spread(self._play(heard.T[: self._inputs]), out)

    @property
    def audible(self) -> bool:
        return self.sink is not None

    @property
    def latency_s(self) -> float:
        if self._second and self._bridge:
            return float(self._second.latency) + self._bridge.delay_s
        return float(np.ravel(self.stream.latency)[-1]) if self.sink else 0.0

    @property
    def input_latency_s(self) -> float:
        return float(np.ravel(self.stream.latency)[0]) if self.source else 0.0

    @property
    def dropouts(self) -> int:
        return self._dropouts + (self._bridge.gaps if self._bridge else 0)

    @property
    def has_failed(self) -> bool:
        streams = filter(None, (self.stream, self._second))
        return self._started and not all(stream.active for stream in streams)

    def start(self, exchange: Exchange) -> None:
        self._exchange = exchange
        if self._second and self.sink:  # the output first: it may take a while
            _start(self._second, self.sink)
        clock = self.source or self.sink
        assert clock
        _start(self.stream, clock)
        self._started = True

    def close(self) -> None:
        self._started = False
        for stream in filter(None, (self._second, self.stream)):
            with contextlib.closing(stream):
                stream.abort()


def _start(stream: Any, side: Format) -> None:
    try:
        with quiet_libraries():
            stream.start()
    except load_sounddevice().PortAudioError as error:
        raise unopenable(side.device, reason(error)) from None
