"""Standard MIDI files, as notes with their tempos, meters and markers."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mido
import numpy as np

from pyonmf.errors import PyonmfError
from pyonmf.events import PIANO, Expression, Note, instrument_channel
from pyonmf.io import smf
from pyonmf.io.bend import Bends
from pyonmf.io.files import PathLike, atomic, open_input
from pyonmf.io.general_midi import program_of

SUFFIXES = (".mid", ".midi", ".smf")
READ_SUFFIXES = (*SUFFIXES, ".rmi", ".kar")
MOST_BYTES = 2 << 20
_DRUMS, _PEDAL = 9, 64
_ON_THE_WAY = 128  # sorts after the note-offs and note-ons of its tick
_RELEASE_S = 1.0  # after the last note, until controller 11 is put back
_NOTE_OFF, _NOTE_ON, _CONTROL, _PROGRAM = 0x8, 0x9, 0xB, 0xC
_NAME, _INSTRUMENT, _MARKER, _CUE, _TEMPO, _METER = 0x03, 0x04, 0x06, 0x07, 0x51, 0x58


class TickNote(NamedTuple):
    start: int
    end: int
    pitch: int
    velocity: int
    part: str
    program: int
    track: int = 0
    channel: int = 0


@dataclass
class MidiContents:
    """All that is used of a file, in ticks. Drums are left out."""

    division: int
    notes: list[TickNote] = field(default_factory=list)
    tempos: dict[int, int] = field(default_factory=lambda: {0: 500_000})  # µs per quarter
    meters: dict[int, tuple[int, int]] = field(default_factory=lambda: {0: (4, 4)})
    markers: list[tuple[int, str]] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of each track
    instruments: list[str] = field(default_factory=list)  # likewise
    programmed: set[int] = field(default_factory=set)  # channels that are given a program
    pedals: list[tuple[int, int, bool]] = field(default_factory=list)  # tick, channel, down

    def times(self, ticks: Any) -> tuple[Any, Any]:
        """Ticks as (quarters, seconds)."""
        changes = np.array(sorted(self.tempos))
        quarter_s = np.array([self.tempos[tick] for tick in changes]) / 1e6
        if self.division > 0:
            steps = (np.full(len(changes), 1 / self.division), quarter_s / self.division)
        else:  # SMPTE: frames per second, and ticks per frame
            frames = -(self.division >> 8)
            tick_s = 1 / ((29.97 if frames == 29 else frames) * (self.division & 255))
            steps = (tick_s / quarter_s, np.full(len(changes), tick_s))
        at = np.searchsorted(changes, ticks, "right") - 1
        quarters, seconds = (
            np.append(0, np.cumsum(np.diff(changes) * step[:-1]))[at]
            + (ticks - changes[at]) * step[at]
            for step in steps
        )
        return quarters, seconds


def _text(raw: bytes) -> str:
    """Most programs today write UTF-8, and older ones Latin-1."""
    try:
        return raw.decode().strip("\0 ")
    except UnicodeError:
        return raw.decode("latin-1").strip("\0 ")


def _read_meta(tick: int, kind: int, data: bytes, contents: MidiContents) -> None:
    if kind == _TEMPO and len(data) >= 3 and any(data[:3]):
        contents.tempos[tick] = int.from_bytes(data[:3], "big")
    elif kind == _METER and len(data) >= 2 and data[0] and data[1] <= 7:
        contents.meters[tick] = (data[0], 2 ** data[1])
    elif kind in (_MARKER, _CUE):
        contents.markers.append((tick, _text(data)))


def _name(track: list[smf.Event], kind: int) -> str:
    names = (data[1:] for _, status, data in track if status == smf.META and data[0] == kind)
    return _text(next(names, b""))


def _read_tracks(tracks: list[list[smf.Event]], contents: MidiContents, pedal: bool) -> None:
    timed = [(event.tick, number, event) for number, track in enumerate(tracks) for event in track]
    timed.sort(key=lambda item: item[0])
    contents.names = [_name(track, _NAME) for track in tracks]
    contents.instruments = [_name(track, _INSTRUMENT) for track in tracks]
    programs = [0] * 16
    pedals = [False] * 16
    held: dict[tuple[int, int, int], TickNote] = {}  # by (track, channel, key)
    lifted: set[tuple[int, int, int]] = set()  # keys that only the pedal holds

    def end(key: tuple[int, int, int], tick: int) -> None:
        lifted.discard(key)
        if note := held.pop(key, None):
            contents.notes.append(note._replace(end=tick))

    for tick, number, (_, status, data) in timed:
        kind, channel = divmod(status, 16)
        if status == smf.META:
            _read_meta(tick, data[0], data[1:], contents)
        elif kind in (_NOTE_ON, _NOTE_OFF) and channel != _DRUMS:
            key = (number, channel, data[0])
            if kind == _NOTE_ON and data[1]:
                end(key, tick)
                part = contents.names[number] if len(tracks) > 1 else ""
                part = part or (f"channel {channel + 1}" if channel else PIANO)
                held[key] = TickNote(
                    tick, 0, data[0], data[1], part, programs[channel], number, channel
                )
            elif pedals[channel]:
                lifted.add(key)
            else:
                end(key, tick)
        elif kind == _CONTROL and data[0] == _PEDAL:
            contents.pedals.append((tick, channel, data[1] >= 64))
            pedals[channel] = pedal and data[1] >= 64
            for key in [key for key in lifted if not pedals[key[1]]]:
                end(key, tick)
        elif kind == _PROGRAM:
            programs[channel] = data[0]
            contents.programmed.add(channel)
    for key in list(held):
        end(key, timed[-1][0])
    contents.notes.sort()


def read_midi(path: PathLike, *, pedal: bool = False, data: bytes | None = None) -> MidiContents:
    """With `pedal`, notes last as long as the sustain pedal prolongs them.

    `data` is the file's content, if it has been read already.
    """
    if data is None or len(data) > MOST_BYTES:
        with open_input(path, MOST_BYTES) as file:
            data = file.read()
    kind, division, tracks = smf.read_tracks(data, path)
    if kind == 2 and sum(any(e.status >> 4 == _NOTE_ON for e in track) for track in tracks) > 1:
        raise PyonmfError(f"{path}: MIDI type 2 holds separate pieces: export as type 0 or 1")
    contents = MidiContents(division)
    _read_tracks(tracks, contents, pedal)
    return contents


def read_midi_notes(path: PathLike, *, pedal: bool = False) -> list[Note]:
    contents = read_midi(path, pedal=pedal)
    _, spans = contents.times(np.array([note[:2] for note in contents.notes], np.int64))
    return [
        Note(start, max(end, start + 0.001), note.pitch, note.velocity, None, note.part)
        for (start, end), note in zip(spans.tolist(), contents.notes, strict=True)
    ]


def _messages(
    notes: Sequence[Note], channel: int, ticks_per_s: float
) -> Iterator[tuple[int, mido.Message]]:
    """One part's messages in order. A channel has one bend, which follows its latest note."""
    steps = []  # (tick, velocity or 0 or _ON_THE_WAY, key, which note, which point of its curve)
    for index, note in enumerate(notes):
        # Every tick comes from the absolute time, so rounding does not add up.
        times_s = (note.start_time_s, note.end_time_s, *(point[0] for point in note.curve))
        start, end, *ticks = (round(max(time_s, 0) * ticks_per_s) for time_s in times_s)
        end, key = max(end, start + 1), note.pitch_midi
        steps += [(start, note.velocity, key, index, 0), (end, 0, key, index, 0)]
        steps += [
            (max(t, start), _ON_THE_WAY, key, index, n) for n, t in enumerate(ticks) if t < end
        ]
    bends, latest, curved = Bends(), -1, any(note.curve for note in notes)

    def express(cents: float = 0, loudness: float = 1) -> list[mido.Message]:
        return (
            list(bends.express(Expression(0, cents, loudness, 0, channel=channel)))
            if curved
            else []
        )

    yield from ((0, message) for message in express())
    for tick, velocity, key, index, point in sorted(steps):
        shape = notes[index].curve[point][1:] if notes[index].curve else ()
        messages = []
        if velocity == _ON_THE_WAY:
            messages = express(*shape) if index == latest else []
        elif velocity:
            on = mido.Message("note_on", channel=channel - 1, note=key, velocity=velocity)
            messages, latest = [*express(*shape), on], index
        else:
            messages = [mido.Message("note_off", channel=channel - 1, note=key, velocity=0)]
            messages += bends.after_note(channel) if index == latest else []
        yield from ((tick, message) for message in messages)
    yield from ((tick + round(_RELEASE_S * ticks_per_s), message) for message in bends.rest())


def write_midi(
    path: PathLike,
    notes: Sequence[Note],
    tempo_bpm: float = 120,
    programs: Mapping[str, int] | None = None,
) -> None:
    """A track per instrument. The tempo sets the grid and leaves the timing as it is.

    Notes with a curve get pitch bend and controller 11.
    """
    tempo, division = mido.bpm2tempo(tempo_bpm), 960 * math.ceil(120 / tempo_bpm)
    midi = mido.MidiFile(type=1, ticks_per_beat=division, charset="utf-8")
    midi.add_track().append(mido.MetaMessage("set_tempo", tempo=tempo))
    ticks_per_s = division * 1e6 / tempo
    parts: dict[str, list[Note]] = defaultdict(list)
    for note in notes:
        parts[note.instrument].append(note)
    for index, (name, played) in enumerate(parts.items()):
        track, channel, last = midi.add_track(name), instrument_channel(index), 0
        program = programs[name] if programs else program_of(name)
        track.append(mido.Message("program_change", channel=channel - 1, program=program))
        for tick, message in _messages(played, channel, ticks_per_s):
            message.time, last = tick - last, tick
            track.append(message)
    with atomic(path) as file:
        midi.save(file=file)
