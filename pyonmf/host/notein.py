"""AudioNotein: pyo's Notein, played from a microphone."""

import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyo

from pyonmf.dictionary.file import DictionaryLike
from pyonmf.engine.engine import Engine
from pyonmf.errors import reason
from pyonmf.events import Event, NoteEvent
from pyonmf.host.streams import NoteStreams
from pyonmf.host.taps import Table, Tap
from pyonmf.host.voices import Voices
from pyonmf.routes.route import CallbackOutlet, Route
from pyonmf.settings import DEFAULT_PRESET, preset_settings
from pyonmf.stage.listener import Listener

NoteCallback = Callable[[NoteEvent], object]


def report(error: BaseException) -> None:
    """One line, which names the last place in the user's own code that the error passed."""
    package, frames = Path(__file__).parent.parent, traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not Path(f.filename).is_relative_to(package)]
    own = [f for f in theirs if f.filename == theirs[0].filename]
    place = f"{own[-1].filename}, line {own[-1].lineno}: " if own else ""
    cause = f"{type(error).__name__} while listening: {reason(error)}"
    print(f"pyonmf: {place}{cause}", file=sys.stderr)


class Faded:
    """The input of a pyo object: all its channels mixed, and replaceable."""

    _in_fader: Any

    def _mixed(self, signal: Any) -> Any:
        self._input = signal
        self._in_fader = pyo.InputFader(signal.mix(1))
        return self._in_fader

    def setInput(self, x: Any, fadetime: float = 0.05) -> None:
        """Replace the input, with a crossfade of `fadetime` seconds."""
        self._input = x
        self._in_fader.setInput(x.mix(1), fadetime)

    input = property(lambda self: self._input, setInput)


class _Ear:
    """All that the audio thread touches of an AudioNotein."""

    def __init__(self, signal: Any, engine: Engine, voices: Voices) -> None:
        self.callback: NoteCallback | None = None
        self.route = Route(CallbackOutlet(self.call_back), on_error=report)
        self.activations, self.tabled = Table(128), False
        self.paused = False
        self.voices = voices
        self.tap = Tap(signal)
        self.listener = Listener(engine, self.tap.samples, self._take)

    def _take(self, events: Sequence[Event]) -> None:
        for event in events:
            self.voices.send(event)
            if isinstance(event, NoteEvent):
                self.route.note(event)
        if self.listener.error:
            self.route.call(report, self.listener.error)

    def call_back(self, event: NoteEvent) -> None:
        if callback := self.callback:
            callback(event)

    def step(self) -> None:
        if not self.paused:
            self.listener.step()
        self.voices.write()
        if self.tabled:
            self.listener.engine.activations(self.activations.samples)

    def pause(self) -> None:
        self.paused = True
        self._take(self.listener.engine.release())

    def close(self) -> None:
        self.paused = True
        self.route.finish(self.listener.engine.time_s)
        self.route.wait(1)
        self.callback = None


class AudioNotein(Faded, NoteStreams):
    """Listens to `input` and gives the streams of pyo's Notein, with no delay but the engine's.

    `["pitch"]`, `["velocity"]`, `["trigon"]` and `["trigoff"]` each have `poly` voices. `callback`
    gets every NoteEvent, on a thread of its own. Further keywords are settings. Make the object
    before starting the server: the first time, it compiles.

    >>> server = pyo.Server().boot()
    >>> notes = AudioNotein(pyo.Input(0), scale=1)
    >>> tone = pyo.Sine(notes["pitch"], mul=pyo.MidiAdsr(notes["velocity"], mul=0.2)).mix(2).out()
    >>> server.start()
    """

    def __init__(
        self,
        input: Any,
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
        **settings: Any,
    ) -> None:
        pyo.pyoArgsAssert(self, "o", input)
        engine = Engine(
            input.getSamplingRate(), preset_settings(preset).changed(settings), dictionary
        )
        self._starting, self.expressive = (input, engine), engine.settings.expressive
        super().__init__(poly, scale, first, last, mul, add)
        self.setChannel(channel)
        self.setCallback(callback)

    def _start_step(self) -> None:
        signal, engine = self._starting
        self._ear = _Ear(self._mixed(signal), engine, self.voices)
        self._inner.append(self._ear.tap.stream)
        tables = [self._ear.tap, self._ear.activations, *self.voices.tables]
        self._run(self._ear.step, tables, self._ear.close)

    def setCallback(self, x: NoteCallback | None) -> None:
        self._ear.callback = x

    def setSettings(self, **settings: Any) -> None:
        """Change any live settings."""
        self._ear.listener.newest.set(settings)

    def setSensitivity(self, x: float) -> None:
        self.setSettings(sensitivity=x)

    def setTuning(self, x: float) -> None:
        """The pitch of A4 in Hz, or 0 to follow it."""
        self.setSettings(tuning=x)

    def setDictionary(self, x: DictionaryLike) -> None:
        self._ear.listener.replace(self._ear.listener.newest.successor(x))

    def getTime(self) -> float:
        """Seconds of input heard: the clock of the events."""
        return self._ear.listener.engine.time_s

    def getTable(self) -> Any:
        """A table of the activations of the 128 MIDI keys, renewed in every block."""
        self._ear.tabled = True
        return self._ear.activations.table

    def play(self, dur: float = 0, delay: float = 0) -> Any:
        self._ear.paused = False
        super().play(0, delay)
        return self.stop(delay + dur) if dur else self

    def stop(self, wait: float = 0) -> Any:
        """Every sounding note gets its note-off, in the streams and the callback."""
        # The step goes on writing, or an envelope would never see the notes end.
        if wait:
            self._pausing = pyo.CallAfter(self._ear.pause, wait)
        else:
            self._ear.pause()
        return self

    def isPlaying(self, all: bool = False) -> Any:
        return [not self._ear.paused] * len(self) if all else not self._ear.paused

    def close(self) -> None:
        self._ear.paused = True
        NoteStreams.stop(self)
        self._finalize()

    callback = property(lambda self: self._ear.callback, setCallback)
    sensitivity = property(
        lambda self: self._ear.listener.newest.settings.sensitivity, setSensitivity
    )
    tuning = property(lambda self: self._ear.listener.newest.tuning_hz, setTuning)
    table = property(getTable)
