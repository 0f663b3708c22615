"""Where an accompanist does not go by the tempo: entries, fermatas and breaths."""

from typing import NamedTuple

import numpy as np

from pyonmf.accompany.onsets import TOGETHER, Onsets
from pyonmf.arrays import Array
from pyonmf.io.score import Score

_ENTRY_REST_S = 2.0  # after a rest as long as this, the player's next note is an entry
_FERMATA = 0.8  # of its note's length, which a fermata adds
_SHORTEST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 3.0


class Pause(NamedTuple):
    """A fermata or caesura that the accompanist ends, since the player has no note right after."""

    place_s: float  # at the written tempo
    length_s: float
    shared: bool  # whether the player holds a note in it, and so has a say


def awaited_onsets(score: Score, onsets: Onsets) -> Array:
    """For each of the player's onsets, whether it has to be heard before the music goes on."""
    rests_s = onsets.edges_s[1:-1] - score.seconds(onsets.ends[:-1])
    awaited = np.append(True, rests_s >= _ENTRY_REST_S)
    players = {part.number - 1 for part in score.parts_of(score.players)}
    for hold in score.holds:
        after = onsets.quarters.searchsorted(hold.end - TOGETHER)
        if after < len(onsets) and (hold.kind != "breath" or hold.part in players):
            awaited[after] = True
    return awaited


def pauses(score: Score, onsets: Onsets) -> list[Pause]:
    """In order. Parts often mark one fermata on notes of different lengths: the last end counts."""
    spans: list[tuple[float, float]] = []
    for hold in score.holds:
        if hold.kind == "breath":
            continue
        start, end = hold.start if hold.kind == "fermata" else hold.end, hold.end
        if spans and (start < spans[-1][1] - TOGETHER or end < spans[-1][1] + TOGETHER):
            end = max(end, spans.pop()[1])
        spans.append((start, end))
    found = []
    for start, end in spans:
        if onsets.at(end) is None:
            start_s, end_s = score.seconds([start, end]).tolist()
            length_s = min(max(_FERMATA * (end_s - start_s), _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
            before = int(onsets.quarters.searchsorted(end)) - 1
            shared = before >= 0 and bool(onsets.ends[before] > end - TOGETHER)
            found.append(Pause(end_s, length_s, shared))
    return found
