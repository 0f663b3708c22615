"""Random search for the harmonic method's parameters on labelled audio (Raczyński, section 5)."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary import harmonic
from pyonmf.dictionary.file import Dictionary
from pyonmf.dictionary.harmonic import PARAMETERS, RANGE_EDGES, RANGES, Group
from pyonmf.engine.transcriber import transcribe
from pyonmf.evaluate import scoring
from pyonmf.events import Note
from pyonmf.learn.labelled import Labelled

_FRAME_SHARE = 0.2  # of the score under the onset rule, so that notes also last


def _scores(
    recordings: Sequence[Labelled], dictionary: Dictionary, settings: dict[str, Any]
) -> Array:
    """F1 for each range of keys, and last for all keys."""
    found: list[Note] = []
    truth: list[Note] = []
    offset_s = 0.0
    for recording in recordings:
        notes = transcribe(
            recording.audio, recording.rate, preset="harmonic", dictionary=dictionary, **settings
        )
        first_s = min(note.start_time_s for note in recording.notes) - 0.1
        for target, source in ((found, notes), (truth, recording.notes)):
            target += [
                replace(
                    n, start_time_s=n.start_time_s + offset_s, end_time_s=n.end_time_s + offset_s
                )
                for n in source
                if n.start_time_s >= first_s
            ]
        offset_s += len(recording.audio) / recording.rate + 1
    scores = []
    for low, high in (*itertools.pairwise(RANGE_EDGES), (0, 128)):
        pair = [[n for n in notes if low <= n.pitch_midi < high] for notes in (found, truth)]
        score = scoring.frame_f1(*pair)
        if settings["onset_rule"]:
            score = _FRAME_SHARE * score + (1 - _FRAME_SHARE) * scoring.onset_f1(*pair)
        scores.append(score)
    return np.array(scores)


def _varied(group: Group, names: list[str], rng: np.random.Generator, reach: float) -> Group:
    result = {name: list(values) for name, values in group.items()}
    for index in range(PARAMETERS[names[0]].size):
        for name in rng.choice(names, rng.integers(1, 4), replace=False):
            spec = PARAMETERS[name]
            step = np.exp(rng.normal(0, reach * np.log(spec.high / spec.low)))
            result[name][index] = float(
                f"{np.clip(group[name][index] * step, spec.low, spec.high):.3g}"
            )
    return result


def search(
    recordings: Sequence[Labelled],
    start: Dictionary,
    trials: int,
    seed: int,
    settings: dict[str, Any],
) -> Iterator[tuple[Dictionary, float]]:
    """The best dictionary so far and its score: first of `start`, then after each trial.

    Most trials vary every range's own parameters at once, and each range keeps what suits it.
    """
    rng, name = np.random.default_rng(seed), harmonic.group_name(settings["onset_rule"])

    def made(group: Group) -> Dictionary:
        return replace(start, parameters=harmonic.with_group(start.parameters, name, group))

    best = harmonic.read_group(start.parameters, name)
    scores = _scores(recordings, start, settings)
    yield made(best), float(scores[-1])
    for trial in range(trials):
        shared = trial % 4 == 3
        names = [key for key, spec in PARAMETERS.items() if (spec.size == 1) == shared]
        tried = _varied(best, names, rng, 0.2 - 0.12 * trial / trials)
        new = _scores(recordings, made(tried), settings)
        better = new[:RANGES] > scores[:RANGES]
        if not shared and better.any() and not better.all():
            tried |= {key: np.where(better, tried[key], best[key]).tolist() for key in names}
            new = _scores(recordings, made(tried), settings)
        if new[-1] > scores[-1]:
            best, scores = tried, new
        yield made(best), float(scores[-1])
