"""Dessein's method: one decomposition, and a threshold on each key's activation."""

import numpy as np

from pyonmf.dictionary.file import Dictionary
from pyonmf.engine.detect.runs import make_runs
from pyonmf.engine.detect.threshold import Threshold
from pyonmf.engine.dsp.frontend import front_stage
from pyonmf.engine.methods import Method
from pyonmf.engine.nmf.plain import make_plain_solver
from pyonmf.settings import Settings


def make(settings: Settings, dictionary: Dictionary) -> Method:
    front = dictionary.front
    pitches, voices = np.unique(dictionary.pitches, return_inverse=True)
    solver = make_plain_solver(dictionary.templates, voices, dictionary.bins, dictionary.method)
    detector = Threshold(make_runs(len(pitches), 0.6 * (front.window_s / 2)))
    names, fixed = dictionary.instruments * len(pitches), [solver.problem.templates]
    return Method(front_stage(front), solver, detector, pitches, names, fixed=fixed)
