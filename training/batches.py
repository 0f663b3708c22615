"""Stored clips as batches of features and targets, each clip played on from where it was left."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import torch

from pyonmf.arrays import Array
from pyonmf.engine.detect.features import MARGIN, OFFSETS, ROWS, WHOLE_FRAME, WIDTH
from pyonmf.engine.detect.network import AGE_EDGES_S, SOUNDING_LAG_S
from pyonmf.engine.dsp.detail import GRID_SIZE
from pyonmf.events import KEYS, LOWEST_KEY
from training.generate import CLIP_HOPS, SHARD_CLIPS, STEP, ZERO

_BFLOAT_OF_BYTE = ((torch.arange(256) - ZERO) * STEP).bfloat16().view(torch.int16).numpy()


@numba.njit
def _gather(stored: Array, out: Array, values: Array, offsets: Array) -> None:
    table = np.zeros(ROWS * WIDTH + MARGIN, np.int16)
    for hop in range(len(stored)):
        at = 0
        for row in range(ROWS):
            for i in range(GRID_SIZE):
                table[row * WIDTH + MARGIN + i] = values[stored[hop, at]]
                at += row < WHOLE_FRAME or i == GRID_SIZE - 1
        for key in range(KEYS):
            source, target = table[key:], out[hop, key]
            for f in range(offsets.size):
                target[f] = source[offsets[f]]


def features(stored: list[Array]) -> torch.Tensor:
    """hops x clips x keys x features, in bfloat16."""
    out = np.empty((len(stored[0]), len(stored), KEYS, len(OFFSETS)), np.int16)
    for clip, part in enumerate(stored):
        _gather(np.asarray(part), out[:, clip], _BFLOAT_OF_BYTE, OFFSETS.astype(np.uint64))
    return torch.from_numpy(out).view(torch.bfloat16)


def targets(notes: Array, clock: Array) -> Array:
    """hops x keys x [class of age or -1, sounding, level, velocity]."""
    out = np.zeros((len(clock), KEYS, 4), np.float32)
    out[:, :, 0] = -1
    for start_s, end_s, pitch, velocity, level_db in notes:
        edges = (start_s + AGE_EDGES_S[0], start_s + AGE_EDGES_S[-1], end_s + SOUNDING_LAG_S)
        first, last, end = np.searchsorted(clock[:, 0], edges)
        key, (times_s, references) = out[:, int(pitch) - LOWEST_KEY], clock[first:last].T
        key[first:last, 0] = np.searchsorted(AGE_EDGES_S[1:-1], times_s - start_s)
        key[first:end, 1] = 1
        key[first:last, 2] = level_db / 20 - np.log10(references)
        key[first:last, 3] = velocity / 64
    return out


class Batch(NamedTuple):
    features: torch.Tensor
    targets: torch.Tensor
    streams: list[int]
    fresh: list[int]  # the streams that begin a take, and need their LSTM state cleared
    notes: torch.Tensor  # how many each whole clip has


class Batches:
    """Each batch goes on with `clips` of many `streams`, which take turns.

    With only as many streams as a batch holds, 32 steps in a row would learn the same few pianos.
    """

    def __init__(
        self, folders: Sequence[Path], streams: int, clips: int, hops: int, seed: int
    ) -> None:
        self._shards = [shard for folder in folders for shard in sorted(folder.glob("*.npy"))]
        self._rng, self._hops = np.random.default_rng(seed), hops
        self._order: list[int] = []
        self._turns = itertools.cycle(np.arange(streams).reshape(-1, clips).tolist())
        self._clips = [self._next_clip() for _ in range(streams)]
        self._at = [0] * streams
        # The first clips are cut short, so that the streams fall out of step. To begin in the
        # middle would teach that what sounds as the network starts was not struck.
        self._ends = (self._rng.integers(1, CLIP_HOPS // hops, size=streams) * hops).tolist()

    def _next_clip(self) -> tuple[Array, Array, int, int]:
        self._order = self._order or self._rng.permutation(len(self._shards) * SHARD_CLIPS).tolist()
        shard, index = divmod(self._order.pop(), SHARD_CLIPS)
        with np.load(self._shards[shard].with_suffix(".npz")) as labels:
            notes, clock = labels[f"notes{index}"], labels["clock"][index]
            take_hops = CLIP_HOPS // int(labels.get(f"takes{index}", 1))
        stored = np.load(self._shards[shard], mmap_mode="r")[index]
        return stored, targets(notes, clock), len(notes), take_hops

    def next(self) -> Batch:
        streams, parts, fresh = next(self._turns), [], []
        for i in streams:
            if self._at[i] + self._hops > self._ends[i]:
                self._clips[i], self._at[i], self._ends[i] = self._next_clip(), 0, CLIP_HOPS
            stored, wanted, notes, take_hops = self._clips[i]
            if self._at[i] % take_hops == 0:
                fresh.append(i)
            span = slice(self._at[i], self._at[i] + self._hops)
            parts.append((stored[span], wanted[span], notes))
            self._at[i] = span.stop
        seen, aims, counts = zip(*parts, strict=True)
        stacked = torch.from_numpy(np.stack(aims, 1))
        return Batch(features(list(seen)), stacked, streams, fresh, torch.tensor(counts))
