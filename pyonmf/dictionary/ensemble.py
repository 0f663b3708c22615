"""Choosing among the instruments of a shift-variant dictionary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.file import MOST_INSTRUMENTS, Dictionary
from pyonmf.errors import PyonmfError, suggest
from pyonmf.io.general_midi import plain_name


def levelled(amplitudes: Array) -> Array:
    return np.asarray(amplitudes / (amplitudes.sum(axis=1, keepdims=True) + 1e-20))


def _find(name: str, dictionary: Dictionary) -> int:
    for known in (name.casefold().__eq__, lambda other: plain_name(other) == plain_name(name)):
        for owner, other in enumerate(dictionary.instruments):
            if known(other.casefold()):
                return owner
    hint = suggest(name, dictionary.instruments)
    raise PyonmfError(f"there are no templates for '{name}': {hint}")


def select(
    dictionary: Dictionary, names: Sequence[str], mono: Sequence[str], span: int
) -> Dictionary:
    """The instruments that are playing, with `span` adjacent pitches sharing a template."""
    names = tuple(names or dictionary.instruments)
    if len(set(names)) < len(names) or len(names) > MOST_INSTRUMENTS:
        raise PyonmfError("instruments: name each once; number two of a kind, as violin1,violin2")
    found = [_find(name, dictionary) for name in names]
    parts = [np.flatnonzero(dictionary.owners == owner) for owner in found]
    rows, owners = np.concatenate(parts), np.repeat(range(len(parts)), [len(p) for p in parts])
    templates, pitches = levelled(dictionary.templates[rows]), dictionary.pitches[rows]
    groups = owners * 128 + pitches // span
    for group in np.unique(groups):
        templates[groups == group] = templates[groups == group].mean(axis=0)
    habits = np.array(dictionary.parameters.get("habits") or np.zeros(len(dictionary.pitches)))
    marked = [
        n
        for n, at in zip(names, found, strict=True)
        if dictionary.instruments[at] in dictionary.mono
    ]
    chosen = Dictionary(
        dictionary.method, templates, pitches, names, owners, tuple(marked),
        parameters={"habits": habits[rows].tolist()},
    )  # fmt: skip
    return with_mono(chosen, mono)


def with_mono(dictionary: Dictionary, mono: Sequence[str]) -> Dictionary:
    """`mono` is instruments' names, 'all' or 'none'; if empty, the dictionary's own marks stay."""
    words = {(): dictionary.mono, ("all",): dictionary.instruments, ("none",): ()}
    if tuple(mono) in words:
        return replace(dictionary, mono=words[tuple(mono)])
    return replace(
        dictionary, mono=tuple(dictionary.instruments[_find(n, dictionary)] for n in mono)
    )
