"""Plays notes, their expression and MIDI controllers on the presets of a SoundFont."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from pyonmf.active import ActiveNotes
from pyonmf.arrays import Array
from pyonmf.engine.jit import bound
from pyonmf.events import SUSTAIN_PEDAL, ControlChange, Event, Expression, NoteEvent, RoutedEvent
from pyonmf.sampler import generators
from pyonmf.sampler.articulation import articulate, make_articulator
from pyonmf.sampler.pool import VoicePool
from pyonmf.sampler.soundfont import Preset, Zone
from pyonmf.sampler.voice import NEVER

POLYPHONY = 128  # voices. A stereo sample takes two
GAIN = 0.8

_MOST_WAITING = 4096
_MOST_LAYERS = 32  # voices of one note
_SHORTEST_NOTE_S = 0.01  # so that a note which ends in its own block is heard
_PANIC_S = 0.5  # the longest that anything rings on after all notes are ended
_VOLUME, _BALANCE, _PAN, _EXPRESSION, _SOSTENUTO = 7, 8, 10, 11, 66
_ALL_SOUND_OFF, _RESET_CONTROLLERS, _ALL_NOTES_OFF = 120, 121, 123
_AT_REST = {_VOLUME: 100, _BALANCE: 64, _PAN: 64, _EXPRESSION: 127} | dict.fromkeys(
    range(70, 80), 64
)
_RESET_BY_121 = (1, _EXPRESSION, SUSTAIN_PEDAL, 65, _SOSTENUTO, 67)


@dataclass(eq=False, slots=True)
class _Note:
    handle: int
    on: NoteEvent
    channel: int  # from 0
    velocity: int
    loudness: float  # on the scale of velocity
    cents: float
    voices: list[tuple[int, Zone]] = field(default_factory=list)  # slots, some stolen by now
    is_key_down: bool = True
    in_sostenuto: bool = False


class SoundFontPlayer:
    """An instrument for the mixer. `preset_of` gives the loaded preset of a channel, 1 to 16."""

    state = "ok"

    def __init__(
        self, preset_of: Callable[[int], Preset], rate: int, block: int, polyphony: int = POLYPHONY
    ) -> None:
        self._preset_of = preset_of
        self.pool = VoicePool(rate, block, polyphony)
        self._handles = self.pool.voices["handle"]
        self._articulator = make_articulator(self.pool.stage, GAIN)
        self._controllers = self._articulator.controllers
        for controller, value in _AT_REST.items():
            self._controllers[:, controller] = value
        row = generators.DEFAULTS
        table = row[None].astype("int64")
        self._articulate = bound(articulate, self._articulator, 0, row, row, table, True)
        self._inbox: deque[tuple[RoutedEvent | None, Preset | None]] = deque()
        self._held = ActiveNotes[_Note]()  # by a key or a pedal
        self._latest: dict[int, tuple[_Note, Zone]] = {}  # what each slot last played
        self._moved: set[tuple[int, int]] = set()  # channel and controller, in this block

    def send(self, event: RoutedEvent | None) -> None:
        """From any thread. None ends all notes, as does a backlog while no audio is running."""
        if len(self._inbox) >= _MOST_WAITING:
            self._inbox.clear()
            self._inbox.append((None, None))
        begins = isinstance(event, NoteEvent) and event.is_on
        self._inbox.append((event, self._preset_of(event.channel) if event and begins else None))

    def render(self) -> Array:
        while self._inbox:
            try:
                event, preset = self._inbox.popleft()
            except IndexError:  # `send` has just dropped a backlog
                break
            if event is None:
                self._end_all()
            elif isinstance(event, NoteEvent):
                self._play(event, preset)
            elif isinstance(event, Expression):
                self._express(event)
            else:
                self._control(event)
        if self._moved:
            self._follow_controllers()
        return self.pool.render()

    def reset(self) -> None:
        self.pool.reset()
        self._end_all()

    def _held_note(self, event: Event) -> _Note | None:
        held = self._held.get(event)
        return held.value if held else None

    def _sounding(self, note: _Note) -> list[tuple[int, Zone]]:
        return [(slot, zone) for slot, zone in note.voices if self._handles[slot] == note.handle]

    def _set_voice(self, slot: int, note: _Note, zone: Zone, begin: bool) -> None:
        self._articulator.note[0] = (
            note.channel,
            note.on.pitch,
            note.velocity,
            note.loudness,
            note.cents,
        )
        self._articulate(slot, zone.sample, zone.generators, zone.modulators, begin)

    def _play(self, event: NoteEvent, preset: Preset | None) -> None:
        channel = (event.channel - 1) % 16
        earlier = self._held_note(event)
        if preset is None:
            if earlier:
                earlier.is_key_down = False
                self._release_unless_held(earlier)
            return
        if not 0 <= event.pitch <= 127:
            return
        velocity = min(event.velocity, 127)
        cents = event.cents if math.isfinite(event.cents) else 0.0
        note = _Note(self.pool.new_handle(), event, channel, velocity, velocity, cents)
        if earlier:
            note.in_sostenuto = earlier.in_sostenuto
            self._release(earlier)
        self._held.start(event, note)
        zones = [zone for zone in preset.zones_by_key[event.pitch] if velocity in zone.velocities]
        for exclusive_class in {zone.exclusive_class for zone in zones} - {0}:
            self._choke(channel, exclusive_class)
        for zone in zones[:_MOST_LAYERS]:
            slot = self.pool.allocate(note.handle, zone.frames)
            self._set_voice(slot, note, zone, True)
            self._latest[slot] = (note, zone)
            note.voices.append((slot, zone))

    def _choke(self, channel: int, exclusive_class: int) -> None:
        """As a closed hi-hat stops an open one."""
        for slot, (note, zone) in self._latest.items():
            if zone.exclusive_class == exclusive_class and note.channel == channel:
                self.pool.steal(slot)

    def _release_unless_held(self, note: _Note) -> None:
        sustained = self._controllers[note.channel, SUSTAIN_PEDAL] >= 64
        if not (note.is_key_down or note.in_sostenuto or sustained):
            self._release(note)

    def _release(self, note: _Note) -> None:
        self._held.end(note.on)
        for slot, _ in self._sounding(note):
            voice = self.pool.voices[slot]
            voice["released_at"] = max(voice["age"], round(_SHORTEST_NOTE_S * self.pool.rate))
            if (
                voice["age"] < -_SHORTEST_NOTE_S * self.pool.rate
            ):  # its envelope's delay is not over
                self.pool.steal(slot)

    def _end_all(self) -> None:
        self._controllers[:, (SUSTAIN_PEDAL, _SOSTENUTO)] = 0
        for held in self._held:
            self._release(held.value)
        voices = self.pool.voices
        ringing = voices["fade_out_at"] == NEVER
        voices["fade_out_at"][ringing] = voices["age"][ringing]
        voices["fade_out"][ringing] = round(_PANIC_S * self.pool.rate)

    def _express(self, event: Expression) -> None:
        note = self._held_note(event)
        if note and math.isfinite(event.cents + event.loudness):
            note.cents = event.cents
            note.loudness = 127 * min(max(event.loudness, 0.0), 1.0)
            for slot, zone in self._sounding(note):
                self._set_voice(slot, note, zone, False)

    def _control(self, event: ControlChange) -> None:
        channel = (event.channel - 1) % 16
        notes = [held.value for held in self._held if held.value.channel == channel]
        if event.controller == _ALL_SOUND_OFF:
            for slot, (note, _) in self._latest.items():
                if note.channel == channel:
                    self.pool.steal(slot)
        elif event.controller == _RESET_CONTROLLERS:
            for controller in _RESET_BY_121:
                self._set_controller(channel, controller, _AT_REST.get(controller, 0), notes)
        elif _ALL_NOTES_OFF <= event.controller <= 127:
            for note in notes:
                note.is_key_down = False
        elif 0 <= event.controller < _ALL_SOUND_OFF:
            self._set_controller(channel, event.controller, min(max(event.value, 0), 127), notes)
        for note in notes:
            self._release_unless_held(note)

    def _set_controller(
        self, channel: int, controller: int, value: int, notes: list[_Note]
    ) -> None:
        was_down = self._controllers[channel, controller] >= 64
        if controller == _SOSTENUTO and was_down != (value >= 64):
            for note in notes:
                note.in_sostenuto = note.is_key_down and not was_down
        self._controllers[channel, controller] = value
        self._moved.add((channel, controller))

    def _follow_controllers(self) -> None:
        """Once a block, however fast a controller moves."""
        for channel in {channel for channel, _ in self._moved}:
            moved = {controller for own, controller in self._moved if own == channel}
            for slot, (note, zone) in self._latest.items():
                listens = note.channel == channel and not moved.isdisjoint(zone.controllers)
                if listens and self._handles[slot]:
                    self._set_voice(slot, note, zone, False)
        self._moved.clear()
