"""Builds the instruments with known answers, whose sources are in plugins/."""

import platform
import subprocess
from pathlib import Path

from support import ROOT, need

MDA = Path("/usr/lib/lv2/mda.lv2")
KARS = Path("/usr/lib/lv2/Kars.lv2")
CRASH, HANG, NAN = 1, 2, 3  # the keys that do so
PREFIXES = """
@prefix atom: <http://lv2plug.in/ns/ext/atom#> .
@prefix doap: <http://usefulinc.com/ns/doap#> .
@prefix lv2: <http://lv2plug.in/ns/lv2core#> .
@prefix pset: <http://lv2plug.in/ns/ext/presets#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
"""
_PLUGIN = """
<urn:pyonmf:{name}> a lv2:Plugin, lv2:InstrumentPlugin ; lv2:binary <probe.so> ;
  doap:name "Test {name}" ;
  lv2:port [ a lv2:InputPort, atom:AtomPort ; atom:bufferType atom:Sequence ; lv2:index 0 ;
    atom:supports <http://lv2plug.in/ns/ext/midi#MidiEvent> ; lv2:symbol "in" ; lv2:name "In" ],
  [ a lv2:OutputPort, lv2:AudioPort ; lv2:index 1 ; lv2:symbol "left" ; lv2:name "Left" ],
  [ a lv2:OutputPort, lv2:AudioPort ; lv2:index 2 ; lv2:symbol "right" ; lv2:name "Right" ],
  [ a lv2:InputPort, lv2:ControlPort ; lv2:index 3 ; lv2:symbol "level" ; lv2:name "DC Level" ;
    lv2:minimum 0.0 ; lv2:maximum 1.0 ; lv2:default {level} ],
  [ a lv2:InputPort, lv2:ControlPort ; lv2:index 4 ; lv2:symbol "gain" ; lv2:name "Gain" ;
    lv2:minimum 0.0 ; lv2:maximum 2.0 ; lv2:default 1.0 ] .
"""


def preset(subject, level, gain=1.0, plugin="probe", label="Saved"):
    return f"""
<{subject}> a pset:Preset ; lv2:appliesTo <urn:pyonmf:{plugin}> ; rdfs:label "{label}" ;
  lv2:port [ lv2:symbol "level" ; pset:value {level} ], [ lv2:symbol "gain" ; pset:value {gain} ] .
"""


def _compile(name, library):
    need("cc")
    library.parent.mkdir(parents=True)
    source = ROOT / "tests" / "plugins" / name
    subprocess.run(["cc", "-std=gnu11", "-shared", "-fPIC", "-o", library, source], check=True)


def build_vst3_probe(folder):
    bundle = folder / "Probe.vst3"
    _compile("probe_vst3.c", bundle / "Contents" / f"{platform.machine()}-linux" / "Probe.so")
    return bundle


def build_probe(folder, twin=False):
    """Its level is 0.5, and its presets are Loud (0.75) and Soft (0.125). The twin's is 0.25."""
    bundle = folder / "probe.lv2"
    _compile("probe_lv2.c", bundle / "probe.so")
    parts = [PREFIXES, _PLUGIN.format(name="probe", level=0.5)]
    parts += [_PLUGIN.format(name="twin", level=0.25)] * twin
    parts += [preset("urn:pyonmf:loud", 0.75, label="Loud")]
    parts += [preset("urn:pyonmf:soft", 0.125, label="Soft")]
    (bundle / "manifest.ttl").write_text("".join(parts))
    return bundle
