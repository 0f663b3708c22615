"""Scenes, commands and improvisers, from lists of events."""

import subprocess
import sys

import pytest
from support import Rehearsal, assert_alternating, off, on, triples

from pyonmf import PyonmfError
from pyonmf.stage.commands import obey

ROUTES = {"a": {"synth": "keys"}, "b": {"synth": "pad"}, "take": {"record": "take.csv"}}


def test_a_trigger_chord_changes_the_scene_and_ends_the_closed_routes_notes():
    scenes = {"one": {"routes": "a"}, "two": {"routes": "b", "trigger": ["C6", "F6"]}}
    rehearsal = Rehearsal(routes=ROUTES, scenes=scenes)
    rehearsal.play(on(84, 0), off(84, 0.1), on(89, 0.5), on(60, 0.55))
    assert rehearsal.stage.scene == "one"
    rehearsal.play(on(84, 0.6), on(62, 1))
    assert rehearsal.stage.scene == "two"
    assert_alternating(triples(rehearsal.sent("a")))
    assert [event.pitch for event in rehearsal.sent("b")] == [84, 62]


def test_muting_ends_notes_and_the_recording_goes_on():
    rehearsal = Rehearsal(routes=ROUTES)
    rehearsal.play(on(60))
    obey(rehearsal.stage, "mute", [1.0])
    rehearsal.play(off(60, 1), on(62, 1), off(62, 2))
    assert triples(rehearsal.sent("a")) == [(60, 90, 1), (60, 0, 1)]
    assert len(rehearsal.sent("take")) == 4
    assert ("status", "muted", 1) in obey(rehearsal.stage, "status", ["bang"])


def test_an_improviser_answers_on_its_own_channel_and_a_panic_ends_its_notes():
    rehearsal = Rehearsal(improvisers={"echo": {}}, routes={"a": {"synth": "keys", "from": "echo"}})
    for i in range(8):
        rehearsal.play(on(60 + i, 0.3 * i), off(60 + i, 0.3 * i + 0.29))
    assert not rehearsal.sent("a")
    rehearsal.wait(3.8)
    obey(rehearsal.stage, "panic")
    assert {(e.channel, e.instrument) for e in rehearsal.sent("a")} == {(2, "echo")}
    assert_alternating(triples(rehearsal.sent("a")))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["panik"], "did you mean 'panic'"),
        (["scene"], "takes 1 to 1"),
        (["scene", "x"], "no scene 'x'"),
        (["follow/stop"], "no score"),
        (["set", "nobody", "mode", "along"], "'nobody'"),
    ],
)
def test_a_refused_command_says_why(words, message):
    with pytest.raises(PyonmfError, match=message):
        obey(Rehearsal().stage, words[0], words[1:])


def test_the_stage_loads_no_pyo():
    code = "import sys, pyonmf.stage.commands, pyonmf.stage.remote; assert 'pyo' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
