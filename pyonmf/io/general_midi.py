"""The instruments that pyonmf knows by name."""

import re
import unicodedata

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


# The General MIDI programs from 0, in their families of eight.
_FAMILIES = """
acoustic grand piano, bright acoustic piano, electric grand piano, honky tonk piano,
electric piano 1, electric piano 2, harpsichord, clavinet,
celesta, glockenspiel, music box, vibraphone, marimba, xylophone, tubular bells, dulcimer,
drawbar organ, percussive organ, rock organ, church organ,
reed organ, accordion, harmonica, tango accordion,
nylon guitar, steel guitar, jazz guitar, clean guitar,
muted guitar, overdriven guitar, distortion guitar, guitar harmonics,
acoustic bass, fingered bass, picked bass, fretless bass,
slap bass 1, slap bass 2, synth bass 1, synth bass 2,
violin, viola, cello, contrabass, tremolo strings, pizzicato strings, harp, timpani,
string ensemble 1, string ensemble 2, synth strings 1, synth strings 2,
choir aahs, voice oohs, synth voice, orchestra hit,
trumpet, trombone, tuba, muted trumpet, french horn, brass section, synth brass 1, synth brass 2,
soprano sax, alto sax, tenor sax, baritone sax, oboe, english horn, bassoon, clarinet,
piccolo, flute, recorder, pan flute, blown bottle, shakuhachi, whistle, ocarina,
square lead, sawtooth lead, calliope lead, chiff lead,
charang lead, voice lead, fifths lead, bass and lead,
new age pad, warm pad, polysynth pad, choir pad, bowed pad, metallic pad, halo pad, sweep pad,
rain, soundtrack, crystal, atmosphere, brightness, goblins, echoes, sci fi,
sitar, banjo, shamisen, koto, kalimba, bagpipe, fiddle, shanai,
tinkle bell, agogo, steel drums, woodblock, taiko drum, melodic tom, synth drum, reverse cymbal,
guitar fret noise, breath noise, seashore, bird tweet, telephone ring, helicopter, applause, gunshot
"""
PROGRAM_NAMES = tuple(name.strip() for name in _FAMILIES.split(","))
# What scores call them, in English, Italian, German and French, without accents.
_OTHER_NAMES = {
    0: "piano, grand piano, pianoforte, fortepiano, klavier",
    4: "electric piano, rhodes",
    6: "cembalo, clavicembalo, clavecin",
    19: "organ, pipe organ, organo, orgel, orgue",
    20: "harmonium",
    23: "bandoneon",
    24: "guitar, classical guitar, lute, chitarra, gitarre, guitare",
    25: "acoustic guitar",
    27: "electric guitar",
    33: "bass guitar, electric bass",
    40: "violino, violini, violine, violinen, violon, geige",
    41: "viole, bratsche",
    42: "violoncello, violoncelli, celli, violoncelle",
    43: "double bass, double basses, basses, contrabasses, string bass, "
    "contrabbasso, contrabasso, kontrabass, contrebasse",
    46: "arpa, harfe, harpe",
    47: "pauken, timbales",
    48: "strings, string ensemble, orchestra, archi, streicher, cordes",
    52: "choir, chorus, voice, vocals, soprano, alto, tenor, baritone, coro, voce, sopran, chant",
    56: "cornet, flugelhorn, tromba, trompete, trompette",
    57: "posaune",
    58: "euphonium",
    60: "horn, corno, corni, cor",
    61: "brass",
    65: "sax",
    68: "oboi, hautbois",
    69: "cor anglais, corno inglese, englischhorn",
    70: "contrabassoon, fagotto, fagotti, fagott, basson",
    71: "clarinetto, clarinetti, klarinette, clarinette",
    72: "flauto piccolo, ottavino",
    73: "flauto, flauti, flote",
    74: "blockflote, flauto dolce",
}
_PROGRAMS = {name: program for program, name in enumerate(PROGRAM_NAMES)} | {
    name: program for program, names in _OTHER_NAMES.items() for name in names.split(", ")
}
_REGISTERS = {"soprano", "alto", "tenor", "baritone", "piccolo"}  # as in 'alto flute'


def _words(name: str) -> list[str]:
    unaccented = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+|[0-9]+", unaccented.replace("saxophone", "sax"))


def named_program(name: str) -> int | None:
    """The program with just this name, such as 'Tenor Saxophone' or 'strings'."""
    return _PROGRAMS.get(" ".join(_words(name)))


def part_program(name: str) -> int | None:
    """The program for a part called, say, 'Violino II', '2 Clarinets in B♭' or 'Alto Flute'."""
    words = _words(name)
    phrases = [
        " ".join(words[start : start + length])
        for length in (3, 2, 1)
        for start in range(len(words) - length + 1)
    ]
    known = [
        one for phrase in phrases for one in (phrase, phrase.removesuffix("s")) if one in _PROGRAMS
    ]
    return _PROGRAMS[min(known, key=_REGISTERS.__contains__)] if known else None
