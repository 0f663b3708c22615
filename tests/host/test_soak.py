"""Minutes of dense notes through each synth, in a process of its own since it may crash.

The script uses only public names, so it can be run against any version.
"""

import json
import subprocess
import sys

import pytest

from pyonmf.settings import SYNTHS

SCRIPT = """
import json, os, sys
import numpy as np
from pyonmf import NoteEvent, NoteStreams, Synth
import pyo

RATE, BLOCK = 48000, 1024
server = pyo.Server(RATE, 2, BLOCK, 0, "manual", verbosity=0)
server.deactivateMidi()
server.boot().start()
notes = NoteStreams(16, scale=1)
synth = Synth(notes, sys.argv[1])
table = pyo.DataTable(BLOCK)
fill = pyo.TableFill(synth, table)
block = np.asarray(table.getBuffer())[:BLOCK]

def listen(seconds):
    heard = []
    for _ in range(int(seconds * RATE / BLOCK)):
        server.process()
        heard.append(block.copy())
    return np.concatenate(heard)

random, peaks = np.random.default_rng(1), []
for _ in range(int(60 * float(sys.argv[2]) * RATE / BLOCK)):
    for _ in range(random.poisson(0.6)):
        velocity = int(random.integers(40, 128)) * (random.random() < 0.8)
        notes.send(NoteEvent(int(random.integers(21, 109)), velocity, 0, 0))
    server.process()
    peaks.append(abs(block).max())
notes.sendAllNotesOff()
rest = listen(8)[-RATE:]
notes.send(NoteEvent(69, 70, 0, 0))
last = np.resize(listen(1.1), RATE)
print(json.dumps({
    "peak": float(np.max(peaks)),
    "least": float(np.min(peaks[100:])),
    "rest": float(abs(rest).max()),
    "level": float(last.std()),
    "hz": int(abs(np.fft.rfft(last)).argmax()),
}), flush=True)
os._exit(0)
"""
MINUTES = 4


@pytest.mark.parametrize("name", SYNTHS)
def test_a_synth_still_sounds_right_after_minutes_of_dense_notes(name):
    command = [sys.executable, "-c", SCRIPT, name, str(MINUTES)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    sound = json.loads(done.stdout.splitlines()[-1])
    assert 0.01 < sound["least"] < sound["peak"] <= 1
    assert sound["rest"] < 1e-4
    assert 0.02 < sound["level"] < 0.2 and abs(sound["hz"] - 440) <= 1
