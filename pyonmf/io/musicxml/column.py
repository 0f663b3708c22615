"""One measure of the page, with the notes and marks of every part."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pyonmf.io.musicxml.marks import Mark
from pyonmf.io.notation import Ornament


class WrittenNote(NamedTuple):
    """A note at sounding pitch. A grace note has no length."""

    at: float  # quarters into the measure
    length: float
    pitch: int
    part: int
    staff: int
    program: int
    tied_on: bool
    tied_back: bool
    grace: int = 0
    ornament: Ornament | None = None
    articulations: frozenset[str] = frozenset()
    velocity: float = 0  # where the note has one of its own
    times: frozenset[int] = frozenset()  # on which times through it is played; empty for all
    tie_times: frozenset[int] = frozenset()  # likewise for its tie to the next note


class Nuance(NamedTuple):
    """A dynamic, hairpin, pedal mark or hold. Unlike a Mark, it concerns one part only."""

    at: float  # quarters into the measure
    kind: str
    part: int
    value: float = 0  # the velocity of a dynamic, or the length of a held note
    times: frozenset[int] = frozenset()  # on which times through it holds; empty for all


@dataclass
class Column:
    """One measure of every part. Lengths are in quarters."""

    name: str  # its number, as the file gives it
    implicit: bool
    index: int = 0  # among the file's measures
    offset: float = 0  # into that measure, if a bar line within it has cut it
    length: float = 0
    reaches: list[float] = field(default_factory=list)  # how far each playing part fills it
    shown: float = 0  # how far notes and visible rests reach
    rest: float = 0  # the longest rest that has a staff's measure to itself
    meter: tuple[float, float] | None = None  # (bar, beat), where a time signature stands
    full: float = 4
    beat: float = 1
    notes: list[WrittenNote] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    nuances: list[Nuance] = field(default_factory=list)

    def find(self, *kinds: str) -> Mark | None:
        """Its first mark of one of these kinds."""
        return next((mark for mark in self.marks if mark.kind in kinds), None)
