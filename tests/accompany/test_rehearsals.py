"""Learning the player's timing from earlier run-throughs."""

import numpy as np
import pytest
from duets import Take, duet, eighths, timed, tune

from pyonmf.accompany.rehearsals import learn_timing
from pyonmf.errors import PyonmfWarning
from pyonmf.events import Note
from pyonmf.io.midi import write_midi

BEATS_S = 0.5 * np.exp(0.15 * np.random.default_rng(1).standard_normal(48))
TIMES_S = 1 + np.cumsum([0, *BEATS_S[:-1]])  # a rubato that nothing on the page foretells


@pytest.fixture
def score():
    return duet(tune(12), eighths(12))


def recorded(name, keys, times_s):
    notes = [Note(at_s, at_s + 0.3, int(key)) for key, at_s in zip(keys, times_s, strict=True)]
    write_midi(name, notes)
    return name


def errors_s(score, rehearsed):
    take = Take(score, timed(score, lambda quarter: TIMES_S[int(quarter)]), rehearsed=rehearsed)
    return abs(take.sounds_s[::2] - TIMES_S)


def test_a_rehearsal_at_another_tempo_teaches_the_rubato(score):
    path = recorded("take.mid", score.pitches[score.players], 1.15 * TIMES_S)
    rehearsed = learn_timing(score, [path], None)
    assert np.median(errors_s(score, rehearsed)) < min(0.025, np.median(errors_s(score, None)) / 2)


def test_a_partial_one_is_named_and_helps_where_it_reaches(score):
    path = recorded("half.mid", score.pitches[score.players][:24], 0.8 * TIMES_S[:24])
    with pytest.warns(PyonmfWarning, match=r"half\.mid: a partial .* bars 1 and 6"):
        rehearsed = learn_timing(score, [path], None)
    with_it, without = errors_s(score, rehearsed), errors_s(score, None)
    assert with_it[4:24].mean() < 0.7 * without[4:24].mean()
    assert with_it[24:].mean() < 1.2 * without[24:].mean()


def test_one_of_another_piece_is_named_and_not_used(score):
    other = duet(tune(12, seed=5), eighths(12), path="other.musicxml")
    path = recorded("other.mid", other.pitches[other.players], TIMES_S)
    with pytest.warns(PyonmfWarning, match=r"other\.mid: not a run-through of this part"):
        assert learn_timing(score, [path], None) is None


def test_one_that_was_played_quite_differently_soon_counts_for_nothing(score):
    path = recorded("odd.mid", score.pitches[score.players], TIMES_S)
    steady = timed(score, lambda quarter: 1 + 0.5 * quarter)
    take = Take(score, steady, rehearsed=learn_timing(score, [path], None))
    assert abs(take.sounds_s[::2] - (1 + 0.5 * np.arange(48)))[24:].mean() < 0.02
