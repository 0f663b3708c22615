"""Gives notes to the oscillators of a built-in synth."""

from collections import deque
from collections.abc import Hashable

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import bound
from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import SUSTAIN_PEDAL, ControlChange, Expression, RoutedEvent, key_hz
from pyonmf.host.oscillators import TIMBRES, make_oscillators, silence, synthesise

_VOICES = 32  # that sound at once, releases included
_STOLEN_S = 0.01  # over which a voice fades when it has to make way
_MOST_WAITING = 4096
_MOST_VELOCITY = 8.0  # a pyo stream may be scaled beyond 1
_MOST_SWELL = 127.0  # the loudest that a note can become, over the softest that it can begin


class Polyphony:
    """A synth for one thread. `key` is whatever tells its sounding notes apart.

    A note never takes over a sounding voice, which would click. There are as many again, in which
    those that make way fade out.
    """

    def __init__(self, name: str, rate: int, block: int, voices: int = _VOICES) -> None:
        if name not in TIMBRES:
            raise PyonmfError(f"there is no synth '{name}': {suggest(name, TIMBRES)}")
        self._most = max(voices, _VOICES)
        self._oscillators = make_oscillators(TIMBRES[name], 2 * self._most, rate, block)
        self._synthesise = bound(synthesise, self._oscillators)
        self._rate = rate
        self.has_gone_bad = False
        voice = self._oscillators.voices
        self._velocity = voice["velocity"]
        self._amplitude = voice["amplitude"]
        self._hz = voice["hz"]
        self._swell = voice["swell"]
        self._release_s = voice["release_s"]
        self._held: dict[Hashable, int] = {}  # oldest first
        self._stolen = np.zeros(len(voice), bool)

    def begin(self, key: Hashable, hz: float, velocity: float) -> None:
        """`velocity` runs up to 1."""
        self.end(key)
        if not (hz > 0 and velocity > 0):
            return
        if np.count_nonzero(self._velocity) >= self._most:
            self._make_way()
        number = int(self._velocity.argmin())
        if self._velocity[number]:  # a flood: the least harm is to replace the faintest
            number = int(np.where(self._stolen, self._amplitude, np.inf).argmin())
        voices = self._oscillators.voices
        voices[number] = 0
        voice = voices[number]
        voice["hz"] = voice["smooth_hz"] = min(hz, self._rate)
        voice["swell"] = voice["smooth_swell"] = 1
        voice["velocity"] = min(velocity, _MOST_VELOCITY)
        voice["modulator"] = self._oscillators.timbre.lead
        self._stolen[number] = False
        self._held[key] = number

    def _make_way(self) -> None:
        """The faintest release goes first, and then the oldest note."""
        staying = (self._velocity > 0) & ~self._stolen
        if np.count_nonzero(staying) < self._most:
            return
        released = staying & (self._release_s > 0)
        if released.any():
            number = int(np.where(released, self._amplitude, np.inf).argmin())
        else:
            number = self._held.pop(next(iter(self._held)))
        self._release_s[number] = _STOLEN_S
        self._stolen[number] = True

    def bend(self, key: Hashable, hz: float, loudness: float) -> None:
        """Glide to `hz`, and to `loudness` on the scale of velocity."""
        number = self._held.get(key)
        if number is None:
            return
        if hz > 0:
            self._hz[number] = min(hz, self._rate)
        if loudness >= 0:
            self._swell[number] = min(loudness / self._velocity[number], _MOST_SWELL)

    def end(self, key: Hashable) -> None:
        if (number := self._held.pop(key, None)) is not None:
            self._release_s[number] = self._oscillators.timbre.release_s

    def end_all(self) -> None:
        for key in list(self._held):
            self.end(key)

    def render(self) -> Array:
        """The next block, of shape (2, block) and within full scale unless it `has_gone_bad`."""
        self.has_gone_bad = not self._synthesise()
        return self._oscillators.limiter.sound

    def reset(self) -> None:
        self._held.clear()
        silence(self._oscillators)


class SynthInstrument:
    """A built-in synth as an Instrument. If `expressive`, it follows cents and loudness."""

    state = "ok"

    def __init__(self, name: str, rate: int, block: int, expressive: bool) -> None:
        self._synth = Polyphony(name, rate, block)
        self._expressive = expressive
        self._inbox: deque[RoutedEvent | None] = deque()
        self._pedalled: dict[int, set[tuple[int, int]]] = {}  # per channel whose pedal is down

    def send(self, event: RoutedEvent | None) -> None:
        """None ends all notes, as does a backlog while nothing is rendered."""
        if len(self._inbox) >= _MOST_WAITING:
            self._inbox.append(None)
            while len(self._inbox) > _MOST_WAITING // 2:
                self._inbox.popleft()
        self._inbox.append(event)

    def _move_pedal(self, channel: int, down: bool) -> None:
        if down:
            self._pedalled.setdefault(channel, set())
        else:
            for key in self._pedalled.pop(channel, ()):
                self._synth.end(key)

    def _play(self, event: RoutedEvent) -> None:
        if isinstance(event, ControlChange):
            if event.controller == SUSTAIN_PEDAL:
                self._move_pedal(event.channel, event.value >= 64)
            return
        key = (event.channel, event.pitch)
        hz = key_hz(event.pitch + (event.cents / 100 if self._expressive else 0))
        if isinstance(event, Expression):
            if self._expressive:
                self._synth.bend(key, hz, event.loudness)
        elif event.is_on:
            self._pedalled.get(event.channel, set()).discard(key)
            self._synth.begin(key, hz, event.velocity / 127)
        elif event.channel in self._pedalled:
            self._pedalled[event.channel].add(key)
        else:
            self._synth.end(key)

    def render(self) -> Array:
        while self._inbox:
            if (event := self._inbox.popleft()) is None:
                self._pedalled.clear()
                self._synth.end_all()
            else:
                self._play(event)
        return self._synth.render()

    def reset(self) -> None:
        self._pedalled.clear()
        self._synth.reset()
