"""The player's written onsets, and which of the intervals between them are alike."""

from collections.abc import Hashable, Iterable

import numpy as np

from pyonmf.arrays import Array
from pyonmf.io.bars import NEAR
from pyonmf.io.score import Score

TOGETHER = 1 / 48  # quarters within which notes are one chord


def _numbered(kinds: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(kind, len(numbers)) for kind in kinds]


class Onsets:
    """Interval j runs from onset j to the next, and the last one to the end of the score."""

    def __init__(self, score: Score) -> None:
        quarters: list[float] = []
        ends: list[float] = []
        self.keys: list[set[int]] = []
        self.velocities: list[int] = []
        for note in score.only(score.players).notes:
            if not quarters or note.start > quarters[-1] + TOGETHER:
                quarters.append(note.start)
                ends.append(ends[-1] if ends else note.end)
                self.keys.append(set())
                self.velocities.append(note.velocity)
            self.keys[-1].add(note.pitch)
            ends[-1] = max(ends[-1], note.end)
        self.quarters = np.array(quarters)
        self.ends = np.array(ends)  # the quarter until which the player has a note, by then
        edges = np.append(self.quarters, max(score.length, quarters[-1] + TOGETHER))
        self.edges_s: Array = score.seconds(edges)  # at the written tempo
        self.lengths_s: Array = np.maximum(np.diff(self.edges_s), 1e-3)
        self.kinds = self._kinds(score, np.diff(edges))

    def __len__(self) -> int:
        return len(self.quarters)

    def _kinds(self, score: Score, lengths: Array) -> Array:
        """Rows of numbers, equal for intervals that share ever more.

        They share their note value; also their place in the bar; their place in a pair of bars;
        the rhythm around them; and the tune too, as in a repeat or a sequence.
        """
        bars = np.searchsorted(score.bars[0], self.quarters + NEAR) - 1
        places = np.round(self.quarters - score.bars[0][bars], 2).tolist()
        values = np.round(lengths, 2).tolist()
        rhythms = list(zip([0, *values], values, [*values[1:], 0], strict=False))
        tops = [max(keys) for keys in self.keys]
        steps = np.diff([tops[0], *tops, tops[-1], tops[-1]]).tolist()
        tunes = zip(rhythms, places, steps, steps[1:], steps[2:], strict=False)
        beats = list(zip(values, places, strict=True))
        rows = (values, beats, zip(beats, (bars % 2).tolist(), strict=True), rhythms, tunes)
        return np.array([_numbered(row) for row in rows])

    def at(self, quarter: float) -> int | None:
        """The index of the onset at `quarter`, if there is one."""
        index = int(self.quarters.searchsorted(quarter - TOGETHER))
        found = index < len(self) and self.quarters[index] <= quarter + TOGETHER
        return index if found else None
