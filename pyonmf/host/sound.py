"""What a performance plays itself: its synths, and the noise of a sound check."""

import pyo

from pyonmf.events import Event
from pyonmf.host.streams import NoteStreams
from pyonmf.host.synths import Synth
from pyonmf.host.taps import Table
from pyonmf.host.voices import Voices
from pyonmf.routes.route import Outlet

_VOICES, _GAIN_S, _RECORDING = 16, 0.03, 0.6
_NOISE, _FADE_S = 0.15, 1.0  # about -30 dBFS, as loud as a synth's soft chord


class _SynthOutlet(Outlet):
    """It holds no pyo object, because a route may outlive the server."""

    def __init__(self, voices: Voices, gain: float) -> None:
        self._voices, self.gain = voices, gain

    def note(self, event: Event) -> None:
        self._voices.send(event)

    express = note


class Sound:
    """With `fed_back`, `feeds` holds the last block that each loudspeaker was sent."""

    def __init__(self, block: int, fed_back: bool) -> None:
        self._synths: list[tuple[Synth, pyo.SigTo, Outlet]] = []
        self.tables = [Table(block) for _ in range(2 * fed_back)]
        self.feeds = [table.samples for table in self.tables]
        self._objects: list[pyo.PyoObject] = []
        self._recording: pyo.PyoObject | None = None
        self._noisy = False

    def add_synth(self, name: str, gain: float, expressive: bool) -> Outlet:
        notes, fader = NoteStreams(_VOICES, scale=1), pyo.SigTo(gain, _GAIN_S, gain)
        notes.expressive, outlet = expressive, _SynthOutlet(notes.voices, gain)
        self._synths.append((Synth(notes, name, fader).out(), fader, outlet))
        return outlet

    def add_recording(self, signal: pyo.PyoObject) -> None:
        self._recording = pyo.Sig(signal, mul=[_RECORDING] * 2).out()

    def connect(self) -> None:
        """After the last synth. The listeners have run by then, so they get this a block later,
        which is still before it can have come back through a room.
        """
        if self.tables:
            swell = pyo.SigTo(0, _FADE_S)
            noise = pyo.PinkNoise(mul=[swell, swell]).stop()
            mix = pyo.Mix([noise, *(synth for synth, *_ in self._synths)], 2)
            sides = [pyo.Sig(pyo.Dummy([side])) for side in mix.getBaseObjects()]
            fills = [pyo.TableFill(s, t.table) for s, t in zip(sides, self.tables, strict=True)]
            self._objects = [swell, noise, mix, *sides, *fills]

    def tick(self, noisy: bool) -> None:
        for _, fader, outlet in self._synths:
            if fader.value != outlet.gain:
                fader.value = outlet.gain
        if noisy != self._noisy:
            self._noisy, (swell, noise, *_) = noisy, self._objects
            swell.time, swell.value = (_FADE_S, _NOISE) if noisy else (_GAIN_S, 0)
            if noisy:
                noise.out()

    def close(self) -> None:
        self._synths.clear()
        self._objects.clear()
        self._recording = None
