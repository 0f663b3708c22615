"""A route to a recording of sound, as a WAV file that is whole after every write."""

import functools
import struct
from collections.abc import Callable
from pathlib import Path

from pyonmf.errors import PyonmfError, reason
from pyonmf.io.files import check_output
from pyonmf.routes.record import make_way
from pyonmf.routes.ring import Ring
from pyonmf.routes.route import Outlet
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, RoutePlan
from pyonmf.stage.context import Context

_SPARE_S = 20  # that the disk may stall
_HEADER_BYTES = 92
_MOST_RIFF = 0xFFFFFFFF


class WavPlan(RoutePlan):
    kind = "record"
    records = True

    @classmethod
    def claims(cls, value: Node) -> bool:
        return value.text().lower().endswith(".wav")

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        for key in self.keys.keys() - {"record"}:
            self.keys[key].fail("it has no effect on a recording of sound: remove it")
        self.sources = ()
        self.target = declared.output(self.keys["record"])
        self._listeners = declared.listeners

    @property
    def input_channels(self) -> tuple[int, ...]:
        """From the first to the highest in use, so that a replay finds each where it was."""
        used = [channel for plan in self._listeners.values() for channel in plan.input_channels]
        return tuple(range(1, max(used) + 1)) or (0,)

    def open(self, context: Context) -> "WavOutlet":
        audio = context.audio
        blocks = [audio.inputs[channel] for channel in self.input_channels]
        ring = Ring(len(blocks), audio.block, _SPARE_S * audio.rate)
        check_output(self.target)
        outlet = WavOutlet(make_way(self.target), audio.rate, len(blocks), ring)
        outlet.disconnect = audio.add_step(functools.partial(ring.write, blocks))
        return outlet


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

    def __init__(self, path: Path, rate: int, channels: int, ring: Ring) -> None:
        self.disconnect: Callable[[], object] = lambda: None  # stops the filling of the ring
        self._path = path
        self._rate = rate
        self._channels = channels
        self._ring = ring
        self._file = open(path, "wb")  # noqa: SIM115
        self._frames = 0
        self._unwritten = ring.read()

    def tick(self) -> None:
        while True:  # what a full disk refuses is tried again
            self._file.seek(_HEADER_BYTES + 4 * self._channels * self._frames)
            self._file.write(self._unwritten.astype("<f4").tobytes())
            self._file.seek(0)
            frames = self._frames + len(self._unwritten)
            self._file.write(wav_header(self._rate, self._channels, frames))
            self._file.flush()
            self._frames = frames
            self._unwritten = self._ring.read()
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
