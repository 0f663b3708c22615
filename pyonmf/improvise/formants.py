"""Keeps the colour of a note that is transposed by resampling.

Resampling moves the resonances of the instrument or the vowel along with the pitch. So the note is
first filtered by its own spectral envelope at the new frequencies, over that at the old.
"""

import numpy as np

from pyonmf.arrays import Array

_NARROWEST_HZ = 100.0  # between the points of an envelope
_MOST_DB = 24.0  # of a correction, which would otherwise raise noise
_RINGING_S = 0.02  # of the filter


def _envelope(powers: Array, spacing: float) -> tuple[Array, Array]:
    """Bins at the harmonics, which are `spacing` bins apart, and the level around each in dB.

    A dip between two harmonics is filled, since a clarinet's weak ones belong to no frequency.
    """
    edges = np.arange(spacing / 2, len(powers) - 1, spacing).astype(int)
    levels_db = 10 * np.log10(np.add.reduceat(powers, edges) + 1e-20)
    between_db = np.convolve(np.pad(levels_db, 1, "edge"), (0.5, 0, 0.5), "valid")
    return edges + spacing / 2, np.maximum(levels_db, between_db)


def recoloured(sound: Array, rate: int, pitch_hz: float, ratio: float) -> Array:
    """`sound`, a note at `pitch_hz`, made ready to be played `ratio` times as high."""
    size = -(-(len(sound) + round(_RINGING_S * rate)) // 4096) * 4096
    spectrum = np.fft.rfft(sound, size)
    powers = spectrum.real**2 + spectrum.imag**2
    spacing_hz = min(max(pitch_hz, _NARROWEST_HZ), rate / 8)
    places, levels_db = _envelope(powers, spacing_hz * size / rate)
    change_db = (np.interp(places * ratio, places, levels_db) - levels_db).clip(-_MOST_DB, _MOST_DB)
    gains = np.interp(np.arange(len(powers)), places, 10 ** (change_db / 20)).astype("f4")
    gains[round(len(gains) / ratio) :] = 0  # what would fold back from above half the rate
    gains *= np.sqrt(powers.sum() / (powers @ gains**2 + 1e-20))
    return np.asarray(np.fft.irfft(spectrum * gains, size)[: len(sound)], np.float32)
