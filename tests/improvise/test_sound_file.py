"""The sound beside a saved memory, and recordings in a corpus."""

import json
import zipfile

import mido
import numpy as np
import pytest
import soundfile
from support import FIXTURES
from wind_player import RATE, TUNE, Duet, phrase, pitch_of, sound_of

from pyonmf import Improviser, PyonmfError
from pyonmf.errors import PyonmfWarning
from pyonmf.improvise import corpus
from pyonmf.improvise.corpus import Piece, corpus_files, read_corpus
from pyonmf.improvise.files import read_slices, write_slices
from pyonmf.improvise.slices import sliced


@pytest.fixture
def saved(tmp_path):
    """A quiet player, with a long rest between two phrases."""
    notes = phrase() + phrase(start_s=9)
    duet = Duet(mode="listen").run(15, notes, sound_of(notes, 16) / 300)
    write_slices(tmp_path / "a.mid", duet.agent.memory.heard())
    return tmp_path / "a.mid", duet.agent.memory.heard()


def sounds(slices):
    for row in slices.rows:
        reel = slices.reels[row["reel"]]
        yield reel.read(row["frame"] - 200, min(reel.end_of(row["frame"]), reel.length))


def test_every_slice_gets_its_sound_back(saved):
    path, heard = saved
    for before, after in zip(sounds(heard), sounds(read_slices(path, sound=True)), strict=True):
        assert abs(before - after).max() < 1e-4 * abs(before).max()
    assert not read_slices(path).reels


def test_the_first_version_opens():
    slices = read_slices(FIXTURES / "memory-with-sound-v1.mid", sound=True)
    assert [round(pitch_of(sound[600:3600])) for sound in sounds(slices)] == [60, 62, 64, 67]
    assert slices.rows["is_line"].all()


def test_a_memory_from_before_sound_was_kept_opens():
    slices = read_slices(FIXTURES / "memory-v1.mid", sound=True)
    assert len(slices) and not slices.reels and not slices.rows["is_line"].any()


def test_a_loaded_memory_sounds_as_loud_as_it_was_played(saved):
    path, heard = saved
    duet = Duet(mode="along")
    duet.agent.recall(read_slices(path, sound=True))
    loudest = max(abs(sound).max() for sound in sounds(heard))
    assert abs(duet.run(4).sound).max() == pytest.approx(loudest, rel=0.3)


def test_an_earlier_memory_keeps_its_sound_and_a_later_one_does_not_inherit_it(saved):
    path, _ = saved
    write_slices(path, read_slices(path))
    assert {file.name for file in path.parent.iterdir()} == {"a.mid", "a.1.mid", "a.1.sound.zip"}
    assert read_slices(path.with_name("a.1.mid"), sound=True).rows["reel"].all()
    assert not read_slices(path, sound=True).reels


def test_what_was_forgotten_is_not_saved(tmp_path):
    duet = Duet(mode="listen").run(6, phrase())
    duet.agent.recall(sliced())
    write_slices(tmp_path / "a.mid", duet.run(9, phrase([72], 6.5)).agent.memory.heard())
    [reel] = read_slices(tmp_path / "a.mid", sound=True).reels.values()
    assert reel.length_s < 2.1


def test_an_edit_costs_only_the_notes_that_it_changes(saved):
    path, _ = saved
    midi = mido.MidiFile(path)
    for message in midi.tracks[0]:
        if message.type == "note_on" and message.note == 64:
            message.note = 63
    midi.save(path)
    with pytest.warns(PyonmfWarning, match="4 of its 20 slices"):
        rows = read_slices(path, sound=True).rows
    assert np.array_equal(rows["reel"] == 0, rows["high"] == 63)


def rewrite(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["index.json"] = json.dumps(json.loads(members["index.json"]) | changes)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "a later pyonmf"),
        ({"version": "one"}, "damaged"),
        ({"peaks": [1, 1]}, "damaged"),
        ({"peaks": [float("nan")]}, "damaged"),
        ({"slices": [[0, 60, 0, 0, 10**9]]}, "damaged"),
        ({"slices": [[0, 60, -1, 0, 10]]}, "damaged"),
        ({"slices": [[0, 60]]}, "damaged"),
        (None, "damaged"),
    ],
)
def test_sound_that_cannot_be_read_is_refused(saved, changes, message):
    path, _ = saved
    beside = path.with_name("a.sound.zip")
    if changes:
        rewrite(beside, **changes)
    else:
        beside.write_bytes(beside.read_bytes()[:5000])
    with pytest.raises(PyonmfError, match=f"a.sound.zip: .*{message}"):
        read_slices(path, sound=True)


@pytest.fixture
def recording(tmp_path):
    notes = [(start_s, end_s - 0.08, key) for start_s, end_s, key in phrase(step_s=0.5)]
    soundfile.write(tmp_path / "night.flac", sound_of(notes, 6, 22050), 22050)
    return tmp_path / "night.flac"


def test_a_recording_at_another_rate_is_a_corpus_with_its_sound(recording):
    duet = Duet(read_corpus([Piece(recording, "solo")], sound=True), mode="along")
    duet.agent.recall(sliced())
    long = [on for on in duet.run(5).ons[:-1] if on.excerpt.recorded_s > 0.3]
    assert len(long) > 4
    for on in long:
        sound = duet.between(on.time_s + 0.05, on.time_s + 0.3)
        assert on.pitch in TUNE and pitch_of(sound) == pytest.approx(on.pitch, abs=0.1)


def test_python_takes_the_notes_of_a_recording(recording):
    improviser = Improviser(corpus=recording, mode="along")
    keys = {event.pitch for tick in range(3000) for event in improviser.play(tick / 100)}
    assert len(keys & set(TUNE)) >= 4


def test_a_silent_or_overlong_recording_is_refused(recording, monkeypatch):
    soundfile.write(recording.with_name("hush.wav"), np.zeros(RATE), RATE)
    with pytest.raises(PyonmfError, match=r"hush\.wav: the preset solo hears no notes"):
        read_corpus([Piece(recording.with_name("hush.wav"), "solo")], sound=True)
    monkeypatch.setattr(corpus, "MOST_LOADED_S", 10)
    with pytest.raises(PyonmfError, match=r"night\.flac: with this the corpus is over the limit"):
        read_corpus([Piece(recording, "solo")] * 2, sound=True)


def test_which_files_of_a_folder_are_used(tmp_path):
    def used(*, sound):
        return [file.name for file in corpus_files(tmp_path, sound=sound)]

    (tmp_path / "a.wav").touch()
    assert used(sound=False) == ["a.wav"]
    for name in ("a.mid", "b.mid", "b.sound.zip", "c.MP3"):
        (tmp_path / name).touch()
    assert used(sound=False) == ["a.mid", "b.mid"]
    assert used(sound=True) == ["a.wav", "b.mid", "c.MP3"]
