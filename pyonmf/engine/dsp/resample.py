"""A short causal polyphase resampler that gathers its output into overlapping frames."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, copy, load, padded, splat, total, whole, zeros

_ZERO_CROSSINGS = 12  # each side: about 1 ms of delay
_MOST_PHASES = 512
_CHUNK = 2048
_DC_POLE = 0.995  # about 10 Hz
_LOUDEST = F32(1e5)  # beyond it a sample is damage, not sound


class Resampler(NamedTuple):
    filters: Array  # phases x taps
    pending: Array  # input: the taps' history, then samples not yet used
    samples: Array  # output: the frame, newest last
    rate: int  # of the input
    up: int
    down: int
    hop: int
    delay_s: float
    state: Array


def make_resampler(rate_in: int, rate_out: int, frame_size: int, hop: int) -> Resampler:
    common = math.gcd(rate_in, rate_out)
    up, down = rate_out // common, rate_in // common
    stretch = max(1.0, rate_in / rate_out)
    taps = whole(math.ceil(2 * _ZERO_CROSSINGS * stretch))
    phases = min(up, _MOST_PHASES)
    # Distance of each tap from the instant wanted, which lies taps / 2 input samples in the past.
    distance = np.arange(taps) - (taps / 2 - 1) - np.arange(phases)[:, None] / phases
    taper = np.i0(7.0 * np.sqrt(np.clip(1 - (2 * distance / taps) ** 2, 0, 1)))
    filters = np.sinc(0.94 * distance / stretch) * taper
    filters /= filters.sum(axis=1, keepdims=True)
    state = record(held=taps - 1, start=0, phase=0, filled=0, read=0, dc=0.0, peak=0.0)
    buffers = (padded(filters), zeros(taps + _CHUNK), zeros(frame_size))
    return Resampler(*buffers, rate_in, up, down, hop, taps / 2 / rate_in, state)


@kernel
def _take(r: Resampler, block: Array, count: int) -> None:
    s = r.state[0]
    pending = r.pending[s.held :]
    peak = F32(s.peak)
    for i in range(count):
        sound = abs(block[i]) < _LOUDEST  # false for NaN too
        pending[i] = block[i] if sound else F32(0)
        peak = max(peak, abs(pending[i]))
    s.peak = peak
    s.held += count
    s.read += count


@kernel
def advance(r: Resampler, block: Array) -> tuple[int, bool]:
    """Read no more of `block` than the next frame needs. Gives (samples read, frame complete)."""
    s = r.state[0]
    phases, taps = r.filters.shape
    if s.filled == r.hop:
        for i in range(0, r.samples.size - r.hop, r.hop):
            copy(r.samples[i + r.hop : i + 2 * r.hop], r.samples[i:])
        s.filled = 0
    last = s.start + (s.phase + (r.hop - s.filled - 1) * r.down) // r.up
    count = max(0, min(last + taps - s.held, block.size, r.pending.size - s.held))
    _take(r, block, count)

    newest = r.samples[r.samples.size - r.hop :]
    start, phase, filled, dc = s.start, s.phase, s.filled, s.dc
    stride, carry = divmod(r.down, r.up)
    while filled < r.hop and start + taps <= s.held:
        row = taps * (phase if phases == r.up else phase * phases // r.up)
        sums = splat(0)
        for i in range(0, taps, LANES):
            sums += load(r.filters, row + i) * load(r.pending, start + i)
        sample = total(sums)
        dc = _DC_POLE * dc + (1 - _DC_POLE) * sample + 1e-20  # the offset keeps denormals away
        newest[filled] = sample - dc if abs(sample - dc) > 1e-12 else 0.0
        filled += 1
        start += stride
        phase += carry
        if phase >= r.up:
            start += 1
            phase -= r.up
    copy(r.pending[start : s.held], r.pending)
    s.held -= start
    s.start, s.phase, s.filled, s.dc = 0, phase, filled, dc
    return count, filled == r.hop
