"""The modes `answer`, `along` and `listen` give, for a seed, the music that was rehearsed."""

import hashlib
import random
from pathlib import Path

import pytest

from pyonmf import Improviser, NoteEvent

PRELUDE_SCORE = Path(__file__).parents[2] / "patches" / "prelude.mid"


def playing(seed):
    """A minute of lines, spread chords, held notes and rests, each event heard a little late."""
    rng, events, time_s = random.Random(seed), [], 0.5
    while time_s < 60:
        for pitch in rng.sample([48, 52, 55, 60, 62, 64, 67], rng.choice([1, 1, 1, 2, 4])):
            start_s = time_s + 0.06 * rng.random()
            end_s = start_s + rng.choice([0.01, 0.1, 0.3, 2, 7])
            late_s = 0.03 + 0.04 * rng.random()
            events.append(NoteEvent(pitch, rng.randint(20, 120), start_s, start_s + late_s))
            events.append(NoteEvent(pitch, 0, end_s, end_s + late_s))
        time_s += rng.choices([0.12, 0.25, 0.7, 3.5], [20, 10, 2, 1])[0]
    return sorted(events, key=lambda event: -event.decided_at_s)


def digest(midi_file, controls, changes, seed=0):
    """`changes` maps a second to the controls set then, or to None for a `stop`."""
    improviser, waiting, played = Improviser(midi_file, **controls), playing(seed), []
    for tick in range(7000):
        time_s = tick / 100
        while waiting and waiting[-1].decided_at_s <= time_s:
            improviser.hear(waiting.pop())
        if changes.get(time_s):
            improviser.set(**changes[time_s])
        elif time_s in changes:
            played += improviser.stop(time_s)
        played += improviser.play(time_s)
    rows = [(e.pitch, e.velocity, e.time_s, e.decided_at_s, e.instrument) for e in played]
    return len(rows), hashlib.sha256(repr(rows).encode()).hexdigest()[:12]


CHANGES = {
    10: {"mode": "along"},
    20: None,
    25: {"memory": 40, "seed": 9},
    35: {"mode": "listen"},
    40: {"mode": "answer", "pause_s": 0.2},
    50: {"memory": 90, "mode": "along", "continuity": 0},
}
CASES = [
    (None, {}, {}),
    (None, {"mode": "along", "seed": 3}, {}),
    (None, {"mode": "along", "memory": 8, "continuity": 0.3}, {}),
    (None, {"pause_s": 0.1, "memory": 50, "continuity": 1}, {}),
    (PRELUDE_SCORE, {"seed": 1}, {}),
    (PRELUDE_SCORE, {"mode": "along", "memory": 30}, {}),
    (PRELUDE_SCORE, {"continuity": 0.5}, CHANGES),
]
PLAYED = [
    (236, "267ec5deb00a"),
    (1000, "5fa182d72d82"),
    (916, "09269ea11a82"),
    (956, "7718f28e3877"),
    (308, "03cce9ec3a13"),
    (1011, "37524f54e3d3"),
    (883, "730797842518"),
]


@pytest.mark.parametrize(("case", "played"), list(zip(CASES, PLAYED, strict=True)))
def test_the_music_is_the_same(case, played):
    assert digest(*case) == played


def test_the_controls_keep_their_defaults():
    defaults = {"continuity": 0.8, "memory": 2000, "mode": "answer", "pause_s": 1.0, "seed": 0}
    assert defaults.items() <= Improviser().controls.items()
    assert Improviser(**Improviser(seed=4).controls).controls["seed"] == 4
