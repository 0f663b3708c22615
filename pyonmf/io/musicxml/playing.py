"""The page played through: bar numbers, notes with their ties joined, tempos and labels."""

import re
from collections import defaultdict
from collections.abc import Sequence

from pyonmf.io.bars import NEAR, Measure, Stretch
from pyonmf.io.musicxml.repeats import find_endings
from pyonmf.io.musicxml.sheet import Column

_TEMPOS = ("tempo ratio", "metronome", "tempo")  # at one place, the last of these wins
_LONGEST_GAP = 4  # quarters that a tie may bridge, as from a broken chord to the held one


def _stated(column: Column) -> int | None:
    found = re.match(r"\(?([0-9]{1,6})", column.name)
    return int(found[1]) if found else None


def numbered(columns: Sequence[Column]) -> list[Measure]:
    """A measure that the page does not count, such as "X1", belongs to the bar before it."""
    stated = [*map(_stated, columns), None]
    if len({column.name for column in columns}) == 1 < len(columns):  # the file numbers nothing
        upbeat = columns[0].length < columns[0].full - NEAR
        stated = [*range(not upbeat, len(columns) + 1)]
    leads, bracketed = dict[int, int](), set[int]()
    for endings in find_endings(columns):
        leads |= {ending.first: endings[0].first - 1 for ending in endings if endings[0].first}
        bracketed.update(range(endings[0].first, endings[-1].last + 1))
    measures: list[Measure] = []
    for index, column in enumerate(columns):
        number, into_bar = stated[index], 0.0
        if not measures:
            if number is None:
                number = max(0, (stated[1] or 1 + (not column.implicit)) - 1)
        else:
            lead = measures[leads.get(index, -1)]
            filled = lead.into_bar + lead.length
            whole = filled > lead.full - NEAR
            if number is None and stated[index + 1] == 1 < lead.number:
                number = 0  # the upbeat of another movement
            elif column.implicit and stated[index + 1] in (None, lead.number + 1):
                number = None if stated[index + 1] or not whole else number
            both_whole = whole and column.length > column.full - NEAR
            if number is None and whole and (index in bracketed or not column.implicit):
                number = lead.number + 1
            elif number is None or (number == lead.number and not both_whole):
                number, into_bar = lead.number, filled
        measures.append(Measure(column.length, column.full, column.beat, into_bar, number))
    return measures


def played_notes(columns: Sequence[Column], stretches: Sequence[Stretch]) -> list[list[float]]:
    """[start, end, pitch, program] in quarters. Ties are joined in the order of playing."""
    rows: list[list[float]] = []
    tied: dict[tuple[int, int], list[list[float]]] = defaultdict(list)
    ordered = [
        sorted(c.notes, key=lambda n: (n.at, n.length > 0, not n.tied_back)) for c in columns
    ]
    before = -1
    for stretch in stretches:
        for note in ordered[stretch.written]:
            start, waiting = round(stretch.start + note.at, 9), tied[note.part, note.pitch]
            # Some programs never write where a tie ends: take the next note, but not over a jump.
            sure = note.tied_back or note.at > 0 or stretch.written == before + 1
            gap = _LONGEST_GAP if note.tied_back else 0.01
            row = min(waiting, key=lambda row: abs(start - row[1]), default=None)
            if row and sure and -0.01 <= start - row[1] <= gap:
                waiting[:] = [other for other in waiting if other is not row]
                row[1] = round(start + note.length, 9)
            else:
                rows.append(row := [start, round(start + note.length, 9), note.pitch, note.program])
            if note.tied_on:
                waiting[:] = [*waiting[-3:], row]
        before = stretch.written
    return sorted(rows)


def played_tempos(columns: Sequence[Column], stretches: Sequence[Stretch]) -> dict[float, float]:
    """Quarters a minute from each quarter on. A jump resumes the tempo of where it lands."""
    tempo, written = 120.0, []
    for column in columns:
        changes = {0.0: tempo}
        marks = {mark for mark in column.marks if mark.kind in _TEMPOS}
        ranked = sorted(marks, key=lambda m: (m.at, _TEMPOS.index(m.kind), m.value))
        for mark in ranked:
            value = mark.value * (tempo if mark.kind == "tempo ratio" else 1)
            if 1 <= value <= 5000:
                changes[min(mark.at, column.length)] = tempo = value
        written.append(changes)
    tempos, tempo = {}, 0
    for stretch in stretches:
        for at, value in written[stretch.written].items():
            if value != tempo:
                tempos[round(stretch.start + at, 9)] = tempo = value
    return tempos


def rehearsal_marks(
    columns: Sequence[Column], stretches: Sequence[Stretch]
) -> list[tuple[float, str]]:
    """(quarter, text) for every playing of every mark."""
    written = [
        {
            mark.name: min(mark.at, column.length)
            for mark in sorted(column.marks, key=lambda m: -m.at)
            if mark.kind == "rehearsal"
        }
        for column in columns
    ]
    return sorted(
        (stretch.start + at, text)
        for stretch in stretches
        for text, at in written[stretch.written].items()
    )
