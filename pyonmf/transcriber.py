"""Blocks of audio in, note events out."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyonmf.assembly import make_controls, make_engine, make_stages
from pyonmf.dictionary.file import Dictionary, shipped_dictionary
from pyonmf.engine import EVENTS, HOP, compile_engine, sum_by_key
from pyonmf.errors import PyonmfError
from pyonmf.events import Note, NoteEvent, instrument_channel, pair_events
from pyonmf.frame import Frame
from pyonmf.handover import carry_over
from pyonmf.io.audio import HIGHEST_RATE, LOWEST_RATE, AudioFile
from pyonmf.io.blocks import Layout, mix_weights
from pyonmf.io.files import PathLike
from pyonmf.jit import Array
from pyonmf.settings import DEFAULT_PRESET, PRESETS, Settings, preset_settings

DictionaryLike = Dictionary | PathLike | None
_FLUSH_S = 0.7  # of silence: longer than any preset's look-ahead


def resolve_dictionary(dictionary: DictionaryLike, preset: str) -> Dictionary:
    if dictionary is None:
        return shipped_dictionary(PRESETS[preset].method)
    loaded = dictionary if isinstance(dictionary, Dictionary) else Dictionary.load(dictionary)
    loaded.check_preset(preset)
    return loaded


class Transcriber:
    """The streaming engine. It gives the same events whatever the size of the blocks.

    `dictionary` is a Dictionary or the path of one; without it the shipped one is used. Further
    keywords are settings (docs/settings.md). All compiling is done here, none in `process`.

    >>> transcriber = Transcriber(48000, preset="fast", sensitivity=0.6)
    >>> transcriber.process(np.zeros(256)) + transcriber.flush()
    []
    """

    def __init__(
        self,
        sample_rate: float,
        preset: str = DEFAULT_PRESET,
        dictionary: DictionaryLike = None,
        **settings: Any,
    ) -> None:
        if not LOWEST_RATE <= sample_rate <= HIGHEST_RATE:
            raise PyonmfError(f"sample rate {sample_rate}: use {LOWEST_RATE} to {HIGHEST_RATE} Hz")
        self.sample_rate = round(sample_rate)
        self._settings = preset_settings(preset).changed(settings)
        self._dictionary = resolve_dictionary(dictionary, preset)
        self._on_hop: Callable[[Frame], None] | None = None
        self.reset()

    def reset(self) -> None:
        """Start again at time 0. Sounding notes are forgotten: `flush` first to end them."""
        stages = make_stages(self._settings, self._dictionary)
        front_end = self._dictionary.front_end
        self._engine = make_engine(self.sample_rate, self._settings, front_end, stages)
        self._engine.state["stepping"] = self._on_hop is not None
        self._bind, self._run = compile_engine(self._engine)
        self._bound: Array | None = None
        names = list(dict.fromkeys(stages.instruments))
        self._voices = [
            (int(pitch), name, instrument_channel(names.index(name)))
            for pitch, name in zip(stages.pitches, stages.instruments, strict=True)
        ]
        self._layout = Layout()
        self._copy_activations(np.zeros(128, np.float32))  # compiles it

    @property
    def settings(self) -> Settings:
        return self._settings

    def set(self, **settings: Any) -> None:
        """Change live settings. They hold from the next hop."""
        self._settings = self._settings.changed(settings, playing=True)
        self._engine.controls[:] = make_controls(self._settings)

    @property
    def time_s(self) -> float:
        """How much input has been read."""
        return int(self._engine.resampler.state["read"][0]) / self.sample_rate

    @property
    def tuning_hz(self) -> float:
        return float(self._engine.frame.state["tuning_hz"][0])

    @property
    def activations(self) -> Array:
        """How strongly each of the 128 MIDI keys sounds, relative to the recent peak level."""
        keys = np.zeros(128, np.float32)
        self._copy_activations(keys)
        return keys

    def process(self, block: Any) -> list[NoteEvent]:
        """Read a block of floats or integers, mono or with channels, which are averaged."""
        columns = self._layout.columns(block)
        mono = columns[:, 0] if columns.shape[1] == 1 else columns.mean(axis=1)
        return list(self._feed(np.require(mono, np.float32, ("C", "A"))))

    def flush(self) -> list[NoteEvent]:
        """End the input: notes still being decided, and a note-off for every sounding note.

        The transcriber then starts again at time 0.
        """
        end_s, self._on_hop, on_hop = self.time_s, None, self._on_hop
        last: dict[tuple[str, int], NoteEvent] = {}
        events = []
        # The silence is not input: what begins in it is dropped, and no time lies past the end.
        silence = np.zeros(round(_FLUSH_S * self.sample_rate), np.float32)
        for event in [*self._feed(silence), *self._release()]:
            key = (event.instrument, event.pitch)
            late = event.is_on and event.time_s > end_s - 0.02
            if not late and (event.is_on or key not in last):
                time_s = min(event.time_s, end_s)
                events.append(replace(event, time_s=time_s, decided_at_s=end_s))
            if late:
                last[key] = event
            else:
                last.pop(key, None)
        self._on_hop = on_hop
        self.reset()
        return events

    def _feed(self, block: Array) -> Sequence[NoteEvent]:
        """`process` for contiguous mono float32. It allocates only for events."""
        if block is not self._bound:
            self._bind(block)
            self._bound = block
        answer = self._run()
        if not answer:
            return ()
        events = []
        while True:
            events += self._take()
            if answer <= EVENTS:
                return events
            if answer == HOP and self._on_hop:
                self._on_hop(self._engine.frame)
            answer = self._run()

    def _take(self) -> list[NoteEvent]:
        notes, events = self._engine.notes, []
        if count := notes.state.item()[0]:
            notes.state[0] = 0
            for voice, velocity, time_s, read_s, cents in notes.queue[:count].tolist():
                pitch, name, channel = self._voices[voice]
                events.append(NoteEvent(pitch, velocity, time_s, read_s, name, channel, cents))
        return events

    def _release(self) -> list[NoteEvent]:
        """Note-offs for all that sounds, now."""
        sounding, now = self._engine.notes.sounding, self.time_s
        voices = [self._voices[voice] for voice in np.flatnonzero(sounding)]
        sounding[:] = False
        return [NoteEvent(pitch, 0, now, now, name, channel) for pitch, name, channel in voices]

    def _copy_activations(self, keys: Array) -> None:
        sum_by_key(self._engine.frame.activations, self._engine.notes.pitches, keys)

    def _take_levels(self) -> tuple[float, float]:
        """The input's RMS now, and its peak since the last call."""
        state = self._engine.resampler.state
        peak, state["peak"] = float(state["peak"][0]), 0
        return float(self._engine.frame.state["level"][0]), peak

    def _with_dictionary(self, dictionary: DictionaryLike) -> "Transcriber":
        settings = self._settings
        return Transcriber(self.sample_rate, settings.preset, dictionary, **settings.values())

    def _succeed(self, old: "Transcriber") -> list[NoteEvent]:
        """Take over the clock, level and tuning of one with the same preset, and end its notes."""
        carry_over(old._engine, self._engine)
        if old._on_hop:
            self._watch(old._on_hop)
        return old._release()

    def _watch(self, on_hop: Callable[[Frame], None]) -> None:
        """Call `on_hop` after every hop. The score follower listens this way."""
        self._on_hop = on_hop
        self._engine.state["stepping"] = 1


def stream_events(transcriber: Transcriber, blocks: Iterable[Array]) -> Iterator[NoteEvent]:
    for block in blocks:
        yield from transcriber.process(block)
    yield from transcriber.flush()


def transcribe(
    audio: PathLike | Array,
    sample_rate: float | None = None,
    *,
    preset: str = DEFAULT_PRESET,
    dictionary: DictionaryLike = None,
    channel: int | None = None,
    **settings: Any,
) -> list[Note]:
    """The notes of a file, or of an array at `sample_rate`. `channel` counts from 1."""
    if isinstance(audio, str | os.PathLike):
        with AudioFile(audio, channel) as file:
            transcriber = Transcriber(file.rate, preset, dictionary, **settings)
            return pair_events(stream_events(transcriber, file.blocks()))
    if sample_rate is None:
        raise PyonmfError("an array has no sample rate: call transcribe(audio, sample_rate)")
    columns = Layout().columns(audio)
    if channel is not None:
        if not 1 <= channel <= columns.shape[1]:
            raise PyonmfError(f"there is no channel {channel}: use 1 to {columns.shape[1]}")
        columns = columns[:, channel - 1 : channel]
    weights = mix_weights(columns[:: 1 + len(columns) // 9973])
    transcriber = Transcriber(sample_rate, preset, dictionary, **settings)
    return pair_events(stream_events(transcriber, [columns @ weights]))
