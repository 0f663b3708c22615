"""What spoiled sound costs, and how many notes come from sound that is no piano."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy import finder
from benchmarks.common import Piece, parser_for, piano_pieces, score_pieces, show
from pyonmf.arrays import Array
from pyonmf.engine.transcriber import transcribe
from pyonmf.io.audio import read_audio, resampled
from training import rooms


def _spoiled(change: Callable[[Array, int], Array]) -> Callable[[Piece], Piece]:
    return lambda piece: piece._replace(audio=change(piece.audio, piece.rate))


def _hum(size: int, rate: int) -> Array:
    phase = 2 * np.pi * 50 * np.arange(size) / rate
    return np.asarray(sum(np.sin(n * phase) / n for n in (1, 2, 3, 5)))


def _retuned(hz: float) -> Callable[[Piece], Piece]:
    def retune(piece: Piece) -> Piece:
        k = 440 / hz
        truth = [
            replace(n, start_time_s=k * n.start_time_s, end_time_s=k * n.end_time_s)
            for n in piece.truth
        ]
        return piece._replace(audio=resampled(piece.audio, piece.rate / k, piece.rate), truth=truth)

    return retune


SPOILERS = {
    "clean": lambda piece: piece,
    "26 dB quieter": _spoiled(lambda x, _: x / 20),
    "A = 432 Hz": _retuned(432),
    "A = 446 Hz": _retuned(446),
    "hum 15 dB under the music": _spoiled(lambda x, rate: x + 0.21 * x.std() * _hum(len(x), rate)),
    "DC offset of 0.1": _spoiled(lambda x, _: x + 0.1),
    "clipped at half the peak": _spoiled(
        lambda x, _: np.clip(x, -abs(x).max() / 2, abs(x).max() / 2)
    ),
}


def _other_sounds(data: Path) -> dict[str, list[Array]]:
    """By kind, recordings that were kept out of training, at rooms.RATE."""
    rng, held_out = np.random.default_rng(1), rooms.real_noises(data, held_out=True)
    sounds: dict[str, list[Array]] = {
        kind: [0.03 * audio for audio in own] for kind, own in held_out.items()
    }
    songs = sorted((data / "solo" / "voice").glob("*.flac"))
    sounds["singing"] += [resampled(*read_audio(path), rooms.RATE) for path in songs]
    sounds["hiss and hum"] = [
        2e-3 * _hum(60 * rooms.RATE, rooms.RATE) + 1e-3 * rng.normal(size=60 * rooms.RATE)
    ]
    return sounds


def main() -> None:
    data = parser_for(__doc__).parse_args().data
    for kind, sounds in _other_sounds(data).items():
        minutes = sum(map(len, sounds)) / rooms.RATE / 60
        rates = {
            preset: sum(len(transcribe(s, rooms.RATE, preset=preset)) for s in sounds) / minutes
            for preset in ("fast", "balanced", "precise")
        }
        show(f"notes a minute from {60 * minutes:.0f} s of {kind}", rates)
    pieces = piano_pieces(data)
    for name, spoil in SPOILERS.items():
        scores = score_pieces(list(map(spoil, pieces)), finder("balanced"))
        show(name, {"onset_f1": scores["onset_f1"]})


if __name__ == "__main__":
    main()
