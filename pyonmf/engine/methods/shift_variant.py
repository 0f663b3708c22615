"""Kirchhoff's method: shifted templates per instrument, and pitches shared among the players."""

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.ensemble import select
from pyonmf.dictionary.file import PARTIALS, Dictionary
from pyonmf.engine.detect.instruments import make_players
from pyonmf.engine.dsp.frontend import front_stage
from pyonmf.engine.dsp.partials import comb_spectra, partial_hz
from pyonmf.engine.methods import Method
from pyonmf.engine.nmf.shifted import SHIFTS_CENTS, make_shifted_solver
from pyonmf.settings import Settings


def shifted_hz(pitches: Array) -> Array:
    return partial_hz((pitches[:, None] + SHIFTS_CENTS / 100).ravel(), PARTIALS)


def shifted_templates(amplitudes: Array, pitches: Array) -> Array:
    """A row of bins for each shift of each pitch."""
    return comb_spectra(
        "constant-q", shifted_hz(pitches), np.repeat(amplitudes, len(SHIFTS_CENTS), 0)
    )


def make(settings: Settings, dictionary: Dictionary) -> Method:
    chosen = select(dictionary, settings.instruments, settings.mono, settings.shift_span)
    templates = shifted_templates(chosen.templates, chosen.pitches)
    mono = np.array([name in chosen.mono for name in chosen.instruments])
    habits = np.array(chosen.parameters["habits"])
    detector = make_players(chosen.owners, habits, mono, dictionary.front.window_s / 2)
    names = [chosen.instruments[owner] for owner in chosen.owners]
    solver = make_shifted_solver(templates)
    stages = (front_stage(dictionary.front), solver, detector, chosen.pitches, names)
    return Method(*stages, weights=len(templates), fixed=[solver.problem.templates])
