"""Note events, whole notes, and the names of keys."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

LOWEST_KEY = 21
HIGHEST_KEY = 108
KEYS = HIGHEST_KEY - LOWEST_KEY + 1
PIANO = "piano"
BEND_SEMITONES = 2  # of a full MIDI pitch bend. Synths that ignore its announcement assume this
SUSTAIN_PEDAL = 64  # its controller's number
NOTE_NAME = r"([A-Ga-g])([#♯sb♭]?)(-1|\d)"

_NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "s": 1, "b": -1, "♭": -1}


@dataclass(frozen=True, slots=True)
class NoteEvent:
    """A note-on, or with velocity 0 a note-off.

    `pitch` is a MIDI key and `velocity` runs up to 127. Times are seconds of input.
    `time_s` estimates when the note began or ended. `decided_at_s` is how much input the engine
    needed to say so. `channel` is the MIDI channel, 1 to 16. `cents` is the distance from `pitch`
    where the preset measures it.
    """

    pitch: int
    velocity: int
    time_s: float
    decided_at_s: float
    instrument: str = PIANO
    channel: int = 1
    cents: float = 0.0

    @property
    def is_on(self) -> bool:
        """Whether it begins a note."""
        return self.velocity > 0

    def ended(self, time_s: float) -> "NoteEvent":
        """The note-off, at `time_s` seconds, that answers this note-on."""
        return replace(
            self,
            velocity=0,
            time_s=max(time_s, self.time_s),
            decided_at_s=max(time_s, self.decided_at_s),
        )


@dataclass(frozen=True, slots=True)
class Expression:
    """How the sounding note `pitch` goes on at `time_s` seconds, with presets solo and voice.

    `cents` is its distance from that key. `loudness` runs from 0 to 1, as velocity / 127 does.
    `instrument` and `channel` are those of its note-on.
    """

    pitch: int
    cents: float
    loudness: float
    time_s: float
    instrument: str = PIANO
    channel: int = 1


@dataclass(frozen=True, slots=True)
class ControlChange:
    """A MIDI controller's new `value`, 0 to 127, from a source that plays the pedal itself."""

    controller: int
    value: int
    time_s: float
    instrument: str = PIANO
    channel: int = 1


Event = NoteEvent | Expression  # what an engine gives
RoutedEvent = Event | ControlChange  # what a route takes
Curve = tuple[tuple[float, float, float], ...]


@dataclass(frozen=True, slots=True)
class Note:
    """A note from start to end, in seconds, on the MIDI key `pitch_midi`.

    `velocity` runs from 1 to 127. `decided_at_s` is that of its note-on, where known.
    """

    start_time_s: float
    end_time_s: float
    pitch_midi: int
    velocity: int = 64
    decided_at_s: float | None = None
    instrument: str = PIANO

    @property
    def curve(self) -> Curve:
        """(time in seconds, cents, loudness) through the note, where the preset measures them."""
        return ()


@dataclass(frozen=True, slots=True)
class CurvedNote(Note):
    """A class of its own, so that the fields of a Note stay the columns of a note file."""

    curve: Curve = field(default=(), repr=False)


def joined(on: NoteEvent, off: NoteEvent, curve: Curve = ()) -> Note:
    end_s = max(off.time_s, on.time_s + 0.001)
    columns = (on.time_s, end_s, on.pitch, on.velocity, on.decided_at_s, on.instrument)
    if not curve:
        return Note(*columns)
    inside = tuple(point for point in curve if point[0] <= end_s)  # an end is dated back
    return CurvedNote(*columns, inside or curve[:1])


def pair_events(events: Iterable[Event]) -> list[Note]:
    """Join each note-on to its note-off. Notes come back in order of their start."""
    sounding: dict[tuple[str, int, int], tuple[NoteEvent, list[tuple[float, float, float]]]] = {}
    notes = []
    for event in events:
        key = (event.instrument, event.channel, event.pitch)
        if isinstance(event, Expression):
            if key in sounding:
                sounding[key][1].append((event.time_s, event.cents, event.loudness))
            continue
        if begun := sounding.pop(key, None):
            notes.append(joined(begun[0], event, tuple(begun[1])))
        if event.is_on:
            sounding[key] = (event, [])
    return sorted(notes, key=lambda note: (note.start_time_s, note.pitch_midi))


def pitch_bend(cents: float) -> int:
    """From -8192 to 8191."""
    return max(-8192, min(8191, round(8192 * cents / (100 * BEND_SEMITONES))))


def instrument_channel(index: int) -> int:
    """The MIDI channel of the index-th instrument. Channel 10 is left to drums."""
    index %= 15
    return index + 1 if index < 9 else index + 2


def key_name(pitch: int) -> str:
    """60 is C4."""
    return f"{_NAMES[pitch % 12]}{pitch // 12 - 1}"


def parse_key(text: str) -> int:
    """A MIDI number, or a name such as C4, F#2 or Bb3, as a MIDI number."""
    text = text.strip()
    pitch = -1
    if match := re.fullmatch(NOTE_NAME, text):
        letter, accidental, octave = match.groups()
        pitch = _NAMES.index(letter.upper()) + _ACCIDENTALS[accidental] + 12 * (int(octave) + 1)
    elif re.fullmatch(r"[0-9]{1,3}", text):
        pitch = int(text)
    if not 0 <= pitch <= 127:
        raise ValueError(f"'{text}' is not a key: use 0 to 127, or a name such as C4 or F#2")
    return pitch


def key_hz(pitch: float) -> float:
    return float(440.0 * 2.0 ** ((pitch - 69) / 12))
