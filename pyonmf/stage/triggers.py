"""Keys and chords that begin scenes, and keeping them from the sources that hear the player."""

import math
from collections import deque
from collections.abc import Callable, Mapping

from pyonmf.events import Event, NoteEvent
from pyonmf.setup.plans import Scene

_CHORD_S = 0.15  # within which the keys of a trigger are struck
_DOUBT_S = 0.35  # for the rest of a trigger chord to be struck, and to be heard
_MOST_DOUBTED = 512  # events


class Triggers:
    """Passes the listeners' events on to `deliver`, all but the note-ons that are triggers.

    The first key of a chord is only later known to be a trigger. So such a key waits, and to keep
    their order so do the events behind it.
    """

    def __init__(
        self, scenes: Mapping[str, Scene], deliver: Callable[[str, Event], object]
    ) -> None:
        self._chords = {name: scene.trigger for name, scene in scenes.items() if scene.trigger}
        self._keys = {key for chord in self._chords.values() for key in chord}
        self._deliver = deliver
        self._struck_s: dict[int, float] = {}  # by key, the start of its last note
        self._triggered_s: dict[int, float] = {}  # and of its last note in a trigger
        self._waiting: deque[tuple[str, Event]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def scene_for(self, on: NoteEvent) -> str:
        """The scene whose trigger this note-on completes, if any. The largest chord wins."""
        self._struck_s[on.pitch] = on.time_s
        completed = [
            (len(chord), name)
            for name, chord in self._chords.items()
            if on.pitch in chord
            and all(on.time_s - self._struck_s.get(key, -math.inf) < _CHORD_S for key in chord)
        ]
        for _, name in completed:
            self._triggered_s |= {key: self._struck_s[key] for key in self._chords[name]}
            self.advance(-math.inf)
        return max(completed)[1] if completed else ""

    def offer(self, source: str, event: Event) -> None:
        """Deliver `event` now, or once it is known to be no trigger."""
        self._waiting.append((source, event))
        self.advance(event.decided_at_s if isinstance(event, NoteEvent) else -math.inf)

    def advance(self, time_s: float) -> None:
        """Deliver what is no longer in doubt at `time_s`."""
        while self._waiting:
            source, event = self._waiting[0]
            doubted = isinstance(event, NoteEvent) and event.is_on and event.pitch in self._keys
            is_trigger = doubted and self._triggered_s.get(event.pitch) == event.time_s
            early = time_s < event.time_s + _DOUBT_S and len(self._waiting) < _MOST_DOUBTED
            if doubted and early and not is_trigger:
                return
            self._waiting.popleft()
            if not is_trigger:
                self._deliver(source, event)
