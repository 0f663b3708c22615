"""The states of a score, which are its distinct combinations of notes, and a basis for each."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FrontEnd
from pyonmf.engine.dsp.frontend import spectrogram
from pyonmf.engine.dsp.partials import comb_spectra, partial_hz
from pyonmf.events import Note
from pyonmf.io.audio import read_audio
from pyonmf.io.files import PathLike
from pyonmf.io.score import Score
from pyonmf.io.soundfont import rendered
from pyonmf.settings import HOP_S

_GRID = 48  # per quarter: closer changes are one
_SHORTEST_S = 0.06  # a gap between two notes is no state
_PARTIALS = 16
_GAINS = (1, 0.5, 0.3)  # of a note that is struck, held, or still ringing in the room


class States(NamedTuple):
    """Carabias, equations 1 and 2."""

    quarters: Array  # where each step of the sequence begins, and last where the score ends
    sequence: Array  # the state of each step
    notes: list[tuple[int, ...]]  # per state: pitch, plus 128 if held, or 256 if just ended


def make_states(score: Score) -> States:
    starts, ends = (np.round(q * _GRID).astype(np.int64) for q in (score.starts, score.ends))
    struck, lifted = np.unique(starts), np.setdiff1d(ends, starts)
    following = np.append(struck, 10**12)[np.searchsorted(struck, lifted)]
    gaps_s = score.seconds(following / _GRID) - score.seconds(lifted / _GRID)
    edges = np.unique([*struck, *lifted[gaps_s > _SHORTEST_S], max(ends.max(), struck[-1] + 1)])
    firsts, lasts = np.searchsorted(edges, starts), np.searchsorted(edges, ends)
    roll = np.zeros((len(edges) - 1, 3, 128), bool)
    for first, last, pitch in zip(firsts, lasts, score.pitches, strict=True):
        roll[first, 0, pitch] = roll[first + 1 : last, 1, pitch] = True
    sounding = roll[:, 0] | roll[:, 1]
    roll[1:, 2] = sounding[:-1] & ~sounding[1:]
    numbers: dict[tuple[int, ...], int] = {}
    sequence = [
        numbers.setdefault(tuple(np.flatnonzero(row).tolist()), len(numbers)) for row in roll
    ]
    return States(edges / _GRID, np.array(sequence), list(numbers))


def synthetic_bases(states: States, front: FrontEnd) -> Array:
    """From an additive synthesis, done on spectra: harmonic tones that fade when they are held."""
    hz = partial_hz(np.arange(128.0), _PARTIALS)
    envelope = np.exp((hz[:, :1] - hz) / 2000) / np.arange(1, _PARTIALS + 1) ** 0.8
    envelope /= np.hypot(1, (100 / hz) ** 2)
    tones = np.sum([comb_spectra(front.name, hz * k, envelope) for k in (0.997, 1.002, 1.007)], 0)
    rows = np.vstack([gain * tones for gain in _GAINS])
    return np.array([rows[list(notes)].sum(axis=0) for notes in states.notes])


def learn_bases(spectra: Array, frame_states: Array, count: int) -> Array:
    """Equation 5 with the gains fixed at 1 for each frame's state and 0 for the others.

    For any beta its first step gives the mean of the state's frames, which is the minimum.
    """
    sums = np.zeros((count, spectra.shape[1]), np.float32)
    np.add.at(sums, frame_states, spectra)
    return np.asarray(
        sums / np.maximum(np.bincount(frame_states, minlength=count), 1)[:, None], "f"
    )


def soundfont_bases(score: Score, states: States, front: FrontEnd, soundfont: PathLike) -> Array:
    spans = zip(score.seconds(score.starts), score.seconds(score.ends), strict=True)
    notes = [
        Note(start, end, int(pitch), 80, None, str(program))
        for (start, end), pitch, program in zip(spans, score.pitches, score.programs, strict=True)
    ]
    programs = {str(program): int(program) for program in set(score.programs)}
    with rendered(notes, soundfont, front.rate, programs) as path:
        spectra, _ = spectrogram(front, read_audio(path)[0], 3 * HOP_S)
    times_s = (1 + np.arange(len(spectra))) * 3 * HOP_S - front.fall / front.rate
    steps = np.searchsorted(score.seconds(states.quarters), times_s) - 1
    inside = (steps >= 0) & (steps < len(states.sequence))
    bases = learn_bases(spectra[inside], states.sequence[steps[inside]], len(states.notes))
    unheard = ~bases.any(axis=1)  # shorter than a frame
    bases[unheard] = synthetic_bases(states, front)[unheard]
    return bases
