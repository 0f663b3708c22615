"""Which piece of a reel plays a note, at what speed, and how it is sustained and joined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import Expression, NoteEvent, key_hz
from pyonmf.improvise.excerpt import Excerpt
from pyonmf.improvise.formants import recoloured
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.nearest import nearest
from pyonmf.improvise.reel import BEFORE_S, Reel
from pyonmf.improvise.rendition import gain_for
from pyonmf.improvise.splice import Loop, find_loop, in_phase, read_looped

SEARCH_S = 0.004  # an onset may move by so much, to be in phase with the note before
_IN_PHASE = 0.9  # the correlation above which two sounds add as amplitudes, and not as powers
_SLURRED = 0.3  # the level before an onset, as a share of that after it
_MARGIN_S = 0.03  # so long before the next onset of a recording, that note may already be heard
_NATURAL_S = 0.03  # a note that ends this near its recorded end keeps its recorded release
_DECAY_S = 1.5  # of a struck sound that is held past its recorded length
_SPEAKING_S = 0.15  # a recorded note has its own scoop and swell, which last about so long
_BENDING_S = 0.1  # and its own vibrato, so it follows only slower bends
_RECOLOURED_SEMITONES = 2  # from so far, a transposed note has its resonances put back
_RECOLOURED_S = 1.0  # of such a note, no more is used, so that filtering it takes little time
_FAR_SEMITONES = 3  # rather than transpose a line's note so far, it takes another


@dataclass
class Voice:
    """Its times are numbers of samples of the output, whose rate is `rate`."""

    rate: int
    reel: Reel
    frame: float  # of the reel, which sounds at `onset`
    onset: int
    ratio: float  # frames to a sample
    gain: float
    key: int  # of the recorded note
    is_line: bool
    excerpt: Excerpt | None = None  # that it plays, unless it stands in for another note
    loop: Loop | None = None
    length: float = math.inf  # from its onset until it is silent, if nothing more is heard
    fade_out: int = 0  # the end of that
    natural_length: float = math.inf  # after this, a note-off leaves the release to the recording
    goes_on: bool = False  # it runs up to the next onset of its recording
    is_released: bool = False
    # Of the note that it stands in for:
    loudness: float = 0.0  # once that has spoken
    cents: float = 0.0  # smoothed
    followed_s: float = _SPEAKING_S  # its age at the last Expression that moved `cents`
    handle: int = 0  # of the voice pool

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate)

    @property
    def end(self) -> float:
        return self.onset + self.length

    def frame_at(self, sample: int) -> float:
        return self.frame + self.ratio * (sample - self.onset)

    def sound(self, start: int, stop: int) -> Array:
        """What it plays between these samples, without its fades."""
        frames = self.frame_at(start) + self.ratio * np.arange(stop - start)
        return read_looped(self.reel, self.loop, frames)

    @property
    def _is_far(self) -> bool:
        semitones = 12 * math.log2(self.ratio * self.rate / self.reel.rate)
        return abs(semitones) > _RECOLOURED_SEMITONES - 0.5

    @property
    def _room(self) -> int:
        """The frames from its onset to the next one of its recording."""
        frame = round(self.frame)
        return max(1, min(self.reel.end_of(frame), self.reel.length) - frame)

    def _keep_colour(self, loop: Loop) -> None:
        """Play from a filtered copy of the note."""
        rate = self.reel.rate
        start = round(self.frame - BEFORE_S * rate)
        sound = self.reel.read(start, loop.end + loop.crossfade + 4)
        higher = self.ratio * self.rate / rate
        self.reel = Reel(recoloured(sound, rate, key_hz(self.key), higher), rate)
        self.frame -= start
        self.loop = Loop(loop.start - start, loop.end - start, loop.crossfade)

    def sustain(self, steady_s: float) -> None:
        """Let it last for any time, and never reach the next note of its recording."""
        if self._is_far:
            steady_s = min(steady_s, _RECOLOURED_S)
        rate = self.reel.rate
        frame = round(self.frame)
        frames = max(self._room - round(_MARGIN_S * rate), 2 * self._room // 3)
        frames = round(min(frames, max(steady_s, 0.05) * rate))
        self.loop = find_loop(self.reel, frame, frame + frames, sustained=self.is_line)
        if self._is_far:
            self._keep_colour(self.loop)
        if not self.is_line:
            self.fade_out = self.samples(_DECAY_S)
            self.length = frames / self.ratio + self.fade_out

    def fit(self, excerpt: Excerpt, *, may_go_on: bool) -> None:
        """Decide how it ends: by running on, with its recorded release, or when it is told to."""
        recorded = excerpt.recorded_s * self.reel.rate / self.ratio
        wanted = self.samples(excerpt.length_s)
        room = self._room / self.ratio
        margin = self.samples(_MARGIN_S)
        leeway = self.samples(_NATURAL_S)
        has_release = self.is_line and recorded < room - 3 * margin
        if excerpt.goes_on and may_go_on:
            self.goes_on = True
            self.length = room
            self.fade_out = margin // 6
            self.natural_length = min(recorded, wanted, room) - leeway
        elif has_release and abs(wanted - recorded) < leeway and not self._is_far:
            rest = room - recorded  # its end has the breath or the tongue of the next note
            self.length = recorded + 0.7 * rest
            self.fade_out = round(0.3 * rest)
            self.natural_length = recorded - leeway
        else:
            self.sustain(excerpt.steady_s if self.is_line else math.inf)

    def follow(self, event: Expression, age_s: float) -> tuple[float, float]:
        """The ratio and gain with which it follows the note that it stands in for."""
        swell = 1.0
        if age_s < _SPEAKING_S or not self.loudness:
            self.loudness = max(self.loudness, event.loudness, 0.01)
        else:
            swell = gain_for(event.loudness, self.loudness)
        if age_s > self.followed_s:
            share = 1 - math.exp((self.followed_s - age_s) / _BENDING_S)
            self.cents += share * (event.cents - self.cents)
            self.followed_s = age_s
        return self.ratio * 2 ** (self.cents / 1200), self.gain * self.reel.gain * swell

    def was_slurred(self, join: int) -> bool:
        """Whether the note before it still sounds in the `join` samples up to its onset."""
        before, after = np.split(self.sound(self.onset - join, self.onset + 2 * join), [join])
        return self.is_line and bool(before.std() > _SLURRED * after.std())

    def take_over(self, last: "Voice", earliest: int) -> bool:
        """If this is the slice that `last` runs into, begin on the very sample where that ends."""
        onset = round(last.end) if last.goes_on and not last.is_released else -1
        on_time = onset >= earliest and abs(onset - self.onset) < self.samples(_NATURAL_S)
        if not (on_time and self.excerpt and self.ratio == last.ratio):
            return False
        self.frame += self.ratio * (onset - last.end)
        self.length -= onset - last.end
        self.onset = onset
        return True

    def align(self, last: "Voice", join: int) -> bool:
        """Try to bring the `join` samples before its onset into phase with what `last` plays."""
        search = self.samples(SEARCH_S)
        start = self.onset - join
        lead_in = self.sound(start - search, self.onset + search)
        place, correlation = in_phase(last.sound(start, self.onset), lead_in)
        if correlation < _IN_PHASE:
            return False
        self.frame += self.ratio * (place - search)
        self.length -= place - search
        return True


def quoting(on: NoteEvent, excerpt: Excerpt, memories: Sequence[Memory], rate: int) -> Voice | None:
    """A voice for the sound that a note was learned from, if that is kept and suits it."""
    reel = next(filter(None, (memory.reel(excerpt.reel) for memory in memories)), None)
    if reel is None:
        return None
    shift = on.pitch - excerpt.key  # a route may have transposed it further
    if excerpt.is_line and abs(shift) >= _FAR_SEMITONES:
        other = nearest(memories, on.pitch, on.velocity, excerpt.length_s)
        if other and abs(on.pitch - other.key) < abs(shift):
            return None
    ratio = 2 ** (shift / 12) * reel.rate / rate
    onset = round(excerpt.start_s * rate)
    voice = Voice(
        rate, reel, excerpt.frame, onset, ratio, excerpt.gain, excerpt.key, excerpt.is_line, excerpt
    )
    voice.fit(excerpt, may_go_on=shift == excerpt.shift)
    return voice


def standing_in(
    on: NoteEvent, length_s: float | None, memories: Sequence[Memory], rate: int
) -> Voice | None:
    """A voice for the nearest note that the player has played, if there is any."""
    found = nearest(memories, on.pitch, on.velocity, length_s)
    if found is None:
        return None
    semitones = on.pitch - found.key + -found.cents / 100
    ratio = 2 ** (semitones / 12) * found.reel.rate / rate
    gain = gain_for(on.velocity, found.velocity)
    voice = Voice(
        rate,
        found.reel,
        found.frame,
        round(on.time_s * rate),
        ratio,
        gain,
        found.key,
        found.is_line,
    )
    voice.sustain(found.steady_s)
    return voice
