"""The Max patches, traced box by box, and checked by py2max."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from bridges import OUTLETS, assert_buttons, commands, outgoing, outlets_of
from max_tracer import BANG, Patch
from support import PATCHES


def test_every_command_reaches_the_network():
    bridge = Patch("pyonmf.maxpat")
    for words, message in commands():
        bridge.log.clear()
        bridge.one("inlet").send(0, words)
        # `route` gives a bang where there is no argument, and pyonmf leaves that word out.
        assert bridge.log in ([("udpsend", message)], [("udpsend", message + BANG)]), words


def test_every_outgoing_message_reaches_its_outlets():
    bridge = Patch("pyonmf.maxpat")
    for message in outgoing():
        bridge.log.clear()
        bridge.one("udpreceive").send(0, message)
        assert {OUTLETS[outlet]: left for outlet, left in bridge.log} == {
            name: message if name == "other" else message[1:] or BANG
            for name in outlets_of(message[0])
        }


@pytest.fixture
def help_patch():
    patch = Patch("pyonmf.maxhelp")
    patch.receive = lambda *message: patch.one("pyonmf").inner.one("udpreceive").send(0, message)
    return patch


def test_the_help_patchs_buttons_send_commands(help_patch):
    for box in help_patch.all("flonum"):
        box.take(0, (0.5,))
    for box in help_patch.all("message"):
        if box.text and "$" not in box.text:
            box.take(0, BANG)
    assert_buttons([m[:-1] if m[-1:] == BANG else m for m in help_patch.at("udpsend")])


def test_the_help_patch_shows_streams_and_prints_only_the_rest(help_patch):
    def shown():
        return {box.text for box in help_patch.all("message")}

    help_patch.receive("/pyonmf/chord", 60, 64)
    help_patch.receive("/pyonmf/expression", 60, 12.5, 0.5, 1)
    help_patch.receive("/pyonmf/activations", 1, 0.25, 0.5)
    help_patch.receive("/lights/fade", 0.5)
    assert shown() >= {"60 64", "60 12.5 0.5 1"} and help_patch.at("multislider") == [(0.25, 0.5)]
    assert help_patch.at("print") == [("/lights/fade", 0.5)]
    help_patch.receive("/pyonmf/chord")
    assert "60 64" not in shown()


def test_the_help_patch_plays_and_bends_a_note(help_patch):
    help_patch.receive("/pyonmf/note", 69, 127, 1)
    help_patch.receive("/pyonmf/expression", 69, 50.0, 0.5, 1)
    help_patch.receive("/pyonmf/expression", 69, -80.0, 0.5, 2)  # another player's
    help_patch.receive("/pyonmf/note", 69, 0, 1)
    help_patch.receive("/pyonmf/note", 60, 127, 1)
    assert help_patch.at("sig~") == [(69,), (69.5,), (60,)]
    assert help_patch.at("adsr~") == [(1,), (0,), (1,)]

    def reached(box):
        return {box.kind}.union(*(reached(sink) for _, sink, _ in box.lines))

    voices = help_patch.one("poly~")
    assert reached(voices.inner.one("sig~")) >= {"mtof~", "tri~", "out~"}
    assert "out~" in reached(voices.inner.one("adsr~"))
    assert "ezdac~" in reached(voices) & reached(help_patch.one("loadbang"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pyonmf.maxpat", "pyonmf-voice.maxpat", "pyonmf.maxhelp"])
def test_the_files_are_well_formed(name):
    shutil.copy(PATCHES / "max" / name, "p.maxpat")
    program = shutil.which("py2max", path=Path(sys.executable).parent) or "py2max"
    result = subprocess.run([program, "validate", "p.maxpat"], capture_output=True, text=True)
    printed = result.stdout + result.stderr
    findings = [line for line in printed.splitlines() if "WARNING" in line]
    assert result.returncode == 0 and all("object 'pyonmf'" in line for line in findings), printed
