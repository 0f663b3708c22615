import shutil
from pathlib import Path

import pytest
from support import FIXTURES, PATCHES, PRELUDE_SCORE

from pyonmf import PyonmfError, Setup
from pyonmf.routes.route import NoteFilter


@pytest.fixture
def stored():
    shutil.copytree(FIXTURES, "show")
    shutil.copy(PRELUDE_SCORE, "show")
    return Path("show/setup-v1.yaml")


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("routes:", "Routes:").replace("fast", "FAST").encode(),
    ],
)
def test_version_1_opens_whole(stored, saved):
    stored.write_bytes(saved(stored.read_text()))
    setup = Setup.load(stored)
    piano, winds = setup.listeners.values()
    assert (piano.settings.preset, piano.settings.sensitivity, piano.settings.lowest_key) == (
        "fast",
        0.6,
        36,
    )
    assert (winds.channel, winds.midi_channel, winds.instruments) == (2, 5, ("reed", "brass"))
    assert (setup.audio.driver, setup.audio.block, setup.control) == (
        "jack",
        128,
        ("127.0.0.1", 9001),
    )
    assert setup.improvisers["echo"].controls["seed"] == 7
    assert setup.routes["no"].note_filter == NoteFilter(
        instruments=("reed",), transpose=-12, channel=3
    )
    assert setup.routes["sound"].note_filter == NoteFilter(40, 82, 20, 99)
    assert setup.routes["take"].target == Path("show/take.mid")
    assert (setup.routes["max"].prefix, setup.routes["max"].send) == ("/stage", ("chord", "level"))
    assert setup.start_scene == "on" and setup.scenes["on"].trigger == {21, 22}
    assert setup.scenes["off"].routes == ()
    first, second = setup.score.cues
    assert (first.quarter, first.messages[0][1].bytes(), first.scene) == (5, [0xC0, 5], "off")
    assert (second.quarter, second.messages) == (8.5, (("osc", ("/go", 1, 0.5, "2")),))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "sensitivity: 6e-1",
            "sensitivty: 1",
            "line 7: listeners.piano.sensitivty: .*mean 'sensitivity'",
        ),
        ("6e-1", "7", "line 7: listeners.piano.sensitivity: .*0 to 1"),
        ("  take:", "  max:", "line 15: routes.max: .*also on line 12"),
        ("[max, no]", "[max, nope]", "line 19: scenes.on.routes: there is no route 'nope'"),
        ("bar: 2", "bar: 9", "line 33: score.cues: .*no bar 9: use 1 to 4"),
        ("band: dictionary-v1", "band: gone", r"line 5: dictionaries.band: .*gone.npz"),
        ("dictionary: shipped", "dictionary: band", "line 22: .*choose preset ensemble"),
        ("port: 9001", "port: 9000", "line 25: control.port: .*obey itself"),
        ("version: 1", "version: 2", "upgrade pyonmf"),
        ("version: 1", "", "add the line 'version: 1'"),
        ("  band:", "\tband:", "line 5: .*not tabs"),
        ("take.mid", "prelude.mid", "line 15: .*also an input"),
        ("gain: 0.5", "rate: 5", "line 14: routes.sound.rate: .*no effect"),
        ("seed: 7", "seed: !!python/name:os.system ''", "line 10: .*tags are not read"),
        ("instruments: reed", "instruments: red", "line 13: .*mean 'reed'"),
    ],
)
def test_a_mistake_names_file_line_and_key(stored, old, new, message):
    stored.write_text(stored.read_text().replace(old, new))
    with pytest.raises(PyonmfError, match=f"setup-v1.yaml.*{message}"):
        Setup.load(stored)


def test_anchors_and_merges_work():
    Path("s.yaml").write_text(
        "version: 1\nroutes:\n a: &a {osc: 9000, transpose: 5}\n b: {<<: *a, osc: 9002}"
    )
    route = Setup.load("s.yaml").routes["b"]
    assert (route.target, route.note_filter.transpose) == (("127.0.0.1", 9002), 5)


def test_python_takes_the_same_keys():
    setup = Setup({"listeners": {"a": {"preset": "harmonic", "onset_rule": False}, "b": {}}})
    assert not setup.listeners["a"].settings.onset_rule and setup.listeners["b"].midi_channel == 2
    with pytest.raises(PyonmfError, match=r"routes\.x\.osk: .*mean 'osc'"):
        Setup({"routes": {"x": {"osk": 9000}}})


def test_the_examples_are_valid_and_checking_writes_nothing(cli):
    cli("init", "copy")
    before = sorted(Path("copy").rglob("*"))
    for example in PATCHES.glob("*.yaml"):
        assert "is valid" in cli("run", "--check", Path("copy", example.name))
    assert len(before) > 10 and sorted(Path("copy").rglob("*")) == before
