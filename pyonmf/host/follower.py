"""AudioFollower: a score follower as a pyo object."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import pyo

from pyonmf.dictionary.file import DictionaryLike
from pyonmf.engine.engine import Engine
from pyonmf.errors import PyonmfError
from pyonmf.follow.cues import CueSheet, Due
from pyonmf.follow.estimate import Estimate
from pyonmf.follow.follower import ScoreFollower
from pyonmf.host.notein import Faded, report
from pyonmf.host.streams import StepObject
from pyonmf.host.taps import Output, Tap
from pyonmf.io.files import PathLike
from pyonmf.io.parts import PartNames
from pyonmf.io.score import Score, read_score
from pyonmf.routes.route import Outlet, Route
from pyonmf.settings import DEFAULT_PRESET, preset_settings
from pyonmf.stage.listener import Listener

_STREAMS = ("position", "tempo", "confidence", "cue", "trig")
Place = int | str | tuple[int, float] | tuple[int, float, int]


class _Following:
    """All that the audio thread touches of an AudioFollower."""

    def __init__(
        self,
        signal: pyo.PyoObject,
        engine: Engine,
        score: Score,
        soundfont: PathLike | None,
        cues: list[float],
    ) -> None:
        self.follower = ScoreFollower(score, engine.settings, soundfont, self._take)
        self.sheet = CueSheet(cues)
        engine.watch(self.follower.on_hop)
        self.tap = Tap(signal)
        self.listener = Listener(engine, self.tap.samples, len)
        self.outputs = [Output(signal.getBufferSize()) for _ in _STREAMS]
        self.wanted: deque[float] = deque(maxlen=1)  # a place to go to
        self._fired = 0
        self._failed = False
        self._reports = Route(Outlet())  # for its thread, since this one may not print

    def _take(self, estimate: Estimate) -> None:
        *values, cue, trigger = (output.samples for output in self.outputs)
        _, quarter, tempo_bpm, confidence = estimate[:4]
        for samples, value in zip(values, (quarter, tempo_bpm, confidence), strict=True):
            samples[:] = value
        for index, due in self.sheet.due(quarter, confidence):
            if due is Due.FIRE and self._fired < len(cue):
                cue[self._fired :] = index + 1
                trigger[self._fired] = 1
                self._fired += 1

    def step(self) -> None:
        if self._fired:
            cue, trigger = (output.samples for output in self.outputs[-2:])
            cue[:] = cue[-1]
            trigger[:] = 0
            self._fired = 0
        if self.wanted:
            self.sheet.arm(quarter := self.wanted.pop())
            self.follower.go_to(quarter)
        self.listener.step()
        if self.listener.error and not self._failed:
            self._failed = True
            self.outputs[_STREAMS.index("confidence")].samples[:] = 0
            self._reports.call(report, self.listener.error)

    def close(self) -> None:
        self._reports.finish(0)
        self._reports.wait(1)


class AudioFollower(Faded, StepObject):
    """Follows `score`, a MIDI or MusicXML file, in the signal `input`, whose channels are mixed.

    The object itself is the position in quarter notes from the start, times `mul` plus `add`. Its
    streams are `["position"]`, `["tempo"]` (quarters a minute), `["confidence"]` (up to 1, and 0
    before the first note), `["cue"]` (the number of the last cue, from 1, in score order) and
    `["trig"]` (a trigger at each cue). `cues` lists places, each a bar, (bar, beat),
    (bar, beat, pass) or a label; by default they are the score's markers. The other keywords are
    those of Follower, but for `feeds`. Make the object before starting the server: the first time,
    it compiles. After an error it prints one line, holds its position, and has confidence 0.

    This rings at two places of the score that `pyonmf init` copies, as you play it:

    >>> import pyo, pyonmf
    >>> server = pyonmf.boot_server()
    >>> follower = pyonmf.AudioFollower(pyo.Input(0), "prelude.mid", [2, (3, 3)], bars="printed")
    >>> ring = pyo.TrigEnv(follower["trig"], pyo.LinTable([(0, 0.2), (8191, 0)]))
    >>> bell = pyo.Sine(follower["cue"] * 880, mul=ring).out()
    >>> server = server.start()
    """

    def __init__(
        self,
        input: pyo.PyoObject,
        score: PathLike,
        cues: Sequence[Place] | None = None,
        mul: float | pyo.PyoObject = 1,
        add: float | pyo.PyoObject = 0,
        *,
        preset: str = DEFAULT_PRESET,
        dictionary: DictionaryLike = None,
        soundfont: PathLike | None = None,
        bars: str = "played",
        part: PartNames = None,
        transpose: int = 0,
        **settings: object,
    ) -> None:
        pyo.pyoArgsAssert(self, "o", input)
        super().__init__(mul, add)
        self._score = read_score(score, bars, part=part, transpose=transpose)
        quarters = [quarter for quarter, _ in self._score.markers]
        if cues is not None:
            quarters = sorted(self._locate(place) for place in cues)
        engine = Engine(
            input.getSamplingRate(), preset_settings(preset).changed(settings), dictionary
        )
        self._following = _Following(self._mixed(input), engine, self._score, soundfont, quarters)
        self._inner.append(self._following.tap.stream)
        self._run(
            self._following.step,
            [self._following.tap, *self._following.outputs],
            self._following.close,
        )
        for name, output in zip(_STREAMS, self._following.outputs, strict=True):
            self._named[name] = [output.start(*(mul, add) * (name == "position"))]
        self._base_objs = self._named["position"][0].getBaseObjects()

    def _locate(self, place: Place) -> float:
        if isinstance(place, int | np.integer | str):
            return self._score.locate(place)
        if not isinstance(place, tuple | list) or len(place) not in (2, 3):
            raise PyonmfError(
                f"{place!r} is no place: give a bar, (bar, beat), (bar, beat, pass) or a label"
            )
        return self._score.locate(place[0], place[1], time=place[2] if len(place) == 3 else 1)

    def goTo(self, place: Place) -> None:
        """Wait for the player at `place`, as in `cues`. The cues from there on are armed again."""
        self._following.wanted.append(self._locate(place))
