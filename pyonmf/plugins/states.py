"""Gives a plug-in a saved state. The host takes foreign data in silence, so it is checked first."""

from pathlib import Path
from typing import Any

from pyonmf.plugins.catalog import LV2_CORE, VST3_DESCRIPTION, Plugin

_PRESET = "http://lv2plug.in/ns/ext/presets#Preset"


def _lv2_state(plugin: Plugin, path: Path) -> bytes:
    """The one preset in a Turtle file or a preset's bundle, with its file names made absolute."""
    import rdflib

    graph = rdflib.Graph()
    for file in sorted(path.glob("*.ttl")) if path.is_dir() else [path]:
        text = file.read_bytes()
        try:
            graph.parse(data=text, format="turtle", publicID=file.absolute().as_uri())
        except Exception:  # the parser raises many kinds
            raise ValueError("it is no LV2 preset") from None
    presets = list(graph.subjects(rdflib.RDF.type, rdflib.URIRef(_PRESET)))
    if len(presets) != 1:
        raise ValueError(f"it holds {len(presets)} presets, not one")
    if (presets[0], rdflib.URIRef(LV2_CORE + "appliesTo"), rdflib.URIRef(plugin.uri)) not in graph:
        raise ValueError("it is another plug-in's")
    return bytes(graph.serialize(format="turtle", encoding="utf-8"))


def _juce_id(class_id: str) -> int:
    """The hash of a VST3 class's 32 hexadecimal digits, which is all that the host tells of it."""
    digest = 0
    for start in range(0, 32, 8):
        digest = (31 * digest + int(class_id[start : start + 8], 16)) % 2**32
    return digest


def restore(instance: Any, plugin: Plugin, path: Path) -> None:
    """`instance` is minihost's. Raises OSError, ValueError or RuntimeError with the cause."""
    import minihost

    if plugin.format == "VST3":
        if not (plugin.path / VST3_DESCRIPTION).exists():  # by which the host checks it
            own = int(minihost.probe(str(plugin.path))["unique_id"], 16)
            if _juce_id(minihost.read_vstpreset(path).class_id) != own:
                raise ValueError("it is another plug-in's")
        minihost.load_vstpreset(path, instance)
    elif plugin.format == "LV2":
        instance.set_state(_lv2_state(plugin, path))
    elif (data := path.read_bytes()).startswith((b"<?xml", b"bplist")):
        instance.set_state(data)
    else:
        raise ValueError("it is no .aupreset")
