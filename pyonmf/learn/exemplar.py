"""Dictionaries of real spectra, chosen a key at a time (Arı)."""

from collections.abc import Sequence

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.file import Dictionary
from pyonmf.learn.clusters import SELECTORS, l1_distances
from pyonmf.learn.keys import Progress, levelled_spectra, samples_by_key
from pyonmf.learn.samples import Report, Sample
from pyonmf.learn.struck import unit

_LONGEST_S = 8.0
_FAINTEST = 0.05  # of a note's loudest frame: what is left after that is mostly room noise
_MOST_FRAMES = 4000  # per key, because their distances are held in memory


def _frames(key: int, groups: list[list[Sample]]) -> Array:
    parts = []
    for sample in (sample for group in groups for sample in group):
        spectra = levelled_spectra(sample, key, "exemplar", _LONGEST_S)
        lengths = np.linalg.norm(spectra, axis=1)
        parts.append(unit(spectra[lengths >= _FAINTEST * lengths.max()]))
    frames = np.concatenate(parts)
    return frames[:: 1 + len(frames) // (_MOST_FRAMES + 1)]


def learn_exemplars(
    samples: Sequence[Sample],
    report: Report,
    progress: Progress = iter,
    *,
    per_key: int = 45,
    rows: int = 300,
    selector: str = "k-medoids",
) -> Dictionary:
    """`per_key` 0 keeps every frame, and `rows` 0 every frequency."""
    select, chosen = SELECTORS[selector], samples_by_key(samples, report, "left out")
    parts, heard = [], 0
    for key in progress(list(chosen)):
        frames = _frames(key, chosen[key])
        heard += len(frames)
        parts.append(frames[select(l1_distances(frames), per_key)] if per_key else frames)
    templates = np.concatenate(parts, dtype=np.float32)
    bins = np.zeros(0, np.int64)
    if rows:
        bins = select(l1_distances(templates[:: 1 + len(templates) // 8000].T), rows)
        templates = np.ascontiguousarray(templates[:, bins])
    report(f"{len(templates)} exemplars of {heard} frames, {templates.shape[1]} frequency rows")
    pitches = np.repeat(list(chosen), [len(part) for part in parts])
    return Dictionary("exemplar", templates, pitches, bins=bins)
