"""A pipeline and its running: what Transcriber, the follower and the pyo objects all drive."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.file import DictionaryLike, resolve_dictionary
from pyonmf.engine import pipeline
from pyonmf.engine.frame import Frame, Stage
from pyonmf.engine.methods import make_method
from pyonmf.errors import PyonmfError
from pyonmf.events import Event, Expression, NoteEvent, instrument_channel
from pyonmf.io.audio import HIGHEST_RATE, LOWEST_RATE
from pyonmf.settings import Settings

_FLUSH_S = 0.7  # of silence: longer than any preset's look-ahead


def _arrays(stage: Stage) -> Iterator[Array]:
    for part in stage:
        if isinstance(part, tuple):
            yield from _arrays(part)
        elif isinstance(part, np.ndarray):
            yield part


class Engine:
    """Making one compiles. `feed`, `release` and `take_over` are fit for the audio thread."""

    def __init__(self, rate: float, settings: Settings, dictionary: DictionaryLike = None) -> None:
        if not LOWEST_RATE <= rate <= HIGHEST_RATE:
            raise PyonmfError(f"sample rate {rate}: use {LOWEST_RATE} to {HIGHEST_RATE} Hz")
        self.sample_rate, self.settings = round(rate), settings
        dictionary = resolve_dictionary(dictionary, settings.preset)
        method = make_method(settings, dictionary)
        self.stages = p = pipeline.make_pipeline(round(rate), settings, dictionary.front, method)
        kept = set(map(id, (*method.fixed, p.controls, p.state)))
        self._fresh = [(array, array.copy()) for array in _arrays(p) if id(array) not in kept]
        # What it knows of its input, which does not depend on the dictionary's size.
        self.memory = list(_arrays((p.resampler, p.front, p.level, p.frame.state, method.memory)))
        self._bind, self._run = pipeline.compile_pipeline(p)
        self._bound: Array | None = None
        self.on_hop: Callable[[Frame], None] | None = None
        names = list(dict.fromkeys(method.instruments))
        self._voices = [
            (int(pitch), name, instrument_channel(names.index(name)))
            for pitch, name in zip(method.pitches, method.instruments, strict=True)
        ]
        self.activations()  # compiles it

    def reset(self) -> None:
        for array, fresh in self._fresh:
            array[...] = fresh
        self.stages.state["at"] = 0

    def set(self, changes: Mapping[str, object]) -> None:
        self.settings = self.settings.changed(changes, playing=True)
        self.stages.controls[:] = pipeline.make_controls(self.settings)

    def watch(self, on_hop: Callable[[Frame], None] | None) -> None:
        """Call `on_hop` after every hop. The score follower listens this way."""
        self.on_hop, self.stages.state["stepping"] = on_hop, on_hop is not None

    @property
    def time_s(self) -> float:
        return int(self.stages.resampler.state["read"][0]) / self.sample_rate

    @property
    def tuning_hz(self) -> float:
        return float(self.stages.frame.state["tuning_hz"][0])

    def activations(self, keys: Array | None = None) -> Array:
        """Of the 128 MIDI keys; written into `keys`, if that is given."""
        keys = np.zeros(128, np.float32) if keys is None else keys
        pipeline.sum_by_key(self.stages.frame.activations, self.stages.notes.pitches, keys)
        return keys

    def take_levels(self) -> tuple[float, float]:
        """The input's RMS now, and its peak since the last call."""
        state = self.stages.resampler.state
        peak, state["peak"] = float(state["peak"][0]), 0
        return float(self.stages.frame.state["level"][0]), peak

    def feed(self, block: Array) -> Sequence[Event]:
        """Read contiguous mono float32. It allocates only for events."""
        if block is not self._bound:
            self._bind(block)
            self._bound = block
        answer = self._run()
        if not answer:
            return ()
        events = []
        while True:
            events += self._take()
            if answer <= pipeline.EVENTS:
                return events
            if answer == pipeline.HOP and self.on_hop:
                self.on_hop(self.stages.frame)
            answer = self._run()

    def _take(self) -> list[Event]:
        notes, events = self.stages.notes, list[Event]()
        if count := notes.state.item()[0]:
            notes.state[0] = 0
            for voice, velocity, time_s, read_s, cents, loudness in notes.queue[:count].tolist():
                pitch, name, channel = self._voices[voice]
                if velocity < 0:
                    events.append(Expression(pitch, cents, loudness, time_s, name, channel))
                else:
                    events.append(NoteEvent(pitch, velocity, time_s, read_s, name, channel, cents))
        return events

    def release(self) -> list[NoteEvent]:
        """Note-offs for all that sounds, now."""
        sounding, now = self.stages.notes.sounding, self.time_s
        voices = [self._voices[voice] for voice in np.flatnonzero(sounding)]
        sounding[:] = False
        return [NoteEvent(pitch, 0, now, now, name, channel) for pitch, name, channel in voices]

    def flush(self) -> list[NoteEvent]:
        """The notes still being decided and all note-offs; then it is reset."""
        end_s, on_hop, events = self.time_s, self.on_hop, []
        dropped: set[tuple[str, int]] = set()
        self.watch(None)
        # The silence is not input: what begins in it is dropped, and no time lies past the end.
        silence = np.zeros(round(_FLUSH_S * self.sample_rate), np.float32)
        for event in [*self.feed(silence), *self.release()]:
            if isinstance(event, Expression):
                continue
            key = (event.instrument, event.pitch)
            if event.is_on and event.time_s > end_s - 0.02:
                dropped.add(key)
                continue
            if event.is_on or key not in dropped:
                events.append(replace(event, time_s=min(event.time_s, end_s), decided_at_s=end_s))
            dropped.discard(key)
        self.watch(on_hop)
        self.reset()
        return events

    def successor(self, dictionary: DictionaryLike) -> "Engine":
        """A twin with another dictionary, to `take_over` from this one."""
        return Engine(self.sample_rate, self.settings, dictionary)

    def take_over(self, old: "Engine") -> list[NoteEvent]:
        """Go on with the clock, level and tuning of one of the same preset, and end its notes."""
        for mine, theirs in zip(self.memory, old.memory, strict=True):
            mine[...] = theirs
        self.watch(old.on_hop)
        return old.release()
