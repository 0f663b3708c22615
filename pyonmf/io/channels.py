"""Numpy audio of any usual type and shape, as mono float32."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError

_MOST_CHANNELS = 64
_FEW = 8  # an axis this short may be the channels even beside another short one


def as_float(audio: Any) -> NDArray[np.float32]:
    """Integers are full scale at the limits of their type; unsigned ones rest at half."""
    samples = np.asarray(audio)
    kind, bits = samples.dtype.kind, 8 * samples.dtype.itemsize
    if kind == "f":
        with np.errstate(over="ignore"):
            return samples.astype(np.float32, copy=False)
    if kind not in "iu" or bits > 32:
        raise PyonmfError(
            f"audio of type {samples.dtype} has no known full scale: "
            "pass floats from -1 to 1, or 8, 16 or 32-bit integers"
        )
    return samples.astype(np.float32) / np.float32(2 ** (bits - 1)) - np.float32(kind == "u")


class Layout:
    """Finds which axis holds the channels, and remembers it for blocks too short to tell."""

    def __init__(self) -> None:
        self._axis, self._channels = 1, 0

    def columns(self, audio: Any) -> NDArray[np.float32]:
        """The audio as samples x channels."""
        samples = as_float(audio)
        shape = samples.shape
        if len(shape) == 1 or (len(shape) == 2 and samples.size <= 1):
            return samples.reshape(-1, 1)
        if len(shape) != 2 or shape[self._axis] != self._channels:
            short, long = min(shape, default=0), max(shape, default=0)
            clear = short <= _FEW < long or short <= _MOST_CHANNELS < long
            if len(shape) != 2 or not clear:
                raise PyonmfError(
                    f"audio of shape {shape} is ambiguous: pass one dimension, "
                    "or samples by channels with many more samples than channels"
                )
            self._axis, self._channels = shape.index(short), short
        return samples if self._axis == 1 else samples.T

    def mono(self, audio: Any) -> NDArray[np.float32]:
        """The mean of the channels, contiguous."""
        columns = self.columns(audio)
        mono = columns[:, 0] if columns.shape[1] == 1 else columns.mean(axis=1)
        return np.require(mono, np.float32, ("C", "A"))


def mix_weights(columns: NDArray[np.float32]) -> NDArray[np.float32]:
    """A mono mix that leaves out silent channels and turns over those in opposite phase."""
    if not len(columns):
        return np.full(columns.shape[1], 1 / columns.shape[1], np.float32)
    sound = np.nan_to_num(columns, posinf=0, neginf=0).astype(np.float64)
    sound -= sound.mean(axis=0)
    power = np.sum(sound**2, axis=0)
    loudest = int(np.argmax(power))
    opposed = sound[:, loudest] @ sound < -0.5 * np.sqrt(power * power[loudest])
    weights = np.where(opposed, -1.0, 1.0) * (power >= 1e-3 * power[loudest])
    return np.asarray(weights / np.abs(weights).sum(), np.float32)
