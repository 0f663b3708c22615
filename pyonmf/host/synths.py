"""Synths and SoundFonts as a pyo object, for anything with the streams of pyo's Notein."""

import weakref
from typing import Any, Self

import numpy as np
import pyo

from pyonmf.errors import PyonmfError
from pyonmf.events import key_hz
from pyonmf.host.soundfont import SoundFontPolyphony, make_polyphony
from pyonmf.host.taps import Step, Table
from pyonmf.io.files import PathLike
from pyonmf.sampler.programs import AUTO, is_auto
from pyonmf.sampler.search import names_soundfont

_HIGHEST_KEY = 200.0  # far above hearing, and far below an overflow


class _StreamPlayer:
    """All that the audio thread touches of a Synth. A voice is held while it has a velocity."""

    def __init__(self, notes: Any, name: PathLike, program: int | str) -> None:
        velocity = notes["velocity"]
        voices = len(velocity)
        block = velocity.getBufferSize()
        rate = round(velocity.getSamplingRate())
        self.synth = make_polyphony(name, program, rate, block, voices)
        self._in_hz = notes.scale == 1
        curves = ("pitch", "cents", "swell") if getattr(notes, "expressive", False) else ("pitch",)
        self._curves = [notes[curve].getBaseObjects() for curve in curves]
        self._readers = [
            [stream._getStream().getValue for stream in streams]  # noqa: SLF001
            for streams in zip(*self._curves, strict=True)
        ]
        self.gates = [Table(block) for _ in range(voices)]
        self.outputs = [Table(block) for _ in range(2)]
        self._rows = [table.samples for table in self.gates]
        self._velocities = np.zeros((voices, block), self._rows[0].dtype)
        self._flat = self._velocities.reshape(-1)
        self._held: dict[int, tuple[float, list[float]]] = {}  # its velocity, and last curves

    def _tune(self, curves: list[float]) -> tuple[float, float]:
        """Hz, and loudness over velocity."""
        pitch, cents, swell = curves if len(curves) == 3 else (curves[0], 0.0, 1.0)
        hz = pitch if self._in_hz else key_hz(min(pitch, _HIGHEST_KEY))
        return max(1.0, hz * 2 ** min(cents / 1200, 10)), swell

    def _follow(self) -> None:
        np.concatenate(self._rows, out=self._flat)
        least = self._velocities.min(axis=1).tolist()
        for voice, velocity in enumerate(self._velocities[:, -1].tolist()):
            if voice in self._held and not least[voice] > 0:
                del self._held[voice]
                self.synth.end(voice)
            if not velocity > 0:
                continue
            curves = [read() for read in self._readers[voice]]
            if voice not in self._held:
                self.synth.begin(voice, self._tune(curves)[0], velocity)
                self._held[voice] = (velocity, [])
            struck, last = self._held[voice]
            if curves != last:
                hz, swell = self._tune(curves)
                self.synth.bend(voice, hz, swell * struck)
                self._held[voice] = (struck, curves)

    def step(self) -> None:
        self._follow()
        sound = self.synth.render()
        if self.synth.has_gone_bad:
            self.synth.reset()
        for side, table in enumerate(self.outputs):
            table.samples[:] = sound[side]


class Synth(pyo.PyoObject):
    """A stereo synth played by an AudioNotein, a NoteStreams or a Notein of `scale` 0 or 1.

    `name` is keys, pad, bells, gm (a General MIDI SoundFont on this machine) or the path of a
    SoundFont, whose `program` is a number from 0 or a name. It follows the cents and loudness of
    `notes`, where they have any. `mul` and `add` scale the sound. Make it before starting the
    server: the first time, it compiles.

    >>> import pyo, pyonmf
    >>> server = pyonmf.boot_server()
    >>> synth = pyonmf.Synth(pyonmf.AudioNotein(pyo.Input(0), poly=16), "pad").out()
    >>> server = server.start()
    """

    def __init__(
        self,
        notes: Any,
        name: PathLike = "keys",
        mul: Any = 1,
        add: Any = 0,
        *,
        program: int | str = AUTO,
    ) -> None:
        if notes.scale == 2:
            raise PyonmfError("a synth needs keys or Hz: give its notes scale=0 or scale=1")
        self._name = str(name)
        self._check_program(program)
        pyo.PyoObject.__init__(self, mul, add)
        player = _StreamPlayer(notes, name, program)
        self._synth = player.synth
        gates = pyo.TableFill(notes["velocity"], [gate.table for gate in player.gates])
        step = Step(player.step, [*player.gates, *player.outputs])
        weakref.finalize(self, step.close).atexit = False
        self._notes = notes
        self._inner = [gates, step.stream]
        self._output = pyo.TableScan([side.table for side in player.outputs], mul, add)
        self._base_objs = self._output.getBaseObjects()

    def _check_program(self, program: int | str) -> None:
        if not (is_auto(program) or names_soundfont(self._name)):
            raise PyonmfError(f"the synth '{self._name}' has no programs: use gm or a SoundFont")

    def setProgram(self, x: int | str) -> None:
        """Play the notes to come on another of the SoundFont's programs, once that is loaded."""
        self._check_program(x)
        if isinstance(self._synth, SoundFontPolyphony):
            self._synth.programs.choose(x)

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
