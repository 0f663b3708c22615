"""One part among others: rests, entries, ornaments, fermatas, octaves and keys."""

import warnings

import numpy as np
import pytest
import soundfile
from performances import by_ear, by_keyboard, perform, sound, tune, unwritten, write_parts
from support import RATE, synthesise

from pyonmf import Follower, PyonmfError
from pyonmf.cli.main import main
from pyonmf.errors import PyonmfWarning

REST = [(None, 4)]
THEME = tune(16, 1)
SOLO = REST * 2 + tune(12, 2) + REST * 4 + THEME
LOW = list(range(40, 58))
# The introduction begins with the soloist's later theme.
PIANO = THEME[:8] + [(key, 0.5) for key, _ in tune(88, 3, LOW)]


def duet():
    return write_parts(Flute=SOLO, Piano=PIANO)


@pytest.mark.parametrize("heard", [False, True])
@pytest.mark.parametrize("preset", ["solo", "any"])
def test_a_part_is_followed_whether_or_not_the_others_are_heard(preset, heard):
    strikes = perform(SOLO, 0.55)
    others = sound(perform(PIANO, 0.55), "piano", 70) if heard else []
    run = by_ear(duet(), sound(strikes) + others, preset, part="FLUTE")
    assert run.share_in_time(strikes) >= 0.9
    assert run.at(1 + 0.55 * 28.5).score_quarter == pytest.approx(28.5, abs=0.75)  # in the rest
    assert run.at(1 + 0.55 * 5).score_quarter == pytest.approx(5 * heard, abs=0.75)


def test_in_a_rest_the_position_goes_with_the_others_at_their_tempo():
    piano = perform(PIANO[:32]) + perform(PIANO[32:64], 0.7, 11, 20)
    run = by_keyboard(duet(), perform(SOLO[:14]) + piano, part=1)
    for time_s, _, quarter, _ in piano[40:]:
        assert run.at(time_s + 0.03).score_quarter == pytest.approx(quarter, abs=0.2)
    assert run.hops[-1].onset_quarter == 19


@pytest.mark.parametrize(("played", "waits_at"), [(2, 8), (8, 14), (18, 36)])
def test_the_other_parts_are_never_taken_for_the_player(played, waits_at):
    run = by_keyboard(duet(), perform(SOLO[:played]) + perform(PIANO), part="flute")
    assert waits_at - 0.1 < run.quarters.max() < waits_at


@pytest.mark.parametrize("entry_s", [13, 19, 30])
def test_an_entry_may_come_early_or_late(entry_s):
    theme = perform(THEME, start_s=entry_s, first=36)
    run = by_keyboard(duet(), perform(SOLO[:14]) + theme, part="flute")
    assert run.at(entry_s - 0.01).score_quarter < 36
    assert run.share_in_time(theme[3:], 0.03) == 1


def test_a_soloist_who_leaves_out_the_introduction_is_confirmed_within_their_first_note():
    path = write_parts(Flute=[*REST, *REST, (81, 4), *THEME], Piano=PIANO)
    at = by_keyboard(path, [(1.0, 81, 8, 2.0)], part="flute").at(1.8)
    assert at.confirmed and 8 < at.score_quarter < 12


def test_a_piano_that_is_not_in_the_score_may_play_through_a_rest():
    notes = tune(12, 4) + REST * 4 + tune(24, 5)
    strikes = perform(notes)
    piano = unwritten([key for key, _ in tune(31, 6)], 7, 0.25)
    run = by_ear(write_parts(Flute=notes), sound(strikes) + sound(piano, "piano"))
    assert run.at(14.5).score_quarter < 28 and run.share_in_time(strikes) >= 0.9


def test_a_free_cadenza_is_waited_through():
    before, after = [*tune(12, 4), (74, 4, "fermata")], tune(24, 5)
    cadenza = unwritten([key for key, _ in tune(28, 7)], 7.6, 0.2)
    strikes = perform([*before[:-1], (74, 1)]) + perform(after, start_s=13.4, first=16)
    run = by_ear(write_parts(Flute=before + after), sound(strikes + cadenza))
    assert run.quarters[run.times_s < 13.4].max() < 16 and run.share_in_time(strikes) >= 0.9


@pytest.mark.parametrize(
    ("sign", "keys", "gap_s"),
    [
        ("trill", [74, 76] * 10, 0.1),
        ("tremolo", [74] * 16, 0.125),
        ("turn", [74, 76, 74, 72, 74], 0.12),
    ],
)
def test_an_ornament_is_not_taken_for_the_notes_after_it(sign, keys, gap_s):
    after = [(76, 1), (74, 1), (72, 1), (74, 1), *tune(8, 5)]
    notes = [*tune(12, 4), (74, 4, sign), *after]
    strikes = perform(notes)
    run = by_keyboard(write_parts(Flute=notes), strikes + unwritten(keys, 7, gap_s)[1:])
    assert run.share_in_time(strikes) == 1


def test_grace_notes_before_the_beat_do_not_bring_it_forward():
    graces = [(76, 0, "grace"), (77, 0, "grace")]
    notes = [*tune(12, 4), (60, 2), *graces, (74, 1), (76, 1), (77, 1), *tune(7, 5)]
    strikes = perform(notes)
    run = by_keyboard(write_parts(Flute=notes), strikes + unwritten([76, 77], 7.6, 0.2))
    assert run.share_in_time(strikes, 0.03) == 1


@pytest.mark.parametrize(("shift", "transpose"), [(-12, 0), (12, 0), (-3, -3), (-10, 2)])
def test_an_octave_is_found_unasked_and_another_key_by_transpose(shift, transpose):
    notes = tune(32, 8)
    strikes = perform([(key + shift, length) for key, length in notes])
    run = by_ear(write_parts(Voice=notes), sound(strikes), "voice", transpose=transpose)
    assert run.share_in_time(strikes) >= 0.9 and run.hops[-1].confidence > 0.5


def test_a_pause_that_is_not_written_is_not_taken_for_missed_notes():
    before, after = [*tune(11, 4), (62, 1)], [(67, 1), (65, 1), (67, 1), *tune(9, 5)]
    strikes = perform(before) + perform(after, start_s=8, first=12)
    assert by_ear(write_parts(Oboe=before + after), sound(strikes)).share_in_time(strikes) == 1


def test_a_wrong_part_lists_those_that_there_are():
    with pytest.raises(PyonmfError, match=r"no part 'tuba'.*1 Flute, 2 Piano"):
        Follower(duet(), RATE, part="tuba")


def test_a_preset_of_one_line_says_which_suits_a_part_with_chords():
    chords = [((key, key + 4), 1) for key, _ in THEME]
    path = write_parts(Flute=THEME, Guitar=chords, Piano=chords)
    for part, advice in [
        ("guitar", "use preset any$"),
        ("piano", "use preset balanced$"),
        (None, "name the player's part, one of 1 Flute, 2 Guitar"),
    ]:
        with pytest.warns(PyonmfWarning, match=advice):
            Follower(path, RATE, "solo", part=part)
    with warnings.catch_warnings(action="error"):
        Follower(path, RATE, "solo", part="flute")
        Follower(path, RATE, "any", part="guitar")


def test_the_command_takes_a_part_and_a_key(capsys):
    strikes = perform([(key and key + 2, length) for key, length in SOLO])
    soundfile.write("take.wav", synthesise(sound(strikes)), RATE)
    flags = ["--preset", "solo", "--part", "Flute", "--transpose", "2"]
    assert main(["follow", duet(), "take.wav", "-o", "path.csv", *flags]) == 0
    said = capsys.readouterr()
    assert said.out.startswith("take.wav: followed to bar 13") and said.out.count("\n") == 1
    times_s, quarters, _ = np.loadtxt("path.csv", delimiter=",", skiprows=1).T
    assert np.interp(21.25, times_s, quarters) == pytest.approx(40.5, abs=0.2)


def test_the_command_names_its_stalls_and_leaps(capsys):
    notes = tune(160, 9, list(range(52, 82)))
    strikes = perform(notes[:14], 0.3) + unwritten([30, 33, 37] * 8, 5.2, 0.3)
    strikes += perform(notes[14:28], 0.3, 12.4) + perform(notes[120:], 0.3, 16.6)
    soundfile.write("take.wav", synthesise(sound(strikes, "piano")), RATE)
    assert main(["follow", write_parts(Piano=notes), "take.wav", "-o", "path.csv"]) == 0
    stall, leap = capsys.readouterr().out.splitlines()[1:]
    assert "0:05 to 0:1" in stall and "stalled in bar 4, while the notes did not fit" in stall
    assert "leapt forwards from bar 7 to bar 3" in leap
