"""The stage: each hop it subtracts the spill, and in each block of hops it learns.

The learning is a list of small jobs. A hop reads their results only at fixed points of the block,
so the jobs may be done whenever there is time, and that changes no result.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.cancel import judge, regression, room
from pyonmf.engine.cancel.floor import Floor, follow_floor, make_floor
from pyonmf.engine.cancel.meter import Meter, make_meter, measure
from pyonmf.engine.cancel.spectra import BLOCKS, HOPS, LAGS, Fourier, forward, make_fourier
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, copy, fill, zeros
from pyonmf.settings import HOP_S

_SILENT = 1e-10  # a power: -100 dBFS
_RINGING_HOPS = (LAGS + BLOCKS + 2) * HOPS  # until a feed that has stopped is out of every buffer
_TRUST_HOP = 2  # of a block: from it on, the last frame's judgement holds
_HOP_COST = 16.0  # of transcribing and following a hop, in Fourier transforms

# The jobs of a block, in their order.
_CONVOLVE, _COMPARE, _ANALYSE, _JUDGE, _REGRESS, _REPORT, _MOVE, _CORRECT, _REFRESH = range(9)


class Canceller(NamedTuple):
    rate: float
    fourier: Fourier
    room: room.Room
    regression: regression.Regression
    judge: judge.Judge
    floor: Floor
    meter: Meter
    signals: Array  # the rows of `judge.spectra` in time: the last frame, then the present block
    jobs: Array  # rows of [job, its number]
    costs_left: Array  # of each job and all after it, in Fourier transforms
    judging_jobs: int  # how many it takes to judge the filter
    unknown: Array  # the regression's, as it was when the block began
    state: Array


def _list_jobs(feeds: int, orders: Array) -> tuple[Array, Array, int]:
    """A canceller's `jobs`, `costs_left` and `judging_jobs`."""
    jobs: list[tuple[int, int, float]] = [(_CONVOLVE, i, 1 + feeds) for i in range(BLOCKS // 2)]
    jobs += [(_COMPARE, 0, 0.3), *((_ANALYSE, i, 1.1) for i in range(3)), (_JUDGE, 0, 1 + feeds)]
    judging = len(jobs)
    jobs += [(_REGRESS, i, LANES * n * n * (n + 10) / 3e5) for i, n in enumerate(orders)]
    jobs += [(_REPORT, 0, 1), *((_MOVE, i, 1.5) for i in range(feeds))]
    jobs += [(_CORRECT, i, 1.3) for i in range(feeds * LAGS)]
    jobs += [(_REFRESH, i, 1.1) for i in range(feeds * room.PARTS)]
    table = np.array(jobs)
    costs_left = np.append(np.cumsum(table[::-1, 2])[::-1], 0)
    return table[:, :2].astype(np.int64), costs_left, judging


def make_canceller(feeds: int, hop: int) -> Canceller:
    """A canceller of 1 or 2 `feeds`, for hops of 10 ms and at most 128 samples."""
    block = HOPS * hop
    learner = regression.make_regression(feeds)
    jobs, costs_left, judging_jobs = _list_jobs(feeds, learner.orders)
    state = record(
        removed_db=0.0,
        delay_s=0.0,
        too_loud=0,
        floor=0.0,  # an RMS level: what comes out below it may be spill
        energy_in=0.0,  # totals while a feed sounds, for a sound check
        energy_out=0.0,
        hop=0,  # of the block
        job=len(jobs),  # the next
        trust=0.0,  # the judge's, as it was at the last _TRUST_HOP
        ringing=0,  # hops until it may rest
        share=0.0,  # of the expected spill that is subtracted
    )
    return Canceller(
        hop / HOP_S,
        make_fourier(block),
        room.make_room(feeds, block),
        learner,
        judge.make_judge(),
        make_floor(hop),
        make_meter(),
        zeros(3, (BLOCKS + 1) * block),
        jobs,
        costs_left,
        judging_jobs,
        zeros(learner.unknown.size),
        state,
    )


@kernel
def _power(samples: Array) -> float:
    energy = F32(0)
    for i in range(samples.size):
        energy += samples[i] * samples[i]
    return float(energy / samples.size)


@kernel
def _compare(c: Canceller) -> None:
    """Turn the last frame's spill by the present filter into its error."""
    frame, fed = BLOCKS * c.room.block, 0.0
    heard, error = c.signals[judge.HEARD][:frame], c.signals[judge.ERROR][:frame]
    for feed in range(c.room.fed.shape[0]):
        fed += _power(c.room.fed[feed][:frame])
    judge.follow_levels(c.judge, fed, _power(heard), _power(error))
    for i in range(frame):
        error[i] = heard[i] - error[i]


@kernel
def _work(c: Canceller, job: int, number: int) -> None:
    r, f, g, w, judged = c.room, c.fourier, c.regression, c.judge, c.judge.state[0]
    feeds = r.taps.shape[0]
    if job == _CONVOLVE:
        end = (BLOCKS - 2 * number) * r.block
        room.convolve(r, f, 1 + 2 * number, c.signals[judge.ERROR][end - 2 * r.block : end])
    elif job == _COMPARE:
        _compare(c)
    elif job == _ANALYSE:
        forward(f, c.signals[number][: f.hann.size], f.hann, w.spectra[number])
    elif job == _JUDGE:
        regression.take_frames(g, f, r.fed)
        judge.weigh(w)
        judge.follow_changes(w)
    elif job == _REGRESS:
        wander = w.wander[w.bands[number]]
        regression.regress(g, number, w.error, w.noise, judged.prior, wander)
    elif job == _REPORT:
        measure(c.meter, w, g.doubts, c.state[0])
        if judged.trust == 1:
            c.state[0].delay_s = room.first_arrival(r) / c.rate
    elif job == _MOVE:
        room.move(r, number, judged.gain, judged.shift)
    elif job == _CORRECT:
        room.correct(r, f, number % feeds, number // feeds, g.changes[number])
    else:
        room.refresh(r, f, number % feeds, number // feeds)


@kernel
def _work_until(c: Canceller, end: int) -> None:
    s = c.state[0]
    while s.job < end:
        _work(c, c.jobs[s.job, 0], c.jobs[s.job, 1])
        s.job += 1


@kernel
def use_spare_time(c: Canceller, hops_had: int, length: float, ahead: float) -> None:
    """Do so many jobs that audio blocks cost alike until the canceller's own block ends.

    Call it after an audio block that had `hops_had` hops. That block was `length` hops long, and
    the next hop is complete `ahead` hops after it.
    """
    s = c.state[0]
    hops_left = (HOPS - s.hop) % HOPS
    blocks_left = max(0, math.ceil((ahead + hops_left) / length - 1e-6) - 1)
    left = c.costs_left[s.job]
    even = (left + _HOP_COST * (hops_had + hops_left)) / (1 + blocks_left)
    spare = even - _HOP_COST * hops_had
    end = s.job
    while end < len(c.jobs) and (left - c.costs_left[end] < spare or not blocks_left):
        end += 1
    _work_until(c, end)


@kernel
def _subtract(c: Canceller, microphone: Array, spill: Array) -> float:
    """Gives the power of what it took out."""
    s, heard, expected = c.state[0], _power(microphone), _power(spill)
    first = s.share
    last = s.share = first + min(0.25, max(-0.25, s.trust - first))
    if expected > 9 * heard:  # plainly wrong: the loudspeakers or the microphone were turned down
        most = 3 * math.sqrt(heard / expected)
        first, last = min(first, most), min(last, most)
    if first > 0 or last > 0:
        step = F32((last - first) / spill.size)
        for i in range(spill.size):
            microphone[i] -= (F32(first) + step * F32(i + 1)) * spill[i]
    s.energy_in += heard
    return float(last * last * expected)


@kernel
def cancel(c: Canceller, microphone: Array, feeds: Array) -> None:
    """Take out of a hop of the `microphone` what `feeds`, a hop in each row, spill into it."""
    s, r, hop = c.state[0], c.room, microphone.size
    fed = taken = unknown = 0.0
    for feed in range(feeds.shape[0]):
        fed += _power(feeds[feed])
    s.ringing = _RINGING_HOPS if fed > _SILENT else max(0, s.ringing - 1)
    if s.ringing:
        if s.hop == 0:
            _work_until(c, len(c.jobs))
            s.job = 0
            copy(c.regression.unknown, c.unknown)
            for row in range(judge.ERROR):
                copy(c.signals[row][r.block :], c.signals[row])
            room.begin_block(r, c.fourier)
        elif s.hop == _TRUST_HOP:
            _work_until(c, c.judging_jobs)
            s.trust = c.judge.state[0].trust
        at = BLOCKS * r.block + s.hop * hop
        spill = c.signals[judge.FORESEEN][at : at + hop]
        copy(microphone, c.signals[judge.HEARD][at:])
        room.expect(r, feeds, s.hop * hop, spill)
        taken = _subtract(c, microphone, spill)
        for feed in range(feeds.shape[0] * c.floor.state[0].resting):
            forward(c.fourier, r.fed[feed][at - hop : at + hop], c.floor.window, r.work)
            unknown += regression.unknown_spill(c.unknown, r.work) / feeds.shape[0]
        s.hop = (s.hop + 1) % HOPS
    out = _power(microphone)
    s.energy_out += out if s.ringing else 0.0
    s.floor = follow_floor(c.floor, out, fed, taken, unknown, s.share)
    if c.floor.state[0].deaf:
        fill(microphone, 0.0)
