"""A user's arrays, files and channel numbers, as the blocks that an engine reads."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyonmf.arrays import Array
from pyonmf.engine.engine import Engine
from pyonmf.engine.speakers import MOST_FEEDS
from pyonmf.errors import PyonmfError
from pyonmf.events import Event
from pyonmf.io.audio import AudioFile
from pyonmf.io.channels import Layout, as_float

FeedChannels = int | str | Sequence[int | str] | None
Blocks = Iterator[tuple[Array, Array | None]]  # the microphone's samples; samples x feeds


def feed_channels(speakers: FeedChannels, channel: int | None) -> tuple[int, tuple[int, ...]]:
    """(the microphone's channel, those of the feed), from 1. With no feed, 0 is the usual one."""
    listed = speakers if isinstance(speakers, list | tuple) else str(speakers).split(",")
    words = [str(word).strip().lower() for word in listed]
    if speakers is None or words in ([], ["off"], ["no"], ["false"]):
        return channel or 0, ()
    feeds = tuple(int(word) for word in words if word.isdecimal() and len(word) < 4)
    if not len(words) == len(set(feeds) - {0}) <= MOST_FEEDS:
        raise PyonmfError(
            f"speakers '{','.join(words)[:40]}' is not valid: "
            "give the one or two channels that carry the feed, such as 2 or 3,4, or off"
        )
    if channel in feeds:
        raise PyonmfError(f"channel {channel} is the microphone's: name another for the speakers")
    return channel or min({1, 2, 3} - set(feeds)), feeds


def check_channels(channels: Iterable[int], count: int, place: str = "") -> None:
    for channel in channels:
        if not 1 <= channel <= count:
            raise PyonmfError(f"{place}there is no channel {channel}: use 1 to {count}")


def file_blocks(file: AudioFile, channel: int, feeds: Sequence[int]) -> Blocks:
    """`channel` and `feeds` are those that `feed_channels` gives."""
    if not feeds:
        return ((block, None) for block in file.blocks())
    check_channels((channel, *feeds), file.channels, f"{file.path}: ")
    return ((block[:, channel - 1], block[:, np.subtract(feeds, 1)]) for block in file.columns())


class Feeder:
    """Gives an engine blocks of any usual type and shape."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._layout = engine, Layout()

    def feed(self, block: ArrayLike, speakers: ArrayLike | None = None) -> Sequence[Event]:
        mono, feeds = self._layout.mono(block), self._engine.feeds
        if speakers is None:
            return self._engine.feed(mono, np.zeros((feeds, len(mono)), "f") if feeds else None)
        if not feeds:
            raise PyonmfError("it was made for no loudspeakers: make it with feeds=1 or feeds=2")
        rows = as_float(speakers)
        rows = rows.T if rows.shape == (len(mono), feeds) else np.atleast_2d(rows)
        if rows.shape != (feeds, len(mono)):
            raise PyonmfError(
                f"the speakers' block has shape {np.shape(speakers)}: "
                f"pass {len(mono)} samples, as the microphone's has, by {feeds} channels"
            )
        return self._engine.feed(mono, np.require(rows, np.float32, ("C", "A")))

    def events(self, blocks: Iterable[tuple[Array, Array | None]]) -> Iterator[Event]:
        """Of a whole input."""
        for block, speakers in blocks:
            yield from self.feed(block, speakers)
        yield from self._engine.flush()
