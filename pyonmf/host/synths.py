"""Polyphonic synths for anything with the streams of pyo's Notein."""

from typing import Any, Self

import pyo

from pyonmf.errors import PyonmfError, suggest
from pyonmf.settings import SYNTHS


def _keys(hz: Any, notes: Any) -> list[Any]:
    """A tine piano: brighter when struck harder, and mellowing as it fades."""
    body = pyo.MidiAdsr(notes["velocity"], 0.004, 2.5, 0.12, 0.18)
    body.setExp(2)  # whole: the release dips below zero, and a fractional power of that is NaN
    index = pyo.Sig(body, mul=3.2, add=0.25)
    return [body, index, pyo.FM(hz, 1.0005, index, mul=body)]


def _pad(hz: Any, notes: Any) -> list[Any]:
    """A soft, slow, reedy tone. It is made by feedback, so high notes hardly alias."""
    swell = pyo.MidiAdsr(notes["velocity"], 0.12, 0.8, 0.6, 0.7)
    colour = pyo.Sig(swell, mul=0.13, add=0.03)
    return [swell, colour, pyo.SineLoop(hz, colour, mul=swell * 0.6)]


def _bells(hz: Any, notes: Any) -> list[Any]:
    """A vibraphone-like strike that rings on after its key."""
    ring = pyo.MidiAdsr(notes["velocity"], 0.002, 1.6, 0.05, 1.0)
    ring.setExp(2)
    index = pyo.Sig(ring, mul=ring)
    return [ring, index, pyo.FM(hz, 4, index, mul=ring)]


_GLIDE_S = 0.005  # smooths the steps between hops
_VOICES = dict(zip(SYNTHS, (_keys, _pad, _bells), strict=True))


class Synth(pyo.PyoObject):
    """A stereo synth played by an AudioNotein, a NoteStreams or a Notein of `scale` 0 or 1.

    `name` is keys, pad or bells. It follows the cents and loudness of `notes`, where they have any.
    `mul` and `add` scale the sound.

    >>> import pyo, pyonmf
    >>> server = pyonmf.boot_server()
    >>> synth = pyonmf.Synth(pyonmf.AudioNotein(pyo.Input(0), poly=16), "pad").out()
    >>> server = server.start()
    """

    def __init__(self, notes: Any, name: str = "keys", mul: Any = 1, add: Any = 0) -> None:
        if name not in _VOICES:
            raise PyonmfError(f"there is no synth '{name}': {suggest(name, _VOICES)}")
        if notes.scale == 2:
            raise PyonmfError("a synth needs keys or Hz: give its notes scale=0 or scale=1")
        pyo.PyoObject.__init__(self, mul, add)
        hz = notes["pitch"] if notes.scale else pyo.MToF(notes["pitch"])
        bending = []
        if getattr(notes, "expressive", False):
            cents = pyo.Port(notes["cents"], _GLIDE_S, _GLIDE_S)
            bending = [hz, cents, pyo.Port(notes["swell"], _GLIDE_S, _GLIDE_S, 1)]
            hz = pyo.CentsToTranspo(cents, mul=hz)
        voices = _VOICES[name](hz, notes)
        if bending:
            voices = [*bending[1:], *voices, pyo.Sig(voices[-1], mul=bending[-1])]
        mixed = pyo.Mix(voices[-1], 1, mul=0.3)
        dry = pyo.DCBlock(mixed)
        room = pyo.Freeverb(dry, [0.74, 0.77], 0.6, 0.2)
        limited = pyo.Tanh(room, mul, add)
        self._notes, self._inner = notes, [*voices, mixed, dry, room]
        self._hz = [hz, *bending]
        self._base_objs, self._output = limited.getBaseObjects(), limited

    def play(self, dur: float = 0, delay: float = 0) -> Self:
        """Compute the sound after `delay` seconds, for `dur` seconds; 0 is without end."""
        for inner in self._inner:
            inner.play(dur, delay)
        pyo.PyoObject.play(self, dur, delay)
        return self

    def out(self, chnl: int = 0, inc: int = 1, dur: float = 0, delay: float = 0) -> Self:
        """As `play`, and send it to the outputs from `chnl` (from 0), `inc` apart."""
        self.play(dur, delay)
        pyo.PyoObject.out(self, chnl, inc, dur, delay)
        return self

    def stop(self, wait: float = 0) -> Self:
        """Stop after `wait` seconds."""
        for inner in self._inner:
            inner.stop(wait)
        pyo.PyoObject.stop(self, wait)
        return self
