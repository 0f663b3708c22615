"""Plays a file into the graph. Another thread reads it, so the audio thread does no I/O."""

import queue
import threading
from collections.abc import Generator, Sequence

import numpy as np
import soxr

from pyonmf.arrays import Array
from pyonmf.io.audio import AudioFile

_AHEAD_S = 1.0  # that is read before it is needed


class Player:
    """It gives a row for each of `channels`. What reading raised is in `error`."""

    def __init__(self, file: AudioFile, channels: Sequence[int], rate: int, block: int) -> None:
        self._file = file
        self._rate = rate
        self._block = block
        self._mix = np.transpose([file.mix(channel) for channel in channels])
        self._ready: queue.SimpleQueue[Array | None] = queue.SimpleQueue()
        self._blocks = self._read()
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._keep_ahead, name="pyonmf file", daemon=True)
        self._channels = len(channels)
        self.ended = False
        self.error: Exception | None = None
        self._ready.put(next(self._blocks))  # a file with no samples is refused at once
        self.read_ahead()

    def _read(self) -> Generator[Array, None, None]:
        left = np.zeros((0, self._channels), np.float32)
        stream = soxr.ResampleStream(self._file.rate, self._rate, self._channels)
        for columns in self._file.columns():
            mixed = np.nan_to_num(columns, posinf=0, neginf=0) @ self._mix
            left = np.vstack(
                [left, mixed if self._rate == self._file.rate else stream.resample_chunk(mixed)]
            )
            while len(left) >= self._block:
                yield left[: self._block].T
                left = left[self._block :]
        yield np.pad(left, ((0, self._block - len(left)), (0, 0))).T

    def read_ahead(self) -> None:
        try:
            while self._ready.qsize() * self._block < _AHEAD_S * self._rate:
                self._ready.put(next(self._blocks, None))
        except Exception as error:
            self.error = error
            self._ready.put(None)

    def _keep_ahead(self) -> None:
        while not self._closing.wait(_AHEAD_S / 10):
            self.read_ahead()

    def start_reading(self) -> None:
        """From here on, `read_ahead` is its thread's to call."""
        self._reader.start()

    @property
    def has_block(self) -> bool:
        return not self._ready.empty()

    def fill(self, rows: Array) -> None:
        """Write the next block to `rows`, or silence if there is none."""
        block = self._ready.get() if self.has_block else 0
        self.ended |= block is None
        rows[:] = 0 if block is None else block

    def close(self) -> None:
        self._closing.set()
        if self._reader.is_alive():
            self._reader.join()
        self._blocks.close()
