"""The mode `accompany` beside a single line: a second voice that moves when the line does."""

import math

import numpy as np

from pyonmf.improvise.accompany import AccompanyMode
from pyonmf.improvise.analysis import Features
from pyonmf.improvise.line_pulse import STEP_S
from pyonmf.improvise.slices import CHORD_S, SliceNote

_SURE = 0.47  # the chance of being with the player that it waits for, at full `pulse`
_PATIENCE = 3  # onsets of the player's that it lets pass before it takes any fair chance
_HELD_STEPS = 2.5  # a note is held for so many of the player's usual notes,
_HELD_TIMES = 3.0  # but for no more than so many times its own length
_BREATH_S = 0.2  # a silence of the player's that it joins
_HASTE_S = 0.01  # it would rather shorten the join of a recorded note than decide so much sooner
_LOOK_STEPS = 20  # how far ahead it looks for a better time
_SOON_STEPS = 12


class LineAccompanyMode(AccompanyMode):
    """Where it cannot tell when the player will move, it holds its note as a partner would."""

    _heard_then = 0  # the count of notes heard when it last played
    _look_s = -math.inf  # when it next weighs the chances
    _looked = 0  # the count of events heard when it last did

    def _features(self) -> Features:
        return self._analyser.line_features()

    def _held(self, notes: list[SliceNote]) -> list[SliceNote]:
        """A single note is held on, in case the player's next cannot be foreseen."""
        if len(notes) != 1 or not self._controls.pulse:
            return notes
        length_s = notes[0].length_s
        held_s = min(_HELD_STEPS * self._analyser.pulse.step_s, _HELD_TIMES * length_s)
        return [notes[0]._replace(length_s=max(length_s, held_s))]

    def _give_way(self, time_s: float) -> None:
        """End held notes that are a semitone from the player's, or that are in the way."""
        heard = self._analyser.now()
        for pitch in self._scheduler.sounding:
            clashes = heard.held & {(pitch + 1) % 12, (pitch - 1) % 12}
            in_the_way = self._controls.register == "avoid" and heard.low <= pitch <= heard.high
            if (clashes and self._controls.harmony >= 0.5) or in_the_way:
                self._scheduler.release(pitch, time_s + 0.1)

    def _breathe(self, now_s: float) -> None:
        """End a note that began before the player's silence."""
        ended_s = self._analyser.line_pulse.end_s
        if ended_s is not None and self._last_s < ended_s < now_s - _BREATH_S:
            for pitch in self._scheduler.sounding:
                self._scheduler.release(pitch, now_s + 0.1)

    def _suits(self, time_s: float) -> bool:
        """The line's next onset but one cannot be foreseen, so only a free voice can commit."""
        return not self._controls.pulse and super()._suits(time_s)

    def _advance(self, now_s: float) -> None:
        if self._has_chosen or not self._controls.pulse:
            super()._advance(now_s)
            return
        analyser = self._analyser
        if self._reviewed != analyser.count:
            self._reviewed = analyser.count
            self._give_way(now_s)
        self._breathe(now_s)
        start_s = now_s + max(0.0, self._scheduler.lead_s - _HASTE_S)
        shortest_s = max(CHORD_S, min(0.15, 0.6 * analyser.pulse.step_s))
        if 0 <= start_s - self._last_s < shortest_s:
            return
        if self._looked == analyser.event_count and 0 < self._look_s - now_s < 1:
            return
        self._looked = analyser.event_count
        chances = analyser.line_pulse.chances(now_s, start_s - STEP_S)[:_LOOK_STEPS]
        passed = analyser.count - self._heard_then
        least = _SURE * self._controls.pulse * 0.8 ** max(0, passed - _PATIENCE)
        soon = np.max(chances[:_SOON_STEPS], initial=0) > least / 3
        self._look_s = now_s + (0.007 if soon else 0.04)
        # Just after the likeliest time: by then, a player who came early has been heard.
        if len(chances) > 1 and chances[1] >= least and chances.argmax() == 0:
            self._heard_then = analyser.count
            self._sound(start_s)
