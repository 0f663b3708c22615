"""The instruments that pyonmf knows by name."""

# name: (General MIDI program from 0, lowest key, highest key), at sounding pitch
ORCHESTRA = {
    "flute": (73, 60, 96),
    "oboe": (68, 58, 91),
    "clarinet": (71, 50, 91),
    "bassoon": (70, 34, 72),
    "saxophone": (65, 49, 81),
    "horn": (60, 41, 77),
    "trumpet": (56, 54, 84),
    "trombone": (57, 40, 72),
    "tuba": (58, 30, 60),
    "violin": (40, 55, 96),
    "viola": (41, 48, 84),
    "cello": (42, 36, 76),
}
_ALIASES = {
    "alto sax": "saxophone",
    "alto saxophone": "saxophone",
    "sax": "saxophone",
    "violoncello": "cello",
    "french horn": "horn",
}


def plain_name(name: str) -> str:
    """A name without its case, its desk number and its other spellings: 'Violin 2' is violin."""
    name = name.casefold().replace("_", " ").replace("-", " ").rstrip("0123456789 ")
    return _ALIASES.get(name, name)


def program_of(name: str) -> int:
    return ORCHESTRA.get(plain_name(name), (0,))[0]
