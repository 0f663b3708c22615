"""Expression as MIDI: pitch bend and controller 11."""

from collections.abc import Iterator

from mido import Message

from pyonmf.events import BEND_SEMITONES, Expression, pitch_bend

_EXPRESSION = 11
# Registered parameter 0 is the range. Then none is left selected, so that no knob changes it.
_RANGE = ((101, 0), (100, 0), (6, BEND_SEMITONES), (38, 0), (101, 127), (100, 127))


def _control(channel: int, number: int, value: int) -> Message:
    return Message("control_change", channel=channel - 1, control=number, value=value)


class Bends:
    """What one receiver's channels (from 1) were last told, so that only changes are sent."""

    def __init__(self) -> None:
        self._told: dict[int, tuple[int, int]] = {}

    def _move(self, channel: int, bend: int, level: int) -> Iterator[Message]:
        before, self._told[channel] = self._told[channel], (bend, level)
        if bend != before[0]:
            yield Message("pitchwheel", channel=channel - 1, pitch=bend)
        if level != before[1]:
            yield _control(channel, _EXPRESSION, level)

    def express(self, event: Expression) -> Iterator[Message]:
        if event.channel not in self._told:
            self._told[event.channel] = (1 << 14, -1)
            yield from (_control(event.channel, *pair) for pair in _RANGE)
        level = max(0, min(127, round(127 * event.loudness)))
        yield from self._move(event.channel, pitch_bend(event.cents), level)

    def after_note(self, channel: int) -> Iterator[Message]:
        """The loudness stays, or the note's release would jump."""
        if channel in self._told:
            yield from self._move(channel, 0, self._told[channel][1])

    def rest(self) -> Iterator[Message]:
        """Every channel as it was found. The range is announced again before the next bend."""
        for channel in self._told:
            yield from self._move(channel, 0, 127)
        self._told.clear()
