"""Any instrument: the piano's decompositions, with templates and detectors made from many."""

import functools

import numpy as np

from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.engine.detect import network, phrasing
from pyonmf.engine.detect.line import make_line
from pyonmf.engine.dsp.detail import make_detailed
from pyonmf.engine.dsp.frontend import front_stage
from pyonmf.engine.dsp.periods import PERIODIC_SIZE, make_periodic
from pyonmf.engine.methods import Method
from pyonmf.engine.methods.struck import assemble
from pyonmf.engine.nmf.onset import make_onset_solver
from pyonmf.events import KEYS
from pyonmf.io.archive import Arrays, read_archive
from pyonmf.resources import shipped
from pyonmf.settings import Settings

INSTRUMENT, VOICE = "instrument", "voice"


@functools.cache
def _weights(name: str, kind: str, version: int) -> Arrays:
    return read_archive(shipped("templates") / f"{name}.npz", kind, version)[1]


def assemble_line(dictionary: Dictionary, weights: Arrays, *, sung: bool) -> Method:
    """The stages of `solo`, or if `sung` of `voice`."""
    front = make_periodic(make_detailed(front_stage(dictionary.front), dictionary.front.rate))
    solver = make_onset_solver(*np.split(dictionary.templates, 3))
    d = make_line(weights, front.state, sung=sung)
    t, names = d.tracker, [VOICE if sung else INSTRUMENT] * KEYS
    heard = (t.features, t.likenesses, t.past, t.state, d.network.memory, d.network.cells)
    played = (d.tuner, d.note, d.likely, d.state)
    memory = (*heard, *played, solver.past, solver.state, solver.sound.weights)
    size = solver.sound.weights.size + solver.rise.weights.size
    return Method(front, solver, d, PIANO_KEYS, names, PERIODIC_SIZE, size, memory)


def make(settings: Settings, dictionary: Dictionary) -> Method:
    if settings.expressive:
        weights = _weights("line-detector", "line detector", phrasing.VERSION)
        return assemble_line(dictionary, weights, sung=settings.preset == "voice")
    weights = _weights("general-detector", "detector", network.VERSION)
    return assemble(dictionary, weights, INSTRUMENT)
