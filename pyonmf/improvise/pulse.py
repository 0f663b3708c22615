"""When the player will strike next, judged by what followed the same rhythm before."""

import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.improvise.slices import CHORD_S, LONGEST_GAP_S, USUAL_STEP_S

AHEAD = 4  # onsets that are foreseen
_CONTEXT = 8  # gaps that are compared
_HISTORY = 128  # gaps that are kept
_ANALOGUES = 20  # best matches that are used
_RECENCY = 0.8 ** np.arange(_CONTEXT)[::-1] / sum(0.8**age for age in range(_CONTEXT))
_SHARPNESS = 18.0  # how fast a match loses weight as its rhythm differs
_AGEING = 0.02  # and for each onset since
_HEARD_WITHIN_S = 0.09  # an onset that is still unheard after this did not happen


class Forecast(NamedTuple):
    gaps_s: Array  # (futures, AHEAD): the gaps that may follow the last onset
    weights: Array  # (futures,), the likeliest first


class Pulse:
    def __init__(self) -> None:
        self._gaps_s: deque[float] = deque(maxlen=_HISTORY)
        self._chord: list[float] = []
        self._forecast: Forecast | None = None
        self.onset_s = -np.inf  # the middle of the last chord

    def hear(self, time_s: float) -> bool:
        """Whether the note at `time_s` is a new onset, and not part of the last chord."""
        if self._chord and time_s <= self._chord[0] + CHORD_S:
            if time_s >= self._chord[0] - CHORD_S and len(self._chord) < 10:
                self._chord.append(time_s)
                moved_s = sum(self._chord) / len(self._chord) - self.onset_s
                self.onset_s += moved_s
                if self._gaps_s:
                    self._gaps_s[-1] = max(self._gaps_s[-1] + moved_s, CHORD_S / 2)
                self._forecast = None
            return False
        if self._chord:
            self._gaps_s.append(max(time_s - self.onset_s, CHORD_S / 2))
        self._chord = [time_s]
        self.onset_s = time_s
        self._forecast = None
        return True

    @property
    def step_s(self) -> float:
        """The usual time between onsets, lately."""
        gaps_s = [self._gaps_s[-age] for age in range(1, min(len(self._gaps_s), _CONTEXT) + 1)]
        return min(statistics.median_low(gaps_s or [2 * USUAL_STEP_S]), 2 * LONGEST_GAP_S)

    @property
    def forecast(self) -> Forecast:
        self._forecast = self._forecast or self._predict()
        return self._forecast

    def _predict(self) -> Forecast:
        count = len(self._gaps_s)
        step_s = self.step_s
        if count < 3:
            return Forecast(np.full((1, AHEAD), step_s), np.ones(1))
        gaps_s = np.array([step_s] * _CONTEXT + list(self._gaps_s))
        logs = np.log(gaps_s)
        places = np.arange(count)
        differences = logs[-_CONTEXT:] - logs[places[:, None] + np.arange(_CONTEXT)]
        unlike = np.minimum(abs(differences), 0.7) @ _RECENCY
        scores = -_SHARPNESS * unlike - _AGEING * (count - places)
        best = np.argsort(-scores)[:_ANALOGUES]
        # A match so near that its sequel runs into the present is taken to repeat.
        sequels = best[:, None] + np.arange(AHEAD) % (count - best)[:, None] + _CONTEXT
        tempo = np.exp(0.3 * differences[best].clip(-0.25, 0.25) @ _RECENCY)
        return Forecast(gaps_s[sequels] * tempo[:, None], np.exp(scores[best] - scores[best[0]]))

    def onsets(self, now_s: float) -> tuple[Array, Array]:
        """Times at which the player is likely to strike, and the chance of each."""
        gaps_s, weights = self.forecast
        weights = weights * (self.onset_s + gaps_s[:, 0] > now_s - _HEARD_WITHIN_S)
        weights = np.repeat(weights / (weights.sum() + 1e-3), AHEAD)
        after_s = gaps_s.cumsum(axis=1).ravel()
        spread_s = 0.02 + 0.03 * after_s
        votes = np.exp(-0.5 * ((after_s[:, None] - after_s) / spread_s) ** 2) * weights
        chances = votes.sum(axis=1)
        return self.onset_s + votes @ after_s / (chances + 1e-12), chances
