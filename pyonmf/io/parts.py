"""The parts of a score, and how a musician names them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from pyonmf.errors import PyonmfError
from pyonmf.io.files import PathLike
from pyonmf.io.general_midi import part_program

PartNames = str | int | Sequence[str | int] | None
EVERY_STAFF = 0
_KEYBOARDS = range(8)  # General MIDI programs
_MOST_LISTED = 40
_SIDES = {"right": 1, "rh": 1, "upper": 1, "left": 2, "lh": 2, "lower": 2}
_STAFF = re.compile(
    rf"(.*?)(?:(?: ?[:/] ?(?:staff )?| staff )([0-9]{{1,3}})"
    rf"|(?:^|[ :/]+)({'|'.join(_SIDES)})(?: hand| staff)?)"
)
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
# English name: (General MIDI programs, of which the first is the usual one; other names)
_INSTRUMENTS = {
    "piccolo": ((72,), "ottavino"),
    "flute": ((73,), "flauto flote flauta"),
    "recorder": ((74,), "blockflote"),
    "oboe": ((68,), "hautbois"),
    "clarinet": ((71,), "clarinetto clarinette klarinette clarinete"),
    "bassoon": ((70,), "fagotto fagott basson fagot"),
    "saxophone": ((65, 64, 66, 67), "sax saxophon sassofono"),
    "horn": ((60,), "corno cor"),
    "trumpet": ((56, 59), "tromba trompete trompette cornet"),
    "trombone": ((57,), "posaune"),
    "tuba": ((58,), "euphonium"),
    "violin": ((40,), "violino violine violon geige fiddle"),
    "viola": ((41,), "bratsche"),
    "cello": ((42,), "violoncello violoncelle"),
    "contrabass": ((43,), "contrabbasso contrabasso kontrabass contrebasse"),
    "guitar": ((24, 25, 26, 27, 28, 29, 30), "gitarre guitare chitarra guitarra"),
    "harp": ((46,), "arpa harfe harpe"),
    "harpsichord": ((6,), "cembalo clavecin"),
    "organ": ((19, 16, 17, 18, 20), "orgel organo orgue"),
    "vibraphone": ((11,), ""),
    "marimba": ((12,), ""),
    "piano": ((0, 1, 2, 3), "pianoforte klavier fortepiano"),
    "voice": (
        (52, 53, 54),
        "vocal vocals voce voix canto chant gesang singstimme singer soprano sopran mezzo alto "
        "contralto tenor tenore baritone bariton",
    ),
}


class Part(NamedTuple):
    """A part of a MusicXML score, or a track of a MIDI file."""

    number: int  # from 1, in the order of the file
    name: str
    instrument: str = ""  # as the file names it, if it does
    program: int = 0  # General MIDI, from 0
    staves: int = 1

    @property
    def family(self) -> str:
        """The instrument's plain English name, such as "violin" or "voice"; empty if unknown."""
        named = instrument_in(self.name) or instrument_in(self.instrument)
        # Program 0 is also what a file gives when it says nothing.
        programmed = [name for name, (known, _) in _INSTRUMENTS.items() if self.program in known]
        if named and not (named == "voice" and self.program and programmed):
            return named
        return programmed[0] if programmed and self.program else ""


def _words(text: str) -> list[str]:
    """Without case, accents and punctuation, and with Roman numbers as digits."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("♭", "b"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return [_ROMAN.get(word, word) for word in re.findall(r"[^\W\d_]+|\d+", plain)]


def instrument_in(name: str) -> str:
    """The English name of the instrument that a part's name mentions; empty if there is none."""
    words = set(_words(name.casefold().replace("double bass", "contrabass")))
    words |= {word.removesuffix("s") for word in words}
    for english, (_, others) in _INSTRUMENTS.items():
        if words & {english, *others.split()}:
            return english
    return ""


def usual_program(*names: str) -> int:
    """The General MIDI program for the first of `names` that mentions an instrument, or piano."""
    known = [program for name in names if (program := part_program(name)) is not None]
    if known:
        return known[0]
    found = next(filter(None, map(instrument_in, names)), "piano")
    return _INSTRUMENTS[found][0][0]


def tidy_name(text: str | None) -> str:
    """A name from a file, as one short line that is safe to print."""
    printable = "".join(letter if letter.isprintable() else " " for letter in (text or "")[:200])
    return " ".join(printable.split())[:60]


def describe(parts: Sequence[Part]) -> str:
    """Such as "1 Violin, 2 Piano (2 staves)"."""
    listed = [
        f"{part.number} {part.name}" + (f" ({part.staves} staves)" if part.staves > 1 else "")
        for part in parts[:_MOST_LISTED]
    ]
    return ", ".join(listed) + (", ..." if len(parts) > _MOST_LISTED else "")


def _matching(parts: Sequence[Part], name: str) -> list[Part]:
    """By number, by the whole name, by some of its words, or by the instrument."""
    words = _words(name)
    if not words:
        return [part for part in parts if part.name.casefold() == name]
    if name.isascii() and name.isdigit():
        numbered = [part for part in parts if str(part.number) == name.lstrip("0")]
        return numbered or [part for part in parts if part.name == name]
    if "," in name:  # a list, unless a part has just that name
        return [part for part in parts if part.name.casefold() == name]
    family = instrument_in(name) if len(words) == 1 else ""
    return (
        [part for part in parts if part.name.casefold() == name]
        or [part for part in parts if _words(part.name) == words]
        or [part for part in parts if set(words) <= set(_words(part.name))]
        or [part for part in parts if set(words) <= {*_words(part.name), part.family}]
        or [part for part in parts if set(words) <= set(_words(part.instrument))]
        or [part for part in parts if family == words[0] == part.family]
    )


def _is_one_keyboard(parts: Sequence[Part]) -> bool:
    """MIDI files give each hand of a piano a track, under one name."""
    return len(parts) == 2 and all(
        part.staves == 1 and part.program in _KEYBOARDS and part.family in ("piano", "harpsichord")
        for part in parts
    )


def _choose_one(parts: Sequence[Part], name: str, path: PathLike) -> set[tuple[int, int]]:
    wanted = " ".join(name.casefold().split())
    found = _matching(parts, wanted)
    staff = None
    # Matching by words overlooks the colon, and would take "piano:2" for the part "Piano 2".
    by_number = ":" in wanted and all(part.name.casefold() != wanted for part in parts)
    if (by_number or not found) and (suffix := _STAFF.fullmatch(wanted)):
        staff = int(suffix[2]) if suffix[2] else _SIDES[suffix[3]]
        found = _matching(parts, suffix[1]) if suffix[1] else [p for p in parts if p.staves > 1]
    if not found and "," in name.strip(", "):
        pieces = filter(str.strip, name.split(","))
        return set().union(*(_choose_one(parts, piece, path) for piece in pieces))
    shown = tidy_name(name)
    if not found:
        raise PyonmfError(f"{path} has no part '{shown}': use one of {describe(parts)}")
    if _is_one_keyboard(found) and staff in (None, 1, 2):
        hands = found if staff is None else [found[staff - 1]]
        return {(part.number - 1, EVERY_STAFF) for part in hands}
    if len(found) > 1:
        raise PyonmfError(
            f"'{shown}' fits several parts of {path}: give the number of one of {describe(found)}"
        )
    if staff is not None and not 1 <= staff <= found[0].staves:
        raise PyonmfError(f"{path} has no staff '{shown}': use one of {describe(parts)}")
    return {(found[0].number - 1, staff or EVERY_STAFF)}


def choose_parts(parts: Sequence[Part], names: PartNames, path: PathLike) -> set[tuple[int, int]]:
    """(index of the part, staff or EVERY_STAFF) for what `names` names; all parts for None.

    A name is a part's number, its name or its instrument, in any letter case. A staff is named as
    in "piano:2" or "piano left". Several names are a list, or have commas between them.
    """
    if names is None:
        return {(index, EVERY_STAFF) for index in range(len(parts))}
    listed = list(names) if isinstance(names, list | tuple) else [names]
    if not listed:
        raise PyonmfError(f"no part of {path} is named: use one of {describe(parts)}")
    return set().union(*(_choose_one(parts, str(name), path) for name in listed))
