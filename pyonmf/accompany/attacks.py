"""The first sign that a key has been struck, a hop or two before the follower can be sure.

It is wrong too often to move a follower. It is enough for a note that is due about now.
"""

import math
from collections.abc import Iterable

import numpy as np

from pyonmf.engine.detect.learned import Learned
from pyonmf.engine.detect.network import AGE_EDGES_S, AGES, FIRST_AGE, OUTPUTS, STRUCK
from pyonmf.engine.engine import Engine
from pyonmf.events import KEYS, LOWEST_KEY

_YOUNG = int(np.sum(AGE_EDGES_S[1:] <= 0.045))  # of the network's ages
_LIKELY = 0.1


def is_attacked(engine: Engine, pitches: Iterable[int]) -> bool:
    """Whether one of these keys seems just struck. It only reads, so any thread may ask."""
    detector = engine.stages.detector
    if not isinstance(detector, Learned):
        return False
    for pitch in pitches:
        if 0 <= pitch - LOWEST_KEY < KEYS:
            answers = detector.answers[(pitch - LOWEST_KEY) * OUTPUTS :][:OUTPUTS].tolist()
            if answers[STRUCK] > math.log(_LIKELY):
                logits = answers[FIRST_AGE : FIRST_AGE + AGES]
                ages = [math.exp(logit - max(logits)) for logit in logits]
                if sum(ages[:_YOUNG]) / sum(ages) / (1 + math.exp(-answers[STRUCK])) > _LIKELY:
                    return True
    return False
