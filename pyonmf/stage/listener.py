"""An engine on the audio thread."""

import sys
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.engine import Engine
from pyonmf.errors import PyonmfError
from pyonmf.events import Event

_SWITCH_S = 0.0002


class _Feeds:
    """Separate blocks, gathered into the one array that an engine reads."""

    def __init__(self, blocks: Sequence[Array]) -> None:
        self.rows = np.array(blocks) if blocks else None
        self.pairs = [] if self.rows is None else list(zip(self.rows, blocks, strict=True))


class Listener:
    """`step` reads what is in `block` and gives its events to `sink`, which must not block.

    `feeds` hold the same block of the loudspeakers' sound, one for each that the engine takes.
    An error ends all notes and the listening, and is kept in `error` for another thread.
    """

    def __init__(
        self,
        engine: Engine,
        block: Array,
        sink: Callable[[Sequence[Event]], object],
        feeds: Sequence[Array] = (),
    ) -> None:
        # The audio callback needs the GIL, and would wait 5 ms for any busy thread to give it up.
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_S))
        self.engine = engine
        self._block = block
        self._sink = sink
        if self._block.dtype != "float32":
            raise PyonmfError("the engine reads 32-bit streams: import pyo, not pyo64")
        self._successors: deque[tuple[Engine, _Feeds]] = deque(maxlen=1)
        self._feeds = _Feeds(feeds)
        self._retired = engine
        self.error: BaseException | None = None

    def replace(self, engine: Engine, feeds: Sequence[Array] | None = None) -> None:
        """Go on with another engine, and maybe other feeds, from the next block."""
        self._successors.append((engine, self._coming[1] if feeds is None else _Feeds(feeds)))

    @property
    def _coming(self) -> tuple[Engine, _Feeds]:
        return (*self._successors.copy(), (self.engine, self._feeds))[0]

    @property
    def newest(self) -> Engine:
        """The engine that the next block will go to."""
        return self._coming[0]

    def step(self) -> None:
        if self.error:
            return
        try:
            if self._successors:
                self._retired = self.engine
                self.engine, self._feeds = self._successors.pop()
                self._sink(self.engine.take_over(self._retired))
            for row, block in self._feeds.pairs:
                row[:] = block
            if events := self.engine.feed(self._block, self._feeds.rows):
                self._sink(events)
        except BaseException as error:  # pyo would swallow it and repeat the last block
            self.error = error
            self._sink(self.engine.release())
