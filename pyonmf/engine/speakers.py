"""The loudspeakers' feed, read in step with the microphone and taken out of its newest hop.

It is a compiled call of its own, so that one compilation serves every method.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FrontEnd
from pyonmf.engine.cancel.canceller import Canceller, cancel, make_canceller, use_spare_time
from pyonmf.engine.dsp.level import Level
from pyonmf.engine.dsp.resample import Resampler, advance, make_resampler
from pyonmf.engine.jit import bound, kernel, record
from pyonmf.engine.simd import F32, copy, zeros

MOST_FEEDS = 2
_HISTORY_HOPS = 400


class Speakers(NamedTuple):
    resamplers: tuple[Resampler, ...]  # always MOST_FEEDS, so that the type is one
    hops: Array  # feeds x samples
    microphone: Array  # the pipeline's newest hop
    level: Level  # the pipeline's, whose gate must stay above what is left
    canceller: Canceller
    history: Array  # a ring of the last hops, each before and after cancelling
    state: Array


class Spill(NamedTuple):
    removed_db: float
    too_loud: bool
    energies: tuple[float, float]  # of all input so far: before, and after cancelling


def make_speakers(feeds: int, front: FrontEnd, microphone: Resampler, level: Level) -> Speakers:
    hop = front.hop
    twins = tuple(make_resampler(microphone.rate, front.rate, hop, hop) for _ in range(MOST_FEEDS))
    newest = microphone.samples[-hop:]
    canceller = make_canceller(feeds, hop)
    history = zeros(_HISTORY_HOPS, 2, hop)
    state = record(at=0, hops=0, hops_before_block=0)
    return Speakers(twins, zeros(feeds, hop), newest, level, canceller, history, state)


def hops_since(speakers: Speakers, first: int) -> Array:
    """Hops x (before, after cancelling) x samples, from hop number `first` to the newest.

    Any thread may call it. Hops that are too old to be still there are silent.
    """
    numbers = np.arange(first, int(speakers.state["hops"][0]))
    hops = speakers.history[numbers % _HISTORY_HOPS]
    hops[numbers <= int(speakers.state["hops"][0]) - _HISTORY_HOPS] = 0
    return np.asarray(hops)


def spill(speakers: Speakers) -> Spill:
    state = speakers.canceller.state[0]
    energies = float(state["energy_in"]), float(state["energy_out"])
    return Spill(float(state["removed_db"]), bool(state["too_loud"]), energies)


@kernel
def _learn(p: Speakers, frames: int) -> None:
    """At the end of an audio block, taking the next to be as long."""
    s = p.state[0]
    r = p.resamplers[0]
    length = max(1, frames) * r.up / (r.down * r.hop)
    ahead = 1 - r.state[0].filled % r.hop / r.hop
    use_spare_time(p.canceller, s.hops - s.hops_before_block, length, ahead)
    s.hops_before_block = s.hops


@kernel
def _run(p: Speakers, block: Array) -> None:
    s, feeds = p.state[0], p.hops.shape[0]
    while True:
        count, complete = 0, False
        for feed in range(feeds):
            count, complete = advance(p.resamplers[feed], block[feed][s.at :])
        s.at += count
        if complete:
            for feed in range(feeds):
                copy(p.resamplers[feed].samples, p.hops[feed])
            kept = p.history[s.hops % _HISTORY_HOPS]
            copy(p.microphone, kept[0])
            cancel(p.canceller, p.microphone, p.hops)
            copy(p.microphone, kept[1])
            s.hops += 1
            p.level.state[0].spill = p.canceller.state[0].floor
            return
        if s.at >= block.shape[1]:
            _learn(p, block.shape[1])
            s.at = 0
            return


def speakers_runner(speakers: Speakers) -> Callable[[Array], None]:
    """Reads a block of feeds x samples, contiguous float32.

    Call it whenever the pipeline has gathered a hop, and once more at the end of the block.
    """
    return bound(_run, speakers, np.zeros((len(speakers.hops), 0), F32))
