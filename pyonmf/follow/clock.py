"""MIDI clock from the follower's position, so that a sequencer plays along.

The position moves in fits: it waits short of each chord and leaps when the chord is heard. The
clock keeps a place of its own, which moves at the player's tempo and leans towards the position.
"""

import math

from mido import Message

from pyonmf.follow.estimate import CONFIRMED
from pyonmf.follow.follower import Position

PULSES = 24  # in a quarter
LOCATE_S = 0.75  # that a sequencer is given between song position and continue
_SIXTEENTH = PULSES // 4
_LAST_SIXTEENTH = 16383  # song position counts these, in 14 bits
_CATCH_UP_S = 0.3  # a gap to the position closes with this time constant
_SLOWEST = 0.1  # of the player's tempo; where it would go slower, it stops
_FASTEST = 2.0
_FAR_QUARTERS = 1.0  # a gap wider than this and than _FAR_S is a jump
_FAR_S = 0.6
_JOIN_S = 0.03  # it joins in this much before the position has reached it
_LONGEST_STEP_S = 0.1  # after a longer hold-up, pulses would come in a burst


class Clock:
    """`step` gives the messages that are due: clock, start, stop, continue and song position."""

    def __init__(self) -> None:
        self._running = False
        self._placed = False
        self._pulse = 0  # the next to be sent
        self._quarter = 0.0
        self._time_s = 0.0
        self._ready_s = -math.inf  # when the sequencer will have located
        self._lead = 0.0  # quarters by which it was put ahead of the player, until it joins in

    def stop(self) -> list[Message]:
        was_running, self._running = self._running, False
        return [Message("stop")] * was_running

    def _locate(self, sixteenth: int) -> list[Message]:
        if self._placed and self._pulse == sixteenth * _SIXTEENTH:
            return self.stop()
        self._placed = True
        self._pulse = sixteenth * _SIXTEENTH
        self._quarter = sixteenth / 4
        self._ready_s = self._time_s + LOCATE_S
        located = [Message("songpos", pos=sixteenth)] if sixteenth <= _LAST_SIXTEENTH else []
        return self.stop() + located

    def _wait_at(self, quarter: float) -> list[Message]:
        """At the sixteenth that `quarter` is in, so that the sequencer plays what begins there."""
        self._lead = 0.0
        return self._locate(math.floor(4 * quarter + 1e-6))

    def _overtake(self, quarter: float, rate: float) -> list[Message]:
        """Wait where a player at `quarter` will be once the sequencer has located."""
        if quarter < 1 / 4:  # start needs no song position
            return [message for message in self._wait_at(0) if message.type != "songpos"]
        messages = self._locate(math.ceil(4 * (quarter + LOCATE_S * rate)))
        self._lead = self._quarter - quarter
        return messages

    def _may_join(self, gap_s: float) -> bool:
        if self._pulse and self._time_s < self._ready_s:
            return False
        return not self._lead or gap_s > -_JOIN_S

    def step(self, time_s: float, position: Position) -> list[Message]:
        """Call it every few milliseconds, with the newest position."""
        step_s = min(time_s - self._time_s, _LONGEST_STEP_S)
        self._time_s = time_s
        if not position.confidence:
            return self._wait_at(position.score_quarter)
        messages = []
        sure = position.confidence >= CONFIRMED
        rate = max(position.tempo_bpm, 1.0) / 60
        gap = position.score_quarter - self._quarter
        far = max(_FAR_QUARTERS, _FAR_S * rate)
        if not (self._placed and -far - self._lead <= gap <= far):
            if not sure:
                return self.stop()
            messages += self._overtake(position.score_quarter, rate)
            gap = position.score_quarter - self._quarter
        speed = min(_FASTEST, 1 + gap / rate / _CATCH_UP_S)
        if speed < _SLOWEST:
            return messages + self.stop()
        if self._running:
            self._quarter += speed * rate * step_s
        elif sure and speed > 2 * _SLOWEST and self._may_join(gap / rate):
            self._running = True
            self._lead = 0.0
            messages.append(Message("continue" if self._pulse else "start"))
        while self._running and self._pulse <= self._quarter * PULSES:
            self._pulse += 1
            messages.append(Message("clock"))
        return messages
