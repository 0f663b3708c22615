"""What libsndfile does not see in a file: that it is several joined, or that it breaks off."""

import io
import re
from itertools import pairwise
from typing import BinaryIO

from pyonmf.io.mp3 import mp3_sections
from pyonmf.io.sections import Section, Spliced
from pyonmf.io.wav import mend_header

_HEADER, _BEGINS = 27, 2  # of an Ogg page
_WINDOW = 1 << 20


def _ogg_sections(file: BinaryIO) -> tuple[list[Section], bool]:
    size = file.seek(0, io.SEEK_END)
    starts, at, beginning, damaged = [0], 0, True, False
    while at < size:
        file.seek(at)
        page = file.read(_HEADER + 255)
        if not page.startswith(b"OggS") or len(page) < _HEADER:
            damaged |= not page.startswith((b"TAG", b"ID3", b"APETAGEX")) and any(page)
            file.seek(at + 1)
            found = file.read(1 << 17).find(b"OggS")
            at += 1 + found if found >= 0 else (1 << 17) - 3
            continue
        if page[5] & _BEGINS and not beginning:
            starts.append(at)
        beginning = bool(page[5] & _BEGINS)
        at += _HEADER + page[26] + sum(page[_HEADER : _HEADER + page[26]])
        damaged |= at > size
    return [Section(Spliced(file, [span])) for span in pairwise([*starts, size])], damaged


def _flac_starts(file: BinaryIO, size: int) -> list[int]:
    starts = {0}
    for at in range(0, size, _WINDOW):
        file.seek(at)
        found = re.finditer(rb"fLaC[\0\x80]\0\0\x22", file.read(_WINDOW + 7))
        starts.update(at + mark.start() for mark in found)
    return sorted(starts)


def _wav_starts(file: BinaryIO, size: int) -> list[int]:
    starts, at = [], 0
    while file.seek(at) < size and re.match(rb"(?s)RIFF....WAVE", head := file.read(12)):
        starts.append(at)
        at += 8 + max(4, int.from_bytes(head[4:8], "little"))
    return starts or [0]


def _caf_is_short(file: BinaryIO, size: int) -> bool:
    at = 8
    while file.seek(at) + 12 <= size:
        length = int.from_bytes(file.read(12)[4:], "big", signed=True)
        if length <= 0:  # it runs to the end, however far that is
            return False
        if (at := at + 12 + length) > size:
            return True
    return False


def find_sections(file: BinaryIO, kind: str | None) -> tuple[list[Section], bool]:
    """The parts to decode one after another, and whether some of the file is missing."""
    size = file.seek(0, io.SEEK_END)
    if kind == "Ogg":
        return _ogg_sections(file)
    if kind in ("MP3", None) and (found := mp3_sections(file))[0]:
        return found
    starts = _flac_starts(file, size) if kind == "FLAC" else _wav_starts(file, size)
    sections, short = [], kind == "CAF" and _caf_is_short(file, size)
    for start, end in pairwise([*starts, size]):
        source, cut = mend_header(Spliced(file, [(start, end)]))
        sections.append(Section(source))
        short |= cut
    return sections, short
