"""How the player timed this piece in earlier run-throughs."""

import os
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyonmf.accompany.onsets import Onsets
from pyonmf.accompany.waits import awaited_onsets
from pyonmf.arrays import Array
from pyonmf.dictionary.file import DictionaryLike
from pyonmf.engine.engine import Engine
from pyonmf.engine.inputs import Feeder, file_blocks
from pyonmf.errors import PyonmfWarning
from pyonmf.events import NoteEvent
from pyonmf.follow.estimate import Estimate
from pyonmf.follow.follower import ScoreFollower
from pyonmf.io import midi
from pyonmf.io.audio import AudioFile
from pyonmf.io.files import PathLike, open_input
from pyonmf.io.score import Score
from pyonmf.settings import DEFAULT_PRESET, Settings, preset_settings

_MATCH_S = 0.12  # within which a note that was heard bears out the follower
_SHORTEST_RUN = 8  # onsets in a row: fewer may fit by chance
_LONGEST_SPAN = 3  # intervals, where onsets went unheard
_LONGEST_SILENCE_S = 10.0  # of a MIDI file, that is followed through
_LEAST_FIT = 0.4  # of its onsets that a recording of this piece has in such runs
_WHOLE = 0.8  # of the intervals
_SMOOTH_S = 1.5  # over which tempo is told from detail
_NEAR = 24  # intervals to each side that the tempo is taken from
_FARTHEST = np.log(4)  # from the tempo: beyond that the player stopped, or the follower slipped
_MOST_REMEMBERED = 64


class Rehearsal(NamedTuple):
    """One recording, measured against the score."""

    log_stretches: Array  # log(real / written) for each interval; NaN where it was not played
    fit: float  # the share of its onsets that were found in the score


_followed: dict[object, Rehearsal] = {}


def _follow_audio(
    score: Score, path: PathLike, settings: Settings, dictionary: DictionaryLike
) -> tuple[list[Estimate], list[NoteEvent]]:
    estimates: list[Estimate] = []

    def keep(estimate: Estimate) -> None:
        if not estimates or estimate[4:] != estimates[-1][4:] or not estimates[-1].confirmed:
            estimates.append(estimate)

    with AudioFile(path) as file:
        engine = Engine(file.rate, settings, dictionary)
        engine.watch(ScoreFollower(score, settings, None, keep).on_hop)
        events = Feeder(engine).events(file_blocks(file, 0, ()))
        return estimates, [e for e in events if isinstance(e, NoteEvent) and e.is_on]


def _follow_midi(score: Score, path: PathLike) -> tuple[list[Estimate], list[NoteEvent]]:
    estimates: list[Estimate] = []
    follower = ScoreFollower(score, None, None, estimates.append)
    events = []
    time_s = 0.1
    last_s = 0.0
    for note in midi.read_midi_notes(path):
        time_s += min(note.start_time_s - last_s, _LONGEST_SILENCE_S)
        last_s = note.start_time_s
        follower.advance(time_s - 1e-3)
        events.append(NoteEvent(note.pitch_midi, note.velocity, time_s, time_s))
        follower.on_note(events[-1])
    follower.advance(time_s + 0.5)
    return estimates, events


def _borne_out(
    onsets: Onsets, estimates: Sequence[Estimate], notes: Sequence[NoteEvent]
) -> list[tuple[int, float]]:
    """(onset, time) as the follower last had them, where one of the onset's keys was heard."""
    reached: list[tuple[int, float]] = []
    for estimate in estimates:
        onset = onsets.at(estimate.onset_quarter) if estimate.confirmed else None
        if onset is not None:
            while reached and 0 <= reached[-1][0] - onset < _LONGEST_SPAN:  # it was taken back
                reached.pop()
            reached.append((onset, estimate.onset_time_s))
    notes = sorted(notes, key=lambda note: note.time_s)
    times_s = np.array([note.time_s for note in notes])
    found = []
    for onset, time_s in reached:
        first, last = times_s.searchsorted([time_s - _MATCH_S, time_s + _MATCH_S])
        written = {key % 12 for key in onsets.keys[onset]}
        heard = {note.pitch % 12 for note in notes[first:last]}
        if 2 * len(written & heard) >= len(written):
            found.append((onset, time_s))
    return found


def follow_rehearsal(
    score: Score, path: PathLike, settings: Settings | None, dictionary: DictionaryLike = None
) -> Rehearsal:
    """Audio is heard with `settings`. Of a passage that is played again, the last time counts."""
    if Path(path).suffix.lower() in midi.READ_SUFFIXES:
        estimates, notes = _follow_midi(score, path)
    elif settings and settings.has_onsets:
        estimates, notes = _follow_audio(score, path, settings, dictionary)
    else:
        estimates, notes = _follow_audio(score, path, preset_settings(DEFAULT_PRESET), None)
    onsets = Onsets(score)
    runs: list[list[tuple[int, float]]] = []
    for onset, time_s in _borne_out(onsets, estimates, notes):
        if (
            not runs
            or not 0 < onset - runs[-1][-1][0] <= _LONGEST_SPAN
            or time_s <= runs[-1][-1][1]
        ):
            runs.append([])
        runs[-1].append((onset, time_s))
    runs = [run for run in runs if len(run) >= min(_SHORTEST_RUN, len(onsets))]
    log_stretches = np.full(len(onsets), np.nan)
    for run in runs:
        for (first, first_s), (last, last_s) in pairwise(run):
            log_stretches[first:last] = np.log(
                (last_s - first_s) / onsets.lengths_s[first:last].sum()
            )
    # How long a rest or a fermata lasted that day says nothing of the tempo.
    log_stretches[:-1][awaited_onsets(score, onsets)[1:]] = np.nan
    struck = 1 + int(np.sum(np.diff(sorted(note.time_s for note in notes)) > _MATCH_S / 2))
    return Rehearsal(log_stretches, min(1.0, sum(map(len, runs)) / struck))


def _split(onsets: Onsets, log_stretches: Array) -> Array:
    """Two rows that add up to them: the tempo around each interval, and its own detail."""
    rows = np.full((2, len(onsets)), np.nan)
    middles_s = onsets.edges_s[:-1] + onsets.lengths_s / 2
    known = np.flatnonzero(~np.isnan(log_stretches))
    for place, interval in enumerate(known):
        near = known[max(0, place - _NEAR) : place + _NEAR + 1]
        usual = np.median(log_stretches[near])
        weights = onsets.lengths_s[near] * np.exp(
            -abs(middles_s[near] - middles_s[interval]) / _SMOOTH_S
        )
        tempo = np.average(np.clip(log_stretches[near], usual - 0.7, usual + 0.7), weights=weights)
        if abs(log_stretches[interval] - tempo) < _FARTHEST:
            rows[:, interval] = tempo, log_stretches[interval] - tempo
    return rows


def timing_of(score: Score, rehearsals: Sequence[Rehearsal]) -> Array | None:
    """What the rehearsals have in common, in the form that `Predictor` takes."""
    onsets = Onsets(score)
    takes = np.array([_split(onsets, rehearsal.log_stretches) for rehearsal in rehearsals])
    takes = np.array([take for take in takes if not np.isnan(take).all()])
    if not len(takes):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of intervals that no take has
        # A slow day is not to make a step in the tempo where its recording ends.
        offsets = np.nanmedian(takes[:, 0] - np.nanmedian(takes[:, 0], 0), 1)
        takes[:, 0] -= offsets[:, None]
        timing: Array = np.nanmedian(takes, 0)
    known = np.flatnonzero(~np.isnan(timing[0]))
    timing[0] = np.interp(np.arange(len(onsets)), known, timing[0, known])
    tunes = onsets.kinds[-1]
    counts = np.bincount(tunes, ~np.isnan(timing[1]))
    usual = np.bincount(tunes, np.nan_to_num(timing[1])) / np.maximum(counts, 1)
    return np.vstack([timing, usual[tunes]])


def _remembered(
    score: Score, path: PathLike, settings: Settings | None, dictionary: DictionaryLike
) -> Rehearsal:
    """So that a reload need not listen to every recording again."""
    with open_input(path) as file:
        status = os.fstat(file.fileno())
    recording = (os.path.abspath(path), status.st_mtime_ns, status.st_size)
    key = (recording, hash(score.data), score.player, score.pitches.tobytes(), settings)
    if key not in _followed:
        if len(_followed) >= _MOST_REMEMBERED:
            _followed.clear()
        _followed[key] = follow_rehearsal(score, path, settings, dictionary)
    return _followed[key]


def learn_timing(
    score: Score,
    paths: Sequence[PathLike],
    settings: Settings | None,
    dictionary: DictionaryLike = None,
) -> Array | None:
    """From recordings, audio or MIDI. One that is partial, or of other music, gets a warning."""
    if not paths:
        return None
    onsets = Onsets(score)
    timed = max(1, int(np.sum(~awaited_onsets(score, onsets))))
    usable = []
    for path in paths:
        rehearsal = _remembered(score, path, settings, dictionary)
        known = np.flatnonzero(~np.isnan(rehearsal.log_stretches))
        if rehearsal.fit < _LEAST_FIT or not len(known):
            message = f"{path}: not a run-through of this part, so it is not used: check the file"
            warnings.warn(message, PyonmfWarning, stacklevel=2)
            continue
        usable.append(rehearsal)
        if len(known) < _WHOLE * timed:
            first, last = (score.bar_and_beat(onsets.quarters[known[at]])[0] for at in (0, -1))
            message = (
                f"{path}: a partial run-through, with {len(known) / timed:.0%} of the part "
                f"between bars {first} and {last}: it is used there"
            )
            warnings.warn(message, PyonmfWarning, stacklevel=2)
    return timing_of(score, usable)
