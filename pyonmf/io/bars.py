"""Bars in the order of playing, with the numbers that they have on the page."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pyonmf.errors import PyonmfError
from pyonmf.io.files import PathLike

NEAR = 1e-6  # quarters
MOST_NOTES, MOST_QUARTERS, MOST_BARS = 200_000, 100_000, 100_000


def too_long(path: PathLike) -> PyonmfError:
    """The refusal of a score that is too long with its repeats written out."""
    return PyonmfError(
        f"{path}: as played, over the limit of {MOST_NOTES} notes or {MOST_QUARTERS} quarters or "
        "bars: check its repeats, or follow one movement at a time"
    )


class Measure(NamedTuple):
    """What lies between two bar lines on the page: a bar, or a part of a split one."""

    length: float  # in quarters, as are the next three
    full: float  # what its time signature asks for
    beat: float
    into_bar: float  # above 0 if it goes on with the bar before it
    number: int
    index: int = 0  # type: ignore[assignment]  # among the measures of the file
    offset: float = 0  # quarters into that one, if a repeat sign within it has cut it


class Stretch(NamedTuple):
    """One playing of a measure."""

    start: float
    written: int  # its index on the page
    measure: Measure
    time: int  # 1 when this part of this printed bar is first played

    @property
    def end(self) -> float:
        """The quarter at which the next one starts."""
        return self.start + self.measure.length


def lay_out(measures: Sequence[Measure], order: Sequence[int]) -> list[Stretch]:
    """The measures end to end, in the order of the given indices."""
    stretches, start, times = [], 0.0, Counter[tuple[int, float]]()
    for written in order:
        measure = measures[written]
        place = (measure.number, round(measure.into_bar, 6))
        times[place] += 1
        stretches.append(Stretch(start, written, measure, times[place]))
        start = round(start + measure.length, 12)
    return stretches


def passes(stretches: Sequence[Stretch]) -> list[int]:
    """For each stretch, which playing of its measure it is, from 1."""
    played = Counter[int]()
    counts = []
    for stretch in stretches:
        played[stretch.written] += 1
        counts.append(played[stretch.written])
    return counts


def has_upbeat(stretches: Sequence[Stretch]) -> bool:
    """Whether the piece opens with an incomplete bar."""
    if len(stretches) < 2:
        return False
    first, second = stretches[0].measure, stretches[1].measure
    split = second.into_bar > 0 and first.length + second.length > first.full - NEAR
    return first.length < first.full - NEAR and not split


def played_bars(stretches: Sequence[Stretch]) -> list[Stretch]:
    """The stretches that begin a bar, for someone who counts along while listening."""
    firsts, upbeat = [stretches[0]], has_upbeat(stretches)
    split = {stretch.written - 1 for stretch in stretches if stretch.measure.into_bar > 0}
    for before, stretch in pairwise(stretches):
        goes_on = stretch.measure.into_bar > 0
        if stretch.written != before.written + 1:  # after a jump, an upbeat may fill up the bar
            fits = stretch.end - firsts[-1].start < before.measure.full + NEAR
            fills = upbeat and stretch.written == 0 and before.written in split
            goes_on = fits and (goes_on or fills)
        if not goes_on:
            firsts.append(stretch)
    return firsts


def optional_jumps(stretches: Sequence[Stretch]) -> list[tuple[float, float]]:
    """(from, to) in quarters: the same bar line on the page, after which the music differs.

    Each way on from a bar line is offered at its nearest playing before and after.
    """
    afters = [*(stretch.written for stretch in stretches[1:]), -1]
    ways: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for stretch, after in zip(stretches, afters, strict=True):
        ways[stretch.written][after].append(stretch.end)
    jumps = []
    for stretch, after in zip(stretches, afters, strict=True):
        for other, ends in ways[stretch.written].items():
            if other != after:
                at = bisect_right(ends, stretch.end)
                jumps += [(stretch.end, end) for end in ends[max(0, at - 1) : at + 1]]
    return sorted(jumps)
