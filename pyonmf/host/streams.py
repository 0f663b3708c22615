"""Note events as the streams of pyo's Notein."""

import weakref
from collections.abc import Callable
from typing import Any, Self

import pyo

from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import Event
from pyonmf.host.taps import Step, Table
from pyonmf.host.voices import CURVES, STREAMS, Voices
from pyonmf.settings import Spec, checked

_KEY = Spec("key")
_SCALE = Spec("integer", high=2)


class _Lease:
    """The step runs while the object, or any stream taken from it, holds this."""

    held: object = None


def _call_all(*functions: Callable[[], object]) -> None:
    for function in functions:
        function()


class StepObject(pyo.PyoObject):
    """A pyo object whose streams are written by a Python step, and can be had by name."""

    def __init__(self, mul: Any = 1, add: Any = 0) -> None:
        pyo.PyoObject.__init__(self, mul, add)
        self._named: dict[str, list[Any]] = {}
        self._given: dict[str, Any] = {}
        self._inner: list[Any] = []
        self._lease = _Lease()

    def _run(
        self, function: Callable[[], None], tables: list[Table], *cleanups: Callable[[], object]
    ) -> None:
        """Neither `function` nor `cleanups` may refer to this object, or it is never freed."""
        step = Step(function, tables)
        self._inner.append(step.stream)
        self._finalize = weakref.finalize(self._lease, _call_all, step.close, *cleanups)
        self._finalize.atexit = False

    def __getitem__(self, name: str | int) -> Any:
        if not isinstance(name, str):
            return pyo.PyoObject.__getitem__(self, name)
        if name not in self._named:
            raise PyonmfError(f"there is no stream '{name}': {suggest(name, self._named)}")
        streams = pyo.Dummy([stream[0] for stream in self._named[name]])
        streams.lease = self._lease
        return self._given.setdefault(name, streams)

    def get(self, identifier: str = "", all: bool = False) -> Any:
        """The newest sample of the first voice of the stream `identifier`, or of `all` voices."""
        streams = self[identifier or next(iter(self._named))].getBaseObjects()
        values = [stream._getStream().getValue() for stream in streams]  # noqa: SLF001
        return values if all else values[0]

    def _objects(self) -> list[Any]:
        return [*self._inner, *(stream for streams in self._named.values() for stream in streams)]

    def play(self, dur: float = 0, delay: float = 0) -> Self:
        """Start after `delay` seconds, for `dur` seconds; 0 is without end."""
        for inner in self._objects():
            inner.play(dur, delay)
        pyo.PyoObject.play(self, dur, delay)
        return self

    def out(self, chnl: int = 0, inc: int = 1, dur: float = 0, delay: float = 0) -> Self:
        """These are control signals: they are never sent to the speakers."""
        return self.play(dur, delay)

    def stop(self, wait: float = 0) -> Self:
        """Stop after `wait` seconds."""
        for inner in self._objects():
            inner.stop(wait)
        pyo.PyoObject.stop(self, wait)
        return self

    def close(self) -> None:
        """Stop for good and free the threads. This also happens when the object is deleted."""
        self.stop()
        self._finalize()


class NoteStreams(StepObject):
    """The streams of pyo's Notein, played by `send` from any thread.

    `["pitch"]`, `["velocity"]` (0 to 1), `["trigon"]`, `["trigoff"]`, `["cents"]` and
    `["loudness"]` (0 to 1) each have `poly` voices. `scale` gives pitch as 0 a MIDI key, 1 Hz,
    2 a transposition factor. Only keys from `first` to `last` are played. `mul` and `add` scale
    the velocity.

    >>> import pyo, pyonmf
    >>> server = pyonmf.boot_server(inputs=0).start()
    >>> notes = pyonmf.NoteStreams(scale=1)
    >>> tone = pyo.Sine(notes["pitch"], mul=pyo.MidiAdsr(notes["velocity"], mul=0.2)).mix(2).out()
    >>> notes.send(pyonmf.NoteEvent(60, 100, 0, 0))
    """

    expressive = True  # whether a Synth must follow its cents and loudness

    def __init__(
        self,
        poly: int = 10,
        scale: int = 0,
        first: int = 0,
        last: int = 127,
        mul: Any = 1,
        add: Any = 0,
    ) -> None:
        super().__init__(mul, add)
        self.voices = Voices(
            checked("poly", Spec("integer", "", 1, 256), poly), pyo.Sig(0).getBufferSize()
        )
        self.scale = scale
        self.first = first
        self.last = last
        self._start_step()
        self._named = {name: [] for name in STREAMS}
        for voice, outputs in enumerate(self.voices.outputs):
            for name, output in zip(STREAMS, outputs, strict=True):
                scaling = [x[voice % len(x)] for x in pyo.convertArgsToLists(mul, add)[:2]]
                self._named[name].append(output.start(*scaling * (name == "velocity")))
        pairs = zip(self._named["pitch"], self._named["velocity"], strict=True)
        self._base_objs = [stream[0] for pair in pairs for stream in pair]

    def __getitem__(self, name: str | int) -> Any:
        if name in CURVES and name not in self._named:  # made only for those who ask
            self.voices.curved = True
            index = CURVES.index(name)
            self._named[name] = [row[index].start() for row in self.voices.curves]
        return super().__getitem__(name)

    def _start_step(self) -> None:
        self._run(self.voices.write, self.voices.tables)

    def send(self, event: Event) -> None:
        """Play a NoteEvent, or an Expression of a sounding note, in the next block."""
        self.voices.send(event)

    def sendAllNotesOff(self) -> None:
        """End every sounding note."""
        self.voices.send(None)

    def stop(self, wait: float = 0) -> Self:
        """End every note, and stop the streams after `wait` seconds."""
        self.sendAllNotesOff()
        return super().stop(wait)

    def setMul(self, x: Any) -> None:
        """Scales the velocities, and leaves the pitches alone."""
        self._mul = x
        self["velocity"].setMul(x)

    def setAdd(self, x: Any) -> None:
        """Offsets the velocities, and leaves the pitches alone."""
        self._add = x
        self["velocity"].setAdd(x)

    def setScale(self, x: int) -> None:
        """Pitch as 0 a MIDI key, 1 Hz, 2 a transposition factor."""
        self.voices.scale = checked("scale", _SCALE, x)

    def setFirst(self, x: int) -> None:
        """The lowest MIDI key that is played."""
        self.voices.first = checked("first", _KEY, x)

    def setLast(self, x: int) -> None:
        """The highest MIDI key that is played."""
        self.voices.last = checked("last", _KEY, x)

    def setChannel(self, x: int) -> None:
        """Take only this MIDI channel, which is one instrument of an ensemble; 0 takes all."""
        self.voices.channel = checked("channel", Spec("integer", high=16), x)

    def setCentralKey(self, x: int) -> None:
        """The key whose transposition factor is 1."""
        self.voices.central_key = checked("central key", _KEY, x)

    def setStealing(self, x: bool) -> None:
        """Whether a note takes the oldest voice when all are busy. It does by default."""
        self.voices.stealing = bool(x)

    scale = property(lambda self: self.voices.scale, setScale)
    first = property(lambda self: self.voices.first, setFirst)
    last = property(lambda self: self.voices.last, setLast)
    channel = property(lambda self: self.voices.channel, setChannel)
