"""A pyo server that a sound card drives through sounddevice.

pyo's own PortAudio driver needs an output, and one rate for it and the input, asks for the highest
latency, and crashes when there is no device.
"""

import atexit
import contextlib
import ctypes
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pyo

from pyonmf.arrays import Array
from pyonmf.errors import reason
from pyonmf.host.bridge import Bridge
from pyonmf.host.devices import Device, Format, unopenable
from pyonmf.libraries import load_sounddevice
from pyonmf.quiet import quiet_libraries

_PERIODS = 4  # of an ALSA card's buffer. It hands over each as it fills, so they add no delay
_BLOCK_TAKES_S = 0.3  # at most, or the graph hangs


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


def _view(address: str, frames: int, channels: int) -> Array:
    memory: Any = (ctypes.c_float * (frames * channels)).from_address(int(address, 16))
    samples: Array = np.frombuffer(memory, np.float32)
    return samples.reshape(frames, channels)


class CardServer(pyo.Server):
    """Booted. The input's callback computes the graph, or the output's if there is no input.

    The two share a stream only when they are one card. Otherwise trouble at the output would
    restart both, and lose input.
    """

    def __init__(self, source: Format | None, sink: Format | None, inputs: int, block: int) -> None:
        clock = source or sink
        assert clock
        self._streams: list[Any] = []
        self._computing, self._running = threading.Lock(), False
        self._sink, self._bridge, self._dropouts = sink, None, 0
        inputs = max(inputs, 1)
        super().__init__(clock.rate, 2, block, 1, "manual", ichnls=inputs, verbosity=0)
        self.deactivateMidi()
        self.boot()
        self._heard = _view(self.getInputAddr(), block, inputs)
        self._played = _view(self.getOutputAddr(), block, 2)
        try:
            if source and sink and _is_one_card(source, sink):
                self._open("Stream", self._both, source, sink)
                return
            if source:
                self._open("InputStream", self._input, source)
            if sink:
                self._bridge = Bridge(source.rate, sink.rate, 2, block) if source else None
                self._stereo = np.zeros((block, 2), np.float32)
                self._open("OutputStream", self._output, sink)
        except BaseException:
            self.shutdown()
            raise

    def _open(self, kind: str, callback: object, *sides: Format) -> None:
        library, block = load_sounddevice(), self.getBufferSize()
        each = [side.options() | {"latency": _latency_s(side, block)} for side in sides]
        options = each[0] if len(each) == 1 else {k: (v, each[1][k]) for k, v in each[0].items()}
        try:
            with quiet_libraries():
                stream = getattr(library, kind)(sides[0].rate, block, callback=callback, **options)
        except library.PortAudioError as error:
            raise unopenable(sides[0].device, reason(error)) from None
        self._streams.append((stream, sides[0].device))

    def _compute(self, heard: Array | None) -> None:
        with self._computing:  # which `stop` takes only once nothing is left to compute
            if not self._running:
                self._played[:] = 0
                return
            if heard is not None:
                self._heard[:] = heard[:, : self._heard.shape[1]]
            self.process()

    def _input(self, heard: Array, _frames: int, _time: object, status: Any) -> None:
        self._dropouts += status.input_overflow
        self._compute(heard)
        if self._bridge:
            self._bridge.put(self._played)

    def _output(self, out: Array, _frames: int, _time: object, status: Any) -> None:
        self._dropouts += status.output_underflow
        if self._bridge:
            self._bridge.take(self._stereo)
        else:
            self._compute(None)
        _spread(self._stereo if self._bridge else self._played, out)

    def _both(self, heard: Array, out: Array, _frames: int, _time: object, status: Any) -> None:
        self._dropouts += status.input_overflow or status.output_underflow
        self._compute(heard)
        _spread(self._played, out)

    @property
    def is_audible(self) -> bool:
        return self._sink is not None

    @property
    def dropouts(self) -> int:
        """How often sound was lost on its way in or out."""
        return self._dropouts + (self._bridge.gaps if self._bridge else 0)

    @property
    def has_failed(self) -> bool:
        return self._running and not all(stream.active for stream, _ in self._streams)

    def start(self) -> "CardServer":
        """Begin to compute the graph."""
        super().start()
        for stream, device in reversed(self._streams):  # the output first: it may take a while
            try:
                with quiet_libraries():
                    stream.start()
            except load_sounddevice().PortAudioError as error:
                raise unopenable(device, reason(error)) from None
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
        while self._streams:
            with contextlib.closing(self._streams.pop()[0]) as stream:
                stream.abort()
        super().shutdown()


def _is_one_card(source: Format, sink: Format) -> bool:
    same = source.device.number == sink.device.number and source.rate == sink.rate
    return same and not source.device.is_shared


def _spread(stereo: Array, out: Array) -> None:
    if out.shape[1] == 1:
        out[:, 0] = 0.5 * (stereo[:, 0] + stereo[:, 1])
    else:
        out[:, :2], out[:, 2:] = stereo, 0
