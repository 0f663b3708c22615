"""The monitor in a real terminal."""

import os
import shlex
import signal
import socket
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile
from support import PRELUDE_SCORE, PYONMF, RATE, need, wait_for

pytestmark = pytest.mark.slow
_STATE = "#{alternate_on} #{cursor_flag} #{wrap_flag}"


class Terminal:
    """A tmux server of its own, with a shell that leaves the terminal's modes alone."""

    def __init__(self):
        self.tmux("-f", os.devnull, "new-session", "-d", "-x", 100, "-y", 24, "sh")
        self.keys("echo ready $((1 + 1))", "Enter")
        self.expect("ready 2")
        self.at_first = self.state()

    def tmux(self, *words):
        command = ["tmux", "-S", "tmux.socket", *map(str, words)]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    def keys(self, *keys):
        self.tmux("send-keys", "--", *keys)

    def screen(self):
        return self.tmux("capture-pane", "-p", "-J", "-S", "-")

    def expect(self, text):
        wait_for(lambda: text in self.screen(), 180)

    def state(self):
        with open(
            self.tmux("display", "-p", "#{pane_tty}"), "rb", 0, opener=_not_controlling
        ) as tty:
            modes = subprocess.run(["stty", "-g"], stdin=tty, capture_output=True, check=True)
        return modes.stdout, self.tmux("display", "-p", _STATE)


def _not_controlling(path, flags):
    return os.open(path, flags | os.O_NOCTTY)


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def terminal():
    need("tmux")
    one = Terminal()
    yield one
    one.tmux("kill-server")


def test_keys_act_and_nothing_leaves_debris(terminal, receiver):
    soundfile.write("long.wav", np.zeros(120 * RATE), RATE)
    Path("s.yaml").write_text(
        f"version: 1\nroutes: {{out: {{osc: {receiver.port}}}}}\n"
        "scenes: {calm: , storm: , end: }\n"
        f"score: {{file: '{PRELUDE_SCORE}', cues: [{{bar: 2, name: lights}}]}}"
    )
    terminal.keys(shlex.join([*PYONMF, "run", "s.yaml", "--input-file", "long.wav"]), "Enter")
    terminal.expect("next lights in bar 2")
    for keys, text in (
        (["2"], "scene storm"),
        (["F1", "F5", "F2", "Right"], "scene end"),
        (["+", "+", "Up", "-"], "sensitivity 0.60"),
        (["n"], "cue lights"),
        (["n"], "there is no next cue"),
        (["C-s", "C-z", "Enter", "Enter", "x", "p", "M"], "MUTED"),
    ):
        terminal.keys(*keys)
        terminal.expect(text)
    assert "no next cue" not in terminal.screen() and "listening to long.wav" in terminal.screen()
    assert wait_for(lambda: receiver.at("/pyonmf/cue")) == [(1, "lights")]
    assert receiver.at("/pyonmf/scene") == [("calm",), ("storm",), ("end",)]
    setup = Path("s.yaml").read_text()
    Path("s.yaml").write_text(setup.replace("name: lights", "scene: strom"))
    terminal.keys("r")
    terminal.expect("not reloaded: s.yaml, line 4")
    Path("s.yaml").write_text(setup.replace("name: lights", "osc: /fade 1"))
    terminal.keys("r")
    terminal.expect("/fade 1")
    wait_for(lambda: "\nreloaded" in terminal.screen() and "not reloaded" not in terminal.screen())
    terminal.keys("k")
    terminal.expect("kept, in ")
    assert "0.6" in Path("s.kept.yaml").read_text()
    for number, (width, height) in enumerate(((40, 8), (120, 40), (60, 20)), 1):
        terminal.tmux("resize-window", "-x", width, "-y", height)
        terminal.keys(number)
        terminal.expect(f"scene {('calm', 'storm', 'end')[number - 1]}")
        assert terminal.screen().count("score  bar") == 1
    terminal.keys("C-c")
    terminal.expect("0 notes in")
    assert terminal.screen().count("score  bar") == 1 and "Traceback" not in terminal.screen()
    assert terminal.state() == terminal.at_first


@pytest.mark.parametrize(
    ("victim", "ending", "last_words"),
    [("worker", signal.SIGKILL, "was killed"), ("parent", signal.SIGTERM, " notes in ")],
)
def test_any_ending_gives_back_the_terminal_and_the_pages_port(
    terminal, port, victim, ending, last_words
):
    soundfile.write("long.wav", np.zeros(120 * RATE), RATE)
    words = ["live", "--input-file", "long.wav", "--record", "r.mid", "--page", str(port)]
    terminal.keys(shlex.join([*PYONMF, *words]) + "; echo over $((1 + 1))", "Enter")
    terminal.expect(f"page http://127.0.0.1:{port}/")
    assert terminal.state() != terminal.at_first
    (parent,) = psutil.Process(int(terminal.tmux("display", "-p", "#{pane_pid}"))).children()
    (parent if victim == "parent" else parent.children()[0]).send_signal(ending)
    terminal.expect("over 2")
    assert last_words in terminal.screen() and terminal.state() == terminal.at_first

    def is_free():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port))

    wait_for(is_free)


def test_a_job_in_the_background_plays_on_in_plain_lines(terminal, clip):
    terminal.keys(shlex.join([*PYONMF, "live", "--input-file", str(clip), "--record", "r.mid"]))
    terminal.keys(" &", "Enter")
    terminal.expect(" notes in ")
    assert "velocity" in terminal.screen() and terminal.state() == terminal.at_first
