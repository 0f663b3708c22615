"""Folders of recordings."""

from pathlib import Path

import pytest

from pyonmf.cli.main import main
from pyonmf.io.audio_kinds import audio_among


def test_audio_is_known_by_name_or_content_and_the_rest_is_named(clip):
    Path("takes").mkdir()
    for name in ("a.MOV", "b.3gp", "c.webm", "._a.wav", "notes.txt", "README", "set.aup3"):
        Path("takes", name).write_bytes(b"something")
    Path("takes", "take 4").write_bytes(clip.read_bytes())
    with pytest.warns(UserWarning, match=r"takes: passed over as not audio: set\.aup3$"):
        found = audio_among(Path("takes").iterdir())
    assert [path.name for path in found] == ["a.MOV", "b.3gp", "c.webm", "take 4"]


def test_a_folder_of_one_file_goes_into_a_folder(clip, capsys):
    Path("one/older").mkdir(parents=True)
    for name in ("one/a.wav", "one/older/b.wav"):
        Path(name).write_bytes(clip.read_bytes())
    assert main(["transcribe", "one", "-o", "out"]) == 0
    assert [path.name for path in Path("out").iterdir()] == ["a.mid"]
    assert "older: a folder within a folder is passed over" in capsys.readouterr().err
    assert main(["transcribe", "one", "-o", "a.csv"]) == 0 and Path("a.csv").is_file()
