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

from pyonmf import Improviser, Note, Setup, transcribe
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


def test_a_dictionary_for_any_gives_exactly_its_notes():
    played = melody([60, 64, 67, 72], instrument="reed")
    audio = synthesise(played)
    found = transcribe(audio, RATE, preset="any", dictionary=FIXTURES / "general-v1.npz")
    assert pitches(found) == pitches(played) and struck(found) == PLAYED
    assert found != transcribe(audio, RATE, preset="any")


def test_a_memory_is_saved_again_with_the_same_notes():
    improviser = Improviser()
    improviser.load(FIXTURES / "memory-v1.mid")
    improviser.save("again.mid")
    notes = read_notes("again.mid")
    assert pitches(notes) == [60, 62, 64, 67, 65, 67, 60, 64, 72, 71, 69]
    assert [note.velocity for note in notes] == [60, 65, 70, 70, 75, 80, 85, 85, 85, 90, 95]
    assert notes[-1].start_time_s - notes[0].start_time_s == pytest.approx(2.8, abs=0.01)


def test_a_set_up_for_a_concert_opens_whole():
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    shutil.copy(PRELUDE_SCORE, ".")
    setup = Setup.load("setup-v1-concert.yaml")
    piano, reed, flute, singer = setup.listeners.values()
    assert piano.own_speakers and reed.speakers == (3, 4) and not flute.own_speakers
    assert singer.settings.preset == "voice" and setup.page == ("127.0.0.1", 8441)
    improviser = setup.improvisers["score"]
    assert improviser.first_memory == "earlier" and improviser.midi_channel == 9
    assert improviser.controls["answer_phrases"] == 1.5 and not improviser.controls["learn"]
    assert setup.routes["sound"].sources == ("score",)
    assert setup.routes["sequencer"].send == ("clock",)
    assert setup.scenes["first"].changes == {"sound": {"gain": 0.4, "transpose": 12}}
    assert setup.scenes["second"].changes["score"].keys() == {"save", "forget", "load", "learn"}
    assert [binding.number for binding in setup.control_plan.bindings] == [64, 36, 0, 7]
    first, second = setup.score.cues
    assert (first.quarter, first.delay_quarters, first.delay_s) == (4, 2, 0.5)
    assert (first.if_jumped, second.quarter, second.scene) == ("skip", 12, "second")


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


def test_a_kept_sound_check_holds():
    setup = Setup.load(FIXTURES / "sound-check-v1.yaml")
    piano = setup.listeners["piano"]
    assert (piano.settings.sensitivity, piano.dictionary_name) == (0.7, "struck-v1.npz")
    assert setup.routes["sound"].gain == 0.25
