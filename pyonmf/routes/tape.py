"""A recording of the input, as a WAV file that is whole after every write."""

import struct
from pathlib import Path

from pyonmf.errors import PyonmfError, reason
from pyonmf.routes.ring import Ring
from pyonmf.routes.route import Outlet

SPARE_S = 20  # that the disk may stall
_HEADER_BYTES, _MOST_RIFF = 92, 0xFFFFFFFF


def wav_header(rate: int, channels: int, frames: int) -> bytes:
    """For 32-bit floats. It keeps room for the sizes of RF64, which it becomes past 4 GB."""
    step = 4 * channels
    data, riff = frames * step, frames * step + _HEADER_BYTES - 8
    wide = riff >= _MOST_RIFF
    sizes = (b"ds64", 28, riff, data, frames) if wide else (b"JUNK", 28, 0, 0, 0)
    riff, data, frames = (_MOST_RIFF,) * 3 if wide else (riff, data, frames)
    return (
        struct.pack("<4sI4s4sIQQQ4x", b"RF64" if wide else b"RIFF", riff, b"WAVE", *sizes)
        + struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, channels, rate, rate * step, step, 32)
        + struct.pack("<4sII4sI", b"fact", 4, frames, b"data", data)
    )


class TapeOutlet(Outlet):
    """Writes what the audio thread puts in `ring`. Floats, so that a replay is exact."""

    def __init__(self, path: Path, rate: int, channels: int, ring: Ring) -> None:
        self._path, self._format, self._ring = path, (rate, channels), ring
        self._file, self._frames = open(path, "wb"), 0  # noqa: SIM115
        self._unwritten = ring.read()

    def note(self, event: object) -> None:
        """Notes have recordings of their own."""

    def tick(self) -> None:
        while True:  # what a full disk refuses is tried again
            self._file.seek(_HEADER_BYTES + 4 * self._format[1] * self._frames)
            self._file.write(self._unwritten.astype("<f4").tobytes())
            self._file.seek(0)
            self._file.write(wav_header(*self._format, self._frames + len(self._unwritten)))
            self._file.flush()
            self._frames, self._unwritten = self._frames + len(self._unwritten), self._ring.read()
            if not len(self._unwritten):
                break
        if self._ring.lost:
            self.state = "has gaps: the disk is too slow"

    def close(self) -> None:
        try:
            with self._file:
                self.tick()
        except OSError as error:
            raise PyonmfError(
                f"{self._path}: cut short ({reason(error)}): record to another disk"
            ) from None
