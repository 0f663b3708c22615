"""What the player is doing: harmony, loudness, register, pulse, and the last phrase."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import NoteEvent
from pyonmf.improvise.pulse import Pulse

_SHARPER = 5  # how much faster the latest notes fade than the chord
_LINE = 12  # notes in a row, each by itself, that make a single line
_CONSONANT = (np.arange(12)[:, None] + (3, 4, 5, 7, 8, 9)) % 12  # with each pitch class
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


class Analyser:
    """Follows the player's notes, and sums them up as `Features`."""

    def __init__(self) -> None:
        self.pulse = Pulse()
        self._notes: deque[tuple[float, int, int, bool]] = deque(maxlen=96)  # and if a new onset
        self._held: dict[tuple[int, int], float] = {}  # the starts
        self._features: Features | None = None
        self.heard_s = 0.0  # when the last note-on was decided
        self._alone = 0  # notes in a row that began with no other sounding
        self.count = 0  # of note-ons
        self._phrase_start_s = 0.0

    def hear(self, event: NoteEvent, pause_s: float) -> None:
        if not event.is_on:
            self._held.pop((event.channel, event.pitch), None)
            return
        if event.time_s < self.pulse.onset_s - _LONGEST_HOLD_S:  # the clock has started again
            self.pulse = Pulse()
            self._held = {}
            self.heard_s = -math.inf
            self._alone = 0
            self._notes.clear()
        if not self.count or event.decided_at_s - self.heard_s >= pause_s:
            self._phrase_start_s = event.time_s
        self._held[event.channel, event.pitch] = event.time_s
        new = self.pulse.hear(event.time_s)
        self._alone = self._alone + 1 if new and len(self._held) <= 1 else 0
        self._notes.append((event.time_s, event.pitch, event.velocity, new))
        self.heard_s = event.decided_at_s
        self.count = self.count + 1
        self._features = None

    @property
    def phrase_s(self) -> float:
        """From the first onset after a pause, to the last and one step more."""
        return max(0.0, self.pulse.onset_s - self._phrase_start_s) + min(self.pulse.step_s, 1.0)

    def holds(self, time_s: float) -> bool:
        """Whether a note of the last onset still sounds."""
        since_s = max(self.pulse.onset_s - 0.1, time_s - _LONGEST_HOLD_S)
        return any(start_s >= since_s for start_s in self._held.values())

    def now(self) -> Features:
        """The features of the last few onsets. Slow playing is heard over a longer time."""
        if self._features is None:
            fading_s = min(max(2 * self.pulse.step_s, 0.4), 1.2)
            self._features = self._over(fading_s, self.pulse.onset_s - max(2, 3 * fading_s))
        since_s = self.pulse.onset_s - _LONGEST_HOLD_S
        held = (pitch % 12 for (_, pitch), start_s in self._held.items() if start_s > since_s)
        return self._features._replace(held=frozenset(held))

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
