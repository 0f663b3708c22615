"""The `improvisers` section of a set-up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.io.midi import read_midi
from pyonmf.setup.document import Node, Section


@dataclass(frozen=True)
class ImproviserPlan:
    sources: tuple[str, ...]
    midi_channel: int
    midi_file: Path | None
    controls: dict[str, Any]


def parse_improviser(
    node: Node,
    listeners: Sequence[str],
    path_of: Callable[[Node], Path],
    midi_channel: Callable[[Section, int], int],
) -> ImproviserPlan:
    keys = node.keyed(("from", "midi_channel", "midi_file", *IMPROVISER_SPECS))
    path = path_of(keys["midi_file"]) if "midi_file" in keys else None
    if path:
        with keys["midi_file"].blamed():
            read_midi(path)
    sources = keys["from"].some_of(listeners, "source") or tuple(listeners)
    return ImproviserPlan(sources, midi_channel(keys, 1), path, keys.parse(IMPROVISER_SPECS))


def parse_changes(node: Node) -> dict[str, Any]:
    """What a scene does to an improviser."""
    return node.keyed(IMPROVISER_SPECS).parse(IMPROVISER_SPECS)
