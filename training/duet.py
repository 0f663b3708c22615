"""Writes the duet that `pyonmf init` gives: patches/duet.musicxml, and its flute as duet.ogg.

The flute is a few sine waves, played with a rubato that the score does not show.
"""

from pathlib import Path

import numpy as np
import soundfile

from pyonmf.arrays import Array
from pyonmf.events import key_hz
from pyonmf.io.score import read_score

PATCHES = Path(__file__).parent.parent / "patches"
RATE = 22050
TEMPO = 88
# A bar is words: KEY:EIGHTHS with + between the keys of a chord and signs after !, or a direction.
FLUTE = (
    "rest",
    "rest",
    "mp D5:2 G5:3 A5:1",
    "B5:4 A5:1 G5:1",
    "E5:2 A5:3 G5:1",
    "F#5:4 D5:2",
    "crescendo G5:1 A5:1 B5:1 C6:1 D6:2 stop",
    "f E6:3 D6:1 C6:2",
    "diminuendo B5:2 A5:2 G5:1 B5:1 stop",
    "p A5:6!fermata",
    "rest",
    "rest",
    "mf D5:1 E5:1 F#5:1 G5:1 A5:1 B5:1",
    "C6:2 E5:2 A5:2",
    "B5:2 G5:2 F#5:2",
    "p G5:6!fermata",
)
RIGHT_HAND = (
    "p G3:1 B3:1 D4:1 G4:1 D4:1 B3:1",
    "A3:1 C4:1 D4:1 F#4:1 D4:1 C4:1",
    "G3:1 B3:1 D4:1 G4:1 D4:1 B3:1",
    "G3:1 B3:1 E4:1 G4:1 E4:1 B3:1",
    "A3:1 C4:1 E4:1 A4:1 E4:1 C4:1",
    "A3:1 D4:1 F#4:1 A4:1 F#4:1 C4:1",
    "crescendo G3:1 D4:1 G4:1 D4:1 F4:1 D4:1 stop",
    "mf G3:1 C4:1 E4:1 G4:1 E4:1 C4:1",
    "diminuendo G3:1 B3:1 D4:1 B3:1 E4:1 C#4:1 stop",
    "p A3+D4+F#4:6!arpeggio!fermata",
    "mp B4:2!mordent G4:1 E4:1 G4:1 B4:1",
    "C5:1 A4:1 F#4:1 D4:1 A4:2!trill",
    "B3+G4:2!staccato B3+D4:2!staccato B3+D4:2!staccato",
    "A3:1 C4:1 E4:1 A4:1 E4:1 C4:1",
    "B3:1 D4:1 G4:1 D4:1 C4:1 A3:1",
    "p B3+D4+G4:6!arpeggio!fermata",
)
BASS = (
    "G2",
    "D2",
    "G2",
    "E2",
    "C3",
    "D3",
    "B2",
    "C3",
    "D3",
    "D2",
    "E2",
    "D2",
    "G2",
    "C3",
    "D3",
    "G2",
)
UNPEDALLED = (12, 13, 15)  # bars
# The player's quarters a minute at each quarter, and extra seconds before some notes.
PLAYED_TEMPO = {0: 88, 6: 86, 17: 80, 21: 104, 23: 92, 27: 56, 30: 84, 36: 84, 41: 112, 45: 58}
PAUSES_S = {6: 0.4, 30: 1.6, 36: 1.0, 48: 1.2}
_VALUES = {1: "eighth", 2: "quarter", 3: "quarter", 4: "half", 6: "half"}
_SIGNS = {
    "fermata": "<fermata/>",
    "arpeggio": "<arpeggiate/>",
    "staccato": "<articulations><staccato/></articulations>",
    "trill": "<ornaments><trill-mark/></ornaments>",
    "mordent": "<ornaments><inverted-mordent/></ornaments>",
}


def _direction(shown: str, staff: int = 1, placement: str = "below", sound: str = "") -> str:
    return (
        f'<direction placement="{placement}"><direction-type>{shown}</direction-type>'
        f"<staff>{staff}</staff>{sound}</direction>"
    )


def _chord(word: str, staff: int) -> list[str]:
    chord, *signs = word.split("!")
    names, eighths = chord.split(":")
    lines = []
    for index, name in enumerate(names.split("+")):
        alter = "<alter>1</alter>" * ("#" in name)
        accidental = {"F": "natural", "C#": "sharp"}.get(name[:-1])
        marks = "".join(_SIGNS[sign] for sign in signs if not index or sign == "arpeggio")
        lines.append(
            f"<note>{'<chord/>' * bool(index)}"
            f"<pitch><step>{name[0]}</step>{alter}<octave>{name[-1]}</octave></pitch>"
            f"<duration>{eighths}</duration><voice>{staff}</voice>"
            f"<type>{_VALUES[int(eighths)]}</type>{'<dot/>' * (int(eighths) % 3 == 0)}"
            + (f"<accidental>{accidental}</accidental>" if accidental else "")
            + f"<staff>{staff}</staff>"
            + (f"<notations>{marks}</notations>" if marks else "")
            + "</note>"
        )
    return lines


def _beamed(lines: list[str]) -> list[str]:
    """Each run of eighths under one beam."""
    notes = [index for index, line in enumerate(lines) if line.startswith("<note>")]
    short = [False, *("eighth" in lines[index] for index in notes), False]
    for index, before, own, after in zip(notes, short, short[1:], short[2:], strict=False):
        if own and (before or after):
            kind = "continue" if before and after else "end" if before else "begin"
            lines[index] = lines[index].replace("</staff>", f"</staff><beam>{kind}</beam>")
    return lines


def _bar(words: str, staff: int = 1) -> list[str]:
    lines = []
    for word in words.split():
        if word == "rest":
            lines.append('<note><rest measure="yes"/><duration>6</duration></note>')
        elif word in ("crescendo", "diminuendo", "stop"):
            lines.append(_direction(f'<wedge type="{word}"/>'))
        elif ":" in word:
            lines += _chord(word, staff)
        else:
            lines.append(_direction(f"<dynamics><{word}/></dynamics>"))
    return _beamed(lines)


def _piano_bar(number: int) -> list[str]:
    bass = _bar(f"{BASS[number - 1]}:6" + "!fermata" * ("fermata" in RIGHT_HAND[number - 1]), 2)
    if number not in UNPEDALLED:
        down, up = (_direction(f'<pedal type="{k}" line="yes"/>', 2) for k in ("start", "stop"))
        bass = [down, *bass, up]
    return [*_bar(RIGHT_HAND[number - 1]), "<backup><duration>6</duration></backup>", *bass]


def _part(name: str, clefs: str, bars: list[list[str]]) -> list[str]:
    bars[0].insert(
        0,
        "<attributes><divisions>2</divisions><key><fifths>1</fifths></key>"
        f"<time><beats>3</beats><beat-type>4</beat-type></time>{clefs}</attributes>",
    )
    bars[-1].append('<barline location="right"><bar-style>light-heavy</bar-style></barline>')
    lines = [f'<part id="{name}">']
    for number, bar in enumerate(bars, 1):
        lines += [f'<measure number="{number}">', *bar, "</measure>"]
    return [*lines, "</part>"]


def musicxml() -> str:
    flute = [_bar(words) for words in FLUTE]
    mark = f"<metronome><beat-unit>quarter</beat-unit><per-minute>{TEMPO}</per-minute></metronome>"
    flute[0].insert(0, _direction(mark, placement="above", sound=f'<sound tempo="{TEMPO}"/>'))
    flute[12].insert(0, _direction("<rehearsal>A</rehearsal>", placement="above"))
    treble = '<clef number="1"><sign>G</sign><line>2</line></clef>'
    both = f'<staves>2</staves>{treble}<clef number="2"><sign>F</sign><line>4</line></clef>'
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<score-partwise version="4.0">',
        "<work><work-title>Small duet</work-title></work>",
        "<part-list>",
        '<score-part id="Flute"><part-name>Flute</part-name></score-part>',
        '<score-part id="Piano"><part-name>Piano</part-name></score-part>',
        "</part-list>",
        *_part("Flute", treble, flute),
        *_part("Piano", both, [_piano_bar(number) for number in range(1, len(BASS) + 1)]),
        "</score-partwise>",
    ]
    return "\n".join(lines) + "\n"


def played_s(quarter: float) -> float:
    """When the flautist is at `quarter`."""
    quarters = np.linspace(0, quarter, 500)
    tempos = np.interp(quarters, list(PLAYED_TEMPO), list(PLAYED_TEMPO.values()))
    pauses_s = sum(pause_s for at, pause_s in PAUSES_S.items() if at <= quarter)
    return float(np.mean(60 / tempos) * quarter + pauses_s)


def _tone(key: int, length_s: float, velocity: int, noise: np.random.Generator) -> Array:
    times_s = np.arange(round(length_s * RATE)) / RATE
    vibrato = 0.004 * np.clip(times_s / 0.5 - 0.3, 0, 1) * np.sin(2 * np.pi * 5.2 * times_s)
    phase = 2 * np.pi * np.cumsum(key_hz(key) * (1 + vibrato)) / RATE
    partials = [level * np.sin(n * phase) for n, level in enumerate((1, 0.35, 0.18, 0.06, 0.03), 1)]
    envelope = np.minimum(1, np.minimum(times_s / 0.03, (length_s - times_s) / 0.07))
    breath = 0.015 * noise.standard_normal(len(times_s))
    return np.asarray(0.3 * (velocity / 96) ** 1.5 * envelope * (np.sum(partials, 0) + breath))


def flute(score_path: Path) -> Array:
    score = read_score(score_path, part="flute")
    noise = np.random.default_rng(0)
    audio = np.zeros(round((played_s(score.length) + 0.5) * RATE))
    for note in score.only(score.players).notes:
        start_s = played_s(note.start)
        tone = _tone(note.pitch, played_s(note.end) - start_s, note.velocity, noise)
        audio[round(start_s * RATE) :][: len(tone)] += tone
    return audio


def main() -> None:
    (PATCHES / "duet.musicxml").write_text(musicxml(), encoding="utf-8")
    soundfile.write(PATCHES / "duet.ogg", flute(PATCHES / "duet.musicxml"), RATE)


if __name__ == "__main__":
    main()
