"""The stalls and leaps in a finished path, for a musician to look up in the score."""

import numpy as np

from pyonmf.arrays import Array
from pyonmf.follow.estimate import CONFIRMED
from pyonmf.io.score import Score

_STALL_S = 5.0
_LEAP_QUARTERS = 3.0  # a leap is longer than this,
_LEAP_S = 1.5  # and than this much written time
_PLAYED_ON = 2.0  # times the tempo: a move that is slower is the player's own progress


def _clock(time_s: float) -> str:
    return "{}:{:02}".format(*divmod(int(time_s), 60))


def _bar(score: Score, quarter: float) -> str:
    passes = score.printed(quarter).time if score.numbering == "printed" else 1
    return f"bar {score.bar_and_beat(quarter)[0]}" + (f" (pass {passes})" if passes > 1 else "")


def incidents(score: Score, path: Array) -> list[str]:
    """A line for each, in order. `path` is [times, quarters, tempos, confidences] by hop.

    Only confirmed places count, as they do for cues. The silence before and after is no stall.
    """
    times_s, quarters, tempos, confidences = path
    sure = np.flatnonzero(confidences >= CONFIRMED)
    if not sure.size:
        return []
    moves = sure[np.append(True, np.diff(quarters[sure]) != 0)].tolist()
    lines = []
    for hop, later in zip(moves, [*moves[1:], len(times_s) - 1], strict=True):
        waited_s = times_s[later] - times_s[hop]
        distance = quarters[later] - quarters[hop]
        if waited_s < _STALL_S and abs(distance) <= _LEAP_QUARTERS:
            continue
        at_end = hop == moves[-1]
        lost = np.mean(confidences[hop:later] < CONFIRMED) > 0.25
        if waited_s >= _STALL_S and (not at_end or (lost and quarters[hop] < score.starts[-1])):
            span = f"{_clock(times_s[hop])} to {_clock(times_s[later])}"
            cause = "while the notes did not fit" if lost else "waiting for the player"
            lines.append(f"{span}  stalled in {_bar(score, quarters[hop])}, {cause}")
        written_s = abs(score.seconds(quarters[later]) - score.seconds(quarters[hop]))
        played_on = 0 < distance < _PLAYED_ON * min(waited_s, _STALL_S) * tempos[hop] / 60
        if not (at_end or played_on) and abs(distance) > _LEAP_QUARTERS and written_s > _LEAP_S:
            way = "forwards" if distance > 0 else "back"
            places = f"from {_bar(score, quarters[hop])} to {_bar(score, quarters[later])}"
            lines.append(f"{_clock(times_s[later])}  leapt {way} {places}")
    return lines
