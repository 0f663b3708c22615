"""Piano dictionaries from single notes, a key at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.file import PIANO_KEYS, Dictionary, shipped_dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.dsp.frontend import spectrogram
from pyonmf.errors import PyonmfError
from pyonmf.events import KEYS
from pyonmf.learn.samples import Report, Sample
from pyonmf.learn.struck import STRUCK_S, struck_templates, unit

Progress = Callable[[Sequence[int]], Iterable[int]]
LEARNING_HOP_S = 0.025
_NEAR, _FAR = 1, 6  # semitones that a sample is transposed: by choice, and at need
_RANK_ONE_S = 3.0


def samples_by_key(
    samples: Sequence[Sample], report: Report, others: str
) -> dict[int, list[list[Sample]]]:
    """For each key within reach of a sample, the nearest samples of each instrument."""
    groups = defaultdict(list)
    for sample in samples:
        groups[sample.group].append(sample)
    chosen = {}
    for key in PIANO_KEYS.tolist():
        gaps = {name: min(abs(s.pitch - key) for s in group) for name, group in groups.items()}
        reach = max(_NEAR, min(gaps.values()))
        if reach <= _FAR:
            chosen[key] = [
                [sample for sample in groups[name] if abs(sample.pitch - key) == gap]
                for name, gap in gaps.items()
                if gap <= reach
            ]
    if not chosen:
        raise PyonmfError("no note is near the piano's keyboard: give keys from A0 to C8")
    own = len(chosen.keys() & {sample.pitch for sample in samples})
    report(
        f"{own} keys from their own notes, {len(chosen) - own} filled from neighbours, "
        f"{KEYS - len(chosen)} {others}"
    )
    return chosen


def levelled_spectra(sample: Sample, key: int, front_end: str, seconds: float) -> Array:
    """Frames x bins, relative to the note's peak level, as the level follower would make them."""
    front = FRONT_ENDS[front_end]
    spectra, levels = spectrogram(front, sample.audio(front.rate, key, seconds), LEARNING_HOP_S)
    return np.asarray(spectra / max(float(levels.max()), 1e-12))


def rank_one(spectra: Array) -> Array:
    """The template of a least-squares rank-one NMF, scaled so that its activations peak at 1."""
    template = spectra.mean(axis=0, dtype=np.float64)
    for _ in range(30):  # with one template the multiplicative updates are power iterations
        template = unit(spectra.T @ (spectra @ template))
    return np.asarray(template * np.max(spectra @ template))


def _rank_one_key(key: int, groups: list[list[Sample]]) -> Array:
    spectra = [
        levelled_spectra(sample, key, "classic", _RANK_ONE_S)
        for group in groups
        for sample in group
    ]
    return rank_one(np.concatenate(spectra))[None]


def _struck_key(key: int, groups: list[list[Sample]]) -> Array:
    front = FRONT_ENDS["low-delay"]
    pianos = [
        [struck_templates(sample.audio(front.rate, key, STRUCK_S), front) for sample in group]
        for group in groups
    ]
    return unit(np.sum([unit(np.sum(layers, axis=0)) for layers in pianos], axis=0))


def learn_templates(
    samples: Sequence[Sample], method: str, report: Report, progress: Progress = iter
) -> Dictionary:
    """A `rank-one` or `struck` dictionary of the 88 keys."""
    learn_key = _rank_one_key if method == "rank-one" else _struck_key
    chosen = samples_by_key(samples, report, "taken from the shipped dictionary")
    rows = []
    for key in progress(PIANO_KEYS.tolist()):
        if key in chosen:
            rows.append(learn_key(key, chosen[key]))
        else:
            fallback = shipped_dictionary(method)
            rows.append(fallback.templates[fallback.pitches == key])
    templates = np.concatenate(np.stack(rows, axis=1), dtype=np.float32)
    return Dictionary(method, templates, np.resize(PIANO_KEYS, len(templates)))
