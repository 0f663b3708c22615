"""Scores the presets any, solo and voice on winds, violin, singing, guitar and chorales."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy import finder
from benchmarks.common import Piece, parser_for, read_pieces, score_pieces, show
from benchmarks.offline import basic_pitch_notes
from benchmarks.peers import sigmund_notes, swift_f0_notes
from pyonmf.arrays import Array
from pyonmf.engine.transcriber import Transcriber, transcribe
from pyonmf.events import Note
from pyonmf.io.audio import read_audio
from training.rooms import HELD_OUT

FAMILIES = {
    "winds": ("solo/winds", "solo"),
    "violin": ("solo/strings", "solo"),
    "voice": ("solo/voice", "voice"),
    "guitar": ("solo/guitar", "any"),
    "chorales": ("ensemble", "any"),
    "violin in halls": ("wild/violin", "solo"),
    "violin chords": ("wild/violin-chords", "any"),
    "untrained adults": ("wild/voice-adult", "voice"),
    "children": ("wild/voice-child", "voice"),
    "electric guitar": ("wild/guitar-electric", "any"),
}
PRESETS = ("any", "solo", "voice")
_SHOWN = ("onset_f1", "precision", "recall", "frame_f1", "median_delay_ms")
_RATE = 22050


def show_scores(title: str, pieces: Sequence[Piece], find: Callable[[Piece], list[Note]]) -> None:
    scores = score_pieces(pieces, find)
    show(title, {name: scores[name] for name in _SHOWN if np.isfinite(scores[name])})


def pitch_errors(piece: Piece, preset: str) -> Array:
    """In cents, at each hop of each note that was sent, where the labelled curve has a pitch."""
    times_s, hz = np.loadtxt(piece.path.with_suffix(".f0.csv"), delimiter=",", skiprows=1).T
    transcriber, heard = Transcriber(piece.rate, preset), []
    for block in np.array_split(piece.audio, len(piece.audio) * 100 // piece.rate):
        transcriber.process(block)
        for e in transcriber.expression:
            heard.append(
                (e.time_s, transcriber.tuning_hz * 2 ** ((e.pitch - 69 + e.cents / 100) / 12))
            )
    at_s, ours = np.array(heard).T
    after = np.clip(np.searchsorted(times_s, at_s), 1, len(hz) - 1)
    known = (hz[after] > 0) & (hz[after - 1] > 0) & (abs(times_s[after] - at_s) < 0.012)
    return np.asarray(abs(1200 * np.log2(ours[known] / np.interp(at_s[known], times_s, hz))))


def _accuracy(data: Path) -> None:
    for family, (folder, preset) in FAMILIES.items():
        pieces = read_pieces([data / folder])
        show_scores(f"{family}, {preset}", pieces, finder(preset))
        curved = [p for p in pieces if preset != "any" and p.path.with_suffix(".f0.csv").exists()]
        if curved:
            errors = np.concatenate([pitch_errors(piece, preset) for piece in curved])
            show("  pitch error", {"median_cents": np.median(errors), "takes": len(curved)})


def _earlier(found: dict[Path, list[Note]], shift_s: float, piece: Piece) -> list[Note]:
    return [replace(n, start_time_s=max(0, n.start_time_s - shift_s)) for n in found[piece.path]]


def _peers(data: Path) -> None:
    peers = {"Basic Pitch": basic_pitch_notes, "SwiftF0": swift_f0_notes, "sigmund~": sigmund_notes}
    for name, find in peers.items():
        for family, (folder, preset) in FAMILIES.items():
            if preset == "any" and name != "Basic Pitch":
                continue
            pieces = read_pieces([data / folder])
            try:
                found = {piece.path: find(piece) for piece in pieces}
            except (ImportError, FileNotFoundError):
                print(f"{name} is not installed")
                break
            # sigmund~ does not say when a note began, so it gets the constant that suits it best.
            shifts_s = np.arange(0.03, 0.125, 0.01) if name == "sigmund~" else [0.0]
            tries = [functools.partial(_earlier, found, shift_s) for shift_s in shifts_s]
            best = max(tries, key=lambda moved: score_pieces(pieces, moved)["onset_f1"])
            show_scores(f"{family}, {name}", pieces, best)


def _made_noises() -> dict[str, Array]:
    """A minute each, by other means than training uses: shaped in the frequency domain."""
    rng, size = np.random.default_rng(0), 60 * _RATE

    def noise(length: int, gain: Callable[[Array], Array]) -> Array:
        hz = np.fft.rfftfreq(length, 1 / _RATE)
        sound = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * gain(hz + 1), length)
        return np.asarray(sound / sound.std())

    def resonant(length: int, low_hz: float, high_hz: float, q: float) -> Array:
        peaks = rng.uniform(low_hz, high_hz, (3, 1))
        return noise(length, lambda hz: (1 / np.hypot(1, q * (hz / peaks - peaks / hz))).sum(0))

    room = 1e-3 * noise(size, lambda hz: np.maximum(hz, 40) ** -0.8)
    breaths, clicks = room.copy(), room.copy()
    for at in range(_RATE, size - 2 * _RATE, 2 * _RATE):
        length = int(rng.uniform(0.3, 1.2) * _RATE)
        breaths[at : at + length] += 0.03 * resonant(length, 400, 3000, 4) * np.hanning(length)
    for at in rng.integers(size - 2048, size=240):
        fall = np.exp(-np.arange(2048) / rng.uniform(40, 250))
        clicks[at : at + 2048] += rng.uniform(0.02, 0.1) * resonant(2048, 150, 3000, 8) * fall
    claps = room.copy()
    for at in rng.integers(size - 512, size=3000):
        fall = np.exp(-np.arange(512) / rng.uniform(30, 120))
        claps[at : at + 512] += rng.uniform(0.005, 0.05) * resonant(512, 600, 3000, 3) * fall
    hum = sum(np.sin(2 * np.pi * 50 * n * np.arange(size) / _RATE) / n for n in (1, 2, 3, 5))
    return {"breath": breaths, "key clicks": clicks, "claps": claps, "room": 3 * room + 1e-3 * hum}


def _noise(data: Path) -> None:
    sounds = {name: [(audio, _RATE)] for name, audio in _made_noises().items()}
    for kind, name in (("applause", "applause"), ("cheering", "crowd_cheering")):
        sounds[kind] = [read_audio(data / "noise" / "applause" / f"{name}.flac")]
    for kind in ("crowd", "traffic", "knocks", "coughs", "speech"):
        sounds[kind] = [read_audio(path) for path in sorted(data.glob(f"noise/{kind}/*.flac"))]
    speech = sorted(data.glob("noise/speech/*.flac"))
    sounds["held-out speech"] = [read_audio(p) for p in speech if p.name.startswith(HELD_OUT)]
    for preset in PRESETS:
        figures = {
            kind: 60
            * sum(len(transcribe(*take, preset=preset)) for take in takes)
            / sum(len(audio) / rate for audio, rate in takes)
            for kind, takes in sounds.items()
        }
        show(f"notes a minute, {preset}", figures)


def _cost(data: Path) -> None:
    def seconds(preset: str, pieces: list[Piece]) -> float:
        transcribers = [Transcriber(piece.rate, preset) for piece in pieces]
        began = time.process_time()
        for transcriber, piece in zip(transcribers, pieces, strict=True):
            transcriber.process(piece.audio)
        return time.process_time() - began

    for family, (folder, preset) in FAMILIES.items():
        pieces = read_pieces([data / folder])[:2]
        ours, balanced = np.min(
            [[seconds(p, pieces) for p in (preset, "balanced")] for _ in range(3)], 0
        )
        speed = sum(len(piece.audio) / piece.rate for piece in pieces) / ours
        show(
            f"cost on {family}, {preset}",
            {"of_balanced": ours / balanced, "times_real_time": speed},
        )


def main() -> None:
    parts = {"accuracy": _accuracy, "noise": _noise, "cost": _cost, "peers": _peers}
    parser = parser_for(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.data)


if __name__ == "__main__":
    main()
