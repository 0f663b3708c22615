"""The piano presets: sustain, attack and rise templates, and the learned detector."""

import numpy as np

from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.engine.detect.learned import Learned, make_learned
from pyonmf.engine.detect.network import shipped_weights
from pyonmf.engine.dsp.detail import DETAIL_SIZE, make_detailed
from pyonmf.engine.dsp.frontend import front_stage
from pyonmf.engine.frame import StepState
from pyonmf.engine.methods import Method
from pyonmf.engine.nmf.onset import make_onset_solver
from pyonmf.events import KEYS, PIANO
from pyonmf.settings import Settings


def listening(dictionary: Dictionary, detector: StepState, instrument: str = PIANO) -> Method:
    """The front end and the decompositions, with any detector."""
    front = make_detailed(front_stage(dictionary.front), dictionary.front.rate)
    solver = make_onset_solver(*np.split(dictionary.templates, 3))
    size = solver.sound.weights.size + solver.rise.weights.size
    memory = (solver.past, solver.state, solver.sound.weights)
    names = [instrument] * KEYS
    return Method(front, solver, detector, PIANO_KEYS, names, DETAIL_SIZE, size, memory)


def assemble(dictionary: Dictionary, d: Learned, instrument: str) -> Method:
    method = listening(dictionary, d, instrument)
    # Without these, all that sounds would seem newly struck.
    states = [(net.memory, net.cells) for net in (d.network, d.partner)]
    heard = (d.features, *states, d.struck_s, d.waking.hops, d.state)
    return method._replace(memory=(*heard, *method.memory))


def make(settings: Settings, dictionary: Dictionary) -> Method:
    partner = shipped_weights("partner-detector") if settings.preset == "precise" else None
    return assemble(dictionary, make_learned(shipped_weights(), partner), PIANO)
