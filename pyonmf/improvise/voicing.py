"""Fitting a chosen passage to the player: its octave, tempo and loudness, and which notes sound."""

import math
import statistics
from dataclasses import dataclass

from pyonmf.arrays import Array
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.improvise.controls import Controls
from pyonmf.improvise.ear import Impression
from pyonmf.improvise.slices import CHORD_S, LONGEST_GAP_S, Struck

_LOW, _HIGH = 28, 100  # beyond these, a transposed passage turns to rumble or clicks
_MUDDY = 48  # below this, notes closer than a fifth blur
_PASSAGE = 8  # slices by which a passage is judged


def _room(heard: Impression, controls: Controls) -> tuple[int, int]:
    """The lowest and the highest key to use."""
    if controls["register"] == "share":
        return min(_LOW, heard.low), max(_HIGH, heard.high)
    if heard.low - _LOW >= _HIGH - heard.high:
        return max(LOWEST_KEY, min(_LOW, heard.low - 13)), heard.low - 2
    return heard.high + 2, min(HIGHEST_KEY, max(_HIGH, heard.high + 13))


def stretch_for(rows: Array, step_s: float, controls: Controls) -> float:
    """How much slower to play `rows` beside a player whose step is `step_s`."""
    own_s = min(max(statistics.median_low(rows["gap_s"].tolist()), CHORD_S), LONGEST_GAP_S)
    # Halving or doubling keeps to the pulse and changes the density; the rest is tempo.
    octaves = math.log2(step_s / own_s)
    doublings = round(min(max(octaves, -2), 3) * min(1, 1.25 * controls["energy"]))
    return float(2 ** (doublings + (octaves - round(octaves)) * min(1, 2 * controls["pulse"])))


@dataclass
class Reading:
    """How consecutive slices are played. It holds until a jump, so that they keep their shape."""

    shift: int  # semitones
    stretch: float  # above 1 is slower

    @classmethod
    def of(
        cls, rows: Array, semitones: int, heard: Impression, step_s: float, controls: Controls
    ) -> "Reading":
        """For the passage that `rows` begin with, beside a player whose step is `step_s`."""
        rows = rows[:_PASSAGE]
        bottom, top = int(rows["low"].min()), int(rows["high"].max())
        centre = (sum(rows["low"].tolist()) + sum(rows["high"].tolist())) / (2 * len(rows))
        low, high = _room(heard, controls)

        def cost(shift: int) -> float:
            outside = max(0, low - bottom - shift) + max(0, top + shift - high)
            return 3 * outside + abs(centre + shift - heard.centre) + 0.3 * abs(shift)

        shift = min(range(semitones - 60, 61, 12), key=cost)
        return cls(shift, stretch_for(rows, step_s, controls))

    def voiced(
        self, notes: list[Struck], level: float, heard: Impression, controls: Controls
    ) -> list[Struck]:
        """`level` is the mean velocity of the passage from which `notes` come."""
        low, high = _room(heard, controls)
        gain = (heard.velocity / level) ** min(1, 1.15 * controls["energy"])
        placed: dict[int, Struck] = {}
        for length_s, offset_s, pitch, velocity in notes:
            key = pitch + self.shift
            key += 12 * (max(0, (low - key + 11) // 12) - max(0, (key - high + 11) // 12))
            if low <= key <= high:
                velocity = min(max(round(velocity * gain), 1), 127)
                placed[key] = Struck(length_s * self.stretch, offset_s, key, velocity)
        chord: list[Struck] = []
        for key in sorted(placed):
            lowered = self.shift < -5 or controls["register"] == "avoid"
            if not (lowered and chord and key < _MUDDY and key - chord[-1].pitch < 7):
                chord.append(placed[key])
        most = math.ceil(2 * heard.voices / max(controls["energy"], 0.01) ** 2)
        return chord if len(chord) <= most else chord[:1] + chord[1 - most :]


def level_at(rows: Array, index: int) -> float:
    """The mean velocity around a slice. Its own stands out from that as an accent."""
    around = rows["velocity"][max(0, index - 2) : index + 3].tolist()
    return max(1.0, float(sum(around)) / len(around))
