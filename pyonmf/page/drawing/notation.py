"""A MusicXML score as engraved systems, by Verovio."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from pyonmf.errors import PyonmfError, require
from pyonmf.io.bars import NEAR, Stretch
from pyonmf.io.musicxml.document import read_document
from pyonmf.io.score import Score
from pyonmf.page.drawing.model import Drawing, Size, Spot
from pyonmf.page.drawing.parts import measure_id, prepare
from pyonmf.page.drawing.svg import Page, read_page

_SPACE_UNITS = 18  # between two lines of a staff, in Verovio's units
_SPACES_ACROSS = 92  # so that a tablet has the staff of a printed part, about 7 mm high
_LEAST_SPACE_PX = 5.5
_MOST_SPACE_PX = 9.0
_FLAGS_PX = 24  # above each system, for its cues
_NUMBERS_PX = 15  # at its top, for the bars' numbers
_MOST_MARGIN = 500
_MOST_UNITS = 20_000  # of a page's width
_OPTIONS = {
    "inputFrom": "musicxml",
    "breaks": "auto",
    "systemMaxPerPage": 1,
    "adjustPageHeight": True,
    "pageHeight": 60_000,
    "pageMarginBottom": 20,
    "pageMarginLeft": 40,
    "pageMarginRight": 20,
    "header": "none",
    "footer": "none",
    "expandNever": True,
    "svgViewBox": True,
    "svgRemoveXlink": True,
    "svgFormatRaw": True,
    "xmlIdSeed": 1,
}


class _Box(NamedTuple):
    """A written measure. `notes` gives the x of the notes that begin so many quarters into it."""

    system: int
    left: float
    right: float
    notes: dict[float, float]


def _engrave(text: str, size: Size) -> list[Page]:
    """At the usual size, or smaller if two systems would not fit the height."""
    verovio = require("verovio", "notation", "notation on the page")
    verovio.enableLog(verovio.LOG_OFF)

    def pages_at(space_px: float) -> list[Page]:
        toolkit = verovio.toolkit()
        width = min(_MOST_UNITS, round(size.width * _SPACE_UNITS / space_px))
        top = min(_MOST_MARGIN, round(_NUMBERS_PX * width / size.width))
        toolkit.setOptions(_OPTIONS | {"pageWidth": width, "pageMarginTop": top})
        if not toolkit.loadData(text) or not toolkit.getPageCount():
            raise PyonmfError("Verovio cannot read this score: export it again")
        return [read_page(toolkit.renderToSVG(n + 1)) for n in range(toolkit.getPageCount())]

    space_px = min(max(size.width / _SPACES_ACROSS, _LEAST_SPACE_PX), _MOST_SPACE_PX)
    pages = pages_at(space_px)
    tall = float(np.percentile([page.system.height for page in pages], 80))
    fitting_px = _SPACE_UNITS * (size.height / 2 - _FLAGS_PX) / tall
    return pages_at(fitting_px) if fitting_px < 0.95 * space_px else pages


def _boxes(pages: Sequence[Page], onsets: Sequence[Mapping[str, float]]) -> list[_Box]:
    """The measures of a rest of many bars are drawn as one, and share its width."""
    systems = {name: index for index, page in enumerate(pages) for name in page.measures}
    drawn = [index for index in range(len(onsets)) if measure_id(index) in systems]
    if drawn[:1] != [0]:
        raise PyonmfError("Verovio leaves out bars of this score: export it again")
    boxes = []
    for first, end in pairwise([*drawn, len(onsets)]):
        system = systems[measure_id(first)]
        page = pages[system]
        notes: dict[float, float] = {}
        for name, at in onsets[first].items():
            if name in page.notes and end == first + 1:
                notes[round(at, 4)] = min(page.notes[name], notes.get(round(at, 4), 1.0))
        edges = np.linspace(*page.measures[measure_id(first)], end - first + 1).tolist()
        boxes += [_Box(system, left, right, notes) for left, right in pairwise(edges)]
    return boxes


def _spot(stretch: Stretch, box: _Box, whole: float) -> Spot:
    """A repeat sign may cut a measure of `whole` quarters into several stretches."""
    points = [(0.0, min(box.right, box.notes.get(0.0, box.left)))]
    for at, x in sorted(box.notes.items()):
        if 0 < at < whole - NEAR and points[-1][1] < x < box.right:
            points.append((at, x))
    quarters, xs = zip(*points, (whole, box.right), strict=True)
    start = stretch.measure.offset
    end = start + stretch.measure.length
    inside = [start, *(at for at in quarters if start + 1e-3 < at < end - 1e-3), end]
    placed = np.interp(inside, quarters, xs).tolist()
    own = [(stretch.start + at - start, x) for at, x in zip(inside, placed, strict=True)]
    return Spot(box.system, placed[0] if start else box.left, placed[-1], own)


def draw_notation(score: Score, parts: Collection[int], size: Size) -> Drawing:
    """The parts with these indices, or all. Raises PyonmfError if they cannot be engraved."""
    prepared = prepare(read_document(score.data, score.path), parts)
    pages = _engrave(ElementTree.tostring(prepared.root, "unicode"), size)
    boxes = _boxes(pages, prepared.onsets)
    lengths = [0.0] * len(boxes)
    for measure in (stretch.measure for stretch in score.stretches):
        lengths[measure.index] = max(lengths[measure.index], measure.offset + measure.length)
    spots = [
        _spot(stretch, boxes[stretch.measure.index], lengths[stretch.measure.index])
        for stretch in score.stretches
    ]
    return Drawing([page.system for page in pages], spots)
