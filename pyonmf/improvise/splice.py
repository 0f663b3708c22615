"""Where to loop a recorded note, and where to join two, so that their waves are in phase."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.improvise.reel import Reel

_ATTACK_S = 0.09  # is never looped, unless the note has nothing else
_LONGEST_LOOP_S = 0.6
_CROSSFADE_S = 0.04
_WINDOW_S = 0.02  # over which a level is taken
_FADING = 0.6  # a note has begun to die away once it is under this share of its usual level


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


def _sustained_until(sound: Array, rate: int) -> int:
    """The frame of a note's `sound` at which its release begins."""
    window = round(_WINDOW_S * rate)
    count = len(sound) // window
    if count < 4:
        return len(sound)
    levels = np.sqrt(np.square(sound[: count * window]).reshape(count, window).mean(axis=1))
    last = int(np.flatnonzero(levels >= _FADING * np.median(levels))[-1])
    return len(sound) if last == count - 1 else (last + 1) * window


def find_loop(reel: Reel, onset: int, end: int, *, sustained: bool) -> Loop:
    """A loop late in the note from `onset` to `end`, whose two ends agree in phase and level.

    A `sustained` note is looped before its release. A struck one dies away all along.
    """
    sound = reel.read(onset, max(end, onset + 16))
    length = _sustained_until(sound, reel.rate) if sustained else len(sound)
    crossfade = min(round(_CROSSFADE_S * reel.rate), length // 4)
    attack = min(round(_ATTACK_S * reel.rate), length // 3)
    first = max(attack, length - crossfade - round(_LONGEST_LOOP_S * reel.rate))
    pattern = sound[length - crossfade : length]
    correlations, levels = _matches(pattern, sound[first : length - crossfade])
    # A long loop is heard less as a loop, and a step in level would be heard as a new note.
    scores = correlations - abs(np.log(levels)) - np.linspace(0, 0.1, len(levels))
    return Loop(onset + first + int(scores.argmax()) + crossfade, onset + length, crossfade)


def read_looped(reel: Reel, loop: Loop | None, frames: Array) -> Array:
    """What a voice plays at these fractional `frames`, counted as if there were no loop."""
    if loop:
        over = (frames - loop.start) % (loop.end - loop.start) + loop.start
        frames = np.where(frames < loop.end, frames, over)
    first = int(np.floor(frames.min()))
    sound = reel.read(first, int(frames.max()) + 2)
    return np.asarray(np.interp(frames - first, np.arange(len(sound)), sound))
