"""MusicXML and MIDI built from a few words. Bar N holds the key 59 + N, unless told otherwise."""

import struct
from pathlib import Path

from pyonmf.io.score import read_score

_STEPS = "C C D D E F F G G A A B"


def note(key, length=4, more="", alter=None):
    step, sharp = _STEPS.split()[key % 12], int(key % 12 in (1, 3, 6, 8, 10))
    pitch = f"<step>{step}</step><alter>{alter or sharp}</alter><octave>{key // 12 - 1}</octave>"
    return f"<note>{more}<pitch>{pitch}</pitch><duration>{length}</duration></note>"


def direction(shown, sound=""):
    shown = shown if shown.startswith("<") else f"<words>{shown}</words>"
    sound = f"<sound {sound}/>" if sound else ""
    return f"<direction><direction-type>{shown}</direction-type>{sound}</direction>"


def barline(side, inside):
    return f'<barline location="{side}">{inside}</barline>'


def meter(count, unit=4, more=""):
    time = f"<time><beats>{count}</beats><beat-type>{unit}</beat-type></time>"
    return f"<attributes><divisions>1</divisions>{time}{more}</attributes>"


def document(*parts, head=""):
    """A part is a list of measures: their contents, or (attributes, contents)."""
    text = ""
    for index, measures in enumerate(parts):
        text += f'<part id="P{index}">'
        for number, measure in enumerate(measures, 1):
            named, body = measure if isinstance(measure, tuple) else (f'number="{number}"', measure)
            text += f"<measure {named}>{body}</measure>"
        text += "</part>"
    return f"<score-partwise>{head}{text}</score-partwise>"


def score_of(*parts, head="", bars="played"):
    Path("s.musicxml").write_text(document(*parts, head=head), encoding="utf-8")
    return read_score("s.musicxml", bars)


_JUMPS = {
    "segno": ("<segno/>", 'segno="{}"'),
    "coda": ("<coda/>", 'coda="{}"'),
    "tocoda": ("To Coda", 'tocoda="{}"'),
    "fine": ("Fine", 'fine="yes"'),
    "dc": ("D.C.", 'dacapo="yes"'),
    "ds": ("D.S.", 'dalsegno="{}"'),
}


def measures(plan, *, sounds=True):
    """Such as '|: o [1 o ] :| [2 o fine': `o` is a bar, between what opens and what closes it."""
    bars, opening = [], ""
    for word in plan.split():
        kind, _, name = word.partition("=")
        if word == "o":
            bars.append(opening + note(60 + len(bars)))
            opening = ""
        elif word == "|:":
            opening += barline("left", '<repeat direction="forward"/>')
        elif word[0] == "[":
            opening += barline("left", f'<ending number="{word[1:]}" type="start"/>')
        elif word == "]":
            bars[-1] += barline("right", '<ending number="1" type="stop"/>')
        elif word == "||":
            bars[-1] += barline("right", "<bar-style>light-heavy</bar-style>")
        elif word == "meter":
            opening += meter(4)
        elif kind == ":|":
            more = {"": "", "again": 'after-jump="yes"'}.get(name, f'times="{name}"')
            bars[-1] += barline("right", f'<repeat direction="backward" {more}/>')
        elif word[0] == "^":
            opening += direction(word[1:].replace("_", " "))
        elif kind in _JUMPS:
            shown, sound = _JUMPS[kind]
            mark = direction(shown, sound.format(name or "a") if sounds else "")
            if kind in ("segno", "coda"):
                opening += mark
            else:
                bars[-1] += mark
        else:
            bars[-1] += direction(word.replace("_", " "))
    return bars


def chunk(name, data, length=None):
    return name + struct.pack(">I", len(data) if length is None else length) + data


END = b"\0\xff\x2f\0"


def midi_notes(count, between=b"\x30\xb0\x07\x64"):
    """Quarter notes at 96 ticks, each with an event halfway through."""
    return b"".join(
        bytes([0, 0x90, 60 + n, 80]) + between + bytes([0x30, 0x80, 60 + n, 0])
        for n in range(count)
    )


def midi_file(*chunks, tracks=1, kind=1):
    return chunk(b"MThd", struct.pack(">3H", kind, tracks, 96)) + b"".join(chunks)
