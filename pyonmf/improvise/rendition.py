"""A slice as it is to be played: its notes, with their remembered expression and sound."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import Curve
from pyonmf.improvise.excerpt import Excerpt
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.scheduler import PlannedNote
from pyonmf.improvise.slices import SliceNote

_ATTACK_S = 0.08  # of a curve, which keeps its pace in a note of any length
_GAIN_POWER = 1.7  # from a ratio of velocities to one of amplitudes
_GAINS = (0.25, 2.0)  # beyond these, a soft note made loud or a loud one made soft sounds false


def gain_for(velocity: float, recorded_velocity: float) -> float:
    """What makes a recorded note as loud as `velocity` asks."""
    return float(min(max((velocity / recorded_velocity) ** _GAIN_POWER, _GAINS[0]), _GAINS[1]))


def _fitted(points: Array, recorded: SliceNote, played: SliceNote) -> Curve:
    """A curve made as long and as loud as the note that is played."""
    points = points[points[:, 0] <= max(recorded.length_s, points[0, 0])].astype(float)
    if min(recorded.length_s, played.length_s) > 2 * _ATTACK_S:
        slower = (played.length_s - _ATTACK_S) / (recorded.length_s - _ATTACK_S)
        points[:, 0] += (slower - 1) * np.maximum(points[:, 0] - _ATTACK_S, 0)
    points[:, 2] = np.minimum(1, points[:, 2] * played.velocity / recorded.velocity)
    points[0, 0] = 0  # a receiver needs the bend as the note begins
    return tuple(map(tuple, points.tolist()))


class Rendition:
    """Take one before moving on in the memory. `notes` are the slice's, as they were heard."""

    def __init__(self, memory: Memory, index: int) -> None:
        self.notes = memory.notes(index)
        self._points = memory.curve(index)
        row = memory.rows[index]
        self._reel = int(row["reel"])
        self._frame = int(row["frame"])
        # Notes that were recorded over others can only be played as a whole.
        self.is_recorded_chord = bool(self._reel and not row["is_line"])

    def planned(
        self, played: Sequence[SliceNote], start_s: float, *, goes_on: bool = False
    ) -> Iterator[PlannedNote]:
        """`played` are `notes` as they are to sound. A recorded chord must have stayed whole."""
        for note in played:
            curve = _fitted(self._points, self.notes[0], note) if len(self._points) else ()
            excerpt = self._excerpt(played, note, start_s, goes_on) if self._reel else None
            at_s = start_s + note.offset_s
            yield PlannedNote(at_s, note.pitch, note.velocity, note.length_s, curve, excerpt)

    def _excerpt(
        self, played: Sequence[SliceNote], note: SliceNote, start_s: float, goes_on: bool
    ) -> Excerpt:
        shift = played[0].pitch - self.notes[0].pitch
        return Excerpt(
            reel=self._reel,
            frame=self._frame,
            start_s=start_s,
            key=note.pitch - shift,
            shift=shift,
            gain=gain_for(*(sum(one.velocity for one in part) for part in (played, self.notes))),
            recorded_s=max(one.offset_s + one.length_s for one in self.notes),
            length_s=max(one.offset_s + one.length_s for one in played),
            is_line=bool(len(self._points)),
            goes_on=goes_on,
        )
