"""Joins the graph to a device that has come back with another sample rate or block size."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pyonmf.arrays import Array

_TAPS = 32  # at the lower of the two rates: 0.35 ms of delay at 48 kHz
_PASSED = 0.9  # of the band that both rates hold
_MOST_PHASES = 1024


class RateConverter:
    """A windowed sinc that gives each sample as soon as it can. soxr gives them in late lumps."""

    def __init__(self, rate: int, new_rate: int, channels: int) -> None:
        common = math.gcd(rate, new_rate)
        self._up = new_rate // common
        self._down = rate // common
        band = min(1.0, new_rate / rate)
        taps = 2 * math.ceil(_TAPS / band / 2)
        phases = min(self._up, _MOST_PHASES)
        offsets = np.arange(taps) - (taps // 2 - 1) - np.arange(phases)[:, None] / phases
        window = np.i0(8 * np.sqrt(np.maximum(0, 1 - (2 * offsets / taps) ** 2)))
        filters = np.sinc(_PASSED * band * offsets) * window
        self._filters = (filters / filters.sum(axis=1, keepdims=True)).astype(np.float32)
        self._kept = np.zeros((channels, taps - 1), np.float32)
        self._place = 0  # of the next sample to give, in `_up`ths of a sample of `_kept`

    def convert(self, samples: Array) -> Array:
        """Channels x frames, both."""
        if self._up == self._down or not samples.shape[1]:
            return samples
        phases, taps = self._filters.shape
        known = np.concatenate([self._kept, samples], axis=1)
        end = samples.shape[1] * self._up
        places = np.arange(self._place, end, self._down)
        firsts, fractions = np.divmod(places, self._up)
        windows = sliding_window_view(known, taps, axis=1)[:, firsts]
        self._place += len(places) * self._down - end
        self._kept = known[:, 1 - taps :]
        converted: Array = np.einsum(
            "cft,ft->cf", windows, self._filters[fractions * phases // self._up]
        )
        return converted


class Adapter:
    """Takes a device's blocks of any size, and calls `compute` with whole blocks of the graph's.

    All sound is channels x frames. Where the two agree, it adds neither work nor delay.
    """

    def __init__(
        self,
        compute: Callable[[Array], Array],
        shape: tuple[int, int, int],
        rate: int,
        device_rate: int,
    ) -> None:
        """`shape` is the number of inputs, of outputs, and of frames in the graph's block."""
        inputs, outputs, self._block = shape
        self._compute = compute
        self._rate = rate
        self._device_rate = device_rate
        self._inward = RateConverter(device_rate, rate, inputs)
        self._outward = RateConverter(rate, device_rate, outputs)
        self._heard = np.zeros((inputs, 0), np.float32)
        self._to_play = np.zeros((outputs, 0), np.float32)
        self._is_direct = rate == device_rate
        self._reserve = 0  # frames of the device's

    @property
    def delay_s(self) -> float:
        return self._reserve / self._device_rate

    def exchange(self, heard: Array) -> Array:
        """Gives as many frames to play as were heard."""
        frames = heard.shape[1]
        if self._is_direct and frames == self._block:
            return self._compute(heard)
        self._is_direct = False
        pieces = [self._to_play]
        whole_blocks = self._rate == self._device_rate and frames % self._block == 0
        if not (self._reserve or whole_blocks):  # the output would run dry while a block gathers
            self._reserve = math.ceil((self._block + 1) * self._device_rate / self._rate) + 1
            pieces.append(np.zeros((len(self._to_play), self._reserve), np.float32))
        self._heard = np.concatenate([self._heard, self._inward.convert(heard)], axis=1)
        while self._heard.shape[1] >= self._block:
            played = self._outward.convert(self._compute(self._heard[:, : self._block]))
            pieces.append(np.clip(played, -1, 1))  # a filter overshoots
            self._heard = self._heard[:, self._block :]
        ready = np.concatenate(pieces, axis=1)
        self._to_play = ready[:, frames:]
        return ready[:, :frames]
