"""Shares the sounding pitches out among instruments, some of which play one note at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect import runs
from pyonmf.engine.detect.notes import Notes, end_note
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import fill, zeros

REST = 128  # the pitch of an instrument that is silent
_IMPOSSIBLE = -1e3
_SWEEPS = 3
_KEEP = 0.6  # per hop, of the smoothed activations
_FLOOR, _SHARE = 0.15, 0.055  # the threshold: absolute, and as a share of the strongest pitch
_POLY = 2.5  # times that, for an instrument that nothing else holds to a few notes
_TIMBRE, _BLUR, _HABIT = 0.4, 0.05, 0.5  # how far templates and usual ranges are trusted
_STAY, _LEAP = 0.2, 0.05  # nats for keeping a pitch, and against each semitone of a leap


class Players(NamedTuple):
    runs: runs.Runs
    owners: Array  # per voice
    habits: Array  # per voice, how likely its instrument is to play that pitch, in nats
    mono: Array  # per instrument
    chosen: Array  # per instrument, its pitch
    smooth: Array  # per voice, its activation
    totals: Array  # per pitch, over the instruments
    scores: Array  # instruments x pitches
    state: Array


def make_players(owners: Array, habits: Array, mono: Array, lag_s: float) -> Players:
    voices, count = len(owners), len(mono)
    memory = np.full(count, REST), zeros(voices), zeros(REST + 1), zeros(count, REST + 1)
    return Players(
        runs.make_runs(voices, lag_s), owners, habits, mono, *memory, record(reference=0.0)
    )


@kernel
def _score_pitches(d: Players, frame: Frame, controls: Any, notes: Notes) -> float:
    """In nats over resting: the pitch's strength, the instrument's share of it, and its habits.

    Gives the threshold.
    """
    # While a sound out of silence fills the window, its spectrum is too blurred to name a pitch.
    reference, s = frame.state[0].reference, d.state[0]
    settled, s.reference, strongest = min(1.0, s.reference / reference) ** 24, reference, 0.0
    fill(d.totals, 0.0)
    for voice in range(d.smooth.size):
        new = frame.activations[voice] * settled
        d.smooth[voice] = _KEEP * d.smooth[voice] + (1 - _KEEP) * new + 1e-12
        d.totals[notes.pitches[voice]] += d.smooth[voice]
        strongest = max(strongest, d.totals[notes.pitches[voice]])
    threshold = runs.strictness(controls) * max(_FLOOR, _SHARE * strongest)
    for part in range(d.mono.size):
        fill(d.scores[part, :REST], _IMPOSSIBLE)
    for voice in range(d.smooth.size):
        part, pitch = d.owners[voice], notes.pitches[voice]
        if d.totals[pitch] > 0.3 * threshold:
            score = math.log(d.totals[pitch] / threshold) + _HABIT * d.habits[voice]
            score += _TIMBRE * math.log(_BLUR + d.smooth[voice] / d.totals[pitch])
            if d.chosen[part] == pitch:
                score += _STAY
            elif d.chosen[part] != REST:
                score -= _LEAP * abs(d.chosen[part] - pitch)
            d.scores[part, pitch] = score
    return float(threshold)


@kernel
def _worth(d: Players, part: int, pitch: int) -> float:
    """The score; but a unison is no better than a rest, because it cannot be heard."""
    score: float = d.scores[part, pitch] + 0.0
    for other in range(d.mono.size):
        if other != part and d.chosen[other] == pitch != REST:
            return min(0.0, score)
    return score


@kernel
def _choose(d: Players, part: int) -> float:
    best, d.chosen[part] = 0.0, REST
    for pitch in range(REST):
        worth = _worth(d, part, pitch) if d.scores[part, pitch] > best else 0.0
        if worth > best:
            best, d.chosen[part] = worth, pitch
    return best


@kernel
def _assign(d: Players) -> None:
    """Local search: an instrument takes its best pitch, or another's, who then chooses again."""
    for _ in range(_SWEEPS):
        for a in range(d.mono.size):
            if not d.mono[a]:
                continue
            own = _choose(d, a)
            for b in range(d.mono.size):
                mine, theirs = d.chosen[a], d.chosen[b]
                if theirs == mine or d.scores[a, theirs] <= 0:  # a rest scores 0
                    continue
                before = own + _worth(d, b, theirs)
                d.chosen[a] = theirs
                if _choose(d, b) + _worth(d, a, theirs) > before + 1e-6:
                    own = _worth(d, a, theirs)
                else:
                    d.chosen[a], d.chosen[b] = mine, theirs


@detect.of(Players)
@kernel
def detect_players(d: Players, frame: Frame, controls: Any, notes: Notes) -> None:
    runs.remember(d.runs, frame)
    threshold = _score_pitches(d, frame, controls, notes)
    _assign(d)
    for voice in range(d.smooth.size):
        part, pitch = d.owners[voice], notes.pitches[voice]
        if d.mono[part]:
            above = d.chosen[part] == pitch
        else:
            above = d.smooth[voice] > max(_POLY * threshold, 0.35 * d.totals[pitch])
        if runs.advance_run(d.runs, frame, controls, notes, voice, above):
            start_s = runs.run_start_s(d.runs, frame, controls, voice)
            for other in range(d.smooth.size if d.mono[part] else 0):
                if d.owners[other] == part and other != voice:
                    end_note(notes, frame, other, start_s)
            runs.begin_run(d.runs, frame, controls, notes, voice, start_s)
