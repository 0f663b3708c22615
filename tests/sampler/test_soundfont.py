"""Reading SoundFonts, sound and damaged; finding programs; keeping them in memory."""

import gc
import struct
import sys
import threading
import warnings

import numpy as np
import pytest
from soundfonts import RATE, Sample, font_bytes, looped, sine, write_tuned_font
from support import off, on, wait_for

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.events import ControlChange
from pyonmf.io.general_midi import PROGRAM_NAMES, part_program
from pyonmf.sampler import search
from pyonmf.sampler.player import SoundFontPlayer
from pyonmf.sampler.programs import Programs
from pyonmf.sampler.soundfont import SoundFont, open_soundfont

GOOD = font_bytes([[looped()]])


def patched(name, at, form, value, data=GOOD):
    """With a value written `at` bytes into a chunk."""
    damaged = bytearray(data)
    struct.pack_into(form, damaged, data.rindex(name) + 8 + at, value)
    return bytes(damaged)


def loaded(path, data):
    path.write_bytes(data)
    font = SoundFont(path)
    return font.load(font.presets[0])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"<!DOCTYPE html><title>Not found</title>", "not a SoundFont"),
        (GOOD[:-100], "cut short"),
        (patched(b"ifil", 0, "<H", 1), "version 1"),
        (patched(b"smpl", -4, "<I", 1 << 30), "do not fit together"),
        (GOOD.replace(b"igen", b"junk"), "igen is missing"),
        (patched(b"phdr", 24, "<H", 9), "phdr and pbag disagree"),
        (patched(b"ibag", 4, "<H", 999), "ibag and igen disagree"),
        (font_bytes([[looped(sampleID=1)]]), "a sample that it does not have"),
        (font_bytes([[looped()]], [("A", 0, 0, [{"instrument": -1}])]), "an instrument that"),
        (patched(b"shdr", 24, "<I", 2047), "'sample 0' lies outside"),
        (patched(b"shdr", 20, "<I", 2001), "'sample 0' lies outside"),
        (patched(b"shdr", 36, "<I", 0), "rate of 0 Hz"),
        (font_bytes([[looped()]], form="sf3").replace(b"vorbis", b"vorbit"), "cannot be decoded"),
        (font_bytes([], []), "no presets"),
        (font_bytes([[looped()]], samples=[Sample(kind=0x8001)]), "has no sound"),
        (font_bytes([[looped()] * 200], [("A", 0, 0, [{"instrument": 0}] * 200)]), "zones"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_gets_one_line(tmp_path, data, cause):
    with pytest.raises(PyonmfError, match=f"bad.sf2: .*{cause}[^\n]*$"):
        loaded(tmp_path / "bad.sf2", data)


@pytest.mark.parametrize("loop", [(500, 1 << 30), (1500, 500)])
def test_a_loop_that_does_not_fit_is_reported_and_cut(tmp_path, loop):
    with pytest.warns(PyonmfWarning, match="loop of the sample 'sample 0'"):
        preset = loaded(tmp_path / "a.sf2", font_bytes([[looped()]], samples=[Sample(loop=loop)]))
    player = SoundFontPlayer(lambda _: preset, RATE, 4096)
    player.send(on(69))
    assert 0.01 < np.abs(player.render()).max() < 1


@pytest.mark.parametrize("form", ["sf2", "24", "sf3"])
def test_fuzzed_files_are_refused_or_play_finite_sound(tmp_path, form, capfd):
    rng = np.random.default_rng(25)
    rich = looped(keyRange=(0, 100), initialFilterFc=8000, initialFilterQ=50, modEnvToPitch=30)
    rich |= {"startAddrsOffset": 3, "endloopAddrsOffset": -2, "releaseVolEnv": 0, "keynum": 60}
    rich["modulators"] = [(0x0081, 8, 2000, 0x0502, 0), (0x0003, 0, 20, 0, 2)]
    samples = [Sample(sine(frames=400), (100, 300))] * 2
    good = font_bytes([[{"pan": 9}, rich, looped(sampleID=1)]], samples=samples, form=form)
    playing = [None]
    player = SoundFontPlayer(lambda _: playing[0], RATE, 256)
    outcomes = {"refused": 0, "heard": 0}
    for _ in range(500):
        data = bytearray(good)
        for _ in range(rng.integers(1, 6)):
            first = rng.choice([0, good.index(b"pdta"), good.index(b"imod")])
            at = rng.integers(first, len(data) - 2)
            data[at : at + 2] = rng.choice(
                [rng.bytes(2), b"\xff\x7f", b"\0\x80", b"\xff\xff"]
            ).ljust(2, b"\0")
        try:
            with warnings.catch_warnings(action="ignore", category=PyonmfWarning):
                playing[0] = loaded(tmp_path / "fuzzed.sf2", data)
        except PyonmfError as error:
            assert "fuzzed.sf2" in str(error) and str(error).isprintable()
            outcomes["refused"] += 1
            continue
        player.reset()
        sound = []
        for event in (on(0), on(60), on(127), ControlChange(1, 127, 0), off(60), None):
            player.send(event)
            sound.append(player.render().copy())
        assert np.isfinite(sound).all()
        outcomes["heard"] += np.any(sound)
    assert min(outcomes.values()) > 50 and not capfd.readouterr().err


@pytest.fixture
def font(tmp_path):
    return open_soundfont(write_tuned_font(tmp_path / "gm.sf2", {5: "Violin", 6: "Warm  Reed"}))


@pytest.mark.parametrize(
    ("program", "expected"),
    [(0, 0), ("127", 127), ("0/9", 9), ("warm reed", 6), ("VIOLIN", 5), ("Alto Saxophone", 65)],
)
def test_a_program_is_a_number_or_a_name(font, program, expected):
    assert font.find(program).program == expected


@pytest.mark.parametrize(
    ("program", "remedy"),
    [(128, "0 to 127"), (-1, "0 to 127"), ("8/4", "0 to 127"), ("warm red", "mean 'warm reed'")],
)
def test_an_unknown_program_is_refused_with_a_remedy(font, program, remedy):
    with pytest.raises(PyonmfError, match=f"gm.sf2 has no program '{program}'.*{remedy}"):
        font.find(program)


def test_parts_get_programs_by_their_names():
    expected = {
        "Violino II": 40,
        "2 Clarinets in B♭": 71,
        "Alto Flute": 73,
        "Bass Clarinet": 71,
        "Tenor Saxophone 1": 66,
        "English Horn": 69,
        "Horn in F": 60,
        "Double Basses": 43,
        "Flöte": 73,
        "Soprano": 52,
        "Piano, right hand": 0,
        "Track 3": None,
    }
    assert len(PROGRAM_NAMES) == 128
    assert {name: part_program(name) for name in expected} == expected


def in_memory(font):
    gc.collect()
    return {header.program for header in font.presets if font.loaded(header)}


def test_only_the_presets_in_use_are_in_memory(font):
    programs = Programs(font, declared={1: 40, 2: 71}, later=[9])
    assert in_memory(font) == {9, 40, 71}
    assert [programs.preset_of(channel).name for channel in (1, 2)] == ["Tone 40", "Tone 71"]
    for program in range(20, 30):
        programs.choose(program, wait=True)
    assert in_memory(font) == {9, 27, 28, 29} and programs.preset_of(2).name == "Tone 29"
    programs.choose("auto", wait=True)
    assert programs.preset_of(2).name == "Tone 71"


def test_the_last_program_plays_while_the_next_is_loaded(font, monkeypatch):
    programs, disk, build = Programs(font, later=[9]), threading.Event(), font._build
    monkeypatch.setattr(font, "_build", lambda header: disk.wait(20) and build(header))
    programs.choose(40)
    assert programs.is_loading and programs.preset_of(1).name == "Tone 0"
    programs.choose(9)
    assert programs.preset_of(1).name == "Tone 9"
    programs.choose(41)
    disk.set()
    wait_for(lambda: not programs.is_loading)
    assert programs.preset_of(1).name == "Tone 41"


def test_a_file_that_has_gone_leaves_the_last_program_playing(tmp_path):
    path = tmp_path / "a.sf2"
    path.write_bytes(font_bytes([[looped()], [looped(sampleID=1)]], samples=[Sample()] * 2))
    programs = Programs(open_soundfont(path), declared={1: 73})
    path.unlink()
    programs.choose(1)
    assert "a.sf2: cannot be read" in wait_for(lambda: programs.trouble)
    assert programs.preset_of(1).name == "Tone 0"


@pytest.mark.parametrize(
    ("platform", "place"),
    [
        ("linux", "share/sounds/sf2/FluidR3_GM.sf2"),
        ("linux", "share/mscore-4.4/sound/MS Basic.sf3"),
        ("linux", "SoundFonts/Mine.SF2"),
        ("darwin", "Applications/MuseScore 4.app/Contents/Resources/sound/MS Basic.sf3"),
        ("darwin", "Library/Audio/Sounds/Banks/GeneralUser GS.sf2"),
        ("win32", "Programs/MuseScore 3/sound/MuseScore_General.sf3"),
        ("win32", "Documents/MuseScore4/SoundFonts/a.sf2"),
    ],
)
def test_general_midi_is_found_on_each_system(tmp_path, monkeypatch, platform, place):
    folders = {
        "HOME": "",
        "XDG_DATA_HOME": "data",
        "XDG_DATA_DIRS": "share",
        "ProgramFiles": "Programs",
    }
    for name, folder in folders.items():
        monkeypatch.setenv(name, str(tmp_path / folder))
    monkeypatch.setattr(sys, "platform", platform)
    (tmp_path / place).parent.mkdir(parents=True)
    (tmp_path / place).with_name("default.sf2").write_bytes(GOOD)  # one instrument only
    (tmp_path / place).with_name("default.sf3").write_bytes(GOOD[:-9])
    assert search.find_general_midi() is None
    path = write_tuned_font(tmp_path / place)
    assert search.find_general_midi().path == path
