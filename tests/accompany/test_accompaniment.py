"""How the accompanist keeps time with a player, waits, stops and jumps."""

import numpy as np
import pytest
from duets import FERMATA, REST, Take, duet, eighths, timed, tune
from notation import direction, note

from pyonmf.accompany.accompaniment import Accompaniment
from pyonmf.follow.estimate import Estimate

START = Accompaniment.start


def written(score):
    return score.pitches[~score.players].tolist()


@pytest.mark.parametrize("beat_s", [0.35, 0.5, 0.75])
def test_it_sounds_with_a_steady_player_at_any_tempo(beat_s):
    score = duet(tune(8), eighths(8))
    take = Take(score, timed(score, lambda q: 1 + beat_s * q))
    assert take.keys == written(score)
    errors_s = take.sounds_s - (1 + beat_s / 2 * np.arange(64))
    assert abs(errors_s[24:]).max() < 0.025


def test_it_slows_with_a_ritardando_and_its_running_notes_stay_even():
    def time_of(quarter):
        return 1 + 0.5 * quarter + 0.012 * np.maximum(0, quarter - 20) ** 2

    score = duet(tune(8), eighths(8))
    take = Take(score, timed(score, time_of))
    true_s = time_of(np.arange(64) / 2)
    assert abs(take.sounds_s - true_s)[8:].max() < 0.065
    assert abs(np.diff(take.sounds_s) / np.diff(true_s) - 1)[8:].max() < 0.2


def test_it_learns_a_lilt_that_recurs_in_every_bar():
    def time_of(quarter):
        return 1 + 0.5 * quarter + 0.09 * (quarter // 4)

    score = duet(tune(16), eighths(16))
    take = Take(score, timed(score, time_of))
    downbeats = np.arange(40, 64, 4)
    assert abs(take.sounds_s[2 * downbeats] - time_of(downbeats)).max() < 0.025


def test_an_introduction_begins_on_command_at_the_set_tempo_and_waits_for_the_entry():
    score = duet([REST, REST, *tune(2)], eighths(4))
    commands = [(0.5, lambda accompaniment: accompaniment.set_tempo(100)), (1, START)]
    take = Take(score, timed(score, lambda q: 9 + 0.6 * (q - 8)), commands)
    assert take.keys == written(score)
    assert take.sounds_s[:16] == pytest.approx(1.025 + 0.3 * np.arange(16), abs=0.011)
    assert 9 < take.sounds_s[16] < 9.07


def test_without_the_command_it_joins_at_the_entry():
    score = duet([REST, REST, *tune(2)], eighths(4))
    take = Take(score, timed(score, lambda q: 0.5 * q))
    assert take.keys == written(score)[16:]


def test_it_leads_an_interlude_at_the_players_tempo_and_plays_the_postlude():
    score = duet([*tune(4), REST, REST, *tune(1), REST], eighths(8))
    take = Take(score, timed(score, lambda q: 1 + 0.6 * q + 1.5 * (q >= 24)), tail_s=5)
    assert take.keys == written(score)
    assert np.diff(take.sounds_s[31:48]) == pytest.approx(0.3, abs=0.015)
    assert take.sounds_s[48] == pytest.approx(1 + 0.6 * 24 + 1.5 + 0.06, abs=0.01)
    assert take.accompaniment.state == "ended"
    assert take.accompaniment.lead(Estimate(0, 0, 0, 0))[1:4] == pytest.approx((32, 100, 1), abs=2)


def test_at_a_fermata_it_holds_with_the_player_and_waits_for_the_next_note():
    score = duet([*tune(2), note(72, 4, FERMATA), *tune(1)], [*eighths(2), note(48), *eighths(1)])
    take = Take(score, timed(score, lambda q: 1 + 0.5 * q + 4 * (q >= 12)), held_s=4)
    assert take.keys == written(score)
    assert 9 < take.ends_s[16] < 9.5
    assert 11 < take.sounds_s[17] < 11.07


def test_after_a_fermata_it_goes_on_by_itself_when_the_player_lets_go():
    solo = [*tune(2), note(72, 4, FERMATA), REST]
    score = duet(solo, [*eighths(2), note(48), *eighths(1)])
    take = Take(score, timed(score, lambda q: 1 + 0.5 * q), held_s=6)
    assert take.keys == written(score)
    assert take.sounds_s[17] == pytest.approx(11.06, abs=0.03)


def test_it_waits_at_a_breath_mark():
    breath = "<notations><articulations><breath-mark/></articulations></notations>"
    score = duet([*tune(2), note(72, 4, breath), *tune(1)], eighths(4))
    take = Take(score, timed(score, lambda q: 1 + 0.5 * q + 0.4 * (q >= 12)))
    assert 7.4 < take.sounds_s[24] < 7.47


def test_a_wind_player_who_holds_a_note_is_waited_for_though_nothing_is_marked():
    score = duet(tune(6), [note(40 + bar, 1) * 4 for bar in range(6)])
    played = timed(score, lambda q: 1 + 0.7 * q + 0.04 * (q % 3) + 1.0 * (q >= 16))
    take = Take(score, played, held_s=1.3, dips=True)
    errors_s = take.sounds_s - [time_s for _, time_s in played]
    assert abs(errors_s).max() < 0.07
    assert np.median(abs(errors_s)) < 0.03


@pytest.mark.parametrize("follow", [0, 0.5, 1])
def test_it_stops_when_the_player_stops(follow):
    score = duet(tune(12), eighths(12))
    take = Take(score, timed(score, lambda q: 1 + 0.5 * q, range(16)), follow=follow, tail_s=8)
    assert take.ends_s.max() < 8.5 + (1.7 if follow == 1 else 3)
    assert take.accompaniment.state == "waiting"


def test_it_joins_in_where_the_player_goes_on():
    score = duet(tune(8), eighths(8))
    take = Take(score, timed(score, lambda q: 1 + 0.5 * q + 6 * (q >= 16)))
    assert take.keys == written(score)
    assert abs(take.sounds_s[38:] - (7 + 0.25 * np.arange(38, 64))).max() < 0.065


@pytest.mark.parametrize("landing", [4, 36])
def test_after_a_jump_it_plays_from_there_and_nothing_between(landing):
    score = duet(tune(12), eighths(12))
    quarters = [*range(20), *range(landing, landing + 8)]
    take = Take(score, [(q, 1 + 0.5 * n) for n, q in enumerate(quarters)], leap=2)
    after = [key for key, at_s in zip(take.keys, take.sounds_s, strict=True) if at_s > 11.04]
    assert after[:15] == written(score)[2 * landing : 2 * landing + 15]
    assert len(take.keys) <= 2 * len(quarters) + 4


def test_a_jump_into_a_long_note_strikes_it_with_its_pedal():
    tied = note(40, 4, '<tie type="start"/>'), note(40, 4, '<tie type="stop"/>')
    down, up = (direction(f'<pedal type="{kind}"/>') for kind in ("start", "stop"))
    score = duet(tune(3), [note(50), down + tied[0], tied[1] + up])
    take = Take(score, timed(score, lambda q: 0.5 * q, range(6, 12)))
    assert take.keys == [40]
    assert [control.value for control in take.controls] == [127, 0]


def test_go_to_and_stop_silence_it_at_once():
    score = duet(tune(4), [note(40 + bar) for bar in range(4)])
    played = timed(score, lambda q: 1 + 0.5 * q, range(6))
    for command in (Accompaniment.stop, lambda accompaniment: accompaniment.go_to(12)):
        take = Take(score, played, [(3.7, command)])
        assert take.keys == [40, 41]
        assert take.ends_s.max() < 3.75


def test_one_control_goes_from_strict_time_to_every_nuance():
    def time_of(quarter):
        return 1 + 0.5 * quarter + 0.2 * np.sin(quarter * np.pi / 6)

    score = duet(tune(12), eighths(12))
    takes = [Take(score, timed(score, time_of), follow=amount) for amount in (0, 0.3, 0.7, 1)]
    assert all(take.keys == written(score) for take in takes)
    assert np.diff(takes[0].sounds_s) == pytest.approx(0.25, abs=0.011)
    errors_s = [np.mean(abs(take.sounds_s - time_of(np.arange(96) / 2))) for take in takes]
    assert errors_s == sorted(errors_s, reverse=True)
    assert errors_s[-1] < errors_s[0] / 2


def test_a_ghost_note_does_not_end_an_interlude():
    score = duet([*tune(1), REST, REST, *tune(1)], eighths(4))
    ghost = Estimate(4, 12, 120, 1, 12, 3.96)
    commands = [(4, lambda accompaniment: accompaniment.on_estimate(ghost))]
    take = Take(score, timed(score, lambda q: 1 + 0.5 * q), commands)
    assert take.keys == written(score)


def test_after_a_held_note_a_repeated_key_is_not_taken_for_a_later_one():
    solo = [*tune(2), note(60, 1) + note(72, 1) * 3, *tune(1)]
    score = duet(solo, ["".join(note(40 + 4 * bar + n, 1) for n in range(4)) for bar in range(4)])
    times_s = 1 + 0.7 * np.arange(16) + 1.0 * (np.arange(16) > 8)
    reported = [*range(9), 10, 11, 11, *range(12, 16)]
    take = Take(score, list(zip(reported, times_s, strict=True)), held_s=1.3, dips=True)
    assert take.keys == written(score)
    assert abs(take.sounds_s - times_s).max() < 0.07


def test_a_place_that_is_not_confirmed_is_not_played():
    score = duet(tune(8), eighths(8))
    guess = Estimate(3.2, 24, 120, 0.1, 24, 3.16, 1)
    commands = [(3.2, lambda accompaniment: accompaniment.on_estimate(guess))]
    assert Take(score, timed(score, lambda q: 1 + 0.5 * q), commands).keys == written(score)


def test_its_loudness_goes_with_the_players():
    score = duet(tune(6), eighths(6))
    played = timed(score, lambda q: 1 + 0.5 * q)
    last = [Take(score, played, velocity=velocity).notes[-1].velocity for velocity in (40, 80, 110)]
    assert last == pytest.approx([49, 80, 100], abs=2)


def test_whatever_the_follower_says_no_note_or_pedal_hangs():
    pedal = direction('<pedal type="start"/>')
    trill = note(70, 4, "<notations><ornaments><trill-mark/></ornaments></notations>")
    score = duet(tune(8), [pedal + bar for bar in (*eighths(3), trill, *eighths(3), trill)])
    rng = np.random.default_rng(0)
    for _ in range(5):
        quarters = np.cumsum(rng.choice([1, 1, 1, 1, 0, -1, 2, 9], 30)) % 32
        times_s = np.cumsum(rng.choice([0.02, 0.3, 0.5, 2], 30))
        take = Take(
            score, list(zip(quarters, times_s, strict=True)), tail_s=25, follow=rng.random()
        )
        assert take.notes and take.controls[-1].value == 0
