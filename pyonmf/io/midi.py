"""Standard MIDI files, read and written with mido."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mido
import numpy as np

from pyonmf.errors import PyonmfError, reason
from pyonmf.events import PIANO, Note, instrument_channel
from pyonmf.io.files import PathLike, atomic, open_input
from pyonmf.io.general_midi import program_of

SUFFIXES = (".mid", ".midi", ".smf")
MOST_BYTES = 2 << 20
_DRUMS, _PEDAL = 9, 64


class TickNote(NamedTuple):
    start: int
    end: int
    pitch: int
    velocity: int
    part: str
    program: int


@dataclass
class MidiContents:
    """All that is used of a file, in ticks. Drums are left out."""

    division: int
    notes: list[TickNote] = field(default_factory=list)
    tempos: dict[int, int] = field(default_factory=lambda: {0: 500_000})  # µs per quarter
    meters: dict[int, tuple[int, int]] = field(default_factory=lambda: {0: (4, 4)})
    markers: list[tuple[int, str]] = field(default_factory=list)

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


def _text(raw: str) -> str:
    """mido decodes as Latin-1; most programs today write UTF-8."""
    try:
        return raw.encode("latin-1").decode().strip("\0 ")
    except UnicodeError:
        return raw.strip("\0 ")


def _read_tracks(tracks: Any, contents: MidiContents, pedal: bool) -> None:
    timed = []
    for number, track in enumerate(tracks):
        tick = 0
        for message in track:
            tick += message.time
            timed.append((tick, number, message))
    timed.sort(key=lambda item: item[0])
    names = [_text(track.name) for track in tracks]
    programs, pedals = [0] * 16, [False] * 16
    held: dict[tuple[int, int, int], TickNote] = {}  # by (track, channel, key)
    lifted: set[tuple[int, int, int]] = set()  # keys that only the pedal holds

    def end(key: tuple[int, int, int], tick: int) -> None:
        lifted.discard(key)
        if note := held.pop(key, None):
            contents.notes.append(note._replace(end=tick))

    for tick, number, message in timed:
        kind, channel = message.type, getattr(message, "channel", 0)
        if kind in ("note_on", "note_off") and channel != _DRUMS:
            key = (number, channel, message.note)
            if kind == "note_on" and message.velocity:
                end(key, tick)
                part = names[number] if len(tracks) > 1 else ""
                part = part or (f"channel {channel + 1}" if channel else PIANO)
                held[key] = TickNote(tick, 0, key[2], message.velocity, part, programs[channel])
            elif pedals[channel]:
                lifted.add(key)
            else:
                end(key, tick)
        elif pedal and kind == "control_change" and message.control == _PEDAL:
            pedals[channel] = message.value >= 64
            for key in [key for key in lifted if not pedals[key[1]]]:
                end(key, tick)
        elif kind == "program_change":
            programs[channel] = message.program
        elif kind == "set_tempo" and message.tempo:
            contents.tempos[tick] = message.tempo
        elif kind == "time_signature" and message.numerator and message.denominator <= 128:
            contents.meters[tick] = (message.numerator, message.denominator)
        elif kind in ("marker", "cue_marker"):
            contents.markers.append((tick, _text(message.text)))
    for key in list(held):
        end(key, timed[-1][0])
    contents.notes.sort()


def read_midi(path: PathLike, *, pedal: bool = False) -> MidiContents:
    """With `pedal`, notes last as long as the sustain pedal prolongs them."""
    with open_input(path, MOST_BYTES) as file:
        try:
            midi = mido.MidiFile(file=file, clip=True)
            if not (midi.ticks_per_beat > 0 or midi.ticks_per_beat & 255):
                raise ValueError("its resolution is zero")
        except Exception as error:  # mido raises many kinds on damaged data
            cause = "it ends too soon" if isinstance(error, EOFError) else reason(error)
            raise PyonmfError(f"{path}: not readable as MIDI ({cause}): export it again") from None
    if midi.type == 2:
        raise PyonmfError(f"{path}: MIDI type 2 holds separate pieces: export as type 0 or 1")
    contents = MidiContents(midi.ticks_per_beat)
    _read_tracks(midi.tracks, contents, pedal)
    return contents


def read_midi_notes(path: PathLike, *, pedal: bool = False) -> list[Note]:
    contents = read_midi(path, pedal=pedal)
    _, spans = contents.times(np.array([note[:2] for note in contents.notes], np.int64))
    return [
        Note(start, max(end, start + 0.001), note.pitch, note.velocity, None, note.part)
        for (start, end), note in zip(spans.tolist(), contents.notes, strict=True)
    ]


def write_midi(
    path: PathLike,
    notes: Sequence[Note],
    tempo_bpm: float = 120,
    programs: Mapping[str, int] | None = None,
) -> None:
    """A track per instrument. The tempo sets the grid and leaves the timing as it is."""
    tempo, division = mido.bpm2tempo(tempo_bpm), 960 * math.ceil(120 / tempo_bpm)
    midi = mido.MidiFile(type=1, ticks_per_beat=division, charset="utf-8")
    midi.add_track().append(mido.MetaMessage("set_tempo", tempo=tempo))
    ticks_per_s = division * 1e6 / tempo
    parts: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    for note in notes:
        # Every tick comes from the absolute time, so rounding does not add up.
        start, end = (round(max(t, 0) * ticks_per_s) for t in (note.start_time_s, note.end_time_s))
        parts[note.instrument].append((start, note.velocity, note.pitch_midi))
        parts[note.instrument].append((max(end, start + 1), 0, note.pitch_midi))
    for index, (name, events) in enumerate(parts.items()):
        track, channel, last = midi.add_track(name), instrument_channel(index) - 1, 0
        program = programs[name] if programs else program_of(name)
        track.append(mido.Message("program_change", channel=channel, program=program))
        for tick, velocity, pitch in sorted(events):
            kind = "note_on" if velocity else "note_off"
            track.append(
                mido.Message(kind, channel=channel, note=pitch, velocity=velocity, time=tick - last)
            )
            last = tick
    with atomic(path) as file:
        midi.save(file=file)
