"""Scores from MIDI and MusicXML files, in quarter notes from the start of the file."""

import io
import math
import warnings
import zipfile
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, reason, require, suggest
from pyonmf.io import midi
from pyonmf.io.bars import NEAR, Measure, Stretch, has_upbeat, lay_out, optional_jumps, played_bars
from pyonmf.io.files import PathLike, open_input

MOST_NOTES, MOST_QUARTERS, MOST_XML_BYTES = 200_000, 100_000, 32 << 20
NUMBERINGS = ("played", "printed")
_XML_SUFFIXES = (".musicxml", ".xml", ".mxl")
_MOST_BARS = 100_000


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
                f"{name} of {self.path} is played {count}, so it has no time {time}: count from 1"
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
        raise PyonmfError(
            f"{path}: over the limit of {MOST_NOTES} notes or {MOST_QUARTERS} quarters: "
            "follow one movement at a time"
        )


def _midi_bars(contents: midi.MidiContents, length: float) -> list[Stretch]:
    ticks = sorted(contents.meters)
    changes = np.minimum([*contents.times(np.array(ticks))[0], np.inf], length + 1e-3)
    bars: list[tuple[float, float, float]] = []
    for tick, start, end in zip(ticks, changes, changes[1:], strict=False):
        count, unit = contents.meters[tick]
        firsts = np.arange(start, end - NEAR, 4 * count / unit)[: _MOST_BARS - len(bars)]
        bars += [(first, 4 * count / unit, 4 / unit) for first in firsts.tolist()]
    ends = [*(bar[0] for bar in bars[1:]), max(length, bars[-1][0] + bars[-1][1])]
    # MIDI has no upbeat: notation programs give it a short time signature of its own.
    upbeat = len(bars) > 1 and ends[0] < bars[1][1] - NEAR
    measures = [
        Measure(end - start, full, beat, 0, number)
        for number, ((start, full, beat), end) in enumerate(
            zip(bars, ends, strict=True), not upbeat
        )
    ]
    return lay_out(measures, range(len(measures)))


def _from_midi(path: PathLike) -> Score:
    contents = midi.read_midi(path)
    table = np.array([(*note[:3], note.program) for note in contents.notes]).reshape(-1, 4)
    starts, ends = contents.times(table[:, :2].T)[0]
    _check_size(path, len(table), ends.max(initial=0))
    stretches = _midi_bars(contents, float(ends.max()))
    turns = np.array([*sorted(contents.tempos), max(*contents.tempos, table.max()) + 10**6])
    markers = [(float(contents.times(tick)[0]), text) for tick, text in contents.markers if text]
    labels = {text: quarter for quarter, text in reversed(markers)}
    tempo_map = np.array(contents.times(turns))
    keys, programs = table[:, 2:].T
    return Score(str(path), starts, ends, keys, programs, tempo_map, stretches, 1, labels, markers)


def _xml_bytes(path: PathLike) -> bytes:
    with open_input(path, MOST_XML_BYTES) as file:
        if not zipfile.is_zipfile(file):
            file.seek(0)
            return file.read()
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.infolist() if m.filename.lower().endswith("xml")]
        member = max(members, key=lambda m: ("META-INF" not in m.filename, m.file_size))
        if member.file_size > MOST_XML_BYTES:
            raise PyonmfError(
                f"{path}: unpacks to more than the limit of {MOST_XML_BYTES >> 20} MB: "
                "follow one movement at a time"
            )
        return archive.read(member)


def _unfolded_parts(path: PathLike) -> tuple[Any, list[Any]]:
    with warnings.catch_warnings(action="ignore"):
        data = _xml_bytes(path)
        partitura = require("partitura", "musicxml", f"{path}: MusicXML")
        parts = partitura.load_musicxml(io.BytesIO(data)).parts
        unfold = partitura.score.unfold_part_maximal
        return partitura.score, [
            unfold(part, update_ids=False, ignore_leaps=False) for part in parts
        ]


def _from_musicxml(path: PathLike) -> Score:
    kinds, parts = _unfolded_parts(path)
    rows, tempos = [], {0.0: 120.0}
    for part in parts:
        to_quarter = part.quarter_map
        origin = to_quarter(part.first_point.t)
        notes = [note for note in part.notes_tied if hasattr(note, "midi_pitch")]
        notes = [note for note in notes if not isinstance(note, kinds.UnpitchedNote)]
        spans = to_quarter(np.reshape([(n.start.t, n.end_tied.t) for n in notes], (-1, 2))) - origin
        shifts = [
            (0, 0),
            *((t.start.t, t.chromatic or 0) for t in part.iter_all(kinds.Transposition)),
        ]
        for note, span in zip(notes, spans, strict=True):
            shift = [semitones for time, semitones in shifts if time <= note.start.t][-1]
            rows.append((*span, min(127, max(0, note.midi_pitch + shift))))
        for mark in part.iter_all(kinds.Tempo):
            tempos[float(to_quarter(mark.start.t) - origin)] = 6e7 / mark.microseconds_per_quarter
    starts, ends, pitches = np.reshape(sorted(rows), (-1, 3)).T
    _check_size(path, len(starts), ends.max(initial=0))
    first = parts[0]
    times = np.array([measure.start.t for measure in first.measures])
    firsts, meters = first.quarter_map(times), first.time_signature_map(times)
    turns = np.array([*sorted(tempos), max(ends.max(), *tempos) + 1])
    seconds = np.cumsum(np.diff(turns) * 60 / np.array([tempos[q] for q in turns[:-1]]))
    lengths = np.diff([*firsts, first.quarter_map(first.measures[-1].end.t)]).tolist()
    indices: dict[str, int] = {}
    measures = []
    for measure, length, (count, unit, *_) in zip(
        first.measures, lengths, meters.tolist(), strict=True
    ):
        if measure.name not in indices:
            indices[measure.name] = len(measures)
            number = int(measure.name) if measure.name.isdecimal() else len(measures) + 1
            measures.append(Measure(length, 4 * count / unit, 4 / unit, 0, number))
    bars = lay_out(measures, [indices[measure.name] for measure in first.measures])
    upbeat = has_upbeat(bars)
    keys, tempo_map = pitches.astype(int), np.array([turns, [0, *seconds]])
    return Score(str(path), starts, ends, keys, 0 * keys, tempo_map, bars, int(not upbeat))


def read_score(path: PathLike, bars: str = "played") -> Score:
    """A MIDI or MusicXML file, with its bars numbered as "played" or as "printed"."""
    if bars not in NUMBERINGS:
        raise PyonmfError(f"bars cannot be '{bars}': {suggest(bars, NUMBERINGS)}")
    return replace(_read(path), numbering=bars)


def _read(path: PathLike) -> Score:
    suffix = Path(path).suffix.lower()
    if suffix in midi.SUFFIXES:
        return _from_midi(path)
    if suffix not in _XML_SUFFIXES:
        raise PyonmfError(f"{path}: not a score: give a .mid, .musicxml or .mxl file")
    try:
        score = _from_musicxml(path)
        if not math.isfinite(score.tempo_map.sum() + score.bars.sum()):
            raise ValueError("a tempo or time signature is zero")
    except PyonmfError:
        raise
    except Exception as error:  # zipfile, lxml and partitura raise many kinds on damaged data
        raise PyonmfError(
            f"{path}: not readable as MusicXML ({reason(error)}): export it again, or as MIDI"
        ) from None
    return score
