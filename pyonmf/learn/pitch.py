"""Where one note starts in a recording, and which key it sounds like."""

import functools

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import key_hz
from pyonmf.io.audio import resampled

_RATE, _SIZE = 16000, 16384
_LISTEN_S = 0.5
_PRIMES = (1, 2, 3, 5, 7, 11, 13)
_LOWEST, _HIGHEST = 19, 112


def onset_index(audio: Array, rate: float) -> int:
    """Where the strike begins: the foot of the climb to the loudest part, past any key noise."""
    step = max(1, round(rate / 1000))
    count = (len(audio) - 1) // step
    if count < 1:
        return 0
    slopes = np.abs(np.diff(audio))[: count * step].reshape(count, step).max(axis=1)
    floor = np.percentile(slopes, 2)
    at = loud = int(np.argmax(slopes >= floor + 0.3 * (slopes.max() - floor)))
    while at > max(0, loud - 30) and slopes[at - 1] > 1.5 * floor + 0.08 * slopes.max():
        at -= 1
    return at * step


@functools.cache
def _combs() -> Array:
    """Per key, a gain at its first and prime partials and a loss between them.

    Leaving the other partials out keeps the key an octave below from scoring as well.
    """
    hz = np.arange(1, _SIZE // 2 + 1) * _RATE / _SIZE
    combs = np.zeros((128, len(hz)), np.float32)
    for pitch in range(_LOWEST, _HIGHEST + 1):
        for partial in _PRIMES:
            away = hz / key_hz(pitch) - partial
            lobes = np.select([abs(away) < 0.25, abs(away) < 0.75], [1, 0.5])
            combs[pitch] += lobes * np.cos(2 * np.pi * away) / np.sqrt(hz)
        combs[pitch] /= np.linalg.norm(np.maximum(combs[pitch], 0))
    return combs


def key_scores(audio: Array, rate: float) -> Array:
    """How well each of the 128 keys fits a note that starts at once; the best scores 1."""
    start = resampled(audio[: round(_LISTEN_S * rate)], rate, _RATE)
    spectrum = np.abs(np.fft.rfft((start - start.mean()) * np.hanning(len(start)), _SIZE))[1:]
    hz = np.arange(1, len(spectrum) + 1) * _RATE / _SIZE
    # Broad humps are the hammer and the room: only what stands above them counts.
    sums = np.concatenate([[0], np.cumsum(np.sqrt(spectrum))])
    index, reach = np.arange(len(hz)), (20 + hz / 12).astype(int)
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach, len(hz))
    peaks = np.maximum(np.sqrt(spectrum) - 1.3 * (sums[high] - sums[low]) / (high - low), 0)
    scores = _combs() @ peaks.astype(np.float32)
    # A wide comb is loose about the semitone, so the nearness of the first partials settles it.
    pitch_of_bin = 69 + 12 * np.log2(hz / 440)
    near = np.bincount(np.clip(np.round(pitch_of_bin - 0.1), 0, 160).astype(int), peaks**2, 161)
    exact = np.sqrt(sum(near[step : step + 128] for step in (0, 12, 19, 24)))
    scores = np.maximum(scores, 0) * np.sqrt(exact)
    return np.asarray(scores / max(scores.max(), 1e-20))


def treble_cents(audio: Array, rate: float, pitch: int) -> float:
    """How sharp a high note is of `pitch`, by the strongest peak within 1.3 semitones."""
    tone = audio[round(0.02 * rate) : round(0.3 * rate)]
    spectrum = np.abs(np.fft.rfft(tone * np.hanning(len(tone)), 4 * _SIZE))[1:]
    cents = 1200 * np.log2(np.arange(1, len(spectrum) + 1) * rate / (4 * _SIZE) / key_hz(pitch))
    return float(cents[np.argmax(spectrum * (abs(cents) < 130))])


def sounds_like(scores: Array, pitch: int) -> bool:
    """Lenient at the ends of the keyboard, where a fundamental is weak or mostly hammer."""
    return bool(scores[pitch] >= (0.5 if 36 <= pitch <= 96 else 0.1))
