"""Keys and scales by name, such as "F# minor", as sets of pitch classes."""

import re

from pyonmf.errors import suggest

CHROMATIC = "chromatic"
# Semitones above the tonic.
SCALES = {
    "major": (0, 2, 4, 5, 7, 9, 11),
    "minor": (0, 2, 3, 5, 7, 8, 10),
    "harmonic minor": (0, 2, 3, 5, 7, 8, 11),
    "melodic minor": (0, 2, 3, 5, 7, 9, 11),
    "dorian": (0, 2, 3, 5, 7, 9, 10),
    "phrygian": (0, 1, 3, 5, 7, 8, 10),
    "lydian": (0, 2, 4, 6, 7, 9, 11),
    "mixolydian": (0, 2, 4, 5, 7, 9, 10),
    "locrian": (0, 1, 3, 5, 6, 8, 10),
    "major pentatonic": (0, 2, 4, 7, 9),
    "minor pentatonic": (0, 3, 5, 7, 10),
    "blues": (0, 3, 5, 6, 7, 10),
    "whole tone": (0, 2, 4, 6, 8, 10),
}
_OTHER_NAMES = {
    **dict.fromkeys(("", "maj", "ionian"), "major"),
    **dict.fromkeys(("m", "min", "aeolian", "natural minor"), "minor"),
    **dict.fromkeys(("pentatonic", "pentatonic major"), "major pentatonic"),
    "pentatonic minor": "minor pentatonic",
}
_LETTERS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_SHARPS = ("#", "\N{MUSIC SHARP SIGN}", "sharp")
_NAME = re.compile(
    r"([a-g]) ?(#|\N{MUSIC SHARP SIGN}|sharp|b(?!l)|\N{MUSIC FLAT SIGN}|flat)? ?(.*)"
)


def parse_scale(text: str) -> str:
    """The usual spelling of a typed key and scale. Raises ValueError with the remedy."""
    words = " ".join(re.sub("[-_]", " ", text).lower().split())
    if words in (CHROMATIC, "off", "none", "false"):  # YAML reads `off` as false
        return CHROMATIC
    match = _NAME.fullmatch(words)
    if not match or words in SCALES:
        raise ValueError(
            f"'{text[:40]}' is not valid: use a key and a scale, such as D minor, or {CHROMATIC}"
        )
    letter, accidental, scale = match.groups()
    if re.fullmatch(r"\s*[A-G][#b]?M\s*", text):  # as a chord symbol, where m is minor
        scale = "major"
    scale = _OTHER_NAMES.get(scale, scale)
    if scale == CHROMATIC:
        return CHROMATIC
    if scale not in SCALES:
        raise ValueError(f"'{text[:40]}' names no scale after its key: {suggest(scale, SCALES)}")
    sign = "" if not accidental else "#" if accidental in _SHARPS else "b"
    return f"{letter.upper()}{sign} {scale}"


def pitch_class_mask(name: str) -> int:
    """A bit for each pitch class of a scale as `parse_scale` spells it. Bit 0 is C."""
    if name == CHROMATIC:
        return 0xFFF
    key, scale = name.split(" ", 1)
    tonic = _LETTERS[key[0]] + {"": 0, "#": 1, "b": -1}[key[1:]]
    return sum(1 << (tonic + step) % 12 for step in SCALES[scale])
