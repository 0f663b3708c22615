"""A pipeline and its running: what Transcriber, the follower and the pyo objects all drive."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.file import DictionaryLike, resolve_dictionary
from pyonmf.engine import pipeline
from pyonmf.engine.frame import Frame, StepState
from pyonmf.engine.methods import make_method
from pyonmf.engine.speakers import (
    MOST_FEEDS,
    Speakers,
    Spill,
    make_speakers,
    speakers_runner,
    spill,
)
from pyonmf.errors import PyonmfError
from pyonmf.events import Event, Expression, NoteEvent, instrument_channel
from pyonmf.io.audio import HIGHEST_RATE, LOWEST_RATE
from pyonmf.settings import Settings

_FLUSH_S = 0.7  # of silence: longer than any preset's look-ahead
_UNSTAGGERED = 4  # engines
_GOLDEN_SHARE = 0.618034  # of a hop: any number of such steps are spread about evenly


def _arrays(stage: StepState) -> Iterator[Array]:
    for part in stage:
        if isinstance(part, tuple):
            yield from _arrays(part)
        elif isinstance(part, np.ndarray):
            yield part


class Engine:
    """Making one compiles. `feed`, `release` and `take_over` are fit for the audio thread.

    `feeds` is the number of channels that carry what the loudspeakers play.
    """

    def __init__(
        self, rate: float, settings: Settings, dictionary: DictionaryLike = None, feeds: int = 0
    ) -> None:
        if not LOWEST_RATE <= rate <= HIGHEST_RATE:
            raise PyonmfError(f"sample rate {rate}: use {LOWEST_RATE} to {HIGHEST_RATE} Hz")
        if feeds not in range(MOST_FEEDS + 1):
            raise PyonmfError(f"feeds {feeds!r}: use 0 to {MOST_FEEDS} channels")
        self.sample_rate, self.settings, self.feeds = round(rate), settings, feeds
        self.dictionary = dictionary = resolve_dictionary(dictionary, settings.preset)
        method = make_method(settings, dictionary)
        self.stages = p = pipeline.make_pipeline(round(rate), settings, dictionary.front, method)
        self.speakers: Speakers | None = None
        if feeds:
            self.speakers = make_speakers(feeds, dictionary.front, p.resampler, p.level)
            p.state["pausing"] = 1
            self._cancel = speakers_runner(self.speakers)
        kept = set(map(id, (*method.fixed, p.controls, p.state)))
        self._fresh = [(a, a.copy()) for a in _arrays((p, self.speakers)) if id(a) not in kept]
        # What it knows of its input, which does not depend on the dictionary's size.
        self.memory = list(_arrays((p.resampler, p.front, p.level, p.frame.state, method.memory)))
        self.room = list(_arrays((self.speakers,)))
        self._run = pipeline.runner(p)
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
        self.stages.state["at"] = self.stages.state["gathered"] = 0

    def stagger(self, others: int) -> None:
        """Before any input: keep its hops apart from those of `others` engines on the same thread.

        Otherwise all would compute in the same audio blocks, and none in the blocks between. The
        first few stay where they are, so that they give just the notes that a file does.
        """
        share = max(0, others + 1 - _UNSTAGGERED) * _GOLDEN_SHARE % 1
        twins = self.speakers.resamplers if self.speakers else ()
        for resampler in (self.stages.resampler, *twins):
            resampler.state["filled"] = int(share * resampler.hop)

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

    @property
    def spill(self) -> Spill | None:
        return spill(self.speakers) if self.speakers else None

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

    def feed(self, block: Array, speakers: Array | None = None) -> Sequence[Event]:
        """Read contiguous float32: samples, and feeds x samples. It allocates only for events."""
        events: list[Event] | None = None
        while answer := self._run(block):
            if answer == pipeline.GATHERED and speakers is not None:  # a flush has no feed
                self._cancel(speakers)
                continue
            if taken := self._take():
                events = events or []
                events += taken
            if answer == pipeline.EVENTS:
                break
            if answer == pipeline.HOP and self.on_hop:
                self.on_hop(self.stages.frame)
        if speakers is not None:
            self._cancel(speakers)
        return events or ()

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

    def successor(self, dictionary: DictionaryLike, feeds: int | None = None) -> "Engine":
        """A twin with another dictionary or number of feeds, to `take_over` from this one."""
        feeds = self.feeds if feeds is None else feeds
        return Engine(self.sample_rate, self.settings, dictionary, feeds)

    def take_over(self, old: "Engine") -> list[NoteEvent]:
        """Go on with the clock, level and tuning of one of the same preset, and end its notes."""
        for mine, theirs in zip(self.memory, old.memory, strict=True):
            mine[...] = theirs
        if self.feeds == old.feeds:
            for mine, theirs in zip(self.room, old.room, strict=True):
                mine[...] = theirs
        elif self.speakers:  # its hops must fall where the microphone's do
            for twin in self.speakers.resamplers:
                twin.state[:] = self.stages.resampler.state
        self.stages.level.state["spill"] = 0
        self.watch(old.on_hop)
        return old.release()
