"""Playing, cut at each onset into slices: a note or a chord, and the time until the next."""

import statistics
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import Note
from pyonmf.improvise.reel import Reel

CHORD_S = 0.05  # notes that begin within this are one slice
LONGEST_GAP_S = 1.5  # that is replayed
LONGEST_NOTE_S = 6.0
_BREATH_S = 1.0  # the longest rest that is replayed after a long note of a line
REST_S = 4.0  # the gap after a slice that nothing has followed
USUAL_STEP_S = 0.25
_WITHDRAWN_S = 0.015
_MOST_NOTES = 32  # of a slice
_STEADY_CENTS = 40
CLASS_COUNTS = np.array([bits.bit_count() for bits in range(4096)], "f4")  # by a row's bits
_MOST_POINTS = 1000  # of a curve
_NOTE = struct.Struct("<ddBB")
_LENGTH = struct.Struct("<d")
_POINT = struct.Struct("<3f")  # of a curve: seconds from the slice's start, cents and loudness

ROW = np.dtype(
    [
        ("at_s", "f8"),  # on a time line of the memory's own
        ("length_s", "f8"),  # until the next slice, when it is replayed as it was
        ("frame", "i8"),  # of its onset, in its reel
        ("reel", "i4"),  # the number of the reel with its sound, or 0
        ("cents", "f4"),  # the median, in a line
        ("stray_cents", "f4"),  # its mean distance from its key
        ("steady_s", "f4"),  # how long it lasts before its pitch leaves for good
        ("gap_s", "f4"),  # until the next slice, as it was played
        ("step_s", "f4"),  # the usual gap just before it
        ("ring_s", "f4"),  # how long its longest note lasted, as far as was known
        ("ringing", "u2"),  # a bit for the pitch class of each earlier note that still sounded
        ("classes", "u2"),  # a bit for each pitch class
        ("label", "u1"),  # the pitch classes of its top and its bottom
        ("low", "u1"),
        ("high", "u1"),
        ("count", "u1"),
        ("velocity", "u1"),
        ("is_line", "?"),  # one note, with a curve of cents and loudness
    ],
    align=True,
)


class SliceNote(NamedTuple):
    length_s: float
    offset_s: float  # from the start of its slice
    pitch: int
    velocity: int


def unpacked(notes: bytearray) -> list[SliceNote]:
    return [SliceNote(*values) for values in _NOTE.iter_unpack(notes)]


def unpacked_curve(curve: bytearray) -> Array:
    """A row of (seconds from the slice's start, cents, loudness) for each point."""
    return np.frombuffer(bytes(curve), "<f4").reshape(-1, 3)  # a copy: the note may still sound


def add_point(curve: bytearray, after_s: float, cents: float, loudness: float) -> None:
    if after_s <= LONGEST_NOTE_S and len(curve) < _MOST_POINTS * _POINT.size:
        curve += _POINT.pack(max(after_s, 0.0), cents, loudness)


def replayed_gaps(rows: Array) -> Array:
    """The gap after each, with a long rest cut short. A line's notes are never cut."""
    sounding_s = np.minimum(rows["ring_s"], LONGEST_NOTE_S) + _BREATH_S
    longest_s = np.maximum(sounding_s * rows["is_line"], LONGEST_GAP_S)
    return np.asarray(np.minimum(rows["gap_s"], longest_s))


def set_length(notes: bytearray, place: int, length_s: float) -> None:
    _LENGTH.pack_into(notes, place, length_s)


def phrase_ends(rows: Array) -> Array:
    """Whether a phrase ends on each: a gap well above the usual follows it."""
    return np.asarray(rows["gap_s"] >= 0.5 + 1.3 * rows["step_s"])


def _class_bits(pitches: Iterable[int]) -> int:
    return sum({1 << pitch % 12 for pitch in pitches})


def _intonation(curve: bytearray, length_s: float) -> tuple[float, float, float]:
    """A note's `cents`, `stray_cents` and `steady_s`."""
    times_s, cents, _ = unpacked_curve(curve).T
    cents = cents[: max(1, int(times_s.searchsorted(length_s)))]
    median = float(np.sort(cents)[len(cents) // 2])
    last = int(np.flatnonzero(abs(cents - median) <= _STEADY_CENTS)[-1])
    steady_s = length_s if last == len(cents) - 1 else float(times_s[last])
    return median, float(abs(cents).mean()), steady_s


class OpenSlice:
    """The slice that notes are still joining."""

    def __init__(self, start_s: float, ringing: Iterable[int]) -> None:
        """`ringing` are the keys of the earlier notes that still sound."""
        self.start_s = start_s
        self.ringing = _class_bits(ringing)
        self.notes = bytearray()
        self.curve = bytearray()  # of its first note
        self.reel = 0
        self.frame = 0

    def is_over_at(self, time_s: float) -> bool:
        return time_s > self.start_s + CHORD_S

    @property
    def _is_withdrawn(self) -> bool:
        """Whether its one note was ended where it began, as `voice` does to correct a key."""
        is_line = bool(self.curve) and len(self.notes) == _NOTE.size
        return is_line and unpacked(self.notes)[0].length_s < _WITHDRAWN_S

    def _move_curve(self, cents: float) -> None:
        points = unpacked_curve(self.curve) + np.array([0, cents, 0])
        self.curve[:] = points.astype("<f4").tobytes()

    def add(self, pitch: int, velocity: int, start_s: float, length_s: float) -> int | None:
        """The note's place, for `set_length`, unless the slice is full."""
        if self._is_withdrawn:
            self._move_curve(100 * (unpacked(self.notes)[0].pitch - pitch))
            self.notes.clear()
            start_s = self.start_s
        place = len(self.notes)
        if place >= _MOST_NOTES * _NOTE.size:
            return None
        self.notes += _NOTE.pack(length_s, max(0.0, start_s - self.start_s), pitch, velocity)
        return place

    def row(self, before: Array, length_s: float, gap_s: float) -> tuple[float, ...]:
        """`before` holds the rows that precede it."""
        lengths_s, _, pitches, velocities = zip(*unpacked(self.notes), strict=True)
        low = min(pitches)
        high = max(pitches)
        gaps_s = before["gap_s"][-8:].tolist()
        is_line = len(pitches) == 1 and bool(self.curve)
        longest_s = LONGEST_GAP_S
        if is_line:
            longest_s = max(longest_s, min(lengths_s[0], LONGEST_NOTE_S) + _BREATH_S)
        return (
            float(before["at_s"][-1]) + gaps_s[-1] if gaps_s else 0.0,
            min(length_s, longest_s),
            self.frame,
            self.reel,
            *(_intonation(self.curve, lengths_s[0]) if is_line else (0.0, 0.0, max(lengths_s))),
            gap_s,
            min(statistics.median_low(gaps_s or [gap_s]), LONGEST_GAP_S),
            max(lengths_s),
            self.ringing,
            _class_bits(pitches),
            high % 12 * 12 + low % 12,
            low,
            high,
            len(pitches),
            sum(velocities) // len(pitches),
            is_line,
        )


@dataclass(frozen=True)
class Slices:
    """A row, packed notes and a packed curve for each slice, and their reels by number.

    Python's collector passes over packed data. To visit an object for each note, it would hold up
    the audio.
    """

    rows: Array
    notes: list[bytearray]
    curves: list[bytearray]
    reels: dict[int, Reel] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.notes)


def _cut(notes: Iterable[Note]) -> Iterator[OpenSlice]:
    part = None
    ends_s: dict[int, float] = {}  # by key, of its last note
    for note in notes:
        if part is None or part.is_over_at(note.start_time_s):
            ringing = [key for key, end_s in ends_s.items() if end_s > note.start_time_s]
            yield (part := OpenSlice(note.start_time_s, ringing))
        ends_s[note.pitch_midi] = note.end_time_s
        length_s = note.end_time_s - note.start_time_s
        if part.add(note.pitch_midi, note.velocity, note.start_time_s, length_s) == 0:
            for time_s, cents, loudness in note.curve:
                add_point(part.curve, time_s - part.start_s, cents, loudness)


def sliced(pieces: Sequence[Sequence[Note]] = ()) -> Slices:
    """Pieces one after another, each with its notes in order of their start."""
    cuts = [list(_cut(piece)) for piece in pieces]
    rows = np.zeros(sum(map(len, cuts)), ROW)
    notes: list[bytearray] = []
    curves: list[bytearray] = []
    for parts in cuts:
        for part, following in zip(parts, [*parts[1:], None], strict=False):
            gap_s = following.start_s - part.start_s if following else REST_S
            rows[len(notes)] = part.row(rows[: len(notes)], gap_s, gap_s)
            notes.append(part.notes)
            curves.append(part.curve)
    return Slices(rows, notes, curves)


def onsets_s(notes: Iterable[Note]) -> list[float]:
    """When each slice of one piece begins."""
    return [part.start_s for part in _cut(notes)]


def joined(pieces: Sequence[Slices]) -> Slices:
    """Pieces one after another."""
    return Slices(
        np.concatenate([np.zeros(0, ROW), *(piece.rows for piece in pieces)], dtype=ROW),
        [notes for piece in pieces for notes in piece.notes],
        [curve for piece in pieces for curve in piece.curves],
        {number: reel for piece in pieces for number, reel in piece.reels.items()},
    )
