"""What a performance plays itself: its synths."""

import pyo

from pyonmf.events import Event
from pyonmf.host.streams import NoteStreams
from pyonmf.host.synths import Synth
from pyonmf.host.voices import Voices
from pyonmf.routes.route import Outlet

_VOICES, _GAIN_S = 16, 0.03


class _SynthOutlet(Outlet):
    """It holds no pyo object, because a route may outlive the server."""

    def __init__(self, voices: Voices, gain: float) -> None:
        self._voices, self.gain = voices, gain

    def note(self, event: Event) -> None:
        self._voices.send(event)

    express = note


class Sound:
    def __init__(self) -> None:
        self._synths: list[tuple[Synth, pyo.SigTo, Outlet]] = []

    def add_synth(self, name: str, gain: float, expressive: bool) -> Outlet:
        notes, fader = NoteStreams(_VOICES, scale=1), pyo.SigTo(gain, _GAIN_S, gain)
        notes.expressive, outlet = expressive, _SynthOutlet(notes.voices, gain)
        self._synths.append((Synth(notes, name, fader).out(), fader, outlet))
        return outlet

    def tick(self) -> None:
        for _, fader, outlet in self._synths:
            if fader.value != outlet.gain:
                fader.value = outlet.gain

    def close(self) -> None:
        self._synths.clear()
