"""The order in which bars are played."""

import random

import pytest
from notation import barline, direction, measures, meter, note, score_of

from pyonmf import PyonmfError


def played(*parts):
    return "".join(f"{key - 59:x}" for key in score_of(*parts).pitches if key >= 60)


@pytest.mark.parametrize(
    ("plan", "order"),
    [
        ("o o :| o", "12123"),
        ("o :| o :| o", "11223"),
        ("o |: o o :|=3 o", "12323234"),
        ("o |: o :|=1 o", "123"),
        ("o |: o", "12"),
        ("|: o |: o :| o :| o", "122312234"),
        ("|: o [1 o ] :| o o", "12134"),
        ("|: o [1 o ] :| [2 o ] o :|", "121344"),
        ("|: o [1,2 o ] :| [3 o ] o", "1212134"),
        ("|: o [1-3 o ] :| [4 o ]", "12121213"),
        ("|: o [1,3 o ] :| [2 o ] :| [4 o ] o", "121312145"),
        ("o [1 o ] :| [2 o o ] :| [3 o ] o", "12134156"),
        ("|: o [1 o ] :|=3 [2 o ]", "121213"),
        ("|: o [1 o ] o :| [2 o o", "123145"),  # the bracket is drawn short
        ("|: o [1 o o :| [2 o o :|", "1231455"),  # no bracket is closed
        ("|: o [ o ] :| [ o ]", "1213"),
        ("|: o [1 o ] [2 o ]", "1213"),  # the repeat sign was forgotten
        ("o [2 o ] o", "123"),
        ("o [1 o ] :| [2 |: o ] o :| o", "12134345"),
        ("|: o [1 o ] :| [2 o ] |: o [1 o ] :| [2 o ]", "12134546"),
        ("o o dc", "1212"),
        ("o o fine o o dc", "123412"),
        ("o fine o dc o o dc", "121341"),
        ("o segno o o fine o ds", "123423"),
        ("o segno o o tocoda o ds coda o", "1234235"),
        ("o tocoda o dc coda |: o :| o", "121334"),
        ("o :| fine |: o :| dc", "11221"),
        ("o :|=again fine o dc", "11211"),
        ("|: o [1 o ] :| [2 o ] fine o dc", "1213413"),
        ("|: o [1 o ] :| o fine o dc", "1213413"),
        ("o [1 o ] dc [2 o ]", "1213"),
        ("o [1,3 o ] :| [2 o ] dc o", "1213124"),
        ("o segno o tocoda o ds coda o segno=b o tocoda=b o ds=b coda=b o", "123245657"),
        ("o o || meter o fine o dc || meter o", "123435"),  # the middle one of three movements
    ],
)
@pytest.mark.parametrize("sounds", [True, False])
def test_order(plan, order, sounds):
    assert played(measures(plan, sounds=sounds)) == order


@pytest.mark.parametrize(
    ("plan", "order"),
    [
        ("o o FINE o Da_Capo_al_Fine", "12312"),
        ("o ^$ o al_Coda o Dal_Segno_al_Coda ^Ø o", "12324"),
        ("o ^\U0001d10b o <coda/> o D._S._al_Coda ^<coda/> o", "12324"),
        ("o segno o To_\ue048 o <words>D.S._al</words><coda/> ^CODA o", "12324"),
        ("o :| ^Trio o :| Menuetto_da_capo", "11221"),
        ("o Fine o D.C._al_Fine_e_poi_la_Coda ^Coda o", "1213"),
        ("o :| Fine o D.C._con_repetizione", "11211"),
        ("o :| Fine o D.C._senza_replica", "1121"),
        ("o o Fine segno o To_Coda o D.S._al_Coda coda o D.C._al_Fine", "12343512"),
        ("^Da_capo_aria o o tacet_on_D.C. o cresc._al_fine o", "1234"),
        ("o Fine o ^Coda o", "123"),
    ],
)
def test_words_and_signs_alone(plan, order):
    assert played(measures(plan, sounds=False)) == order


def test_signs_in_one_part_hold_for_all():
    plain = [note(40 + bar) for bar in range(5)]
    score = score_of(plain, measures("|: o [1 o ] :| [2 o ] tocoda o dc coda o"))
    assert list(score.pitches[::2] + 20) == list(score.pitches[1::2])
    assert list(score.pitches[1::2] - 59) == [1, 2, 1, 3, 4, 1, 3, 5]


def test_signs_on_the_other_side_of_a_bar_line_and_within_a_bar():
    forward, back = (f'<repeat direction="{way}"/>' for way in ("forward", "backward"))
    assert (
        played([note(60) + barline("right", forward), note(61), barline("left", back) + note(62)])
        == "1223"
    )
    halves = note(61, 3) + barline("middle", back) + note(62, 1)
    score = score_of([meter(4) + note(60, 1), halves, note(63)])
    assert list(score.pitches - 59) == [1, 2, 1, 2, 3, 4]
    assert list(score.bars[0]) == [0, 1, 5, 9]


def test_a_jump_for_a_given_time():
    bars = measures("|: o o :|=3 o coda o")
    bars[0] += direction("To Coda", 'tocoda="a" time-only="3"')
    assert played(bars) == "121214"


def test_a_dal_segno_with_no_segno_is_named():
    with pytest.warns(UserWarning, match="bar 2 has no segno"):
        assert played(measures("o o ds o")) == "123"


@pytest.mark.parametrize("plan", ["o :|=999999999", "|: o " * 20 + "o :| " * 20])
def test_repeats_without_end_are_refused(plan):
    with pytest.raises(PyonmfError, match=r"over the limit .* check its repeats"):
        score_of(measures(plan))


def test_where_a_repeat_may_be_left_out_or_taken_again():
    assert score_of(measures("o o :| o")).jumps == [(8, 16), (16, 8)]
    assert score_of(measures("o [1 o ] :| [2 o ]")).jumps == [(4, 12), (12, 4)]
    assert score_of(measures("o :|=3 o")).jumps == [(4, 12), (8, 12), (12, 8)]
    assert score_of(measures("o o")).jumps == []


@pytest.mark.filterwarnings("ignore::pyonmf.errors.PyonmfWarning")
def test_any_heap_of_signs_gives_a_short_order():
    rng = random.Random(0)
    words = "o o o o o |: :| :|=3 [1 [2 [1,2 [3 ] || meter segno coda tocoda fine dc ds ^Trio"
    for _ in range(500):
        plan = " ".join(["o", *rng.choices(words.split(), k=rng.randint(1, 25)), "o"])
        score = score_of(measures(plan, sounds=rng.random() < 0.5), bars="printed")
        assert len(score.pitches) < 2000, plan
        for quarter in score.starts.tolist():
            bar, beat, time = score.printed(quarter)
            assert score.locate(bar, beat, time=time) == quarter, plan
