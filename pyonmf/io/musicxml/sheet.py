"""The page: the measures of all parts side by side, each once, in written order."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element

from pyonmf.io.bars import MOST_BARS, NEAR, too_long
from pyonmf.io.files import PathLike
from pyonmf.io.musicxml.document import unreadable
from pyonmf.io.musicxml.marks import (
    CLOSING,
    Mark,
    barline_marks,
    direction_marks,
    number,
    sound_marks,
)

_STEPS = dict(zip("CDEFGAB", (0, 2, 4, 5, 7, 9, 11), strict=True))
_ACCIDENTALS = {"sharp": 1, "flat": -1, "double-sharp": 2, "sharp-sharp": 2, "flat-flat": -2}
_ROUNDING = 0.03  # quarters by which the rounded lengths of tuplets may miss the bar line
# These wrote every small note as a silent cue, cadenzas and ornaments too.
_SMALL_NOTES_AS_CUES = re.compile(r"MuseScore ([012]\.|3\.[0-4])")


class WrittenNote(NamedTuple):
    """A note at sounding pitch. A grace note has no length."""

    at: float  # quarters into the measure
    length: float
    pitch: int
    part: int
    program: int
    tied_on: bool
    tied_back: bool


@dataclass
class Column:
    """One measure of every part. Lengths are in quarters."""

    name: str  # its number, as the file gives it
    implicit: bool
    length: float = 0
    reaches: list[float] = field(default_factory=list)  # how far each playing part fills it
    shown: float = 0  # how far notes and visible rests reach
    rest: float = 0  # the longest rest that has a part's measure to itself
    meter: tuple[float, float] | None = None  # (bar, beat), where a time signature stands
    full: float = 4
    beat: float = 1
    notes: list[WrittenNote] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

    def find(self, *kinds: str) -> Mark | None:
        """Its first mark of one of these kinds."""
        return next((mark for mark in self.marks if mark.kind in kinds), None)


def _meter(time: Element) -> tuple[float, float] | None:
    """Also 3+2 over 8, and 3/8 + 2/4. Without a measure, a bar has no length to fill."""
    if time.find("senza-misura") is not None:
        return 0, 1
    counts = [sum(map(number, (e.text or "").split("+"))) for e in time.findall("beats")]
    units = [number(e.text) for e in time.findall("beat-type")]
    if not counts or len(counts) != len(units) or min(*counts, *units) < 0.1 or max(units) > 1024:
        return None
    return sum(4 * count / unit for count, unit in zip(counts, units, strict=True)), 4 / max(units)


class _Part:
    """Reads one part's measures in turn, and carries what holds from one to the next."""

    def __init__(self, index: int, listing: Element | None, software: str) -> None:
        instruments = [] if listing is None else listing.findall("midi-instrument")
        program = number(instruments[0].findtext("midi-program"), 1) if instruments else 1
        self._index, self._program = index, min(127, max(0, int(program) - 1))
        self._drums = bool(instruments) and all(i.findtext("midi-unpitched") for i in instruments)
        self._plays_cues, self._divisions = bool(_SMALL_NOTES_AS_CUES.search(software)), 1.0
        # Under a clef with an 8, these give sounding pitches and an octave transposition too.
        self._doubles_octaves, self._clef_octaves = (
            bool(re.search("Sibelius|Dorico", software)),
            0.0,
        )
        self._shifts: dict[str, float] = {}  # semitones by staff; "" is every staff

    def _attributes(self, attributes: Element, column: Column) -> None:
        if (text := attributes.findtext("divisions")) is not None:
            self._divisions = number(text)
            if self._divisions < 1e-3:
                raise ValueError("the length of a quarter note is not given")
        if (time := attributes.find("time")) is not None:
            column.meter = column.meter or _meter(time)
        if (clef := attributes.find("clef")) is not None:
            self._clef_octaves = number(clef.findtext("clef-octave-change"))
        for transpose in attributes.findall("transpose"):
            staff, octaves = (
                transpose.get("number", ""),
                number(transpose.findtext("octave-change")),
            )
            if self._doubles_octaves and octaves == self._clef_octaves:
                octaves = 0
            if not staff:
                self._shifts.clear()
            self._shifts[staff] = number(transpose.findtext("chromatic")) + 12 * octaves

    def _length(self, element: Element) -> float:
        if element.find("grace") is not None:
            return 0
        duration = number(element.findtext("duration"), -1)
        if duration < 0 and element.tag == "note":
            raise ValueError("a note or rest has no length")
        return max(0, duration) / self._divisions

    def _note(self, note: Element, at: float, length: float, column: Column) -> None:
        pitch = note.find("pitch")
        if pitch is None or self._drums or (note.find("cue") is not None and not self._plays_cues):
            return
        step = _STEPS.get(pitch.findtext("step", "").strip().upper())
        octave = number(pitch.findtext("octave"), math.inf)
        if step is None or not -1 <= octave <= 10:
            raise ValueError("a note has no pitch")
        shift = self._shifts.get(note.findtext("staff", "1").strip(), self._shifts.get("", 0))
        printed = _ACCIDENTALS.get(note.findtext("accidental", "").strip(), 0)
        alter = number(pitch.findtext("alter"), printed)
        key = 12 * (int(octave) + 1) + step + round(alter + shift)
        ties = {tie.get("type") for tie in (*note.findall("tie"), *note.iter("tied"))}
        key, tied = min(127, max(0, key)), ("start" in ties, "stop" in ties)
        column.notes.append(WrittenNote(at, length, key, self._index, self._program, *tied))

    def read(self, measure: Element, column: Column) -> None:
        """Raises ValueError with a cause in a musician's words."""
        at = onset = reach = 0.0
        notes = measure.findall("note")
        for element in measure:
            if element.tag == "note":
                length = self._length(element)
                if element.find("chord") is None:
                    onset, at = at, at + length
                self._note(element, onset, length, column)
                if element.find("rest") is None or element.get("print-object") != "no":
                    column.shown = max(column.shown, at)
            elif element.tag == "forward":
                at += self._length(element)
            elif element.tag == "backup":
                at = max(0.0, at - self._length(element))
            elif element.tag == "attributes":
                self._attributes(element, column)
            elif element.tag == "direction":
                column.marks += direction_marks(element, at, self._divisions)
            elif element.tag == "sound":
                column.marks += sound_marks(element, at)
            elif element.tag == "barline":
                # One with no location is on the right, unless it comes before all the notes.
                side = element.get("location", "left" if notes and not reach else "right")
                place = {"left": 0, "middle": at}.get(side, math.inf)
                for mark in barline_marks(element, place):
                    back = not place and mark.kind in CLOSING  # it closes the measure before
                    column.marks.append(mark._replace(at=-1) if back else mark)
            reach = max(reach, at)
        if notes and all(n.find("rest") is not None and self._length(n) == reach for n in notes):
            column.rest = max(column.rest, reach)
        elif reach:
            column.reaches.append(reach)


def _parts(root: Element) -> list[tuple[str, list[tuple[Element, Element]]]]:
    """Each part's id, and its measures as (what has the number, what has the music)."""
    if root.tag == "score-partwise":
        return [
            (part.get("id", ""), [(measure, measure) for measure in part.findall("measure")])
            for part in root.findall("part")
        ]
    parts = defaultdict(list)
    for measure in root.findall("measure"):
        for part in measure.findall("part"):
            parts[part.get("id", "")].append((measure, part))
    return list(parts.items())


def _settle_lengths(columns: list[Column]) -> None:
    full, beat = 4.0, 1.0
    for index, column in enumerate(columns):
        full, beat = column.meter or (full, beat)
        # A bar's rest looks the same in any bar, and may be exported as a whole note or a full bar.
        short = (
            index == 0
            or column.implicit
            or (index + 1 < len(columns) and columns[index + 1].implicit)
        )
        column.length = max(column.reaches, default=0)
        if full:  # hidden rests that pad a voice may hang over the bar line
            column.length = min(column.length, max(full, column.shown))
        if 2 * sum(abs(reach - full) < _ROUNDING for reach in column.reaches) > len(column.reaches):
            column.length = full or column.length  # most parts agree, and one has a slip
        elif not column.length:
            column.length = full if column.rest in (0, 4) and full else column.rest or 4
        elif not short:
            column.length = max(column.length, min(column.rest, full))
        if abs(column.length - full) < min(_ROUNDING, full / 2):
            column.length = full
        column.length = max(column.length, 1e-3)
        column.full, column.beat = full or column.length, beat


def _cut(column: Column) -> list[Column]:
    """A repeat sign or double bar within a measure makes two of it."""
    inner = {m.at for m in column.marks if m.kind == "bar line" and m.at < column.length - NEAR}
    cuts = sorted(inner)
    if not cuts:
        return [column]
    edges = [0, *cuts, column.length]
    pieces = [
        replace(column, length=end - start, notes=[], marks=[])
        if not start
        else replace(
            column, name="", implicit=True, meter=None, length=end - start, notes=[], marks=[]
        )
        for start, end in pairwise(edges)
    ]
    for note in column.notes:
        index = bisect_right(cuts, note.at + NEAR)
        pieces[index].notes.append(note._replace(at=note.at - edges[index]))
    for mark in column.marks:
        closing = mark.kind in CLOSING
        index = bisect_left(cuts, mark.at - NEAR) if closing else bisect_right(cuts, mark.at + NEAR)
        pieces[index].marks.append(mark._replace(at=mark.at - edges[index]))
    return pieces


def _move_marks(columns: list[Column]) -> None:
    """A bar line belongs to two measures. Give its marks to the one on which they act."""
    for before, after in pairwise(columns):
        kept = []
        for mark in before.marks:
            if mark.kind not in CLOSING and mark.at > before.length - NEAR:
                after.marks.append(mark._replace(at=0))
            else:
                kept.append(mark)
        before.marks = kept + [mark._replace(at=math.inf) for mark in after.marks if mark.at < 0]
        after.marks = [mark for mark in after.marks if mark.at >= 0]


def read_sheet(root: Element, path: PathLike) -> list[Column]:
    """Parts meet at every bar line, so a slip in one cannot put it out of step."""
    parts = _parts(root)
    longest = max((measures for _, measures in parts), key=len, default=[])
    if len(longest) > MOST_BARS:
        raise too_long(path)
    columns = [
        Column((head.get("text") or head.get("number", "")).strip(), head.get("implicit") == "yes")
        for head, _ in longest
    ]
    places = {head.get("number"): index for index, (head, _) in enumerate(longest)}
    listings = {listing.get("id"): listing for listing in root.iter("score-part")}
    software = " ".join(element.text or "" for element in root.iter("software"))[:500]
    for index, (name, measures) in enumerate(parts):
        part = _Part(index, listings.get(name), software)
        # A part that leaves measures out is placed by their numbers, if those are unambiguous.
        numbers = {head.get("number") for head, _ in measures}
        by_number = len(numbers) == len(measures) < len(places) == len(longest)
        by_number = by_number and numbers <= places.keys()
        for place, (head, measure) in enumerate(measures):
            column = columns[places[head.get("number")] if by_number else place]
            try:
                part.read(measure, column)
            except ValueError as error:
                bar = " ".join(column.name.split())[:20]
                raise unreadable(path, f"in bar {bar}, {error}") from None
    _settle_lengths(columns)
    columns = [piece for column in columns for piece in _cut(column)]
    _move_marks(columns)
    return columns
