"""Live settings, footswitches, refusals by OSC, and warnings about the input."""

import contextlib
import functools
import socket

import numpy as np
import pytest
from mido import Message
from pythonosc.osc_message import OscMessage
from support import Rehearsal, assert_alternating, free_port, off, on, triples, wait_for

from pyonmf import Expression, PyonmfError
from pyonmf.routes.inbox import Inbox
from pyonmf.routes.osc import packet
from pyonmf.sources.meter import Meter
from pyonmf.stage.commands import obey
from pyonmf.stage.midi_map import MidiMap
from pyonmf.stage.remote import OscControl

ROUTES = {"a": {"synth": "keys"}, "take": {"record": "take.csv"}}


def test_a_note_ends_on_the_key_where_it_began_whatever_the_transposition_does():
    rehearsal = Rehearsal(routes=ROUTES, scenes={"up": {"set": {"a": {"transpose": 2}}}})
    rehearsal.play(on(60))
    assert obey(rehearsal.stage, "set", ["transpose", 12]) == [("value", "a", "transpose", 12)]
    rehearsal.stage.take("piano", [Expression(60, 30, 0.5, 0)])
    rehearsal.play(on(64), off(60), on(50), off(64), off(50))
    sent = [(pitch, velocity > 0) for pitch, velocity, _ in triples(rehearsal.sent("a"))]
    assert sent == [(62, 1), (76, 1), (62, 0), (62, 1), (76, 0), (62, 0)]
    assert rehearsal.sent("take")[2].pitch == 60


def test_any_changes_of_transposition_leave_no_note_on():
    rng, rehearsal, held = np.random.default_rng(0), Rehearsal(routes=ROUTES), set()
    for pitch in [*rng.integers(120, 128, 300).tolist(), *range(120, 128)]:
        obey(rehearsal.stage, "set", ["a", "transpose", int(rng.integers(-3, 4))])
        rehearsal.play(off(pitch) if pitch in held else on(pitch))
        held ^= {pitch}
    rehearsal.play(*map(off, held))
    assert_alternating(triples(rehearsal.sent("a")))


def test_a_listeners_values_and_what_has_changed():
    stage = Rehearsal(routes={"piano": {"synth": "keys"}}).stage
    assert obey(stage, "get", ["dictionary"]) == [("value", "piano", "dictionary", "shipped")]
    for words in (["sensitivity", 0.7], ["gain", 2], ["lowest_key", 9], ["lowest_key", 0]):
        obey(stage, "set", ["piano", *words])
    assert stage.controls.changed() == {"piano": {"sensitivity": 0.7, "gain": 2}}
    assert stage.controls.specs("piano").keys() == stage.controls.values("piano").keys()


def pedalled(*bindings):
    control = {"midi": "pedal", "map": list(bindings)}
    stage = Rehearsal(routes=ROUTES, scenes={"calm": {}, "big storm": {}}, control=control).stage
    return stage, MidiMap(stage.setup, None, functools.partial(obey, stage), stage.router.announce)


def turned(number, *values, channel=0):
    return [Message("control_change", control=number, value=v, channel=channel) for v in values]


@pytest.mark.parametrize("press", [(127, 0), (127,), (30, 70, 110, 127, 80, 0)])
def test_each_press_of_any_kind_of_footswitch_counts_once(press):
    stage, pedals = pedalled({"controller": 64, "channel": 1, "command": "mute toggle"})
    for muted in (True, False, True):
        pedals.take(turned(64, *press) + turned(65, 127) + turned(64, 127, channel=1))
        assert stage.muted == muted


def test_notes_programs_and_controllers():
    stage, pedals = pedalled(
        {"note": "C2", "command": "scene 'big storm'"},
        {"program": 0, "command": ["scene", "calm"]},
        {"controller": 7, "setting": "a gain", "range": [0, 2]},
        {"controller": 8, "setting": "transpose", "range": [12, -12]},
        {"controller": 9, "command": "follow/stop"},
    )
    pedals.take([Message("note_on", note=36, velocity=0), Message("clock")])
    assert stage.scene == "calm"
    pedals.take([Message("note_on", note=36, velocity=1), *turned(7, 3, 127), *turned(8, 32)])
    assert stage.scene == "big storm"
    assert stage.controls.values("a") == {
        "transpose": 6,
        "gain": 2,
        "pan": 0,
    }
    pedals.take([Message("program_change", program=0), *turned(9, 127)])
    assert stage.scene == "calm" and "no score" in pedals.refusal


@pytest.mark.parametrize(
    ("binding", "message"),
    [
        ({"note": 1, "command": "panik"}, "command: .*did you mean 'panic'"),
        ({"note": 1, "command": "scene clam"}, "did you mean 'calm'"),
        ({"note": 1, "command": "set sensitivity 7"}, "0 to 1"),
        ({"note": 1, "setting": "gain"}, "use a controller"),
        ({"controller": 1, "setting": "sensitivty"}, "did you mean 'sensitivity'"),
        ({"controller": 1, "setting": "gain", "range": [0, 9]}, "0 to 4"),
        ({"controller": 1, "note": 1, "command": "panic"}, "give one of"),
    ],
)
def test_a_wrong_binding_is_refused_before_the_concert(binding, message):
    with pytest.raises(PyonmfError, match=message):
        pedalled(binding)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"/pyonmf/mute\0\0\0\0,N\0\0", "no number or string"),
        (b"/pyonmf/mute\0\0\0\0,b\0\0\0\0\0\1a\0\0\0", "no number or string"),
        (b"/pyonmf/mute\0\0\0\0,i[i]\0\0\0\0\0\0\1\0\0\0\1", "no number or string"),
        (b"#bundle\0" + bytes(8) + b"\0\0\0\x14/pyonmf/mute\0\0\0\0,N\0\0", "no number or string"),
        (b"/pyonmf/mute\0\0\0\0,i\0\0", "malformed"),
        (packet("/pyonmf/scene", "x" * 2000), "over 1024 bytes"),
        (packet("/mute", 1), "does not start with /pyonmf/"),
    ],
)
def test_every_refused_command_gets_its_error(data, message):
    stage, port = Rehearsal().stage, free_port()
    with (
        contextlib.closing(Inbox("127.0.0.1", port)) as inbox,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        sender.settimeout(5)
        sender.sendto(data, ("127.0.0.1", port))
        control = OscControl(inbox, stage.router, functools.partial(obey, stage))
        wait_for(lambda: control.tick(0) or inbox.dropped)
        answer = OscMessage(sender.recv(999))
    assert answer.address == "/pyonmf/error" and message in answer.params[0] and not stage.muted


@pytest.mark.parametrize(
    ("live", "peaks", "notes", "state"),
    [
        (True, [0] * 4, 0, "permission and mute"),
        (False, [0] * 4, 0, "permission and mute"),
        (True, [0.3] + [1e-4] * 60, 9, "ok"),
        (True, [1e-4] * 60, 0, "ok"),
        (False, [0.3] + [0] * 60, 9, "ok"),
        (True, [0, 0.3] + [0] * 60, 9, "ok"),
        (True, [1e-4, 0.3] + [0] * 7, 9, "permission and mute"),
        (True, [1e-3] * 9, 9, "raise the gain"),
        (True, [0.3, 1.0, 0.3], 9, "lower the gain"),
    ],
)
def test_the_input_is_judged_by_its_peak_in_each_second(live, peaks, notes, state):
    meter = Meter(live)
    meter.notes = notes
    for second, peak in enumerate(peaks):
        meter.read(peak / 3, peak, second)
    assert state in meter.state
