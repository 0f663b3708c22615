"""The piano presets: sustain, attack and rise templates, and the learned detector."""

import numpy as np

from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.engine.detect.learned import make_learned
from pyonmf.engine.detect.network import shipped_weights
from pyonmf.engine.dsp.detail import DETAIL_SIZE, make_detailed
from pyonmf.engine.dsp.frontend import front_stage
from pyonmf.engine.methods import Method
from pyonmf.engine.nmf.onset import make_onset_solver
from pyonmf.events import KEYS, PIANO
from pyonmf.io.archive import Arrays
from pyonmf.settings import Settings


def assemble(
    dictionary: Dictionary, weights: Arrays, instrument: str, partner: Arrays | None = None
) -> Method:
    front = make_detailed(front_stage(dictionary.front), dictionary.front.rate)
    solver = make_onset_solver(*np.split(dictionary.templates, 3))
    d = make_learned(weights, partner)
    size = solver.sound.weights.size + solver.rise.weights.size
    # Without these, all that sounds would seem newly struck.
    states = [(net.memory, net.cells, net.outputs) for net in (d.network, d.partner)]
    heard = (d.features, *states, d.struck_s, d.state)
    memory = (*heard, solver.past, solver.state, solver.sound.weights)
    return Method(front, solver, d, PIANO_KEYS, [instrument] * KEYS, DETAIL_SIZE, size, memory)


def make(settings: Settings, dictionary: Dictionary) -> Method:
    partner = shipped_weights("base-detector") if settings.preset == "precise" else None
    return assemble(dictionary, shipped_weights(), PIANO, partner)
