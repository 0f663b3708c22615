"""Builds the engine of a preset from its stages."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.detect.learned import make_learned
from pyonmf.detect.network import shipped_weights
from pyonmf.detect.notes import make_notes
from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.dsp.frontend import FRONT_ENDS
from pyonmf.dsp.level import make_level
from pyonmf.dsp.resample import make_resampler
from pyonmf.engine import Engine
from pyonmf.events import PIANO
from pyonmf.frame import make_frame
from pyonmf.jit import Array, record
from pyonmf.nmf.onset import make_onset_solver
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


def make_stages(settings: Settings, dictionary: Dictionary) -> Stages:
    return struck_stages(dictionary, make_learned(shipped_weights()))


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
