import zipfile
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from small_scores import write_score
from support import PRELUDE, PRELUDE_SCORE, RATE, SOUNDFONT, melody, need, synthesise

from pyonmf import Follower, Note
from pyonmf.cli.main import main
from pyonmf.follow import spectral
from pyonmf.follow.states import learn_bases, make_states
from pyonmf.io.midi import write_midi
from pyonmf.io.score import read_score

KEYS = np.random.default_rng(0).permutation(np.tile(np.arange(52, 82), 4)).tolist()


def follow(played, preset="balanced", instrument="piano", place=None):
    """The score is KEYS in eighths. `played` is (index, time); gives the quarter at any time."""
    write_midi("score.mid", melody(KEYS, 0.25, 0.25, 0))
    notes = [Note(t, t + 0.27, KEYS[i], 90, None, instrument) for i, t in played]
    follower = Follower("score.mid", RATE, preset)
    if place:
        follower.go_to(place)
    positions = follower.process(synthesise(notes, tail_s=5))
    return lambda t: positions[round(100 * t)]


def steady(indices, start_s=1.0):
    return [(index, start_s + 0.3 * step) for step, index in enumerate(indices)]


def assert_followed(at, played):
    assert all(0 <= at(t + 0.12).score_quarter - index / 2 < 0.5 for index, t in played)


def test_it_waits_follows_the_tempo_and_stays_when_the_player_stops():
    played = steady(range(40), 4)
    at = follow(played)
    assert at(3.9)[1::2][:2] == (0, 0)
    assert_followed(at, played)
    assert at(15).tempo_bpm == pytest.approx(100, abs=3) and at(15).confidence > 0.8
    assert at(13.15).score_quarter == pytest.approx(15.25, abs=0.08)  # between two notes
    assert 19.5 <= at(20).score_quarter < 20 and at(20).bar == 5


def test_a_fermata_is_waited_through():
    played = steady(range(16)) + steady(range(16, 30), 11)
    at = follow(played)
    assert at(10.9).score_quarter < 8
    assert_followed(at, played)


def test_wrong_missing_and_extra_notes_and_a_trill():
    right = [(i, t) for i, t in steady(range(50)) if i not in (7, 8, 20, 31)]
    trill = [(100 + step % 2, 11.55 + 0.07 * step) for step in range(8)]
    assert_followed(follow([*right, (99, 7.0), (90, 5.05), *trill]), right[-10:] + right[8:16])


@pytest.mark.parametrize("landing", [0, 94])
def test_the_player_is_found_after_a_jump_or_restart(landing):
    played = steady([*range(30), *range(landing, landing + 24)])
    assert_followed(follow(played), played[-11:])


def follow_bars(bars, order, gap_s, wrong=None, **layout):
    """Quarters at 120 are written. Gives the position a little after each note that is played."""
    keys = [key for bar in order for key in bars[bar - 1]]
    notes = melody([(wrong or {}).get(i, key) for i, key in enumerate(keys)], gap_s, 0.9 * gap_s)
    follower = Follower(write_score(bars, **layout), RATE, bars="printed")
    positions = follower.process(synthesise(notes))
    return [positions[round(100 * note.start_time_s) + 9] for note in notes]


BARS = np.reshape(KEYS[:24], (6, 4)).tolist()


@pytest.mark.parametrize("speed", [0.25, 0.4, 2, 3])
def test_a_single_line_is_picked_up_at_any_tempo(speed):
    tune = [[60, 60, 67, 67], [69, 69, 67, 65], [65, 64, 64, 62], [62, 60, 64, 67]]
    found = follow_bars(tune, [1, 2, 3, 4], 0.5 / speed)
    assert [int(at.score_quarter) for at in found] == list(range(16))
    assert found[-1].tempo_bpm == pytest.approx(120 * speed, rel=0.05)
    assert min(at.confidence for at in found[2:]) > 0.6


def test_a_tempo_change_that_is_not_written_is_taken_up():
    played = steady(range(16)) + [(16 + step, 5.8 + 0.8 * step) for step in range(14)]
    at = follow(played)
    assert_followed(at, played[18:])
    assert at(16.3).tempo_bpm == pytest.approx(30 / 0.8, rel=0.1)


@pytest.mark.parametrize("order", ["1232345", "12345", "123232345"])
def test_a_repeat_may_be_taken_left_out_or_taken_again(order):
    found = follow_bars(BARS, list(map(int, order)), 0.4, repeat=(1, 2))
    wanted = [(int(bar), beat) for bar in order for beat in (1, 2, 3, 4)]
    missed = [one for at, one in zip(found, wanted, strict=True) if (at.bar, int(at.beat)) != one]
    assert len(missed) <= (order != "1232345")


def test_the_last_repeat_may_be_taken_again():
    found = follow_bars(BARS[:3], [1, 2, 3, 2, 3, 2, 3], 0.4, repeat=(1, 2))
    assert [at.bar for at in found[-6:]] == [2, 2, 3, 3, 3, 3]


def test_one_wrong_note_at_a_repeat_sign_does_not_leave_the_repeat_out():
    found = follow_bars(BARS, [1, 2, 3, 2, 3], 0.4, {12: BARS[3][0]}, repeat=(1, 2))
    assert max(at.score_quarter for at in found[:16]) < 16 and int(found[-1].score_quarter) == 19


@pytest.mark.parametrize("preset", ["balanced", "classic"])
def test_positions_hold_plain_numbers(prelude, preset):
    follower = Follower(PRELUDE_SCORE, np.int64(RATE), preset)
    follower.go_to(np.int64(1), np.float32(2), np.int64(1))
    kinds = {tuple(map(type, at)) for at in follower.process(prelude[0][: 5 * RATE])}
    assert kinds == {(float, float, float, float, int, float)}


@pytest.mark.parametrize("preset", ["balanced", "classic"])
def test_go_to(preset):
    at = follow(steady(range(64, 76)), preset, place=9)
    assert at(0.5).score_quarter == 32 and at(1.8).score_quarter == pytest.approx(33, abs=0.5)


@pytest.mark.parametrize("preset", ["any", "solo", "voice"])
def test_other_instruments_are_followed_by_onsets_through_a_jump(preset):
    played = steady([*range(24), *range(94, 118)])
    at = follow(played, preset, "reed")
    right = [0 <= at(t + 0.12).score_quarter - index / 2 < 0.5 for index, t in played]
    assert sum(right[:24]) >= 21 and sum(right[-10:]) >= 8  # a soft onset is sometimes late


def test_classic_follows_any_instrument():
    played = steady(range(60))
    at = follow(played, "classic", "reed")
    assert np.mean([at(t + 0.2).score_quarter == index / 2 for index, t in played]) > 0.9


def test_classic_keeps_its_tempo_while_the_last_note_is_held():
    write_midi("score.mid", melody(KEYS[:24], 0.25, 0.25, 0))
    notes = melody(KEYS[:23], 0.3, 0.3, 0, "reed") + melody(KEYS[23:24], 0, 6, 6.9, "reed")
    last = Follower("score.mid", RATE, "classic").process(synthesise(notes))[-1]
    assert last.tempo_bpm == pytest.approx(100, abs=6)


def test_classic_learns_from_a_soundfont(prelude):
    need("fluidsynth", SOUNDFONT)
    positions = Follower(PRELUDE_SCORE, RATE, "classic", soundfont=SOUNDFONT).process(prelude[0])
    assert np.median([abs(p.score_quarter - (p.time_s - 0.4) / 0.68) for p in positions]) < 0.3


@pytest.mark.parametrize("preset", ["balanced", "classic"])
def test_following_is_causal_and_blind_to_block_size(prelude, preset):
    whole, follower = (
        Follower(PRELUDE_SCORE, RATE, preset).process(prelude[0]),
        Follower(PRELUDE_SCORE, RATE, preset),
    )
    parts = [
        p for block in np.array_split(prelude[0][: 5 * RATE], 333) for p in follower.process(block)
    ]
    assert len(parts) > 490 and parts == whole[: len(parts)]


def divergence(x, y, beta):
    return np.sum(x**beta + (beta - 1) * y**beta - beta * x * y ** (beta - 1)) / (beta * (beta - 1))


def test_warping_is_equation_8_on_the_least_divergence():
    rng, beta = np.random.default_rng(0), 1.3
    bases, sequence = rng.random((4, 32)).astype("f") ** 3, np.array([0, 1, 2, 1, 3, 0])
    warp, costs = spectral.make_warp(bases, sequence, beta), np.array([0] + [np.inf] * 5)
    warp.state[0] = (0, 0, 1)
    floored = bases + spectral.FLOOR * bases.mean(axis=1, keepdims=True)
    for step in np.repeat(range(6), 3):
        x = (bases[sequence[step]] + 0.2 * rng.random(32)).astype("f")
        unit = x / np.sum(x**beta) ** (1 / beta)
        gains = np.geomspace(0.01, 1, 900)
        d = np.array([min(divergence(unit, g * b, beta) for g in gains) for b in floored])[sequence]
        d -= spectral.FORGIVEN * d[: np.isfinite(costs).sum() + 1].min()
        costs = np.minimum(costs + d, np.append(np.inf, costs[:-1]) + 2 * d)
        assert spectral.advance_warp(warp, x)[0] == np.argmin(costs)
    np.testing.assert_allclose(warp.costs, costs, rtol=5e-3)


def test_a_learned_basis_is_the_fixed_point_of_equation_5():
    frames, start = np.random.default_rng(0).random((9, 8)), np.full(8, 0.3)
    basis = learn_bases(frames, np.array([0] * 5 + [1] * 4), 2)[0]
    twin = start * np.sum(frames[:5] * start**-0.7, 0) / (5 * start**0.3)
    np.testing.assert_allclose(basis, twin, rtol=1e-5)
    assert all(
        divergence(frames[:5], basis, 1.3) < divergence(frames[:5], basis * g, 1.3)
        for g in (0.9, 1.1)
    )


def test_states_are_distinct_combinations():
    write_midi("s.mid", [*melody([60, 64, 60, 64], 0.5, 0.5, 0), Note(0, 2, 48)])
    states = make_states(read_score("s.mid"))
    assert states.notes[:2] == [(48, 60), (64, 128 + 48, 256 + 60)]
    assert list(states.sequence) == [0, 1, 2, 1]


def test_midi_type_0_with_meters_tempos_markers_and_drums():
    meta, message = mido.MetaMessage, mido.Message
    track = [
        meta("time_signature", numerator=3, denominator=4),
        message("note_on", note=60),
        message("note_on", note=40, channel=9),
        meta("time_signature", numerator=6, denominator=8, time=6 * 7),
        meta("set_tempo", tempo=1_000_000),
        meta("marker", text="coda", time=7),
        message("note_off", note=60, time=5 * 7),
    ]
    mido.MidiFile(type=0, ticks_per_beat=7, tracks=[mido.MidiTrack(track)]).save("s.mid")
    score = read_score("s.mid")
    assert list(score.pitches) == [60] and score.seconds(8) == 5 and score.locate("coda") == 7
    assert score.bar_and_beat(7) == (3, 3) and score.locate(4, 2) == 9.5


def measure(step, length, extra=""):
    pitch = f"<pitch><step>{step}</step><octave>4</octave></pitch>"
    return f"{extra}<note>{pitch}<duration>{length}</duration></note>"


@pytest.mark.parametrize("name", ["s.musicxml", "s.mxl"])
def test_musicxml_is_unfolded_and_sounds_at_pitch(name):
    head = (
        "<attributes><divisions>1</divisions><time><beats>2</beats><beat-type>4</beat-type></time>"
    )
    head += "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic></transpose></attributes>"
    line = '<barline location="{}"><repeat direction="{}"/></barline>'
    bars = [
        measure("C", 1, head + '<sound tempo="60"/>'),
        measure("D", 2, line.format("left", "forward")),
        measure("E", 2) + line.format("right", "backward"),
        measure("F", 2),
    ]
    body = "".join(f'<measure number="{i}">{bar}</measure>' for i, bar in enumerate(bars))
    parts = '<part-list><score-part id="P1"><part-name/></score-part></part-list>'
    Path("s.musicxml").write_text(
        f'<score-partwise>{parts}<part id="P1">{body}</part></score-partwise>'
    )
    with zipfile.ZipFile("s.mxl", "w") as archive:
        archive.write("s.musicxml", "score.xml")
    score = read_score(name)
    assert list(score.pitches) == [58, 60, 62, 60, 62, 63] and list(score.starts) == [
        0,
        1,
        3,
        5,
        7,
        9,
    ]
    assert (
        score.bar_and_beat(0)[0] == 0 and score.bar_and_beat(6) == (3, 2) and score.seconds(5) == 5
    )


def test_the_command_writes_a_row_per_hop_and_a_plot(cli):
    assert "bar 4" in cli("follow", PRELUDE_SCORE, PRELUDE, "-o", "path.csv", "--plot", "path.png")
    rows = np.genfromtxt("path.csv", delimiter=",", names=True)
    assert (
        rows.dtype.names == ("time_s", "score_quarter", "tempo_bpm") and abs(len(rows) - 1250) < 2
    )
    np.testing.assert_allclose(
        rows["score_quarter"][60:1100], (rows["time_s"][60:1100] - 0.4) / 0.68, atol=0.15
    )
    assert Path("path.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("played", "doubt"),
    [
        (KEYS[:48], ""),
        (KEYS[:16], "ended in bar 4, 8 bars before the last"),
        ([30, 33, 35, 31] * 4, "never found its place"),
        (KEYS[60:100], "its place"),
    ],
)
def test_the_command_says_when_it_was_lost_or_ended_early(capsys, played, doubt):
    score = write_score(np.reshape(KEYS[:48], (12, 4)).tolist())
    soundfile.write("take.wav", synthesise(melody(played, 0.25, 0.22)), RATE)
    assert main(["follow", score, "take.wav", "-o", "path.csv", "--bars", "printed"]) == 0
    said = [line for line in capsys.readouterr().err.splitlines() if "take.wav" in line]
    assert len(said) == bool(doubt) and all(doubt in line for line in said)
