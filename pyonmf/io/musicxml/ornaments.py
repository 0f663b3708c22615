"""Written pitches, and the keys that trills, turns, mordents and tremolos add to them."""

import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

from pyonmf.io.musicxml.marks import number
from pyonmf.io.notation import Ornament

_LETTERS = "CDEFGAB"
_SEMITONES = (0, 2, 4, 5, 7, 9, 11)
_ORDER_OF_SHARPS = "FCGDAEB"
_ACCIDENTALS = {
    "natural": 0,
    "sharp": 1,
    "flat": -1,
    "double-sharp": 2,
    "sharp-sharp": 2,
    "flat-flat": -2,
}
# MusicXML's element: (kind, the neighbours that it takes in, the share of the note before it)
_SIGNS = {
    "trill-mark": ("trill", (1,), 0),
    "shake": ("trill", (1,), 0),
    "turn": ("turn", (1, -1), 0),
    "haydn": ("turn", (1, -1), 0),
    "delayed-turn": ("turn", (1, -1), 0.5),
    "inverted-turn": ("inverted-turn", (1, -1), 0),
    "vertical-turn": ("inverted-turn", (1, -1), 0),
    "inverted-vertical-turn": ("inverted-turn", (1, -1), 0),
    "delayed-inverted-turn": ("inverted-turn", (1, -1), 0.5),
    "mordent": ("mordent", (-1,), 0),
    "inverted-mordent": ("inverted-mordent", (1,), 0),
}
_TRILL_STEPS = {"half": 1, "whole": 2}
_TREMOLOS = {"start": "alternation", "stop": "alternation-end"}
_FLAGS = {"eighth": 1, "16th": 2, "32nd": 3, "64th": 4}


class Pitch(NamedTuple):
    """A note as it is spelled."""

    degree: int  # white keys above the C that is MIDI's key 0
    alter: float

    @property
    def natural(self) -> int:
        """Its key without the accidental."""
        octave, letter = divmod(self.degree, 7)
        return 12 * octave + _SEMITONES[letter]


def written_pitch(note: Element) -> Pitch:
    """Raises ValueError if the note's pitch makes no sense."""
    letter = note.findtext("pitch/step", "").strip().upper()
    octave = number(note.findtext("pitch/octave"), math.inf)
    if len(letter) != 1 or letter not in _LETTERS or not -1 <= octave <= 10:
        raise ValueError("a note has no pitch")
    printed = _ACCIDENTALS.get(note.findtext("accidental", "").strip(), 0)
    alter = number(note.findtext("pitch/alter"), printed)
    return Pitch(7 * (int(octave) + 1) + _LETTERS.index(letter), alter)


class Scale:
    """The key signature, and the accidentals so far in the measure."""

    def __init__(self) -> None:
        self.fifths = 0
        self.accidentals: dict[int, float] = {}  # by degree

    def interval(self, pitch: Pitch, direction: int, alter: float | None) -> int:
        """Semitones to the neighbour above (1) or below (-1), which may have its own `alter`."""
        degree = pitch.degree + direction
        if alter is None:
            place = _ORDER_OF_SHARPS.index(_LETTERS[degree % 7])
            alter = self.accidentals.get(degree, (self.fifths - place + 6) // 7)
        semitones = round(Pitch(degree, 0).natural + alter - pitch.natural - pitch.alter)
        return direction * min(3, max(1, direction * semitones))


def _tremolo(note: Element, sign: Element) -> Ornament:
    """The keys of an alternation are filled in once its other half has been read."""
    kind = _TREMOLOS.get(sign.get("type", ""), "tremolo")
    strokes = min(8, number(sign.text, 3))
    if strokes < 1 or sign.get("type") == "unmeasured":
        return Ornament(kind)
    strokes += _FLAGS.get(note.findtext("type", "").strip(), 0)
    tuplet = number(note.findtext("time-modification/actual-notes"), 1)
    return Ornament(kind, step=0.5**strokes * (2 / 3 if tuplet in (3, 6) else 1))


def read_ornament(
    note: Element, key: int, length: float, scale: Scale, *, under_trill_line: bool
) -> Ornament | None:
    """The ornament on a note that sounds as `key`."""
    signs = note.findall("notations/ornaments/*")
    sign = next((sign for sign in signs if sign.tag in _SIGNS), None)
    if sign is None:
        tremolo = next((sign for sign in signs if sign.tag == "tremolo"), None)
        if tremolo is not None:
            return _tremolo(note, tremolo)
        if not under_trill_line:
            return None
        sign = Element("trill-mark")
    kind, directions, share = _SIGNS[sign.tag]
    alters: dict[int, float] = {}
    for mark in (*signs, *note.findall("notations/accidental-mark")):
        if mark.tag == "accidental-mark" and (name := (mark.text or "").strip()) in _ACCIDENTALS:
            below = mark.get("placement") == "below" or directions[0] in alters
            alters[directions[-1] if below else directions[0]] = _ACCIDENTALS[name]
    pitch = written_pitch(note)
    steps = [scale.interval(pitch, direction, alters.get(direction)) for direction in directions]
    if stated := _TRILL_STEPS.get(sign.get("trill-step", "")):
        steps[0] = directions[0] * stated
    keys = tuple(min(127, max(0, key + step)) for step in steps)
    return Ornament(kind, keys, after=share * length)
