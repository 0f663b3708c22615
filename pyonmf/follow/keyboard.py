"""Note events, as from a MIDI keyboard, as the evidence of onsets that a detector would give."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import HIGHEST_KEY, KEYS, LOWEST_KEY, NoteEvent
from pyonmf.settings import HOP_S

_MOST_WAITING = 1024  # note-ons
_MOST_HOPS = 1000  # that one call makes up for


class KeyboardHops:
    """Cuts note-ons into hops. One thread may `add` while another takes `hops`."""

    def __init__(self) -> None:
        self._waiting: deque[NoteEvent] = deque(maxlen=_MOST_WAITING)
        self._evidence = np.zeros(KEYS, np.float32)
        self._hop = 0

    def add(self, event: NoteEvent) -> None:
        if event.is_on:
            self._waiting.append(event)

    def hops(self, time_s: float) -> Iterator[tuple[float, Array, float]]:
        """For each hop that has ended by `time_s`: its end, its evidence and its first strike."""
        last = int(time_s / HOP_S + 1e-6)
        self._hop = max(self._hop, last - _MOST_HOPS)
        while self._hop < last:
            self._hop += 1
            end_s = struck_s = self._hop * HOP_S
            self._evidence[:] = 0
            while self._waiting and self._waiting[0].time_s <= end_s:
                event = self._waiting.popleft()
                self._evidence[min(max(event.pitch, LOWEST_KEY), HIGHEST_KEY) - LOWEST_KEY] = 1
                struck_s = min(struck_s, event.time_s)
            yield end_s, self._evidence, struck_s
