"""Stored clips as batches of features and targets, each clip played on from where it was left.

A batch has a row for each hop at which a key is awake. One key's rows in one clip are a run. The
first rows of all runs come first, then the second rows, each time with the longest runs in front.
"""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import torch
from numpy.random import Generator

from pyonmf.arrays import Array
from pyonmf.engine.detect import periodicity
from pyonmf.engine.detect.features import (
    AWAKE_HOPS,
    FIRST_KEY,
    MARGIN,
    OFFSETS,
    ROWS,
    STIRRING,
    WHOLE_FRAME,
    WIDTH,
)
from pyonmf.engine.detect.network import AGE_EDGES_S, LISTENS_TO, SOUNDING_LAG_S
from pyonmf.engine.dsp.detail import GRID_SIZE
from pyonmf.events import KEYS, LOWEST_KEY
from training.generate import CLIP_HOPS, SHARD_CLIPS, STEP, STORED, ZERO

_BFLOAT_OF_BYTE = ((torch.arange(256) - ZERO) * STEP).bfloat16().view(torch.int16).numpy()
_OFFSETS = periodicity.OFFSETS.astype(np.uint64)  # they begin with those of every detector
_DISTANCES = np.array(LISTENS_TO)
_ROWS_STEP = 256  # PyTorch compiles code for each size of matrix that it meets
_LINGER_S = 0.3


@numba.njit
def _gather(stored: Array, rows: Array, values: Array, out: Array, senders: Array) -> None:
    """For one clip. `rows` has the row of each hop and key, or -1."""
    table = np.zeros(periodicity.TABLE_SIZE, np.int16)
    for hop in range(len(stored)):
        at = 0
        for row in range(ROWS if stored.shape[1] == STORED else periodicity.ROWS):
            target = table[row * WIDTH + MARGIN :][:GRID_SIZE]
            source = stored[hop, at:]
            if WHOLE_FRAME <= row < ROWS:
                target[:] = values[source[0]]
                at += 1
            else:
                for i in range(GRID_SIZE):
                    target[i] = values[source[i]]
                at += GRID_SIZE
        for key in range(KEYS):
            if rows[hop, key] >= 0:
                window, target = table[key:], out[rows[hop, key]]
                for f in range(out.shape[1]):
                    target[f] = window[_OFFSETS[f]]
                for slot, distance in enumerate(_DISTANCES):
                    if 0 <= key + distance < KEYS and rows[hop, key + distance] >= 0:
                        senders[rows[hop, key], slot] = rows[hop, key + distance]


def feature_count(stored: Array) -> int:
    """How many features a key has in clips that are stored so."""
    return len(OFFSETS if stored.shape[-1] == STORED else periodicity.OFFSETS)


def awake_keys(rng: Generator, stored: Array, notes: Array, clock: Array) -> Array:
    """hops x keys, as the engine would wake them.

    It also keeps a key awake while it holds its note. Here that begins only when the strike is
    past and ends at random, or being awake would give the answer away.
    """
    stirred = np.zeros((len(stored), KEYS), bool)
    for row, least in STIRRING.items():
        stirred |= stored[:, row * GRID_SIZE + FIRST_KEY :][:, :KEYS] > ZERO + least / STEP
    awake = stirred.copy()
    for hops in range(1, AWAKE_HOPS):
        awake[hops:] |= stirred[:-hops]
    ends_s = notes[:, 1] + SOUNDING_LAG_S + rng.exponential(_LINGER_S, len(notes))
    spans = np.searchsorted(clock[:, 0], [notes[:, 0] + AGE_EDGES_S[-1], ends_s])
    for first, end, pitch in zip(*spans, notes[:, 2], strict=True):
        awake[first:end, int(pitch) - LOWEST_KEY] = True
    return awake


@numba.njit
def targets(notes: Array, clock: Array) -> Array:
    """hops x keys x [class of age or -1, sounding, level, velocity]."""
    out = np.zeros((len(clock), KEYS, 4), np.float32)
    out[:, :, 0] = -1
    times_s = clock[:, 0].copy()
    for start_s, end_s, pitch, velocity, level_db in notes:
        key, first = (
            out[:, int(pitch) - LOWEST_KEY],
            np.searchsorted(times_s, start_s + AGE_EDGES_S[0]),
        )
        key[first : np.searchsorted(times_s, end_s + SOUNDING_LAG_S), 1] = 1
        for hop in range(first, np.searchsorted(times_s, start_s + AGE_EDGES_S[-1])):
            key[hop, 0] = np.searchsorted(AGE_EDGES_S[1:-1], times_s[hop] - start_s)
            key[hop, 2], key[hop, 3] = level_db / 20 - np.log10(clock[hop, 1]), velocity / 64
    return out


class Part(NamedTuple):
    """Some hops of one clip."""

    stored: Array
    targets: Array
    awake: Array
    notes: int  # in the whole clip


class Batch(NamedTuple):
    features: torch.Tensor  # like `keys`, padded with rows of zeros
    keys: torch.Tensor
    targets: torch.Tensor
    notes: torch.Tensor  # per row, how many its whole clip has
    # Per row, the rows of the keys that it listens to, or the number of rows for one that sleeps.
    # Last, a higher number that stands for its clip and hop.
    senders: Array
    runs: Array  # clip * KEYS + key, the longest first
    running: Array  # how many runs have a first row, a second row...


def make_batch(parts: Sequence[Part]) -> Batch:
    awake = np.stack([part.awake for part in parts])
    lengths = awake.sum(1).ravel()
    runs = np.argsort(-lengths, kind="stable")
    running = (lengths > np.arange(awake.shape[1])[:, None]).sum(1)
    starts, ranks = np.cumsum(running) - running, np.argsort(runs).reshape(-1, 1, KEYS)
    rows = np.where(awake, starts[awake.cumsum(1) - 1] + ranks, -1)
    places = np.empty(running.sum(), np.int64)
    places[rows[awake]] = np.flatnonzero(awake)
    frames, keys = np.divmod(places, KEYS)
    spare = _ROWS_STEP - len(places) % _ROWS_STEP
    seen = np.zeros((len(places) + spare, feature_count(parts[0].stored)), np.int16)
    senders = np.full((len(places), len(LISTENS_TO) + 1), len(places), np.uint32)
    senders[:, -1] = len(places) + 1 + frames
    for part, own in zip(parts, rows, strict=True):
        _gather(np.asarray(part.stored), own, _BFLOAT_OF_BYTE, seen, senders)
    wanted = np.concatenate([part.targets for part in parts]).reshape(-1, 4).take(places, 0)
    notes = np.array([part.notes for part in parts])[frames // awake.shape[1]]
    return Batch(
        torch.from_numpy(seen).view(torch.bfloat16),
        torch.from_numpy(np.pad(keys, (0, spare))),
        torch.from_numpy(wanted),
        torch.from_numpy(notes),
        senders,
        runs,
        running,
    )


@functools.cache
def _labels(path: Path) -> dict[str, Array]:
    with np.load(path) as labels:
        return dict(labels)


class Batches:
    """Each batch goes on with `clips` of many `streams`, which take turns.

    With only as many streams as a batch holds, 32 steps in a row would learn the same few pianos.
    """

    def __init__(
        self, folders: Sequence[Path], streams: int, clips: int, hops: int, seed: int
    ) -> None:
        self._shards = [shard for folder in folders for shard in sorted(folder.glob("*.npy"))]
        self._rng, self._hops = np.random.default_rng(seed), hops
        self.features = feature_count(np.load(self._shards[0], mmap_mode="r"))
        self._order: list[int] = []
        self._turns = itertools.cycle(np.arange(streams).reshape(-1, clips).tolist())
        self._clips = [self._next_clip() for _ in range(streams)]
        self._at = [0] * streams
        # The first clips are cut short, so that the streams fall out of step. To begin in the
        # middle would teach that what sounds as the network starts was not struck.
        self._ends = (self._rng.integers(1, CLIP_HOPS // hops, size=streams) * hops).tolist()

    def _next_clip(self) -> tuple[Part, int]:
        self._order = self._order or self._rng.permutation(len(self._shards) * SHARD_CLIPS).tolist()
        shard, index = divmod(self._order.pop(), SHARD_CLIPS)
        labels = _labels(self._shards[shard].with_suffix(".npz"))
        notes, clock = labels[f"notes{index}"], labels["clock"][index]
        take_hops = CLIP_HOPS // int(labels[f"takes{index}"])
        stored = np.asarray(np.load(self._shards[shard], mmap_mode="r")[index])
        awake = awake_keys(self._rng, stored, notes, clock)
        return Part(stored, targets(notes, clock), awake, len(notes)), take_hops

    def next(self) -> tuple[Batch, list[int], list[int]]:
        """A batch, its streams, and those that begin a take and need their LSTM state cleared."""
        streams, parts, fresh = next(self._turns), [], []
        for i in streams:
            if self._at[i] + self._hops > self._ends[i]:
                self._clips[i], self._at[i], self._ends[i] = self._next_clip(), 0, CLIP_HOPS
            clip, take_hops = self._clips[i]
            if self._at[i] % take_hops == 0:
                fresh.append(i)
            span = slice(self._at[i], self._at[i] + self._hops)
            parts.append(Part(clip.stored[span], clip.targets[span], clip.awake[span], clip.notes))
            self._at[i] = span.stop
        return make_batch(parts), streams, fresh
