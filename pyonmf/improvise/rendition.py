"""A slice as it is to be played: its notes, with their remembered expression and sound."""

import math
from collections.abc import Sequence

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import Curve
from pyonmf.improvise.excerpt import Excerpt
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.scheduler import PlannedNote, Scheduler
from pyonmf.improvise.slices import SliceNote

_ATTACK_S = 0.08  # of a curve, which keeps its pace in a note of any length
# Earlier notes that ring on in a slice's sound are heard to begin when it is jumped to:
_RINGING_S = 0.5  # those struck so lately,
_RINGING_SLICES = 8
_HEARD_S = 0.05  # and that last for so much longer
_FADING_S = 2.0  # in which their velocity falls by 1/e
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


def _ringing(memory: Memory, index: int) -> list[SliceNote]:
    """The earlier notes that are plainly heard in the sound of a slice, as from its start."""
    rows = memory.rows
    found: dict[int, SliceNote] = {}
    age_s = 0.0
    for earlier in range(index - 1, max(index - _RINGING_SLICES, 0) - 1, -1):
        age_s += float(rows["gap_s"][earlier])
        if age_s > _RINGING_S or rows["reel"][earlier] != rows["reel"][index]:
            break
        for note in memory.notes(earlier):
            left_s = note.offset_s + note.length_s - age_s
            velocity = max(1, round(note.velocity * math.exp(-age_s / _FADING_S)))
            if left_s > _HEARD_S:
                found.setdefault(note.pitch, SliceNote(left_s, 0.0, note.pitch, velocity))
    return list(found.values())


class Rendition:
    """Take one before moving on in the memory. `notes` are the slice's, as they were heard."""

    def __init__(self, memory: Memory, index: int) -> None:
        self.notes = memory.notes(index)
        self._points = memory.curve(index)
        self._row = memory.rows[index].copy()
        self._before = memory.rows[["reel", "frame"]][max(index - 1, 0)].item()
        # Notes that were recorded over others can only be played as a whole.
        self.is_recorded_chord = bool(self._row["reel"] and not self._row["is_line"])
        self._ringing = _ringing(memory, index) if self.is_recorded_chord else []

    def schedule(
        self, scheduler: Scheduler, played: Sequence[SliceNote], start_s: float, *, goes_on: bool
    ) -> None:
        """`played` are `notes` as they are to sound. A recorded chord must have stayed whole."""
        excerpt = self._excerpt(played, start_s, goes_on) if self._row["reel"] and played else None
        planned = [self._planned(note, start_s, excerpt) for note in played]
        if excerpt and self.is_recorded_chord:
            last = scheduler.last_excerpt
            if not last or (last.reel, last.frame, last.shift) != (*self._before, excerpt.shift):
                struck = {note.pitch for note in self.notes}
                ringing = [
                    self._planned(note._replace(pitch=note.pitch + excerpt.shift), start_s, excerpt)
                    for note in self._ringing
                    if note.pitch not in struck and 0 <= note.pitch + excerpt.shift <= 127
                ]
                scheduler.splice(start_s, ringing)
        for note in planned:
            scheduler.schedule(note)

    def _planned(self, note: SliceNote, start_s: float, excerpt: Excerpt | None) -> PlannedNote:
        return PlannedNote(
            start_s + note.offset_s,
            note.pitch,
            note.velocity,
            note.length_s,
            _fitted(self._points, self.notes[0], note) if len(self._points) else (),
            excerpt and excerpt._replace(key=note.pitch - excerpt.shift),
        )

    def _excerpt(self, played: Sequence[SliceNote], start_s: float, goes_on: bool) -> Excerpt:
        return Excerpt(
            reel=int(self._row["reel"]),
            frame=int(self._row["frame"]),
            start_s=start_s,
            key=self.notes[0].pitch,
            shift=played[0].pitch - self.notes[0].pitch,
            gain=gain_for(*(sum(note.velocity for note in part) for part in (played, self.notes))),
            recorded_s=max(note.offset_s + note.length_s for note in self.notes),
            length_s=max(note.offset_s + note.length_s for note in played),
            steady_s=float(self._row["steady_s"]),
            is_line=bool(self._row["is_line"]),
            goes_on=goes_on,
        )
