"""AudioNotein: pyo's Notein, played from a microphone."""

import math
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import pyo

from pyonmf.active import ActiveNotes
from pyonmf.dictionary.file import DictionaryLike
from pyonmf.engine.engine import Engine
from pyonmf.engine.speakers import MOST_FEEDS
from pyonmf.errors import reason
from pyonmf.events import Event, NoteEvent
from pyonmf.host.streams import NoteStreams
from pyonmf.host.taps import Table, Tap
from pyonmf.host.voices import Voices
from pyonmf.routes.route import Outlet, Route
from pyonmf.settings import DEFAULT_PRESET, preset_settings
from pyonmf.stage.listener import Listener

NoteCallback = Callable[[NoteEvent], object]
_CLOSING_S = 1.0
_open_listeners: "weakref.WeakSet[_NoteListener]" = weakref.WeakSet()


def report(error: BaseException) -> None:
    """One line, which names the last place in the user's own code that the error passed."""
    package = Path(__file__).parent.parent
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not Path(f.filename).is_relative_to(package)]
    own = [f for f in theirs if f.filename == theirs[0].filename]
    place = f"{own[-1].filename}, line {own[-1].lineno}: " if own else ""
    cause = f"{type(error).__name__} while listening: {reason(error)}"
    print(f"pyonmf: {place}{cause}", file=sys.stderr)


class Faded:
    """The input of a pyo object: all its channels mixed, and replaceable."""

    _in_fader: pyo.InputFader

    def _mixed(self, signal: pyo.PyoObject) -> pyo.PyoObject:
        self._input = signal
        self._in_fader = pyo.InputFader(signal.mix(1))
        return self._in_fader

    def setInput(self, x: pyo.PyoObject, fadetime: float = 0.05) -> None:
        """Replace the input, with a crossfade of `fadetime` seconds."""
        self._input = x
        self._in_fader.setInput(x.mix(1), fadetime)

    input = property(lambda self: self._input, setInput)


class _CallbackOutlet(Outlet):
    """Gives `callback` each note-on, and one note-off for it."""

    stale_s = math.inf

    def __init__(self) -> None:
        self.callback: NoteCallback | None = None
        self._notes: ActiveNotes[None] = ActiveNotes()

    def note(self, event: NoteEvent) -> None:
        if (self._notes.update(event) or event.is_on) and (callback := self.callback):
            callback(event)

    def end_notes(self, time_s: float) -> None:
        for note in self._notes:
            try:
                self.note(note.on.ended(time_s))
            except Exception:  # so that every other note is still ended
                self.end_notes(time_s)
                raise


class _NoteListener:
    """All that the audio thread touches of an AudioNotein. No other thread drives its engine."""

    def __init__(self, signal: pyo.PyoObject, engine: Engine, voices: Voices) -> None:
        self.outlet = _CallbackOutlet()
        self.route = Route(self.outlet, on_error=report)
        self.activations = Table(128)
        self.tabled = False
        self.paused = False
        self.voices = voices
        self.tap = Tap(signal)
        engine.stagger(len(_open_listeners))
        _open_listeners.add(self)
        self.listener = Listener(engine, self.tap.samples, self._take)
        self.feeds = [Table(len(self.tap.samples)) for _ in range(MOST_FEEDS)]
        self._must_release = False
        self._stepping = threading.RLock()  # which the audio thread only ever tries
        self._closed = False

    def _take(self, events: Sequence[Event]) -> None:
        for event in events:
            self.voices.send(event)
            # With no callback, waking its thread would only take the GIL from the audio.
            if isinstance(event, NoteEvent) and (self.outlet.callback or not event.is_on):
                self.route.note(event)

    def _listen(self) -> None:
        if self._must_release:
            self._must_release = False
            self._take(self.listener.engine.release())
        if not (self.paused or self.listener.error):
            self.listener.step()
            if self.listener.error:
                self.route.call(report, self.listener.error)

    def step(self) -> None:
        if self._stepping.acquire(blocking=False):
            try:
                if not self._closed:
                    self._listen()
            finally:
                self._stepping.release()
        self.voices.write()
        if self.tabled:
            self.listener.engine.activations(self.activations.samples)

    def pause(self) -> None:
        """The next block ends the notes. The callback's end at once, since none may come."""
        self.paused = True
        self._must_release = True
        self.route.call(self.outlet.end_notes, self.listener.engine.time_s)

    def close(self) -> None:
        self.paused = True
        self._closed = True
        _open_listeners.discard(self)
        if self._stepping.acquire(timeout=_CLOSING_S):  # a block that is under way uses the route
            self._stepping.release()
        self.route.finish(self.listener.engine.time_s)
        self.route.wait(_CLOSING_S)
        self.outlet.callback = None


class AudioNotein(Faded, NoteStreams):
    """Listens to `input` and gives the streams of pyo's Notein, with no delay but the engine's.

    The streams, `poly`, `scale`, `first`, `last`, `mul` and `add` are those of NoteStreams.
    `channel` takes one MIDI channel, an instrument of an ensemble; 0 takes all. `callback` gets
    every NoteEvent, on a thread of its own. `speakers` is the sound sent to the loudspeakers, to be
    cancelled. `preset`, `dictionary` and further keywords are those of Transcriber. Make the object
    before starting the server: the first time, it compiles.

    >>> import pyo, pyonmf
    >>> server = pyonmf.boot_server()
    >>> notes = pyonmf.AudioNotein(pyo.Input(0), scale=1)
    >>> tone = pyo.Sine(notes["pitch"], mul=pyo.MidiAdsr(notes["velocity"], mul=0.2)).mix(2).out()
    >>> notes.setSpeakers(tone)
    >>> server = server.start()
    """

    def __init__(
        self,
        input: pyo.PyoObject,
        poly: int = 10,
        scale: int = 0,
        first: int = 0,
        last: int = 127,
        mul: Any = 1,
        add: Any = 0,
        *,
        channel: int = 0,
        preset: str = DEFAULT_PRESET,
        dictionary: DictionaryLike = None,
        callback: NoteCallback | None = None,
        speakers: pyo.PyoObject | None = None,
        **settings: Any,
    ) -> None:
        pyo.pyoArgsAssert(self, "o", input)
        engine = Engine(
            input.getSamplingRate(), preset_settings(preset).changed(settings), dictionary
        )
        self._starting = (input, engine, speakers)
        self.expressive = engine.settings.expressive
        super().__init__(poly, scale, first, last, mul, add)
        self.setChannel(channel)
        self.setCallback(callback)

    def _start_step(self) -> None:
        signal, engine, speakers = self._starting
        self._listening = _NoteListener(self._mixed(signal), engine, self.voices)
        self._inner.append(self._listening.tap.stream)
        self._speakers = None
        self._fills: list[pyo.PyoObject] = []
        self.setSpeakers(speakers)
        tables = [
            self._listening.tap,
            self._listening.activations,
            *self._listening.feeds,
            *self.voices.tables,
        ]
        self._run(self._listening.step, tables, self._listening.close)

    def setSpeakers(self, x: pyo.PyoObject | None) -> None:
        """Cancel `x`, the sound sent to the loudspeakers; more than two streams are mixed to two.

        It may be made after this object, as a synth that this object plays is.
        """
        self._speakers = x
        self._fills = []
        listener = self._listening.listener
        tables = self._listening.feeds[: 0 if x is None else len(x)]
        if x is not None:
            pyo.pyoArgsAssert(self, "o", x)
            mix = pyo.Mix(x, len(tables))
            sides = [pyo.Sig(pyo.Dummy([side])) for side in mix.getBaseObjects()]
            fills = (pyo.TableFill(s, t.table) for s, t in zip(sides, tables, strict=True))
            self._fills = [mix, *sides, *fills]
        self._lease.held = self._fills  # they run while any stream of this object does
        if len(tables) != listener.newest.feeds:
            engine = listener.newest.successor(listener.newest.dictionary, len(tables))
            listener.replace(engine, [table.samples for table in tables])

    def setCallback(self, x: NoteCallback | None) -> None:
        """`x` gets every NoteEvent from now on, on a thread of its own."""
        self._listening.outlet.callback = x

    def setSettings(self, **settings: Any) -> None:
        """Change any live settings."""
        self._listening.listener.newest.set(settings)

    def setSensitivity(self, x: float) -> None:
        """From 0 to 1: higher misses fewer notes, lower sends fewer ghost notes."""
        self.setSettings(sensitivity=x)

    def setTuning(self, x: float) -> None:
        """The pitch of A4 in Hz, or 0 to follow it."""
        self.setSettings(tuning=x)

    def setDictionary(self, x: DictionaryLike) -> None:
        """A Dictionary, its path, or None for the shipped one. Sounding notes end."""
        self._listening.listener.replace(self._listening.listener.newest.successor(x))

    def getTime(self) -> float:
        """Seconds of input heard: the clock of the events."""
        return self._listening.listener.engine.time_s

    def getTable(self) -> pyo.DataTable:
        """A table of the activations of the 128 MIDI keys, renewed in every block."""
        self._listening.tabled = True
        return self._listening.activations.table

    def play(self, dur: float = 0, delay: float = 0) -> Self:
        """Listen again, for `dur` seconds after `delay` seconds; 0 is without end."""
        self._listening.paused = False
        super().play(0, delay)
        return self.stop(delay + dur) if dur else self

    def stop(self, wait: float = 0) -> Self:
        """After `wait` seconds, stop listening, and end every note in streams and callback."""
        # The step goes on writing, or an envelope would never see the notes end.
        if wait:
            self._pausing = pyo.CallAfter(self._listening.pause, wait)
        else:
            self._listening.pause()
        return self

    def isPlaying(self, all: bool = False) -> bool | list[bool]:
        """Whether it listens; with `all`, that answer for each stream."""
        return [not self._listening.paused] * len(self) if all else not self._listening.paused

    def close(self) -> None:
        """Stop for good and free the threads. This also happens when the object is deleted."""
        self._listening.paused = True
        NoteStreams.stop(self)
        self._finalize()

    callback = property(lambda self: self._listening.outlet.callback, setCallback)
    sensitivity = property(
        lambda self: self._listening.listener.newest.settings.sensitivity, setSensitivity
    )
    tuning = property(lambda self: self._listening.listener.newest.tuning_hz, setTuning)
    speakers = property(lambda self: self._speakers, setSpeakers)
    table = property(getTable)
