"""What the player is doing: harmony, loudness, register, pulse, and the last phrase."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pyonmf.active import ActiveNotes
from pyonmf.arrays import Array
from pyonmf.events import Event, Expression, NoteEvent
from pyonmf.improvise.line_pulse import LinePulse
from pyonmf.improvise.melody import outlook
from pyonmf.improvise.pulse import Pulse
from pyonmf.improvise.texture import Texture

_SHARPER = 5  # how much faster the latest notes fade than the chord
_LINE = 12  # notes in a row, each by itself, that make a single line
_CONSONANT = (np.arange(12)[:, None] + (3, 4, 5, 7, 8, 9)) % 12  # with each pitch class
_SAFE = 0.55  # of the best fit with a line
_KEY_S = 4.0  # how slowly the sense of key fades
_LONGEST_HOLD_S = 3.0  # a note held for longer no longer counts as playing


class Features(NamedTuple):
    """A summary of some of the playing."""

    chord: Array  # (12,) by pitch class, of length 1
    latest: Array  # the same, of the last onset or two
    key: Array  # (12,) by pitch class, from 0 for unheard to 1 for at home
    held: frozenset[int]  # the pitch classes that sound
    velocity: float
    voices: float  # notes to an onset
    low: int
    centre: float
    high: int
    safe: frozenset[int] = frozenset()  # beside a line, the only pitch classes to play


class _Heard(NamedTuple):
    time_s: float
    pitch: int
    velocity: int
    is_new_onset: bool  # and not a later note of a chord


class Analyser:
    """Follows the player's notes, and sums them up as `Features`."""

    def __init__(self, *, may_be_line: bool = True) -> None:
        self._may_be_line = may_be_line
        self._texture = Texture(may_be_line=may_be_line)
        self.count = 0  # of note-ons
        self.event_count = 0  # of note-ons and note-offs
        self._phrase_start_s = 0.0
        self._restart()
        self.heard_s = 0.0

    def _restart(self) -> None:
        self.pulse = Pulse()
        self.line_pulse = LinePulse()
        self._notes: deque[_Heard] = deque(maxlen=96)
        self._held: ActiveNotes[None] = ActiveNotes()
        self._features: Features | None = None
        self._line_features: Features | None = None
        self.heard_s = -math.inf  # when the last note-on was decided
        self._sounded_s = -math.inf  # when the last sustained note ended
        self._alone = 0  # notes in a row that began with no other sounding

    def hear(self, event: Event, pause_s: float) -> None:
        self._texture.hear(event, len(self._held) - bool(self._held.get(event)))
        if isinstance(event, Expression):
            return
        self.event_count += 1
        if event.is_on:
            self._begin(event, pause_s)
        elif self._held.end(event) and self._texture.is_sustained(event):
            self._sounded_s = max(self._sounded_s, event.time_s)
        if self._may_be_line:
            self.line_pulse.hear(event)

    def _begin(self, on: NoteEvent, pause_s: float) -> None:
        if on.time_s < self.pulse.onset_s - _LONGEST_HOLD_S:  # the clock has started again
            self._restart()
        if not self.count or self.quiet_s(on.decided_at_s) >= pause_s:
            self._phrase_start_s = on.time_s
        self._held.update(on)
        new = self.pulse.hear(on.time_s)
        self._alone = self._alone + 1 if new and len(self._held) <= 1 else 0
        self._notes.append(_Heard(on.time_s, on.pitch, on.velocity, new))
        self.heard_s = on.decided_at_s
        self.count += 1
        self._features = self._line_features = None

    @property
    def is_line(self) -> bool:
        """Whether the player plays one note at a time."""
        return self._texture.is_line

    def quiet_s(self, time_s: float) -> float:
        """How long the player has not played.

        That counts from the onset of a struck note, and from the end of a sustained one.
        """
        if any(self._texture.is_sustained(note.on) for note in self._held):
            return 0.0
        return time_s - max(self.heard_s, self._sounded_s)

    @property
    def phrase_s(self) -> float:
        """From the first onset after a pause, to the last and one step more, or to its end."""
        last_s = max(min(self.pulse.step_s, 1.0), self._sounded_s - self.pulse.onset_s)
        return max(0.0, self.pulse.onset_s - self._phrase_start_s) + last_s

    def holds(self, time_s: float) -> bool:
        """Whether a note of the last onset still sounds."""
        since_s = max(self.pulse.onset_s - 0.1, time_s - _LONGEST_HOLD_S)
        return any(note.on.time_s >= since_s for note in self._held)

    def now(self) -> Features:
        """The features of the last few onsets. Slow playing is heard over a longer time."""
        if self._features is None:
            fading_s = min(max(2 * self.pulse.step_s, 0.4), 1.2)
            self._features = self._over(fading_s, self.pulse.onset_s - max(2, 3 * fading_s))
        since_s = self.pulse.onset_s - _LONGEST_HOLD_S
        held = (note.on.pitch % 12 for note in self._held if note.on.time_s > since_s)
        return self._features._replace(held=frozenset(held))

    def line_features(self) -> Features:
        """As `now`, with the harmony that will go with a single line's next note."""
        if self._line_features is None:
            times_s, pitches, _, _ = np.array(self._notes).T
            key, fit = outlook(times_s, pitches)
            self._line_features = self.now()._replace(
                chord=fit / math.hypot(*fit),
                key=key,
                safe=frozenset(np.flatnonzero(fit >= _SAFE).tolist()),
            )
        return self._line_features

    def phrase(self) -> Features:
        """The features of the last phrase, and above all of its end."""
        return self._over(max(self.phrase_s / 2, 0.4), self._phrase_start_s, only=True)

    def _over(self, fading_s: float, since_s: float, *, only: bool = False) -> Features:
        """Features in which a note's weight fades by 1/e every `fading_s`.

        The register is that of the notes since `since_s`. With `only`, earlier notes count for
        nothing but the key.
        """
        times_s, pitches, velocities, new = np.array(self._notes).T
        ages_s = times_s.max() - times_s
        classes = pitches.astype(int) % 12
        lately = times_s >= min(since_s, times_s.max())
        weights = np.exp(-ages_s / fading_s) * (lately if only else 1)
        chord = np.bincount(classes, weights, 12)
        latest = np.bincount(classes, weights**_SHARPER, 12)
        key = np.bincount(classes, np.exp(-ages_s / _KEY_S), 12)
        key = np.minimum(1, 4 * key / key.max())
        if self._alone >= _LINE and not only and np.median(abs(np.diff(pitches[-_LINE:]))) <= 2:
            # To match a stepwise line would be to shadow it: thirds and fifths fit better.
            chord, latest = (
                np.maximum(0.5 * x, key * x[_CONSONANT].max(1)) for x in (chord, latest)
            )
        return Features(
            chord / math.hypot(*chord),
            latest / math.hypot(*latest),
            key,
            frozenset(),
            float(np.average(velocities, weights=weights**2)),
            float(lately.sum() / max(1, new[lately].sum())),
            int(pitches[lately].min()),
            float(pitches[lately].mean()),
            int(pitches[lately].max()),
        )
