"""Where to loop a recorded note, and where to join two, so that their waves are in phase."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pyonmf.arrays import Array
from pyonmf.improvise.reel import Reel

_ATTACK_S = 0.09  # is never looped, unless the note has nothing else
_LONGEST_LOOP_S = 0.6
_CROSSFADE_S = 0.04
# In judging where a note is steady:
_JUDGED_S = 0.5  # its end
_WINDOW_S = 0.03
_TOP_HZ = 4000
_UNUSUAL = 1.1  # the most that a spectrum may stray, beside what half of them do


class Loop(NamedTuple):
    """In frames of a reel."""

    start: int
    end: int
    crossfade: int


def _matches(pattern: Array, sound: Array) -> tuple[Array, Array]:
    """For `pattern` at each place in `sound`: their correlation, and the ratio of their levels."""
    size = 1 << len(sound).bit_length()
    spectrum = np.fft.rfft(sound, size) * np.fft.rfft(pattern, size).conj()
    products = np.fft.irfft(spectrum, size)[: len(sound) - len(pattern) + 1]
    sums = np.concatenate([[0], np.cumsum(np.square(sound, dtype=float))])
    levels = np.sqrt(np.maximum(sums[len(pattern) :] - sums[: -len(pattern)], 1e-18))
    level = float(np.linalg.norm(pattern)) + 1e-9
    return products / (levels * level), levels / level


def in_phase(pattern: Array, sound: Array) -> tuple[int, float]:
    """The place in `sound` that is most like `pattern`, and the correlation there.

    Of equally good places, the one nearest to the middle is taken.
    """
    correlations, _ = _matches(pattern, sound)
    place = int((correlations - 0.05 * abs(np.linspace(-1, 1, len(correlations)))).argmax())
    return place, float(correlations[place])


def _steady_end(sound: Array, rate: int) -> int:
    """The frame of a sustained note up to which neither its release nor the next note is near.

    That is the end of the last stretch in which its spectrum is as it usually is.
    """
    window = round(_WINDOW_S * rate)
    hop = window // 3
    if len(sound) < window + 4 * hop:
        return len(sound)
    frames = sliding_window_view(sound[-round(_JUDGED_S * rate) :], window)[::-hop]  # latest first
    bins = round(_TOP_HZ * _WINDOW_S)
    spectra = np.sqrt(abs(np.fft.rfft(frames * np.hanning(window).astype("f4"))[:, :bins]))
    unusual = np.linalg.norm(spectra - np.median(spectra, axis=0), axis=1)
    worst = sliding_window_view(unusual, 3).max(axis=1)
    steady = worst <= _UNUSUAL * np.median(worst)
    return len(sound) - hop * (int(steady.argmax()) + 1)


def find_loop(reel: Reel, onset: int, end: int, *, sustained: bool) -> Loop:
    """A loop late in the note from `onset` to `end`, whose two ends agree in phase and level.

    A `sustained` note is looped before its release. A struck one dies away all along.
    """
    sound = reel.read(onset, max(end, onset + 16))
    length = _steady_end(sound, reel.rate) if sustained else len(sound)
    crossfade = min(round(_CROSSFADE_S * reel.rate), length // 4)
    attack = min(round(_ATTACK_S * reel.rate), length // 3)
    first = max(attack, length - crossfade - round(_LONGEST_LOOP_S * reel.rate))
    pattern = sound[length - crossfade : length]
    correlations, levels = _matches(pattern, sound[first : length - crossfade])
    # A step in level, at the seam or inside the loop, would be heard as a new note.
    steps = np.maximum.accumulate(abs(np.log(levels))[::-1])[::-1]
    shortness = np.linspace(0, 0.15, len(levels))  # a long loop is heard less as a loop
    scores = correlations - abs(np.log(levels)) - 0.5 * steps - shortness
    return Loop(onset + first + int(scores.argmax()) + crossfade, onset + length, crossfade)


def read_looped(reel: Reel, loop: Loop | None, frames: Array) -> Array:
    """What a voice plays at these fractional `frames`, counted as if there were no loop."""
    if loop:
        over = (frames - loop.start) % (loop.end - loop.start) + loop.start
        frames = np.where(frames < loop.end, frames, over)
    first = int(np.floor(frames.min()))
    sound = reel.read(first, int(frames.max()) + 2)
    return np.asarray(np.interp(frames - first, np.arange(len(sound)), sound))
