"""Keys and scales as people type them."""

import pytest

from pyonmf import PyonmfError
from pyonmf.scales import parse_scale, pitch_class_mask
from pyonmf.settings import preset_settings


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("D minor", "D minor"),
        ("  d   MINOR ", "D minor"),
        ("Dm", "D minor"),
        ("DM", "D major"),
        ("G", "G major"),
        ("bb", "Bb major"),
        ("Bbm", "Bb minor"),
        ("b minor", "B minor"),
        ("B blues", "B blues"),
        ("Bb blues", "Bb blues"),
        ("E-flat major", "Eb major"),
        ("E\N{MUSIC FLAT SIGN} dorian", "Eb dorian"),
        ("f sharp harmonic_minor", "F# harmonic minor"),
        ("A\N{NO-BREAK SPACE}aeolian", "A minor"),
        ("C pentatonic", "C major pentatonic"),
        ("off", "chromatic"),
        ("C chromatic", "chromatic"),
    ],
)
def test_spellings(typed, name):
    assert parse_scale(typed) == name
    assert parse_scale(name) == name


@pytest.mark.parametrize(
    ("name", "classes"),
    [
        ("D minor", {2, 4, 5, 7, 9, 10, 0}),
        ("F# major pentatonic", {6, 8, 10, 1, 3}),
        ("Cb major", {11, 1, 3, 4, 6, 8, 10}),
        ("chromatic", set(range(12))),
    ],
)
def test_pitch_classes(name, classes):
    assert {i for i in range(12) if pitch_class_mask(name) >> i & 1} == classes


@pytest.mark.parametrize(
    ("preset", "typed", "remedy"),
    [
        ("voice", "minor", "such as D minor"),
        ("voice", "dorian", "such as D minor"),
        ("voice", "H major", "such as D minor"),
        ("voice", "", "such as D minor"),
        ("voice", 3, "such as D minor"),
        ("solo", "D mnor", "did you mean 'minor'"),
        ("any", "D minor", "use preset solo or voice"),
    ],
)
def test_refusals_name_the_remedy(preset, typed, remedy):
    with pytest.raises(PyonmfError, match=remedy):
        preset_settings(preset).changed({"scale": typed})
