"""The score as a piano roll in lines, for a MIDI file or where notation cannot be drawn."""

from collections.abc import Sequence

import numpy as np

from pyonmf.events import key_name
from pyonmf.io.bars import Stretch
from pyonmf.io.score import Score
from pyonmf.page.drawing.model import Drawing, Size, Spot, System
from pyonmf.page.drawing.svg import NAMESPACE

_BLACK = (1, 3, 6, 8, 10)
_LEFT_PX = 28  # for the names of the Cs
_RIGHT_PX = 8
_TOP_PX = 18  # for the bars' numbers
_BOTTOM_PX = 8
_STEP_PX = 14  # from a note to the next, in the score's usual motion
_LEAST_KEYS = 15
_MOST_ROW_PX = 7
_MOST_BEATS = 64  # in a bar, whose lines are drawn
_OWN = "#1c2733"
_OTHERS = "#a9b4c0"


def _lines(stretches: Sequence[Stretch], quarters: float) -> list[list[Stretch]]:
    """As many bars in each as fit so many quarters, and at least one."""
    lines = [[stretches[0]]]
    for stretch in stretches[1:]:
        if stretch.end - lines[-1][0].start > quarters:
            lines.append([])
        lines[-1].append(stretch)
    return lines


def _quarter_px(score: Score, room_px: float) -> float:
    """Wide enough to tell the notes apart, and narrow enough for two ordinary bars in a line."""
    steps = np.diff(np.unique(np.round(score.starts, 2)))
    step = float(np.median(steps)) if steps.size else 1.0
    bar = float(np.median([stretch.measure.length for stretch in score.stretches]))
    return min(max(_STEP_PX / step, 80 / bar), room_px / (2.01 * bar))


def _box(left: float, top: float, width: float, height: float, colour: str) -> str:
    place = f'x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect {place} fill="{colour}"/>'


class _Roll:
    """Every line has the same keys at the same heights."""

    def __init__(self, score: Score, alone: bool, size: Size) -> None:
        self._score = score
        self._own = score.players
        self._shown = self._own if alone else np.ones_like(self._own)
        pitches = score.pitches[self._shown]
        spare = max(1, (_LEAST_KEYS - int(np.ptp(pitches))) // 2)
        self._keys = range(max(0, int(pitches.min()) - spare), int(pitches.max()) + spare + 1)
        self._row_px = min(_MOST_ROW_PX, max(2, (size.height / 2 - 60) / len(self._keys)))
        self._keys_px = self._row_px * len(self._keys)
        self._width = size.width

    def _y(self, key: int) -> float:
        return _TOP_PX + (self._keys[-1] - key) * self._row_px

    def _ground(self, width: float) -> list[str]:
        shapes = []
        for key in self._keys:
            if key % 12 in _BLACK:
                shapes.append(_box(_LEFT_PX, self._y(key), width, self._row_px, "#0000000d"))
            elif key % 12 == 0:
                y = self._y(key - 1)
                shapes.append(_box(_LEFT_PX, y - 0.5, width, 1, "#00000040"))
                shapes.append(f'<text x="4" y="{y:.1f}" fill="#555">{key_name(key)}</text>')
        return shapes

    def system(self, line: Sequence[Stretch], quarter_px: float) -> System:
        score = self._score
        start = line[0].start
        end = line[-1].end

        def x(quarter: float) -> float:
            return _LEFT_PX + (min(max(quarter, start), end) - start) * quarter_px

        shapes = self._ground(x(end) - _LEFT_PX)
        for stretch in line:
            beats = np.arange(stretch.start, stretch.end, max(stretch.measure.beat, 0.25))
            for beat in beats[1:_MOST_BEATS]:
                shapes.append(_box(x(beat), _TOP_PX, 1, self._keys_px, "#00000014"))
        for quarter in (*(stretch.start for stretch in line), end):
            shapes.append(_box(x(quarter) - 0.5, _TOP_PX, 1.5, self._keys_px, "#555"))
        here = self._shown & (score.starts < end) & (score.ends > start)
        for index in sorted(np.flatnonzero(here), key=lambda index: bool(self._own[index])):
            left = x(score.starts[index])
            width = max(2, x(score.ends[index]) - left - 1.5)
            top = self._y(int(score.pitches[index]))
            shapes.append(
                _box(left, top, width, self._row_px, _OWN if self._own[index] else _OTHERS)
            )
        height = _TOP_PX + self._keys_px + _BOTTOM_PX
        head = f'xmlns="{NAMESPACE}" viewBox="0 0 {self._width} {height:.1f}"'
        svg = f'<svg {head} font-family="sans-serif" font-size="11">{"".join(shapes)}</svg>'
        return System(svg.encode(), self._width, height)


def draw_roll(score: Score, alone: bool, size: Size) -> Drawing:
    """The notes of other parts than the player's are pale, or if `alone` left out."""
    roll = _Roll(score, alone, size)
    room_px = size.width - _LEFT_PX - _RIGHT_PX
    usual_px = _quarter_px(score, room_px)
    drawing = Drawing([], [])
    for index, line in enumerate(_lines(score.stretches, room_px / usual_px)):
        start = line[0].start
        quarter_px = min(room_px / (line[-1].end - start), 1.6 * usual_px)
        drawing.systems.append(roll.system(line, quarter_px))
        for stretch in line:
            left = (_LEFT_PX + (stretch.start - start) * quarter_px) / size.width
            right = (_LEFT_PX + (stretch.end - start) * quarter_px) / size.width
            points = [(stretch.start, left), (stretch.end, right)]
            drawing.spots.append(Spot(index, left, right, points))
    return drawing
