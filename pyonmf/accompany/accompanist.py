"""Blocks of the player's audio in, the other parts' notes out."""

import os
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pyonmf.accompany.accompaniment import Accompaniment
from pyonmf.accompany.arrangement import arrange
from pyonmf.accompany.attacks import is_attacked
from pyonmf.accompany.controls import ACCOMPANIST_SPECS, apply, check_settings, preset_for
from pyonmf.accompany.rehearsals import learn_timing
from pyonmf.dictionary.file import DictionaryLike
from pyonmf.engine.engine import Engine
from pyonmf.engine.inputs import Feeder
from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import ControlChange, NoteEvent
from pyonmf.follow.estimate import Estimate
from pyonmf.follow.follower import ScoreFollower
from pyonmf.io.channels import Layout
from pyonmf.io.files import PathLike
from pyonmf.io.score import read_score
from pyonmf.settings import checked, preset_settings

_STEP_S = 0.0025


class Accompanist:
    """Plays the parts of `score` other than `part`, in time with a player who is heard as audio.

    `sample_rate` is in Hz. `preset` is chosen from the part's instrument unless it is given.
    `rehearsals` are recordings of earlier run-throughs, as audio or MIDI. `latency_s` is how long a
    note takes to sound, `follow` runs from 0 for strict time to 1 for every nuance, and `tempo_bpm`
    is the tempo to begin at. `transpose` moves every part by semitones. `dictionary`, `bars`,
    `feeds` and further keywords are those of Follower. All compiling is done here.

    >>> accompanist = Accompanist("duet.musicxml", 48000, part="flute")
    >>> accompanist.start()
    >>> accompanist.process(np.zeros(480))[0].instrument
    'Piano'
    """

    def __init__(
        self,
        score: PathLike,
        sample_rate: float,
        part: str | int | Sequence[str | int],
        preset: str | None = None,
        dictionary: DictionaryLike = None,
        *,
        rehearsals: Sequence[PathLike] = (),
        latency_s: float = 0,
        follow: float = 1,
        tempo_bpm: float = 0,
        transpose: int = 0,
        bars: str = "played",
        feeds: int = 0,
        **settings: object,
    ) -> None:
        self._score = read_score(score, bars, part=part, transpose=transpose)
        self._arrangement = arrange(self._score)
        chosen = preset_settings(preset or preset_for(self._score)).changed(settings)
        check_settings(chosen)
        paths = [rehearsals] if isinstance(rehearsals, str | os.PathLike) else rehearsals
        rehearsed = learn_timing(self._score, paths, chosen, dictionary)
        self._engine = Engine(sample_rate, chosen, dictionary, feeds)
        attacked = partial(is_attacked, self._engine)
        self._accompaniment = Accompaniment(self._arrangement, 0, rehearsed, attacked)
        self.set(latency_s=latency_s, follow=follow, tempo_bpm=tempo_bpm)
        self._feeder = Feeder(self._engine)
        self._layout = Layout()
        self._step = round(_STEP_S * sample_rate)
        self._fed = 0  # samples
        self._follower = ScoreFollower(self._score, chosen, None, self._on_estimate)
        self._engine.watch(self._follower.on_hop)

    def _on_estimate(self, estimate: Estimate) -> None:
        self._accompaniment.on_estimate(estimate)
        if (entry := self._accompaniment.entry_to_expect(estimate)) is not None:
            self._follower.go_to(entry)

    @property
    def programs(self) -> dict[int, int]:
        """The General MIDI program, from 0, for each channel that it plays on."""
        return {voice.channel: voice.program for voice in self._arrangement.voices}

    def process(
        self, block: ArrayLike, speakers: ArrayLike | None = None
    ) -> list[NoteEvent | ControlChange]:
        """The notes and pedalling that fall due during `block`, each with the time to send it.

        The block and `speakers` are as for Follower. To play live, use blocks of 10 ms or less.
        """
        mono = self._layout.mono(block)
        feed = None if speakers is None else np.asarray(speakers)
        if feed is not None and len(feed) != len(mono):
            raise PyonmfError(f"the speakers' block has {len(feed)} samples: pass {len(mono)}")
        accompaniment = self._accompaniment
        events = []
        done = 0
        while done < len(mono):  # in steps of its own, so that the size of blocks does not matter
            piece = slice(done, min(len(mono), done + self._step - self._fed % self._step))
            for event in self._feeder.feed(mono[piece], None if feed is None else feed[piece]):
                accompaniment.on_event(event)
            self._fed += piece.stop - done
            done = piece.stop
            if self._fed % self._step == 0:
                events += accompaniment.step(self._fed / self._engine.sample_rate)
        return events

    def start(self) -> None:
        """Begin the introduction, if the other parts have one here."""
        self._accompaniment.start()

    def stop(self) -> list[NoteEvent | ControlChange]:
        """Fall silent until the player's next note. Gives the note-offs, and lifts the pedal."""
        self._accompaniment.stop()
        return self._accompaniment.take_events()

    def go_to(self, place: int | str, beat: float = 1, pass_number: int = 1) -> None:
        """Fall silent and wait at `place`, which is named as for Follower."""
        quarter = self._score.locate(place, beat, time=pass_number)
        self._follower.go_to(quarter)
        self._accompaniment.go_to(quarter)

    def set(self, **changes: float) -> None:
        """Change `follow`, `tempo_bpm` or `latency_s` while it plays."""
        for name in changes.keys() - ACCOMPANIST_SPECS.keys():
            raise PyonmfError(f"there is no setting '{name}': {suggest(name, ACCOMPANIST_SPECS)}")
        values = {key: checked(key, ACCOMPANIST_SPECS[key], new) for key, new in changes.items()}
        apply(self._accompaniment, values)
