"""Fitting a chosen passage to the player: its octave, tempo and loudness, and which notes sound."""

import math
import statistics
from dataclasses import dataclass, field

from pyonmf.arrays import Array
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.improvise.analysis import Features
from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.slices import CHORD_S, LONGEST_GAP_S, SliceNote

_LOW = 28  # below this key, a transposed passage turns to rumble
_HIGH = 100  # and above this, to clicks
_MUDDY = 48  # below this, notes closer than a fifth blur
_BENDS = {0: 0.0, -1: 0.05, 1: 0.05, -2: 0.1, 2: 0.1}  # semitones, and what each must gain
_AT_HOME = 0.4  # a note with this share of the harmony is left as it is
_CLASH = 0.15  # the cost of a semitone against a held note
_NEAR_PACE = 1.3  # within this ratio of the tempo that is wanted, a recording keeps its own
_PASSAGE = 8  # slices by which a passage is judged


def _room(heard: Features, controls: ImproviserControls) -> tuple[int, int]:
    """The lowest and the highest key to use."""
    if controls.register == "share":
        return min(_LOW, heard.low), max(_HIGH, heard.high)
    if heard.low - _LOW >= _HIGH - heard.high:
        return max(LOWEST_KEY, min(_LOW, heard.low - 13)), heard.low - 2
    return heard.high + 2, min(HIGHEST_KEY, max(_HIGH, heard.high + 13))


def _velocity(loudness: float) -> int:
    return min(max(round(loudness), 1), 127)


def pace_of(shift: int) -> float:
    """How much slower a recording runs when it is transposed by `shift` semitones."""
    return float(2 ** (-shift / 12))


def stretch_for(rows: Array, step_s: float, controls: ImproviserControls) -> float:
    """How much slower to play `rows` beside a player whose step is `step_s`."""
    own_s = min(max(statistics.median_low(rows["gap_s"].tolist()), CHORD_S), LONGEST_GAP_S)
    # Halving or doubling keeps to the pulse and changes the density; the rest is tempo.
    octaves = math.log2(step_s / own_s)
    doublings = round(min(max(octaves, -2), 3) * min(1, 1.25 * controls.energy))
    if rows["reel"][0]:  # a recording is not stretched so far
        doublings = 0
    return float(2 ** (doublings + (octaves - round(octaves)) * min(1, 2 * controls.pulse)))


@dataclass
class Transform:
    """How consecutive slices are played. It holds until a jump, so that they keep their shape."""

    shift: int  # semitones
    stretch: float  # above 1 is slower
    _sources: dict[int, int] = field(default_factory=dict)  # of the keys played last

    @classmethod
    def of(
        cls,
        rows: Array,
        semitones: int,
        heard: Features,
        step_s: float,
        controls: ImproviserControls,
    ) -> "Transform":
        """For the passage that `rows` begin with, beside a player whose step is `step_s`."""
        rows = rows[:_PASSAGE]
        bottom = int(rows["low"].min())
        top = int(rows["high"].max())
        centre = (sum(rows["low"].tolist()) + sum(rows["high"].tolist())) / (2 * len(rows))
        low, high = _room(heard, controls)
        reluctance = 1.5 if rows["reel"][0] else 0.3  # to transpose, for each semitone

        def cost(shift: int) -> float:
            outside = max(0, low - bottom - shift) + max(0, top + shift - high)
            return 3 * outside + abs(centre + shift - heard.centre) + reluctance * abs(shift)

        shift = min(range(semitones - 60, 61, 12), key=cost)
        transform = cls(shift, stretch_for(rows, step_s, controls))
        transform.prefer_recorded_pace(rows[0])
        return transform

    def prefer_recorded_pace(self, row: Array) -> None:
        """If the slice `row` has its sound, let that run on uncut where the tempo allows it."""
        if row["reel"] and 1 / _NEAR_PACE < self.stretch / pace_of(self.shift) < _NEAR_PACE:
            self.stretch = pace_of(self.shift)

    def moved(
        self, notes: list[SliceNote], level: float, heard: Features, controls: ImproviserControls
    ) -> list[SliceNote]:
        """As `voiced`, for a recording, in which no note can change without the others."""
        gain = (heard.velocity / level) ** min(1, 1.25 * controls.energy)
        pitches = [note.pitch for note in notes]
        shift = min(max(self.shift, -min(pitches)), 127 - max(pitches))
        return [
            SliceNote(length_s * self.stretch, offset_s, pitch + shift, _velocity(gain * velocity))
            for length_s, offset_s, pitch, velocity in notes
        ]

    def _bent(self, key: int, heard: Features, closeness: float, beside: set[int]) -> int:
        """`key`, or a neighbour where that is far better with what the player has just struck.

        `beside` has the pitch classes of the rest of its chord.
        """

        def clashes(to: int) -> bool:
            return to % 12 not in heard.held and bool(heard.held & {(to + 1) % 12, (to - 1) % 12})

        def worth(bend: int) -> float:
            to = key + bend
            # A chord should not collapse, nor a step of a line turn into a repeated note.
            merged = to % 12 in beside or self._sources.get(to, key) != key
            fit = (heard.latest[to % 12] + 0.1 * heard.key[to % 12]) * (0.3 if merged else 1)
            return float(closeness * (fit - _CLASH * clashes(to)) - _BENDS[bend])

        if closeness > 0 and heard.safe:
            safe = (to for to in range(key - 6, key + 7) if to % 12 in heard.safe)
            return min(safe, key=lambda to: abs(to - key) + 2 * (to % 12 in beside))
        if closeness <= 0 or (heard.latest[key % 12] >= _AT_HOME and not clashes(key)):
            return key
        return key + max(_BENDS, key=worth)

    def voiced(
        self,
        notes: list[SliceNote],
        level: float,
        heard: Features,
        controls: ImproviserControls,
        *,
        bending: bool = False,
    ) -> list[SliceNote]:
        """`level` is the mean velocity of the passage from which `notes` come."""
        low, high = _room(heard, controls)
        energy = controls.energy
        closeness = bending * (controls.harmony - 0.5) / 0.3
        gain = (heard.velocity / level) ** min(1, 1.25 * energy)
        placed: dict[int, SliceNote] = {}
        sources: dict[int, int] = {}
        for length_s, offset_s, pitch, velocity in notes:
            others = {other.pitch + self.shift for other in notes if other.pitch != pitch}
            beside = {other % 12 for other in (others - {*sources.values()}) | sources.keys()}
            key = self._bent(pitch + self.shift, heard, closeness, beside)
            sources[key] = pitch + self.shift
            key += 12 * (max(0, (low - key + 11) // 12) - max(0, (key - high + 11) // 12))
            if low <= key <= high:
                loudness = gain * (velocity + 0.5 * energy * (level - velocity))
                placed[key] = SliceNote(length_s * self.stretch, offset_s, key, _velocity(loudness))
        self._sources = sources
        chord: list[SliceNote] = []
        for key in sorted(placed):
            lowered = self.shift < -5 or controls.register == "avoid"
            if not (lowered and chord and key < _MUDDY and key - chord[-1].pitch < 7):
                chord.append(placed[key])
        most = math.ceil(2 * heard.voices / max(energy, 0.01) ** 2)
        return chord if len(chord) <= most else chord[:1] + chord[1 - most :]


def level_at(rows: Array, index: int) -> float:
    """The mean velocity around a slice. Its own stands out from that as an accent."""
    around = rows["velocity"][max(0, index - 2) : index + 3].tolist()
    return max(1.0, float(sum(around)) / len(around))
