"""Scores from MIDI and MusicXML files, in quarter notes from the start of the file."""

from bisect import bisect_right
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, suggest
from pyonmf.io import midi, smf
from pyonmf.io.bars import (
    MOST_BARS,
    MOST_NOTES,
    MOST_QUARTERS,
    NEAR,
    Measure,
    Stretch,
    has_upbeat,
    lay_out,
    optional_jumps,
    played_bars,
    too_long,
)
from pyonmf.io.files import PathLike, open_input
from pyonmf.io.musicxml import document, playing
from pyonmf.io.musicxml.repeats import playing_order
from pyonmf.io.musicxml.sheet import read_sheet

NUMBERINGS = ("played", "printed")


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
    tempo_map: NDArray[Any]  # [quarters, seconds]
    stretches: list[Stretch]
    first_bar: int = 1  # as played
    labels: dict[str, float] = field(default_factory=dict)
    markers: list[tuple[float, str]] = field(default_factory=list)
    marks: frozenset[str] = frozenset()  # the labels that are rehearsal marks
    numbering: str = "played"
    bars: NDArray[Any] = field(init=False)  # as played: [first quarter, quarters per beat]

    def __post_init__(self) -> None:
        firsts = [(bar.start, bar.measure.beat) for bar in played_bars(self.stretches)]
        object.__setattr__(self, "bars", np.transpose(firsts).copy())

    @property
    def length(self) -> float:
        """The quarter at which the last note ends."""
        return float(self.ends.max())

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


def _midi_bars(contents: midi.MidiContents, length: float) -> list[Stretch]:
    ticks = sorted(contents.meters)
    changes = np.minimum([*contents.times(np.array(ticks))[0], np.inf], length)
    bars: list[tuple[float, float, float]] = []
    for tick, start, end in zip(ticks, changes, changes[1:], strict=False):
        count, unit = contents.meters[tick]
        firsts = np.arange(start, end - NEAR, 4 * count / unit)[: MOST_BARS - len(bars)]
        bars += [(first, 4 * count / unit, 4 / unit) for first in firsts.tolist()]
    ends = [*(bar[0] for bar in bars[1:]), max(length, bars[-1][0] + bars[-1][1])]
    lengths = [end - start for (start, _, _), end in zip(bars, ends, strict=True)]
    # MIDI has no incomplete bars: notation programs give each a short time signature of its own.
    upbeat = len(bars) > 1 and lengths[0] < bars[1][1] - NEAR
    measures = [Measure(lengths[0], *bars[0][1:], 0, int(not upbeat))]
    while (at := len(measures)) < len(bars):
        before, halves = measures[-1], lengths[at : at + 2]
        number, meter = before.number + 1, (before.full, before.beat)
        between = at + 2 < len(bars) and bars[at + 2][1:] == meter
        if between and abs(sum(halves) - before.full) < NEAR < abs(halves[0] - halves[1]):
            measures.append(Measure(halves[0], *meter, 0, number))
            measures.append(Measure(halves[1], *meter, halves[0], number))
        else:
            measures.append(Measure(lengths[at], *bars[at][1:], 0, number))
    return lay_out(measures, range(len(measures)))


def _from_midi(path: PathLike, numbering: str) -> Score:
    contents = midi.read_midi(path)
    table = np.array([(*note[:3], note.program) for note in contents.notes]).reshape(-1, 4)
    starts, ends = contents.times(table[:, :2].T)[0]
    _check_size(path, len(table), ends.max(initial=0))
    # As played, the final bar line begins a bar, so that a cue can stand there.
    reach = ends.max() + (1e-3 if numbering == "played" else 0)
    stretches = _midi_bars(contents, max(float(reach), 1e-3))
    turns = np.array([*sorted(contents.tempos), max(*contents.tempos, table.max()) + 10**6])
    markers = [(float(contents.times(tick)[0]), text) for tick, text in contents.markers if text]
    labels = {text: quarter for quarter, text in reversed(markers)}
    tempo_map = np.array(contents.times(turns))
    keys, programs = table[:, 2:].T
    return Score(str(path), starts, ends, keys, programs, tempo_map, stretches, 1, labels, markers)


def _from_musicxml(data: bytes, path: PathLike) -> Score:
    columns = read_sheet(document.read_document(data, path), path)
    order = playing_order(columns, path)
    notes = sum(len(columns[index].notes) for index in order)
    _check_size(path, notes, sum(columns[index].length for index in order))
    if sum(len(columns[index].marks) for index in order) > MOST_NOTES:
        raise too_long(path)
    stretches = lay_out(playing.numbered(columns), order)
    starts, ends, *keys = np.array(playing.played_notes(columns, stretches)).T
    _check_size(path, notes, ends.max())
    tempos = playing.played_tempos(columns, stretches)
    turns = np.array([*sorted(tempos), max(ends.max(), *tempos) + 1])
    seconds = np.cumsum(np.diff(turns) * 60 / np.array([tempos[q] for q in turns[:-1]]))
    labels = {text: q for q, text in reversed(playing.rehearsal_marks(columns, stretches))}
    labels = dict(sorted(labels.items(), key=lambda label: label[1]))
    pitches, programs = np.array(keys, int)
    tempo_map, first_bar = np.array([turns, [0, *seconds]]), int(not has_upbeat(stretches))
    return Score(
        str(path),
        starts,
        ends,
        pitches,
        programs,
        tempo_map,
        stretches,
        first_bar,
        labels,
        marks=frozenset(labels),
    )


def read_score(path: PathLike, bars: str = "played") -> Score:
    """A MIDI or MusicXML file, with its bars numbered as "played" or as "printed"."""
    if bars not in NUMBERINGS:
        raise PyonmfError(f"bars cannot be '{bars}': {suggest(bars, NUMBERINGS)}")
    named_midi = Path(path).suffix.lower() in midi.READ_SUFFIXES
    with open_input(path, midi.MOST_BYTES if named_midi else document.MOST_BYTES) as file:
        data = file.read()
    if smf.is_midi(data) or (named_midi and not data.startswith((b"<", b"PK"))):
        return replace(_from_midi(path, bars), numbering=bars)
    return replace(_from_musicxml(data, path), numbering=bars)
