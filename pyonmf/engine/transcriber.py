"""The engine's public face: arrays of any usual kind, and files."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyonmf.arrays import Array
from pyonmf.dictionary.file import DictionaryLike
from pyonmf.engine.engine import Engine
from pyonmf.engine.inputs import (
    Blocks,
    FeedChannels,
    Feeder,
    check_channels,
    feed_channels,
    file_blocks,
)
from pyonmf.errors import PyonmfError
from pyonmf.events import Event, Expression, Note, NoteEvent, pair_events
from pyonmf.io.audio import AudioFile
from pyonmf.io.channels import Layout, mix_weights
from pyonmf.io.files import PathLike
from pyonmf.settings import DEFAULT_PRESET, Settings, preset_settings


class Transcriber:
    """The streaming engine. It gives the same events whatever the size of the blocks.

    `sample_rate` is in Hz, and `preset` is one of docs/presets.md. `dictionary` is a Dictionary or
    the path of one; without it the shipped one is used. `feeds` is 1 or 2 if `process` will get so
    many channels of loudspeaker sound to cancel. Further keywords are settings (docs/settings.md).
    All compiling is done here, none in `process`.

    >>> transcriber = Transcriber(48000, preset="fast", sensitivity=0.6)
    >>> transcriber.process(np.zeros(256)) + transcriber.flush()
    []
    """

    def __init__(
        self,
        sample_rate: float,
        preset: str = DEFAULT_PRESET,
        dictionary: DictionaryLike = None,
        *,
        feeds: int = 0,
        **settings: Any,
    ) -> None:
        chosen = preset_settings(preset).changed(settings)
        self._engine = Engine(sample_rate, chosen, dictionary, feeds)
        self.sample_rate, self._feeder = self._engine.sample_rate, Feeder(self._engine)
        self._events: Sequence[Event] = ()

    def reset(self) -> None:
        """Start again at time 0. Sounding notes are forgotten: `flush` first to end them."""
        self._feeder, self._events = Feeder(self._engine), ()
        self._engine.reset()

    @property
    def settings(self) -> Settings:
        """The values in force, as attributes."""
        return self._engine.settings

    def set(self, **settings: Any) -> None:
        """Change live settings. They hold from the next hop."""
        self._engine.set(settings)

    @property
    def time_s(self) -> float:
        """How much input has been read, in seconds."""
        return self._engine.time_s

    @property
    def tuning_hz(self) -> float:
        """The pitch of A4 in force, in Hz."""
        return self._engine.tuning_hz

    @property
    def activations(self) -> Array:
        """How strongly each of the 128 MIDI keys sounds, relative to the recent peak level."""
        return self._engine.activations()

    @property
    def expression(self) -> list[Expression]:
        """Pitch and loudness at each hop of the last block, with presets solo and voice."""
        return [event for event in self._events if isinstance(event, Expression)]

    def process(self, block: ArrayLike, speakers: ArrayLike | None = None) -> list[NoteEvent]:
        """Read a block of floats or integers, mono or with channels, which are averaged.

        `speakers` is what the loudspeakers were sent meanwhile: as many samples, by `feeds`.
        """
        self._events = self._feeder.feed(block, speakers)
        return [event for event in self._events if isinstance(event, NoteEvent)]

    def flush(self) -> list[NoteEvent]:
        """End the input: notes still being decided, and a note-off for every sounding note.

        The transcriber then starts again at time 0.
        """
        self._feeder, self._events = Feeder(self._engine), ()
        return self._engine.flush()


def transcribe(
    audio: PathLike | ArrayLike,
    sample_rate: float | None = None,
    *,
    preset: str = DEFAULT_PRESET,
    dictionary: DictionaryLike = None,
    channel: int | None = None,
    speakers: FeedChannels = None,
    **settings: Any,
) -> list[Note]:
    """The notes of `audio`: a file, or an array at `sample_rate` Hz.

    `channel` counts from 1; without it the channels are mixed. `speakers` is the channel, or the
    two, with what the loudspeakers played, to be cancelled; the microphone is then by default the
    first other one. `preset`, `dictionary` and further keywords are those of Transcriber.
    """
    chosen = preset_settings(preset).changed(settings)
    if isinstance(audio, str | os.PathLike):
        return file_notes(audio, chosen, dictionary, channel, speakers)
    if sample_rate is None:
        raise PyonmfError("an array has no sample rate: call transcribe(audio, sample_rate)")
    columns, (microphone, feeds) = Layout().columns(audio), feed_channels(speakers, channel)
    played = None
    if feeds or channel is not None:
        check_channels((microphone, *feeds), columns.shape[1])
        played = columns[:, np.subtract(feeds, 1)] if feeds else None
        columns = columns[:, microphone - 1 : microphone]
    weights = mix_weights(columns[:: 1 + len(columns) // 9973])
    feeder = Feeder(Engine(sample_rate, chosen, dictionary, len(feeds)))
    return pair_events(feeder.events([(columns @ weights, played)]))


def file_notes(
    path: PathLike,
    settings: Settings,
    dictionary: DictionaryLike,
    channel: int | None,
    speakers: FeedChannels,
    watched: Callable[[AudioFile, Blocks], Blocks] = lambda _, blocks: blocks,
) -> list[Note]:
    microphone, feeds = feed_channels(speakers, channel)
    with AudioFile(path, channel) as file:
        blocks = file_blocks(file, microphone, feeds)
        feeder = Feeder(Engine(file.rate, settings, dictionary, len(feeds)))
        return pair_events(feeder.events(watched(file, blocks)))
