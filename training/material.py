"""Renders labelled music for `pyonmf search`: pianos in rooms, and quartets from a SoundFont."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from pyonmf.arrays import Array
from pyonmf.events import Note
from pyonmf.io.audio import read_audio, write_audio
from pyonmf.io.notes import write_notes
from pyonmf.io.soundfont import rendered
from training import rooms
from training.generate import SEED, Studio
from training.music import pick
from training.pianos import FLUID, MUSESCORE

_FIRST_CLIP = 1_000_000  # far from those that the detector is trained on
_VOICES = (
    (70, ("flute", "oboe", "violin", "trumpet")),
    (64, ("clarinet", "viola", "oboe")),
    (58, ("saxophone", "horn", "viola")),
    (48, ("bassoon", "cello", "trombone")),
)


def _quartet(rng: Generator) -> Iterator[Note]:
    """Chords in which each voice takes a near tone, and the chord's tones are all covered."""
    tonic, names = rng.integers(12), [pick(rng, *choices) for _, choices in _VOICES]
    scale, time_s = (tonic + np.array([0, 2, 4, 5, 7, 9, 11])) % 12, 0.2
    while time_s < 12:
        degree, length_s = rng.integers(6), pick(rng, 0.35, 0.7, 0.7, 1.4)
        tones = [*rng.permutation(scale[(degree + np.array([0, 2, 4])) % 7]), scale[degree]]
        for (centre, _), name, tone in zip(_VOICES, names, tones, strict=True):
            pitch, start_s = (
                int(centre + (tone - centre + 6) % 12 - 6),
                time_s + rng.uniform(0, 0.04),
            )
            yield Note(start_s, time_s + length_s, pitch, int(rng.integers(65, 100)), None, name)
        time_s += length_s + pick(rng, 0, 0, 0, 0, 0, 0.4)


def _save(path: Path, audio: Array, notes: list[Note]) -> None:
    write_audio(path.with_suffix(".flac"), 0.5 * audio / np.abs(audio).max(), rooms.RATE)
    write_notes(path.with_suffix(".csv"), notes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="as for training.generate")
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    for number in range(8):
        rng = np.random.default_rng([SEED, _FIRST_CLIP, number])
        notes = list(_quartet(rng))
        with rendered(notes, (FLUID, MUSESCORE)[number % 2], rooms.RATE) as path:
            audio = fftconvolve(read_audio(path)[0], rooms.room_response(rng, 6, 0.7))
        audio += rooms.hiss(rng, len(audio)) * audio.std() * 0.01
        _save(arguments.out / f"held-{number}", audio, notes)
    studio = Studio(arguments.data)
    for number in range(10):
        clip = studio.clip(_FIRST_CLIP + number)
        notes = [
            Note(a, b, int(key), round(velocity)) for a, b, key, velocity, _ in clip.notes.tolist()
        ]
        if notes and clip.takes == 1:
            _save(arguments.out / f"struck-{number}", clip.audio, notes)


if __name__ == "__main__":
    main()
