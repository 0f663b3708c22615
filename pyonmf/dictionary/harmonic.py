"""The parameters of the harmonic method, and the basis that they make.

A dictionary holds two groups of them: `struck` for use with the onset rule, `held` without it.
"""

from typing import NamedTuple

import numpy as np

from pyonmf.dsp.partials import comb_spectra, partial_hz
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.jit import Array

RANGE_EDGES = (LOWEST_KEY, 48, 60, 72, LOWEST_KEY + KEYS)
RANGES = len(RANGE_EDGES) - 1
Group = dict[str, list[float]]


class Parameter(NamedTuple):
    start: float  # where a search begins
    low: float
    high: float
    size: int = RANGES  # a value per range of keys, or one for all


PARAMETERS = {
    "beta": Parameter(0.8, 0.4, 1.4),
    "slope": Parameter(0.6, 0.05, 3),  # partial n is n^-slope strong
    "decay_hz": Parameter(1500, 200, 10000),  # and weaker by 1/e for so many Hz above the first
    "stiffness": Parameter(3e-4, 1e-6, 1e-3),  # at middle C
    "sparsity": Parameter(0.02, 1e-4, 1),
    "smoothness": Parameter(0.02, 1e-4, 0.15),
    "neighbour": Parameter(0.02, 1e-4, 1),
    "octave": Parameter(0.005, 1e-4, 1),
    "fifth": Parameter(0.005, 1e-4, 1),
    "third": Parameter(0.005, 1e-4, 1),
    "floor": Parameter(0.4, 0.01, 5),
    "share": Parameter(0.15, 0.01, 0.7),
    "rise": Parameter(1.8, 1.05, 8),
    "balance": Parameter(0.5, 0.05, 0.95, 1),
    "contrast": Parameter(1000, 10, 30000, 1),
    "flux": Parameter(0.03, 0.001, 1, 1),
    "snap_s": Parameter(0.06, 0.02, 0.1, 1),
    "hold": Parameter(0.5, 0.1, 1, 1),
}


def group_name(onset_rule: bool) -> str:
    return "struck" if onset_rule else "held"


def read_group(stored: Group, name: str) -> Group:
    """One group out of a dictionary's parameters; what is not stored has its starting value."""
    return {
        key: list(stored.get(f"{name}.{key}", [spec.start] * spec.size))
        for key, spec in PARAMETERS.items()
    }


def with_group(stored: Group, name: str, group: Group) -> Group:
    return stored | {f"{name}.{key}": values for key, values in group.items()}


def check_parameters(stored: Group) -> None:
    for name in ("struck", "held"):
        for key, values in read_group(stored, name).items():
            spec = PARAMETERS[key]
            if len(values) != spec.size or not all(0 <= value <= spec.high for value in values):
                raise ValueError(f"its parameter {key} is out of range")


def harmonic_basis(amplitudes: Array, slope: float, decay_hz: float, stiffness: float) -> Array:
    """Keys x bins. `amplitudes` (keys x partials) multiplies the synthetic envelope."""
    keys, count = np.arange(LOWEST_KEY, LOWEST_KEY + KEYS), amplitudes.shape[1]
    hz = partial_hz(keys, count, stiffness * 10 ** (np.maximum(keys - 60, -14) / 27))
    envelope = np.arange(1, count + 1) ** -slope * np.exp((hz[:, :1] - hz) / (decay_hz + 1))
    envelope /= np.hypot(1, (90 / hz) ** 2)  # little that is so low leaves an instrument
    return comb_spectra("harmonic", hz, amplitudes * envelope)
