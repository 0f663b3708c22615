"""The sounding pitch of harmonics, which are written where the fingers go."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

# Semitones above the stopped or open string: where it is touched, and what then sounds.
_NODES = {12: 12, 7: 19, 19: 19, 5: 24, 24: 24, 4: 28, 9: 28, 16: 28, 28: 28, 3: 31}
# From the first string down, at sounding pitch.
_OPEN_STRINGS = {
    "violin": (76, 69, 62, 55),
    "viola": (69, 62, 55, 48),
    "cello": (57, 50, 43, 36),
    "contrabass": (43, 38, 33, 28),
    "guitar": (64, 59, 55, 50, 45, 40),
}
_BOWED = ("violin", "viola", "cello", "contrabass")


def _role(note: Element) -> str:
    """One of "base", "touching", "sounding", "diamond" for that note head alone, or empty."""
    for role in ("touching", "sounding", "base"):
        if note.find(f"notations/technical/harmonic/{role}-pitch") is not None:
            return role
    return "diamond" if note.findtext("notehead", "").strip() == "diamond" else ""


def _natural(note: Element, key: int, family: str) -> int:
    """On the string that is named, or else on the one that gives the lowest partial."""
    strings = _OPEN_STRINGS.get(family, ())
    named = note.findtext("notations/technical/string", "").strip()
    chosen = [string for number, string in enumerate(strings, 1) if str(number) == named]
    partials = [(_NODES[key - s], s) for s in chosen or strings if key - s in _NODES]
    return sum(min(partials)) if partials else key


def sounding(chord: Sequence[tuple[Element, int]], family: str) -> list[tuple[Element, int]]:
    """The notes of a chord with their keys, where each harmonic has become the one that sounds."""
    roles = {note: _role(note) for note, _ in chord}
    if not any(roles.values()):
        return list(chord)
    if "sounding" in roles.values():
        return [(note, key) for note, key in chord if roles[note] in ("sounding", "")]
    keys = dict(chord)
    for note, key in sorted(chord, key=lambda item: item[1]):
        if roles[note] not in ("touching", "diamond"):
            continue
        plain = [other for other in keys if roles[other] in ("base", "")]
        bases = [other for other in plain if key - keys[other] in _NODES]
        if bases:
            # The touch of a fourth is by far the most usual.
            base = min(bases, key=lambda other: abs(key - keys[other] - 5))
            keys[base] += _NODES[key - keys[base]]
            roles[base] = "sounding"
            del keys[note]
        elif any(keys[other] - key in _NODES.values() for other in plain):
            del keys[note]  # a fingering, under the note that sounds
        elif roles[note] == "touching" or family in _BOWED:
            keys[note] = _natural(note, key, family)
    if family == "harp":
        keys = {note: key + 12 * (roles[note] == "base") for note, key in keys.items()}
    # The result is often printed too, as a small note on top.
    return list({key: (note, key) for note, key in reversed(keys.items())}.values())[::-1]
