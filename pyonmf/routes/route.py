"""A route chooses notes, keeps their ons and offs alternating, and hands them to its outlet."""

import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pyonmf.active import ActiveNote, ActiveNotes
from pyonmf.errors import reason
from pyonmf.events import ControlChange, Expression, NoteEvent, RoutedEvent
from pyonmf.settings import Spec

MOST_WAITING = 1024  # past this only endings are queued, and there are at most 2048 notes to end
TICK_S = 0.25
_FAILING_S = 5.0  # for which a failure stays in the state


class Outlet:
    """The far end of a route.

    The stage's thread calls `specs`, `values` and `set`, which must not block. The route calls the
    others: on a thread of its own if the outlet `blocks`, and otherwise at once.
    """

    state = "ok"
    blocks = True
    closes_slowly = False  # and is worth waiting for, as a recording is
    stale_s = 1.0  # a note-on that has waited longer is no longer worth playing

    def note(self, event: NoteEvent) -> None:
        """Play a note-on or note-off."""

    def express(self, event: Expression) -> None:
        """Bend or swell a note that it has been given, and that has not ended."""

    def control(self, event: ControlChange) -> None:
        """Move a pedal."""

    def message(self, message: Any) -> None:
        """Send a message of the protocol that its plan `carries`, as from a cue."""

    def rest(self) -> None:
        """Undo all else that it has sent: the route has ended its notes at once, as in a panic."""

    def tick(self) -> None:
        """Called a few times a second."""

    def close(self) -> None:
        """Called once, after the last note."""

    def specs(self) -> dict[str, Spec]:
        """Live settings that are known only once it is open, beside those of its plan."""
        return {}

    def values(self) -> dict[str, Any]:
        """The present values of its own `specs`."""
        return {}

    def set(self, name: str, value: Any) -> None:
        """Take a checked value of a live setting."""


class CallbackOutlet(Outlet):
    stale_s = math.inf

    def __init__(self, callback: Callable[[NoteEvent], object]) -> None:
        self._callback = callback

    def note(self, event: NoteEvent) -> None:
        self._callback(event)


@dataclass(frozen=True)
class NoteFilter:
    """Keys and velocities are tested before transposing. `channel` 0 leaves it as it is."""

    lowest_key: int = 0
    highest_key: int = 127
    min_velocity: int = 1
    max_velocity: int = 127
    instruments: tuple[str, ...] = ()
    transpose: int = 0
    channel: int = 0

    def admits(self, instrument: str) -> bool:
        names = map(str.casefold, self.instruments)
        return not self.instruments or instrument.casefold() in names

    def apply(self, event: NoteEvent) -> NoteEvent | None:
        pitch = event.pitch + self.transpose
        if not (self.lowest_key <= event.pitch <= self.highest_key and 0 <= pitch <= 127):
            return None
        if event.is_on and not self.min_velocity <= event.velocity <= self.max_velocity:
            return None
        if not self.admits(event.instrument):
            return None
        if self.transpose or self.channel:
            return replace(event, pitch=pitch, channel=self.channel or event.channel)
        return event


class Route:
    """Nothing here blocks but `wait`. One thread at a time may call the other methods.

    A route that is not `threaded` calls its outlet at once, and its owner must call `tick`.
    """

    def __init__(
        self,
        outlet: Outlet,
        note_filter: NoteFilter | None = None,
        on_error: Callable[[Exception], object] | None = None,
        *,
        threaded: bool = True,
    ) -> None:
        self.outlet = outlet
        self.filter = note_filter or NoteFilter()  # it may be replaced while notes sound
        self.sent = self.dropped = 0
        self.error: Exception | None = None
        self._on_error = on_error
        self._failed_at = -math.inf
        self._notes = ActiveNotes[NoteEvent]()  # each with the note-on that it was sent as
        self._skipped = ActiveNotes[None]()  # those that went stale in the queue
        self._pedals: dict[tuple[int, int], ControlChange] = {}  # by channel and controller
        self._rested = False  # whether the last thing queued was a rest
        self._tick_due_s = 0.0
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        if threaded:
            # A user's callback may compute for long, so it must not get a route's priority.
            name = "pyonmf callback" if isinstance(outlet, CallbackOutlet) else "pyonmf route"
            self._thread = threading.Thread(target=self._work, name=name, daemon=True)
            self._thread.start()

    @property
    def state(self) -> str:
        if self.error and time.monotonic() < self._failed_at + _FAILING_S:
            return f"failing ({reason(self.error)})"
        return "behind" if self._is_behind else self.outlet.state

    @property
    def _is_behind(self) -> bool:
        return self._queue.qsize() > MOST_WAITING // 8

    @property
    def pitches(self) -> list[int]:
        """The keys that sound at the outlet."""
        return sorted({note.value.pitch for note in self._notes})

    def note(self, event: RoutedEvent, source: str = "") -> None:
        """What follows a note-on goes where that went, whatever the filter is by then."""
        if isinstance(event, ControlChange):
            self._control(event)
            return
        note = self._notes.get(event, source)
        if isinstance(event, Expression):
            if note and not self._is_behind:  # it gives way to notes
                sent = note.value
                self.call(self._express, replace(event, channel=sent.channel, pitch=sent.pitch))
            return
        if note:
            sent = note.value
            self._end(note, replace(event, velocity=0, channel=sent.channel, pitch=sent.pitch))
        if event.is_on and (out := self.filter.apply(event)):
            for other in self._notes:
                if other.value.pitch == out.pitch and other.value.channel == out.channel:
                    self._end(other, other.value.ended(out.time_s))
            if self.call(self._send, out, time.monotonic()):
                self._notes.start(event, out, source)

    def _control(self, event: ControlChange) -> None:
        if not self.filter.admits(event.instrument):
            return
        event = replace(event, channel=self.filter.channel or event.channel)
        key = (event.channel, event.controller)
        if event.value and self.call(self.outlet.control, event):
            self._pedals[key] = event
        elif not event.value and key in self._pedals:
            del self._pedals[key]
            self._put(self.outlet.control, event)

    def _end(self, note: ActiveNote[NoteEvent], off: NoteEvent) -> None:
        self._notes.end(note.on, note.source)
        self._put(self._send, off, 0)

    def release(self, time_s: float) -> None:
        """End all that sounds, and lift the pedals, however full the queue is."""
        for note in reversed(list(self._notes)):
            self._end(note, note.value.ended(time_s))
        for pedal in self._pedals.values():
            self._put(self.outlet.control, replace(pedal, value=0, time_s=time_s))
        self._pedals.clear()
        if not self._rested:
            self._put(self.outlet.rest)
            self._rested = True

    def _put(self, method: Callable[..., object], *arguments: object) -> None:
        self._rested = False
        if self._thread:
            self._queue.put((method, *arguments))
        else:
            self._try(method, *arguments)

    def call(self, method: Callable[..., object], *arguments: object) -> bool:
        """Run a method of the outlet in its turn, unless the route is too far behind."""
        room = self._queue.qsize() < MOST_WAITING
        if room:
            self._put(method, *arguments)
        self.dropped += not room
        return room

    def send(self, message: object) -> None:
        """Give the outlet a message that is no note."""
        self.call(self.outlet.message, message)

    def tick(self, time_s: float) -> None:
        """Let an outlet that has no thread do its periodic work."""
        if not self._thread and time_s >= self._tick_due_s:
            self._tick_due_s = time_s + TICK_S
            self._try(self.outlet.tick)

    def finish(self, time_s: float) -> None:
        """End all notes, and then close the outlet."""
        self.release(time_s)
        if self._thread:
            self._queue.put(None)
        else:
            self._close()

    def wait(self, timeout_s: float | None) -> None:
        """Until the outlet has closed. `error` is then the failure to close, if any."""
        if self._thread and threading.current_thread() is not self._thread:
            self._thread.join(timeout_s)

    def _send(self, event: NoteEvent, queued_at: float) -> None:
        if event.is_on and time.monotonic() - queued_at > self.outlet.stale_s:
            self._skipped.update(event)
            self.dropped += 1
        elif not self._skipped.end(event):
            self.sent += event.is_on
            self.outlet.note(event)

    def _express(self, event: Expression) -> None:
        if not self._skipped.get(event):
            self.outlet.express(event)

    def _try(self, method: Callable[..., object], *arguments: object) -> None:
        try:
            method(*arguments)
        except (Exception, SystemExit) as raised:  # a user's callback can raise anything
            error = raised if isinstance(raised, Exception) else RuntimeError("it tried to exit")
            if self._on_error and self.error is None:
                self._on_error(error)
            self.error = error
            self._failed_at = time.monotonic()

    def _close(self) -> None:
        self.error = None
        self._try(self.outlet.close)

    def _work(self) -> None:
        tick_at = time.monotonic() + TICK_S
        while True:
            try:
                job = self._queue.get(timeout=TICK_S)
            except queue.Empty:
                job = ()
            if job is None:
                break
            if job:
                self._try(*job)
            if time.monotonic() >= tick_at:
                self._try(self.outlet.tick)
                tick_at = time.monotonic() + TICK_S
        self._close()
