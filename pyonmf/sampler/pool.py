"""A fixed number of sample voices, which play stretches of any buffers into one stereo block."""

import itertools
import math

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import bound
from pyonmf.sampler import voice


class VoicePool:
    """Make it off the audio thread, since that compiles. Then use it from one thread only.

    "Frames" count a buffer's sound, and "samples" count the output. A handle names one sound for
    ever: once that has ended or been stolen, calls with its handle do nothing.
    """

    def __init__(self, rate: int, block: int, polyphony: int = 32) -> None:
        self.rate = rate
        self.block = block
        self.playing = 0  # voices after the last block
        self.stage = voice.make_voices(rate, block, polyphony)
        self.voices = self.stage.voices
        self._handles = self.voices["handle"]
        self._next_handle = itertools.count(1)
        # A voice has only the address of its buffer, so this keeps the buffer alive.
        self._buffers: list[Array | None] = [None] * len(self.voices)
        self._render = bound(voice.render, self.stage)
        self._allocate = bound(voice.allocate, self.stage, 0)
        self.steal = bound(voice.steal_voice, self.stage, 0)

    def new_handle(self) -> int:
        return next(self._next_handle)

    def allocate(self, handle: int, buffer: Array) -> int:
        """The slot of a silent voice on a buffer of one dimension. The caller fills in the rest."""
        if buffer.dtype not in (np.float32, np.int16) or buffer.ndim != 1 or not buffer.size:
            raise ValueError("a voice plays a row of float32 or int16 that is not empty")
        stride, remainder = divmod(buffer.strides[0], buffer.itemsize)
        if remainder:
            raise ValueError("a voice needs frames that are whole elements apart")
        slot: int = self._allocate(handle)
        self._buffers[slot] = buffer
        record = self.voices[slot]
        record["address"] = buffer.ctypes.data
        record["frames"] = buffer.size
        record["stride"] = stride
        record["is_int16"] = buffer.dtype == np.int16
        return slot

    def slots(self, handle: int) -> list[int]:
        """Those of the voices that still play this sound."""
        return list((self._handles == handle).nonzero()[0].tolist()) if handle else []

    def play(
        self,
        buffer: Array,
        start: float = 0.0,
        length: int | None = None,
        *,
        ratio: float = 1.0,
        gain: float = 1.0,
        delay: int = 0,
        fade_in: int = 0,
        fade_out: int = 0,
        equal_power: bool = True,
        loop: tuple[int, int] | None = None,
        crossfade: int = 0,
        ring: bool = False,
    ) -> int:
        """Play `buffer` from the frame `start`, and give a handle.

        `buffer` is float32 or int16, and is not copied. With shape (frames,) it sounds on both
        sides. With (frames, 2) it is stereo and takes two voices. In a `ring`, frame n is at
        n % frames, so `start` and `loop` may count all that was ever written.

        It begins `delay` samples into the next block, and moves `ratio` frames a sample. It lasts
        `length` samples, with `fade_in` and `fade_out` inside them; by default to the buffer's
        end, or with a loop or a ring until `stop`. Fades of `equal_power` suit a join of unlike
        sounds. The others add up to 1, for a join of sounds in phase.

        `loop` is its first frame and the one after its last. Its last `crossfade` frames blend
        into those that lead up to its first.
        """
        if not (math.isfinite(start + gain) and 0 < ratio < math.inf):
            raise ValueError("start and gain must be finite, and ratio above zero")
        if loop and not 0 <= crossfade <= loop[1] - loop[0] > 0:
            raise ValueError("a loop must run forwards, and be no shorter than its crossfade")
        if buffer.ndim == 2 and buffer.shape[1] == 2:
            sides = [(buffer[:, 0], 1.0, 0.0), (buffer[:, 1], 0.0, 1.0)]
        elif buffer.ndim == 2 and buffer.shape[1] == 1:
            sides = [(buffer[:, 0], 1.0, 1.0)]
        else:
            sides = [(buffer, 1.0, 1.0)]
        if length is None and fade_out and not (loop or ring):
            length = math.ceil((len(buffer) - start) / ratio)
        handle = self.new_handle()
        for samples, left, right in sides:
            record = self.voices[self.allocate(handle, samples)]
            record["is_ring"] = ring
            record["position"] = start
            record["end"] = math.inf if ring else len(samples)
            record["ratio"] = ratio
            record["gain"] = gain
            record["left"] = left
            record["right"] = right
            record["age"] = -max(delay, 0)
            record["fade_in"] = max(fade_in, 0)
            record["equal_power"] = equal_power
            if length is not None:
                record["fade_out"] = max(min(fade_out, length), 0)
                record["fade_out_at"] = length - record["fade_out"]
            if loop:
                record["loop_mode"] = voice.LOOP
                record["loop_start"], record["loop_end"] = loop
                record["crossfade"] = crossfade
        return handle

    def stop(self, handle: int, fade_out: int, delay: int = 0) -> None:
        """Fade out over `fade_out` samples, from `delay` samples into the next block.

        This replaces an ending that has not begun, so it can also lengthen a sound. One that has
        begun goes on from its present level, and can only be hastened.
        """
        for slot in self.slots(handle):
            record = self.voices[slot]
            age = int(record["age"])
            left = int(record["fade_out_at"] + record["fade_out"]) - age
            wanted = max(delay, 0) + max(fade_out, 0)
            if age <= record["fade_out_at"]:
                record["fade_out_at"] = age + max(delay, 0)
                record["fade_out"] = max(fade_out, 0)
                if record["fade_out_at"] <= 0:  # it would end before it begins
                    record["handle"] = 0
            elif wanted < left:
                record["fade_out"] = round(int(record["fade_out"]) * wanted / left)
                record["fade_out_at"] = age + wanted - record["fade_out"]

    def stop_all(self) -> None:
        """Fade every voice out within a few milliseconds."""
        for slot in self._handles.nonzero()[0].tolist():
            self.steal(slot)

    def adjust(self, handle: int, ratio: float | None = None, gain: float | None = None) -> None:
        """Glide to another ratio or gain, in about 5 ms."""
        if not math.isfinite((ratio or 0.0) + (gain or 0.0)):
            raise ValueError("ratio and gain must be finite")
        for slot in self.slots(handle):
            record = self.voices[slot]
            if ratio is not None:
                record["ratio"] = ratio
            if gain is not None:
                record["gain"] = gain

    def position(self, handle: int) -> float | None:
        """The frame that the sound plays next, or None if it has ended."""
        slots = self.slots(handle)
        return float(self.voices[slots[0]]["position"]) if slots else None

    def render(self) -> Array:
        """The next block, as float32 of shape (2, block). The same array is used each time."""
        self.playing = self._render()
        return self.stage.out

    def reset(self) -> None:
        """Silence at once."""
        self._handles[:] = 0
        self.playing = 0
