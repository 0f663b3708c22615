"""Cues, rehearsal and the clock, on a stage whose positions the test gives."""

import threading

import numpy as np
import pytest
import soundfile
from small_scores import write_score
from support import PRELUDE, PRELUDE_SCORE, Rehearsal

from pyonmf import Performance, PyonmfError, Setup
from pyonmf.follow.estimate import Estimate
from pyonmf.routes.route import Outlet, Route
from pyonmf.setup.cues import describe_cues
from pyonmf.stage.commands import obey

BARS = np.arange(48, 80).reshape(8, 4).tolist()
SCENES = {"dry": {}, "warm": {}, "storm": {}}


class Piece(Rehearsal):
    """Bars 11 to 18, of which 12 and 13 are repeated: 40 quarters."""

    def __init__(self, *cues, bars="printed", scenes=SCENES, routes=None, **layout):
        score = {"file": write_score(BARS, (1, 2), 11, **layout), "bars": bars, "cues": cues}
        routes = {"out": {"osc": "127.0.0.1:9"}} | (routes or {})
        super().__init__(score=score, scenes=scenes, routes=routes)

    def at(self, *quarters, tempo=60.0, confidence=1.0):
        following = self.stage.following
        for quarter in quarters:
            following.reach(Estimate(self.time_s, quarter, tempo, confidence))

    def do(self, name, *values):
        obey(self.stage, name, values)

    @property
    def fired(self):
        return [message[1] for message in self.sent("out") if message[0] == "/pyonmf/cue"]

    def status(self, *keys):
        return tuple(self.stage.status()[key] for key in keys)


def test_cues_fire_once_in_order_when_sure_and_again_only_after_goto():
    piece = Piece({"bar": 11}, {"bar": 12}, {"bar": 12, "beat": 1.1}, {"bar": 14})
    piece.at(0, confidence=0)
    piece.at(4.2, confidence=0.1)
    assert piece.fired == []
    piece.at(0.1, 4.2, 3.5, 4.5)
    assert piece.fired == [1, 2, 3]
    piece.do("follow/goto", 12, 1.1)
    piece.at(4.2)
    assert piece.fired == [1, 2, 3, 3]


def test_a_position_from_before_a_goto_fires_nothing():
    piece = Piece({"bar": 11, "if_jumped": "fire"})
    follower = piece.stage.following.follower
    piece.at(0, 30)
    follower.running, follower.estimate = False, Estimate(0.0, 30.0, 60.0, 1.0)
    for _ in range(5):
        piece.audio.step()
    piece.do("follow/goto", 11)
    for _ in range(5):
        piece.audio.step()
    piece.stage.work()
    assert piece.fired == [1] and piece.status("bar", "confidence", "next_cue") == (11, 0, 1)
    assert piece.stage.following.position.time_s > 0.15


def test_a_printed_bar_has_passes_and_a_played_one_has_not():
    piece = Piece({"bar": 13, "pass": [1, 2]}, {"bar": 14}, {"bar": 12, "beat": 3, "pass": 2})
    assert [cue.quarter for cue in piece.stage.following.plan.cues] == [8, 14, 16, 20]
    piece.do("follow/goto", 12, 2, 2)
    assert piece.status("quarter", "bar", "beat", "pass") == (13, 12, 2, 2)
    keys = ("next_cue", "next_cue_name", "next_cue_bar", "next_cue_beat", "next_cue_pass")
    assert piece.status(*keys) == (2, "12:3", 12, 3, 2)
    assert Piece({"bar": 4}, bars=None).stage.following.plan.cues[0].quarter == 12
    with pytest.raises(PyonmfError, match="add 'bars: printed'"):
        Piece({"bar": 2, "pass": 2}, bars=None)
    with pytest.raises(PyonmfError, match="played twice"):
        Piece({"bar": 12, "pass": 3})


def test_a_rehearsal_mark_is_a_label_and_a_bare_number_stays_a_bar():
    piece = Piece({"label": "A", "pass": 2}, marks={1: "A", 6: "12"})
    assert piece.status("next_cue_bar", "next_cue_pass") == (12, 2)
    for words, bar in ((["A"], 12), ([12.0], 12), (["[12]"], 17)):
        piece.do("follow/goto", *words)
        assert piece.status("bar") == (bar,)


@pytest.mark.parametrize("bars", ["printed", "played"])
def test_a_position_has_the_scores_bar_and_beat(bars):
    follower = Piece(bars=bars, unit=8).stage.following.follower
    for quarter in [*(np.arange(2050) / 100).tolist(), 3.0, 3.9999999, 0.0]:
        at = follower.position((0.0, quarter, 60.0, 1.0))
        assert (at.bar, at.beat) == pytest.approx(follower.score.bar_and_beat(quarter))


def test_bars_may_stand_at_the_top_of_a_set_up_but_only_once():
    score = {"file": write_score(BARS, first=84), "cues": [{"bar": 85}]}
    assert Setup({"bars": "Printed", "score": score}).score.cues[0].quarter == 4
    with pytest.raises(PyonmfError, match="also under score"):
        Setup({"bars": "printed", "score": score | {"bars": "played"}})


def test_the_check_names_the_printed_bar_its_pass_and_the_notes():
    plan = Piece({"bar": 4, "scene": "warm"}, {"bar": 6, "beat": 1.5}, bars=None).stage.setup.score
    first, second = describe_cues(plan)
    assert "printed bar 12, beat 1, pass 2 of 2 (bar 4 as played" in first
    assert first.endswith("notes E3; scene warm")
    assert second.endswith("no note starts there; next C#4 in bar 14, beat 2")


def test_a_cue_waits_seconds_or_the_players_beats_even_past_the_end():
    last = {"bar": 18, "beat": 4}
    piece = Piece(last | {"delay_s": 3}, last | {"delay_beats": 4, "scene": "warm"}, unit=8)
    piece.wait(10)
    piece.at(19.5, tempo=60.0)
    piece.wait(11)  # two of the four eighths
    piece.at(20, tempo=120.0)
    piece.wait(11.48)
    assert piece.fired == [] and piece.status("scene", "waiting_cues") == ("dry", 2)
    piece.wait(11.52)
    assert piece.fired == [2] and piece.stage.scene == "warm"
    piece.wait(12.98)
    assert piece.fired == [2]
    piece.wait(13.02)
    assert piece.fired == [2, 1]


@pytest.mark.parametrize(
    "command", [["panic"], ["follow/goto", 15], ["follow/rehearse", 11], ["cue/back"]]
)
def test_a_waiting_cue_is_dropped(command):
    piece = Piece({"bar": 12, "delay_s": 1, "scene": "warm"})
    piece.at(4)
    piece.do(*command)
    piece.wait(2)
    assert piece.fired == [] and piece.stage.scene == "dry"


def test_each_cue_says_what_a_jump_does_to_it():
    piece = Piece(
        {"bar": 12, "scene": "warm"},
        {"bar": 13, "if_jumped": "fire"},
        {"bar": 15, "beat": 2},
        {"bar": 15, "beat": 2, "if_jumped": "skip", "scene": "storm"},
        {"bar": 16, "if_jumped": "skip"},
    )
    piece.at(0, 28.1)
    assert piece.fired == [2, 3, 5] and piece.stage.scene == "warm"


def test_muting_drops_a_cues_messages_for_good_but_not_its_scene():
    piece = Piece({"bar": 12, "scene": "warm", "osc": "/go"})
    piece.do("mute", 1)
    piece.at(4)
    piece.do("mute", 0)
    piece.at(5)
    assert not piece.fired and ("/go",) not in piece.sent("out") and piece.stage.scene == "warm"


def test_a_cue_fired_by_hand_is_not_fired_again_and_one_can_be_taken_back():
    piece = Piece({"bar": 12, "scene": "warm"}, {"bar": 13, "scene": "storm"}, {"bar": 14})
    with pytest.raises(PyonmfError, match="no cue to step back to"):
        piece.do("cue/back")
    piece.do("cue/next")
    piece.do("cue/next", 1.0)
    piece.do("cue/back")
    assert piece.status("scene", "next_cue", "last_cue") == ("warm", 2, 1)
    piece.at(4, 8)
    assert piece.fired == [1, 2, 2]
    piece.do("cue/back")
    piece.at(9, 10)  # the player is past it, so it waits for the operator
    assert piece.status("scene", "next_cue") == ("warm", 2)
    piece.at(20)
    assert piece.fired == [1, 2, 2, 3] and piece.status("next_cue") == (0,)
    with pytest.raises(PyonmfError, match="no next cue"):
        piece.do("cue/next")


def test_rehearsing_sets_the_scene_and_the_settings_that_would_hold_and_goto_does_not():
    scenes = {
        "dry": {},
        "warm": {"set": {"piano": {"sensitivity": 0.7}}},
        "storm": {"set": {"piano": {"lowest_key": 40, "dictionary": "shipped"}}},
    }
    piece = Piece({"bar": 12, "scene": "warm"}, {"bar": 15, "scene": "storm"}, scenes=scenes)
    piece.do("set", "sensitivity", 0.4)
    before = piece.stage.controls.values("piano")
    piece.do("follow/rehearse", 15)
    storm = {"sensitivity": 0.7, "lowest_key": 40, "dictionary": "shipped"}
    assert piece.stage.scene == "storm" and piece.stage.controls.values("piano") == before | storm
    piece.do("follow/goto", 11)
    assert piece.stage.scene == "storm"
    piece.do("follow/rehearse", 11, 2)
    assert piece.stage.scene == "dry" and piece.stage.controls.values("piano") == before
    assert piece.fired == [] and ("/pyonmf/scene", "warm") not in piece.sent("out")


class Sequencer(Outlet):
    """Counts pulses as the MIDI specification says, and notes when it plays each quarter."""

    def __init__(self, piece):
        self.piece, self.commands, self.pulse, self.running = piece, [], 0, False
        self.played = {}
        piece.stage.attach_route(piece.stage.setup.routes["seq"], Route(self))

    def message(self, message):
        if message.type == "clock":
            assert self.running
            self.played[self.pulse / 24] = self.piece.time_s
            self.pulse += 1
            return
        self.commands.append(message.type)
        if message.type == "songpos":
            assert not self.running
            self.pulse = 6 * message.pos
        self.pulse *= message.type != "start"
        self.running = message.type in ("start", "continue")

    def settle(self):
        self.piece.stage.routes["seq"].call((done := threading.Event()).set)
        assert done.wait(20)

    def play(self, quarter, seconds, tempo=120.0):
        start_s = self.piece.time_s
        for step in range(round(seconds / 0.02)):
            self.piece.at(quarter + 0.02 * step * tempo / 60, tempo=tempo)
            self.piece.wait(start_s + 0.02 * (step + 1))
            self.settle()


def test_a_sequencer_starts_plays_along_waits_jumps_and_stops():
    piece = Piece(routes={"seq": {"midi": "x", "send": "clock"}})
    sequencer = Sequencer(piece)
    piece.wait(1)
    sequencer.play(0, 3)
    assert sequencer.commands == ["songpos", "start"]
    assert [sequencer.played[q] for q in (1, 3, 5)] == pytest.approx([1.5, 2.5, 3.5], abs=0.04)
    piece.wait(6)  # a fermata
    sequencer.play(6, 1)
    assert sequencer.commands[2:] == ["stop", "continue"]
    sequencer.play(20, 2)
    assert sequencer.commands[4:] == ["stop", "songpos", "continue"]
    assert sequencer.played[23] == pytest.approx(8.5, abs=0.04) and 12 not in sequencer.played
    piece.do("mute", 1)
    sequencer.play(24, 1)
    assert not sequencer.running
    piece.do("mute", 0)
    sequencer.play(26, 1)
    assert sequencer.running and 25 not in sequencer.played
    piece.stage.end()
    sequencer.settle()
    assert not sequencer.running


def test_a_clock_needs_a_score():
    with pytest.raises(PyonmfError, match="add a score"):
        Setup({"routes": {"seq": {"midi": "x", "send": "clock"}}})


def test_a_place_is_typed_as_it_is_shown_and_going_there_ends_a_hold():
    piece = Piece()
    piece.do("follow/stop")
    piece.do("follow/goto", "12:2.5")
    assert piece.status("bar", "beat", "following") == (12, 2.5, 1)


def test_a_cue_changes_settings_sends_several_messages_and_gives_commands():
    cue = {"bar": 12, "set": {"piano": {"sensitivity": 0.7}}, "osc": ["/a 1", ["/b", "x y"]]}
    piece = Piece(cue | {"command": "mute 1"}, {"bar": 13, "command": ["mute 0", "follow/stop"]})
    piece.at(0, 4)
    piece.wait(0.1)
    assert [m for m in piece.sent("out") if "pyonmf" not in m[0]] == [("/a", 1), ("/b", "x y")]
    assert piece.stage.muted and piece.stage.controls.values("piano")["sensitivity"] == 0.7
    piece.at(8)
    piece.wait(0.2)
    assert piece.status("muted", "following") == (0, 0)
    for bar, sensitivity in ((11, 0.5), (14, 0.7)):
        piece.do("follow/rehearse", bar)
        assert piece.stage.controls.values("piano")["sensitivity"] == sensitivity
    summary = "set piano sensitivity 0.7; /a 1; /b x y; mute 1"
    assert describe_cues(piece.stage.setup.score)[0].endswith(summary)


def test_cues_play_and_stop_sound_files_and_the_last_is_heard_to_its_end():
    soundfile.write("rain.wav", np.full((48000 * 20, 2), (0.25, 0)), 48000)
    soundfile.write("bell.flac", np.full(8000 * 8, 0.125), 8000)
    cues = [{"bar": 2, "play": "rain.wav"}, {"bar": 3, "stop": "rain.wav"}]
    cues.append({"bar": 4, "play": "bell.flac"})
    description = {
        "audio": {"file": PRELUDE},
        "routes": {"out": {"record": "out.wav", "of": "output"}},
        "score": {"file": PRELUDE_SCORE, "cues": cues},
    }
    Performance(Setup(description), offline=True).run()
    sound, rate = soundfile.read("out.wav")
    heard = sound[[round(time_s * rate) for time_s in (3, 3.5, 5.7, 6.2, 9, 16.4, 17)]]
    expected = [(0, 0), (0.25, 0), (0.25, 0), (0, 0), (0.125, 0.125), (0.125, 0.125), (0, 0)]
    np.testing.assert_allclose(heard, expected, atol=1e-3)


@pytest.mark.parametrize("command", ["panic", "mute", "follow/goto 1"])
def test_a_sound_file_is_stopped(command):
    soundfile.write("rain.wav", np.full(8000 * 20, 0.25), 8000)
    description = {
        "audio": {"file": PRELUDE},
        "routes": {"out": {"record": "out.wav", "of": "output"}},
        "score": {"file": PRELUDE_SCORE, "cues": [{"bar": 4, "play": "rain.wav"}]},
    }
    steps = iter([["cue/next"], ["status"], command.split(), ["status"], ["status"]])

    def show(performance):
        words = next(steps, None)
        performance.command(*words) if words else performance.stop()

    Performance(Setup(description), offline=True).run(show)
    sound, rate = soundfile.read("out.wav")
    assert sound[round(0.15 * rate), 0] > 0.2 and not sound[round(0.3 * rate) :].any()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"play": "gone.wav"}, "cues.play: gone.wav"),
        ({"stop": "rain.wav"}, "no cue plays"),
        ({"set": {"piano": {"sensitivity": 9}}}, "0 to 1"),
        ({"osc": [["/a"], ["b"]]}, "no OSC address"),
    ],
)
def test_a_wrong_action_is_refused(action, message):
    with pytest.raises(PyonmfError, match=message):
        Piece({"bar": 12} | action)


def test_the_players_part_is_named_and_a_wrong_name_lists_those_there_are():
    score = {"file": PRELUDE_SCORE, "part": 1, "transpose": -2}
    plan = Setup({"score": score}).score
    assert plan.score.player and plan.score.pitches[0] == 58
    with pytest.raises(PyonmfError, match=r"score\.part: .*1 "):
        Setup({"score": score | {"part": "tuba"}})
