"""Articulation, ornaments, pedal and sounds, as they are played."""

import numpy as np
import pytest
from duets import FERMATA, REST, Take, duet, timed, tune
from notation import direction, note

from pyonmf import PyonmfError
from pyonmf.accompany.accompaniment import Accompaniment
from pyonmf.accompany.arrangement import arrange
from pyonmf.accompany.controls import preset_for
from pyonmf.io.score import read_score

CHORD = "<chord/>"


def alone(*bars, name="Piano"):
    """Played as an introduction, from time 0."""
    score = duet([REST] * len(bars) + tune(1), [*bars, REST], ("Flute", name))
    take = Take(score, [], [(0, Accompaniment.start)], tail_s=2 * len(bars) + 6)
    take.sounds_s -= take.sounds_s[0]
    return take


def signs(group, inside):
    return f"<notations><{group}>{inside}</{group}></notations>"


def test_articulation_sets_the_lengths():
    slur, unslur = (f'<notations><slur type="{kind}"/></notations>' for kind in ("start", "stop"))
    dot = signs("articulations", "<staccato/>")
    take = alone(note(60, 1, dot) + note(62, 1, slur) + note(64, 1, unslur) + note(65, 1))
    lengths_s = [played.end_time_s - played.start_time_s for played in take.notes]
    assert lengths_s == pytest.approx([0.25, 0.5, 0.46, 0.46], abs=0.011)


@pytest.mark.parametrize(
    ("sign", "keys"),
    [
        ("<mordent/>", [64, 62, 64]),
        ("<inverted-mordent/>", [64, 65, 64]),
        ("<turn/>", [65, 64, 62, 64]),
        ("<delayed-turn/>", [64, 65, 64, 62, 64]),
        ('<tremolo type="single">1</tremolo>', [64] * 8),
        ("<trill-mark/>", [64, 65] * 14),
    ],
)
def test_ornaments(sign, keys):
    assert alone(note(64, 4, signs("ornaments", sign))).keys == keys


def test_a_tremolo_between_two_notes_alternates_throughout():
    start, stop = (
        signs("ornaments", f'<tremolo type="{k}">2</tremolo>') for k in ("start", "stop")
    )
    take = alone(note(48, 2, start) + note(55, 2, stop))
    assert take.keys == [48, 55] * 8
    assert np.diff(take.sounds_s) == pytest.approx(0.125, abs=0.011)


def test_a_trill_goes_on_through_a_fermata():
    trill = note(64, 4, signs("ornaments", "<trill-mark/>"))
    score = duet([note(72, 4, FERMATA), *tune(1)], [trill, REST])
    take = Take(score, timed(score, lambda q: 1 + 0.5 * q + 3 * (q > 0)), held_s=9)
    assert take.sounds_s[-1] == pytest.approx(6, abs=0.1)
    assert np.diff(take.sounds_s) == pytest.approx(0.07, abs=0.011)


def test_grace_notes_come_before_the_beat_and_arpeggios_from_below():
    spread = "<notations><arpeggiate/></notations>"
    graces = note(67, 0, "<grace/>") + note(65, 0, "<grace/>")
    take = alone(
        note(60, 1) + graces + note(64, 1) + note(55, 2, spread) + note(48, 2, CHORD + spread)
    )
    assert take.keys == [60, 67, 65, 64, 48, 55]
    assert take.sounds_s == pytest.approx([0, 0.36, 0.43, 0.5, 1, 1.035], abs=0.011)


def test_the_pedal_is_changed_after_the_new_chord():
    down, change, up = (
        direction(f'<pedal type="{kind}"/>') for kind in ("start", "change", "stop")
    )
    take = alone(down + note(48, 2) + change + note(50, 1) + up + note(52, 1))
    assert [(c.controller, c.value) for c in take.controls] == [(64, 127), (64, 0)] * 2
    assert [c.time_s for c in take.controls] == pytest.approx([0.08, 1, 1.08, 1.5], abs=0.011)


def test_a_string_part_swells_within_a_note_and_plucks_on_another_channel():
    soft, loud = (direction(f"<dynamics><{name}/></dynamics>") for name in "pf")
    swell, stop = (direction(f'<wedge type="{kind}"/>') for kind in ("crescendo", "stop"))
    take = alone(soft + swell + note(48) + stop, loud + direction("pizz.") + note(50), name="Cello")
    values = [control.value for control in take.controls if control.controller == 11]
    assert values == sorted(values) and values[0] == pytest.approx(127 * 49 / 96, abs=2)
    assert values[-1] == 127 and take.notes[0].velocity == pytest.approx(96, abs=1)
    voices = arrange(read_score("duet.musicxml", part=1)).voices
    assert voices == [("Cello", 1, 42), ("Cello", 2, 45)]


def test_a_key_that_two_voices_share_is_struck_once():
    take = alone(note(60, 1) + "<backup><duration>1</duration></backup>" + note(60, 4))
    assert take.keys == [60] and take.notes[0].end_time_s > 1.9


def test_a_score_with_no_other_part_is_refused():
    duet(tune(1), tune(1))
    with pytest.raises(PyonmfError, match=r"nothing to accompany with.* 1 Flute, 2 Piano"):
        arrange(read_score("duet.musicxml", part="1,2"))


@pytest.mark.parametrize(
    ("name", "chords", "preset"),
    [
        ("Violino", False, "solo"),
        ("Violino", True, "any"),
        ("Alto Saxophone", False, "solo"),
        ("Soprano", False, "voice"),
        ("Guitar", False, "any"),
        ("Piano primo", True, "balanced"),
        ("Theremin", False, "any"),
    ],
)
def test_the_preset_follows_from_the_instrument(name, chords, preset):
    bar = note(67) + note(71, 4, CHORD) * chords
    assert preset_for(duet([bar], [note(40)], (name, "Continuo"))) == preset
