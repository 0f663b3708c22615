"""A route to a recording of sound, as a WAV file that is whole after every write."""

import functools
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError, reason
from pyonmf.io.files import check_output
from pyonmf.routes.record import make_way
from pyonmf.routes.ring import Ring
from pyonmf.routes.route import Outlet
from pyonmf.settings import Spec
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, RoutePlan
from pyonmf.stage.context import Context

_OF = Spec("choice", choices=("input", "output", "mix"))
_SPARE_S = 20  # that the disk may stall
_HEADER_BYTES = 92
_MOST_RIFF = 0xFFFFFFFF


class WavPlan(RoutePlan):
    """A recording `of` the input, of the node's own output, or of their mix."""

    kind = "record"
    own_keys = ("of",)
    records = True

    @classmethod
    def claims(cls, value: Node) -> bool:
        return value.text().lower().endswith(".wav")

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        keys = self.keys
        for key in keys.keys() - {"record", "of"}:
            keys[key].fail("it has no effect on a recording of sound: remove it")
        self.sources = ()
        self.of: str = keys["of"].parse(_OF) if "of" in keys else "input"
        self._listeners = [plan for plan in declared.listeners.values() if plan.input_channels]
        if self.of == "input" and not self._listeners:
            keys["record"].fail("no listener has an audio input to record: add 'of: output'")
        if self.of != "input" and not declared.sounding:
            keys["of"].fail("the node makes no sound of its own to record: add a synth")
        self.target = declared.output(keys["record"])

    @property
    def input_channels(self) -> tuple[int, ...]:
        if self.of == "output":
            return ()
        if self.of == "mix":  # the players, without the loudspeakers' feeds
            return tuple(dict.fromkeys(plan.input_channels[0] for plan in self._listeners))
        # From the first to the highest in use, so that a replay finds each where it was.
        highest = max(channel for plan in self._listeners for channel in plan.input_channels)
        return tuple(range(1, highest + 1)) or (0,)

    def describe(self) -> str:
        return f"route {self.name}: {self.of} -> record {self.target}"

    def open(self, context: Context) -> "WavOutlet":
        audio = context.audio
        inputs = [audio.inputs[channel] for channel in self.input_channels]
        outputs = [] if self.of == "input" else list(audio.output)
        weights = np.eye(len(inputs) + len(outputs), dtype=np.float32)
        if self.of == "mix":
            sides = [(1, 1)] * len(inputs) + [(1 - n % 2, n % 2) for n in range(len(outputs))]
            weights = np.array(sides, np.float32)
        # What the player hears and answers comes back a round trip after it was computed.
        mixdown = Mixdown(weights, len(inputs), round(audio.round_trip_s * audio.rate))
        ring = Ring(len(weights), audio.block, _SPARE_S * audio.rate)
        check_output(self.target)
        outlet = WavOutlet(make_way(self.target), audio.rate, mixdown, ring)
        outlet.disconnect = audio.add_late_step(functools.partial(ring.write, inputs + outputs))
        return outlet


class Mixdown:
    """Makes a file's channels from a ring's, by `weights`: ring channels x file channels.

    The ring's channels after the first `inputs` are delayed by `delay` frames.
    """

    def __init__(self, weights: Array, inputs: int, delay: int = 0) -> None:
        self.channels = weights.shape[1]
        self._weights = weights
        self._inputs = inputs
        self._delayed = np.zeros((delay, len(weights) - inputs), np.float32)

    def __call__(self, frames: Array) -> Array:
        outputs = np.concatenate([self._delayed, frames[:, self._inputs :]])
        frames[:, self._inputs :] = outputs[: len(frames)]
        self._delayed = outputs[len(frames) :]
        mixed = np.zeros((len(frames), self.channels), np.float32)
        for source, channel in zip(*np.nonzero(self._weights), strict=True):
            mixed[:, channel] += self._weights[source, channel] * frames[:, source]
        return mixed


def wav_header(rate: int, channels: int, frames: int) -> bytes:
    """For 32-bit floats. It keeps room for the sizes of RF64, which it becomes past 4 GB."""
    step = 4 * channels
    data = frames * step
    riff = data + _HEADER_BYTES - 8
    wide = riff >= _MOST_RIFF
    sizes = (b"ds64", 28, riff, data, frames) if wide else (b"JUNK", 28, 0, 0, 0)
    riff, data, frames = (_MOST_RIFF,) * 3 if wide else (riff, data, frames)
    return (
        struct.pack("<4sI4s4sIQQQ4x", b"RF64" if wide else b"RIFF", riff, b"WAVE", *sizes)
        + struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, channels, rate, rate * step, step, 32)
        + struct.pack("<4sII4sI", b"fact", 4, frames, b"data", data)
    )


class WavOutlet(Outlet):
    """Writes what the audio thread puts in `ring`. Floats, so that a replay is exact."""

    closes_slowly = True

    def __init__(self, path: Path, rate: int, mixdown: Mixdown, ring: Ring) -> None:
        self.disconnect: Callable[[], object] = lambda: None  # stops the filling of the ring
        self._path = path
        self._rate = rate
        self._mixdown = mixdown
        self._channels = mixdown.channels
        self._ring = ring
        self._file = open(path, "wb")  # noqa: SIM115
        self._frames = 0
        self._unwritten = mixdown(ring.read())

    def tick(self) -> None:
        while True:  # what a full disk refuses is tried again
            self._file.seek(_HEADER_BYTES + 4 * self._channels * self._frames)
            self._file.write(self._unwritten.astype("<f4").tobytes())
            self._file.seek(0)
            frames = self._frames + len(self._unwritten)
            self._file.write(wav_header(self._rate, self._channels, frames))
            self._file.flush()
            self._frames = frames
            self._unwritten = self._mixdown(self._ring.read())
            if not len(self._unwritten):
                break
        if self._ring.lost:
            self.state = "has gaps: the disk is too slow"

    def close(self) -> None:
        self.disconnect()
        try:
            with self._file:
                self.tick()
        except OSError as error:
            raise PyonmfError(
                f"{self._path}: cut short ({reason(error)}): record to another disk"
            ) from None
