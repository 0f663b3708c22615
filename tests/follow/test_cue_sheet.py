"""Which cues fire around a leap that turns out to be wrong."""

from pyonmf.follow.cues import CueSheet, Due

BARS = [4.0 * bar for bar in range(12)]


def visit(sheet, *quarters, confidence=1.0):
    return [action for quarter in quarters for action in sheet.due(quarter, confidence)]


def fired(actions):
    return [index for index, due in actions if due is Due.FIRE]


def test_a_place_that_is_not_confirmed_does_nothing():
    sheet = CueSheet(BARS)
    assert fired(visit(sheet, 0, 4)) == [0, 1]
    assert visit(sheet, 30, 32, confidence=0.2) == []
    assert visit(sheet, 6, 8) == [(2, Due.FIRE)]


def test_cues_that_were_passed_over_are_armed_again_and_those_that_fired_are_not():
    sheet = CueSheet(BARS)
    visit(sheet, 0, 4)
    assert visit(sheet, 21) == [(2, Due.PASS), (3, Due.PASS), (4, Due.PASS), (5, Due.FIRE)]
    assert visit(sheet, 6) == [(4, Due.TAKE_BACK), (3, Due.TAKE_BACK), (2, Due.TAKE_BACK)]
    assert sheet.next == 2
    assert fired(visit(sheet, 8, 12, 16)) == [2, 3, 4] and sheet.next == 6
    assert fired(visit(sheet, 20, 24)) == [6]


def test_one_that_the_player_has_only_just_passed_fires_when_the_follower_is_back():
    sheet = CueSheet(BARS)
    visit(sheet, 0, 4, 29)
    assert fired(visit(sheet, 13)) == [3]
    assert fired(visit(sheet, 16)) == [4]


def test_a_skipped_cue_is_armed_again_with_no_scene_to_take_back():
    sheet = CueSheet([0, 8, 12], ["", "skip", "fire"])
    assert visit(sheet, 0, 30) == [(0, Due.FIRE), (2, Due.FIRE)]
    assert visit(sheet, 5) == []
    assert visit(sheet, 8, 12) == [(1, Due.FIRE)]


def test_a_position_that_wavers_around_a_cue_fires_it_once():
    sheet = CueSheet(BARS)
    assert fired(visit(sheet, 0, 4, 3.9, 4, 3.5, 4.2)) == [0, 1]
