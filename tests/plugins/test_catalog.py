"""Finding plug-ins, and what is said of those that cannot be played."""

import plistlib
import sys
from pathlib import Path

import pytest
from probe_plugins import KARS, MDA, PREFIXES, build_probe, preset
from support import need

from pyonmf.errors import PyonmfError
from pyonmf.plugins.catalog import installed, locate
from pyonmf.plugins.process import describe


def named(text):
    return locate(str(text), Path(text))


def test_installed_instruments_are_listed_and_effects_are_not():
    need(MDA, KARS)
    paths = {plugin.name: plugin.full_path for plugin in installed()}
    assert paths["MDA Piano"] == MDA / "Piano" and paths["Kars"] == KARS
    assert not {"MVerb", "Ambience", "MDA Ambience"} & paths.keys()
    assert all(named(path).name == name for name, path in paths.items() if MDA in path.parents)


def test_vst3_and_audio_units_are_listed_from_their_descriptions(tmp_path, monkeypatch):
    def unit(kind):
        return plistlib.dumps({"AudioComponents": [{"type": kind}]})

    files = {
        "VST3/Maker/Organ.vst3/Contents/Resources/moduleinfo.json": b'["Instrument", "Synth",]',
        "VST3/Echo.vst3/Contents/Resources/moduleinfo.json": b'["Fx"]',
        "VST3/Old.vst3": b"",
        "Components/Piano.component/Contents/Info.plist": unit("aumu"),
        "Components/Hall.component/Contents/Info.plist": unit("aufx"),
        "Components/Torn.component/Contents/Info.plist": b"<?xml",
        "LV2/torn.lv2/manifest.ttl": b"<a> <b",
    }
    for name, data in files.items():
        path = tmp_path / "Library/Audio/Plug-Ins" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("LV2_PATH", raising=False)
    import rdflib  # noqa: F401 (while the platform is the true one)

    monkeypatch.setattr(sys, "platform", "darwin")
    found = [(plugin.name, plugin.format) for plugin in installed()]
    assert found == [("Organ", "VST3"), ("Old", "VST3"), ("Piano", "Audio Unit")]


@pytest.mark.parametrize(
    "text",
    ["mda epiano", "http://drobilla.net/plugins/mda/EPiano", MDA / "epiano", MDA / "EPiano.so"],
)
def test_one_of_a_bundle_is_named_by_name_uri_or_path(text):
    need(MDA)
    assert named(text).name == "MDA ePiano"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MDA, "several plug-ins: name one of mda.lv2/DX10, mda.lv2/EPiano"),
        (MDA / "Ambience", "not an instrument"),
        ("MDA Pino", "did you mean 'mda piano'"),
        ("{}/gone.vst3", "no such plug-in"),
        ("{}/old.dll", "format is not played"),
        ("{}/empty.vst3", "cannot be loaded"),
        ("{}/empty.lv2", "description cannot be read"),
        ("{}/empty.component", "only on macOS"),
        ("{}/probe.lv2/twin", "one of the system's LV2 folders"),
    ],
)
def test_what_cannot_be_played_gets_one_line(tmp_path, text, message, capfd):
    need(MDA)
    for suffix in (".vst3", ".lv2", ".component"):
        (tmp_path / f"empty{suffix}").mkdir()
    if "twin" in str(text):
        build_probe(tmp_path, twin=True)
    with pytest.raises(PyonmfError, match=f"^[^\n]*{message}[^\n]*$"):
        describe(named(str(text).format(tmp_path)))
    assert capfd.readouterr() == ("", "")


def test_a_crash_while_loading_is_reported(probe, monkeypatch):
    monkeypatch.setenv("PROBE_CRASHES_AS_IT_LOADS", "1")
    with pytest.raises(PyonmfError, match="this plug-in crashed as it was loaded"):
        describe(probe)


def test_a_missing_extra_says_how_to_install_it(probe, monkeypatch):
    monkeypatch.setitem(sys.modules, "minihost", None)
    with pytest.raises(PyonmfError, match=r"pip install .*\[plugins\]"):
        describe(probe)


def test_a_presets_bundle_is_a_state(probe, tmp_path):
    (tmp_path / "state.ttl").write_text(PREFIXES + preset("", 0.375))
    (tmp_path / "manifest.ttl").write_text(PREFIXES + "<state.ttl> a pset:Preset .")
    assert describe(probe, tmp_path).values == [0.375, 0.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PREFIXES + preset("", 0.1, plugin="twin"), "another plug-in's"),
        (PREFIXES + preset("urn:a", 0.1) + preset("urn:b", 0.2), "2 presets"),
        ("VST3\0\1", "no LV2 preset"),
    ],
    ids=["foreign", "several", "binary"],
)
def test_a_state_that_does_not_fit_is_refused(probe, tmp_path, text, cause):
    (tmp_path / "state.ttl").write_text(text)
    with pytest.raises(PyonmfError, match=f"does not take the state .*state.ttl.*{cause}"):
        describe(probe, tmp_path / "state.ttl")
