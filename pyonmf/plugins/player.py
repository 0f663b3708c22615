"""A plug-in as an instrument of the mixer: one block ahead when live, and in step offline."""

import math
import queue
import threading
import time
from collections import deque

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import RoutedEvent
from pyonmf.plugins.priority import raise_thread_priority
from pyonmf.plugins.supervisor import Supervisor

_FADE_S = 0.002  # into and out of a gap, which would click
_WINDOW_S = 2.0  # over which gaps are counted
_LATE_GAPS = 3  # in a window, for the state to tell of them
_BURST_SHARE = 0.5  # of a block's time. A block that is asked for sooner belongs to a burst
_BURSTY = 0.2  # the share of such blocks at which bursts are the card's habit, not an accident
_BURSTY_BLOCKS = 100  # over which that share is taken
_LONGEST_BURST_S = 0.1
_CLOSING_S = 2.0


class _Player:
    """What the two share. `supervisor` has been started."""

    def __init__(self, supervisor: Supervisor, rate: int, block: int) -> None:
        self.supervisor = supervisor
        self._block_s = block / rate
        self._out = np.zeros((2, block), np.float32)
        fade = min(block, round(_FADE_S * rate))
        self._falling = np.zeros(block, np.float32)
        self._falling[:fade] = 0.5 + 0.5 * np.cos(np.pi * np.arange(1, fade + 1) / fade)
        self._rising = 1 - self._falling
        self._in_gap = False

    @property
    def state(self) -> str:
        return self.supervisor.state

    def send(self, event: RoutedEvent | None) -> None:
        self.supervisor.send(event)

    def reset(self) -> None:
        self.supervisor.send(None)

    def close(self) -> None:
        self.supervisor.close()

    def _joined(self, sound: Array | None) -> Array:
        """The block, or with None a fade from the last sample."""
        if sound is None:
            self._out[:] = self._out[:, -1:] * self._falling
        elif self._in_gap:
            np.multiply(sound, self._rising, out=self._out)
        else:
            self._out[:] = sound
        self._in_gap = sound is None
        return self._out


class OfflinePlayer(_Player):
    """Waits for each block, so that a run gives the same sound each time."""

    _down_s = 0.0

    def render(self) -> Array:
        if not self.supervisor.process:
            self._down_s += self._block_s
            if self._down_s >= self.supervisor.pause_s:
                self._down_s = 0.0
                self.supervisor.restart()
        return self._joined(self.supervisor.block())


class LivePlayer(_Player):
    """`render` takes the block that it asked for last time, and a thread fetches the next.

    A block that is late leaves a gap, and nothing more is asked for meanwhile, so the delay never
    grows. But where a card takes several blocks in one burst, no time passes between them, and so
    `ahead` becomes the length of a burst.
    """

    def __init__(self, supervisor: Supervisor, rate: int, block: int) -> None:
        super().__init__(supervisor, rate, block)
        self.ahead = 1  # blocks
        self.gaps = 0
        self._most_ahead = math.ceil(_LONGEST_BURST_S / self._block_s)
        self._window = math.ceil(_WINDOW_S / self._block_s)  # blocks
        self._blocks = self._gaps = 0  # in this window
        self._share_in_bursts = 0.0
        self._burst = self._longest_burst = 1
        self._is_late = False
        self._rendered_at = -math.inf
        self._asked = 1  # blocks that are ready or on their way
        self._ready: deque[Array | None] = deque([np.zeros((2, block), np.float32)])
        self._requests = queue.SimpleQueue[bool]()  # whose `put` takes no lock, and keeps the GIL
        self._closing = threading.Event()
        self._fetcher = threading.Thread(target=self._fetch, name="pyonmf plug-in", daemon=True)
        self._fetcher.start()

    @property
    def state(self) -> str:
        state = self.supervisor.state
        if state == "ok" and self._is_late:
            return "the plug-in is late: raise the block size"
        return state

    def _fetch(self) -> None:
        raise_thread_priority()
        supervisor = self.supervisor
        while self._requests.get():
            self._ready.append(supervisor.block())
            while not supervisor.process:
                if self._closing.wait(supervisor.pause_s):
                    return
                supervisor.restart()

    def render(self) -> Array:
        now = time.perf_counter()
        in_burst = now - self._rendered_at < _BURST_SHARE * self._block_s
        self._rendered_at = now
        self._burst = self._burst + 1 if in_burst else 1
        self._longest_burst = max(self._longest_burst, self._burst)
        self._share_in_bursts += (in_burst - self._share_in_bursts) / _BURSTY_BLOCKS
        sound = None
        if self._ready:
            sound = self._ready.popleft()
            self._asked -= 1
        elif self.supervisor.process and not self._in_gap:
            self._count_gap()
        self._blocks += 1
        if self._blocks >= self._window:
            self._end_window()
        while self._asked < self.ahead:
            self._asked += 1
            self._requests.put(True)
        return self._joined(sound)

    def _allowed_ahead(self) -> int:
        if self._share_in_bursts < _BURSTY:
            return 1
        return min(self._longest_burst + 1, self._most_ahead)

    def _count_gap(self) -> None:
        self.gaps += 1
        if self.ahead < self._allowed_ahead():
            self.ahead += 1
            self._gaps = 0
        else:
            self._gaps += 1

    def _end_window(self) -> None:
        self._is_late = self._gaps >= _LATE_GAPS
        if self.ahead > self._allowed_ahead():
            self.ahead -= 1
        self._blocks = self._gaps = 0
        self._longest_burst = 1

    def close(self) -> None:
        self._closing.set()
        self._requests.put(False)
        super().close()
        self._fetcher.join(_CLOSING_S)
