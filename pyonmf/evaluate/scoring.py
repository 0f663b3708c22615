"""Notes found against the true ones, by mir_eval and on 10 ms piano rolls."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import require
from pyonmf.events import Note, key_hz

_CELLS_PER_S = 100


def _f1(hits: int, found: int, true: int) -> float:
    return 200 * hits / max(found + true, 1)


def _cells(notes: Sequence[Note], names: list[str], after_s: float) -> Array:
    """The cells of the piano roll that are filled, numbered."""
    spans = [np.zeros(0, np.int64)]
    for note in notes:
        row = note.pitch_midi + 128 * (names.index(note.instrument) if names else 0)
        first, end = (
            round(max(t, after_s) * _CELLS_PER_S) for t in (note.start_time_s, note.end_time_s)
        )
        spans.append((row << 32) + np.arange(first, end))
    return np.unique(np.concatenate(spans))


def frame_f1(
    found: Sequence[Note], truth: Sequence[Note], *, instruments: bool = False, after_s: float = 0
) -> float:
    """In percent. With `instruments` a cell counts only for the right instrument."""
    names = sorted({note.instrument for note in (*found, *truth)}) if instruments else []
    ours, theirs = _cells(found, names, after_s), _cells(truth, names, after_s)
    return _f1(len(np.intersect1d(ours, theirs, assume_unique=True)), len(ours), len(theirs))


def match_notes(
    found: Sequence[Note], truth: Sequence[Note], *, offsets: bool = False
) -> list[tuple[Note, Note]]:
    """(found, true) pairs within 50 ms. Keys are matched one by one, to keep long takes small."""
    mir_eval = require("mir_eval", "evaluate", "scoring")
    pairs = []
    for pitch in sorted({n.pitch_midi for n in found} & {n.pitch_midi for n in truth}):
        ours, theirs = ([n for n in notes if n.pitch_midi == pitch] for notes in (found, truth))
        arguments: list[Any] = []
        for notes in (theirs, ours):
            spans = [(note.start_time_s, note.end_time_s) for note in notes]
            arguments += [np.array(spans), np.full(len(notes), key_hz(pitch))]
        matched = mir_eval.transcription.match_notes(
            *arguments, offset_ratio=0.2 if offsets else None
        )
        pairs += [(ours[j], theirs[i]) for i, j in matched]
    return pairs


def onset_f1(found: Sequence[Note], truth: Sequence[Note], *, offsets: bool = False) -> float:
    return _f1(len(match_notes(found, truth, offsets=offsets)), len(found), len(truth))


def delays_ms(pairs: Sequence[tuple[Note, Note]]) -> list[float]:
    """From the true onset to the decision."""
    return [
        1000 * (a.decided_at_s - b.start_time_s) for a, b in pairs if a.decided_at_s is not None
    ]


def score_notes(found: Sequence[Note], truth: Sequence[Note]) -> dict[str, float]:
    """Scores in percent, delays in ms. What cannot be measured is NaN."""
    pairs = match_notes(found, truth)
    delays = delays_ms(pairs) or [np.nan]
    velocities = np.reshape([(a.velocity, b.velocity) for a, b in pairs], (-1, 2))
    with warnings.catch_warnings(action="ignore"):
        correlation = np.corrcoef(velocities.T)[0, 1]
    return {
        "onset_f1": _f1(len(pairs), len(found), len(truth)),
        "precision": 100 * len(pairs) / max(len(found), 1),
        "recall": 100 * len(pairs) / max(len(truth), 1),
        "offset_f1": onset_f1(found, truth, offsets=True),
        "frame_f1": frame_f1(found, truth),
        "velocity_r": float(correlation),
        "median_delay_ms": float(np.median(delays)),
        "p95_delay_ms": float(np.percentile(delays, 95)),
    }
