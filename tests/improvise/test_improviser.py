import itertools
import random

import pytest
from support import PRELUDE_SCORE, assert_alternating, off, on, prelude_notes, triples

from pyonmf import Improviser
from pyonmf.improvise.oracle import FactorOracle


def walk(oracle, word):
    state = 0
    for symbol in word:
        if (state := oracle.step(state, symbol)) is None:
            return None
    return state


def test_the_published_example():
    oracle = FactorOracle(b"abbbaab")
    assert list(oracle.links) == [-1, 0, 0, 2, 3, 1, 1, 2]
    assert walk(oracle, b"aba") is not None  # accepted though it is no factor


@pytest.mark.parametrize("seed", range(20))
def test_known_properties(seed):
    rng = random.Random(seed)
    word = "".join(rng.choices("abc", k=rng.randint(2, 40))).encode()
    oracle, m = FactorOracle(word), len(word)
    steps = [oracle.step(state, symbol) for state in range(m + 1) for symbol in b"abc"]
    assert len(oracle) == m and m <= len(steps) - steps.count(None) <= 2 * m - 1
    assert all(
        walk(oracle, word[i:j]) is not None for i, j in itertools.combinations(range(m + 1), 2)
    )
    for state in range(1, m + 1):
        repeated = next(
            word[i:state] for i in range(1, state + 1) if word[i:state] in word[: state - 1]
        )
        assert oracle.links[state] == walk(oracle, repeated)
        assert all(word[other - 1] == word[state - 1] for other in oracle.relatives(state))


def perform(improviser, start_s, end_s):
    times = [start_s + step / 200 for step in range(round(200 * (end_s - start_s)))]
    return [event for t in times for event in improviser.play(t)] + improviser.stop(end_s)


def taught(**controls):
    improviser = Improviser(**controls)
    for index, pitch in enumerate([60, 62, 64, 60, 65, 67, 60, 69, 71]):
        improviser.hear(on(pitch, index / 4, pitch + 20))
        improviser.hear(off(pitch, index / 4 + 0.1))
    return improviser


def test_it_recombines_with_the_players_timing_and_dynamics():
    events = perform(taught(continuity=0.2, mode="along", pause_s=30), 2.2, 25)
    ons = [event for event in events if event.is_on]
    assert_alternating(triples(events))
    assert all(event.velocity == event.pitch + 20 for event in ons)
    assert {round(b.time_s - a.time_s, 3) for a, b in itertools.pairwise(ons)} == {0.25}
    assert {b.pitch for a, b in itertools.pairwise(ons) if a.pitch == 60} == {62, 65, 69}


def test_continuity_and_seed():
    def played(**controls):
        improviser = Improviser(PRELUDE_SCORE, mode="along", **controls)
        return [event.pitch for event in perform(improviser, 0, 30) if event.is_on]

    def faithful(keys):
        source = bytes(note.pitch_midi for note in prelude_notes())
        return sum(bytes(keys[i : i + 9]) in source for i in range(len(keys) - 9))

    assert played(seed=1) == played(seed=1) != played(seed=2)
    assert faithful(played(continuity=1)) > 2 * faithful(played(continuity=0))


def test_it_answers_only_in_pauses():
    improviser = taught(pause_s=1)
    assert not perform(improviser, 2.1, 2.9) and improviser.play(3.1)
    improviser.hear(on(50, 3.12))
    assert [event.is_on for event in improviser.play(3.13)] == [False]
    assert not perform(taught(mode="listen"), 2, 9)


def test_memory_is_bounded():
    improviser = Improviser(memory=16, mode="along")
    for index in range(1000):
        improviser.hear(on(40 + index // 100, index / 4))
    assert {event.pitch for event in perform(improviser, 250, 270)} == {49}
