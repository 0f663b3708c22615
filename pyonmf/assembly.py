"""Builds the engine of a preset from its stages."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from pyonmf.detect.learned import make_learned
from pyonmf.detect.network import shipped_weights
from pyonmf.detect.notes import make_notes
from pyonmf.detect.parts import make_parts
from pyonmf.detect.percussive import make_percussive
from pyonmf.detect.runs import make_runs
from pyonmf.detect.threshold import Threshold
from pyonmf.dictionary import ensemble, harmonic
from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.dsp.frontend import FRONT_ENDS
from pyonmf.dsp.level import make_level
from pyonmf.dsp.resample import make_resampler
from pyonmf.dsp.separation import LOOK_AHEAD
from pyonmf.engine import Engine
from pyonmf.events import LOWEST_KEY, PIANO
from pyonmf.frame import HOP_S, make_frame
from pyonmf.jit import Array, record
from pyonmf.nmf.harmonic import interval_weights, make_band, make_harmonic_solver
from pyonmf.nmf.onset import make_onset_solver
from pyonmf.nmf.plain import make_plain_solver
from pyonmf.nmf.shifted import make_shifted_solver
from pyonmf.settings import SPECS, Settings


class Stages(NamedTuple):
    """What differs between methods. A voice is one pitch of one instrument."""

    solver: Any
    detector: Any
    pitches: Array  # per voice
    instruments: list[str]  # per voice
    weights: int = 0  # that the solver hands to the detector


def struck_stages(dictionary: Dictionary, detector: Any) -> Stages:
    solver = make_onset_solver(*np.split(dictionary.templates, 3))
    weights = solver.sound.weights.size + solver.rise.weights.size
    return Stages(solver, detector, PIANO_KEYS, [PIANO] * len(PIANO_KEYS), weights)


def _lag_s(dictionary: Dictionary) -> float:
    return FRONT_ENDS[dictionary.front_end].window_s / 2


def _plain_stages(dictionary: Dictionary) -> Stages:
    pitches, voices = np.unique(dictionary.pitches, return_inverse=True)
    solver = make_plain_solver(dictionary.templates, voices, dictionary.bins, dictionary.method)
    detector = Threshold(make_runs(len(pitches), 0.6 * _lag_s(dictionary)))
    return Stages(solver, detector, pitches, [dictionary.instruments[0]] * len(pitches))


def _harmonic_stages(settings: Settings, dictionary: Dictionary) -> Stages:
    group = harmonic.read_group(dictionary.parameters, harmonic.group_name(settings.onset_rule))
    edges, bands = [edge - LOWEST_KEY for edge in harmonic.RANGE_EDGES], []
    for i, keys in enumerate(itertools.starmap(range, itertools.pairwise(edges))):
        v = {name: float(values[i % len(values)]) for name, values in group.items()}
        shape = v["slope"], v["decay_hz"], v["stiffness"]
        basis = harmonic.harmonic_basis(dictionary.templates, *shape)
        rivalry = interval_weights(v["neighbour"], v["octave"], v["fifth"], v["third"])
        bands.append(make_band(basis, keys, rivalry, v["beta"], v["sparsity"], v["smoothness"]))
    floors, shares, rises = (
        np.repeat(group[name], np.diff(edges)).astype(float) for name in ("floor", "share", "rise")
    )
    lag_s = _lag_s(dictionary) + LOOK_AHEAD * HOP_S
    snap_s = v["snap_s"] * settings.onset_rule
    detector = make_percussive((floors, shares, rises), lag_s, v["flux"], snap_s, v["hold"])
    solver = make_harmonic_solver(bands, v["balance"], v["contrast"])
    return Stages(solver, detector, PIANO_KEYS, [dictionary.instruments[0]] * len(PIANO_KEYS), 1)


def _ensemble_stages(settings: Settings, dictionary: Dictionary) -> Stages:
    chosen = ensemble.select(dictionary, settings.instruments, settings.mono, settings.shift_span)
    templates = ensemble.shifted_templates(chosen.templates, chosen.pitches)
    mono = np.array([name in chosen.mono for name in chosen.instruments])
    habits = np.array(chosen.parameters["habits"])
    detector = make_parts(chosen.owners, habits, mono, _lag_s(dictionary))
    names = [chosen.instruments[owner] for owner in chosen.owners]
    return Stages(make_shifted_solver(templates), detector, chosen.pitches, names, len(templates))


def make_stages(settings: Settings, dictionary: Dictionary) -> Stages:
    if settings.method == "struck":
        return struck_stages(dictionary, make_learned(shipped_weights()))
    if settings.method == "harmonic":
        return _harmonic_stages(settings, dictionary)
    if settings.method == "shift-variant":
        return _ensemble_stages(settings, dictionary)
    return _plain_stages(dictionary)


def make_controls(settings: Settings) -> Array:
    return record(**{name: getattr(settings, name) for name in SPECS if SPECS[name].live})


def make_engine(sample_rate: int, settings: Settings, front_end: str, stages: Stages) -> Engine:
    front = FRONT_ENDS[front_end]
    front_stage, detail = front.stage()
    return Engine(
        make_resampler(sample_rate, front.rate, front.window, front.hop),
        front_stage,
        make_level(front.window_s),
        stages.solver,
        stages.detector,
        make_frame(front.bins, detail, stages.weights, len(stages.pitches)),
        make_notes(stages.pitches),
        make_controls(settings),
        record(at=0, stepping=0),
    )
