"""Signals with known notes, and real parts to test against."""

import collections
import functools
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

from pyonmf import Setup
from pyonmf.events import Note, NoteEvent, key_hz
from pyonmf.io.audio import read_audio
from pyonmf.io.midi import read_midi_notes
from pyonmf.io.soundfont import rendered
from pyonmf.routes.osc import OscOutlet
from pyonmf.routes.route import CallbackOutlet
from pyonmf.stage.commands import obey
from pyonmf.stage.editing import Editing
from pyonmf.stage.stage import Stage

ROOT = Path(__file__).parent.parent
PATCHES, FIXTURES = ROOT / "patches", ROOT / "tests" / "fixtures"
PRELUDE, PRELUDE_SCORE = PATCHES / "prelude.ogg", PATCHES / "prelude.mid"
SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")
RATE = 22050
PYONMF = [sys.executable, "-m", "pyonmf"]
TIMBRES = {
    "piano": 1 / np.arange(1, 13) ** 1.2,
    "reed": np.array([1, 0.03, 0.7, 0.03, 0.5, 0.03, 0.3]),
    "brass": np.array([0.4, 1, 0.8, 0.7, 0.3, 0.3, 0.1]),
}


def need(*things):
    """Programs or files of the system: without them a test is skipped, but in CI it fails."""
    for thing in things:
        if not (thing.exists() if isinstance(thing, Path) else shutil.which(thing)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{thing} is not installed")


def synthesise(notes, rate=RATE, tuning_hz=440.0, tail_s=0.5):
    """Additive tones. A piano's are struck and fade; the others are held."""
    rng = np.random.default_rng(0)
    audio = np.zeros(round((max(n.end_time_s for n in notes) + tail_s) * rate))
    for note in notes:
        t = np.arange(round((note.end_time_s - note.start_time_s + 0.04) * rate)) / rate
        hz, struck = key_hz(note.pitch_midi) * tuning_hz / 440, note.instrument == "piano"
        tone = struck * 0.15 * rng.normal(size=len(t)) * np.exp(-t / 0.006)
        for n, level in enumerate(TIMBRES[note.instrument], 1):
            if n * hz < 0.45 * rate:
                wave = np.sin(2 * np.pi * n * hz * t + rng.uniform(0, 6))
                tone += level * wave * np.exp(-struck * t * (1 + 0.5 * n))
        tone *= np.minimum(1, t / 0.003) * np.minimum(1, t[::-1] / 0.04)
        at = round(note.start_time_s * rate)
        audio[at : at + len(t)] += 0.2 * (note.velocity / 127) ** 2 * tone
    return audio.astype(np.float32)


def melody(pitches, gap_s=0.5, length_s=0.4, start_s=0.3, instrument="piano"):
    starts = start_s + gap_s * np.arange(len(pitches))
    pairs = zip(starts.tolist(), pitches, strict=True)
    return [Note(t, t + length_s, int(pitch), 90, None, instrument) for t, pitch in pairs]


def sampled(notes):
    """Played on a sampled piano."""
    need("fluidsynth", SOUNDFONT)
    with rendered(notes, SOUNDFONT, RATE) as path:
        return read_audio(path)[0]


def prelude_notes():
    """The shipped clip plays its score from 0.4 s, at 0.17 s to the sixteenth."""
    scale = 0.17 / (15 / 72)
    return [
        Note(0.4 + n.start_time_s * scale, 0.4 + n.end_time_s * scale, n.pitch_midi, n.velocity)
        for n in read_midi_notes(PRELUDE_SCORE)
    ]


def pitches(notes):
    return [note.pitch_midi for note in notes]


def on(pitch, time_s=0.0, velocity=90, **more):
    return NoteEvent(pitch, velocity, time_s, time_s, **more)


def off(pitch, time_s=0.0, **more):
    return NoteEvent(pitch, 0, time_s, time_s, **more)


def triples(events):
    return [(event.pitch, event.velocity, event.channel) for event in events]


def assert_alternating(messages):
    """Of (pitch, velocity, channel): every on is followed by one off, and there are some."""
    sounding = set()
    assert messages
    for pitch, velocity, channel in messages:
        assert ((pitch, channel) in sounding) == (velocity == 0), (pitch, velocity, channel)
        sounding ^= {(pitch, channel)}
    assert not sounding


def wait_for(condition, timeout_s=20):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return result


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Receiver:
    """An OSC target on loopback."""

    def __init__(self, port=0):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        self.socket.bind(("127.0.0.1", port))
        self.socket.settimeout(0.05)
        self.port = self.socket.getsockname()[1]
        self.target, self.messages, self._open = f"127.0.0.1:{self.port}", [], True
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def _read(self):
        while True:
            try:
                message = OscMessage(self.socket.recv(65536))
                self.messages.append((message.address, *message.params))
            except TimeoutError:
                if not self._open:
                    return

    def at(self, address):
        return [tuple(values) for name, *values in list(self.messages) if name == address]

    @property
    def notes(self):
        return self.at("/pyonmf/note")

    def close(self):
        """Once all that has been sent is read."""
        self._open = False
        self._thread.join()
        self.socket.close()


class BareAudio:
    """Blocks for a stage, with no device and no sound. `step` runs one."""

    rate, block, audible, latency_s, round_trip_s = RATE, 441, True, 0.0, 0.0

    def __init__(self):
        self.inputs = collections.defaultdict(lambda: np.zeros(self.block, np.float32))
        self.output = np.zeros((2, self.block), np.float32)
        self.feeds, self.steps = list(self.output), []

    def add_step(self, step):
        self.steps.append(step)
        return lambda: self.steps.remove(step)

    add_late_step = add_step

    def add_noise(self):
        return types.SimpleNamespace(playing=False), None

    def step(self):
        for step in list(self.steps):
            step()


class Rehearsal:
    """A stage with no audio, on a clock that the test moves. What each route gets is in `sent`."""

    def __init__(self, setup=None, **description):
        self.stage, self.audio, self._sent = Stage(setup or Setup(description)), BareAudio(), {}
        self.stage.open_outlet = self.open_outlet
        self.stage.obey = functools.partial(obey, self.stage)
        self.stage.add(Editing(self.stage))
        self.stage.connect(self.audio)
        self.stage.begin()

    def open_outlet(self, plan, _):
        sent = self._sent[plan.name] = []
        if plan.kind != "osc":
            return CallbackOutlet(sent.append)
        outlet = OscOutlet(*plan.target, plan.prefix)
        outlet.send = lambda *message: sent.append(message) or True
        return outlet

    @property
    def time_s(self):
        return self.stage.time_s

    def wait(self, until_s):
        while self.time_s < until_s:
            self.stage.time_s = min(until_s, self.time_s + 0.004)
            self.stage.work()
            self.stage.tick()

    def play(self, *events, source="piano"):
        for event in events:
            self.wait(event.decided_at_s)
            self.stage.take(source, [event])

    def sent(self, route):
        """Messages as tuples for an OSC route, and events for any other."""
        done = threading.Event()
        self.stage.routes[route].call(done.set)
        assert done.wait(20)
        return list(self._sent[route])


class Process(subprocess.Popen):
    """A program whose output, of both kinds, gathers in `lines`."""

    def __init__(self, *command, **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        super().__init__(list(map(str, command)), text=True, **pipes, **options)
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.stdout:
            self.lines.append(line.rstrip())

    def saw(self, text):
        return any(text in line for line in list(self.lines))

    def expect(self, text):
        wait_for(lambda: self.saw(text) or not self._reader.is_alive(), 180)
        assert self.saw(text), self.lines

    def finish(self):
        code = self.wait(180)
        self._reader.join(5)
        assert not self.saw("Traceback"), "\n".join(self.lines)
        return code
