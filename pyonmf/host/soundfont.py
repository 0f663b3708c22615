"""A SoundFont behind the pyo object Synth, whose notes come as streams of Hz and velocity."""

import math
from collections.abc import Hashable

from pyonmf.events import Expression, NoteEvent
from pyonmf.host.polyphony import Polyphony
from pyonmf.io.files import PathLike
from pyonmf.sampler.player import SoundFontPlayer
from pyonmf.sampler.programs import Programs
from pyonmf.sampler.search import FALLBACK_SYNTH, choose_soundfont, names_soundfont
from pyonmf.sampler.soundfont import Program, SoundFont


def _pitch(hz: float) -> float:
    return 69 + 12 * math.log2(hz / 440)


class SoundFontPolyphony:
    """It has the methods of Polyphony. A note takes the samples of the key that it is nearest."""

    has_gone_bad = False  # its samples are finite and its filter is stable

    def __init__(self, font: SoundFont, program: Program, rate: int, block: int) -> None:
        self.programs = Programs(font, program)
        self._player = SoundFontPlayer(self.programs.preset_of, rate, block)
        self._held: dict[Hashable, NoteEvent] = {}
        self.render = self._player.render

    def begin(self, key: Hashable, hz: float, velocity: float) -> None:
        self.end(key)
        if 0 < hz < math.inf and 0 < velocity < math.inf:
            pitch = _pitch(hz)
            steps = max(1, round(127 * min(velocity, 1.0)))
            cents = 100 * (pitch - round(pitch))
            self._held[key] = NoteEvent(round(pitch), steps, 0.0, 0.0, str(key), 1, cents)
            self._player.send(self._held[key])

    def bend(self, key: Hashable, hz: float, loudness: float | None = None) -> None:
        if (on := self._held.get(key)) and 0 < hz < math.inf:
            loudness = on.velocity / 127 if loudness is None else loudness
            cents = 100 * (_pitch(hz) - on.pitch)
            self._player.send(Expression(on.pitch, cents, loudness, 0.0, on.instrument))

    def end(self, key: Hashable) -> None:
        if on := self._held.pop(key, None):
            self._player.send(on.ended(0.0))

    def reset(self) -> None:
        self._held.clear()
        self._player.reset()


def make_polyphony(
    name: PathLike, program: Program, rate: int, block: int, voices: int
) -> Polyphony | SoundFontPolyphony:
    """`name` is a built-in synth's, gm, or the path of a SoundFont."""
    if not names_soundfont(str(name)):
        return Polyphony(str(name), rate, block, voices)
    if font := choose_soundfont(name):
        return SoundFontPolyphony(font, program, rate, block)
    return Polyphony(FALLBACK_SYNTH, rate, block, voices)
