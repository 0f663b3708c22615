"""A whole set-up with no device."""

import socket
from pathlib import Path

import pytest
import soundfile
import yaml
from support import PRELUDE, PRELUDE_SCORE, PYONMF, pitches

from pyonmf import Performance, PyonmfError, Setup
from pyonmf.io.notes import read_notes

PIECE = {
    "version": 1,
    "improvisers": {"echo": {"mode": "along", "memories": {"m": "m.mid"}, "midi_file": "m"}},
    "routes": {
        "max": {"osc": 9000, "send": "level"},
        "sequencer": {"midi": "nowhere", "send": "clock"},
        "sound": {"synth": "pad", "from": "echo"},
        "heard": {"record": "heard.csv"},
        "echo": {"record": "echo.json", "from": "echo"},
        "both": {"record": "both.mid", "from": ["piano", "echo"]},
        "duet": {"record": "duet.wav", "of": "mix"},
    },
    "scenes": {"first": {}, "second": {"set": {"echo": {"save": "m", "continuity": 0.2}}}},
    "score": {"file": str(PRELUDE_SCORE), "cues": [{"bar": 3, "scene": "second", "name": "on"}]},
    "control": {"port": 9001},
    "page": "on",
}
WRITTEN = ("heard.csv", "echo.json", "both.mid", "duet.wav")


@pytest.fixture
def piece():
    Path("piece.yaml").write_text(yaml.safe_dump(PIECE, sort_keys=False))
    return "piece.yaml"


def test_two_runs_give_the_same_bytes_and_open_no_port(cli, piece, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    printed = cli("run", piece, "--input-file", PRELUDE, "--offline")
    first = [Path(name).read_bytes() for name in WRITTEN]
    with pytest.warns(match="the earlier take"):
        Performance(Setup.load(piece, input_file=PRELUDE), offline=True).run()
    assert first == [Path(name).read_bytes() for name in WRITTEN]
    assert "0:05.9  cue 1 on" in printed and "1 of 1 cues fired" in printed
    assert soundfile.info("duet.wav").duration > 12 and not Path("m.mid").exists()
    answered = read_notes("echo.json")
    assert len(answered) > 20
    for note in answered:  # it is sent at the end of a block
        assert (blocks := note.decided_at_s * 22050 / 256) == pytest.approx(round(blocks), abs=0.01)


def test_a_listeners_notes_are_those_of_a_live_run(cli, start, clip):
    Path("s.yaml").write_text("version: 1\nroutes: {take: {record: take.csv}}")
    assert start(*PYONMF, "run", "s.yaml", "--input-file", clip).finish() == 0
    live = read_notes("take.csv")
    cli("run", "s.yaml", "--input-file", clip, "--offline")
    assert len(live) >= 12
    assert [(n.start_time_s, n.velocity) for n in read_notes("take.csv")] == [
        (n.start_time_s, n.velocity) for n in live
    ]
    assert pitches(read_notes("take.csv")) == pitches(live)


def test_a_script_gives_commands_as_it_goes():
    setup = Setup({"audio": {"file": PRELUDE}, "routes": {"take": {"record": "take.csv"}}})

    def show(performance):
        if performance.status()["time_s"] > 3:
            assert performance.command("get", "sensitivity")[0][-1] == 0.5
            performance.stop()

    Performance(setup, offline=True).run(show)
    assert 2.5 < read_notes("take.csv")[-1].start_time_s < 3.1


def test_a_run_starts_at_a_place_in_its_scene(cli, piece, refusal):
    audio, rate = soundfile.read(PRELUDE)
    soundfile.write("end.wav", audio[round(8.5 * rate) :], rate)
    printed = cli("run", piece, "--input-file", "end.wav", "--offline", "--from", "4:1")
    assert "0:00.0  scene second" in printed and "ended in bar 4; 0 of 1" in printed
    assert "has no bar 9" in refusal("run", "--check", piece, "--from", 9)


def test_it_needs_an_input_file(piece, refusal):
    assert "add --input-file" in refusal("run", piece, "--offline")
    with pytest.raises(PyonmfError, match="give an input file"):
        Performance(Setup({}), offline=True).run()
