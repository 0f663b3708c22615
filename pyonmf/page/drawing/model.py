"""What is drawn, and what comes of it."""

from typing import NamedTuple


class Size(NamedTuple):
    """The room that a page has for the score, in CSS pixels."""

    width: int
    height: int


class System(NamedTuple):
    """One line of music. The sizes are in the units of its SVG."""

    svg: bytes
    width: float
    height: float


class Spot(NamedTuple):
    """Where one playing of a bar is drawn. Each x is a share of its system's width.

    `points` are (quarter, x) in rising order, from the bar's first beat to its closing line.
    """

    system: int
    left: float
    right: float
    points: list[tuple[float, float]]


class Drawing(NamedTuple):
    """`spots` has one for each stretch of the score, in the order of playing."""

    systems: list[System]
    spots: list[Spot]
