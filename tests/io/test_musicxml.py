"""Notes, tempos and files as notation programs export them."""

import random
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from notation import direction, document, measures, meter, note, score_of

from pyonmf import PyonmfError
from pyonmf.io.score import read_score

START, STOP = '<tie type="start"/>', '<tie type="stop"/>'


def notes(score):
    return np.transpose([score.starts, score.ends, score.pitches]).tolist()


def made_by(software):
    return f"<identification><encoding><software>{software}</software></encoding></identification>"


def transposed(semitones, octaves=0, staff=""):
    steps = f"<chromatic>{semitones}</chromatic><octave-change>{octaves}</octave-change>"
    return f"<attributes><transpose {staff}>{steps}</transpose></attributes>"


def test_transpositions_hold_where_they_are_written():
    bars = measures("o o :| o")
    score = score_of([transposed(-2, -1) + bars[0], transposed("3.0") + bars[1], bars[2]])
    assert list(score.pitches) == [46, 64, 46, 64, 65]
    lower = note(60, 2, "<staff>2</staff>")
    assert list(score_of([transposed(0, -1, 'number="2"') + note(60, 2) + lower]).pitches) == [
        60,
        48,
    ]


@pytest.mark.parametrize(("software", "key"), [("Sibelius 7.1", 60), ("Finale v26", 48)])
def test_a_tenor_clef_is_not_counted_twice(software, key):
    clef = "<attributes><clef><clef-octave-change>-1</clef-octave-change></clef></attributes>"
    assert score_of([clef + transposed(0, -1) + note(60)], head=made_by(software)).pitches == [key]


def test_decimals_and_microtones():
    bar = "<attributes><divisions>2.0</divisions></attributes>"
    bar += "".join(note(62, "1.0", alter=alter) for alter in ("1.0", "-1,0", "0.3", "-0.75"))
    assert notes(score_of([bar])) == [[0, 0.5, 63], [0.5, 1, 61], [1, 1.5, 62], [1.5, 2, 61]]


def metronome(unit, rate, dots=0):
    beat = f"<beat-unit>{unit}</beat-unit>" + "<beat-unit-dot/>" * dots
    return f"<metronome>{beat}<per-minute>{rate}</per-minute></metronome>"


@pytest.mark.parametrize(
    ("mark", "tempo"),
    [
        (direction(metronome("quarter", 40)), 40),
        (direction(metronome("half", "52.5")), 105),
        (direction(metronome("quarter", 60, 1)), 90),
        (direction(metronome("eighth", "ca. 100", 2)), 87.5),
        (direction(metronome("16th", "120-136")), 32),
        (direction(metronome("quarter", 40), 'tempo="44.5"'), 44.5),
        (direction(metronome("quarter", 40), 'tempo="0"'), 40),
        (direction(metronome("quarter", "fast")), 120),
        (direction("Largo (♩. = 40)"), 60),
        (direction("<words>Allegro</words><words>h</words><words> = c. 66</words>"), 132),
        (
            direction(
                "<metronome><beat-unit>quarter</beat-unit><beat-unit>half</beat-unit></metronome>"
            ),
            240,
        ),
        *[(f'<sound tempo="{bad}"/>', 120) for bad in ("0", "-3", "nan", "inf", "")],
    ],
)
def test_tempo_marks(mark, tempo):
    assert score_of([mark + note(60)]).seconds(4) == pytest.approx(240 / tempo)


def test_a_repeat_resumes_its_tempo():
    bars = measures("o o :|")
    score = score_of(['<sound tempo="60"/>' + bars[0], '<sound tempo="240"/>' + bars[1]])
    assert list(score.seconds([4, 8, 12, 16])) == [4, 5, 9, 10]


def test_ties_are_joined_as_played():
    one, two, three = measures("o [1 o ] :| [2 o ]")
    bars = [
        one.replace("<note>", "<note>" + START),
        two,
        three.replace(note(62), note(60, 4, STOP)),
    ]
    assert notes(score_of(bars)) == [[0, 4, 60], [4, 8, 61], [8, 16, 60]]
    assert notes(score_of([note(60, 4, START), note(60), note(60)])) == [[0, 8, 60], [8, 12, 60]]


def test_chords_voices_graces_cues_and_drums():
    bar = note(62, "", "<grace/>") + note(60, 2) + note(64, 2, "<chord/>") + note(70, 2, "<cue/>")
    bar += "<backup><duration>9</duration></backup><forward><duration>1</duration></forward>"
    bar += note(48, 1) + "<note><unpitched/><duration>2</duration></note>"
    assert notes(score_of([bar])) == [[0, 0, 62], [0, 2, 60], [0, 2, 64], [1, 2, 48]]
    assert 70 in score_of([bar], head=made_by("MuseScore 2.3.2")).pitches


def test_parts_meet_at_every_bar_line():
    rest = '<note><rest measure="yes"/><duration>4</duration></note>'
    steady = [meter(3) + note(60, 1), note(61, 3), note(62, 3), note(63, 3)]
    slipping = [rest, note(40, 4), "", note(41, 3)]
    gapped = [('number="4"', note(30, 3))]
    score = score_of(steady, steady, slipping, gapped)
    assert [score.starts[score.pitches == key][0] for key in (63, 41, 30)] == [7, 7, 7]


@pytest.mark.parametrize(("shown", "second_bar"), [("no", 4), ("yes", 5)])
def test_a_hidden_rest_does_not_lengthen_a_bar(shown, second_bar):
    rest = f'<note print-object="{shown}"><rest/><duration>2</duration></note>'
    assert list(score_of([note(60, 3) + rest, note(62)]).starts) == [0, second_bar]


def test_an_accidental_stands_in_for_a_missing_alter():
    flat = note(62, 4, "<accidental>flat</accidental>")
    assert list(score_of([flat.replace("<alter>0</alter>", ""), flat]).pitches) == [61, 62]


def test_timewise():
    bars = [
        f'<part id="a">{bar}</part><part id="b">{note(40)}</part>' for bar in measures("o o :|")
    ]
    body = "".join(f'<measure number="{n}">{bar}</measure>' for n, bar in enumerate(bars, 1))
    Path("s.xml").write_text(f"<score-timewise>{body}</score-timewise>")
    assert list(read_score("s.xml").pitches) == [40, 60, 40, 61] * 2


@pytest.mark.parametrize(
    ("encoding", "declared", "label"),
    [
        ("utf-8-sig", "UTF-8", "Été"),
        ("utf-16", "UTF-16", "Été"),
        ("utf-16-be", "UTF-16", "Été"),
        ("utf-8", "UTF-16", "Été"),
        ("cp1252", "UTF-8", "Été"),
        ("shift_jis", "Shift_JIS", "間奏"),
    ],
)
def test_encodings_and_stray_characters(encoding, declared, label):
    bar = direction(f"<rehearsal>{label}</rehearsal>") + direction("R&B\x0b&nbsp;") + note(60)
    text = f'\n<?xml version="1.0" encoding="{declared}"?>' + document([bar])
    Path("s.xml").write_bytes(text.encode(encoding))
    assert read_score("s.xml").labels == {label: 0}


@pytest.mark.parametrize("name", ["s.mxl", "s.xml", "s.mid", "s"])
def test_the_container_names_the_score_whatever_the_extension(name):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        container = '<container><rootfile full-path="all.musicxml"/></container>'
        archive.writestr("META-INF/container.xml", container)
        archive.writestr("a part.xml", document([note(40)] * 9))
        archive.writestr("all.musicxml", document([note(60)]))
    assert list(read_score(name).pitches) == [60]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><score-partwise>&b;</score-partwise>', "entities"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "s.xml">]><score-partwise/>', "entities"),
        ("<a>" * 5000, "limit"),
        (document([note(60)])[:-30], "ends too soon"),
        (document([note(60), note(60, "long")]), "in bar 2, a note or rest has no length"),
        (document(["<note><rest/><duration>4</duration></note>"]), "no pitched notes"),
        ("<museScore/>", "export it as MusicXML or MIDI"),
        ("%PDF-1.4", "export it as MusicXML or MIDI"),
        ("<opus/>", "only lists other scores"),
    ],
)
def test_refusals(text, cause):
    Path("s.xml").write_text(text)
    with pytest.raises(PyonmfError, match=rf"s\.xml: .*{cause}"):
        read_score("s.xml")


@pytest.mark.filterwarnings("ignore::pyonmf.errors.PyonmfWarning")
def test_any_values_and_any_damage_give_a_sound_score_or_one_line():
    bars = measures("segno |: o [1 o ] :|=2 [2 o ] tocoda o ds coda o")
    bars[0] = meter("3+1") + transposed(2) + direction(metronome("half", 50, 1)) + bars[0]
    bars[1] = note(62, 1, START) + "<backup><duration>1</duration></backup>" + bars[1]
    bars[2] = ('number="X1" implicit="yes"', direction("<rehearsal>A</rehearsal>") + bars[2])
    pieces = re.split(r'((?<=>)[^<]+|(?<==")[^"]*)', document(bars, measures("o o o")))
    values = [
        "",
        "0",
        "-1",
        "1e-9",
        "9e11",
        "1e999",
        "nan",
        "2.5",
        "x",
        "²",
        "\n",
        "middle",
        "left",
    ]
    rng, refused = random.Random(0), 0
    for round_ in range(600):
        changed = list(pieces)
        for _ in range(rng.randint(1, 8)):
            changed[rng.randrange(1, len(pieces), 2)] = rng.choice(values)
        Path("s.xml").write_text("".join(changed), encoding="utf-8")
        if round_ % 3 == 0:
            with zipfile.ZipFile("s.xml", "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("s.xml", "".join(pieces))
            data = bytearray(Path("s.xml").read_bytes())
            data[rng.randrange(-100, 50)] = rng.randrange(256)
            Path("s.xml").write_bytes(data)
        try:
            score = read_score("s.xml", "printed")
        except PyonmfError as error:
            assert "s.xml" in str(error) and "\n" not in str(error)
            refused += 1
        else:
            assert (np.diff(score.starts) >= 0).all() and (score.ends >= score.starts).all()
            assert (np.diff(score.tempo_map) > 0).all() and (np.diff(score.bars[0]) > 0).all()
            assert score.bar_and_beat(score.length)[1] >= 1
    assert 0 < refused < 500
