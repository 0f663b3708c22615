"""Onset F1 while loudspeakers spill into the microphone, recovery from changes, and the cost."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from benchmarks.common import Piece, parser_for, piano_pieces, show
from benchmarks.takes import FLUID
from pyonmf.arrays import Array
from pyonmf.engine.cancel.canceller import cancel, make_canceller
from pyonmf.engine.jit import bound, kernel
from pyonmf.engine.transcriber import Transcriber, transcribe
from pyonmf.evaluate.scoring import score_notes
from pyonmf.io.audio import read_audio, resampled
from pyonmf.io.soundfont import rendered

_RATE, _HOP = 12800, 128  # the front end's, so that the canceller can also be run by itself
_MINUTE, _CHANGE = 60 * _RATE, 25 * _RATE
_PROGRAMS = (0, 4, 11)  # piano, electric piano, vibraphone
_CHECK_S = 5
_CANCEL = kernel(cancel.py_func)  # type: ignore[attr-defined]


class Take(NamedTuple):
    piece: Piece
    piano: Array
    feeds: dict[str, Array]  # "other" and "doubling"
    room: Array
    other_room: Array


class Case(NamedTuple):
    feed: str = "other"
    level_db: float = 0
    delay_s: float = 0.03
    speaker: Callable[[Array], Array] = np.asarray


def _minute(audio: Array, rate: float, late_s: float = 0) -> Array:
    padding = (round(late_s * _RATE), _MINUTE)
    return np.pad(resampled(audio, rate, _RATE), padding)[:_MINUTE]


def _takes(data: Path, count: int) -> list[Take]:
    """Pieces, rooms and the feed's instruments take turns."""
    pieces = piano_pieces(data, ["human"])
    rooms = [resampled(*read_audio(path), _RATE) for path in sorted(data.glob("rooms/*.flac"))]

    @functools.cache
    def played(piece: int, program: int) -> tuple[Array, int]:
        notes = [replace(note, instrument="feed") for note in pieces[piece].truth]
        with rendered(notes, FLUID, 22050, {"feed": program}) as path:
            return read_audio(path)

    takes = []
    for i in range(count):
        own, program = i % len(pieces), _PROGRAMS[i % len(_PROGRAMS)]
        other = (own + 1 + i // len(pieces) % (len(pieces) - 1)) % len(pieces)
        feeds = {
            "other": _minute(*played(other, program)),
            "doubling": _minute(*played(own, program), 0.05),
        }
        piano = _minute(pieces[own].audio, pieces[own].rate)
        takes.append(
            Take(pieces[own], piano, feeds, *(rooms[(i + k) % len(rooms)] for k in (0, 2)))
        )
    return takes


def _distorting(feed: Array) -> Array:
    """Soft clipping that takes a fifth off the highest peak."""
    knee = 1.1 * np.abs(feed).max()
    return np.asarray(knee * np.tanh(feed / knee))


def _drifting(feed: Array) -> Array:
    return resampled(feed, _RATE, _RATE * (1 + 50e-6))[: len(feed)]


def _spill(take: Take, case: Case, feed: Array, room: Array) -> Array:
    """Its level is set over the last minute."""
    response = np.pad(room, (round(case.delay_s * _RATE), 0))
    spill = oaconvolve(case.speaker(feed), response)[: len(feed)]
    return np.asarray(
        spill * 10 ** (case.level_db / 20) * take.piano.std() / spill[-_MINUTE:].std()
    )


def _onset_f1(take: Take, case: Case, way: str) -> float:
    piano, feed, start_s = take.piano, take.feeds[case.feed], 0
    if way == "checked":
        noise, start_s = (
            np.random.default_rng(0).normal(0, feed.std(), _CHECK_S * _RATE),
            _CHECK_S + 1,
        )
        piano, feed = np.pad(piano, (start_s * _RATE, 0)), np.r_[noise, np.zeros(_RATE), feed]
    channels = np.column_stack([piano + _spill(take, case, feed, take.room), feed])
    notes = transcribe(channels, _RATE, channel=1, speakers=None if way == "off" else 2)
    found = [
        replace(n, start_time_s=n.start_time_s - start_s, end_time_s=n.end_time_s - start_s)
        for n in notes
        if n.start_time_s >= start_s
    ]
    return score_notes(found, take.piece.truth)["onset_f1"]


def _accuracy(takes: Sequence[Take]) -> None:
    every, cold = ("off", "cancelled", "checked"), ("cancelled",)
    cases = {
        "no spill": (Case(level_db=-np.inf), every),
        "no spill, doubling": (Case("doubling", -np.inf), cold),
        "other music at -10 dB": (Case(level_db=-10), every),
        "other music at 0 dB": (Case(), every),
        "doubling at 0 dB": (Case("doubling"), every),
        "0 dB, 250 ms late": (Case(delay_s=0.25), cold),
        "0 dB, distorting": (Case(speaker=_distorting), cold),
        "0 dB, drifting 50 ppm": (Case(speaker=_drifting), cold),
    }
    for title, (case, ways) in cases.items():
        show(title, {way: np.mean([_onset_f1(take, case, way) for take in takes]) for way in ways})


def _cancelled(microphone: Array, feeds: Array) -> tuple[Array, Array]:
    """What comes out, and the CPU seconds that each hop took."""
    hops = microphone.astype(np.float32).reshape(-1, _HOP)
    fed = np.ascontiguousarray(feeds.reshape(len(feeds), -1, _HOP).swapaxes(0, 1), np.float32)
    step, times_s = bound(_CANCEL, make_canceller(len(feeds), _HOP), hops[0], fed[0]), []
    for hop, feed in zip(hops, fed, strict=True):
        began = time.thread_time()
        step(hop, feed)
        times_s.append(time.thread_time() - began)
    return hops.ravel(), np.array(times_s)


def _recovery(takes: Sequence[Take]) -> None:
    """The dB removed in the 4 s before a change, and from 6 to 10 s after it."""
    spans = {"before": (-4, 0), "after": (6, 10)}
    rows: dict[str, list[list[float]]] = {}
    for take in takes:
        feed = take.feeds["other"]
        usual, moved = (_spill(take, Case(), feed, room) for room in (take.room, take.other_room))
        changes = {
            "10 dB louder": (0.316 * usual, usual),
            "10 dB softer": (usual, 0.316 * usual),
            "switched on": (0 * usual, usual),
            "another room": (usual, moved),
        }
        for title, (before, after) in changes.items():
            spill = np.r_[before[:_CHANGE], after[_CHANGE:]]
            left = _cancelled(take.piano + spill, feed[None])[0] - take.piano
            parts = [slice(_CHANGE + a * _RATE, _CHANGE + b * _RATE) for a, b in spans.values()]
            ratios = [(spill[p].std() + 1e-9) / (left[p].std() + 1e-9) for p in parts]
            rows.setdefault(title, []).append(list(20 * np.log10(ratios)))
    for title, row in rows.items():
        show(f"dB removed, {title}", dict(zip(spans, np.mean(row, axis=0), strict=True)))


def _cost(take: Take) -> None:
    transcriber = Transcriber(_RATE)
    began = time.thread_time()
    transcriber.process(take.piano)
    show("µs a hop, balanced", {"mean": 1e6 * (time.thread_time() - began) * _HOP / _MINUTE})
    two = np.array(list(take.feeds.values()))
    microphone = take.piano + _spill(take, Case(), two[0], take.room)
    for title, feeds in {"a silent feed": 0 * two[:1], "one feed": two[:1], "two": two}.items():
        times_us = 1e6 * _cancelled(microphone, feeds)[1]
        show(f"µs a hop, {title}", {"mean": times_us.mean(), "p99": np.percentile(times_us, 99)})


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--takes", type=int, default=11, help="11 use every room once")
    parser.add_argument("--only", choices=("accuracy", "recovery", "cost"))
    arguments = parser.parse_args()
    takes = _takes(arguments.data, 1 if arguments.only == "cost" else arguments.takes)
    if arguments.only in (None, "accuracy"):
        _accuracy(takes)
    if arguments.only in (None, "recovery"):
        _recovery(takes)
    if arguments.only in (None, "cost"):
        _cost(takes[0])


if __name__ == "__main__":
    main()
