"""The page played through: bar numbers, notes with their ties joined, tempos and labels."""

import re
from collections import defaultdict
from collections.abc import Sequence

from pyonmf.io.bars import NEAR, Measure, Stretch, passes
from pyonmf.io.musicxml.column import Column, WrittenNote
from pyonmf.io.musicxml.repeats import find_endings
from pyonmf.io.notation import ScoreNote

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
        measures.append(
            Measure(
                column.length,
                column.full,
                column.beat,
                into_bar,
                number,
                column.index,
                column.offset,
            )
        )
    return measures


def _played(note: WrittenNote, start: float, measure: int) -> ScoreNote:
    return ScoreNote(
        start,
        round(start + note.length, 9),
        note.pitch,
        note.part,
        note.staff,
        measure,
        note.program,
        round(note.velocity),
        note.grace,
        note.ornament,
        note.articulations,
    )


def _joined(first: ScoreNote, second: ScoreNote) -> ScoreNote:
    """Two tied notes as one. How it ends is the second's affair."""
    ornament = first.ornament
    if ornament is None and second.ornament:
        ornament = second.ornament._replace(
            after=second.ornament.after + second.start - first.start
        )
    articulations = (first.articulations - {"legato"}) | second.articulations
    grace = first.grace if second.grace else 0
    return first._replace(
        end=second.end, grace=grace, ornament=ornament, articulations=articulations
    )


def played_notes(columns: Sequence[Column], stretches: Sequence[Stretch]) -> list[ScoreNote]:
    """Ties are joined in the order of playing. Velocity is 0 where a note has none of its own."""
    notes: list[ScoreNote] = []
    tied: dict[tuple[int, int], list[int]] = defaultdict(list)  # by part and key: indices of notes
    ordered = [
        sorted(c.notes, key=lambda n: (n.at, n.length > 0, not n.tied_back)) for c in columns
    ]
    before = -1
    for stretch, time in zip(stretches, passes(stretches), strict=True):
        for written in ordered[stretch.written]:
            if written.times and time not in written.times:
                continue
            note = _played(written, round(stretch.start + written.at, 9), stretch.measure.index)
            waiting = tied[note.part, note.pitch]
            # Some programs never write where a tie ends: take the next note, but not over a jump.
            sure = written.tied_back or written.at > 0 or stretch.written == before + 1
            gap = _LONGEST_GAP if written.tied_back else 0.01
            index = min(waiting, key=lambda i: abs(note.start - notes[i].end), default=None)
            if index is not None and sure and -0.01 <= note.start - notes[index].end <= gap:
                waiting.remove(index)
                notes[index] = _joined(notes[index], note)
            else:
                index = len(notes)
                notes.append(note)
            if written.tied_on and (not written.tie_times or time in written.tie_times):
                waiting[:] = [*waiting[-3:], index]
        before = stretch.written
    return sorted(notes, key=lambda note: note[:5])


def _tempo_changes(column: Column, tempo: float, time: int) -> dict[float, float]:
    """By place in the measure, on the given time through, if it is entered at `tempo`."""
    changes = {0.0: tempo}
    marks = {m for m in column.marks if m.kind in _TEMPOS and (not m.times or time in m.times)}
    for mark in sorted(marks, key=lambda m: (m.at, _TEMPOS.index(m.kind), bool(m.times), m.value)):
        value = mark.value * (tempo if mark.kind == "tempo ratio" else 1)
        if 1 <= value <= 5000:
            changes[min(mark.at, column.length)] = tempo = value
    return changes


def played_tempos(columns: Sequence[Column], stretches: Sequence[Stretch]) -> dict[float, float]:
    """Quarters a minute from each quarter on. A jump resumes the tempo of where it lands."""
    on_entry = [120.0]
    for column in columns:
        on_entry.append([*_tempo_changes(column, on_entry[-1], 1).values()][-1])
    tempos: dict[float, float] = {}
    tempo = 0.0
    before = None
    for stretch, time in zip(stretches, passes(stretches), strict=True):
        entered = tempo if stretch.written - 1 == before else on_entry[stretch.written]
        for at, value in _tempo_changes(columns[stretch.written], entered, time).items():
            if value != tempo:
                tempos[round(stretch.start + at, 9)] = tempo = value
        before = stretch.written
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
