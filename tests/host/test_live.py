"""Whole performances, as processes, with a file for input."""

import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from support import (
    PATCHES,
    PRELUDE,
    PRELUDE_SCORE,
    PYONMF,
    RATE,
    assert_alternating,
    free_port,
    melody,
    pitches,
    synthesise,
    wait_for,
)

from pyonmf import Dictionary, Performance, PyonmfError, Setup, transcribe
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.events import key_hz
from pyonmf.host.devices import portaudio_devices
from pyonmf.io.notes import read_notes
from pyonmf.routes.osc import packet

pytestmark = pytest.mark.slow


def setup_file(**sections):
    Path("s.yaml").write_text(yaml.safe_dump({"version": 1, **sections}, sort_keys=False))
    return "s.yaml"


@pytest.mark.parametrize("preset", ["balanced", "classic", "exemplar", "harmonic", "ensemble"])
def test_live_sends_and_records_what_transcribe_writes(start, clip, receiver, preset):
    notes = transcribe(clip, preset=preset)
    options = (
        "--input-file",
        clip,
        "--osc",
        receiver.target,
        "--record",
        "r.csv",
        "--preset",
        preset,
    )
    assert start(*PYONMF, "live", *options).finish() == 0
    receiver.close()
    assert_alternating(receiver.notes)
    assert sorted(note[:2] for note in receiver.notes if note[1]) == sorted(
        (n.pitch_midi, n.velocity) for n in notes
    )
    recorded = [(n.start_time_s, n.instrument) for n in read_notes("r.csv")]
    assert recorded == [(round(n.start_time_s, 5), n.instrument) for n in notes]
    assert any("/part/" in message[0] for message in receiver.messages) == (preset == "ensemble")


@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_every_note_and_completes_the_recording(start, receiver, kind):
    live = start(
        *PYONMF, "live", "--input-file", PRELUDE, "--osc", receiver.target, "--record", "r.mid"
    )
    wait_for(lambda: len(receiver.notes) > 4, 120)
    live.send_signal(kind)
    assert live.finish() == 0
    receiver.close()
    assert_alternating(receiver.notes)
    assert 2 * len(read_notes("r.mid")) == len(receiver.notes) < 100


def test_a_killed_process_leaves_a_readable_recording(start, receiver):
    live = start(
        *PYONMF, "live", "--input-file", PRELUDE, "--osc", receiver.target, "--record", "r.mid"
    )
    wait_for(lambda: len(receiver.notes) > 40, 120)
    live.kill()
    live.wait()
    sent, kept = (
        [pitch for pitch, velocity, _ in receiver.notes if velocity],
        pitches(read_notes("r.mid")),
    )
    assert kept == sent[: len(kept)] and len(kept) >= len(sent) - 9


def test_an_error_in_the_engine_ends_every_note(receiver):
    def break_it(performance):
        if receiver.notes:
            performance._concert.stage.sources["piano"].listener.engine._run = None

    routes = {"a": {"osc": receiver.target}, "b": {"record": "r.json"}}
    with pytest.raises(PyonmfError, match="the engine failed"):
        Performance(Setup({"audio": {"file": PRELUDE}, "routes": routes})).run(break_it)
    receiver.close()
    assert_alternating(receiver.notes)
    assert 2 * len(read_notes("r.json")) == len(receiver.notes)


def test_python_gives_the_same_commands_as_osc():
    answers, routes = [], {"a": {"synth": "keys"}}
    performance = Performance(
        Setup({"audio": {"file": PRELUDE, "driver": "none"}, "routes": routes})
    )

    def show(performance):
        answers.extend(performance.command("set", "gain", 0.5))
        with pytest.raises(PyonmfError, match="no scene 'x'"):
            performance.command("scene", "x")
        performance.stop()

    performance.run(show)
    assert answers == [("value", "a", "gain", 0.5)]
    with pytest.raises(PyonmfError, match="not running"):
        performance.command("panic")


def test_no_device_is_a_message_and_no_crash(start):
    if portaudio_devices()[0]:
        pytest.skip("this machine has an audio device")
    live = start(*PYONMF, "live")
    assert live.finish() == 1 and len(live.lines) == 1 and live.saw("--input-file")
    devices = start(*PYONMF, "devices")
    assert devices.finish() == 0 and devices.saw("none")


def test_two_channels_and_a_trigger_chord(start, receiver):
    left = [*melody([60, 62, 64], 1, 1.6), *melody([84], start_s=1.8), *melody([89], start_s=1.8)]
    sides = synthesise(left)[: 3 * RATE], synthesise(melody([50], 1, 3))[: 3 * RATE]
    soundfile.write("two.wav", np.transpose(sides), RATE)
    path = setup_file(
        audio={"file": "two.wav"},
        listeners={"a": {"channel": 1}, "b": {"channel": 2}},
        routes={
            "first": {"osc": receiver.target},
            "second": {
                "osc": receiver.target,
                "prefix": "/up",
                "transpose": 12,
                "highest_key": "C5",
            },
        },
        scenes={"one": {"routes": "first"}, "two": {"routes": "second", "trigger": ["C6", "F6"]}},
    )
    assert start(*PYONMF, "run", path).finish() == 0
    receiver.close()
    assert_alternating(receiver.notes)
    assert {(p, channel) for p, _, channel in receiver.notes if p < 80} == {
        (60, 1),
        (62, 1),
        (50, 2),
    }
    assert [note[0] for note in receiver.at("/up/note")] == [76, 76]
    assert receiver.at("/up/scene") == [("one",), ("two",)]


def test_remote_control_and_streams(start, receiver, prelude):
    soundfile.write("long.wav", np.tile(prelude[0][: 11 * RATE], 5), RATE)
    shipped_dictionary("struck").save("mine.npz")
    port, streams = free_port(), ["chord", "activations", "chroma", "level", "heartbeat"]
    path = setup_file(
        audio={"file": "long.wav"},
        dictionaries={"mine": "mine.npz"},
        improvisers={"echo": {"mode": "listen"}},
        routes={
            "a": {"osc": receiver.target, "send": streams, "rate": 10, "from": ["piano", "echo"]}
        },
        scenes={"1": {}, "2": {"set": {"echo": {"mode": "along"}}}},
        score={"file": str(PRELUDE_SCORE), "cues": [{"bar": 1, "beat": 2, "osc": "/go 3 now"}]},
        control={"port": port},
    )
    live = start(*PYONMF, "run", path)
    wait_for(lambda: receiver.at("/go"), 120)
    assert receiver.at("/go") == [(3, "now")] and receiver.at("/pyonmf/cue") == [(1, "1:2")]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:

        def command(name, *values, answer=None):
            before = len(receiver.at(f"/pyonmf/{answer}"))
            sender.sendto(packet(f"/pyonmf/{name}", *values), ("127.0.0.1", port))
            return answer and wait_for(lambda: receiver.at(f"/pyonmf/{answer}")[before:])[0]

        assert command("set", "sensitivity", 0.5, answer="value") == ("piano", "sensitivity", 0.5)
        assert command("get", "echo", "mode", answer="value") == ("echo", "mode", "listen")
        assert "0 to 1" in command("set", "sensitivity", float("nan"), answer="error")[0]
        assert "names no dictionary" in command("dictionary", "mine.npz", answer="error")[0]
        assert command("dictionary", "mine", answer="value") == ("piano", "dictionary", "mine")
        assert command("scene", 2.0, answer="scene") == ("2",)
        wait_for(lambda: any(note[2] == 2 for note in receiver.notes))

        def is_held_at_the_place():
            """A goto follows again, so a note may slip in before the stop."""
            command("follow/goto", 4, 2)
            command("follow/stop")
            time.sleep(0.3)
            return receiver.at("/pyonmf/position")[-2:] == [(13, 4, 2, 0)] * 2

        wait_for(is_held_at_the_place)
        command("panic")
        command("mute", 1)
        sender.sendto(b"rubbish", ("127.0.0.1", port))
        command("status", answer="status")
        wait_for(lambda: dict(receiver.at("/pyonmf/status")).get("dropped_packets") == 3)
    assert_alternating(notes := receiver.notes)
    time.sleep(0.6)
    live.terminate()
    assert live.finish() == 0 and receiver.notes == notes
    sizes = {
        name: len(receiver.at(f"/pyonmf/{name}")[0]) for name in ("activations", "chroma", "level")
    }
    assert sizes == {"activations": 89, "chroma": 13, "level": 3} and (60, 64) in receiver.at(
        "/pyonmf/chord"
    )
    assert len(receiver.at("/pyonmf/level")) <= 11 * (len(receiver.at("/pyonmf/heartbeat")) + 1)


def test_an_interrupted_sound_check_keeps_what_it_has(start):
    soundfile.write("keys.wav", synthesise(melody([60, 63], 1.5, 1.2), tail_s=30), RATE)
    check = start(
        *PYONMF, "learn", "--live", "--input-file", "keys.wav", "--lowest-key", "C4", "-o", "d.npz"
    )
    check.expect("play F#4")
    check.send_signal(signal.SIGINT)
    assert check.finish() == 0 and check.saw("2 keys from their own notes")
    assert Dictionary.load("d.npz").method == "struck"


def test_the_demo(start):
    demo = start(*PYONMF, "demo")
    assert demo.finish() == 0 and demo.saw("C4   velocity")
    found = pitches(read_notes("pyonmf-demo.mid"))
    assert found == pitches(transcribe(PRELUDE))
    sound, rate = soundfile.read("pyonmf-demo.wav")
    for note in read_notes("pyonmf-demo.mid"):  # each has its partial, soon after its start
        piece = sound[round((note.start_time_s + 0.08) * rate) :][:2048]
        spectrum = abs(np.fft.rfft(piece * np.hanning(2048), rate))
        assert spectrum[round(key_hz(note.pitch_midi))] > 0.015 * spectrum.max() > 0.001


@pytest.mark.parametrize("name", ["notein", "harmoniser", "improviser"])
def test_the_example_scripts_make_sound(clip, name):
    subprocess.run([sys.executable, PATCHES / f"{name}.py", clip], check=True, timeout=180)
    assert abs(soundfile.read(f"{name}.wav")[0]).max() > 0.02
