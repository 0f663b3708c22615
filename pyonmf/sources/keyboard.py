"""A listener that is a MIDI keyboard, or a MIDI file that stands in for one."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyonmf.active import ActiveNotes
from pyonmf.arrays import Array
from pyonmf.events import SUSTAIN_PEDAL, NoteEvent
from pyonmf.follow.follower import ScoreFollower
from pyonmf.io.midi import read_midi_notes
from pyonmf.routes.midi import MidiInlet
from pyonmf.routes.osc import Value
from pyonmf.setup.document import Node
from pyonmf.setup.plans import CHANNEL, Declarations, ListenerPlan
from pyonmf.stage.component import PlayerSource
from pyonmf.stage.context import Context

_PEDAL_DOWN = 64  # and above
_ALL_OFF = (120, 123)  # the controllers All Sound Off and All Notes Off
_AFTER_FILE_S = 0.5  # for which a run goes on after a file's last note has ended
_SILENT_DB = -120.0


class KeyboardPlan(ListenerPlan):
    """`notes` are those of a file that stands in for the port."""

    @classmethod
    def claims(cls, node: Node, declared: Declarations) -> bool:
        keys = node.key_names()
        return "midi" in keys or bool(declared.midi_file and keys.keys() <= {"midi_channel"})

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        keys = node.keyed(("midi", "channel", "midi_channel"))
        self.port = keys["midi"].text() if "midi" in keys else ""
        self.channel: int = keys["channel"].parse(CHANNEL) if "channel" in keys else 0
        self.midi_channel = declared.midi_channel(keys)
        self.instruments = (name,)
        self.programs = {self.midi_channel: 0}
        self.notes = None
        if declared.midi_file:
            self.notes = read_midi_notes(declared.midi_file, pedal=True)
            self.duration_s = max((n.end_time_s for n in self.notes), default=0) + _AFTER_FILE_S

    def identity(self) -> object:
        return self.port, self.channel, self.midi_channel

    def describe(self) -> str:
        return f"listener {self.name}: MIDI keyboard {self.port}, MIDI channel {self.midi_channel}"

    def open(self, context: Context) -> "Keyboard":
        live = self.notes is None and not context.offline
        return Keyboard(self, MidiInlet(self.port) if live else None)


class Keyboard(PlayerSource):
    """The sustain pedal prolongs notes, as it does those of a piano at the microphone."""

    plan: KeyboardPlan
    caption = "MIDI keyboard"

    def __init__(self, plan: KeyboardPlan, inlet: MidiInlet | None) -> None:
        super().__init__(plan)
        self._inlet = inlet
        self._follower: ScoreFollower | None = None
        # Each note with who struck it: a channel of the port, or a note's number in the file.
        self._notes = ActiveNotes[int]()
        self._pedals: set[int] = set()  # the channels whose pedal is down
        self._sustained: set[tuple[int, int]] = set()  # channels and keys that only it holds
        changes = []
        for number, note in enumerate(plan.notes or ()):
            end_s = max(note.end_time_s, note.start_time_s + 0.001)
            changes.append((note.start_time_s, note.velocity, note.pitch_midi, number))
            changes.append((end_s, 0, note.pitch_midi, number))
        self._file = deque(sorted(changes))

    def _key(self, time_s: float, velocity: int, pitch: int, who: int) -> Iterator[NoteEvent]:
        """Strike a key, or with velocity 0 end the note that `who` began on it."""
        event = NoteEvent(pitch, velocity, time_s, time_s, self.plan.name, self.plan.midi_channel)
        sounding = self._notes.get(event)
        if sounding and (velocity or sounding.value == who):
            self._notes.end(event)
            yield sounding.on.ended(time_s)
        if velocity:
            self._notes.start(event, who)
            yield event

    def _release(self, time_s: float) -> list[NoteEvent]:
        self._pedals.clear()
        self._sustained.clear()
        return self._notes.release(time_s)

    def _take(self, message: Any, time_s: float) -> Iterator[NoteEvent]:
        channel = getattr(message, "channel", -1) + 1
        if self.plan.channel not in (0, channel):
            return
        if message.type == "note_on" and message.velocity:
            self._sustained.discard((channel, message.note))
            yield from self._key(time_s, message.velocity, message.note, channel)
        elif message.type in ("note_on", "note_off") and channel in self._pedals:
            self._sustained.add((channel, message.note))
        elif message.type in ("note_on", "note_off"):
            yield from self._key(time_s, 0, message.note, channel)
        elif message.is_cc(SUSTAIN_PEDAL) and message.value >= _PEDAL_DOWN:
            self._pedals.add(channel)
        elif message.is_cc(SUSTAIN_PEDAL):
            self._pedals.discard(channel)
            for held in sorted(key for key in self._sustained if key[0] == channel):
                self._sustained.remove(held)
                yield from self._key(time_s, 0, held[1], channel)
        elif message.is_cc() and message.control in _ALL_OFF:
            yield from self._release(time_s)

    def play(self, time_s: float) -> list[NoteEvent]:
        events: list[NoteEvent] = []
        while self._file and self._file[0][0] <= time_s:
            events += self._key(*self._file.popleft())
        if self._inlet:
            for message in self._inlet.read():
                events += self._take(message, time_s)
            if not self._inlet.state.startswith("ok"):  # its note-offs will never come
                events += self._release(time_s)
        if self._follower:
            for event in events:
                self._follower.on_note(event)
            self._follower.advance(time_s)
        return events

    def panic(self, time_s: float) -> None:
        self._release(time_s)

    def feed_follower(self, follower: ScoreFollower | None) -> None:
        self._follower = follower

    def activations(self) -> Array:
        keys = np.zeros(128, np.float32)
        for note in self._notes:
            keys[note.on.pitch] = note.on.velocity / 127
        return keys

    @property
    def levels_db(self) -> tuple[float, float]:
        """Both are the loudest note's, by General MIDI's curve for velocity."""
        loudest = max((note.on.velocity for note in self._notes), default=0)
        level_db = 40 * float(np.log10(loudest / 127)) if loudest else _SILENT_DB
        return level_db, level_db

    def status(self) -> dict[str, Value]:
        return {f"input/{self.plan.name}": self._inlet.state if self._inlet else "ok"}

    def close(self) -> None:
        if self._inlet:
            self._inlet.close()
