"""Raczyński's method: a synthetic basis with penalties, and notes tied to percussive onsets."""

import itertools

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.dictionary.harmonic import (
    RANGE_EDGES,
    RangeValues,
    group_name,
    range_values,
    read_group,
)
from pyonmf.engine.detect.percussive import make_percussive
from pyonmf.engine.dsp.frontend import front_stage
from pyonmf.engine.dsp.partials import comb_spectra, partial_hz
from pyonmf.engine.dsp.separation import LOOK_AHEAD
from pyonmf.engine.methods import Method
from pyonmf.engine.nmf.harmonic import Band, interval_weights, make_band, make_harmonic_solver
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.settings import HOP_S, Settings


def harmonic_basis(amplitudes: Array, slope: float, decay_hz: float, stiffness: float) -> Array:
    """Keys x bins. `amplitudes` (keys x partials) multiplies the synthetic envelope."""
    keys, count = PIANO_KEYS, amplitudes.shape[1]
    hz = partial_hz(keys, count, stiffness * 10 ** (np.maximum(keys - 60, -14) / 27))
    envelope = np.arange(1, count + 1) ** -slope * np.exp((hz[:, :1] - hz) / (decay_hz + 1))
    envelope /= np.hypot(1, (90 / hz) ** 2)  # little that is so low leaves an instrument
    return comb_spectra("harmonic", hz, amplitudes * envelope)


def _band(amplitudes: Array, keys: range, v: RangeValues) -> Band:
    basis = harmonic_basis(amplitudes, v.slope, v.decay_hz, v.stiffness)
    rivalry = interval_weights(v.neighbour, v.octave, v.fifth, v.third)
    return make_band(basis, keys, rivalry, v.beta, v.sparsity, v.smoothness)


def make(settings: Settings, dictionary: Dictionary) -> Method:
    ranges, shared = range_values(
        read_group(dictionary.parameters, group_name(settings.onset_rule))
    )
    edges = [edge - LOWEST_KEY for edge in RANGE_EDGES]
    spans = zip(itertools.starmap(range, itertools.pairwise(edges)), ranges, strict=True)
    bands = [_band(dictionary.templates, keys, values) for keys, values in spans]
    limits = np.repeat([(v.floor, v.share, v.rise) for v in ranges], np.diff(edges), axis=0)
    floors, shares, rises = np.ascontiguousarray(limits.T)
    lag_s = dictionary.front.window_s / 2 + LOOK_AHEAD * HOP_S
    snap_s = shared.snap_s * settings.onset_rule
    detector = make_percussive((floors, shares, rises), lag_s, shared.flux, snap_s, shared.hold)
    solver = make_harmonic_solver(bands, shared.balance, shared.contrast)
    names = dictionary.instruments * KEYS
    return Method(front_stage(dictionary.front), solver, detector, PIANO_KEYS, names, weights=1)
