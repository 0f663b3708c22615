"""Reading one part, measure by measure."""

import math
import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from pyonmf.io.bars import NEAR
from pyonmf.io.musicxml import harmonics
from pyonmf.io.musicxml.column import Column, Nuance, WrittenNote
from pyonmf.io.musicxml.marks import (
    CLOSING,
    Mark,
    barline_marks,
    direction_marks,
    number,
    sound_marks,
    times_through,
)
from pyonmf.io.musicxml.nuances import FORTE, direction_nuances, note_nuances, sound_nuances
from pyonmf.io.musicxml.ornaments import Scale, read_ornament, written_pitch
from pyonmf.io.musicxml.shorthand import Shorthand
from pyonmf.io.parts import Part, tidy_name, usual_program

# These wrote every small note as a silent cue, cadenzas and ornaments too.
_SMALL_NOTES_AS_CUES = re.compile(r"MuseScore ([012]\.|3\.[0-4])")
# Under a clef with an 8, these give sounding pitches and an octave transposition too.
_DOUBLED_OCTAVES = re.compile("Sibelius|Dorico")
_UNPLAYED_STAVES = ("ossia", "cue", "editorial", "alternate")
_MOST_STAVES = 16
_LONGEST_HARMONIC = 12  # notes in a chord that is searched for harmonics


def _meter(time: Element) -> tuple[float, float] | None:
    """Also 3+2 over 8, and 3/8 + 2/4. Without a measure, a bar has no length to fill."""
    if time.find("senza-misura") is not None:
        return 0, 1
    counts = [sum(map(number, (e.text or "").split("+"))) for e in time.findall("beats")]
    units = [number(e.text) for e in time.findall("beat-type")]
    if not counts or len(counts) != len(units) or min(*counts, *units) < 0.1 or max(units) > 1024:
        return None
    return sum(4 * count / unit for count, unit in zip(counts, units, strict=True)), 4 / max(units)


def _staff(text: str | None) -> int:
    return min(_MOST_STAVES, max(1, int(number(text, 1))))


def _listed_part(index: int, listing: Element) -> Part:
    instrument = tidy_name(listing.findtext("score-instrument/instrument-name"))
    sound = tidy_name(listing.findtext("score-instrument/instrument-sound"))
    name = tidy_name(listing.findtext("part-name"))
    usual = usual_program(name, instrument, sound)
    program = int(number(listing.findtext("midi-instrument/midi-program"), usual + 1)) - 1
    name = name or instrument or f"Part {index + 1}"
    return Part(index + 1, name, instrument or sound, min(127, max(0, program)))


def _chords(measure: Element) -> list[list[Element]]:
    """The measure's elements in order, with the notes of each chord together."""
    groups: list[list[Element]] = []
    chord: list[Element] | None = None
    for element in measure:
        if element.tag == "note" and chord and element.find("chord") is not None:
            chord.append(element)
        else:
            groups.append([element])
            chord = groups[-1] if element.tag == "note" else chord
    return groups


def _bar_rests(groups: Sequence[Sequence[Element]]) -> set[Element]:
    """Rests that have a voice's measure to themselves. They fill it, whatever their duration."""
    timed = [group[0] for group in groups if group[0].tag in ("note", "backup", "forward")]
    return {
        element
        for before, element, after in zip([None, *timed], timed, [*timed[1:], None], strict=False)
        if (rest := element.find("rest")) is not None
        and all(other is None or other.tag == "backup" for other in (before, after))
        and (
            rest.get("measure") == "yes"
            or (
                element.findtext("type", "whole") in ("whole", "breve")
                and not element.findall("dot")
            )
        )
    }


class PartReader:
    """Reads one part's measures in turn, and carries what holds from one to the next."""

    def __init__(self, index: int, listing: Element | None, software: str) -> None:
        listing = Element("score-part") if listing is None else listing
        instruments = listing.findall("midi-instrument")
        self.part = _listed_part(index, listing)
        self._index = index
        self._family = self.part.family
        self._drums = bool(instruments) and all(i.findtext("midi-unpitched") for i in instruments)
        self._plays_cues = bool(_SMALL_NOTES_AS_CUES.search(software))
        self._doubles_octaves = bool(_DOUBLED_OCTAVES.search(software))
        self._divisions = 1.0
        self._full = 4.0
        self._beat = 1.0  # as it is felt: a dotted quarter in 6/8
        self._clef_octaves = 0.0
        # By staff, where 0 is every staff: semitones up, and to the octave that doubles it if any.
        self._transpositions: dict[int, tuple[float, int]] = {}
        self._unplayed: set[int] = set()  # staves
        self._scale = Scale()
        self._has_key = False
        self._shorthand = Shorthand()
        self._slurs: dict[str, str] = {}  # the voice of each open slur, by its number
        self._trill_lines: set[str] = set()  # voices
        self._pizzicato = False
        # Of the measure being read:
        self._notes: list[WrittenNote] = []
        self._graces: dict[str, list[range]] = {}  # by voice: chords that await their main note
        self._alternating: dict[str, range] = {}  # by voice: the first half of a tremolo

    def _attributes(self, attributes: Element, at: float, column: Column) -> None:
        if (text := attributes.findtext("divisions")) is not None:
            self._divisions = number(text)
            if self._divisions < 1e-3:
                raise ValueError("the length of a quarter note is not given")
        if (time := attributes.find("time")) is not None and (meter := _meter(time)):
            column.meter = column.meter or meter
            self._full = meter[0]
            compound = meter[1] < 1 and round(meter[0] / meter[1]) % 3 == 0
            self._beat = meter[1] * (3 if compound else 1)
        if (text := attributes.findtext("key/fifths")) is not None:
            if self._has_key and int(number(text)) != self._scale.fifths:
                column.marks.append(Mark(at, "key change"))
            self._scale.fifths = int(number(text))
        self._count_staves(_staff(attributes.findtext("staves")))
        if (clef := attributes.find("clef")) is not None:
            self._clef_octaves = number(clef.findtext("clef-octave-change"))
        for transpose in attributes.findall("transpose"):
            self._transpose(transpose)
        for details in attributes.findall("staff-details"):
            staff = _staff(details.get("number"))
            kind = details.findtext("staff-type", "").strip()
            # An alternate staff shows the one above it again, so the very first cannot be one.
            if kind in _UNPLAYED_STAVES and (kind, self._index, staff) != ("alternate", 0, 1):
                self._unplayed.add(staff)
            elif kind:
                self._unplayed.discard(staff)
        for style in attributes.findall("measure-style"):
            self._shorthand.read(style, at, self.part.staves)

    def _count_staves(self, staff: int) -> None:
        if staff > self.part.staves:
            self.part = self.part._replace(staves=staff)

    def _transpose(self, transpose: Element) -> None:
        staff = int(number(transpose.get("number")))
        octaves = number(transpose.findtext("octave-change"))
        if self._doubles_octaves and octaves == self._clef_octaves:
            octaves = 0
        double = 0
        if (doubling := transpose.find("double")) is not None:
            double = 12 if doubling.get("above") == "yes" else -12
        if not staff:
            self._transpositions.clear()
        semitones = number(transpose.findtext("chromatic")) + 12 * octaves
        self._transpositions[staff] = (semitones, double)

    def _transposition(self, staff: int) -> tuple[float, int]:
        return self._transpositions.get(staff) or self._transpositions.get(0, (0, 0))

    def _length(self, element: Element) -> float:
        if element.find("grace") is not None:
            return 0
        duration = number(element.findtext("duration"), -1)
        if duration < 0 and element.tag == "note":
            raise ValueError("a note or rest has no length")
        return max(0, duration) / self._divisions

    def _key(self, note: Element) -> int | None:
        """The key that a note stands for, or None if it is not to be played."""
        staff = _staff(note.findtext("staff"))
        self._count_staves(staff)
        if note.find("pitch") is None or self._drums or staff in self._unplayed:
            return None
        if note.find("cue") is not None and not self._plays_cues:
            return None
        if self._shorthand.is_slash(note, staff):
            return None
        pitch = written_pitch(note)
        self._scale.accidentals[pitch.degree] = pitch.alter
        return pitch.natural + round(pitch.alter + self._transposition(staff)[0])

    def _articulations(self, chord: Sequence[Element], voice: str) -> frozenset[str]:
        """Programs attach these to one note of a chord, and mean them all."""
        names = set()
        for sign in (sign for note in chord for sign in note.findall("notations/*")):
            if sign.tag == "articulations":
                names |= {child.tag for child in sign}
            elif sign.tag == "arpeggiate":
                names.add("arpeggio")
            elif sign.tag == "slur" and sign.get("type") == "start":
                self._slurs[sign.get("number", "1")] = voice
            elif sign.tag == "slur" and sign.get("type") == "stop":
                self._slurs.pop(sign.get("number", "1"), None)
        if voice in self._slurs.values():
            names.add("legato")
        if self._pizzicato or chord[0].get("pizzicato") == "yes":
            names.add("pizzicato")
        return frozenset(names)

    def _under_trill_line(self, chord: Sequence[Element], voice: str) -> bool:
        """A wavy line carries a trill on over further notes. Without a trill it is vibrato."""
        signs = [sign for note in chord for sign in note.findall("notations/ornaments/*")]
        lines = {sign.get("type") for sign in signs if sign.tag == "wavy-line"}
        under = voice in self._trill_lines
        if "start" in lines and any(sign.tag == "trill-mark" for sign in signs):
            self._trill_lines.add(voice)
        if "stop" in lines or chord[0].find("rest") is not None:
            self._trill_lines.discard(voice)
        return under

    def _chord(self, chord: Sequence[Element], at: float) -> None:
        voice = chord[0].findtext("voice", "1").strip()
        articulations = self._articulations(chord, voice)
        trilled = self._under_trill_line(chord, voice)
        keyed = [(note, key) for note in chord if (key := self._key(note)) is not None]
        if len(keyed) <= _LONGEST_HARMONIC:
            keyed = harmonics.sounding(keyed, self._family)
        first = len(self._notes)
        top = max((key for _, key in keyed), default=0)
        for note, key in keyed:
            length = self._length(note)
            staff = _staff(note.findtext("staff"))
            ties = {tie.get("type"): tie for tie in (*note.iter("tied"), *note.findall("tie"))}
            tie_times = ties["start"].get("time-only", "") if "start" in ties else ""
            velocity = min(127, max(0, number(note.get("dynamics")) * FORTE / 100))
            double = self._transposition(staff)[1]
            for sounding in (key, key + double) if double else (key,):
                line = trilled and key == top and length > 0
                ornament = read_ornament(note, sounding, length, self._scale, under_trill_line=line)
                written = WrittenNote(
                    at,
                    length,
                    min(127, max(0, sounding)),
                    self._index,
                    staff,
                    self.part.program,
                    tied_on="start" in ties,
                    tied_back="stop" in ties,
                    ornament=ornament,
                    articulations=articulations,
                    velocity=velocity,
                    times=times_through(note.get("time-only", "")),
                    tie_times=times_through(tie_times),
                )
                self._notes.append(written)
        added = range(first, len(self._notes))
        self._spread_tremolo(added, voice)
        if chord[0].find("grace") is None:
            self._number_graces(voice)
        else:
            self._graces.setdefault(voice, []).append(added)

    def _number_graces(self, voice: str) -> None:
        for count, chord in enumerate(reversed(self._graces.pop(voice, [])), 1):
            for index in chord:
                self._notes[index] = self._notes[index]._replace(grace=count)

    def _spread_tremolo(self, chord: range, voice: str) -> None:
        """A tremolo holds for its whole chord, and each half of one learns the other's keys."""
        notes = self._notes
        signs = (sign for index in chord if (sign := notes[index].ornament))
        sign = next((s for s in signs if s.kind.startswith(("tremolo", "alternation"))), None)
        if sign is None:
            return
        halves = [(chord, range(0), "tremolo")]
        if sign.kind == "alternation":
            self._alternating[voice] = chord
        elif sign.kind == "alternation-end" and (first := self._alternating.pop(voice, None)):
            halves = [(first, chord, "alternation"), (chord, first, "alternation-end")]
        for own, other, kind in halves:
            keys = tuple(sorted({notes[index].pitch for index in other}, reverse=True))
            for index in own:
                notes[index] = notes[index]._replace(ornament=sign._replace(kind=kind, keys=keys))

    def _direction(self, direction: Element, at: float, column: Column) -> None:
        column.marks += direction_marks(direction, at, self._divisions)
        moved = max(0.0, at + number(direction.findtext("offset")) / self._divisions)
        for nuance in direction_nuances(direction, at, self._index):
            # A hairpin within a long note has only its offset to place it.
            hairpin = nuance.kind in ("crescendo", "diminuendo", "hairpin end")
            column.nuances.append(nuance._replace(at=moved) if hairpin else nuance)
        for words in direction.findall("direction-type/words"):
            if found := re.match(r"\W*(pizz|arco)", (words.text or "").lower()):
                self._pizzicato = found[1] == "pizz"

    def _barline(self, barline: Element, place: float, column: Column) -> None:
        for mark in barline_marks(barline, place):
            back = not place and mark.kind in CLOSING  # it closes the measure before
            column.marks.append(mark._replace(at=-1) if back else mark)
        if barline.find("fermata") is not None:
            column.nuances.append(Nuance(place, "fermata", self._index))

    def read(self, measure: Element, column: Column) -> None:
        """Adds a measure to its column. Raises ValueError with a cause in a musician's words."""
        at = reach = 0.0
        begun = resting = False
        notes = measure.findall("note")
        groups = _chords(measure)
        bar_rests = _bar_rests(groups)
        self._notes = []
        self._scale.accidentals.clear()
        self._alternating.clear()
        for group in groups:
            element = group[0]
            if element.tag == "note":
                length = self._length(element)
                self._chord(group, at)
                for note in group:
                    column.nuances += note_nuances(note, at, length, self._index)
                resting = element in bar_rests and at < NEAR
                at += length
                if resting:
                    column.rest = max(column.rest, length)
                elif element.find("rest") is None or element.get("print-object") != "no":
                    column.shown = max(column.shown, at)
            elif element.tag == "forward":
                at += self._length(element)
            elif element.tag == "backup":
                at = 0.0 if resting else max(0.0, at - self._length(element))
                resting = False
            elif element.tag == "attributes":
                self._attributes(element, at, column)
            elif element.tag == "direction":
                self._direction(element, at, column)
            elif element.tag == "sound":
                column.marks += sound_marks(element, at)
                column.nuances += sound_nuances(element, at, self._index)
            elif element.tag == "barline":
                # One with no location is on the right, unless it comes before all the notes.
                side = element.get("location", "left" if notes and not begun else "right")
                self._barline(element, {"left": 0, "middle": at}.get(side, math.inf), column)
            begun = begun or at > 0
            reach = reach if resting else max(reach, at)
        for voice in list(self._graces):
            self._number_graces(voice)
        self._has_key = True
        if notes and all(n.find("rest") is not None and self._length(n) == reach for n in notes):
            column.rest = max(column.rest, reach)
            reach = 0
        reach = self._shorthand.fill(self._notes, reach, self._full, self._beat)
        if reach:
            column.reaches.append(reach)
        column.notes += self._notes
