"""The measuring sets, and how scores are averaged: over pieces, then over sets."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.evaluate.scoring import delays_ms, match_notes, score_notes
from pyonmf.events import Note
from pyonmf.io.audio import read_audio, resampled
from pyonmf.io.notes import read_notes

PIANO_SETS = ("human", "maps-close", "maps-ambient")
HALL = "piano-hall"
_HALL_START_S = 0.15  # its excerpts begin in mid-phrase


class Piece(NamedTuple):
    group: str
    path: Path
    audio: Array
    rate: int
    truth: list[Note]


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "data", type=Path, help="the folder with piano/, notes/, follow/, ensemble/"
    )
    return parser


def read_pieces(folders: Iterable[Path]) -> list[Piece]:
    return [
        Piece(
            folder.name, path, *read_audio(path), read_notes(path.with_suffix(".csv"), pedal=True)
        )
        for folder in folders
        for path in sorted(folder.glob("*.flac"))
    ]


def piano_pieces(data: Path, sets: Sequence[str] = PIANO_SETS) -> list[Piece]:
    return read_pieces(data / name if name == HALL else data / "piano" / name for name in sets)


def in_room(audio: Array, rate: int, room: Array, room_rate: int) -> Array:
    """The audio at `room_rate`, through the impulse response `room`."""
    dry = resampled(audio, rate, room_rate)
    size = 1 << (len(dry) + len(room)).bit_length()
    wet = np.fft.irfft(np.fft.rfft(dry, size) * np.fft.rfft(room, size))
    return np.asarray(wet[: len(dry)], np.float32)


def score_pieces(pieces: Sequence[Piece], find: Callable[[Piece], list[Note]]) -> dict[str, float]:
    """Onset F1 per set, then the means. Delays are pooled over all matched notes."""
    rows: dict[str, list[dict[str, float]]] = {}
    delays = []
    for piece in pieces:
        found, truth = find(piece), piece.truth
        if piece.group == HALL:
            found, truth = (
                [n for n in ns if n.start_time_s >= _HALL_START_S] for ns in (found, truth)
            )
        rows.setdefault(piece.group, []).append(score_notes(found, truth))
        delays += delays_ms(match_notes(found, truth))
    means = {
        group: {name: np.mean([row[name] for row in own]) for name in own[0]}
        for group, own in rows.items()
    }
    scores = {group: float(mean["onset_f1"]) for group, mean in means.items()}
    for name in ("onset_f1", "precision", "recall", "offset_f1", "frame_f1", "velocity_r"):
        scores[name] = float(np.mean([mean[name] for mean in means.values()]))
    median, late = np.percentile(delays or [np.nan], [50, 95])
    return scores | {"median_delay_ms": median, "p95_delay_ms": late}


def show(title: str, figures: Mapping[str, Any]) -> None:
    cells = [f"{k} {v:.{1 if abs(v) >= 3 else 2}f}" for k, v in figures.items()]
    print(f"{title}: {', '.join(cells)}", flush=True)
