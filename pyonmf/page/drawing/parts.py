"""The MusicXML that Verovio is given: the chosen parts, with ids of our own on bars and notes."""

import copy
from collections.abc import Collection, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from pyonmf.io.musicxml.marks import number
from pyonmf.io.musicxml.sheet import measures_by_part

_UNWANTED = ("print", "image", "link", "bookmark")  # the paper's layout, and what points elsewhere
# Notation programs write these above the top part only, though they hold for all.
_SIGNS_FOR_ALL = ("rehearsal", "segno", "coda", "metronome")
_SOUNDS_FOR_ALL = {"tempo", "dacapo", "dalsegno", "tocoda", "fine", "segno", "coda"}


class Prepared(NamedTuple):
    """`onsets` has, for each measure, the quarters into it of its notes and rests by their ids."""

    root: Element
    onsets: list[dict[str, float]]


def measure_id(index: int) -> str:
    """The id of a measure in the SVG."""
    return f"measure-{index}"


def _placed_measures(document: Element) -> list[tuple[str, dict[int, Element]]]:
    """Each part's id, and its measures by their index among those of the longest part."""
    parts = measures_by_part(document)
    longest = max((measures for _, measures in parts), key=len)
    places = {head.get("number"): index for index, (head, _) in enumerate(longest)}
    placed = []
    for name, measures in parts:
        numbers = {head.get("number") for head, _ in measures}
        by_number = len(numbers) == len(measures) < len(places) == len(longest)
        if by_number and numbers <= places.keys():  # it leaves measures out
            placed.append((name, {places[head.get("number")]: music for head, music in measures}))
        else:
            placed.append((name, dict(enumerate(music for _, music in measures))))
    return placed


def _is_for_all(direction: Element) -> bool:
    if any(direction.find(f"direction-type/{sign}") is not None for sign in _SIGNS_FOR_ALL):
        return True
    return any(_SOUNDS_FOR_ALL & sound.attrib.keys() for sound in direction.findall("sound"))


def _borrow_signs(measure: Element, top: Element) -> None:
    """Gives a part that stands alone the tempos, letters, jumps and endings of the top part."""
    if not any(map(_is_for_all, measure.findall("direction"))):
        begun = False
        for element in top:
            begun = begun or element.tag == "note"
            if element.tag == "direction" and _is_for_all(element):
                direction = Element("direction", placement="above")
                direction.extend(copy.deepcopy(element.findall("direction-type")))
                first = next((at for at, one in enumerate(measure) if one.tag == "note"), 0)
                measure.insert(len(measure) if begun else first, direction)
    if measure.find("barline/ending") is None and top.find("barline/ending") is not None:
        for barline in measure.findall("barline"):
            measure.remove(barline)
        for barline in copy.deepcopy(top.findall("barline")):
            measure.insert(0 if barline.get("location") == "left" else len(measure), barline)


def _strip(measure: Element, unwanted: Collection[str]) -> None:
    for parent in list(measure.iter()):
        parent.attrib.pop("id", None)
        parent[:] = [child for child in parent if child.tag not in unwanted]


def _name_notes(part: Element, onsets: Sequence[dict[str, float]]) -> None:
    divisions = 1.0
    for index, measure in enumerate(part):
        at = 0.0
        for element in measure:
            if element.tag == "attributes":
                divisions = max(1e-3, number(element.findtext("divisions"), divisions))
            length = number(element.findtext("duration")) / divisions
            if element.tag == "backup":
                at = max(0.0, at - length)
            elif element.tag == "forward":
                at += length
            elif element.tag == "note" and length and element.find("chord") is None:
                name = f"note-{index}-{len(onsets[index])}"
                element.set("id", name)
                onsets[index][name] = at
                at += length


def prepare(document: Element, chosen: Collection[int]) -> Prepared:
    """A partwise score of the parts with these indices, or of all if none is chosen.

    Measures are numbered afresh, since Verovio joins the parts by their numbers.
    """
    parts = _placed_measures(document)
    shown = [index for index in range(len(parts)) if index in chosen or not chosen]
    listings = {listing.get("id"): listing for listing in document.iter("score-part")}
    root = Element("score-partwise", version="4.0")
    part_list = SubElement(root, "part-list")
    count = max(len(measures) for _, measures in parts)
    onsets: list[dict[str, float]] = [{} for _ in range(count)]
    # Where several parts are shown, one part's rest of many bars must not swallow the others' bars.
    unwanted = {*_UNWANTED, *["multiple-rest"] * (len(shown) > 1)}
    for index in shown:
        name, measures = parts[index]
        listing = SubElement(part_list, "score-part", id=f"part-{index}")
        for tag in ("part-name", "part-abbreviation"):
            text = listings[name].findtext(tag) if name in listings and len(shown) > 1 else ""
            SubElement(listing, tag).text = text
        part = SubElement(root, "part", id=f"part-{index}")
        for place in range(count):
            measure = SubElement(part, "measure", number=str(place + 1))
            measure.extend(measures.get(place, ()))
            if index == shown[0] != 0 and place in parts[0][1]:
                _borrow_signs(measure, parts[0][1][place])
            _strip(measure, unwanted)
            if index == shown[0]:
                measure.set("id", measure_id(place))
        _name_notes(part, onsets)
    return Prepared(root, onsets)
