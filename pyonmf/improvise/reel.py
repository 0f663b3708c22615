"""The player's sound, kept in reels that slices point into.

A reel lives for as long as a memory, a saved memory or a voice refers to it. So forgetting a slice
frees its sound, and saving needs no copy.
"""

import bisect
import itertools
from array import array
from dataclasses import dataclass

import numpy as np

from pyonmf.arrays import Array

MOST_KEPT_S = 40 * 60  # of the sound that one improviser has heard
LONGEST_SLICE_S = 8.0  # of sound after one onset
BEFORE_S = 0.1  # kept before the first onset of a phrase
_AFTER_S = 1.5  # kept after the end of a phrase: its release, the room and a breath
_REEL_S = 60.0
_HISTORY_S = 4.0  # an onset can be marked this long after it

_numbers = itertools.count(1)


class Reel:
    """Mono sound as float32, or as int16 that `gain` brings back to its level.

    A cut is a frame at which a slice's sound must end: an onset, or the end of what was recorded.
    """

    def __init__(self, samples: Array, rate: int, gain: float = 1.0) -> None:
        self.number = next(_numbers)  # by which slices name it; never 0
        self.samples = samples
        self.rate = rate
        self.gain = gain
        self.length = len(samples)  # frames that are in use
        self._cuts = array("q")

    @property
    def length_s(self) -> float:
        return self.length / self.rate

    def cut(self, frame: int) -> None:
        place = bisect.bisect_left(self._cuts, frame)
        if frame not in self._cuts[place : place + 1]:
            self._cuts.insert(place, frame)

    def end_of(self, frame: int) -> int:
        """Where the sound of the slice that begins at `frame` ends."""
        place = bisect.bisect_right(self._cuts, frame)
        latest = min(frame + round(LONGEST_SLICE_S * self.rate), len(self.samples))
        return min([*self._cuts[place : place + 1], latest])

    def read(self, start: int, stop: int) -> Array:
        """These frames as float32 at their true level, with silence outside the reel."""
        frames = np.zeros(stop - start, np.float32)
        inside = self.samples[max(start, 0) : max(stop, 0)]
        frames[max(-start, 0) :][: len(inside)] = inside
        frames *= self.gain / 32768 if self.samples.dtype == np.int16 else self.gain
        return frames


@dataclass
class _Passage:
    """A stretch of the input that is being copied to a reel. Its times are frames of the input."""

    reel: Reel
    offset: int  # from a frame of the input to its frame in the reel
    copied: int  # up to here
    until: int
    onset: int  # the latest


class Recorder:
    """Keeps what is played and leaves out the rests. It is not for the audio thread.

    Give it all of a listener's input with `write`, and say where notes are with the other methods.
    """

    def __init__(self, rate: int, start: int = 0) -> None:
        """`start` is the frame of the input that will be written first."""
        self._rate = rate
        self._history = np.zeros(self._frames(_HISTORY_S), np.float32)
        self._written = start
        self._passages: list[_Passage] = []  # the present one last; before it, one that runs out
        self._reel: Reel | None = None

    def _frames(self, seconds: float) -> int:
        return round(seconds * self._rate)

    def write(self, samples: Array) -> None:
        size = len(self._history)
        for first in range(0, len(samples), size // 4):
            part = samples[first : first + size // 4]
            self._history.put(self._written % size + np.arange(len(part)), part, mode="wrap")
            self._written += len(part)
            self._copy()

    def _copy(self) -> None:
        size = len(self._history)
        for passage in self._passages:
            start = max(passage.copied, self._written - size, 0)
            stop = min(passage.until, self._written)
            if start < stop:
                frames = self._history.take(start % size + np.arange(stop - start), mode="wrap")
                passage.reel.samples[start + passage.offset : stop + passage.offset] = frames
                passage.reel.length = max(passage.reel.length, stop + passage.offset)
                passage.copied = stop
        self._passages[:-1] = [one for one in self._passages[:-1] if one.until > self._written]

    def _begin_passage(self, onset: int) -> None:
        start = onset - self._frames(BEFORE_S)
        used = 0
        if self._passages:
            last = self._passages[-1]
            last.until = max(last.copied, min(last.until, onset + self._frames(BEFORE_S)))
            last.reel.cut(min(onset, last.until) + last.offset)
            used = last.until + last.offset
        if self._reel is None or not self._has_room(used + onset - start):
            self._reel = Reel(np.zeros(self._frames(_REEL_S), np.float32), self._rate)
            self._reel.length = used = 0
        self._passages.append(_Passage(self._reel, used - start, start, onset, onset))

    def _has_room(self, frame: int) -> bool:
        return frame + self._frames(LONGEST_SLICE_S) <= self._frames(_REEL_S)

    def _goes_on_to(self, onset: int) -> bool:
        """Whether the present passage reaches `onset` with nothing missing."""
        if not self._passages:
            return False
        last = self._passages[-1]
        return onset <= last.until and self._has_room(onset + last.offset)

    def begin_slice(self, time_s: float) -> tuple[Reel, int]:
        """Keep the sound from an onset on. Gives its reel and its frame there."""
        onset = self._frames(time_s)
        if not self._goes_on_to(onset):
            self._begin_passage(onset)
        passage = self._passages[-1]
        passage.onset = max(passage.onset, onset)
        passage.until = passage.onset + self._frames(LONGEST_SLICE_S)
        passage.reel.cut(onset + passage.offset)
        return passage.reel, onset + passage.offset

    def pass_over(self, time_s: float) -> None:
        """A note begins that is not learned, so the sound of the slice before must end there."""
        onset = self._frames(time_s)
        for passage in self._passages[-1:]:
            if passage.onset < onset < passage.until:
                passage.reel.cut(onset + passage.offset)

    def sound_on(self) -> None:
        """A note has joined the present slice, which goes on even if it had fallen silent."""
        for passage in self._passages[-1:]:
            passage.until = passage.onset + self._frames(LONGEST_SLICE_S)

    def fall_silent(self, time_s: float) -> None:
        """The last note that sounded has ended."""
        for passage in self._passages[-1:]:
            until = max(self._frames(time_s), passage.onset) + self._frames(_AFTER_S)
            passage.until = max(passage.copied, min(passage.until, until))
