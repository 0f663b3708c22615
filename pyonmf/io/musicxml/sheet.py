"""The page: the measures of all parts side by side, each once, in written order."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element

from pyonmf.io.bars import MOST_BARS, MOST_NOTES, NEAR, too_long
from pyonmf.io.files import PathLike
from pyonmf.io.musicxml.column import Column
from pyonmf.io.musicxml.document import unreadable
from pyonmf.io.musicxml.marks import CLOSING
from pyonmf.io.musicxml.part import PartReader
from pyonmf.io.parts import Part

_ROUNDING = 0.03  # quarters by which the rounded lengths of tuplets may miss the bar line
Measures = list[tuple[Element, Element]]  # each as (what has the number, what has the music)


class Sheet(NamedTuple):
    """All that is on the page."""

    parts: list[Part]
    columns: list[Column]


def measures_by_part(root: Element) -> list[tuple[str, Measures]]:
    """Each part's id, and its measures."""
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
            fills = full and (column.rest in (0, 4) or column.rest > max(full, column.shown))
            column.length = full if fills else column.rest or 4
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
        replace(column, offset=start, length=end - start, notes=[], marks=[], nuances=[])
        for start, end in pairwise(edges)
    ]
    pieces[1:] = [replace(piece, name="", implicit=True, meter=None) for piece in pieces[1:]]
    for nuance in column.nuances:
        index = bisect_right(cuts, nuance.at + NEAR)
        pieces[index].nuances.append(nuance._replace(at=nuance.at - edges[index]))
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


def _empty_columns(measures: Measures) -> list[Column]:
    return [
        Column(
            (head.get("text") or head.get("number", "")).strip(),
            head.get("implicit") == "yes",
            index,
        )
        for index, (head, _) in enumerate(measures)
    ]


def _read_part(
    reader: PartReader, measures: Measures, columns: Sequence[Column], path: PathLike
) -> None:
    notes = 0
    for (_, measure), column in zip(measures, columns, strict=False):
        try:
            reader.read(measure, column)
        except ValueError as error:
            bar = " ".join(column.name.split())[:20]
            raise unreadable(path, f"in bar {bar}, {error}") from None
        notes += len(column.notes)
        if notes > MOST_NOTES:
            raise too_long(path)


def _is_free(head: Element) -> bool:
    """Whether a measure begins where the other parts have no bar line."""
    return head.get("non-controlling") == "yes"


def _merge_by_time(own: list[Column], measures: Measures, columns: list[Column]) -> None:
    """Adds a part that has bar lines of its own. Where it shares one, it is put in step again."""
    starts = [0.0, *accumulate(column.length for column in columns)]

    def place(quarter: float) -> tuple[Column, float]:
        index = min(len(columns), bisect_right(starts, quarter + NEAR)) - 1
        return columns[index], max(0.0, quarter - starts[index])

    start = 0.0
    for source, (head, _) in zip(own, measures, strict=True):
        after = bisect_left(starts, start)
        if not _is_free(head) and after < len(starts):
            nearest = min(starts[max(0, after - 1) : after + 1], key=lambda s: abs(s - start))
            start = nearest if abs(nearest - start) < source.beat / 2 else start
        for note in source.notes:
            column, at = place(start + note.at)
            column.notes.append(note._replace(at=at))
        for nuance in source.nuances:
            column, at = place(start + min(nuance.at, source.length))
            column.nuances.append(nuance._replace(at=at))
        for mark in source.marks:
            if mark.kind in ("tempo", "metronome", "rehearsal"):
                column, at = place(start + mark.at)
                column.marks.append(mark._replace(at=at))
        start += source.length
    if start > starts[-1] + _ROUNDING:  # it outlasts the others
        columns[-1].length += start - starts[-1]


def read_sheet(root: Element, path: PathLike) -> Sheet:
    """Parts meet at every bar line, so a slip in one cannot put it out of step."""
    parts = measures_by_part(root)
    if any(len(measures) > MOST_BARS for _, measures in parts):
        raise too_long(path)
    listings = {listing.get("id"): listing for listing in root.iter("score-part")}
    software = " ".join(element.text or "" for element in root.iter("software"))[:500]
    readers = [PartReader(i, listings.get(name), software) for i, (name, _) in enumerate(parts)]
    # In music with several meters at once, bars are counted in the first part that has them all.
    free = [any(_is_free(head) for head, _ in measures) for _, measures in parts]
    if free and all(free):
        free[0] = False
    barred = [measures for (_, measures), own in zip(parts, free, strict=True) if not own]
    longest = max(barred, key=len, default=[])
    columns = _empty_columns(longest)
    places = {
        head.get("number"): column for (head, _), column in zip(longest, columns, strict=True)
    }
    apart = []
    for reader, (_, measures), own_bars in zip(readers, parts, free, strict=True):
        # A part that leaves measures out is placed by their numbers, if those are unambiguous.
        numbers = {head.get("number") for head, _ in measures}
        by_number = len(numbers) == len(measures) < len(places) == len(longest)
        targets = columns
        if own_bars:
            targets = _empty_columns(measures)
            apart.append((targets, measures))
        elif by_number and numbers <= places.keys():
            targets = [places[head.get("number")] for head, _ in measures]
        _read_part(reader, measures, targets, path)
    _settle_lengths(columns)
    for own, measures in apart if columns else ():
        _settle_lengths(own)
        _merge_by_time(own, measures, columns)
    columns = [piece for column in columns for piece in _cut(column)]
    _move_marks(columns)
    return Sheet([reader.part for reader in readers], columns)
