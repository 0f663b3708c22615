"""What the stage's design makes impossible."""

import threading

import pytest
import yaml
from small_scores import write_score
from support import PRELUDE, Rehearsal, assert_alternating, off, on, triples

from pyonmf import PyonmfError
from pyonmf.cli.main import main
from pyonmf.events import ControlChange
from pyonmf.io.notes import read_notes
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.route import MOST_WAITING as ROUTE_LIMIT
from pyonmf.routes.route import Outlet, Route
from pyonmf.stage.commands import obey
from pyonmf.stage.component import Component
from pyonmf.stage.jobs import MOST_WAITING
from pyonmf.stage.view import Frames

OSC = {"max": {"osc": 9}, "sound": {"synth": "keys"}}
CLASHING = {
    "treble": {"set": {"piano": {"lowest_key": "C4"}}},
    "bass": {
        "trigger": "E5",
        "routes": "max",
        "set": {"sound": {"gain": 2}, "piano": {"highest_key": "B3"}},
    },
}


def errors(show):
    return [message[1] for message in show.sent("max") if message[0] == "/pyonmf/error"]


@pytest.mark.parametrize("way", ["trigger", "cue", "command"])
def test_a_scene_that_clashes_is_refused_whole_and_the_music_goes_on(way):
    score = {"file": write_score([[60] * 4]), "cues": [{"bar": 1, "scene": "bass", "osc": "/go"}]}
    show = Rehearsal(routes=OSC, scenes=CLASHING, score=score)
    if way == "command":
        with pytest.raises(PyonmfError, match="scene bass is refused: lowest_key is above"):
            obey(show.stage, "scene", ["bass"])
    else:
        show.play(on(76), off(76)) if way == "trigger" else obey(show.stage, "cue/next")
        assert errors(show) == [show.stage.status()["error"]]
        assert way in errors(show)[0] and "scene bass is refused" in errors(show)[0]
        assert (("/go",) in show.sent("max")) == (way == "cue")
    show.play(on(62, 1), off(62, 2))
    assert show.stage.scene == "treble" and show.stage.controls.values("sound")["gain"] == 1
    assert triples(show.sent("sound"))[-2:] == [(62, 90, 1), (62, 0, 1)]
    show.wait(13)
    assert "error" not in show.stage.status()


def test_the_check_warns_of_the_clash_and_a_run_outlives_it(cli, capsys):
    scenes = {"treble": CLASHING["treble"], "bass": CLASHING["bass"] | {"routes": []}}
    routes = {"sound": OSC["sound"], "take": {"record": "take.csv"}}
    with open("clash.yaml", "w") as file:
        yaml.safe_dump({"version": 1, "routes": routes, "scenes": scenes}, file, sort_keys=False)
    assert main(["run", "--check", "clash.yaml"]) == 0
    assert "scene bass would be refused after scene treble: piano" in capsys.readouterr().err
    cli("run", "clash.yaml", "--input-file", PRELUDE, "--offline")
    assert read_notes("take.csv")[-1].start_time_s > 10


def test_whatever_fails_on_the_stage_is_told_once_a_second_and_stops_nothing_else():
    class Broken(Component):
        hears = ("piano",)

        def hear(self, *_):
            raise KeyError("x")

        tick = panic = hear

    show = Rehearsal(routes=OSC)
    show.stage.add(Broken())
    show.stage.jobs.post(lambda: 1 / 0)
    show.play(on(60, 0.5), on(62, 2.5))
    show.stage.panic()
    assert_alternating(triples(show.sent("sound")))
    assert len(errors(show)) == 5 and "ZeroDivisionError" in errors(show)[0]


def test_a_source_that_fails_has_its_notes_ended():
    show = Rehearsal(improvisers={"echo": {}}, routes={"a": {"synth": "keys", "from": "echo"}})
    show.stage.take("echo", [on(60)])
    show.stage.sources["echo"].play = None
    show.wait(0.1)
    assert_alternating(triples(show.sent("a")))
    assert show.stage.status()["error"].startswith("echo: ")


class Wire:
    state = "ok"

    def __init__(self):
        self.sent = []

    def send(self, data):
        self.sent.append(list(data))

    def tick(self):
        pass


@pytest.mark.parametrize("command", ["panic", "mute"])
def test_a_note_and_a_pedal_from_a_cue_are_ended(command):
    messages = ["note_on channel=2 note=40", "control_change channel=3 control=64 value=127"]
    score = {"file": write_score([[60] * 4]), "cues": [{"bar": 1, "midi": messages}]}
    show, wire = Rehearsal(routes={"out": {"midi": "x"}}, score=score), Wire()
    show.stage.attach_route(show.stage.setup.routes["out"], Route(MidiOutlet(wire), threaded=False))
    obey(show.stage, "cue/next")
    assert wire.sent == [[0x91, 40, 64], [0xB2, 64, 127]]
    obey(show.stage, command)
    obey(show.stage, "panic")
    assert wire.sent[2:] == [[0x81, 40, 0], [0xB2, 64, 0]]


def test_a_route_that_is_far_behind_still_lifts_its_pedals_and_rests():
    gate, got = threading.Event(), []

    class Slow(Outlet):
        def control(self, event):
            got.append(event.value)

        def rest(self):
            got.append("rest")

    route = Route(Slow())
    route.note(ControlChange(64, 127, 0))
    for _ in range(ROUTE_LIMIT + 9):
        route.call(gate.wait)
    for _ in range(3):
        route.release(1)
    gate.set()
    route.finish(2)
    route.wait(20)
    assert got == [127, 0, "rest"]


def test_after_a_panic_no_note_is_lit_on_the_page():
    show = Rehearsal(improvisers={"echo": {"mode": "along"}})
    frames = Frames(show.stage)
    for i in range(8):
        show.play(on(60 + i, 0.3 * i), off(60 + i, 0.3 * i + 0.29))
    show.play(on(50, 2.4))
    while not (lit := [note for note in frames.frame()["sounding"] if note[0] == "echo"]):
        assert show.time_s < 9
        show.wait(show.time_s + 0.01)
    obey(show.stage, "panic")
    frame = frames.frame()
    assert not frame["sounding"] and (*lit[0], show.time_s) in frame["ended"]


def test_a_full_queue_drops_no_command_and_ends_all_notes():
    show = Rehearsal(routes=OSC)
    jobs = show.stage.jobs
    for _ in range(MOST_WAITING):
        jobs.post(show.stage.take, "piano", [on(60)])
    jobs.post(show.stage.take, "piano", [off(60)])
    answer = jobs.ask(obey, show.stage, "mute")
    show.wait(0.01)
    assert answer.result(0) == [] and show.stage.muted and not show.stage.router.notes
    assert_alternating(triples(show.sent("sound")))


def test_nobody_waits_for_a_stage_that_has_ended():
    stage = Rehearsal().stage
    before = stage.jobs.ask(print)
    stage.jobs.close()
    for answer in (before, stage.jobs.ask(print)):
        with pytest.raises(PyonmfError, match="has ended"):
            answer.result(0)
