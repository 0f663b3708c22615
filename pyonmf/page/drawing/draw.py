"""Chooses between notation and a piano roll, and describes the result for a page."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyonmf.errors import PyonmfError, reason
from pyonmf.io.page_places import place_of
from pyonmf.io.score import Score, read_score
from pyonmf.io.smf import is_midi
from pyonmf.page.drawing.model import Drawing, Size
from pyonmf.page.drawing.notation import draw_notation
from pyonmf.page.drawing.roll import draw_roll

_DIGITS = 4  # of a share of a line's width


def _described(score: Score, drawing: Drawing) -> dict[str, Any]:
    """`extents` are where each system's music begins and ends. `bars` are as played."""
    extents = [[1.0, 0.0] for _ in drawing.systems]
    bars = []
    for stretch, spot in zip(score.stretches, drawing.spots, strict=True):
        left = round(spot.left, _DIGITS)
        right = round(spot.right, _DIGITS)
        extent = extents[spot.system]
        extent[:] = min(extent[0], left), max(extent[1], right)
        points = [(quarter, round(x, _DIGITS)) for quarter, x in spot.points]
        where = {"system": spot.system, "left": left, "right": right, "points": points}
        bars.append({"start": stretch.start, **place_of(score, stretch.start), **where})
    systems = [(system.width, system.height) for system in drawing.systems]
    return {"systems": systems, "extents": extents, "bars": bars}


def draw(
    source: Mapping[str, Any], size: Size, alone: bool, excuse: str = ""
) -> tuple[dict[str, Any], list[bytes]]:
    """What a page needs to know of the drawing, and its systems as SVG.

    `source` has the score's `path`, its `data`, its `numbering`, and its `player`, whose part is
    shown by itself if `alone`. With an `excuse`, which the page shows, notation is not tried.
    """
    score = read_score(source["path"], source["numbering"], data=source["data"])
    if source["player"]:
        score = replace(score, player=frozenset(map(tuple, source["player"])))
    own = score.players
    own_parts = [part.number - 1 for part in score.parts_of(own)]
    drawing = None
    has_part = not own.all()
    if not excuse and not is_midi(score.data):
        try:
            drawing = draw_notation(score, own_parts if alone and has_part else (), size)
            has_part = has_part and len(own_parts) < len(score.parts)
        except PyonmfError as error:
            excuse = str(error)
        except Exception as error:  # whatever a score does to the engraving, there is the roll
            excuse = f"the score could not be engraved ({reason(error)}): try exporting it again"
    drawing = drawing or draw_roll(score, alone, size)
    description = _described(score, drawing) | {"remark": excuse, "has_part": has_part}
    return description, [system.svg for system in drawing.systems]
