"""The output stage: every sound passes through a channel of its own, and then one limiter."""

import contextlib
import math
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import bound, kernel
from pyonmf.errors import PyonmfError, reason
from pyonmf.events import RoutedEvent
from pyonmf.host.limiter import Limiter, limit, make_limiter
from pyonmf.instrument import Instrument

_GLIDE_S = 0.01  # the time constant of a change of gain, pan or outputs
_FADE_S = 0.002  # that of the last sample of a sound that is cut off, which would click
_RUNAWAY = 100.0  # 40 dB over full scale: the limiter would silence all else for such a sound
_TOLD_S = 60.0  # for which a channel's state tells of a reset
_RENDER_TAKES_S = 0.3  # at most, or the instrument hangs


class _Strip(NamedTuple):
    sound: Array  # side x frames
    last: Array  # per side, the last sample of the block before
    wanted: Array  # output x side: how much of each goes there
    gains: Array  # the same, on their way to `wanted`
    bus: Array  # output x frames
    glide: float  # the share of that way that they go in a block
    fade: float  # per frame


@kernel
def _is_sound(sound: Array) -> bool:
    good = 0
    for side in range(2):
        row = sound[side]
        for i in range(len(row)):
            good += abs(row[i]) < np.float32(_RUNAWAY)  # which a NaN is not
    return bool(good == sound.size)


@kernel
def _add(p: _Strip, playing: bool) -> bool:
    """Add the block to the bus. False if it is bad, or not `playing`: the one before then fades."""
    frames = p.sound.shape[1]
    good = playing and _is_sound(p.sound)
    for side in range(2):
        row = p.sound[side]
        if not good:
            level = p.last[side]
            for i in range(frames):
                level = level * p.fade if abs(level) > 1e-6 else 0.0
                row[i] = level
        p.last[side] = row[frames - 1]
        for output in range(p.bus.shape[0]):
            start = p.gains[output, side]
            wanted = p.wanted[output, side]
            end = wanted if abs(wanted - start) < 1e-5 else start + p.glide * (wanted - start)
            p.gains[output, side] = end
            if start != 0 or end != 0:
                first = np.float32(start)
                step = np.float32((end - start) / frames)
                bus = p.bus[output]
                for i in range(frames):
                    bus[i] += (first + step * np.float32(np.int32(i))) * row[i]
    return good


class _Master(NamedTuple):
    bus: Array
    limiter: Limiter  # its `sound` is the output
    feeds: Array


@kernel
def _finish(p: _Master) -> None:
    output = p.limiter.sound
    outputs, frames = output.shape
    for number in range(outputs):
        for i in range(frames):
            output[number, i] = p.bus[number, i]
            p.bus[number, i] = 0
    limit(p.limiter)
    for number in range(outputs):
        feed = p.feeds[number % 2]
        for i in range(frames):
            feed[i] = output[number, i] + (feed[i] if number >= 2 else np.float32(0))


def _panned(pan: float) -> Array:
    """Side out x side in. What the sides share keeps its power, and their difference narrows."""
    angle = (pan + 1) * math.pi / 4
    middle = math.sqrt(0.5) * np.array([[math.cos(angle)], [math.sin(angle)]])
    difference = (1 - abs(pan)) * np.array([[0.5, -0.5], [-0.5, 0.5]])
    return np.asarray(np.round(middle + difference, 12))  # so that the centre changes no sample


class MixerChannel:
    """One instrument's way to the outputs. Any thread may use it, but `mix` is the audio's."""

    def __init__(self, instrument: Instrument, bus: Array, rate: int) -> None:
        outputs, block = bus.shape
        self.instrument = instrument
        self.resets = 0
        self._strip = _Strip(
            sound=np.zeros((2, block), np.float32),
            last=np.zeros(2),
            wanted=np.zeros((outputs, 2)),
            gains=np.zeros((outputs, 2)),
            bus=bus,
            glide=1 - math.exp(-block / (_GLIDE_S * rate)),
            fade=math.exp(-1 / (_FADE_S * rate)),
        )
        self._add = bound(_add, self._strip, True)
        self._gain = 1.0
        self._pan = 0.0
        self._outputs = (1, 2)[:outputs]
        self._trouble = ""
        self._told_blocks = round(_TOLD_S * rate / block)
        self._telling = 0  # blocks
        self._has_played = False
        self._rendering = False
        self._closed = False
        self._route()

    def _route(self) -> None:
        wanted = np.zeros_like(self._strip.wanted)
        sides = _panned(self._pan) if len(self._outputs) > 1 else np.full((1, 2), 0.5)
        for place, output in enumerate(self._outputs):
            wanted[output - 1] += self._gain * sides[place % 2]
        self._strip.wanted[:] = wanted
        if not self._has_played:
            self._strip.gains[:] = wanted

    @property
    def gain(self) -> float:
        return self._gain

    @gain.setter
    def gain(self, gain: float) -> None:
        if not math.isfinite(gain):
            raise PyonmfError(f"a gain of {gain} is not possible: give a number")
        self._gain = gain
        self._route()

    @property
    def pan(self) -> float:
        """From -1, the first of its outputs, to 1, the second."""
        return self._pan

    @pan.setter
    def pan(self, pan: float) -> None:
        if not -1 <= pan <= 1:
            raise PyonmfError(f"a pan of {pan} is not possible: use -1 to 1")
        self._pan = pan
        self._route()

    @property
    def outputs(self) -> tuple[int, ...]:
        """From 1. One alone gets both sides; more get left and right in turn."""
        return self._outputs

    @outputs.setter
    def outputs(self, outputs: Sequence[int]) -> None:
        count = len(self._strip.bus)
        for output in outputs:
            if not 1 <= output <= count:
                raise PyonmfError(
                    f"output {output} is not open ({count} are): start again to use it"
                )
        self._outputs = tuple(outputs)
        self._route()

    @property
    def state(self) -> str:
        return self._trouble if self._telling else self.instrument.state

    def send(self, event: RoutedEvent | None) -> None:
        """None ends all notes."""
        self.instrument.send(event)

    def close(self) -> None:
        """Once this returns, the instrument is not called again."""
        self._closed = True
        deadline = time.monotonic() + _RENDER_TAKES_S
        while self._rendering and time.monotonic() < deadline:
            time.sleep(0.001)

    @property
    def is_finished(self) -> bool:
        return self._closed and not self._strip.last.any()

    def mix(self) -> None:
        self._has_played = self._rendering = True
        if self._telling:
            self._telling -= 1
        if self._closed:
            self._add(False)
        else:
            self._play()
        self._rendering = False

    def _play(self) -> None:
        try:
            # Side by side, since NumPy lets other threads run while it copies over 500 numbers.
            rendered = self.instrument.render()
            self._strip.sound[0] = rendered[0]
            self._strip.sound[1] = rendered[1]
        except Exception as error:
            self._add(False)
            self._reset(f"failed ({reason(error)}) and was reset")
        else:
            if not self._add(True):
                self._reset("went bad and was reset")

    def _reset(self, trouble: str) -> None:
        self.resets += 1
        self._trouble = trouble
        self._telling = self._told_blocks
        with contextlib.suppress(Exception):  # its next block shows whether it is still bad
            self.instrument.reset()


class Mixer:
    """`output` is outputs x frames. `feeds` is two rows: its odd outputs' sum, and its even's.

    Whatever is added to `bus` before `mix` is mixed too.
    """

    def __init__(self, outputs: int, rate: int, block: int) -> None:
        self._rate = rate
        self.bus = np.zeros((outputs, block), np.float32)
        self.output = np.zeros_like(self.bus)
        self.feeds = np.zeros((2, block), np.float32)
        self._channels: tuple[MixerChannel, ...] = ()  # replaced whole, so `mix` needs no lock
        self._changing = threading.Lock()
        self._past_resets = 0
        master = _Master(self.bus, make_limiter(self.output, rate), self.feeds)
        self._finish = bound(_finish, master) if outputs else lambda: None

    def add(self, instrument: Instrument) -> MixerChannel:
        channel = MixerChannel(instrument, self.bus, self._rate)
        self.drop_closed()
        with self._changing:
            self._channels = (*self._channels, channel)
        return channel

    def drop_closed(self) -> None:
        """Not for the audio thread, since it may free an instrument's memory."""
        with self._changing:
            finished = [channel for channel in self._channels if channel.is_finished]
            self._past_resets += sum(channel.resets for channel in finished)
            self._channels = tuple(one for one in self._channels if one not in finished)

    @property
    def resets(self) -> int:
        """How often a sound has gone bad."""
        return self._past_resets + sum(channel.resets for channel in self._channels)

    def mix(self) -> None:
        for channel in self._channels:
            channel.mix()
        self._finish()
