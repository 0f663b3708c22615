"""Changing the dictionary while playing: a new engine goes on where the old one was."""

from typing import Any

import numpy as np

from pyonmf.detect.learned import Learned
from pyonmf.engine import Engine


def _copy(old: Any, new: Any) -> None:
    if isinstance(new, tuple):
        for pair in zip(old, new, strict=True):
            _copy(*pair)
    elif isinstance(new, np.ndarray):
        new[...] = old


def _knowledge(e: Engine) -> tuple[Any, ...]:
    """What an engine knows of its input, which does not depend on the dictionary's size."""
    known = (e.resampler, e.front, e.level, e.frame.state)
    if not isinstance(e.detector, Learned):
        return known
    # Without these, all that sounds would seem newly struck.
    d, solver = e.detector, e.solver
    memory = (d.features, d.network.memory, d.network.cells, d.network.outputs, d.struck_s, d.state)
    return (*known, *memory, solver.past, solver.state, solver.sound.weights)


def carry_over(old: Engine, new: Engine) -> None:
    """Both are of one preset."""
    _copy(_knowledge(old), _knowledge(new))
