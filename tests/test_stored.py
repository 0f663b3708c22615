"""Files that released versions wrote. They must give their notes in every later version."""

import shutil
from pathlib import Path

import pytest
import soundfile
from support import (
    FIXTURES,
    PRELUDE_SCORE,
    PYONMF,
    RATE,
    SOUNDFONT,
    melody,
    need,
    pitches,
    synthesise,
)

from pyonmf import Note, transcribe
from pyonmf.io.notes import read_notes

PLAYED = melody([60, 64, 67, 72])


def struck(notes, transpose=0):
    """The played notes that are among `notes`, within 50 ms."""
    return [
        true
        for true in PLAYED
        if any(
            n.pitch_midi == true.pitch_midi + transpose
            and abs(n.start_time_s - true.start_time_s) < 0.05
            for n in notes
        )
    ]


@pytest.mark.parametrize("preset", ["fast", "balanced", "precise"])
def test_a_struck_dictionary_gives_exactly_its_notes(preset):
    audio = synthesise(PLAYED)
    found = transcribe(audio, RATE, preset=preset, dictionary=FIXTURES / "struck-v1.npz")
    assert pitches(found) == pitches(PLAYED) and struck(found) == PLAYED
    assert found != transcribe(audio, RATE, preset=preset)


@pytest.mark.parametrize(
    ("preset", "name", "released"),
    [
        ("classic", "rank-one", [60, 64, 88, 67, 91, 98, 105, 79, 72, 84, 91]),
        ("exemplar", "exemplar", [60, 72, 64, 76, 67, 72]),
        ("harmonic", "harmonic", [60, 64, 64, 67, 67, 72]),
    ],
)
def test_the_other_dictionaries_give_the_notes_that_they_gave(preset, name, released):
    """At a fixed tuning, so that the dictionary alone decides."""
    path = FIXTURES / f"{name}-v1.npz"
    found = transcribe(synthesise(PLAYED), RATE, preset=preset, dictionary=path, tuning=440)
    assert pitches(found) == released and struck(found) == PLAYED


def test_notes_json():
    notes = read_notes(FIXTURES / "notes-v1.json")
    assert pitches(notes) == pitches(PLAYED)
    assert notes[0] == Note(0.29872, 0.65887, 60, 76, 0.34993, "piano")


def test_a_set_up_with_every_setting_plays(start):
    need("fluidsynth", SOUNDFONT)
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    shutil.copy(PRELUDE_SCORE, ".")
    Path("sounds.sf2").symlink_to(SOUNDFONT)
    soundfile.write("take.wav", synthesise(PLAYED), RATE)
    assert start(*PYONMF, "run", "setup-v1-settings.yaml").finish() == 0
    assert pitches(read_notes("struck.json")) == [72, 76, 79, 84]
    assert struck(read_notes("plain.csv")) == struck(read_notes("combs.mid")) == PLAYED
    assert set(pitches(PLAYED)) <= set(pitches(read_notes("band.csv")))
