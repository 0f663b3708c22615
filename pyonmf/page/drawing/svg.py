"""Reads where Verovio put bars and notes, and strips its SVG of all but shapes and text."""

import re
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pyonmf.page.drawing.model import System

NAMESPACE = "http://www.w3.org/2000/svg"
_SHAPES = {"path", "rect", "circle", "ellipse", "line", "polygon", "polyline", "text", "tspan"}
_TAGS = _SHAPES | {"svg", "g", "defs", "symbol", "use", "style"}
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


class Page(NamedTuple):
    """A system, with the x of what is in it by id, as shares of its width."""

    system: System
    measures: dict[str, tuple[float, float]]  # left and right
    notes: dict[str, float]  # and rests


def _numbers(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def _is(element: Element, *kinds: str) -> bool:
    return element.get("class", "").partition(" ")[0] in kinds


def _clean(element: Element) -> None:
    """Bar numbers go too: the page writes those that the set-up counts by."""
    element.tag = element.tag.removeprefix(f"{{{NAMESPACE}}}")
    for name, value in list(element.attrib.items()):
        plain = name.rpartition("}")[2].lower()
        if plain.startswith("on") or (plain == "href" and not value.startswith("#")):
            del element.attrib[name]
    for child in list(element):
        if child.tag.removeprefix(f"{{{NAMESPACE}}}") in _TAGS and not _is(child, "mNum"):
            _clean(child)
        else:
            element.remove(child)


def read_page(text: str) -> Page:
    """One page of Verovio's, which holds one system."""
    root = ElementTree.fromstring(text)
    _clean(root)
    root.set("xmlns", NAMESPACE)
    *_, width, height = _numbers(root.attrib["viewBox"])
    (inner,) = root.findall("svg")
    inner_width = _numbers(inner.attrib["viewBox"])[2]
    margin = _numbers(next(g for g in inner if _is(g, "page-margin")).attrib["transform"])[0]

    def share(x: float) -> float:
        return (x + margin) / inner_width

    measures = {}
    notes = {}
    for group in inner.iter("g"):
        if _is(group, "measure"):
            lines = [
                line for staff in group if _is(staff, "staff") for line in staff.findall("path")
            ]
            if xs := [x for line in lines for x in _numbers(line.get("d", ""))[::2]]:
                measures[group.get("id", "")] = (share(min(xs)), share(max(xs)))
        elif _is(group, "note", "rest"):
            glyph = group.find("g[@class='notehead']/use" if _is(group, "note") else "use")
            if glyph is not None and (place := _numbers(glyph.get("transform", ""))):
                notes[group.get("id", "")] = share(place[0])
    system = System(ElementTree.tostring(root, "utf-8"), width, height)
    return Page(system, measures, notes)
