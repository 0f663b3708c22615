"""When the player's next onsets will come, and how sure that is.

Each interval's real length over its written one is a sample of a Gaussian process. Two intervals
are correlated if they are near each other, which is tempo and rubato, or alike on the page, which
is this player's way with a figure. An onset that is early lengthens the next interval. What
rehearsals showed is the starting point, and counts for as much as it proves right today.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pyonmf.accompany.onsets import Onsets
from pyonmf.arrays import Array

AHEAD = 8  # onsets that are predicted
_RECENT = 32  # intervals that tell the tempo
_ALIKE = 40  # earlier ones that tell how such intervals are played
_KEPT = 1000
_REVISED = 8  # onsets that the follower can take back
_SETTLING_S = 2.0  # over which the tempo is averaged
_LONGEST_SPAN = 3  # intervals that one measurement may cover, where onsets went unheard
# Standard deviations, as shares of an interval, and the written seconds for which they last.
_TEMPO = 0.15
_TEMPO_S = 30.0
_RUBATO = 0.06
_RUBATO_S = 1.5
_KINDS = np.array([0.045, 0.03, 0.02, 0.045, 0.05])  # for the rows of Onsets.kinds
_OWN = 0.03  # of one interval alone
_JITTER_S = 0.012  # of one onset alone, with the error of hearing it
# An interval that is far from its forecast is an accident, or the start of a new tempo.
_SURPRISE = 2.0  # deviations
_ACCIDENT = 0.5  # of its excess over those
_CHANGE = 0.4
_PAUSE = 0.25  # a logarithm: an interval that is longer still is a pause, however far it goes
_TREND = 0.3  # of an error, expected again for each before it the same way, as in a ritardando
# The doubt is scaled by the errors of recent intervals and of like ones.
_UNREST_KEPT = 0.5  # of an error's weight, from one interval to the next
_UNREST_ALIKE = 0.3
_UNREST_USUAL = 0.25
_MOST_SURPRISE = 36.0
_REHEARSED = np.array([0.9, 0.5, 0.3])  # how much recurs of each row of a rehearsal's timing
_REHEARSED_DOUBT = np.array([0.2, 0.2, 0.2])
_REHEARSED_REST = 0.7  # of the deviations, which a rehearsal leaves unexplained


class Forecast(NamedTuple):
    """For the onsets after the last that was heard."""

    times_s: list[float]
    doubts_s: list[float]  # standard deviations
    usual_s: list[float]  # what those are with a player who is neither steady nor restless


class _Sample(NamedTuple):
    interval: int
    stretch: float  # real length over expected length
    clock_s: float  # written seconds played before its middle, whatever jumps there were
    serial: int  # consecutive for intervals that share an onset
    accident: float  # variance that it has to itself
    changes: float  # the summed variance of changes of tempo, up to it
    surprise: float  # its squared error, over what is usual


class _State(NamedTuple):
    """What is known once an onset has been heard."""

    stretch: float = 1.0
    changes: float = 0.0
    clock_s: float = 0.0
    serial: int = 0
    added: int = 0  # samples that this onset gave
    error: float = 0.0  # of the last interval before any trend was added, as a logarithm
    run: int = 0  # earlier errors in a row that were the same way
    trend: float = 0.0  # that is added to the next intervals
    onset: int = -1
    time_s: float = 0.0
    forecast: Forecast = Forecast([], [], [])


class Predictor:
    """`rehearsed` has three rows of log(real / written), with a column for each interval.

    They are the tempo around it, its own detail, which is NaN where it was not rehearsed, and the
    mean detail of the intervals that have the same tune.
    """

    def __init__(self, onsets: Onsets, rehearsed: Array | None = None) -> None:
        self._onsets = onsets
        known = np.full((3, len(onsets)), np.nan) if rehearsed is None else rehearsed
        self._spread = np.where(np.isnan(known[1]), 1.0, _REHEARSED_REST)
        self._rehearsed = np.nan_to_num(known)
        level = np.average(self._rehearsed[0], weights=onsets.lengths_s)
        self._rehearsed[0] -= level
        self._expected_s = onsets.lengths_s * np.exp(level + _REHEARSED @ self._rehearsed)
        self._samples: deque[_Sample] = deque(maxlen=_KEPT)
        self._states = deque([_State()], maxlen=_REVISED)

    @property
    def stretch(self) -> float:
        """Real over expected time, of late."""
        return self._states[-1].stretch

    def expected_s(self, interval: int) -> float:
        """Its length at a stretch of 1."""
        return float(self._expected_s[interval])

    def restart(self, stretch: float | None = None) -> None:
        """The next onset does not go on from the last. A `stretch` replaces what it knew."""
        state = self._states[-1]._replace(onset=-1, added=0, error=0, run=0, trend=0)
        if stretch is not None:
            self._samples.clear()
            state = _State(stretch=stretch)
        self._states.clear()
        self._states.append(state)

    def hear(self, onset: int, time_s: float) -> Forecast:
        """The player struck `onset` at `time_s`. What was said of it or of later ones is undone."""
        while len(self._states) > 1 and self._states[-1].onset >= onset:
            for _ in range(self._states.pop().added):
                self._samples.pop()
        last = self._states[-1]
        state = last._replace(serial=last.serial + 1, added=0)
        if last.onset >= 0 and 0 < onset - last.onset <= _LONGEST_SPAN and time_s > last.time_s:
            state = self._learn(last, onset, time_s)
        state = state._replace(onset=onset, time_s=time_s)
        self._states.append(state._replace(forecast=self._predict(state)))
        return self._states[-1].forecast

    def _learn(self, last: _State, onset: int, time_s: float) -> _State:
        lengths_s = self._expected_s[last.onset : onset].tolist()
        span = len(lengths_s)
        due_s = last.forecast.times_s[span - 1] - last.time_s
        error = math.log((time_s - last.time_s) / due_s)
        usual = last.forecast.usual_s[span - 1] / due_s
        surprise = min((error / usual) ** 2, _MOST_SURPRISE)
        excess = max(0.0, abs(error) - _SURPRISE * usual)
        accident = (_ACCIDENT * excess) ** 2
        changes = last.changes + (_CHANGE * min(excess, _PAUSE)) ** 2
        believed = min(max(error, -_SURPRISE * usual - _PAUSE), _SURPRISE * usual + _PAUSE)
        played = due_s * math.exp(believed) / sum(lengths_s)
        clock_s = last.clock_s
        stretch = last.stretch
        for index, length_s in enumerate(lengths_s):
            middle_s = clock_s + length_s / 2
            serial = last.serial + index
            self._samples.append(
                _Sample(last.onset + index, played, middle_s, serial, accident, changes, surprise)
            )
            clock_s += length_s
            weight = max(-math.expm1(-length_s / _SETTLING_S), 1 / (len(self._samples) + 1))
            stretch *= (played / stretch) ** min(weight, 0.5)
        error += last.trend
        run = last.run + 1 if error * last.error > 0 else 0
        trend = min(_TREND * run, 1.0) * math.copysign(
            min(abs(error), abs(last.error), _PAUSE), error
        )
        return _State(stretch, changes, clock_s, last.serial + span, span, error, run, trend)

    def _relevant(self, onset: int) -> Array:
        """The recent samples, and the earlier ones that are most like the next two intervals."""
        samples = np.array(self._samples).reshape(-1, len(_Sample._fields))
        earlier = samples[:-_RECENT]
        if len(earlier) > _ALIKE:
            kinds = self._onsets.kinds
            theirs = kinds[:, earlier[:, 0].astype(int), None]
            likeness = (theirs == kinds[:, None, onset : onset + 2]).sum(0).max(1)
            earlier = earlier[np.argsort(likeness, kind="stable")[-_ALIKE:]]
        return np.concatenate([earlier, samples[-_RECENT:]])

    def _predict(self, state: _State) -> Forecast:
        onset = state.onset
        known = self._relevant(onset)
        count = len(known)
        coming = np.arange(onset, min(onset + AHEAD, len(self._onsets)))
        intervals = np.append(known[:, 0].astype(int), coming)
        lengths_s = self._expected_s[intervals]
        middles_s = state.clock_s + np.cumsum(lengths_s[count:]) - lengths_s[count:] / 2
        clock_s = np.append(known[:, 2], middles_s)
        serials = np.append(known[:, 3], state.serial + np.arange(len(coming)))
        real_s = lengths_s * state.stretch

        changes = np.append(known[:, 5], np.full(len(coming), state.changes))

        apart_s = abs(clock_s[:, None] - clock_s)
        kinds = self._onsets.kinds[:, intervals]
        alike = kinds[:, :, None] == kinds[:, None, :]
        covariance = np.tensordot(_KINDS**2, alike, 1) + _OWN**2 * np.eye(len(intervals))
        covariance += _RUBATO**2 * (1 + apart_s / _RUBATO_S) * np.exp(-apart_s / _RUBATO_S)
        covariance *= np.outer(self._spread[intervals], self._spread[intervals])
        changed = abs(changes[:, None] - changes) / (2 * _TEMPO**2)
        covariance += _TEMPO**2 * np.exp(-apart_s / _TEMPO_S - changed)
        rehearsed = self._rehearsed[:, intervals].T * _REHEARSED_DOUBT
        covariance += rehearsed @ rehearsed.T
        steps = abs(serials[:, None] - serials)
        covariance += _JITTER_S**2 * (2.0 * (steps == 0) - (steps == 1)) / np.outer(real_s, real_s)

        cross = covariance[:count, count:]
        gains = np.linalg.solve(covariance[:count, :count] + np.diag(known[:, 4]), cross)
        stretches = np.exp(np.log(known[:, 1] / state.stretch) @ gains + state.trend)
        lengths_s = real_s[count:] * np.clip(stretches, 0.25, 4)
        left = (covariance[count:, count:] - cross.T @ gains) * np.outer(lengths_s, lengths_s)
        usual_s = np.sqrt(left.cumsum(0).cumsum(1).diagonal())

        weights = _UNREST_KEPT ** (state.serial - 1 - known[:, 3, None])
        weights = weights + _UNREST_ALIKE * alike[[2, 4], :count, count:].sum(0)
        unrest = (_UNREST_USUAL + known[:, 6] @ weights) / (_UNREST_USUAL + weights.sum(0))
        times_s = state.time_s + np.cumsum(lengths_s)
        return Forecast(times_s.tolist(), (usual_s * np.sqrt(unrest)).tolist(), usual_s.tolist())
