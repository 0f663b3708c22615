"""Renders training clips and stores what the detector would see of them."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from pyonmf.arrays import Array
from pyonmf.dictionary.file import PIANO_KEYS, Dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.detect import periodicity
from pyonmf.engine.detect.features import (
    MARGIN,
    ROWS,
    WHOLE_FRAME,
    WIDTH,
    measure,
)
from pyonmf.engine.detect.periodicity import Periodicity, make_periodicity, measure_periodicity
from pyonmf.engine.dsp.detail import GRID_SIZE
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import record
from pyonmf.engine.methods.general import with_periods
from pyonmf.engine.methods.struck import listening
from pyonmf.engine.pipeline import make_pipeline, runner
from pyonmf.io.audio import resampled
from pyonmf.io.files import atomic
from pyonmf.learn.struck import STRUCK_S, struck_templates, unit
from pyonmf.settings import Settings
from training import pianos, rooms
from training.music import Played, compose, exercises, pick, sound_check, spread
from training.others import Others
from training.sampler import Piano

SEED = 2010
CLIP_HOPS, SHARD_CLIPS = 2048, 64
SHARDS = 42
_SHORT_TAKES = 32
_PIANO_CLIPS = 8  # in a row are played on one imaginary piano
CLIP_S = CLIP_HOPS / 100
# Bytes per hop. A row that is alike for every key takes one, and those of one line come last.
STORED = WHOLE_FRAME * GRID_SIZE + ROWS - WHOLE_FRAME
STORED_OF_LINE = STORED + (periodicity.ROWS - ROWS) * GRID_SIZE
STEP, ZERO = 1 / 48, 100  # a feature is (byte - ZERO) * STEP


class Recorder(NamedTuple):
    """Stands in the detector's place in the engine."""

    periodicity: Periodicity
    stored: Array
    clock: Array  # per hop: time, reference level
    state: Array


@detect.of(Recorder)
@numba.njit
def _record(r: Recorder, frame: Frame, controls: Any, notes: Any) -> None:
    hop, at = r.state[0].hops, 0
    r.state[0].hops += 1
    if hop < len(r.stored):
        features = r.periodicity.features
        one_line = r.stored.shape[1] == STORED_OF_LINE
        if one_line:
            measure_periodicity(r.periodicity, frame)
        else:
            measure(features, frame)
        r.clock[hop, 0], r.clock[hop, 1] = frame.state[0].time_s, frame.state[0].reference
        for row in range(periodicity.ROWS if one_line else ROWS):
            values = features.table[row * WIDTH + MARGIN :]
            out = r.stored[hop, at:]
            count = 1 if WHOLE_FRAME <= row < ROWS else GRID_SIZE
            for i in range(count):
                out[i] = min(255, max(0, int(values[i] * (1 / STEP) + (ZERO + 0.5))))
            at += count


def _stored_size(settings: Settings) -> int:
    return STORED_OF_LINE if settings.expressive else STORED


def observe(audio: Array, rate: int, dictionary: Dictionary, settings: Settings) -> Recorder:
    hops = len(audio) * 100 // rate
    stored = np.zeros((hops, _stored_size(settings)), np.uint8)
    recorder = Recorder(make_periodicity(), stored, np.zeros((hops, 2)), record(hops=0))
    method = listening(dictionary, recorder)
    if settings.expressive:
        method = with_periods(method)
    run = runner(make_pipeline(rate, settings, dictionary.front, method))
    run(np.concatenate([audio, np.zeros(rate // 100)], dtype=np.float32))
    return recorder


def heard(dry: Array, path: Array, takes: int = 1) -> Array:
    """The sampler's output as the microphone gets it. No take rings on into the next."""
    parts = dry.reshape(takes, -1)
    size = parts.shape[1]
    return np.ravel(fftconvolve(parts, path[None, :size].astype(np.float32), axes=1)[:, :size])


def own_templates(rng: Generator, piano: Piano, path: Array) -> Array:
    """As from a sound check: every key, or every third with its neighbours transposed."""
    every, velocity, rows = pick(rng, 1, 1, 3), rng.uniform(55, 95), []
    keys, length_s = range(21, 109, every), 1.1 * STRUCK_S
    dry = [
        piano.play([Played(0, 1, 1, k, velocity + rng.normal(0, 8))], [], length_s) for k in keys
    ]
    sounds = heard(np.concatenate(dry), path, len(keys)).reshape(len(keys), -1)
    for key in PIANO_KEYS.tolist():
        nearest = round((key - 21) / every)
        audio = sounds[nearest]
        if key != keys[nearest]:
            audio = resampled(audio, rooms.RATE * 2 ** ((key - keys[nearest]) / 12), rooms.RATE)
        rows.append(struck_templates(audio, FRONT_ENDS["low-delay"]))
    return np.concatenate(np.stack(rows, axis=1))


@dataclass(frozen=True)
class Clip:
    audio: Array  # CLIP_S long, at rooms.RATE
    notes: Array  # start, end, key, velocity, level in dB
    dictionary: Dictionary
    takes: int = 1  # equal parts, for each of which the engine starts cold


class Venue(NamedTuple):
    """A piano, the place where it stands, and the templates that were learned there."""

    piano: Piano
    path: Array
    templates: Array


class Studio:
    def __init__(self, data: Path) -> None:
        self.pianos, self.templates = pianos.load_pianos(data / "notes")
        self.rooms = list(rooms.measured_rooms(data).values())
        self.others = Others(np.random.default_rng(SEED), data)
        self._venues: dict[int, Venue] = {}

    def _venue(self, number: int) -> Venue:
        if number not in self._venues:
            rng = np.random.default_rng([SEED, number, 1])
            source = pianos.electronic(rng) if rng.random() < 0.04 else pick(rng, *self.pianos)
            piano, path = Piano(rng, source), rooms.random_path(rng, self.rooms)
            if rng.random() < 0.35:
                piano.leave_as_recorded()
            self._venues = {number: Venue(piano, path, own_templates(rng, piano, path))}
        return self._venues[number]

    def _strange_templates(self, rng: Generator, family: str) -> Array:
        """A dictionary that has never heard this piano, as the shipped one will be."""
        others = [templates for name, templates in self.templates.items() if name != family]
        return np.asarray(pick(rng, *others) if rng.random() < 0.08 else unit(np.sum(others, 0)))

    def clip(self, number: int) -> Clip:
        rng = np.random.default_rng([SEED, number])
        piano, path, templates = self._venue(number // _PIANO_CLIPS)
        piano.rng, kind = rng, rng.random()
        if kind > 0.24:  # the microphone is elsewhere
            path = rooms.random_path(rng, self.rooms)
        if kind > 0.3:
            templates = self._strange_templates(rng, piano.source.family)
        if kind > 0.9:  # a sample library, with the shipped dictionary
            path, templates = np.ones(1), unit(np.sum(list(self.templates.values()), 0))
        if rng.random() < 0.12:
            notes, sounds = _first_strikes(rng, piano)
            takes, touring = len(sounds), 0.3 < kind < 0.9
            paths = [rooms.random_path(rng, self.rooms) if touring else path for _ in sounds[::2]]
            audio = np.concatenate([heard(s, paths[i // 2]) for i, s in enumerate(sounds)])
        else:
            notes, pedals, takes = _programme(rng)
            audio = heard(piano.play(notes, pedals, CLIP_S), path, takes)
        level = float(audio.std()) if notes else 1.0
        if not notes or rng.random() < 0.14:
            other = heard(self.others.sound(rng, len(audio)), path)
            audio = audio + other * level * spread(rng, 0.1, 1.5)
        audio = _recorded(rng, audio, level, 0.25 if notes else 0.5)
        gain = 10 ** (rng.uniform(-52, -18) / 20) / level
        labels = [
            (n.start_s, n.end_s, n.pitch, n.velocity, piano.velocity_db(n.velocity)) for n in notes
        ]
        table = np.reshape(labels, (-1, 5)) + np.array([0, 0, 0, 0, 20 * np.log10(gain)])
        dictionary = Dictionary("struck", templates, np.tile(PIANO_KEYS, 3))
        return Clip(audio * gain, table, dictionary, takes)


def _programme(rng: Generator) -> tuple[list[Played], list[Array], int]:
    """(notes, pedals, takes): nothing, a sound check, exercises, or mostly music."""
    kind = rng.random()
    if kind < 0.08:
        return [], [], pick(rng, 1, 2, 4)
    if kind < 0.18:
        takes = pick(rng, 1, 8, 8)
        edges = pairwise(np.linspace(0, CLIP_S, takes + 1))
        checks = [sound_check(rng, start + rng.uniform(0.02, 0.7), end) for start, end in edges]
        return [note for check in checks for note in check], [], takes
    if kind < 0.23:
        return exercises(rng, rng.uniform(0.1, 1), CLIP_S), [], 1
    start_s = pick(rng, 0.02, rng.uniform(0.1, 1), rng.uniform(0.3, 2))
    return *compose(rng, start_s, CLIP_S), 1


def _first_strikes(rng: Generator, piano: Piano) -> tuple[list[Played], list[Array]]:
    """Short takes of a lone key or the first notes of a piece, and their dry sounds.

    Some are struck within their first hop, as when the gate opens after digital silence.
    """
    length_s, notes, sounds = CLIP_S / _SHORT_TAKES, [], []
    for take in range(_SHORT_TAKES):
        played = compose(rng, 0.05, 1)[0] if rng.random() < 0.15 else sound_check(rng, 0, 0.7)
        first_s = pick(rng, rng.uniform(0, 0.01), *rng.uniform(0.05, 0.3, 3))
        shift_s = first_s - (played[0].start_s if played else 0)
        played = [
            _moved(n, shift_s, length_s) for n in played if n.start_s + shift_s < length_s - 0.2
        ]
        sounds.append(piano.play(played, [], length_s))
        notes += [_moved(note, take * length_s, CLIP_S) for note in played]
    return notes, sounds


def _moved(note: Played, by_s: float, end_s: float) -> Played:
    start_s, release_s, stop_s = (min(time_s + by_s, end_s - 0.1) for time_s in note[:3])
    return note._replace(start_s=start_s, release_s=release_s, end_s=stop_s)


def _recorded(rng: Generator, audio: Array, level: float, hum_chance: float) -> Array:
    """With hiss, and at times hum and clipping."""
    audio = audio + rooms.hiss(rng, len(audio)) * level * 10 ** (rng.uniform(-75, -20) / 20)
    if rng.random() < hum_chance:
        audio += rooms.hum(rng, len(audio)) * level * 10 ** (rng.uniform(-45, -8) / 20)
    if rng.random() < 0.06:
        ceiling = np.abs(audio).max() * rng.uniform(0.25, 0.8)
        audio = np.clip(audio, -ceiling, ceiling)
    return audio


def write_shards(
    make_clip: Callable[[int], Clip], out: Path, shards: Iterable[int], settings: Settings
) -> None:
    """Store the clips of these shards as an engine with `settings` sees them, unless they exist."""
    for shard in shards:
        if (out / f"{shard:04}.npy").exists():
            continue
        stored = np.zeros((SHARD_CLIPS, CLIP_HOPS, _stored_size(settings)), np.uint8)
        clock, labels = np.zeros((SHARD_CLIPS, CLIP_HOPS, 2)), {}
        for index in range(SHARD_CLIPS):
            clip = make_clip(shard * SHARD_CLIPS + index)
            varied = replace(settings, iterations=max(1, settings.iterations - 1 + index % 3))
            hops, hop = CLIP_HOPS // clip.takes, rooms.RATE // 100
            for at in range(0, CLIP_HOPS, hops):
                take = clip.audio[at * hop : (at + hops) * hop]
                seen = observe(take, rooms.RATE, clip.dictionary, varied)
                stored[index, at : at + hops] = seen.stored
                clock[index, at : at + hops] = seen.clock + np.array([at / 100, 0])
            labels[f"notes{index}"], labels[f"takes{index}"] = clip.notes, np.array(clip.takes)
        with atomic(out / f"{shard:04}.npz") as file:
            np.savez(file, allow_pickle=False, clock=clock, **labels)
        with atomic(out / f"{shard:04}.npy") as file:
            np.save(file, stored)
        print("shard", shard, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder with notes/, rooms/, noise/ and instruments/"
    )
    parser.add_argument("out", type=Path)
    parser.add_argument("--shards", default=f"0:{SHARDS}", help="FIRST:END; a shard is 22 minutes")
    arguments = parser.parse_args()
    shards = range(*map(int, arguments.shards.split(":")))
    write_shards(Studio(arguments.data).clip, arguments.out, shards, Settings())


if __name__ == "__main__":
    main()
