"""Samples on their way from the audio thread to another, in a fixed amount of memory."""

from collections.abc import Sequence

import numpy as np

from pyonmf.arrays import Array


class Ring:
    """For one writer and one reader. Neither waits; what the reader misses becomes silence."""

    def __init__(self, channels: int, block: int, frames: int) -> None:
        self._blocks = np.full((2 + frames // block, channels, block), 0, np.float32)
        self.written = self._read = self.lost = 0  # blocks

    def write(self, channels: Sequence[Array]) -> None:
        slot = self._blocks[self.written % len(self._blocks)]
        for index, samples in enumerate(channels):
            slot[index] = samples
        self.written += 1

    def read(self) -> Array:
        """Frames x channels: what has come since the last call, up to a ring's worth."""
        size, channels, _ = self._blocks.shape
        first, self._read = self._read, min(self.written, self._read + size)
        blocks = self._blocks.take(np.arange(first, self._read) % size, axis=0)
        overwritten = min(len(blocks), max(0, self.written + 1 - size - first))
        blocks[:overwritten] = 0
        self.lost += overwritten
        return blocks.transpose(0, 2, 1).reshape(-1, channels)
