"""Scores from a few words, and performances of them, followed as note events or as sound."""

from pathlib import Path

import numpy as np
from notation import document, meter, note
from support import RATE, synthesise

from pyonmf import Follower, Note, NoteEvent
from pyonmf.follow.follower import ScoreFollower
from pyonmf.io.score import read_score

SIGNS = {
    "trill": "<ornaments><trill-mark/></ornaments>",
    "turn": "<ornaments><turn/></ornaments>",
    "tremolo": '<ornaments><tremolo type="single">3</tremolo></ornaments>',
    "fermata": "<fermata/>",
}
C_MAJOR = [60, 62, 64, 65, 67, 69, 71, 72, 74, 76, 77, 79]


def tune(count, seed=0, keys=C_MAJOR):
    """Quarter notes, of which none is the same as the one before."""
    steps = np.random.default_rng(seed).integers(1, len(keys), count)
    return [(keys[index % len(keys)], 1) for index in np.cumsum(steps).tolist()]


def _written(key, length, sign=None):
    if key is None:
        return f"<note><rest/><duration>{length}</duration></note>"
    if sign == "grace":
        return note(key, 0, "<grace/>").replace("<duration>0</duration>", "")
    first, *others = key if isinstance(key, tuple) else (key,)
    text = note(first, length) + "".join(note(other, length, "<chord/>") for other in others)
    return text.replace("</note>", f"<notations>{SIGNS[sign]}</notations></note>") if sign else text


def write_parts(**parts):
    """In 4/4 at 120. A note is (key, quarters) and perhaps a sign; a key may be None or a tuple."""
    measures = []
    for notes in parts.values():
        bars = [meter(4)]
        filled = 0
        for written in notes:
            if filled >= 4:
                bars.append("")
                filled = 0
            bars[-1] += _written(*written)
            filled += written[1]
        measures.append(bars)
    names = "".join(
        f'<score-part id="P{index}"><part-name>{name}</part-name></score-part>'
        for index, name in enumerate(parts)
    )
    Path("score.musicxml").write_text(document(*measures, head=f"<part-list>{names}</part-list>"))
    return "score.musicxml"


def perform(notes, quarter_s=0.5, start_s=1.0, first=0):
    """(time, key, quarter, seconds) for each strike. `first` is the first note's quarter."""
    strikes = []
    quarter = 0
    for key, length, *_ in notes:
        keys = key if isinstance(key, tuple) else [key] * (key is not None and length > 0)
        time_s = start_s + quarter * quarter_s
        strikes += [(time_s, one, first + quarter, length * quarter_s) for one in keys]
        quarter += length
    return strikes


def unwritten(keys, start_s, gap_s):
    return [(start_s + gap_s * index, key, None, gap_s) for index, key in enumerate(keys)]


class Run:
    """Where a follower was on each hop."""

    def __init__(self, hops):
        self.hops = hops
        self.times_s, self.quarters, _, self.confidences = np.array([hop[:4] for hop in hops]).T

    def at(self, time_s):
        return self.hops[np.searchsorted(self.times_s, time_s)]

    def share_in_time(self, strikes, within_s=0.3):
        """Of the written onsets, those that the position first reaches so near their time."""
        times_s, quarters = np.array([(s[0], s[2]) for s in strikes if s[2]]).T
        hops = np.searchsorted(np.maximum.accumulate(self.quarters), quarters - 0.02)
        return np.mean(abs(np.append(self.times_s, np.inf)[hops] - times_s) <= within_s)


def by_keyboard(path, strikes, **choice):
    hops = []
    follower = ScoreFollower(read_score(path, **choice), None, None, hops.append)
    for time_s, key, *_ in sorted(strikes, key=lambda strike: strike[0]):
        follower.advance(time_s)
        follower.on_note(NoteEvent(key, 80, time_s, time_s))
    follower.advance(time_s + 3)
    return Run(hops)


def sound(strikes, instrument="reed", velocity=90):
    return [
        Note(t, t + 0.92 * length, key, velocity, None, instrument) for t, key, _, length in strikes
    ]


def by_ear(path, notes, preset="solo", **choice):
    return Run(Follower(path, RATE, preset, **choice).process(synthesise(notes, tail_s=3)))
