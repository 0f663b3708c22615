"""Passages in which a follower can lose its place for good, and passages that are alike."""

import numpy as np
import pytest
from performances import by_keyboard, perform, tune, unwritten, write_parts

from pyonmf.follow.beam import DEAD, make_beam
from pyonmf.follow.estimate import CONFIRMED
from pyonmf.follow.leaps import judge_leaps
from pyonmf.io.score import read_score

WIDE = list(range(48, 84))


def runs(count, seed):
    return [(key, 0.25) for key, _ in tune(count, seed, WIDE)]


def assert_in_place(run, strikes):
    for time_s, _, quarter, _ in strikes:
        assert 0 <= run.at(time_s + 0.03).score_quarter - quarter < 0.25, quarter


@pytest.mark.parametrize("gap_s", [None, 0.045, 0.1])
def test_a_written_out_trill_may_be_unheard_or_played_at_any_speed(gap_s):
    before, after = tune(12, 1), tune(16, 2)
    path = write_parts(Piano=before + [(41, 0.125), (42, 0.125)] * 32 + after)
    trill = unwritten([41, 42] * round(2 / gap_s), 7, gap_s) if gap_s else []
    later = perform(after, start_s=11, first=20)
    assert_in_place(by_keyboard(path, perform(before) + trill + later), later[1:])


def test_a_passage_that_is_not_as_written_is_played_through():
    notes = runs(160, 3)
    strikes = perform(notes)
    other = unwritten([30, 33, 36, 39] * 12, strikes[48][0], 0.125)
    run = by_keyboard(write_parts(Piano=notes), strikes[:48] + other + strikes[96:])
    assert_in_place(run, strikes[104:])


@pytest.mark.parametrize("shift", [-12, 12])
def test_a_passage_that_the_file_has_an_octave_off_is_followed(shift):
    notes = runs(224, 4)
    played = [(key + shift * (48 <= i < 176), length) for i, (key, length) in enumerate(notes)]
    strikes = perform(played)
    assert_in_place(by_keyboard(write_parts(Piano=notes), strikes), strikes[72:176] + strikes[184:])


@pytest.mark.parametrize("passage", [0, 1, 2])
def test_of_passages_that_are_alike_it_keeps_to_the_one_that_continues(passage):
    theme = runs(128, 5)
    notes = theme + runs(32, 6) + theme + runs(32, 7) + theme
    strikes = perform(notes)
    first = 160 * passage + 24
    slip = unwritten([30, 33, 36, 39] * 8, strikes[first][0], 0.125)
    run = by_keyboard(write_parts(Piano=notes), strikes[:first] + slip + strikes[first + 32 :])
    assert_in_place(run, strikes[first + 44 :])


@pytest.mark.parametrize(("lead", "believed"), [(2, False), (4, True)])
def test_a_leap_that_fits_better_is_believed_only_with_a_lead(lead, believed):
    beam = make_beam(read_score(write_parts(Piano=runs(64, 1))), False)
    beam.state["heard"] = 10
    beam.paths["weight"] = DEAD
    both = beam.paths[:2]
    both["chord"] = 8, 24
    both["weight"] = 0, lead
    both["matched"] = 5, 8
    both["probation"] = 0, 1
    judge_leaps(beam, 0)
    assert (both["probation"][1] == 0) == believed


def test_the_player_is_found_anywhere_in_twenty_thousand_notes():
    notes = runs(20000, 8)
    path = write_parts(Piano=notes)
    for landing in (9000, 19000):
        later = perform(notes[landing : landing + 40], start_s=5, first=landing / 4)
        run = by_keyboard(path, perform(notes[:32]) + later)
        assert_in_place(run, later[24:])
        assert run.hops[-1].confirmed


def test_a_far_place_is_shown_before_it_is_confirmed():
    notes = runs(800, 9)
    later = perform(notes[600:660], start_s=7, first=150)
    run = by_keyboard(write_parts(Piano=notes), perform(notes[:48]) + later)
    there = run.quarters > 100
    shown_s = run.times_s[there][0]
    confirmed_s = run.times_s[there & (run.confidences >= CONFIRMED)][0]
    assert 0.5 < confirmed_s - shown_s < 1.5


def test_other_music_never_gives_a_confirmed_place_further_on():
    notes = runs(2000, 10)
    other = perform(runs(240, 11), start_s=7)
    run = by_keyboard(write_parts(Piano=notes), perform(notes[:48]) + other)
    assert np.max(run.quarters[run.confidences >= CONFIRMED]) < 16
