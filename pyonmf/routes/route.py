"""A route chooses notes, keeps their ons and offs alternating, and hands them to its thread."""

import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pyonmf.errors import reason
from pyonmf.events import Event, Expression, NoteEvent

MOST_WAITING = 1024  # past this only note-offs are queued, and there are at most 2048 of those
TICK_S = 0.25
Origin = tuple[str, str, int, int]  # of a note: source, instrument, channel and key


class Outlet:
    """The far end of a route. All its methods are called on the route's thread."""

    state = "ok"
    gain = 1.0  # of one that makes sound; the stage may change it
    stale_s = 1.0  # a note-on that has waited longer is no longer worth playing

    def note(self, event: NoteEvent) -> None:
        raise NotImplementedError

    def express(self, event: Expression) -> None:
        """Of a note that it has been given, and that has not ended."""

    def rest(self) -> None:
        """All notes have been ended at once, as by a panic."""

    def tick(self) -> None:
        """Called a few times a second."""

    def close(self) -> None:
        """Called once, after the last note."""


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

    def apply(self, event: NoteEvent) -> NoteEvent | None:
        pitch = event.pitch + self.transpose
        if not (self.lowest_key <= event.pitch <= self.highest_key and 0 <= pitch <= 127):
            return None
        if event.is_on and not self.min_velocity <= event.velocity <= self.max_velocity:
            return None
        if self.instruments and event.instrument.casefold() not in map(
            str.casefold, self.instruments
        ):
            return None
        if self.transpose or self.channel:
            return replace(event, pitch=pitch, channel=self.channel or event.channel)
        return event


class Route:
    """Nothing here blocks but `wait`. One thread at a time may call the other methods."""

    def __init__(
        self,
        outlet: Outlet,
        note_filter: NoteFilter | None = None,
        on_error: Callable[[Exception], object] | None = None,
    ) -> None:
        self.outlet, self._on_error = outlet, on_error
        self.filter = note_filter or NoteFilter()  # it may be replaced while notes sound
        self.sent = self.dropped = 0
        self.error: Exception | None = None
        self._failed_at = -math.inf
        self._sounding: dict[tuple[int, int], tuple[Origin, NoteEvent]] = {}
        self._became: dict[Origin, tuple[int, int]] = {}  # the channel and key of each
        self._skipped: set[tuple[int, int]] = set()
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="pyonmf route", daemon=True)
        self._thread.start()

    @property
    def state(self) -> str:
        if self.error and time.monotonic() < self._failed_at + 5:
            return f"failing ({reason(self.error)})"
        return "behind" if self._queue.qsize() > MOST_WAITING // 8 else self.outlet.state

    @property
    def pitches(self) -> list[int]:
        return sorted({pitch for _, pitch in list(self._sounding)})

    def note(self, event: Event, source: str = "") -> None:
        """What follows a note-on goes where that went, whatever the filter is by then."""
        origin = (source, event.instrument, event.channel, event.pitch)
        key = self._became.get(origin)
        if isinstance(event, Expression):
            if key and self._queue.qsize() < MOST_WAITING // 8:  # it gives way to notes
                self.call(self._express, replace(event, channel=key[0], pitch=key[1]))
            return
        if key:
            self._end(key, replace(event, velocity=0, channel=key[0], pitch=key[1]))
        if event.is_on and (out := self.filter.apply(event)):
            key = (out.channel, out.pitch)
            if key in self._sounding:
                self._end(key, self._sounding[key][1].ended(out.time_s))
            if self.call(self._send, out, time.monotonic()):
                self._sounding[key], self._became[origin] = (origin, out), key

    def _end(self, key: tuple[int, int], off: NoteEvent) -> None:
        del self._became[self._sounding.pop(key)[0]]
        self._queue.put((self._send, off, 0))

    def release(self, time_s: float) -> None:
        """End all that sounds."""
        for key, (_, on) in reversed(list(self._sounding.items())):
            self._end(key, on.ended(time_s))
        self.call(self.outlet.rest)

    def call(self, method: Callable[..., object], *arguments: object) -> bool:
        """Run a method of the outlet on the route's thread, unless that is too far behind."""
        room = self._queue.qsize() < MOST_WAITING
        if room:
            self._queue.put((method, *arguments))
        self.dropped += not room
        return room

    def finish(self, time_s: float) -> None:
        """End all notes, and let the thread close the outlet."""
        self.release(time_s)
        self._queue.put(None)

    def wait(self, timeout_s: float | None) -> None:
        if threading.current_thread() is not self._thread:
            self._thread.join(timeout_s)

    def _send(self, event: NoteEvent, queued_at: float) -> None:
        key = (event.channel, event.pitch)
        if event.is_on and time.monotonic() - queued_at > self.outlet.stale_s:
            self._skipped.add(key)
            self.dropped += 1
        elif key in self._skipped:
            self._skipped.remove(key)
        else:
            self.sent += event.is_on
            self.outlet.note(event)

    def _express(self, event: Expression) -> None:
        if (event.channel, event.pitch) not in self._skipped:
            self.outlet.express(event)

    def _try(self, method: Callable[..., object], *arguments: object) -> None:
        try:
            method(*arguments)
        except (Exception, SystemExit) as raised:  # a user's callback can raise anything
            error = raised if isinstance(raised, Exception) else RuntimeError("it tried to exit")
            if self._on_error and self.error is None:
                self._on_error(error)
            self.error, self._failed_at = error, time.monotonic()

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
        self.error = None  # what is left afterwards is the failure to close
        self._try(self.outlet.close)
