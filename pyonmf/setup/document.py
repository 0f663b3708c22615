"""YAML or Python data as a tree whose every value knows its place, for clear messages.

YAML's own guesses at types are never used: a scalar stays text until its key says what it is.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import yaml

from pyonmf.errors import PyonmfError, suggest
from pyonmf.io.files import PathLike
from pyonmf.io.text import read_text
from pyonmf.settings import Spec

MOST_BYTES, MOST_DEPTH, MOST_VALUES = 1 << 19, 20, 100_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def spelling(key: str) -> str:
    """A key in any letter case, and with spaces or hyphens, as the code writes it."""
    return re.sub("[- ]", "_", key.strip().lower())


@dataclass(frozen=True)
class Node:
    """`value` is None, a scalar, a list of nodes or a dict of nodes."""

    value: Any
    key: str = ""
    file: str = ""
    line: int = 0
    plain: bool = False  # unquoted in YAML, so it may be a number

    def fail(self, message: object) -> NoReturn:
        place = f"{self.file}, line {self.line}" if self.file else ""
        raise PyonmfError(": ".join(part for part in (place, self.key, str(message)) if part))

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Errors raised inside are given this place."""
        try:
            yield
        except (PyonmfError, ValueError) as error:
            self.fail(error)

    def with_value(self, value: Any) -> "Node":
        """Another value in this one's place."""
        return replace(self, value=value)

    def plain_data(self) -> Any:
        """The value as lists, dicts and scalars, which can be compared wherever they stand."""
        if isinstance(self.value, dict):
            return {name: node.plain_data() for name, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain_data() for node in self.value]
        return self.value

    def key_names(self) -> dict[str, "Node"]:
        """A mapping's entries, by their keys in the spelling that `keyed` gives."""
        return {spelling(name): node for name, node in self.named().items()}

    def named(self) -> dict[str, "Node"]:
        """A mapping whose keys are the user's own names."""
        if not isinstance(self.value, dict | None):
            self.fail(
                "this needs 'key: value' pairs: indent them under it, with a space after each colon"
            )
        return self.value or {}

    def keyed(self, keys: Iterable[str]) -> "Section":
        """A mapping whose keys are among `keys`, in any letter case."""
        section, allowed = Section(self), list(keys)
        for name, node in self.named().items():
            key = spelling(name)
            if key not in allowed:
                node.fail(f"unknown key: {suggest(key, allowed)}")
            if key in section:
                node.fail("the key is given twice: remove one")
            section[key] = node
        return section

    def items(self) -> list["Node"]:
        """A list; a single value counts as a list of one."""
        return self.value if isinstance(self.value, list) else [self] * (self.value is not None)

    def text(self) -> str:
        if isinstance(self.value, list | dict | None) or not str(self.value).strip():
            self.fail("this needs one value: give it after the colon, in quotes if it has # or :")
        return str(self.value).strip()

    def parse(self, spec: Spec) -> Any:
        value = (
            [item.text() for item in self.items()] if isinstance(self.value, list) else self.text()
        )
        with self.blamed():
            return spec.parse(value)

    def one_of(self, names: Iterable[str], what: str) -> str:
        text, known = self.text(), list(names)
        matches = [n for n in known if n == text] or [
            n for n in known if n.casefold() == text.casefold()
        ]
        return (
            matches[0]
            if matches
            else self.fail(f"there is no {what} '{text}': {suggest(text, known)}")
        )

    def some_of(self, names: Iterable[str], what: str) -> tuple[str, ...]:
        return tuple(item.one_of(names, what) for item in self.items())

    def path(self, folder: Path) -> Path:
        text = self.text().replace("\\", "/") if self.file else self.text()
        return folder / os.path.expanduser(text)

    def scalar(self) -> int | float | str:
        """A number if it is written as one, and otherwise text."""
        text = self.text()
        if isinstance(self.value, int | float):
            return self.value
        if self.plain and _NUMBER.fullmatch(text):
            return int(text) if re.fullmatch(r"[+-]?\d{1,9}", text) else float(text)
        return text


class Section(dict[str, Node]):
    def __init__(self, owner: Node) -> None:
        super().__init__()
        self.owner = owner

    def __missing__(self, key: str) -> Node:
        return Node(None, f"{self.owner.key}.{key}".lstrip("."), self.owner.file, self.owner.line)

    def parse(self, specs: Mapping[str, Spec]) -> dict[str, Any]:
        """The values of those keys of `specs` that are given."""
        return {key: self[key].parse(spec) for key, spec in specs.items() if key in self}


class _Builder:
    """Counts values as aliases unfold, so that a small file cannot become a huge tree."""

    def __init__(self, file: str) -> None:
        self._file, self._count = file, 0

    def _check(self, here: Node, depth: int) -> None:
        self._count += 1
        if depth > MOST_DEPTH or self._count > MOST_VALUES:
            Node(None, "", here.file, here.line).fail(
                f"over the limit of {MOST_DEPTH} levels or {MOST_VALUES} values: simplify it"
            )

    def from_python(self, value: Any, key: str = "", depth: int = 0) -> Node:
        self._check(Node(None, key), depth)
        if isinstance(value, Mapping):
            pairs = ((str(k), v) for k, v in value.items() if v is not None)
            value = {k: self.from_python(v, f"{key}.{k}".lstrip("."), depth + 1) for k, v in pairs}
        elif isinstance(value, list | tuple):
            value = [self.from_python(item, key, depth + 1) for item in value]
        return Node(value, key)

    def from_yaml(self, node: Any, key: str, line: int, depth: int = 0) -> Node:
        here = Node(None, key, self._file, line)
        self._check(here, depth)
        if not re.fullmatch(r"tag:yaml.org,2002:(str|seq|map)", node.tag):
            here.fail("YAML tags are not read: remove the word that starts with !")
        if isinstance(node, yaml.ScalarNode):
            empty = not node.style and node.value in ("", "~", "null")
            return Node(None if empty else node.value, key, self._file, line, not node.style)
        if isinstance(node, yaml.SequenceNode):
            items = [self.from_yaml(n, key, n.start_mark.line + 1, depth + 1) for n in node.value]
            return Node(items, key, self._file, line)
        merged: dict[str, Node] = {}
        own: dict[str, Node] = {}
        for name_node, value in node.value:
            at = name_node.start_mark.line + 1
            name = str(name_node.value) if isinstance(name_node, yaml.ScalarNode) else "?"
            inner = key if name == "<<" else f"{key}.{name}".lstrip(".")
            child = self.from_yaml(value, inner, at, depth + 1)
            if name in own:
                child.fail(f"the key is also on line {own[name].line}: remove one")
            if name == "<<":
                for source in child.items():
                    merged = source.named() | merged
            else:
                own[name] = child
        return Node(merged | own, key, self._file, line)


def from_python(data: Mapping[str, Any]) -> Node:
    return _Builder("").from_python(data)


def from_file(path: PathLike) -> Node:
    text = re.sub(r"[ \t]+$", "", read_text(path, MOST_BYTES), flags=re.MULTILINE)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):  # before composing, which recurses
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_DEPTH:
                raise PyonmfError(f"{path}: over the limit of {MOST_DEPTH} levels: simplify it")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else 1
        problem = getattr(error, "problem", None) or "it holds a control character"
        tabbed = "\t" in "".join(text.split("\n")[line - 1 : line])
        remedy = "use spaces, not tabs" if tabbed else "check the indentation, colons and quotes"
        raise PyonmfError(f"{path}, line {line}: not valid YAML ({problem}): {remedy}") from None
    if root is None:
        raise PyonmfError(f"{path}: there is no set-up in it: 'pyonmf init' writes examples")
    return _Builder(str(path)).from_yaml(root, "", root.start_mark.line + 1)
