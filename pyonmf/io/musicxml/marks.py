"""What stands over the staff and on bar lines: repeats, jumps, tempos and rehearsal marks.

Some programs say what a jump does in a `sound` element, and others only print its words or sign.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

# These act at the end of their measure, and all other marks where they stand or at its start.
CLOSING: tuple[str, ...] = ("backward", "ending stop", "final", "double bar")
CLOSING += ("fine", "tocoda", "dacapo", "dalsegno")
_UNITS = ("long", "breve", "whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th")
QUARTERS = {unit: 16 * 0.5**index for index, unit in enumerate(_UNITS)}
# Notes typed as text: Unicode, SMuFL, and the letters of Finale's and Sibelius's fonts.
_TYPED_NOTES = {
    character: quarters
    for quarters, characters in (
        (4, "w\U0001d15d\ueca2\ue1d2"),
        (2, "h\U0001d15e\ueca3\ue1d3"),
        (1, "q\u2669\U0001d15f\ueca5\ue1d5"),
        (0.5, "e\u266a\U0001d160\ueca7\ue1d7"),
        (0.25, "x\U0001d161\ueca9\ue1d9"),
    )
    for character in characters
}
_TYPED_TEMPO = re.compile(
    rf"(?<![A-Za-z])([{''.join(_TYPED_NOTES)}]) ?([.\uecb7\ue1e7\U0001d16d]?) ?=([ a-z.~]*\d.*)"
)
_SYMBOLS = {"segno": "\ue047", "coda": "\ue048", "metAugmentationDot": "."}
_SYMBOLS |= {"metNoteHalfUp": "\ueca3", "metNoteQuarterUp": "\ueca5", "metNote8thUp": "\ueca7"}
_SEGNO, _CODA = "\U0001d10b\ue047", "\U0001d10c\ue048\ue049"
# Movements that are played again after their trio.
_DANCES = (
    "m[ei]nuet|scherzo|gavot|bourr[eé]e|passepied|rigaudon|marcia|march|marsch|polonaise|polka"
)
DANCES = re.compile(rf"\b({_DANCES})")
_WORDS = {
    "dalsegno": rf"\bd\. ?s\b|^ds\b|\bdal ?(segno|[{_SEGNO}])",
    "dacapo": r"\bd\. ?c\b|^dc\b|\bda ?capo\b",
    "tocoda": rf"^\W*(to|al|alla|zur|à la|go to)( the)? ?(coda\b|[{_CODA}øþ])",
    "fine": r"^\W*(fine|fin|ende)\W*$",
    "coda": rf"^\W*coda\b|^[{_CODA}øþ]( ?coda)?$",
    "segno": rf"^[{_SEGNO}$%]$|^segno$",
    "trio": rf"^\W*(trio|alternativo|minore|maggiore|musette|({_DANCES})\w* (ii|2|second\w*))\b",
}
# "Tacet on D.S." speaks of a jump that stands elsewhere.
_ABOUT_A_JUMP = re.compile(
    r"\b(on|in|after|for|at|no|bei|beim|nach|dopo|nel|senza)( the| il)? d(\.|a ?capo|al )"
    r"|\b(only|tacet)\b"
)


class Mark(NamedTuple):
    """One instruction. A `kind` of jump or target is named as in MusicXML's `sound`."""

    at: float  # quarters into the measure
    kind: str
    name: str = ""  # of the segno or coda, or the text of a rehearsal mark
    value: float = 0  # quarters a minute, a ratio of tempos, or how often a repeat is played
    times: frozenset[int] = frozenset()  # on which times through it holds
    words: str = ""


def number(text: str | None, default: float = 0) -> float:
    """A decimal number, also with the comma that some locales export."""
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return default
    return value if math.isfinite(value) and abs(value) < 1e12 else default


def times_through(text: str) -> frozenset[int]:
    """The numbers in '1, 2', '1.-3.' and so on."""
    if not text:
        return frozenset()
    spans = re.findall(r"(\d{1,2})\.?(?: ?[-\u2013] ?(\d{1,2}))?", text[:200])
    return frozenset(n for low, high in spans for n in range(int(low), int(high or low) + 1) if n)


def _per_minute(text: str) -> float:
    """'72', 'c. 72,5', or the middle of '60-66'."""
    found = re.search(r"(\d+(?:[.,]\d+)?)(?: ?[-\u2013] ?(\d+))?", text[:200])
    return (number(found[1]) + number(found[2] or found[1])) / 2 if found else 0


def _metronome(element: Element, at: float) -> Iterator[Mark]:
    units: list[float] = []
    dot = 0.0
    for child in element:
        if child.tag == "beat-unit":
            units.append(dot := QUARTERS.get((child.text or "").strip(), 0))
        elif child.tag == "beat-unit-dot" and units:
            units[-1] += (dot := dot / 2)
        elif child.tag == "beat-unit-tied" and units:
            tied = QUARTERS.get(child.findtext("beat-unit", "").strip(), 0)
            units[-1] += tied * (2 - 0.5 ** len(child.findall("beat-unit-dot")))
    if len(units) == 1:
        yield Mark(
            at, "metronome", value=units[0] * _per_minute(element.findtext("per-minute", ""))
        )
    elif len(units) == 2 and all(units):
        yield Mark(at, "tempo ratio", value=units[1] / units[0])


def sound_marks(sound: Element, at: float, words: str = "") -> Iterator[Mark]:
    """What a `sound` element says; `words` are those printed with it."""
    times = times_through(sound.get("time-only", ""))
    for kind in ("segno", "coda", "fine", "tocoda", "dacapo", "dalsegno"):
        if (name := sound.get(kind, "no")) != "no":
            yield Mark(at, kind, name or "?", times=times, words=words)
    if sound.get("forward-repeat") == "yes":
        yield Mark(at, "forward")
    if "tempo" in sound.attrib:
        yield Mark(at, "tempo", value=number(sound.get("tempo")), times=times)


def _printed_kind(words: str, signs: set[str]) -> str | None:
    if not _ABOUT_A_JUMP.search(words):
        for kind, pattern in _WORDS.items():
            if re.search(pattern, words):
                return kind
    if "coda" in signs:
        return "tocoda" if words in ("to", "al") else "coda"
    return "segno" if "segno" in signs else None


def direction_marks(direction: Element, at: float, divisions: float) -> Iterator[Mark]:
    """What a `direction` says in sounds, words and signs."""
    shown = direction.findall("direction-type/*")
    pieces = [
        _SYMBOLS.get(item.text or "", "") if item.tag == "symbol" else item.text or ""
        for item in shown
        if item.tag in ("words", "symbol")
    ]
    text = " ".join(" ".join(pieces).split())[:300]
    # An offset mostly nudges the print. It counts if it is heard, or leads back to the bar line.
    if (offset := direction.find("offset")) is not None:
        moved = max(0.0, at + number(offset.text) / divisions)
        at = moved if offset.get("sound") == "yes" or not moved else at
    marks = [m for s in direction.findall("sound") for m in sound_marks(s, at, text.lower())]
    yield from marks
    kind = _printed_kind(text.lower(), {item.tag for item in shown})
    if kind and all(mark.kind == "tempo" for mark in marks):
        yield Mark(at, kind, words=text.lower())
    elif not kind and DANCES.search(text.lower()):
        yield Mark(at, "dance")
    times = next((mark.times for mark in marks if mark.kind == "tempo"), frozenset())
    if typed := _TYPED_TEMPO.search(text):
        unit = _TYPED_NOTES[typed[1]] * (1.5 if typed[2] else 1)
        yield Mark(at, "metronome", value=unit * _per_minute(typed[3]), times=times)
    for item in shown:
        label = unicodedata.normalize("NFC", " ".join((item.text or "").split()))[:100]
        boxed = item.get("enclosure", "none") != "none" and re.fullmatch(r"[A-Z]{1,2}\d?", label)
        if item.tag == "metronome":
            yield from (mark._replace(times=times) for mark in _metronome(item, at))
        elif label and (item.tag == "rehearsal" or (item.tag == "words" and boxed)):
            yield Mark(at, "rehearsal", label)


def barline_marks(barline: Element, at: float) -> Iterator[Mark]:
    """`at` is 0 for a left bar line, and infinite for a right one."""
    if 0 < at < math.inf:
        yield Mark(at, "bar line")
    for kind in ("segno", "coda"):
        if barline.get(kind) or barline.find(kind) is not None:
            yield Mark(at, kind, barline.get(kind, ""))
    if barline.findtext("bar-style") == "light-heavy" and at:
        yield Mark(at, "final")
    if barline.findtext("bar-style") == "light-light" and at:
        yield Mark(at, "double bar")
    for ending in barline.findall("ending"):
        if ending.get("type") == "start":
            # The printed text is what the player goes by, and programs let the two differ.
            printed, meant = (
                times_through(ending.text or ""),
                times_through(ending.get("number", "")),
            )
            yield Mark(at if at < math.inf else 0, "ending", times=printed or meant)
        else:
            yield Mark(at, "ending stop", times=times_through(ending.get("number", "")))
    for repeat in barline.findall("repeat"):
        if repeat.get("direction") == "forward":
            yield Mark(at, "forward")
        elif repeat.get("direction") == "backward":
            name = "after jump" if repeat.get("after-jump") == "yes" else ""
            yield Mark(at, "backward", name, number(repeat.get("times"), 2))
