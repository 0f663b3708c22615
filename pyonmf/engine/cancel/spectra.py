"""The sizes that the canceller's parts share, and its Fourier transform in both directions."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.dsp.fft import Fft, make_fft, transform
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import F32, LANES, ROW, backwards, fill, load, splat, store, zeros

HOPS = 8  # in a block, for which the filter stands still
BLOCKS = 4  # in a frame
LAGS = 12  # blocks in the filter: 0.96 s
SIZE = 4096
BINS = SIZE // 2
WIDTH = BINS + ROW  # a spectrum is WIDTH real parts and then WIDTH imaginary parts


class Fourier(NamedTuple):
    fft: Fft
    samples: Array  # SIZE: what `inverse` gives
    hann: Array  # a frame long, as is `flat`; both undo the scaling of `transform`
    flat: Array


def make_fourier(block: int) -> Fourier:
    frame = BLOCKS * block
    hann = BINS * np.sin(np.pi * np.arange(frame) / frame) ** 2
    fft = make_fft(np.ones(SIZE), SIZE)
    return Fourier(fft, zeros(SIZE), hann.astype(F32), np.full(frame, BINS, F32))


@kernel
def _put(f: Fourier, samples: Array, window: Array) -> None:
    fill(f.samples, 0.0)
    for i in range(samples.size):
        f.samples[i] = samples[i] * window[i]


@kernel
def _get(f: Fourier, spectrum: Array) -> None:
    for k in range(0, WIDTH, LANES):
        store(spectrum, k, load(f.fft.bins, k))
        store(spectrum, WIDTH + k, load(f.fft.bins, f.fft.bins.shape[1] + k))


@kernel
def forward(f: Fourier, samples: Array, window: Array, spectrum: Array) -> None:
    """The DFT of `samples` under the start of `window`, padded with zeros."""
    _put(f, samples, window)
    transform(f.fft, f.samples)
    _get(f, spectrum)


@kernel
def _fold(re: Array, im: Array, scale: float, target: Array) -> None:
    """Real plus imaginary part, round the whole circle of a real signal's spectrum."""
    for k in range(0, BINS, LANES):
        store(target, k, splat(scale) * (load(re, k) + load(im, k)))
        mirrored = backwards(load(re, k + 1) - load(im, k + 1))
        store(target, SIZE - k - LANES, splat(scale) * mirrored)


@kernel
def inverse(f: Fourier, spectrum: Array) -> None:
    """The inverse DFT, into `f.samples`: the Hartley transform is its own inverse."""
    _fold(spectrum, spectrum[WIDTH:], 1.0, f.samples)
    transform(f.fft, f.samples)
    _fold(f.fft.bins[0], f.fft.bins[1], 0.5, f.samples)
