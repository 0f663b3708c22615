"""Finds installed plug-ins from their descriptions alone, so that none of their code runs."""

import contextlib
import importlib.util
import os
import plistlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

from pyonmf.errors import PyonmfError, reason, require, suggest

FORMATS = {".vst3": "VST3", ".component": "Audio Unit", ".lv2": "LV2"}
_EXTRA = "plugins"
LV2_CORE = "http://lv2plug.in/ns/lv2core#"
VST3_DESCRIPTION = "Contents/Resources/moduleinfo.json"  # in the newer bundles

_DOAP_NAME = "http://usefulinc.com/ns/doap#name"
_DEEPEST = 4  # folders within a plug-in folder
_LISTING = "'pyonmf devices' lists those that are installed"


class Plugin(NamedTuple):
    name: str
    path: Path  # of its bundle
    uri: str = ""  # which an LV2 plug-in has
    is_instrument: bool = True  # as far as its description tells
    is_alone: bool = True  # in its bundle

    @property
    def format(self) -> str:
        return FORMATS[self.path.suffix.lower()]

    @property
    def short_name(self) -> str:
        """The end of an LV2 plug-in's URI, which tells it from others in its bundle."""
        return self.uri.rstrip("/").replace("#", "/").replace(":", "/").rpartition("/")[2]

    @property
    def full_path(self) -> Path:
        return self.path if self.is_alone else self.path / self.short_name


def require_host() -> None:
    """Say how to install the host library if it is missing, without loading it."""
    if not importlib.util.find_spec("minihost"):
        require("minihost", _EXTRA, "playing a plug-in")


def folders() -> list[Path]:
    """Where each format's specification puts plug-ins, with LV2_PATH and VST3_PATH before them."""
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        common = Path(os.environ.get("COMMONPROGRAMFILES", "C:/Program Files/Common Files"))
        usual = [home / "AppData/Local/Programs/Common/VST3", common / "VST3"]
        usual += [home / "AppData/Roaming/LV2", common / "LV2"]
    elif sys.platform == "darwin":
        roots = [top / "Library/Audio/Plug-Ins" for top in (home, Path("/"))]
        usual = [root / name for name in ("VST3", "Components", "LV2") for root in roots]
    else:
        roots = [Path(root) for root in ("/usr/local/lib", "/usr/lib", "/usr/lib64")]
        usual = [home / ".vst3", home / ".lv2"]
        usual += [root / name for name in ("vst3", "lv2") for root in roots]
    listed = os.pathsep.join(os.environ.get(name, "") for name in ("VST3_PATH", "LV2_PATH"))
    return [*(Path(one).expanduser() for one in listed.split(os.pathsep) if one), *usual]


def _bundles(folder: Path, depth: int = 0) -> Iterator[Path]:
    with contextlib.suppress(OSError):
        for path in sorted(folder.iterdir()):
            if path.suffix.lower() in FORMATS:
                yield path
            elif depth < _DEEPEST and path.is_dir():
                yield from _bundles(path, depth + 1)


def _printable(name: object) -> str:
    return "".join(filter(str.isprintable, str(name))).strip()


def _read_lv2(bundle: Path) -> list[Plugin]:
    rdflib = require("rdflib", _EXTRA, "finding LV2 plug-ins")
    graph = rdflib.Graph()

    def read(path: Path, text: bytes) -> None:
        graph.parse(data=text, format="turtle", publicID=path.as_uri())

    manifest = bundle.absolute() / "manifest.ttl"
    read(manifest, manifest.read_bytes())
    subjects = sorted(graph.subjects(rdflib.RDF.type, rdflib.URIRef(LV2_CORE + "Plugin")))
    links = {link for one in subjects for link in graph.objects(one, rdflib.RDFS.seeAlso)}
    for link in sorted(map(urlsplit, map(str, links))):
        path = Path(url2pathname(link.path))
        if link.scheme == "file" and not link.netloc and path.suffix == ".ttl" and path.is_file():
            text = path.read_bytes()
            if b"InstrumentPlugin" in text:  # parsing every effect's would take minutes
                read(path, text)
    plugins = []
    for subject in subjects:
        plugin = Plugin("", bundle, str(subject), is_alone=len(subjects) == 1)
        name = graph.value(subject, rdflib.URIRef(_DOAP_NAME)) or plugin.short_name
        classed = (subject, rdflib.RDF.type, rdflib.URIRef(LV2_CORE + "InstrumentPlugin")) in graph
        plugins.append(plugin._replace(name=_printable(name), is_instrument=classed))
    return plugins


def _read_bundle(bundle: Path) -> list[Plugin]:
    is_instrument = True
    try:
        if bundle.suffix.lower() == ".lv2":
            return _read_lv2(bundle)
        if (info := bundle / VST3_DESCRIPTION).is_file():
            is_instrument = b'"Instrument' in info.read_bytes()
        elif (info := bundle / "Contents/Info.plist").is_file():
            units: list[Any] = plistlib.loads(info.read_bytes()).get("AudioComponents", [])
            is_instrument = not units or any(unit.get("type") == "aumu" for unit in units)
    except PyonmfError:
        raise
    except Exception as error:  # the parsers raise many kinds
        cause = _printable(reason(error))[:80]
        raise ValueError(f"its description cannot be read ({cause})") from None
    return [Plugin(_printable(bundle.stem), bundle, is_instrument=is_instrument)]


def installed() -> list[Plugin]:
    """The instruments. Effects are left out where their descriptions tell, and so is all damage."""
    found: dict[object, Plugin] = {}
    for bundle in (bundle for folder in folders() for bundle in _bundles(folder)):
        with contextlib.suppress(ValueError):
            for plugin in _read_bundle(bundle):
                found.setdefault(plugin.uri or os.path.realpath(bundle), plugin)
    return [plugin for plugin in found.values() if plugin.is_instrument]


def _in_bundle(bundle: Path, member: str) -> Plugin:
    if not os.path.exists(bundle):
        raise PyonmfError(f"{bundle}: there is no such plug-in: {_LISTING}")
    if bundle.suffix.lower() == ".component" and sys.platform != "darwin":
        raise PyonmfError(f"{bundle}: Audio Units run only on macOS: use its VST3 or LV2 form")
    try:
        plugins = _read_bundle(bundle)
    except ValueError as error:
        raise PyonmfError(f"{bundle}: {error}: install it again") from None
    if len(plugins) == 1:
        return plugins[0]
    instruments = [plugin for plugin in plugins if plugin.is_instrument]
    if member:
        chosen = [one for one in plugins if member in (_plain(one.short_name), _plain(one.name))]
    else:
        chosen = instruments
    if len(chosen) == 1:
        return chosen[0]
    if not instruments:
        raise PyonmfError(f"{bundle}: there is no instrument in it: {_LISTING}")
    names = ", ".join(f"{bundle.name}/{plugin.short_name}" for plugin in instruments[:8])
    raise PyonmfError(f"{bundle}: it holds several plug-ins: name one of {names}")


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def locate(text: str, path: Path) -> Plugin:
    """The plug-in that a user names with `text`, which as a path is `path`.

    That is a bundle, one of the plug-ins in a bundle, or the name or URI of one that is installed.
    """
    for bundle in (*reversed(path.parents), path):
        if bundle.suffix.lower() in FORMATS and bundle.name in text:
            member = "" if bundle == path else _plain(path.name).removesuffix(".so")
            return _in_bundle(bundle.absolute(), member)
    if path.suffix.lower() in (".dll", ".so", ".vst", ".clap", ".aaxplugin"):
        raise PyonmfError(
            f"{path}: this format is not played: use its VST3, Audio Unit or LV2 form"
        )
    plugins = installed()
    for plugin in plugins:
        if _plain(text) == _plain(plugin.name) or text == plugin.uri:
            return plugin
    nearest = suggest(text, [_plain(plugin.name) for plugin in plugins])
    remedy = nearest if nearest.startswith("did you mean") else _LISTING
    raise PyonmfError(f"there is no plug-in '{text}': {remedy}")
