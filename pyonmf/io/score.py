"""Scores from MIDI and MusicXML files, in quarter notes from the start of the file."""

import io
import math
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, reason, require, suggest
from pyonmf.io import midi
from pyonmf.io.files import PathLike, open_input

MOST_NOTES, MOST_QUARTERS, MOST_XML_BYTES = 200_000, 100_000, 32 << 20
_XML_SUFFIXES = (".musicxml", ".xml", ".mxl")
_MOST_BARS = 100_000


@dataclass(frozen=True)
class Score:
    """Bars are counted as they are played, repeats written out; an upbeat is bar 0."""

    path: str
    starts: NDArray[Any]  # per note, in rising order
    ends: NDArray[Any]
    pitches: NDArray[Any]
    programs: NDArray[Any]
    tempo_map: NDArray[Any]  # [quarters, seconds]
    bars: NDArray[Any]  # [first quarter, quarters per beat]
    first_bar: int = 1
    labels: dict[str, float] = field(default_factory=dict)
    markers: list[tuple[float, str]] = field(default_factory=list)

    @property
    def length(self) -> float:
        return float(self.ends.max())

    def seconds(self, quarters: Any) -> Any:
        """At the written tempo."""
        return np.interp(quarters, *self.tempo_map)

    def _bar_index(self, quarter: float) -> int:
        return max(0, int(self.bars[0].searchsorted(quarter + 1e-6, "right")) - 1)

    def bar_and_beat(self, quarter: float) -> tuple[int, float]:
        """Beats count from 1, in the lower number of the time signature."""
        index = self._bar_index(quarter)
        start, beat = self.bars[:, index].tolist()
        return index + self.first_bar, 1 + max(0.0, quarter - start) / beat

    def locate(self, place: int | str, beat: float = 1, later_beats: float = 0) -> float:
        """The quarter of a beat in a bar, or of a label."""
        last = self.first_bar + self.bars.shape[1] - 1
        if isinstance(place, str):
            if place not in self.labels:
                raise PyonmfError(
                    f"{self.path} has no label '{place}': {suggest(place, self.labels)}"
                )
            quarter = self.labels[place]
        elif self.first_bar <= place <= last:
            start, length = self.bars[:, place - self.first_bar].tolist()
            quarter = start + (beat - 1) * length
            if not beat >= 1 or self.bar_and_beat(quarter)[0] != place:
                raise PyonmfError(f"bar {place} of {self.path} has no beat {beat:g}: count from 1")
        else:
            raise PyonmfError(f"{self.path} has no bar {place}: use {self.first_bar} to {last}")
        quarter += later_beats * float(self.bars[1, self._bar_index(quarter)])
        if quarter > self.length + 1e-6:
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


def _from_midi(path: PathLike) -> Score:
    contents = midi.read_midi(path)
    table = np.array([(*note[:3], note.program) for note in contents.notes]).reshape(-1, 4)
    starts, ends = contents.times(table[:, :2].T)[0]
    _check_size(path, len(table), ends.max(initial=0))
    ticks = sorted(contents.meters)
    changes = np.minimum([*contents.times(np.array(ticks))[0], np.inf], ends.max() + 1e-3)
    bars: list[tuple[float, float]] = []
    for tick, start, end in zip(ticks, changes, changes[1:], strict=False):
        count, unit = contents.meters[tick]
        firsts = np.arange(start, end - 1e-6, 4 * count / unit)[: _MOST_BARS - len(bars)]
        bars += [(first, 4 / unit) for first in firsts]
    turns = np.array([*sorted(contents.tempos), max(*contents.tempos, table.max()) + 10**6])
    markers = [(float(contents.times(tick)[0]), text) for tick, text in contents.markers if text]
    labels = {text: quarter for quarter, text in reversed(markers)}
    tempo_map, bar_map = np.array(contents.times(turns)), np.transpose(bars).copy()
    keys, programs = table[:, 2:].T
    return Score(str(path), starts, ends, keys, programs, tempo_map, bar_map, 1, labels, markers)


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
    bars = np.array([firsts - firsts[0], 4 / meters[:, 1]])
    upbeat = len(times) > 1 and bars[0, 1] < meters[0, 0] * bars[1, 0] - 1e-6
    keys, tempo_map = pitches.astype(int), np.array([turns, [0, *seconds]])
    return Score(str(path), starts, ends, keys, 0 * keys, tempo_map, bars, int(not upbeat))


def read_score(path: PathLike) -> Score:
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
