"""Playing, cut at each onset into slices: a note or a chord, and the time until the next."""

import statistics
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import Note

CHORD_S = 0.05  # notes that begin within this are one slice
LONGEST_GAP_S = 1.5  # that is replayed
REST_S = 4.0  # the gap after a slice that nothing has followed
USUAL_STEP_S = 0.25
_MOST_NOTES = 32  # of a slice
_NOTE = struct.Struct("<ddBB")
_LENGTH = struct.Struct("<d")

ROW = np.dtype(
    [
        ("at_s", "f8"),  # on a time line of the memory's own
        ("length_s", "f8"),  # until the next slice, when it is replayed as it was
        ("gap_s", "f4"),  # until the next slice, as it was played
        ("step_s", "f4"),  # the usual gap just before it
        ("ring_s", "f4"),  # how long its longest note lasted, as far as was known
        ("classes", "u2"),  # a bit for each pitch class
        ("label", "u1"),  # the pitch classes of its top and its bottom
        ("low", "u1"),
        ("high", "u1"),
        ("count", "u1"),
        ("velocity", "u1"),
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


def set_length(notes: bytearray, place: int, length_s: float) -> None:
    _LENGTH.pack_into(notes, place, length_s)


def phrase_ends(rows: Array) -> Array:
    """Whether a phrase ends on each: a gap well above the usual follows it."""
    return np.asarray(rows["gap_s"] >= 0.5 + 1.3 * rows["step_s"])


class OpenSlice:
    """The slice that notes are still joining."""

    def __init__(self, start_s: float) -> None:
        self.start_s = start_s
        self.notes = bytearray()

    def is_over_at(self, time_s: float) -> bool:
        return time_s > self.start_s + CHORD_S

    def add(self, pitch: int, velocity: int, start_s: float, length_s: float) -> int | None:
        """The note's place, for `set_length`, unless the slice is full."""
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
        return (
            float(before["at_s"][-1]) + gaps_s[-1] if gaps_s else 0.0,
            min(length_s, LONGEST_GAP_S),
            gap_s,
            min(statistics.median_low(gaps_s or [gap_s]), LONGEST_GAP_S),
            max(lengths_s),
            sum({1 << pitch % 12 for pitch in pitches}),
            high % 12 * 12 + low % 12,
            low,
            high,
            len(pitches),
            sum(velocities) // len(pitches),
        )


@dataclass(frozen=True)
class Slices:
    """A row and packed notes for each slice.

    Python's collector passes over both. It would hold up the audio to visit an object per note.
    """

    rows: Array
    notes: list[bytearray]

    def __len__(self) -> int:
        return len(self.notes)


def _cut(notes: Iterable[Note]) -> Iterator[OpenSlice]:
    part = None
    for note in notes:
        if part is None or part.is_over_at(note.start_time_s):
            yield (part := OpenSlice(note.start_time_s))
        length_s = note.end_time_s - note.start_time_s
        part.add(note.pitch_midi, note.velocity, note.start_time_s, length_s)


def sliced(pieces: Sequence[Sequence[Note]] = ()) -> Slices:
    """Pieces one after another, each with its notes in order of their start."""
    cuts = [list(_cut(piece)) for piece in pieces]
    rows = np.zeros(sum(map(len, cuts)), ROW)
    notes: list[bytearray] = []
    for parts in cuts:
        for part, following in zip(parts, [*parts[1:], None], strict=False):
            gap_s = following.start_s - part.start_s if following else REST_S
            rows[len(notes)] = part.row(rows[: len(notes)], gap_s, gap_s)
            notes.append(part.notes)
    return Slices(rows, notes)
