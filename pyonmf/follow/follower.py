"""Blocks of audio in, positions in a score out."""

import warnings
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import ArrayLike

from pyonmf.dictionary.file import DictionaryLike
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.engine import Engine
from pyonmf.engine.frame import Frame
from pyonmf.engine.inputs import Feeder
from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.events import NoteEvent
from pyonmf.follow.advice import preset_advice
from pyonmf.follow.estimate import Estimate
from pyonmf.follow.keyboard import KeyboardHops
from pyonmf.follow.paths import OnsetFollower
from pyonmf.follow.spectral import SpectralFollower
from pyonmf.io.files import PathLike
from pyonmf.io.parts import PartNames
from pyonmf.io.score import Score, read_score
from pyonmf.settings import DEFAULT_PRESET, PRESETS, Settings, preset_settings


class Position(NamedTuple):
    """Where the player was believed to be, once `time_s` seconds of input had been read.

    `score_quarter` counts quarter notes from 0 at the start of the file, with repeats written out.
    `tempo_bpm` is in quarter notes a minute, whatever the time signature. `confidence` runs up to
    1, is 0 while the follower waits for the first note, and stays below 0.25 until a new place is
    confirmed. `bar` and `beat` name the same place: beats count from 1 in the time signature's
    lower number, so 2.5 is half way through the second.
    """

    time_s: float
    score_quarter: float
    tempo_bpm: float
    confidence: float
    bar: int
    beat: float


class ScoreFollower:
    """Follows on the hops of an engine with `settings`, or with None on note events alone.

    An engine calls `on_hop`. Note events go to `on_note`, and `advance` then tells the time. Either
    way `on_estimate` gets an estimate for each hop, which has no bar so that the audio thread need
    not count them. One other thread may call `go_to` and set `running`.
    """

    def __init__(
        self,
        score: Score,
        settings: Settings | None,
        soundfont: PathLike | None,
        on_estimate: Callable[[Estimate], object],
    ) -> None:
        self.score = score
        self.running = True
        self.moves_asked = self.moves_made = 0
        self._on_estimate = on_estimate
        self._counted = (0.0, 0.0, 0, 0.0, 1.0)  # from, to, bar, first beat, quarters a beat
        self._wanted: deque[tuple[int, float]] = deque(maxlen=1)
        self._keyboard = KeyboardHops()
        if advice := preset_advice(score, settings):
            warnings.warn(advice, PyonmfWarning, 3)
        self._method: OnsetFollower | SpectralFollower
        if settings and not settings.has_onsets:
            front = FRONT_ENDS[PRESETS[settings.preset].front_end]
            self._method = SpectralFollower(score.only(score.players), front, soundfont)
        elif soundfont is None:
            self._method = OnsetFollower(score, one_line=bool(settings and settings.expressive))
        elif settings:
            raise PyonmfError(f"{soundfont}: preset {settings.preset} uses none: choose classic")
        else:
            raise PyonmfError(f"{soundfont}: a MIDI keyboard is followed without one: remove it")
        self.estimate = Estimate(0.0, 0.0, 60 / max(float(score.seconds(1)), 1e-3), 0.0)

    def go_to(self, quarter: float) -> None:
        """From the next hop, wait for the player at `quarter`."""
        self.moves_asked += 1
        self._wanted.append((self.moves_asked, quarter))

    def _is_held(self, time_s: float) -> bool:
        """Whether a `go_to` or a stop takes this hop. If so, its estimate is made here."""
        last = self.estimate
        if self._wanted:
            self.moves_made, quarter = self._wanted.pop()
            self._method.go_to(quarter)
            self.estimate = Estimate(time_s, quarter, last.tempo_bpm, 0.0, leaps=last.leaps)
            return True
        if not self.running:
            self.estimate = Estimate(time_s, *last[1:])
            return True
        return False

    def on_hop(self, frame: Frame) -> None:
        time_s = float(frame.state[0]["read_s"])
        if not self._is_held(time_s):
            self.estimate = self._method.step(frame, time_s)
        self._on_estimate(self.estimate)

    def on_note(self, event: NoteEvent) -> None:
        """Take a note-on or note-off. It counts once `advance` has passed its `time_s`."""
        self._keyboard.add(event)

    def advance(self, time_s: float) -> None:
        """Follow the note events up to `time_s`. Call it every 10 ms or so."""
        assert isinstance(self._method, OnsetFollower)
        for end_s, evidence, struck_s in self._keyboard.hops(time_s):
            if not self._is_held(end_s):
                self.estimate = self._method.hear(evidence, end_s, struck_s)
            self._on_estimate(self.estimate)

    def position(self, estimate: Estimate) -> Position:
        """The last measure is remembered, as looking it up costs a tenth of a hop's work."""
        quarter = estimate[1]
        start, end, bar, beat, length = self._counted
        if start <= quarter < end:
            return Position(*estimate[:4], bar, beat + (quarter - start) / length)
        after = bisect_right(self.score.stretches, quarter, key=lambda stretch: stretch.start)
        own = self.score.stretches[max(0, after - 1)]
        length = own.measure.beat
        end = own.end - length / 16  # the score has rules of its own for what is nearer
        self._counted = (own.start, end, *self.score.bar_and_beat(own.start), length)
        return Position(*estimate[:4], *self.score.bar_and_beat(quarter))


class Follower:
    """Follows `score`, a MIDI or MusicXML file. It is causal, and a position is never revised.

    `sample_rate` is in Hz. `preset`, `dictionary`, `feeds` and further keywords are those of
    Transcriber. Presets that detect onsets follow by them; the others, such as `classic`, follow by
    spectra, learned from the SoundFont file `soundfont` if one is given. `bars` is "printed" to
    number the bars as the page does, or "played" to count them with repeats written out. `part`
    names the player's part or parts, by name or number; by default all are expected. `transpose`
    is the semitones from the written key to the one that is played. All compiling is done here,
    none in `process`.

    >>> follower = Follower("prelude.mid", 48000, bars="printed")
    >>> follower.go_to(2, beat=3)
    >>> follower.process(np.zeros(4800))[-1].score_quarter
    6.0
    """

    def __init__(
        self,
        score: PathLike,
        sample_rate: float,
        preset: str = DEFAULT_PRESET,
        dictionary: DictionaryLike = None,
        *,
        soundfont: PathLike | None = None,
        bars: str = "played",
        feeds: int = 0,
        part: PartNames = None,
        transpose: int = 0,
        **settings: object,
    ) -> None:
        self._score = read_score(score, bars, part=part, transpose=transpose)
        self._estimates: list[Estimate] = []
        chosen = preset_settings(preset).changed(settings)
        engine = Engine(sample_rate, chosen, dictionary, feeds)
        self._feeder = Feeder(engine)
        self._follower = ScoreFollower(self._score, chosen, soundfont, self._estimates.append)
        engine.watch(self._follower.on_hop)

    def process(self, block: ArrayLike, speakers: ArrayLike | None = None) -> list[Position]:
        """A position for each hop of 10 ms that `block` completes.

        The block is floats or integers of any length, mono or with channels, which are averaged.
        `speakers` is what the loudspeakers were sent meanwhile: as many samples, by `feeds`.
        """
        self._feeder.feed(block, speakers)
        positions = list(map(self._follower.position, self._estimates))
        self._estimates.clear()
        return positions

    def go_to(self, place: int | str, beat: float = 1, pass_number: int = 1) -> None:
        """Wait for the player at `place`: a bar's number, with a `beat` from 1, or a label.

        `pass_number` 2 is the second time through a label or a printed bar.
        """
        self._follower.go_to(self._score.locate(place, beat, time=pass_number))
