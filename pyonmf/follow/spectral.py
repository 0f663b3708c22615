"""The classic follower (Carabias): each state's distortion per frame, and online time warping."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FrontEnd
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import bound, kernel, record
from pyonmf.engine.simd import F32, fill, padded, zeros
from pyonmf.follow.estimate import Estimate
from pyonmf.follow.states import make_states, soundfont_bases, synthetic_bases
from pyonmf.io.files import PathLike
from pyonmf.io.score import Score
from pyonmf.settings import HOP_S

BETA = 1.6
# Equation 8 charges a step the distortion twice, so a synthesis unlike the real sound would hold
# the path back. This share of the distortion that even the frame's best state has is not counted.
FORGIVEN = 0.5
FLOOR = 0.5  # of a basis's mean: no sound is impossible in any state
_BEHIND, _AHEAD = 160, 160  # steps of the sequence that are tried around the position
_TEMPO_HOPS = 300
_NEVER = 1e30


class Warp(NamedTuple):
    powers: Array  # per state, its basis to the power beta - 1; the basis has beta-norm 1
    sequence: Array
    costs: Array  # D(t, m), per step
    distortions: Array
    spectrum: Array
    beta: float
    state: Array


def make_warp(bases: Array, sequence: Array, beta: float) -> Warp:
    """`beta` is above 1."""
    bases = bases + F32(FLOOR) * bases.mean(axis=1, keepdims=True) + F32(1e-9)
    bases /= np.sum(bases**beta, axis=1, keepdims=True) ** (1 / beta)
    powers, costs = padded(bases ** (beta - 1)), np.zeros(len(sequence))
    return Warp(
        powers,
        sequence,
        costs,
        0 * costs,
        zeros(powers.shape[1]),
        beta,
        record(at=0, low=0, high=0),
    )


@kernel
def distortion(w: Warp, state: int) -> float:
    """Equation 4 at the gain that minimises it, for spectrum and basis of beta-norm 1."""
    gain, powers = F32(0), w.powers[state]
    for i in range(powers.size):
        gain += w.spectrum[i] * powers[i]
    return float((1 - gain**w.beta) / (w.beta * (w.beta - 1)))


@kernel
def advance_warp(w: Warp, spectrum: Array) -> tuple[int, float]:
    """Equation 8 for one frame. Gives the step of least cost, and its distortion."""
    s, total = w.state[0], 1e-30
    for value in spectrum:
        total += math.exp(F32(w.beta) * math.log(value + F32(1e-12)))
    gain = total ** (-1 / w.beta)
    for i in range(spectrum.size):
        w.spectrum[i] = spectrum[i] * gain
    low, high = max(s.low, s.at - _BEHIND), min(s.high + 1, s.at + _AHEAD, w.costs.size)
    fill(w.costs[s.high : high], _NEVER)
    least = best = _NEVER
    for m in range(low, high):
        w.distortions[m] = distortion(w, w.sequence[m])
        best = min(best, w.distortions[m])
    for m in range(high - 1, low - 1, -1):
        d = w.distortions[m] - FORGIVEN * best
        w.costs[m] = min(w.costs[m] + d, w.costs[m - 1] + 2 * d if m > s.low else _NEVER)
        if w.costs[m] <= least:
            s.at, least = m, w.costs[m]
    s.low, s.high = low, high
    return s.at, w.distortions[s.at]


class SpectralFollower:
    def __init__(self, score: Score, front: FrontEnd, soundfont: PathLike | None) -> None:
        states = make_states(score)
        if soundfont is None:
            bases = synthetic_bases(states, front)
        else:
            bases = soundfont_bases(score, states, front, soundfont)
        self._warp, self._quarters = make_warp(bases, states.sequence, BETA), states.quarters
        self._score, self._past = score, np.zeros(_TEMPO_HOPS)
        self._advance = bound(advance_warp, self._warp, self._warp.spectrum)
        self.go_to(0.0)

    def go_to(self, quarter: float) -> None:
        at = int(np.searchsorted(self._quarters[:-2], quarter - 1e-6))
        self._warp.state[0], self._warp.costs[at] = (at, at, at + 1), 0
        seconds = self._score.seconds([quarter, quarter + 0.5])
        self._tempo_bpm = 30 / max(float(seconds[1] - seconds[0]), 1e-3)
        self._quarter, self._confidence, self._hops = quarter, 0.0, 0

    def step(self, frame: Frame, time_s: float) -> Estimate:
        now = frame.state[0]
        if now["open"] and now["level"] > 0.01 * now["reference"]:
            at, cost = self._advance(frame.spectrum)
            self._quarter = float(self._quarters[at])
            fit = min(1.0, 1.5 * (1 - cost * BETA * (BETA - 1)))
            self._confidence += 0.02 * (fit - self._confidence)
            ended = at == len(self._warp.sequence) - 1  # then applause must not slow the tempo
            if self._hops >= _TEMPO_HOPS and not ended:
                moved = max(0.0, self._quarter - self._past[self._hops % _TEMPO_HOPS])
                self._tempo_bpm += 0.01 * (60 * moved / (_TEMPO_HOPS * HOP_S) - self._tempo_bpm)
            self._past[self._hops % _TEMPO_HOPS] = self._quarter
            self._hops += 1
        return Estimate(time_s, self._quarter, float(self._tempo_bpm), self._confidence)
