"""The stage: each hop it subtracts the spill, and does an eighth of a block's learning."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.cancel import room
from pyonmf.engine.cancel.regression import (
    Regression,
    make_regression,
    regress,
    take_frames,
)
from pyonmf.engine.cancel.spectra import BLOCKS, HOPS, LAGS, Fourier, forward, make_fourier
from pyonmf.engine.cancel.watch import Watch, judge, make_watch, spill_left
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, copy, zeros
from pyonmf.settings import HOP_S

_SILENT = 1e-10  # a power: -100 dBFS
_RINGING_HOPS = (LAGS + BLOCKS + 2) * HOPS  # until a feed that has stopped is out of every buffer

# The jobs of a block, in their order.
_ERROR, _JUDGE, _REGRESS, _REPORT, _MOVE, _CORRECT, _REFRESH = range(7)


class Canceller(NamedTuple):
    rate: float
    fourier: Fourier
    room: room.Room
    regression: Regression
    watch: Watch
    heard: Array  # the microphone: the last frame, then the present block
    foreseen: Array  # the spill expected in it, likewise
    error: Array  # a frame
    jobs: Array  # rows of [hop of the block, job, its number]
    state: Array


def _schedule(feeds: int, orders: Array) -> Array:
    """Share a block's jobs among its hops by their cost, which is in Fourier transforms."""
    jobs = [(_ERROR, 0, 2 + 2 * feeds), (_JUDGE, 0, 5 + feeds)]
    jobs += [(_REGRESS, i, LANES * n * n * (n + 20) / 5e5) for i, n in enumerate(orders)]
    jobs += [(_REPORT, 0, 1), *((_MOVE, i, 1.5) for i in range(feeds))]
    jobs += [(_CORRECT, i, 1.3) for i in range(feeds * LAGS)]
    jobs += [(_REFRESH, i, 1.1) for i in range(feeds * room.PARTS)]
    kinds, numbers, costs = np.array(jobs).T
    done = 1 + 3 * feeds + np.cumsum(costs)  # the first hop also begins the block
    return np.c_[HOPS * (done - costs / 2) // done[-1], kinds, numbers].astype(np.int64)


def make_canceller(feeds: int, hop: int) -> Canceller:
    """A canceller of 1 or 2 `feeds`, for hops of 10 ms and at most 128 samples."""
    block, regression = HOPS * hop, make_regression(feeds)
    state = record(
        removed_db=0.0,  # how much of the spill is being removed
        delay_s=0.0,
        too_loud=0,
        floor=0.0,  # an RMS level: what comes out below it may be spill
        energy_in=0.0,  # totals while a feed sounds, for a sound check
        energy_out=0.0,
        hop=0,  # of the block
        job=0,
        ringing=0,  # hops until it may rest
        share=0.0,  # of the expected spill that is subtracted
        spilling=0.0,  # power
        spill=0.0,
        left=0.0,
        player=0.0,
    )
    return Canceller(
        hop / HOP_S,
        make_fourier(block),
        room.make_room(feeds, block),
        regression,
        make_watch(),
        zeros((BLOCKS + 1) * block),
        zeros((BLOCKS + 1) * block),
        zeros(BLOCKS * block),
        _schedule(feeds, regression.orders),
        state,
    )


@kernel
def _power(samples: Array) -> float:
    energy = F32(0)
    for i in range(samples.size):
        energy += samples[i] * samples[i]
    return float(energy / samples.size)


@kernel
def _judge(c: Canceller) -> None:
    f, w, frame = c.fourier, c.watch, c.error.size
    fed, heard, spill = 0.0, _power(c.heard[:frame]), _power(c.error)
    for feed in range(c.room.fed.shape[0]):
        fed += _power(c.room.fed[feed][:frame])
    for i in range(frame):
        c.error[i] = c.heard[i] - c.error[i]
    forward(f, c.error, f.hann, w.error)
    forward(f, c.heard[:frame], f.hann, w.heard)
    forward(f, c.foreseen[:frame], f.hann, w.foreseen)
    take_frames(c.regression, f, c.room.fed)
    judge(w, fed, heard, spill)


@kernel
def _report(c: Canceller) -> None:
    s, trust = c.state[0], c.watch.state[0].trust
    spill, left, _ = spill_left(c.watch)
    s.spill += 0.04 * (spill - s.spill) + 1e-20
    s.left += 0.04 * (left - s.left) + 1e-20
    s.removed_db = trust * 10 * math.log10(1 + s.spill / s.left)
    if trust == 1:
        s.delay_s = room.first_arrival(c.room) / c.rate


@kernel
def _work(c: Canceller, job: int, number: int) -> None:
    r, f, w, judged = c.room, c.fourier, c.watch, c.watch.state[0]
    feeds = r.taps.shape[0]
    if job == _ERROR:
        for age in range(1, BLOCKS, 2):
            end = (BLOCKS + 1 - age) * r.block
            room.convolve(r, f, age, c.error[end - 2 * r.block : end])
    elif job == _JUDGE:
        _judge(c)
    elif job == _REGRESS:
        wander = float(w.wander[number * LANES])
        regress(c.regression, number, w.error, w.noise, judged.prior, wander, w.doubts)
    elif job == _REPORT:
        _report(c)
    elif job == _MOVE:
        room.move(r, number, judged.gain, judged.shift)
    elif job == _CORRECT:
        room.correct(r, f, number % feeds, number // feeds, c.regression.changes[number])
    else:
        room.refresh(r, f, number % feeds, number // feeds)


@kernel
def _subtract(c: Canceller, microphone: Array, spill: Array) -> None:
    s, heard, expected = c.state[0], _power(microphone), _power(spill)
    share = c.watch.state[0].trust
    first = s.share
    if expected > 9 * heard:  # plainly wrong: the loudspeakers or the microphone were turned down
        most = 3 * math.sqrt(heard / expected)
        first, share = min(first, most), min(share, most)
    s.share = first + min(0.25, max(-0.25, share - first))
    if first > 0 or s.share > 0:
        step = F32((s.share - first) / spill.size)
        for i in range(spill.size):
            microphone[i] -= (F32(first) + step * F32(i + 1)) * spill[i]
    s.spilling += 0.02 * (s.share**2 * expected - s.spilling) + 1e-30
    s.floor = 0.1 * math.sqrt(s.spilling)
    s.energy_in += heard
    s.energy_out += _power(microphone)


@kernel
def cancel(c: Canceller, microphone: Array, feeds: Array) -> None:
    """Take out of a hop of the `microphone` what `feeds`, a hop in each row, spill into it."""
    s, block, hop = c.state[0], c.room.block, microphone.size
    for feed in range(feeds.shape[0]):
        if _power(feeds[feed]) > _SILENT:
            s.ringing = _RINGING_HOPS
    if s.ringing == 0:
        s.spilling *= 0.98 if s.spilling > 1e-20 else 0.0
        s.floor = 0.1 * math.sqrt(s.spilling)
        return
    s.ringing -= 1
    if s.hop == 0:
        s.job = 0
        copy(c.heard[block:], c.heard)
        copy(c.foreseen[block:], c.foreseen)
        room.begin_block(c.room, c.fourier)
    at = BLOCKS * block + s.hop * hop
    spill = c.foreseen[at : at + hop]
    copy(microphone, c.heard[at:])
    room.expect(c.room, feeds, s.hop * hop, spill)
    _subtract(c, microphone, spill)
    while s.job < c.jobs.shape[0] and c.jobs[s.job, 0] == s.hop:
        _work(c, c.jobs[s.job, 1], c.jobs[s.job, 2])
        s.job += 1
    s.hop = (s.hop + 1) % HOPS
