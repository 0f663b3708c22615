"""Scores from MIDI and MusicXML files, in quarter notes from the start of the file."""

from bisect import bisect_right
from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, suggest
from pyonmf.io import midi, smf
from pyonmf.io.bars import (
    MOST_NOTES,
    MOST_QUARTERS,
    NEAR,
    Stretch,
    has_upbeat,
    lay_out,
    optional_jumps,
    played_bars,
    too_long,
)
from pyonmf.io.files import PathLike, open_input
from pyonmf.io.midi_score import midi_bars, midi_notes, midi_parts, midi_pedals
from pyonmf.io.musicxml import document, nuances, playing
from pyonmf.io.musicxml.repeats import playing_order
from pyonmf.io.musicxml.sheet import read_sheet
from pyonmf.io.notation import Hold, Level, Pedal, ScoreNote
from pyonmf.io.parts import EVERY_STAFF, Part, PartNames, choose_parts, describe

NUMBERINGS = ("played", "printed")
MOST_TRANSPOSE = 48  # semitones


class Place(NamedTuple):
    """Where a quarter is on the page."""

    bar: int
    beat: float
    time: int  # 1 the first time through


@dataclass(frozen=True)
class Score:
    """Repeats are written out. `numbering` says whether bars count as played or as printed."""

    path: str
    starts: NDArray[Any]  # per note, in rising order
    ends: NDArray[Any]
    pitches: NDArray[Any]
    programs: NDArray[Any]
    notes: tuple[ScoreNote, ...]  # in the same order, with all else that is known of each
    length: float  # the quarter at which the last note of any part ends
    tempo_map: NDArray[Any]  # [quarters, seconds]
    stretches: list[Stretch]
    first_bar: int = 1  # as played
    labels: dict[str, float] = field(default_factory=dict)
    markers: list[tuple[float, str]] = field(default_factory=list)
    marks: frozenset[str] = frozenset()  # the labels that are rehearsal marks
    numbering: str = "played"
    parts: tuple[Part, ...] = ()
    holds: tuple[Hold, ...] = ()
    pedals: tuple[Pedal, ...] = ()
    levels: tuple[Level, ...] = ()
    # The player's parts, as (index, staff or EVERY_STAFF). None if no part has been named.
    player: frozenset[tuple[int, int]] | None = None
    data: bytes = field(default=b"", repr=False)  # the file as it was read
    bars: NDArray[Any] = field(init=False)  # as played: [first quarter, quarters per beat]

    def __post_init__(self) -> None:
        firsts = [(bar.start, bar.measure.beat) for bar in played_bars(self.stretches)]
        object.__setattr__(self, "bars", np.transpose(firsts).copy())

    @property
    def is_midi(self) -> bool:
        """Whether it came from a MIDI file, whose lengths and velocities are those to be played."""
        return smf.is_midi(self.data)

    def _mask(self, chosen: Set[tuple[int, int]]) -> NDArray[np.bool_]:
        own = [(n.part, EVERY_STAFF) in chosen or (n.part, n.staff) in chosen for n in self.notes]
        return np.array(own, bool)

    @cached_property
    def players(self) -> NDArray[np.bool_]:
        """For each note, whether it is the player's. All are, if no part has been named."""
        return np.ones(len(self.notes), bool) if self.player is None else self._mask(self.player)

    def choose(self, part: PartNames) -> NDArray[np.bool_]:
        """For each note, whether it is in the parts or staves that `part` names. None is all."""
        mask = self._mask(choose_parts(self.parts, part, self.path))
        if not mask.any():
            playing_parts = describe(self.parts_of(~mask))
            raise PyonmfError(f"that part of {self.path} has no notes: use one of {playing_parts}")
        return mask

    def only(self, mask: NDArray[np.bool_]) -> "Score":
        """The score with those notes alone. Its bars, length, parts and holds stay as they are."""
        return replace(self, **_columns(list(compress(self.notes, mask))))

    def parts_of(self, mask: NDArray[np.bool_]) -> list[Part]:
        """The parts to which those notes belong."""
        indices = {note.part for note in compress(self.notes, mask)}
        return [self.parts[index] for index in sorted(indices)]

    def written_bar(self, quarter: float) -> int:
        """The index, among the file's measures, of the one that is played at `quarter`."""
        return self._stretch(quarter).measure.index

    @cached_property
    def jumps(self) -> list[tuple[float, float]]:
        """(from, to) in quarters, where a player may leave out a repeat or take it once more."""
        return optional_jumps(self.stretches)

    def seconds(self, quarters: Any) -> Any:
        """At the written tempo."""
        return np.interp(quarters, *self.tempo_map)

    def _bar_index(self, quarter: float) -> int:
        return max(0, int(self.bars[0].searchsorted(quarter + NEAR, "right")) - 1)

    def _stretch(self, quarter: float) -> Stretch:
        after = bisect_right(self.stretches, quarter + NEAR, key=attrgetter("start"))
        return self.stretches[max(0, after - 1)]

    def _beat(self, quarter: float, downbeat: float, length: float) -> float:
        # The final bar line begins no bar, so the end counts as late in the last beat.
        quarter = min(float(quarter), self.stretches[-1].end - length / 16)
        return 1 + max(0.0, quarter - downbeat) / length

    def printed(self, quarter: float) -> Place:
        """The bar, beat and time through on the page, whichever numbering is in force."""
        start, _, measure, time = self._stretch(quarter)
        beat = self._beat(quarter, start - measure.into_bar, measure.beat)
        return Place(measure.number, beat, time)

    def bar_and_beat(self, quarter: float) -> tuple[int, float]:
        """Beats count from 1, in the lower number of the time signature."""
        if self.numbering == "printed":
            return self.printed(quarter)[:2]
        index = self._bar_index(quarter)
        return index + self.first_bar, self._beat(quarter, *self.bars[:, index].tolist())

    def _label_times(self, label: str) -> list[float]:
        if label not in self.labels:
            raise PyonmfError(f"{self.path} has no label '{label}': {suggest(label, self.labels)}")
        quarter = self.labels[label]
        own = self._stretch(quarter)
        again = {
            quarter + stretch.start - own.start
            for stretch in self.stretches
            if stretch.written == own.written and stretch.start > own.start
        }
        again |= {later for later, text in self.markers if text == label and later > quarter}
        return [quarter, *sorted(again)]

    def _bar_times(self, bar: int, beat: float) -> list[float]:
        spans: list[tuple[float, float, float, float]] = []  # downbeat, beat, start, end
        end = self.stretches[-1].end
        if self.numbering == "printed":
            numbers = [stretch.measure.number for stretch in self.stretches]
            first, last = min(numbers), max(numbers)
            for stretch in self.stretches:
                start, _, measure, _ = stretch
                if measure.number == bar:
                    spans.append((start - measure.into_bar, measure.beat, start, stretch.end))
        else:
            first, last = self.first_bar, self.first_bar + self.bars.shape[1] - 1
            if first <= bar <= last:
                start, length = self.bars[:, bar - first].tolist()
                stop = end if bar == last else float(self.bars[0, bar - first + 1])
                spans.append((start, length, start, stop))
        if not spans:
            remedy = "its numbers skip it" if first < bar < last else f"use {first} to {last}"
            raise PyonmfError(f"{self.path} has no bar {bar}: {remedy}")
        quarters = []
        for downbeat, length, start, stop in spans:
            quarter = downbeat + (beat - 1) * length
            if start <= quarter + NEAR < stop or abs(quarter - end) + abs(stop - end) < NEAR:
                quarters.append(quarter)
        if not quarters:
            raise PyonmfError(f"bar {bar} of {self.path} has no beat {beat:g}: count from 1")
        return quarters

    def locate(
        self, place: int | str, beat: float = 1, later_beats: float = 0, *, time: int = 1
    ) -> float:
        """The quarter of a beat in a bar, or of a label, when played for the given time."""
        if isinstance(place, str):
            name, quarters = f"label '{place}'", self._label_times(place)
        elif place % 1:
            raise PyonmfError(f"{self.path} has no bar {place}: give a whole number, and a beat")
        elif time != 1 and self.numbering == "played":
            raise PyonmfError(
                f"bars of {self.path} count as played, so each comes once: "
                "number them as printed to name a time through"
            )
        else:
            name, quarters = f"bar {place}", self._bar_times(int(place), float(beat))
        if time not in range(1, len(quarters) + 1):
            count = {1: "once", 2: "twice"}.get(len(quarters), f"{len(quarters)} times")
            raise PyonmfError(
                f"{name} of {self.path} is played {count}, so it has no pass {time}: count from 1"
            )
        quarter = quarters[int(time) - 1]
        quarter += float(later_beats) * float(self.bars[1, self._bar_index(quarter)])
        if quarter > self.length + NEAR:
            raise PyonmfError(f"that place is after the end of {self.path}: choose an earlier one")
        return quarter


def _check_size(path: PathLike, notes: int, quarters: float) -> None:
    if not notes:
        raise PyonmfError(f"{path}: there are no pitched notes in it: export the score again")
    if notes > MOST_NOTES or quarters > MOST_QUARTERS:
        raise too_long(path)


def _columns(notes: Sequence[ScoreNote]) -> dict[str, Any]:
    """The fields of a Score that hold its notes."""
    return {
        "notes": tuple(notes),
        "starts": np.array([note.start for note in notes], float),
        "ends": np.array([note.end for note in notes], float),
        "pitches": np.array([note.pitch for note in notes], int),
        "programs": np.array([note.program for note in notes], int),
    }


def _from_midi(data: bytes, path: PathLike, numbering: str) -> Score:
    contents = midi.read_midi(path, data=data)
    last_tick = max((note.end for note in contents.notes), default=0)
    length = float(contents.times(last_tick)[0])
    _check_size(path, len(contents.notes), length)
    # As played, the final bar line begins a bar, so that a cue can stand there.
    reach = length + (1e-3 if numbering == "played" else 0)
    stretches = midi_bars(contents, max(reach, 1e-3))
    turns = np.array([*sorted(contents.tempos), max(*contents.tempos, last_tick) + 10**6])
    markers = [(float(contents.times(tick)[0]), text) for tick, text in contents.markers if text]
    parts, owners = midi_parts(contents)
    return Score(
        str(path),
        **_columns(midi_notes(contents, owners, stretches)),
        length=length,
        tempo_map=np.array(contents.times(turns)),
        stretches=stretches,
        labels={text: quarter for quarter, text in reversed(markers)},
        markers=markers,
        parts=tuple(parts),
        pedals=midi_pedals(contents, owners),
    )


def _from_musicxml(data: bytes, path: PathLike) -> Score:
    parts, columns = read_sheet(document.read_document(data, path), path)
    order = playing_order(columns, path)
    count = sum(len(columns[index].notes) for index in order)
    _check_size(path, count, sum(columns[index].length for index in order))
    if sum(len(columns[index].marks) + len(columns[index].nuances) for index in order) > MOST_NOTES:
        raise too_long(path)
    stretches = lay_out(playing.numbered(columns), order)
    notes = playing.played_notes(columns, stretches)
    length = max((note.end for note in notes), default=0)
    _check_size(path, len(notes), length)
    signs = nuances.played_nuances(columns, stretches)
    levels = nuances.levels(signs)
    tempos = playing.played_tempos(columns, stretches)
    turns = np.array([*sorted(tempos), max(length, *tempos) + 1])
    seconds = np.cumsum(np.diff(turns) * 60 / np.array([tempos[q] for q in turns[:-1]]))
    labels = {text: q for q, text in reversed(playing.rehearsal_marks(columns, stretches))}
    return Score(
        str(path),
        **_columns(nuances.with_velocities(notes, levels, signs)),
        length=float(length),
        tempo_map=np.array([turns, [0, *seconds]]),
        stretches=stretches,
        first_bar=int(not has_upbeat(stretches)),
        labels=dict(sorted(labels.items(), key=lambda label: label[1])),
        marks=frozenset(labels),
        parts=tuple(parts),
        holds=nuances.holds(signs),
        pedals=nuances.pedals(signs, stretches),
        levels=levels,
    )


def _transposed(score: Score, semitones: int) -> Score:
    def moved(key: int) -> int:
        return min(127, max(0, key + semitones))

    notes = []
    for note in score.notes:
        sign = note.ornament and note.ornament._replace(keys=tuple(map(moved, note.ornament.keys)))
        notes.append(note._replace(pitch=moved(note.pitch), ornament=sign))
    return replace(score, **_columns(notes))


def read_score(
    path: PathLike,
    bars: str = "played",
    *,
    part: PartNames = None,
    transpose: int = 0,
    data: bytes | None = None,
) -> Score:
    """A MIDI or MusicXML file, with its bars numbered as "played" or as "printed".

    `part` names the player's part or parts. `transpose` moves every part by so many semitones.
    `data` is the file's content, if it has been read already.
    """
    if bars not in NUMBERINGS:
        raise PyonmfError(f"bars cannot be '{bars}': {suggest(bars, NUMBERINGS)}")
    if transpose not in range(-MOST_TRANSPOSE, MOST_TRANSPOSE + 1):
        raise PyonmfError(
            f"transpose cannot be {transpose!r}: "
            f"use whole semitones from -{MOST_TRANSPOSE} to {MOST_TRANSPOSE}"
        )
    named_midi = Path(path).suffix.lower() in midi.READ_SUFFIXES
    if data is None:
        with open_input(path, midi.MOST_BYTES if named_midi else document.MOST_BYTES) as file:
            data = file.read()
    if smf.is_midi(data) or (named_midi and not data.startswith((b"<", b"PK"))):
        score = _from_midi(data, path, bars)
    else:
        score = _from_musicxml(data, path)
    player = None
    if part is not None:
        score.choose(part)  # refuses a part that has no notes
        player = frozenset(choose_parts(score.parts, part, path))
    score = replace(score, numbering=bars, player=player, data=data)
    return _transposed(score, int(transpose)) if transpose else score
