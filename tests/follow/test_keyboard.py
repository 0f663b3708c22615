"""The follower on note events alone, and what it tells an accompanist."""

import numpy as np
import pytest
from support import melody

from pyonmf import NoteEvent
from pyonmf.follow.follower import ScoreFollower
from pyonmf.io.midi import write_midi
from pyonmf.io.score import read_score

KEYS = np.random.default_rng(0).permutation(np.tile(np.arange(52, 82), 4)).tolist()


def follow(played):
    """The score is KEYS in eighths, and `played` is (index, time). Gives an estimate per hop."""
    write_midi("score.mid", melody(KEYS, 0.25, 0.25, 0))
    estimates = []
    follower = ScoreFollower(read_score("score.mid"), None, None, estimates.append)
    for index, time_s in played:
        follower.advance(time_s)
        follower.on_note(NoteEvent(KEYS[index], 80, time_s, time_s))
        follower.on_note(NoteEvent(KEYS[index], 0, time_s, time_s))
    follower.advance(played[-1][1] + 1)
    return estimates


def test_each_onset_is_reached_on_the_next_hop_with_the_time_of_its_strike():
    played = [(index, 1.003 + 0.3111 * index) for index in range(30)]
    estimates = follow(played)
    assert estimates[90][1:] == pytest.approx((0, 120, 0, -1, -1, 0))
    for index, time_s in played:
        estimate = estimates[int(100 * time_s)]
        assert estimate.time_s - time_s <= 0.01
        assert (estimate.onset_quarter, estimate.onset_time_s) == (index / 2, time_s)
        assert estimate.confirmed and not estimate.leaps


def test_a_jump_counts_as_one_leap():
    order = [*range(30), *range(80, 110)]
    last = follow([(index, 1 + 0.3 * step) for step, index in enumerate(order)])[-1]
    assert (last.onset_quarter, last.leaps, last.confirmed) == (54.5, 1, True)
