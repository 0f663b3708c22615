"""A listener's sound on its way from the audio thread to reels, with the loudspeakers taken out."""

from collections.abc import Callable

import numpy as np

from pyonmf.engine.speakers import hops_since
from pyonmf.improvise.reel import Recorder
from pyonmf.improvise.spill import SpillRemover
from pyonmf.routes.ring import Ring
from pyonmf.settings import HOP_S
from pyonmf.sources.microphone import Microphone
from pyonmf.stage.component import Component
from pyonmf.stage.context import Context

_SPARE_S = 3  # that the stage's thread may stall
_EVERY_S = 0.03


class _Tap:
    """The audio thread only copies each block into a ring. `collect` does the rest."""

    def __init__(self, microphone: Microphone, context: Context) -> None:
        audio = context.audio
        self._microphone = microphone
        self.recorder: Recorder | None = None  # from the first block on
        self._rate = audio.rate
        self._block = audio.block
        self._clock = context.clock
        self._blocks = [microphone.block]
        self._ring = Ring(1, audio.block, _SPARE_S * audio.rate)
        self._first_ends_s: tuple[float, float] | None = None  # by the stage, and by the engine
        self._remover: SpillRemover | None = None
        self._hops = 0  # of the canceller's, that have been read
        self.close: Callable[[], None] = audio.add_step(self._step)

    def _step(self) -> None:
        if self._first_ends_s is None:
            self._first_ends_s = (self._clock(), self._microphone.listener.engine.time_s)
        self._ring.write(self._blocks)

    def _begin(self, stage_s: float, engine_s: float) -> Recorder:
        """It starts at a whole second of the engine's, where samples and hops are in step."""
        first = round(stage_s * self._rate) - self._block
        engine = self._microphone.listener.engine
        if not engine.speakers:
            return Recorder(self._rate, first)
        seconds, missed = divmod(max(0, round(engine_s * self._rate) - self._block), self._rate)
        resampler = engine.stages.resampler
        self._hops = round(seconds / HOP_S)
        self._remover = SpillRemover(
            self._rate, resampler.hop, round(resampler.delay_s * self._rate)
        )
        no_hops = np.zeros((0, resampler.hop), np.float32)
        self._remover.process(np.zeros(missed, np.float32), no_hops, no_hops)
        return Recorder(self._rate, first - missed)

    def collect(self) -> None:
        if self._first_ends_s is None:
            return
        self.recorder = self.recorder or self._begin(*self._first_ends_s)
        samples = np.nan_to_num(self._ring.read()[:, 0], posinf=0, neginf=0)
        speakers = self._microphone.listener.engine.speakers
        if self._remover and speakers:
            hops = hops_since(speakers, self._hops)
            self._hops += len(hops)
            samples = self._remover.process(samples, hops[:, 0], hops[:, 1])
        self.recorder.write(samples)


class InputSound(Component):
    """The one recorder of each microphone, which all who keep its sound share."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._taps: dict[str, _Tap] = {}  # replaced whole, since a reload has its own thread
        self._due_s = 0.0

    def record(self, listener: str) -> None:
        """Begin to record `listener` if it is a microphone."""
        source = self._context.sources.get(listener)
        if listener not in self._taps and isinstance(source, Microphone):
            self._taps = self._taps | {listener: _Tap(source, self._context)}

    def recorder(self, listener: str) -> Recorder | None:
        tap = self._taps.get(listener)
        return tap.recorder if tap else None

    def tick(self, time_s: float) -> None:
        if time_s >= self._due_s:
            self._due_s = time_s + _EVERY_S
            for tap in self._taps.values():
                tap.collect()

    def close(self) -> None:
        for tap in self._taps.values():
            tap.close()
