"""Reloading a set-up while it runs, and keeping a sound check."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from small_scores import write_score
from support import (
    FIXTURES,
    PRELUDE,
    PYONMF,
    Rehearsal,
    assert_alternating,
    free_port,
    off,
    on,
    triples,
    wait_for,
)

from pyonmf import Dictionary, PyonmfError, Setup
from pyonmf.follow.estimate import Estimate
from pyonmf.io.notes import read_notes
from pyonmf.routes.osc import packet
from pyonmf.sources.calibration import Calibration
from pyonmf.stage.commands import obey

BARS = np.arange(48, 72).reshape(6, 4).tolist()
PIECE = """version: 1
listeners:
  piano: {sensitivity: 0.5}  # as in the hall
improvisers:
  echo: {mode: listen}
routes:
  max: {osc: 9}
  sound: {synth: keys, gain: 0.5}
scenes:
  dry: {}
  warm: {set: {sound: {gain: 1}}}
score:
  file: SCORE
  cues:
    - {bar: 2, scene: warm, name: first}
    - {bar: 4, name: second}
"""


class Piece(Rehearsal):
    def __init__(self):
        self.file = Path("piece.yaml")
        self.file.write_text(PIECE.replace("SCORE", str(write_score(BARS))))
        super().__init__(Setup.load(self.file))

    def do(self, name, *values):
        """Gives the outcome of reload or keep."""
        obey(self.stage, name, values)
        wait_for(lambda: self.stage.work(0.01) or "working" not in self.status(name), 120)
        return self.status(name)

    def edit(self, old, new):
        assert old in self.file.read_text()
        self.file.write_text(self.file.read_text().replace(old, new))
        return self.do("reload")

    def at(self, quarter):
        self.stage.following.reach(Estimate(self.time_s, quarter, 60.0, 1.0))

    def status(self, key):
        return self.stage.status().get(key, "")

    def value(self, target, key):
        return self.stage.controls.values(target)[key]

    def told(self, address):
        return [message[1:] for message in self.sent("max") if message[0] == f"/pyonmf/{address}"]


def test_the_scene_place_engine_memory_and_sounding_notes_are_kept():
    piece = Piece()
    for i in range(6):
        piece.play(on(60 + i, 0.3 * i), off(60 + i, 0.3 * i + 0.2))
    piece.play(on(50, 2))
    piece.at(0)
    piece.at(5)
    piece.do("set", "lowest_key", 30)
    engine, memory = piece.stage.sources["piano"].listener.engine, piece.status("memory/echo")
    assert piece.edit("{bar: 4, name: second}", "{bar: 3, name: new, osc: /new}") == "ok"
    assert piece.edit("mode: listen", "mode: listen, harmony: 0.1") == "ok"
    assert piece.edit("gain: 0.5", "gain: 0.2, transpose: 12") == "ok"
    assert (piece.stage.scene, piece.status("quarter")) == ("warm", 5)
    assert piece.stage.sources["piano"].listener.newest is engine
    assert int(piece.status("memory/echo").split()[0]) >= int(memory.split()[0]) >= 6
    assert (piece.value("piano", "lowest_key"), piece.value("echo", "harmony")) == (30, 0.1)
    assert piece.value("sound", "gain") == 1  # the scene's still holds
    assert triples(piece.sent("sound"))[-1] == (50, 90, 1)
    piece.play(off(50, 3), on(52, 3), off(52, 4))
    assert [p for p, *_ in triples(piece.sent("sound"))[-3:]] == [50, 64, 64]
    piece.at(8)
    assert piece.told("cue") == [(1, "first"), (2, "new")] and ("/new",) in piece.sent("max")
    assert piece.told("reloaded") == [("ok",)] * 3
    piece.do("follow/rehearse", 1)
    assert (piece.stage.scene, piece.value("sound", "gain")) == ("dry", 0.2)


def test_an_edit_of_the_present_scene_is_heard_at_once():
    piece = Piece()
    piece.do("scene", "warm")
    piece.edit("{gain: 1}", "{gain: 3}")
    assert piece.value("sound", "gain") == 3


def test_routes_come_and_go_and_no_note_hangs():
    piece = Piece()
    piece.play(on(60))
    before, first = piece.stage.routes["sound"], piece._sent["sound"]
    assert piece.edit("keys, gain: 0.5}", "pad}\n  more: {osc: 10}") == "ok"
    before.wait(20)
    assert_alternating(triples(first))
    piece.play(off(60, 1), on(62, 1))
    assert triples(piece.sent("sound")) == [(62, 90, 1)]
    assert ("/pyonmf/note", 62, 90, 1) in piece.sent("more")
    assert piece.edit("\n  more: {osc: 10}", "") == "ok" and "more" not in piece.stage.routes


def test_an_edited_score_is_followed_from_the_same_bar():
    piece = Piece()
    piece.at(0)
    piece.at(9)
    write_score([[40, 41, 42, 43], *BARS], first=0)
    assert piece.do("reload") == "ok"
    assert piece.stage.following.plan.score.pitches[0] == 40
    piece.audio.step()
    piece.stage.work()
    assert piece.status("quarter") == 13 and piece.stage.scene == "warm"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bar: 4", "bar: 44", "piece.yaml, line 16: score.cues: score.musicxml has no bar"),
        ("name: second", "command: scene nowhere", "line 16: score.cues.command: there is no"),
        ("  dry: {}", "\tdry: {}", "line 10: not valid YAML"),
        ("piano: {", "flute: {}\n  piano: {", "needs a restart"),
        ("gain: 0.5", "outputs: [3, 4]", "needs a restart"),
    ],
)
def test_a_mistake_changes_nothing(old, new, message):
    piece = Piece()
    setup = piece.stage.setup
    piece.file.write_text(piece.file.read_text().replace("sensitivity: 0.5", "sensitivity: 0.9"))
    assert message in piece.edit(old, new) and piece.told("error") == [(piece.status("reload"),)]
    assert piece.stage.setup is setup and piece.value("piano", "sensitivity") == 0.5


def test_what_needs_a_restart_is_said_and_the_rest_is_taken():
    piece = Piece()
    piece.edit("version: 1", "version: 1\naudio: {block: 64}")
    piece.edit("sensitivity: 0.5", "preset: fast")
    assert piece.edit("gain: 0.5", "gain: 2") == (
        "ok, but a restart is needed for listener piano, audio"
    )
    assert piece.value("sound", "gain") == 2


def test_a_sound_check_is_kept_beside_the_file_until_that_says_otherwise():
    piece = Piece()
    text = piece.file.read_text()
    with pytest.raises(PyonmfError, match="nothing to keep"):
        piece.do("keep")
    shutil.copy(FIXTURES / "struck-v1.npz", "learned-1.npz")
    calibration = piece.stage.context.service(Calibration)
    calibration.listener = "piano"
    calibration._conclude(Dictionary.load("learned-1.npz"))
    piece.do("scene", "warm")
    for words in (("sensitivity", 0.7), ("echo", "learn", "off"), ("sound", "pan", -0.5)):
        piece.do("set", *words)
    assert piece.do("keep") == "ok, in piece.kept.yaml" and piece.file.read_text() == text
    piece.do("set", "lowest_key", "C2")
    piece.do("keep")
    assert piece.do("reload") == "ok" and piece.value("piano", "dictionary") == "learned-1.npz"
    setup = Setup.load(piece.file)
    piano, sound = setup.listeners["piano"], setup.routes["sound"]
    assert (piano.settings.sensitivity, piano.settings.lowest_key) == (0.7, 36)
    assert piano.dictionary_name == "learned-1.npz" and (sound.pan, sound.gain) == (-0.5, 0.5)
    assert setup.improvisers["echo"].controls["learn"] is False
    piece.file.write_text(text.replace("sensitivity: 0.5", "Sensitivity: 0.4"))
    settings = Setup.load(piece.file).listeners["piano"].settings
    assert (settings.sensitivity, settings.lowest_key) == (0.4, 36)
    piece.file.write_text(text.replace("{sens", "{preset: voice, sens").replace("echo", "other"))
    setup = Setup.load(piece.file)
    assert setup.listeners["piano"].dictionary_name == "shipped"
    assert list(setup.improvisers) == ["other"]


@pytest.mark.parametrize("text", ["version: 2", "version: 1\nkept: [7]", "{"])
def test_a_damaged_kept_file_is_named(text):
    Path("s.yaml").write_text("version: 1")
    Path("s.kept.yaml").write_text(text)
    with pytest.raises(PyonmfError, match=r"^s\.kept\.yaml, line"):
        Setup.load("s.yaml")


def test_a_running_node_reloads_and_keeps_by_osc(start, receiver):
    port, file = free_port(), Path("s.yaml")
    text = f"""version: 1
control: {{port: {port}}}
routes:
  max: {{osc: {receiver.port}}}
  sound: {{synth: keys}}
  take: {{record: take.csv}}
  output: {{record: output.wav, of: output}}
"""
    file.write_text(text)
    node = start(*PYONMF, "run", file, "--input-file", PRELUDE)

    def command(name, *values):
        receiver.socket.sendto(packet(f"/pyonmf/{name}", *values), ("127.0.0.1", port))

    wait_for(lambda: receiver.notes, 180)
    file.write_text(text.replace("max: {", "max: {transpose: 24, ") + "  new: {record: new.csv}")
    command("reload")
    wait_for(lambda: receiver.at("/pyonmf/reloaded"))
    command("set", "sensitivity", 0.625)
    command("keep")
    wait_for(lambda: receiver.at("/pyonmf/kept") and max(receiver.notes)[0] > 90)
    node.terminate()
    assert node.finish() == 0
    receiver.close()
    assert_alternating(receiver.notes)
    assert 0 < len(read_notes("new.csv")) < len(read_notes("take.csv"))
    sound, rate = soundfile.read("output.wav")
    assert abs(sound[rate // 2 : -256]).max(axis=1).min() > 0  # the synth never stopped
    assert Setup.load(file).listeners["piano"].settings.sensitivity == 0.625
