"""The `improvisers` section of a set-up."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.improvise.corpus import Piece, corpus_files, read_corpus
from pyonmf.improvise.files import check_memory_file, read_slices
from pyonmf.improvise.slices import Slices
from pyonmf.io.midi import read_midi
from pyonmf.settings import Spec
from pyonmf.setup.document import Node, Section

_KEYS = ("from", "midi_channel", "midi_file", "corpus", "memories")
_MOST_MEMORIES = 64


@dataclass(frozen=True)
class ImproviserPlan:
    sources: tuple[str, ...]
    midi_channel: int
    midi_file: Path | None
    controls: dict[str, Any]
    corpus: Slices
    memories: dict[str, Path]  # the only files that commands and scenes can save and load
    first_memory: str = ""  # the one to begin with, if it has been saved


def _memories(node: Node, path_of: Callable[[Node], Path]) -> dict[str, Path]:
    if len(node.named()) > _MOST_MEMORIES:
        node.fail(f"over the limit of {_MOST_MEMORIES}: remove some")
    paths = {}
    for name, entry in node.named().items():
        paths[name] = path = path_of(entry)
        with entry.blamed():
            check_memory_file(path)
            if os.path.exists(path):
                read_slices(path)
    return paths


def _corpus(node: Node, path_of: Callable[[Node], Path]) -> Slices:
    files = []
    for item in node.items():
        path = path_of(item)
        with item.blamed():
            files += corpus_files(path, sound=False)
    for file in files:  # so that no recording is written over a file in a folder
        path_of(Node(os.path.abspath(file)))
    with node.blamed():
        return read_corpus(map(Piece, files))


def parse_improviser(
    node: Node,
    listeners: Sequence[str],
    path_of: Callable[[Node], Path],
    midi_channel: Callable[[Section, int], int],
) -> ImproviserPlan:
    keys = node.keyed((*_KEYS, *IMPROVISER_SPECS))
    memories = _memories(keys["memories"], path_of)
    path = None
    first = ""
    if "midi_file" in keys and keys["midi_file"].text() in memories:
        first = keys["midi_file"].text()
    elif "midi_file" in keys:
        path = path_of(keys["midi_file"])
        with keys["midi_file"].blamed():
            read_midi(path)
    sources = keys["from"].some_of(listeners, "source") or tuple(listeners)
    controls = keys.parse(IMPROVISER_SPECS)
    corpus = _corpus(keys["corpus"], path_of)
    return ImproviserPlan(sources, midi_channel(keys, 1), path, controls, corpus, memories, first)


def parse_changes(node: Node, plan: ImproviserPlan) -> dict[str, Any]:
    """What a scene does to an improviser: its controls, and `save`, `forget` and `load`."""
    keys = node.keyed((*IMPROVISER_SPECS, "save", "forget", "load"))
    changes = keys.parse(IMPROVISER_SPECS | {"forget": Spec("switch")})
    for action in keys.keys() & {"save", "load"}:
        changes[action] = keys[action].one_of(plan.memories, "memory")
    return changes
