"""Naming the parts of a score."""

from pathlib import Path

import mido
import pytest
from notation import document, note

from pyonmf import PyonmfError
from pyonmf.io.notation import Pedal
from pyonmf.io.score import read_score

NAMES = ["Klarinette in B♭", "Violin I", "Violin II", "Violoncello", "Piano", "Tacet"]


@pytest.fixture
def quintet():
    """Part N plays the key 60 + N, and the piano's lower staff 40."""
    listed = "".join(
        f'<score-part id="P{index}"><part-name>{name}</part-name></score-part>'
        for index, name in enumerate(NAMES)
    )
    lower = "<backup><duration>4</duration></backup>" + note(40, 4, "<staff>2</staff>")
    parts = [[note(61)], [note(62)], [note(63)], [note(64)], [note(65) + lower], [""]]
    text = document(*parts, head=f"<part-list>{listed}</part-list>")
    Path("s.musicxml").write_text(text, encoding="utf-8")
    return "s.musicxml"


def keys(path, part):
    score = read_score(path, part=part)
    return sorted(score.pitches[score.players])


@pytest.mark.parametrize(
    ("part", "expected"),
    [
        (None, [40, 61, 62, 63, 64, 65]),
        ("VIOLIN II", [63]),
        ("violin 1", [62]),
        ("clarinet", [61]),
        ("klarinette in bb", [61]),
        ("cello", [64]),
        (4, [64]),
        ("4", [64]),
        ("piano", [40, 65]),
        ("Piano:2", [40]),
        ("5:1", [65]),
        ("piano right hand", [65]),
        ("left", [40]),
        ("cello, 1", [61, 64]),
        ("cello, piano:2", [40, 64]),
        (["violin ii", "piano lh"], [40, 63]),
    ],
)
def test_a_part_is_named_as_a_musician_would(quintet, part, expected):
    assert keys(quintet, part) == expected


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (
            "oboe",
            r"no part 'oboe': use one of 1 Klarinette in B♭, 2 Violin I, .* 5 Piano \(2 staves\)",
        ),
        (7, "no part '7'"),
        ("", "no part ''"),
        ([], "no part of"),
        ("violin", "several parts .* one of 2 Violin I, 3 Violin II$"),
        ("piano:3", "no staff 'piano:3'"),
        ("tacet", "has no notes"),
    ],
)
def test_a_wrong_name_lists_the_parts(quintet, part, message):
    with pytest.raises(PyonmfError, match=message):
        read_score(quintet, part=part)


def test_a_staff_is_not_taken_for_a_number_in_the_name(quintet):
    Path(quintet).write_text(Path(quintet).read_text("utf-8").replace("Piano", "Piano 2"), "utf-8")
    assert [keys(quintet, part) for part in ("piano 2", "piano:2", "piano 2:1")] == [
        [40, 65],
        [40],
        [65],
    ]


def test_a_part_without_a_program_gets_that_of_its_name(quintet):
    assert [part.program for part in read_score(quintet).parts] == [71, 40, 40, 42, 0, 0]


def test_transposing_moves_every_part(quintet):
    assert list(read_score(quintet, transpose=-2).pitches) == [38, 59, 60, 61, 62, 63]
    with pytest.raises(PyonmfError, match="whole semitones"):
        read_score(quintet, transpose=0.5)


def played(key, channel, program=0):
    return [
        mido.Message("program_change", channel=channel, program=program),
        mido.Message("note_on", channel=channel, note=key, velocity=key),
        mido.Message("note_off", channel=channel, note=key, time=480),
    ]


def test_a_midi_track_is_a_part():
    midi = mido.MidiFile()
    midi.add_track("The title")
    midi.add_track("Solo").extend(played(70, 0, 73))
    midi.add_track("Piano").extend(played(60, 1))
    pedal = mido.Message("control_change", channel=1, control=64, value=127)
    midi.add_track("Piano").extend([pedal, *played(40, 1)])
    midi.save("s.mid")
    found = [keys("s.mid", part) for part in ("solo", "flute", 3, "piano", "piano left")]
    assert found == [[70], [70], [40], [40, 60], [40]]
    score = read_score("s.mid")
    assert [note.velocity for note in score.notes] == [40, 60, 70]
    assert score.pedals == (Pedal(0, 1, 1), Pedal(0, 1, 2))


def test_the_channels_of_a_single_track_are_parts():
    midi = mido.MidiFile(type=0)
    midi.add_track("The title").extend(played(70, 0, 40) + played(50, 4))
    midi.save("s.mid")
    assert [part.name for part in read_score("s.mid").parts] == ["Violin", "Channel 5"]
    assert keys("s.mid", "violin") == [70]
