"""A module per method, named after it, whose `make` joins a front end, a solver and a detector."""

import importlib
from collections.abc import Sequence
from typing import NamedTuple

from pyonmf.arrays import Array
from pyonmf.dictionary.file import Dictionary
from pyonmf.engine.frame import StepState
from pyonmf.settings import Settings


class Method(NamedTuple):
    """Fresh stages for one pipeline. A voice is one pitch of one instrument."""

    front: StepState
    solver: StepState
    detector: StepState
    pitches: Array  # per voice
    instruments: Sequence[str]  # per voice
    detail: int = 0  # the size of `Frame.detail`
    weights: int = 0  # the size of `Frame.weights`
    memory: StepState = ()  # what they know of the input, kept when the dictionary changes
    fixed: Sequence[Array] = ()  # large arrays that never change, and need no copy for a reset


def make_method(settings: Settings, dictionary: Dictionary) -> Method:
    module = importlib.import_module(f"{__name__}.{settings.method.replace('-', '_')}")
    method: Method = module.make(settings, dictionary)
    return method
