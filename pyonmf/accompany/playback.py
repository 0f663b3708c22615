"""Plays an arrangement up to a place, and ends every note and pedal that it began."""

import math
from bisect import bisect_left
from dataclasses import dataclass

from pyonmf.accompany.arrangement import EXPRESSION, Arrangement, Stroke, Voice
from pyonmf.active import ActiveNotes
from pyonmf.events import SUSTAIN_PEDAL, ControlChange, NoteEvent

_AT_REST = {SUSTAIN_PEDAL: 0, EXPRESSION: 127}
_WORTH_JOINING_S = 1.0  # that a note must yet last, to be struck when it is joined in its middle
_ECHO_S = 0.6
_TRILL_SOFTER = 0.85


@dataclass
class _Sounding:
    stroke: Stroke
    turn: int  # of its cycle
    next_s: float  # the real time of the next


class Playback:
    """Events gather in `events`, for its owner to take."""

    def __init__(self, arrangement: Arrangement) -> None:
        self.events: list[NoteEvent | ControlChange] = []
        self.gain = 1.0  # on velocities
        self.sounding: ActiveNotes[_Sounding] = ActiveNotes()
        self._arrangement = arrangement
        self._starts_s = [stroke.start_s for stroke in arrangement.strokes]
        self._stroke = 0  # the next
        self._control = 0
        self._struck_s: dict[int, float] = {}  # by pitch class
        self._joined: list[Stroke] = []
        self._wanted: dict[tuple[Voice, int], int] = {}  # by the score, for each controller
        self._sent: dict[tuple[Voice, int], int] = {}

    @property
    def next_s(self) -> float:
        """The place of the next stroke."""
        return self._starts_s[self._stroke] if self._stroke < len(self._starts_s) else math.inf

    def recent_pitch_classes(self, now_s: float) -> set[int]:
        """Those that it has just struck, which the microphone may have heard."""
        return {pitch for pitch, at_s in self._struck_s.items() if now_s - at_s < _ECHO_S}

    def skip_to(self, place_s: float) -> None:
        """Leave out the strokes before `place_s`."""
        self._stroke = max(self._stroke, bisect_left(self._starts_s, place_s))

    def move(self, place_s: float, now_s: float) -> None:
        """Fall silent, to go on from `place_s` with the long notes that are under way there."""
        self.release(now_s)
        self._stroke = bisect_left(self._starts_s, place_s)
        earlier = self._arrangement.strokes[: self._stroke]
        self._joined = [stroke for stroke in earlier if stroke.end_s > place_s + _WORTH_JOINING_S]
        self._control = 0
        self._wanted.clear()

    def release(self, now_s: float) -> None:
        """End all notes, and put the controllers at rest until it plays again."""
        self.events += self.sounding.release(now_s)
        for voice, controller in self._sent:
            self._send(voice, controller, _AT_REST[controller], now_s)

    def _send(self, voice: Voice, controller: int, value: int, now_s: float) -> None:
        if self._sent.get((voice, controller), _AT_REST[controller]) != value:
            self._sent[voice, controller] = value
            self.events.append(ControlChange(controller, value, now_s, voice.name, voice.channel))

    def _strike(self, stroke: Stroke, turn: int, due_s: float, now_s: float) -> None:
        pitch = stroke.cycle[turn % len(stroke.cycle)] if stroke.cycle else stroke.pitch
        velocity = stroke.velocity * self.gain * (_TRILL_SOFTER if turn else 1)
        voice = stroke.voice
        on = NoteEvent(
            pitch, min(127, max(1, round(velocity))), now_s, now_s, voice.name, voice.channel
        )
        if held := self.sounding.end(on):
            self.events.append(held.on.ended(now_s))
            if not stroke.cycle:  # another voice goes on holding the key
                stroke = stroke._replace(end_s=max(stroke.end_s, held.value.stroke.end_s))
        next_s = max(due_s, now_s - stroke.period_s / 2) + stroke.period_s
        self.sounding.start(on, _Sounding(stroke, turn, next_s if stroke.cycle else math.inf))
        self._struck_s[pitch % 12] = now_s
        self.events.append(on)

    def play_to(self, place_s: float, now_s: float, *, moving: bool) -> None:
        """Everything up to `place_s`. While the place is not `moving`, only trills go on."""
        for _, on, note in self.sounding:
            over = note.stroke.end_s <= place_s
            # A trill ends on a whole note of its own, not on a clipped one.
            turns = now_s >= note.next_s and (
                not moving or note.stroke.end_s - place_s > note.stroke.period_s / 2
            )
            if (over or turns) and (active := self.sounding.get(on)) and active.value is note:
                self.sounding.end(on)
                self.events.append(on.ended(now_s))
                if not over:
                    self._strike(note.stroke, note.turn + 1, note.next_s, now_s)
        if not moving:
            return
        controls = self._arrangement.controls
        while self._control < len(controls) and controls[self._control].place_s <= place_s:
            _, voice, controller, value = controls[self._control]
            if controller == SUSTAIN_PEDAL and not value:  # however soon it is pressed again
                self._send(voice, controller, value, now_s)
            self._wanted[voice, controller] = value
            self._control += 1
        for (voice, controller), value in self._wanted.items():
            self._send(voice, controller, value, now_s)
        while self._joined:
            self._strike(self._joined.pop(), 0, now_s, now_s)
        while self.next_s <= place_s:
            self._strike(self._arrangement.strokes[self._stroke], 0, now_s, now_s)
            self._stroke += 1
