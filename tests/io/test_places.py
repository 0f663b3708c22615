"""Bars as played and as printed, and labels."""

from pathlib import Path

import numpy as np
import pytest
from notation import END, chunk, direction, measures, meter, midi_file, midi_notes, note, score_of

from pyonmf import PyonmfError
from pyonmf.io.score import read_score


def named(names, bars):
    """A name that ends in ! is of a measure that the page does not count."""
    return [
        (f'number="{name.rstrip("!")}"' + ' implicit="yes"' * name.endswith("!"), bar)
        for name, bar in zip(names.split(), bars, strict=True)
    ]


def places(score):
    return " ".join("{}:{:g}".format(*score.bar_and_beat(q)) for q in score.starts)


@pytest.mark.parametrize(
    ("names", "lengths", "played", "printed"),
    [
        ("1 2 X1! 3", "4314", "1:1 2:1 2:4 3:1", "1:1 2:1 2:4 3:1"),
        ("1 2 2 3", "4224", "1:1 2:1 2:3 3:1", "1:1 2:1 2:3 3:1"),
        ("1 2 2a 3", "4314", "1:1 2:1 2:4 3:1", "1:1 2:1 2:4 3:1"),
        ("1 2 3! 3", "4314", "1:1 2:1 2:4 3:1", "1:1 2:1 2:4 3:1"),
        ("1 2 0! 3", "4314", "1:1 2:1 2:4 3:1", "1:1 2:1 2:4 3:1"),
        ("1 X1! 2", "224", "1:1 1:3 2:1", "1:1 1:3 2:1"),
        ("1 X1! X2! 2", "9994", "1:1 1:10 1:19 2:1", "1:1 1:10 1:19 2:1"),
        ("1 2 3 4", "4314", "1:1 2:1 3:1 4:1", "1:1 2:1 3:1 4:1"),
        ("0! 1 2", "144", "0:1 1:1 2:1", "0:1 1:1 2:1"),
        ("X1! 1 2", "144", "0:1 1:1 2:1", "0:1 1:1 2:1"),
        ("1 2 3", "144", "0:1 1:1 2:1", "1:1 2:1 3:1"),
        ("8 X1! 1", "414", "1:1 2:1 3:1", "8:1 0:1 1:1"),
        ("84 85 90", "444", "1:1 2:1 3:1", "84:1 85:1 90:1"),
        ("0 0 0", "444", "1:1 2:1 3:1", "1:1 2:1 3:1"),
    ],
)
def test_numbering(names, lengths, played, printed):
    bars = named(names, [note(60, length) for length in lengths])
    assert places(score_of(bars)) == played and places(score_of(bars, bars="printed")) == printed


@pytest.mark.parametrize("names", ["1 2 2 3", "1 2a 2b 3", "1 2 X1! 3", "1 X1! 2 3"])
def test_endings_that_share_a_number(names):
    bars = named(names, measures("o [1 o ] :| [2 o ] o"))
    score = score_of(bars, bars="printed")
    assert places(score) == "1:1 2:1 1:1 2:1 3:1" and score.locate(2, time=2) == 12
    assert places(score_of(bars)) == "1:1 2:1 3:1 4:1 5:1"


def test_a_bar_split_by_a_repeat():
    bars = measures("o o :| o o")
    bars = [bar.replace(">4</dur", f">{n}</dur") for bar, n in zip(bars, "1314", strict=True)]
    bars = named("0! 1 X1! 2", bars)
    assert places(score_of(bars)) == "0:1 1:1 1:4 2:1 2:4 3:1"
    score = score_of(bars, bars="printed")
    assert places(score) == "0:1 1:1 0:1 1:1 1:4 2:1"
    assert (score.locate(1, time=2), score.locate(1, 4)) == (5, 8)


def test_the_second_time_through():
    bars = measures("o ^<rehearsal>A</rehearsal> o :| o")
    score = score_of(bars, bars="printed")
    assert [score.locate(2, 3), score.locate(2, 3, time=2), score.locate(3)] == [6, 14, 16]
    assert score.printed(14) == score_of(bars).printed(14) == (2, 3, 2)
    assert [score.locate("A"), score_of(bars).locate("A", time=2)] == [4, 12]
    with pytest.raises(PyonmfError, match=r"bar 2 .* is played twice"):
        score.locate(2, time=3)
    with pytest.raises(PyonmfError, match="number them as printed"):
        score_of(bars).locate(2, time=2)
    with pytest.raises(PyonmfError, match="no bar 4: use 1 to 3"):
        score.locate(4)
    with pytest.raises(PyonmfError, match="no beat 5"):
        score.locate(2, 5)
    with pytest.raises(PyonmfError, match="did you mean 'printed'"):
        score_of(bars, bars="print")


def test_rehearsal_marks_are_labels_and_no_cues():
    boxed = direction('<words enclosure="rectangle">B</words>')
    score = score_of(
        [note(60), direction("<rehearsal> 12 </rehearsal>") + note(60) + boxed, note(60)]
    )
    assert score.labels == {"12": 4, "B": 8} and not score.markers


@pytest.mark.parametrize("bars", ["played", "printed"])
def test_the_end_is_in_the_last_beat_and_numbers_are_plain(bars):
    score = score_of([meter(4) + note(60), note(60)], bars=bars)
    assert "{}:{:.1f}".format(*score.bar_and_beat(score.length)) == "2:4.9"
    assert score.locate(2, 5) == 8
    quarter = score.locate(np.int64(2), np.float32(2), np.float32(1))
    assert quarter == 6 and type(quarter) is float
    assert [type(n) for n in score.bar_and_beat(np.float32(5))] == [int, float]


def test_an_upbeat_and_a_split_bar_in_midi():
    meters = b""
    for wait, count in ((0, 1), (1, 4), (4, 3), (3, 1), (1, 4)):
        ticks = bytes([128 + 96 * wait // 128, 96 * wait % 128])
        meters += ticks + b"\xff\x58\x04" + bytes([count, 2, 24, 8])
    tracks = chunk(b"MTrk", meters + END), chunk(b"MTrk", midi_notes(13) + END)
    Path("s.mid").write_bytes(midi_file(*tracks, tracks=2))
    played, printed = read_score("s.mid"), read_score("s.mid", "printed")
    assert [played.locate(bar) for bar in range(1, 6)] == [0, 1, 5, 9, 13]
    assert [printed.locate(bar) for bar in range(4)] == [0, 1, 5, 9]
    assert printed.bar_and_beat(8) == (2, 4) and printed.bar_and_beat(13)[0] == 3
