"""Signs that stand for other music or for none: measure and beat repeats, and slashes."""

from collections import deque
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from pyonmf.io.bars import NEAR
from pyonmf.io.musicxml.column import WrittenNote
from pyonmf.io.musicxml.marks import QUARTERS, number

_MOST_MEASURES = 16  # that one sign repeats
_MOST_BEATS = 64  # that are filled in one measure
_MOST_NOTES = 2000  # in a measure that is repeated


def _sound(notes: Sequence[WrittenNote]) -> set[tuple[float, int]]:
    return {(round(note.at, 3), note.pitch) for note in notes}


class Shorthand:
    """The signs in force in one part. Staves are counted from 1."""

    def __init__(self) -> None:
        self._slashes: dict[int, set[str]] = {}  # by staff: the voices that are still notes
        self._measures: dict[int, int] = {}  # by staff: how many measures are repeated
        # By staff: from and to where in this measure a beat is repeated, and its length if stated.
        self._beats: dict[int, tuple[float, float, float]] = {}
        self._earlier: deque[tuple[list[WrittenNote], float]] = deque(maxlen=_MOST_MEASURES)

    def read(self, style: Element, at: float, staves: int) -> None:
        """Takes up a `measure-style` that stands `at` quarters into the measure."""
        named = int(number(style.get("number")))
        for sign in style:
            starts = sign.get("type") == "start"
            for staff in [named] if named else range(1, staves + 1):
                if sign.tag == "slash" and starts:
                    voices = sign.findall("except-voice")
                    self._slashes[staff] = {(voice.text or "").strip() for voice in voices}
                elif sign.tag == "slash":
                    self._slashes.pop(staff, None)
                elif sign.tag == "measure-repeat" and starts:
                    self._measures[staff] = max(1, int(number(sign.text, 1)))
                elif sign.tag == "measure-repeat":
                    self._measures.pop(staff, None)
                elif sign.tag == "beat-repeat" and starts:
                    unit = QUARTERS.get(sign.findtext("slash-type", "").strip(), 0)
                    unit *= 2 - 0.5 ** len(sign.findall("slash-dot"))
                    self._beats[staff] = (at, float("inf"), unit)
                elif sign.tag == "beat-repeat" and staff in self._beats:
                    start, _, unit = self._beats[staff]
                    self._beats[staff] = (start, at, unit)

    def is_slash(self, note: Element, staff: int) -> bool:
        """A slash gives a rhythm at most. Its pitch is only its place on the staff."""
        if note.findtext("notehead", "").strip() == "slash":
            return True
        voices = self._slashes.get(staff)
        return voices is not None and note.findtext("voice", "1").strip() not in voices

    def fill(self, notes: list[WrittenNote], reach: float, full: float, beat: float) -> float:
        """Adds to a measure's `notes` what its signs repeat, and returns how far it then reaches.

        `full` and `beat` are the lengths of a bar and a beat in the time signature.
        The format asks for the repeated music to be written out too, but most programs leave rests.
        """
        for staff, count in list(self._measures.items()):
            if count > len(self._earlier) or len(self._earlier[-count][0]) > _MOST_NOTES:
                continue
            source, length = self._earlier[-count]
            repeated = [note for note in source if note.staff == staff]
            written = [note for note in notes if note.staff == staff]
            if not written and repeated:
                notes += repeated
                reach = max(reach, length)
            elif _sound(written) != _sound(repeated):  # the sign's end was not marked
                del self._measures[staff]
        for staff, (start, end, unit) in list(self._beats.items()):
            self._repeat_beats(notes, staff, start, min(end, reach or full), unit or beat)
            if end == float("inf"):
                self._beats[staff] = (0, end, unit)
            else:
                del self._beats[staff]
        self._earlier.append((notes, reach or full))
        return reach

    def _repeat_beats(
        self, notes: list[WrittenNote], staff: int, start: float, end: float, unit: float
    ) -> None:
        before, length = self._earlier[-1] if self._earlier else ([], 0)
        known = [note._replace(at=note.at - length) for note in before] + notes
        known = [note for note in known if note.staff == staff]
        for count in range(_MOST_BEATS):
            at = start + count * unit - NEAR
            if at + unit > end or len(known) > _MOST_NOTES:
                break
            if not any(at <= note.at < at + unit for note in known):
                copies = [n._replace(at=n.at + unit) for n in known if at - unit <= n.at < at]
                known += copies
                notes += copies
