"""A MIDI keyboard as a listener, and a MIDI file in its place."""

import sys
from pathlib import Path

import pytest
from mido import Message
from support import (
    PRELUDE,
    PRELUDE_SCORE,
    PYONMF,
    Rehearsal,
    assert_alternating,
    melody,
    pitches,
    triples,
    wait_for,
)

from pyonmf import Performance, PyonmfError, Setup
from pyonmf.io.midi import read_midi_notes
from pyonmf.io.notes import read_notes, write_notes
from pyonmf.sources import keyboard
from pyonmf.stage.view import Frames, layout


class Cable:
    """Stands in for a port."""

    def __init__(self, _):
        self.state, self.messages = "ok", []

    def read(self):
        messages, self.messages = self.messages, []
        return messages


@pytest.fixture
def keys(monkeypatch):
    monkeypatch.setattr(keyboard, "MidiInlet", Cable)

    def make(channel=None, **more):
        listeners = {"keys": {"midi": "x", "channel": channel}}
        show = Rehearsal(listeners=listeners, routes={"a": {"synth": "keys"}}, **more)
        show.cable = show.stage.sources["keys"]._inlet

        def send(*texts):
            show.cable.messages += map(Message.from_str, texts)
            show.wait(show.time_s + 0.01)
            return [(pitch, velocity) for pitch, velocity, _ in triples(show.sent("a"))]

        show.send = send
        return show

    return make


def test_the_pedal_prolongs_notes_and_a_key_struck_again_ends_its_note(keys):
    show = keys()
    show.send("note_on note=60 velocity=70", "control_change control=64 value=100")
    assert show.send("note_off note=60", "note_on note=64 velocity=80") == [(60, 70), (64, 80)]
    assert show.send("note_on note=60 velocity=50")[2:] == [(60, 0), (60, 50)]
    show.send("note_on note=64 velocity=0", "pitchwheel pitch=5", "songpos pos=1")
    assert show.send("control_change control=64 value=0")[4:] == [(64, 0)]
    assert show.send("note_off note=60")[5:] == [(60, 0)]


def test_it_may_hear_one_channel_only(keys):
    assert keys(2).send("note_on channel=0 note=60", "note_on channel=1 note=62") == [(62, 64)]


@pytest.mark.parametrize("unplugged", [True, False])
def test_its_notes_end_when_the_cable_is_pulled_or_it_says_so(keys, unplugged):
    show = keys()
    show.send("control_change control=64 value=127", "note_on note=60")
    show.cable.state = "port missing" if unplugged else "ok"
    show.send(*["control_change control=123"] * (not unplugged))
    assert_alternating(triples(show.sent("a")))
    assert show.stage.status()["input/keys"] == show.cable.state


def test_it_triggers_scenes_and_shows_on_the_page(keys):
    show = keys(scenes={"one": {}, "two": {"trigger": 72}})
    show.send("note_on note=72 velocity=127")
    frame = Frames(show.stage).frame()
    assert show.stage.scene == "two" and frame["sounding"][0][:3] == ("keys", 72, 127)
    assert frame["inputs"] == {"keys": (0, 0, 440)}
    (source,) = layout(show.stage)["sources"]
    assert (source["name"], source["specs"], source["preset"]) == ("keys", [], "MIDI keyboard")


def test_a_file_stands_in_and_feeds_the_follower_and_an_improviser():
    description = {
        "audio": {"file": PRELUDE_SCORE},
        "listeners": {"keys": {"midi": "nowhere"}},
        "improvisers": {"echo": {"mode": "along"}},
        "routes": {
            "heard": {"record": "heard.csv"},
            "echo": {"record": "echo.csv", "from": "echo"},
        },
        "score": {"file": PRELUDE_SCORE, "cues": [{"bar": 3}]},
    }
    performance = Performance(Setup(description), offline=True)
    performance.run()
    heard, written = read_notes("heard.csv"), read_midi_notes(PRELUDE_SCORE, pedal=True)
    assert pitches(heard) == pitches(written)
    for note, true in zip(heard, written, strict=True):
        assert note.start_time_s == pytest.approx(true.start_time_s, abs=1e-4)
        assert 0 <= note.decided_at_s - note.start_time_s < 0.006
    assert len(read_notes("echo.csv")) > 20
    assert (performance.status()["bar"], performance.status()["last_cue"]) == (4, 1)


@pytest.mark.parametrize(
    ("file", "listener", "message"),
    [
        (PRELUDE_SCORE, {"preset": "fast"}, "is MIDI, and a listens to sound"),
        (PRELUDE, {"midi": "x"}, "is sound, and no listener hears that"),
        (None, {"midi": "x", "preset": "fast"}, "unknown key"),
    ],
)
def test_a_file_that_nobody_can_hear_is_refused(file, listener, message):
    with pytest.raises(PyonmfError, match=message):
        Setup({"audio": {"file": file}, "listeners": {"a": listener}})


def test_live_plays_a_real_port_with_no_audio_input(start, jackd, receiver):
    if Path("/dev/snd/seq").exists():
        pytest.skip("MIDI goes through JACK only where the system has none of its own")
    live = start(*PYONMF, "live", "--keyboard", "stage-piano", "--osc", receiver.target)
    live.expect("listening")
    script = """
import time
from pyonmf.routes.ports import open_output
port = open_output("stage-piano")
port.settle()
for data in ([0xB0, 64, 127], [0x90, 60, 99], [0x80, 60, 0], [0x90, 67, 80], [0xB0, 64, 0]):
    port.send(bytes(data))
time.sleep(60)
"""
    start(sys.executable, "-c", script)
    wait_for(lambda: len(receiver.notes) == 3, 60)
    live.terminate()
    assert live.finish() == 0
    receiver.close()
    assert receiver.notes == [(60, 99, 1), (67, 80, 1), (60, 0, 1), (67, 0, 1)]


def test_live_plays_a_midi_file_at_its_pace_and_ends(start, receiver):
    write_notes("take.mid", melody([60, 62, 64], 0.2, 0.15))
    live = start(*PYONMF, "live", "--input-file", "take.mid", "--osc", receiver.target)
    assert live.finish() == 0
    receiver.close()
    assert [pitch for pitch, velocity, _ in receiver.notes if velocity] == [60, 62, 64]
    assert_alternating(receiver.notes)
