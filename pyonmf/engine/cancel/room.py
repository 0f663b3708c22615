"""The response from each feed to the microphone, and convolution with it at no delay.

Whatever was fed before the present block is convolved by overlap-save, in parts two blocks long.
What is fed during the block is convolved directly.
"""

import math
from typing import NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.cancel.spectra import BINS, BLOCKS, LAGS, SIZE, WIDTH, Fourier, forward, inverse
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, ROW, copy, fill, load, splat, splat_at, store, zeros

PARTS = LAGS // 2
_RING = LAGS + 2
_REACH = 8  # taps on each side of the filter that shifts a response
_STRIDE = 4 * LANES


class Room(NamedTuple):
    block: int
    taps: Array  # feeds x LAGS blocks
    parts: Array  # feeds x PARTS spectra of the taps
    head: Array  # feeds x the first block of taps, as they were when the block began
    fed: Array  # feeds x (the last frame, then the present block)
    fresh: Array  # feeds x (zeros, then the present block)
    frames: Array  # feeds x a ring of the spectra of `fed`, a block apart
    ahead: Array  # the spill expected in the present block
    weights: Array  # of the filter that shifts
    work: Array
    state: Array


def make_room(feeds: int, block: int) -> Room:
    return Room(
        block,
        zeros(feeds, LAGS * block),
        zeros(feeds, PARTS, 2 * WIDTH),
        zeros(feeds, block),
        zeros(feeds, (BLOCKS + 1) * block),
        zeros(feeds, 2 * block + 4 * ROW),
        zeros(feeds, _RING, 2 * WIDTH),
        zeros(block),
        zeros(2 * _REACH + 1),
        zeros(max(LAGS * block + 2 * _REACH, 2 * WIDTH)),
        record(newest=0),
    )


@kernel
def convolve(r: Room, f: Fourier, age: int, target: Array) -> None:
    """Fill `target`, up to two blocks, with the spill until `age` blocks before this one's end."""
    sums = r.work[: 2 * WIDTH]
    fill(sums, 0.0)
    for feed in range(r.taps.shape[0]):
        for part in range(PARTS):
            x = r.frames[feed, (r.state[0].newest + age + 2 * part) % _RING]
            h = r.parts[feed, part]
            for re in range(0, WIDTH, LANES):
                im = re + WIDTH
                xr, xi, hr, hi = load(x, re), load(x, im), load(h, re), load(h, im)
                store(sums, re, load(sums, re) + xr * hr - xi * hi)
                store(sums, im, load(sums, im) + xr * hi + xi * hr)
    inverse(f, sums)
    copy(f.samples[BLOCKS * r.block - target.size : BLOCKS * r.block], target)


@kernel
def begin_block(r: Room, f: Fourier) -> None:
    """Work out what the feeds so far will spill into the block that begins."""
    s, frame = r.state[0], BLOCKS * r.block
    before, s.newest = s.newest, (s.newest + _RING - 1) % _RING
    for feed in range(r.taps.shape[0]):
        fed = r.fed[feed]
        copy(fed[r.block :], fed)
        forward(f, fed[:frame], f.flat, r.frames[feed, before])
        forward(f, fed[r.block : frame], f.flat, r.frames[feed, s.newest])
        copy(r.taps[feed][: r.block], r.head[feed])
    convolve(r, f, 0, r.ahead)


@kernel
def expect(r: Room, feeds: Array, at: int, spill: Array) -> None:
    """Take a hop of the feeds, `at` samples into the block, and give the hop's spill."""
    hop, sums = spill.size, r.work
    copy(r.ahead[at : at + hop], sums)
    fill(sums[hop : hop + _STRIDE], 0.0)
    for feed in range(feeds.shape[0]):
        fresh, head = r.fresh[feed], r.head[feed]
        copy(feeds[feed], r.fed[feed][BLOCKS * r.block + at :])
        copy(feeds[feed], fresh[r.block + at :])
        for i in range(0, hop, _STRIDE):
            a, b = load(sums, i), load(sums, i + LANES)
            c, d = load(sums, i + 2 * LANES), load(sums, i + 3 * LANES)
            for lag in range(min(at + i + _STRIDE, r.block)):
                tap, first = splat_at(head, lag), r.block + at + i - lag
                a += tap * load(fresh, first)
                b += tap * load(fresh, first + LANES)
                c += tap * load(fresh, first + 2 * LANES)
                d += tap * load(fresh, first + 3 * LANES)
            store(sums, i, a)
            store(sums, i + LANES, b)
            store(sums, i + 2 * LANES, c)
            store(sums, i + 3 * LANES, d)
    copy(sums[:hop], spill)


@kernel
def correct(r: Room, f: Fourier, feed: int, lag: int, change: Array) -> None:
    """Add to the taps around block `lag` the response whose spectrum is `change`."""
    inverse(f, change)
    half, middle, taps = BLOCKS // 2 * r.block, lag * r.block, r.taps[feed]
    early = min(half, middle)
    _add(f.samples[SIZE - early :], f.hann[half - early :], taps[middle - early : middle])
    _add(f.samples, f.hann[half:], taps[middle : middle + half])


@kernel
def _add(samples: Array, window: Array, target: Array) -> None:
    for i in range(target.size):
        target[i] += samples[i] * window[i] * F32(1 / BINS)


@kernel
def move(r: Room, feed: int, gain: float, shift: float) -> None:
    """Scale the response, and delay it by `shift`, a fraction of a sample."""
    taps, before, weights = r.taps[feed], r.work, r.weights
    fill(before, 0.0)
    copy(taps, before[_REACH:])
    for j in range(2 * _REACH + 1):
        angle = math.pi * (j - _REACH + shift) + 1e-9
        weights[j] = gain * math.sin(angle) / angle * math.cos(angle / (2 * _REACH + 2)) ** 2
    for i in range(0, taps.size, LANES):
        sums = splat(0)
        for j in range(2 * _REACH + 1):
            sums += splat_at(weights, j) * load(before, i + j)
        store(taps, i, sums)


@kernel
def refresh(r: Room, f: Fourier, feed: int, part: int) -> None:
    """Bring one part's spectrum up to date with the taps."""
    first = 2 * part * r.block
    forward(f, r.taps[feed][first : first + 2 * r.block], f.flat, r.parts[feed, part])


@kernel
def first_arrival(r: Room) -> int:
    """The first tap that is at least half as large as the largest."""
    largest, first = F32(0), LAGS * r.block
    for feed in range(r.taps.shape[0]):
        for i in range(BLOCKS * r.block):
            largest = max(largest, abs(r.taps[feed, i]))
    for feed in range(r.taps.shape[0]):
        for i in range(first):
            if 2 * abs(r.taps[feed, i]) >= largest:
                first = i
                break
    return first
