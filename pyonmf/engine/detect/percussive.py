"""Thresholded runs tied to percussive onsets: snapped, dropped or split (Raczyński, 7 and 8)."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect import runs
from pyonmf.engine.detect.notes import Notes
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel, record
from pyonmf.settings import HOP_S

_ONSETS = 8  # remembered
_APART_HOPS = 4
_SPLIT_HOPS = 8  # after an onset, when the notes that it struck again have risen
_REPEAT_S = 0.07


class Percussive(NamedTuple):
    runs: runs.Runs
    # Per key:
    floors: Array  # threshold on the activation
    shares: Array  # threshold as a share of the strongest activation
    rises: Array  # ratio by which an activation rises at a new strike
    struck_s: Array
    onsets_s: Array  # ring
    onset_hops: Array
    least_flux: float
    snap_s: float  # how far from an onset a run may begin; 0 turns the onset rule off
    hold: float  # share of its threshold at which a sounding note goes on
    state: Array


def make_percussive(
    per_key: tuple[Array, Array, Array], lag_s: float, least_flux: float, snap_s: float, hold: float
) -> Percussive:
    keys, state = len(per_key[0]), record(count=0, flux=0.0, before=0.0, mean=0.0, last=0)
    memory = np.full(keys, -1.0), np.full(_ONSETS, -1.0), np.full(_ONSETS, -99)
    return Percussive(
        runs.make_runs(keys, lag_s), *per_key, *memory, least_flux, snap_s, hold, state
    )


@kernel
def _find_onset(d: Percussive, frame: Frame) -> None:
    """A peak of the onset strength that stands above its recent mean."""
    s, now, hop = d.state[0], frame.state[0], d.runs.state[0].hops
    flux = frame.weights[0] * now.open
    peak = s.flux > s.before and s.flux >= flux and s.flux > s.mean + d.least_flux
    if peak and hop - s.last >= _APART_HOPS:
        s.count, s.last = s.count + 1, hop
        d.onsets_s[s.count % _ONSETS] = now.time_s - d.runs.lag_s + HOP_S
        d.onset_hops[s.count % _ONSETS] = hop
    s.mean += 0.1 * (s.before - s.mean)
    s.before, s.flux = s.flux, flux


@kernel
def _struck_again(d: Percussive, key: int, threshold: float) -> bool:
    """Whether the key's activation has risen from a minimum near the onset."""
    low = 1e9
    for ago in range(_SPLIT_HOPS - 1, _SPLIT_HOPS + 4):
        low = min(low, runs.earlier(d.runs, key, ago))
    high = min(runs.earlier(d.runs, key, 0), runs.earlier(d.runs, key, 2))
    return bool(high > threshold and high > d.rises[key] * low)


@detect.of(Percussive)
@kernel
def detect_percussive(d: Percussive, frame: Frame, controls: Any, notes: Notes) -> None:
    runs.remember(d.runs, frame)
    _find_onset(d, frame)
    strongest, strictness, split_s = 0.0, runs.strictness(controls), -1.0
    for activation in frame.activations:
        strongest = max(strongest, activation)
    for i in range(_ONSETS):
        if d.snap_s > 0 and d.runs.state[0].hops - d.onset_hops[i] == _SPLIT_HOPS:
            split_s = d.onsets_s[i]
    for key in range(frame.activations.size):
        threshold = strictness * max(d.floors[key], d.shares[key] * strongest)
        needed = threshold * (d.hold if notes.sounding[key] else 1.0)
        above = runs.median_above(d.runs, key, controls.median_hops, needed)
        start_s = -1.0
        if runs.advance_run(d.runs, frame, controls, notes, key, above):
            start_s = max(0.0, runs.run_start_s(d.runs, frame, controls, key))
            if d.snap_s > 0:
                rose_s, start_s, nearest_s = start_s, -1.0, d.snap_s
                for onset_s in d.onsets_s:
                    if abs(onset_s - rose_s) < nearest_s:
                        start_s, nearest_s = onset_s, abs(onset_s - rose_s)
        elif above and split_s >= 0 and _struck_again(d, key, threshold):
            start_s = split_s
            d.runs.peaks[key] = frame.activations[key] * frame.state[0].reference
        if start_s >= 0 and start_s > d.struck_s[key] + _REPEAT_S:
            d.struck_s[key] = start_s
            runs.begin_run(d.runs, frame, controls, notes, key, start_s)
