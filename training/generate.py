"""Renders training clips and stores what the detector would see of them."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from pyonmf.arrays import Array
from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.detect.features import (
    MARGIN,
    ROWS,
    WHOLE_FRAME,
    WIDTH,
    Features,
    make_features,
    measure,
)
from pyonmf.engine.dsp.detail import GRID_SIZE
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import record
from pyonmf.engine.methods import make_method
from pyonmf.engine.pipeline import compile_pipeline, make_pipeline
from pyonmf.io.audio import resampled
from pyonmf.io.files import atomic
from pyonmf.learn.struck import STRUCK_S, struck_templates, unit
from pyonmf.settings import Settings
from training import pianos, rooms
from training.music import Played, compose, pick, sound_check, spread
from training.sampler import Piano

SEED = 2010
CLIP_HOPS, SHARD_CLIPS = 2048, 64
MUSIC_SHARDS, SHARDS = 48, 54  # the rest are lone notes
CLIP_S = CLIP_HOPS / 100
STORED = WHOLE_FRAME * GRID_SIZE + ROWS - WHOLE_FRAME  # bytes per hop
STEP, ZERO = 1 / 48, 100  # a feature is (byte - ZERO) * STEP


class Recorder(NamedTuple):
    """Stands in the detector's place in the engine."""

    features: Features
    stored: Array
    clock: Array  # per hop: time, reference level
    state: Array


@detect.of(Recorder)
@numba.njit
def _record(r: Recorder, frame: Frame, controls: Any, notes: Any) -> None:
    hop, at = r.state[0].hops, 0
    r.state[0].hops += 1
    if hop < len(r.stored):
        measure(r.features, frame)
        r.clock[hop, 0], r.clock[hop, 1] = frame.state[0].time_s, frame.state[0].reference
        for row in range(ROWS):
            for i in range(GRID_SIZE if row < WHOLE_FRAME else 1):
                value = r.features.table[row * WIDTH + MARGIN + i] / STEP + ZERO + 0.5
                r.stored[hop, at] = min(255, max(0, int(value)))
                at += 1


def observe(audio: Array, rate: int, dictionary: Dictionary, settings: Settings) -> Recorder:
    hops = len(audio) * 100 // rate
    stored, clock = np.zeros((hops, STORED), np.uint8), np.zeros((hops, 2))
    recorder = Recorder(make_features(), stored, clock, record(hops=0))
    method = make_method(settings, dictionary)._replace(detector=recorder)
    bind, run = compile_pipeline(make_pipeline(rate, settings, dictionary.front, method))
    bind(np.concatenate([audio, np.zeros(rate // 100)], dtype=np.float32))
    run()
    return recorder


def heard(dry: Array, path: Array) -> Array:
    """The sampler's output as the microphone gets it, at the engine's rate."""
    audio = resampled(dry.astype(np.float32), pianos.RATE, rooms.RATE)
    return np.asarray(fftconvolve(audio, path.astype(np.float32))[: len(audio)])


def own_templates(rng: Generator, piano: Piano, path: Array) -> Array:
    """As from a sound check: every key, or every third with its neighbours transposed."""
    every, velocity, rows = pick(rng, 1, 1, 3), rng.uniform(55, 95), []
    for key in PIANO_KEYS.tolist():
        played = min(108, 21 + round((key - 21) / every) * every)
        dry = np.zeros(round(1.1 * STRUCK_S * pianos.RATE))
        piano.strike(dry, Played(0, 1, 1, played, velocity + rng.normal(0, 8)), 0)
        audio = heard(dry, path[: len(dry) // 2])
        if key != played:
            audio = resampled(audio, rooms.RATE * 2 ** ((key - played) / 12), rooms.RATE)
        rows.append(struck_templates(audio, FRONT_ENDS["low-delay"]))
    return np.concatenate(np.stack(rows, axis=1))


@dataclass(frozen=True)
class Clip:
    audio: Array  # CLIP_S long, at rooms.RATE
    notes: Array  # start, end, key, velocity, level in dB
    dictionary: Dictionary


class Studio:
    def __init__(self, notes: Path) -> None:
        self.pianos, self.templates = pianos.load_pianos(notes)
        self.speech = rooms.make_speech(np.random.default_rng(SEED), 120)

    def _templates(self, rng: Generator, piano: Piano, path: Array) -> Array:
        """Mostly a dictionary that has never heard this piano, as the shipped one will be."""
        kind = rng.random()
        if kind < 0.13:
            return own_templates(rng, piano, path)
        if kind < 0.23:  # the same piano, from another microphone
            return own_templates(rng, piano, rooms.random_path(rng))
        others = [t for family, t in self.templates.items() if family != piano.source.family]
        if kind < 0.28:
            return np.asarray(pick(rng, *others))
        return unit(np.sum(others, axis=0))

    def clip(self, number: int) -> Clip:
        rng = np.random.default_rng([SEED, number])
        piano, path = Piano(rng, pick(rng, *self.pianos)), rooms.random_path(rng)
        silent = rng.random() < 0.04
        start_s = CLIP_S if silent else pick(rng, 0.02, rng.uniform(0.1, 1), rng.uniform(0.3, 3))
        if number < MUSIC_SHARDS * SHARD_CLIPS or number >= SHARDS * SHARD_CLIPS:
            notes, pedals = compose(rng, start_s, CLIP_S)
        else:
            notes, pedals = sound_check(rng, start_s, CLIP_S - 0.1), []
        audio = heard(piano.play(notes, pedals, CLIP_S, np.clip(rng.normal(0, 13), -40, 40)), path)
        level, size = (float(audio.std()) if notes else 1.0), len(audio)
        if silent or rng.random() < 0.12:
            other = rooms.disturbances(
                rng, size, self.speech, int(rng.integers(22 if silent else 6))
            )
            audio = audio + fftconvolve(other, path)[:size] * level * spread(rng, 0.08, 1)
        audio = audio + rooms.hiss(rng, size) * level * 10 ** (rng.uniform(-65, -20) / 20)
        if rng.random() < (0.7 if silent else 0.25):
            audio += rooms.hum(rng, size) * level * 10 ** (rng.uniform(-45, -8) / 20)
        if rng.random() < 0.08:
            ceiling = np.abs(audio).max() * rng.uniform(0.25, 0.8)
            audio = np.clip(audio, -ceiling, ceiling)
        gain = 10 ** (rng.uniform(-52, -18) / 20) / level
        labels = [
            (n.start_s, n.end_s, n.pitch, n.velocity, piano.velocity_db(n.velocity)) for n in notes
        ]
        table = np.reshape(labels, (-1, 5)) + np.array([0, 0, 0, 0, 20 * np.log10(gain)])
        templates = self._templates(rng, piano, path)
        return Clip(audio * gain, table, Dictionary("struck", templates, np.tile(PIANO_KEYS, 3)))


def write_shards(
    make_clip: Callable[[int], Clip], out: Path, shards: Iterable[int], settings: Settings
) -> None:
    """Store the clips of these shards as an engine with `settings` sees them, unless they exist."""
    for shard in shards:
        if (out / f"{shard:04}.npy").exists():
            continue
        recorders, labels = [], {}
        for index in range(SHARD_CLIPS):
            clip = make_clip(shard * SHARD_CLIPS + index)
            varied = replace(settings, iterations=max(1, settings.iterations - 1 + index % 3))
            recorders.append(observe(clip.audio, rooms.RATE, clip.dictionary, varied))
            labels[f"notes{index}"] = clip.notes
        with atomic(out / f"{shard:04}.npz") as file:
            np.savez(file, clock=[recorder.clock for recorder in recorders], **labels)
        with atomic(out / f"{shard:04}.npy") as file:
            np.save(file, [recorder.stored for recorder in recorders])
        print("shard", shard, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notes", type=Path, help="the folder of the five free pianos")
    parser.add_argument("out", type=Path)
    parser.add_argument("--shards", default=f"0:{SHARDS}", help="FIRST:END; a shard is 22 minutes")
    arguments = parser.parse_args()
    shards = range(*map(int, arguments.shards.split(":")))
    write_shards(Studio(arguments.notes).clip, arguments.out, shards, Settings())


if __name__ == "__main__":
    main()
