"""Small duets, and a player whom a faultless follower reports."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from notation import document, note

from pyonmf.accompany.accompaniment import Accompaniment
from pyonmf.accompany.arrangement import arrange
from pyonmf.events import ControlChange, Expression, NoteEvent, pair_events
from pyonmf.follow.estimate import Estimate
from pyonmf.io.score import read_score

LATENCY_S, HEARING_S, STEP_S = 0.025, 0.035, 0.005
REST = "<note><rest/><duration>4</duration></note>"
FERMATA = "<notations><fermata/></notations>"


def tune(bars, seed=0):
    """Quarter notes, no two in a row alike."""
    keys = 67 + np.cumsum(np.random.default_rng(seed).integers(1, 6, 4 * bars)) % 17
    return ["".join(note(int(key), 1) for key in bar) for bar in keys.reshape(-1, 4)]


def eighths(bars):
    """Eighth N has the key 30 + N % 32."""
    return ["".join(note(30 + (8 * bar + n) % 32, 0.5) for n in range(8)) for bar in range(bars)]


def duet(solo, others, names=("Flute", "Piano"), path="duet.musicxml"):
    """At 120 quarters a minute, with the first part as the player's."""
    listed = "".join(
        f'<score-part id="P{index}"><part-name>{name}</part-name></score-part>'
        for index, name in enumerate(names)
    )
    Path(path).write_text(document(solo, others, head=f"<part-list>{listed}</part-list>"))
    return read_score(path, part=1)


def timed(score, time_of, quarters=None):
    """(quarter, time) for the player's onsets, or for `quarters`."""
    quarters = np.unique(score.starts[score.players]) if quarters is None else quarters
    return [(float(quarter), float(time_of(quarter))) for quarter in quarters]


class Take:
    """Plays `played` to an accompaniment. `commands` are called with it at their times.

    A note lasts until the next, but at most `held_s`. With `dips`, it is a wind player's.
    """

    def __init__(
        self, score, played, commands=(), *, velocity=80, held_s=0.6, dips=False, **options
    ):
        self.accompaniment = accompaniment = Accompaniment(
            arrange(score), LATENCY_S, options.get("rehearsed")
        )
        accompaniment.follow = options.get("follow", 1)
        agenda = [(time_s, command, accompaniment) for time_s, command in commands]
        leaps, last = 0, 0
        for (quarter, time_s), (_, next_s) in pairwise([*played, (0, 1e9)]):
            leaps += not 0 <= quarter - last <= options.get("leap", 99)
            last, known_s = quarter, time_s + HEARING_S
            key = int(score.pitches[score.players & (score.starts == quarter)][0])
            on = NoteEvent(key, velocity, time_s, known_s)
            end_s = min(time_s + held_s, next_s - 0.01)
            report = Estimate(known_s, quarter, 120, 1, quarter, time_s, leaps)
            agenda += [(known_s, accompaniment.on_event, on)]
            agenda += [(known_s, accompaniment.on_estimate, report)]
            agenda += [(end_s + HEARING_S, accompaniment.on_event, on.ended(end_s))]
            for at_s in np.arange(known_s, end_s, 0.01) if dips else ():
                loudness = min(0.6, 0.3 + 5 * (end_s - at_s))
                agenda += [
                    (at_s + 0.015, accompaniment.on_event, Expression(key, 0, loudness, at_s))
                ]
        agenda.sort(key=lambda entry: -entry[0])
        self.events = []
        for now_s in np.arange(0, agenda[0][0] + options.get("tail_s", 4), STEP_S).tolist():
            while agenda and agenda[-1][0] <= now_s:
                _, function, argument = agenda.pop()
                function(argument)
            self.events += accompaniment.step(now_s)
        struck = [event for event in self.events if isinstance(event, NoteEvent)]
        self.notes = pair_events(struck)
        assert 2 * len(self.notes) == len(struck), "a note hangs"
        self.controls = [event for event in self.events if isinstance(event, ControlChange)]
        self.keys = [note.pitch_midi for note in self.notes]
        self.sounds_s = np.array([note.start_time_s + LATENCY_S for note in self.notes])
        self.ends_s = np.array([note.end_time_s + LATENCY_S for note in self.notes])
