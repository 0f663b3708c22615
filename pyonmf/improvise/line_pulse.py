"""When a single line will next move.

A line has few onsets, and they stray further from the beat than a pianist's. So this keeps a whole
distribution for the next one, from three kinds of evidence: a beat, what followed the same notes
before, and the end of the present note, since a singer stops for a consonant and a wind player for
the tongue.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import NoteEvent
from pyonmf.improvise.slices import CHORD_S

STEP_S = 0.005  # between the times that are given a chance
_STEPS = np.arange(900)
_AFTER_S = (STEP_S * _STEPS).astype("f4")  # those times, counted from the last onset
_TOGETHER = np.ones(11)  # the steps around a time within which two onsets sound as one
_LONGEST_GAP_S = 10.0  # that says anything about the pulse

# The beat
_PERIODS_S = np.geomspace(0.2, 1.2, 90)
_BEATS = np.array([1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 1, 3 / 2, 2, 3, 4])  # from onset to onset
_USUAL_COUNTS = 4 * np.array([0.03, 0.02, 0.22, 0.02, 0.02, 0.45, 0.05, 0.12, 0.04, 0.03])
_GAPS_S = _PERIODS_S[:, None] * _BEATS
_SPREADS_S = np.hypot(0.03, 0.035 * _GAPS_S)
_OFF_BEAT = 0.2  # the chance that an onset has nothing to do with the beat
_SLIP = 0.3  # the share of an onset's lateness that is its own, and leaves the beat where it was
_FADING = 0.93  # of the counts of note values, at each onset
_LIKELIEST = 40  # pairs of a period and a note value that go into a forecast

# Repeats
_CONTEXT = (1.0, 0.7, 0.5)  # the weights of the last notes, in finding a like passage
_ANALOGUES = 6

# Breaks: the silence between a note's end and the next onset, which is longer after long notes
_OVERLAP_STEPS = 20  # a break can be negative by so much
_BREAKS_S = _AFTER_S[:320] - STEP_S * _OVERLAP_STEPS
_GAP_CLASSES = np.log(np.geomspace(0.15, 3, 12))
_CLASS_OF_STEP = abs(np.log(_AFTER_S.clip(0.01))[:, None] - _GAP_CLASSES).argmin(axis=1)
_ANY_BREAK = np.exp(-abs(_BREAKS_S) / 0.3) / 0.3 * (_BREAKS_S > -0.02)  # for one unlike the others


def _normal(apart: Array, spread: Array | float) -> Array:
    """The density of a normal distribution, `apart` from its mean."""
    exponent = np.maximum(-0.5 * (apart / spread) ** 2, -50)  # denormals are slow
    return np.asarray(np.exp(exponent) / (math.sqrt(2 * math.pi) * spread))


def _off_beat(gaps_s: Array) -> Array:
    """The density of gaps in playing that has no beat: log-normal."""
    gaps_s = gaps_s.clip(0.01)
    return np.asarray(_OFF_BEAT * _normal(np.log(gaps_s / 0.6), 0.9) / gaps_s)


_DRIFT = _normal(np.arange(-4, 5), 1.1)  # from a period to its neighbours, at each onset
_OFF_BEAT_DENSITY = _off_beat(_AFTER_S)


class _Beat:
    """A hidden Markov model over periods. Each has its own phase, and counts of note values."""

    def __init__(self) -> None:
        self._chances = np.full(len(_PERIODS_S), 1 / len(_PERIODS_S))
        self._late_s = np.zeros(len(_PERIODS_S))  # the last onset, against each one's beat
        self._counts = np.zeros(_GAPS_S.shape)

    def _value_chances(self) -> Array:
        counts = self._counts + _USUAL_COUNTS
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def hear(self, gap_s: float) -> None:
        errors_s = gap_s + self._late_s[:, None] - _GAPS_S
        fits = (1 - _OFF_BEAT) * self._value_chances() * _normal(errors_s, _SPREADS_S)
        likelihoods = fits.sum(axis=1) + _off_beat(np.array([gap_s]))
        fits /= likelihoods[:, None]
        self._late_s = _SLIP * (fits * errors_s).sum(axis=1)
        self._counts = _FADING * self._counts + fits
        chances = np.convolve(self._chances * likelihoods, _DRIFT, "same")
        self._chances = chances / chances.sum() + 1e-4  # so that a new tempo can be taken up

    def density(self) -> Array:
        """Of the next onset, at each of `_AFTER_S`."""
        weights = (self._chances[:, None] * self._value_chances()).ravel()
        kept = np.argpartition(-weights, _LIKELIEST)[:_LIKELIEST]
        gaps_s = (_GAPS_S - self._late_s[:, None]).ravel()[kept].astype("f4")
        bells = _normal(_AFTER_S[:, None] - gaps_s, _SPREADS_S.ravel()[kept].astype("f4"))
        on_beat = bells @ (weights[kept] / weights[kept].sum()).astype("f4")
        return np.asarray((1 - _OFF_BEAT) * on_beat + _OFF_BEAT_DENSITY)


class _PastNote(NamedTuple):
    pitch: int
    gap_s: float  # from its onset to the next
    break_s: float  # from its end to the next onset


class _Forecast(NamedTuple):
    density: Array  # of the next onset, at each of `_AFTER_S`
    breaks: Array  # (classes of gap, `_BREAKS_S`): the density of the break before that onset
    shorter_breaks: Array  # the same, summed up: the chance of a break no longer than this


class LinePulse:
    def __init__(self) -> None:
        self._beat = _Beat()
        self._past: deque[_PastNote] = deque(maxlen=200)
        self._on_delays_s = deque([0.05], maxlen=9)  # how late notes are heard to begin
        self._off_delays_s = deque([0.05], maxlen=9)  # and to end
        self._onset_s = -math.inf
        self._pitch = -1
        self.end_s: float | None = None  # of the last note
        self._forecast: _Forecast | None = None

    def hear(self, event: NoteEvent) -> None:
        delay_s = event.decided_at_s - event.time_s
        if not event.is_on:
            if event.pitch == self._pitch:
                self.end_s = event.time_s
                self._off_delays_s.append(delay_s)
            return
        gap_s = event.time_s - self._onset_s
        if CHORD_S < gap_s < _LONGEST_GAP_S:
            self._beat.hear(gap_s)
            break_s = 0.0 if self.end_s is None else event.time_s - self.end_s
            self._past.append(_PastNote(self._pitch, gap_s, break_s))
        self._on_delays_s.append(delay_s)
        self._onset_s = event.time_s
        self._pitch = event.pitch
        self.end_s = None
        self._forecast = None

    def _repeats(self, pitches: Array, gaps_s: Array) -> Array:
        """The gaps that followed passages like the last notes, weighted by their likeness."""
        keys = np.append(pitches, self._pitch)
        intervals = np.diff(keys)
        now = len(gaps_s)
        earlier = np.arange(len(_CONTEXT), now)
        likeness = 1.0 * (keys[earlier] == self._pitch)
        for back, weight in enumerate(_CONTEXT[:now], 1):
            slower = np.log(gaps_s[earlier - back] / gaps_s[now - back])
            likeness += weight * (intervals[earlier - back] == intervals[now - back])
            likeness += weight * np.exp(-0.5 * (slower / 0.15) ** 2)
        best = np.argsort(-likeness)[:_ANALOGUES]
        sequels_s = gaps_s[earlier[best]]
        bells = _normal(_AFTER_S[:, None] - sequels_s, np.hypot(0.035, 0.04 * sequels_s))
        return np.asarray(bells @ np.exp(1.5 * (likeness[best] - 4)))

    @staticmethod
    def _breaks(gaps_s: Array, breaks_s: Array) -> Array:
        """For each class of gap, a kernel estimate from the breaks that ended like gaps."""
        weights = np.exp(-0.5 * ((np.log(gaps_s)[:, None] - _GAP_CLASSES) / 0.3) ** 2) + 0.02
        bells = _normal(_BREAKS_S[:, None] - breaks_s, 0.025 + 0.2 * abs(breaks_s))
        return np.asarray(0.9 * (bells @ (weights / weights.sum(axis=0))).T + 0.1 * _ANY_BREAK)

    def _predict(self) -> _Forecast:
        pitches, gaps_s, breaks_s = np.array(self._past or [_PastNote(0, 0.5, 0.0)], "f4").T
        breaks = self._breaks(gaps_s[-32:], breaks_s[-32:])
        density = self._beat.density() + self._repeats(pitches, gaps_s)
        return _Forecast(density, breaks, STEP_S * breaks.cumsum(axis=1))

    def chances(self, now_s: float, from_s: float) -> Array:
        """The chance that a note would be together with the next onset, as things stand at `now_s`.

        It is given for `from_s` and each `STEP_S` after, as far as there is a forecast.
        """
        self._forecast = self._forecast or self._predict()
        heard_until_s = now_s - statistics.median(self._on_delays_s)
        density = self._forecast.density * (heard_until_s - self._onset_s < _AFTER_S)
        if self.end_s is None:  # it ends later than this, so the break is shorter
            table = self._forecast.shorter_breaks
            end_s = now_s - statistics.median(self._off_delays_s)
        else:
            table = self._forecast.breaks
            end_s = self.end_s
        breaks = _STEPS + round((self._onset_s - end_s) / STEP_S) + _OVERLAP_STEPS
        density *= table[_CLASS_OF_STEP, breaks.clip(0, len(_BREAKS_S) - 1)]
        chances = np.convolve(density / (density.sum() + 1e-9), _TOGETHER, "same")
        return chances[max(0, round((from_s - self._onset_s) / STEP_S)) :]
