"""Sustain, attack and rise templates of one struck note."""

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FrontEnd
from pyonmf.engine.dsp.frontend import spectrogram
from pyonmf.engine.nmf.onset import RISE_HOPS

STRUCK_S = 0.7  # of each note is enough
_ATTACK, _SUSTAIN, _RISE = slice(2, 6), slice(9, None), slice(2, 10)  # hops after the onset


def unit(rows: Array) -> Array:
    """Each row scaled to length 1."""
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-20))


def struck_templates(audio: Array, front: FrontEnd) -> Array:
    """[sustain, attack, rise] x bins, from audio at the front end's rate, from the onset on."""
    spectra, _ = spectrogram(front, audio[: round(STRUCK_S * front.rate)])
    rises = np.maximum(spectra - np.pad(spectra, ((RISE_HOPS, 0), (0, 0)))[:-RISE_HOPS], 0)
    parts = (spectra[_SUSTAIN], spectra[_ATTACK], rises[_RISE])
    return unit(np.array([part.sum(axis=0) for part in parts]))
