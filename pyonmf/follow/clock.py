"""MIDI clock from the follower's position, so that a sequencer plays along.

The position moves in fits: it waits short of each chord and leaps when the chord is heard. The
clock keeps a place of its own, which moves at the player's tempo and leans towards the position.
"""

import math

from mido import Message

from pyonmf.follow.cues import SURE
from pyonmf.follow.follower import Position

PULSES = 24  # in a quarter
_SIXTEENTH, _LAST_SIXTEENTH = PULSES // 4, 16383  # song position counts these, in 14 bits
_CATCH_UP_S = 0.3  # a gap to the position closes with this time constant
_SLOWEST, _FASTEST = 0.1, 2.0  # of the player's tempo; where it would go slower, it stops
_FAR_QUARTERS, _FAR_S = 1.0, 0.6  # a gap wider than both is a jump
_LONGEST_STEP_S = 0.1  # after a longer hold-up, pulses would come in a burst


class Clock:
    """`step` gives the messages that are due: clock, start, stop, continue and song position."""

    def __init__(self) -> None:
        self._running = self._placed = False
        self._pulse = 0  # the next to be sent
        self._quarter = self._time_s = 0.0

    def stop(self) -> list[Message]:
        was_running, self._running = self._running, False
        return [Message("stop")] * was_running

    def _place(self, quarter: float) -> list[Message]:
        """At the sixteenth that `quarter` is in, so that the sequencer plays what begins there."""
        sixteenth = math.floor(4 * quarter + 1e-6)
        if self._placed and self._pulse == sixteenth * _SIXTEENTH:
            return self.stop()
        self._pulse, self._quarter, self._placed = sixteenth * _SIXTEENTH, sixteenth / 4, True
        located = [Message("songpos", pos=sixteenth)] if sixteenth <= _LAST_SIXTEENTH else []
        return self.stop() + located

    def step(self, time_s: float, position: Position) -> list[Message]:
        """Call it every few milliseconds, with the newest position."""
        step_s, self._time_s = min(time_s - self._time_s, _LONGEST_STEP_S), time_s
        if not position.confidence:
            return self._place(position.score_quarter)
        messages, sure = [], position.confidence >= SURE
        rate = max(position.tempo_bpm, 1.0) / 60
        gap = position.score_quarter - self._quarter
        if not self._placed or abs(gap) > max(_FAR_QUARTERS, _FAR_S * rate):
            if not sure:
                return self.stop()
            messages += self._place(position.score_quarter)
            gap = position.score_quarter - self._quarter
        speed = min(_FASTEST, 1 + gap / rate / _CATCH_UP_S)
        if speed < _SLOWEST:
            return messages + self.stop()
        if self._running:
            self._quarter += speed * rate * step_s
        elif sure and speed > 2 * _SLOWEST:
            self._running = True
            messages.append(Message("continue" if self._pulse else "start"))
        while self._running and self._pulse <= self._quarter * PULSES:
            self._pulse += 1
            messages.append(Message("clock"))
        return messages
