"""A sound check that is kept for the next start, in a file of its own beside the set-up.

The user's file is never written. Each kept value remembers what that file said in its place, and
gives way as soon as the file says something else.
"""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pyonmf.io.files import atomic
from pyonmf.settings import Spec
from pyonmf.setup.document import Node, from_file, spelling

VERSION = 1
_HEADING = "# A sound check, written by pyonmf's command keep. Delete this file to forget it.\n"

KeyPath = tuple[str, ...]  # from a set-up's top to one setting


class Kept(NamedTuple):
    """`replaces` and `preset` are what the set-up said for the key and its entry; "" is nothing."""

    key: KeyPath
    value: Node
    replaces: str
    preset: str


def kept_path(setup_file: str) -> Path:
    """concert.kept.yaml, for concert.yaml."""
    return Path(setup_file).with_suffix(".kept.yaml")


def _child(node: Node, name: str) -> str:
    """How the key `name` is written in a mapping. A user's own names count before keys."""
    names = node.named()
    return name if name in names else next((key for key in names if spelling(key) == name), name)


def _written(root: Node, key: KeyPath) -> str:
    node = root
    for name in key:
        if not isinstance(node.value, dict) or _child(node, name) not in node.value:
            return ""
        node = node.value[_child(node, name)]
    return "" if node.value is None else str(node.plain_data())


def _for(root: Node, key: KeyPath, value: Node) -> Kept:
    return Kept(key, value, _written(root, key), _written(root, (*key[:-1], "preset")))


def _has_entry(root: Node, key: KeyPath, default_listener: str) -> bool:
    """Whether the source or route that a setting belongs to is still in the set-up."""
    section = root.named().get(_child(root, key[0]), Node(None))
    if key[0] == "listeners" and section.value in (None, {}):
        return key[1] == default_listener
    return isinstance(section.value, dict) and (len(key) < 3 or key[1] in section.value)


def read_kept(path: Path, root: Node, default_listener: str) -> list[Kept]:
    """The values in `path`, if it exists, that still hold for the set-up `root`."""
    if not os.path.exists(path):
        return []
    keys = from_file(path).keyed(("version", "kept"))
    if keys["version"].parse(Spec("integer", "", 1, 1e9)) > VERSION:
        keys["version"].fail(f"this pyonmf reads version {VERSION}: upgrade pyonmf")
    holding = []
    for item in keys["kept"].items():
        fields = item.keyed(("key", "value", "replaces", "preset"))
        key = tuple(name.text() for name in fields["key"].items())
        if len(key) < 2:
            item.fail("this is no kept setting: delete the file")
        said = ("" if fields[n].value is None else str(fields[n].value) for n in Kept._fields[2:])
        kept = Kept(key, fields["value"], *said)
        if _has_entry(root, key, default_listener) and kept == _for(root, key, kept.value):
            holding.append(kept)
    return holding


def _with(node: Node, key: KeyPath, value: Node) -> Node:
    if not key:
        return value
    name = _child(node, key[0])
    entries = copy.copy(node.named())
    entries[name] = _with(entries.get(name, node.with_value(None)), key[1:], value)
    return node.with_value(entries)


def merged(root: Node, kept: Iterable[Kept]) -> Node:
    """The set-up `root` with these values in it."""
    for one in kept:
        root = _with(root, one.key, one.value)
    return root


def updated(root: Node, kept: Iterable[Kept], values: Mapping[KeyPath, Any]) -> list[Kept]:
    """`kept`, with these values added or in place of earlier ones."""
    new = {key: _for(root, key, Node(value, ".".join(key))) for key, value in values.items()}
    return list(({one.key: one for one in kept} | new).values())


def write_kept(path: Path, kept: Iterable[Kept]) -> None:
    rows = [one._asdict() | {"key": list(one.key), "value": one.value.plain_data()} for one in kept]
    data = {"version": VERSION, "kept": rows}
    text = yaml.safe_dump(data, allow_unicode=True, sort_keys=False, default_flow_style=None)
    with atomic(path) as file:
        file.write((_HEADING + text).encode())
