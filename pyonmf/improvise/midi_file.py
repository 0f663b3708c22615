"""Slices as a MIDI file. The curves of a line are pitch bend and controller 11."""

import struct
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from mido.midifiles.meta import encode_variable_int

from pyonmf.arrays import Array
from pyonmf.events import BEND_SEMITONES, CurvedNote, Note
from pyonmf.improvise.slices import CHORD_S, Slices, unpacked, unpacked_curve
from pyonmf.io import smf
from pyonmf.io.files import PathLike, open_input
from pyonmf.io.midi import MOST_BYTES, read_midi, read_midi_notes

_TICKS_PER_QUARTER = 960
_TICKS_PER_S = 1920  # at MIDI's default tempo
_LONGEST_S = 60.0  # of a saved rest or note
_MOST_POINTS = 150_000  # of all curves, which keeps the file small enough to be read back

_NOTE_ON = 0x90
_CONTROL = 0xB0
_BEND = 0xE0
_DATA_ENTRY = 6
_EXPRESSION = 11
_PARAMETER = (101, 100)  # the controllers that select a registered parameter; 0 is the bend range
_RANGE = ((101, 0), (100, 0), (_DATA_ENTRY, BEND_SEMITONES), (38, 0), (101, 127), (100, 127))
_ENDING, _SHAPING, _BEGINNING = range(3)  # the order of the messages of one tick


def saved_onsets_s(slices: Slices) -> Array:
    """When each slice begins in the file."""
    gaps_s = np.minimum(slices.rows["gap_s"].astype(float), _LONGEST_S)
    return np.concatenate([[0.0], gaps_s.cumsum()[:-1]])


def _message(
    tick: Array | int, rank: int, status: int, first: Array | int, second: Array | int
) -> Array | int:
    """As one number, so that messages sort by time."""
    return tick << 32 | rank << 24 | status << 16 | second << 8 | first


def _curve_messages(points: Array, start_s: float, channel: int) -> Array:
    ticks = np.rint((start_s + points[:, 0].astype(float)) * _TICKS_PER_S).astype(np.int64)
    ticks[0] = round(start_s * _TICKS_PER_S)
    bends = np.rint(8192 + 8192 * points[:, 1] / (100 * BEND_SEMITONES)).clip(0, 16383)
    high, low = np.divmod(bends.astype(np.int64), 128)
    levels = np.rint(127 * points[:, 2]).clip(0, 127).astype(np.int64)
    bend = _message(ticks, _SHAPING, _BEND | channel, low, high)
    return np.append(bend, _message(ticks, _SHAPING, _CONTROL | channel, _EXPRESSION, levels))


def _messages(slices: Slices, line_channel: int) -> Array:
    messages = array("q")
    last: dict[int, tuple[int, int]] = {}  # by key: its latest start, and its note-off's place
    lines = slices.rows["is_line"].tolist()
    stride = 1 + sum(len(unpacked_curve(curve)) for curve in slices.curves) // _MOST_POINTS
    for index, at_s in enumerate(saved_onsets_s(slices).tolist()):
        status = _NOTE_ON | (line_channel if lines[index] else 0)
        for note in unpacked(slices.notes[index]):
            start = round((at_s + note.offset_s) * _TICKS_PER_S)
            if note.pitch in last:  # a key sounds once at a time, though two may have played it
                earlier, place = last[note.pitch]
                if start <= earlier:
                    continue
                messages[place] = min(messages[place], start << 32 | messages[place] & 0xFFFFFFFF)
            end = start + max(1, round(min(note.length_s, _LONGEST_S) * _TICKS_PER_S))
            messages.append(int(_message(start, _BEGINNING, status, note.pitch, note.velocity)))
            last[note.pitch] = (start, len(messages))
            messages.append(int(_message(end, _ENDING, status, note.pitch, 0)))
            if lines[index]:
                points = unpacked_curve(slices.curves[index])[::stride]
                inside = max(1, int((points[:, 0] < note.length_s - 0.001).sum()))
                messages.extend(_curve_messages(points[:inside], at_s, line_channel).tolist())
    return np.sort(messages)


def midi_bytes(slices: Slices) -> bytes:
    """This runs during concerts, so it does without mido's object for each message.

    Where there are other notes too, a line has channel 2, so that its bends leave them alone.
    """
    lines = slices.rows["is_line"]
    line_channel = 0 if lines.all() else 1
    track = bytearray()
    for controller, value in _RANGE if lines.any() else ():
        track.extend((0, _CONTROL | line_channel, controller, value))
    tick = 0
    for message in map(int, _messages(slices, line_channel)):
        track.extend(encode_variable_int((message >> 32) - tick))
        track.extend((message >> 16 & 255, message & 255, message >> 8 & 255))
        tick = message >> 32
    track += b"\0\xff\x2f\0"
    head = struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, _TICKS_PER_QUARTER, b"MTrk", len(track))
    return head + track


class _Channel:
    """Follows the messages of one MIDI channel."""

    def __init__(self) -> None:
        self.onsets: list[tuple[int, int]] = []  # tick and key
        self.points: dict[int, tuple[float, float]] = {}  # by tick: cents and loudness
        self._semitones = BEND_SEMITONES
        self._selected: dict[int, int] = {}
        self._cents = 0.0
        self._loudness = np.nan  # until controller 11 gives one

    def take(self, event: smf.Event) -> None:
        kind = event.status & 0xF0
        number, value = event.data
        if kind == _BEND:
            self._cents = 100 * self._semitones * ((value << 7 | number) - 8192) / 8192
        elif kind == _CONTROL and number == _EXPRESSION:
            self._loudness = value / 127
        elif kind == _CONTROL and number in _PARAMETER:
            self._selected[number] = value
        elif kind == _CONTROL and number == _DATA_ENTRY:
            if all(self._selected.get(part) == 0 for part in _PARAMETER):
                self._semitones = value
        elif kind == _NOTE_ON and value:
            self.onsets.append((event.tick, number))
        if kind == _BEND or (kind == _CONTROL and number == _EXPRESSION):
            self.points[event.tick] = (self._cents, self._loudness)


class _Shape(NamedTuple):
    """A channel's bend and expression, at each time that either was set."""

    times_s: Array
    values: Array


def _shapes(path: PathLike) -> dict[tuple[float, int], _Shape]:
    """By the start and key of each note on a channel that is shaped all along, not just set up."""
    with open_input(path, MOST_BYTES) as file:
        _, _, tracks = smf.read_tracks(file.read(), path)
    channels: dict[int, _Channel] = defaultdict(_Channel)
    for event in sorted((event for track in tracks for event in track), key=lambda e: e.tick):
        if event.status & 0xF0 in (_NOTE_ON, _CONTROL, _BEND):
            channels[event.status & 15].take(event)
    shaped = [one for one in channels.values() if len(one.points) >= len(one.onsets) > 0]
    if not shaped:
        return {}
    contents = read_midi(path)
    shapes: dict[tuple[float, int], _Shape] = {}
    for channel in shaped:
        _, times_s = contents.times(np.array(list(channel.points)))
        shape = _Shape(times_s, np.array(list(channel.points.values())))
        ticks, keys = np.array(channel.onsets).T
        starts_s = contents.times(ticks)[1].tolist()
        shapes |= dict.fromkeys(zip(starts_s, keys.tolist(), strict=True), shape)
    return shapes


def _curved(note: Note, shape: _Shape) -> Note:
    first = max(0, int(shape.times_s.searchsorted(note.start_time_s, "right")) - 1)
    end = int(shape.times_s.searchsorted(note.end_time_s))
    times_s = shape.times_s[first:end].clip(note.start_time_s)
    values = np.nan_to_num(shape.values[first:end], nan=note.velocity / 127)
    curve = tuple(map(tuple, np.column_stack([times_s, values]).tolist()))
    return CurvedNote(**asdict(note), curve=curve)


def _is_one_line(notes: Sequence[Note]) -> bool:
    starts_s, ends_s = np.array([(note.start_time_s, note.end_time_s) for note in notes]).T
    return bool((ends_s[:-1] > starts_s[1:] + 2 * CHORD_S).sum() <= len(notes) / 10)


def read_curved_notes(path: PathLike) -> list[Note]:
    """The notes of a MIDI file. If those that are bent or swelled are one line, it has curves."""
    notes = read_midi_notes(path)
    shapes = _shapes(path)
    found = [shapes.get((note.start_time_s, note.pitch_midi)) for note in notes]
    line = [note for note, shape in zip(notes, found, strict=True) if shape]
    if not (line and _is_one_line(line)):
        return notes
    return [
        _curved(note, shape) if shape else note for note, shape in zip(notes, found, strict=True)
    ]
