"""An engine on the audio thread."""

import sys
from collections import deque
from collections.abc import Callable, Sequence

from pyonmf.arrays import Array
from pyonmf.engine.engine import Engine
from pyonmf.errors import PyonmfError
from pyonmf.events import Event
from pyonmf.routes.ring import Ring

_SWITCH_S = 0.0002


class Listener:
    """`step` reads what is in `block` and gives its events to `sink`, which must not block.

    An error ends all notes and the listening, and is kept in `error` for another thread.
    """

    def __init__(
        self, engine: Engine, block: Array, sink: Callable[[Sequence[Event]], object]
    ) -> None:
        # The audio callback needs the GIL, and would wait 5 ms for any busy thread to give it up.
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_S))
        self.engine, self._block, self._sink = engine, block, sink
        if self._block.dtype != "float32":
            raise PyonmfError("the engine reads 32-bit streams: import pyo, not pyo64")
        self._successors: deque[Engine] = deque(maxlen=1)
        self._retired = engine
        self._ring: Ring | None = None
        self.error: BaseException | None = None

    def replace(self, engine: Engine) -> None:
        """Go on with another engine from the next block."""
        self._successors.append(engine)

    @property
    def block_size(self) -> int:
        return len(self._block)

    def copy_to(self, ring: Ring | None) -> None:
        """Write the input to a ring of one channel and `block_size` too, until None is given."""
        self._ring = ring

    @property
    def newest(self) -> Engine:
        return (*self._successors.copy(), self.engine)[0]

    def step(self) -> None:
        if self.error:
            return
        try:
            if self._successors:
                self._retired, self.engine = self.engine, self._successors.pop()
                self._sink(self.engine.take_over(self._retired))
            if ring := self._ring:
                ring.write((self._block,))
            if events := self.engine.feed(self._block):
                self._sink(events)
        except BaseException as error:  # pyo would swallow it and repeat the last block
            self.error = error
            self._sink(self.engine.release())
