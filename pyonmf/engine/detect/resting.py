"""The state in which a detector's network meets the first sound after silence.

A network that starts from zeros takes a low sound that is there at once for the room's hum. That
is right when a microphone is switched on. After a noise gate or a DAW's digital silence the sound
is a note, so the network is given the state that a moment of faint noise would have left.
"""

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.simd import padded

FAINT = 0.2  # the value of every feature in that noise
_HOPS = 30


def resting_state(inputs: Array, weights: Array, bias: Array) -> Array:
    """[hidden, cell] x rows x units of an LSTM whose rows of `inputs` have stayed the same."""
    hidden = np.zeros_like(inputs)
    cell = np.zeros_like(inputs)
    for _ in range(_HOPS):
        gates = np.hstack([inputs, hidden]) @ weights.T + bias
        admit, keep, _, show = np.hsplit(0.5 + 0.5 * np.tanh(0.5 * gates), 4)
        cell = keep * cell + admit * np.tanh(np.hsplit(gates, 4)[2])
        hidden = show * np.tanh(cell)
    state = np.stack([hidden, cell])
    return padded(state, *state.shape)
