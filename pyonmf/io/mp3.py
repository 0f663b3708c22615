"""Where the frames of an MP3 file are, and how many.

libsndfile stops at the length that the first frame states or suggests, which is wrong for joined
files and for a variable bit rate with no header. It is therefore given the bare frames.
"""

import functools
import io
import re
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from pyonmf.io.sections import Section, Spliced

_KBITS = {  # by (MPEG-1 or not, layer)
    (True, 1): range(32, 449, 32),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_KBITS[False, 3] = _KBITS[False, 2]
_DECODER_DELAY = 529  # samples
_STRETCH = 32  # more than any ratio of bit rates, so that libsndfile's guess is never short
_WINDOW, _IN_A_ROW = 1 << 16, 4
_SYNC = re.compile(rb"(?=\xff[\xe2-\xff][\x10-\xef]|ID3[\2-\4]\0)")
_TAGS = (b"TAG", b"ID3", b"APETAGEX", b"LYRICS")


class _Frame(NamedTuple):
    size: int  # bytes
    samples: int
    form: tuple[int, int, bool]  # rate, layer, mono


@functools.lru_cache(1024)
def _frame(header: bytes) -> _Frame | None:
    bits = int.from_bytes(header, "big")
    version, layer, speed, clock = (
        bits >> 19 & 3,
        4 - (bits >> 17 & 3),
        bits >> 12 & 15,
        bits >> 10 & 3,
    )
    if bits >> 21 != 0x7FF or version == 1 or layer == 4 or speed in (0, 15) or clock == 3:
        return None
    rate = (44100, 48000, 32000)[clock] // {3: 1, 2: 2, 0: 4}[version]
    samples = 384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152
    slot = 4 if layer == 1 else 1
    slots = samples * 125 * _KBITS[version == 3, layer][speed - 1] // (rate * slot) + (
        bits >> 9 & 1
    )
    return _Frame(slots * slot, samples, (rate, layer, bits >> 6 & 3 == 3))


@dataclass
class _Run:
    """Frames of one form."""

    first: _Frame
    spans: list[tuple[int, int]] = field(default_factory=list)
    frames: int = 0
    stated: int = 0  # frames, by its first header
    delay: int = 0  # samples that the encoder and decoder put before the sound
    padding: int = 0

    def add(self, start: int, end: int) -> None:
        if self.spans and self.spans[-1][1] == start:
            start = self.spans.pop()[0]
        self.spans.append((start, end))
        self.frames += 1

    def drop(self, size: int) -> None:
        start, end = self.spans.pop()
        self.spans.append((start, end - size))
        self.frames -= 1

    def section(self, file: BinaryIO) -> Section:
        count = self.frames * self.first.samples - self.delay
        count -= self.padding if self.frames == self.stated else 0
        return Section(Spliced(file, self.spans, _STRETCH), self.delay, max(0, count))


def _header_frame(data: bytes) -> tuple[int, int, int] | None:
    """(frames, delay, padding), if this frame describes the file and holds no sound."""
    if data[36:40] == b"VBRI":
        return 0, 0, 0
    found = re.match(rb"(?s).{6}\0{7,32}(?:Xing|Info)\0\0\0(.)", data)
    if not found:
        return None
    flags, at = found[1][0], found.end()
    frames = int.from_bytes(data[at : at + 4], "big") if flags & 1 else 0
    at += sum(size for bit, size in enumerate((4, 4, 100, 4)) if flags >> bit & 1)
    if data[at : at + 4] not in (b"LAME", b"Lavf", b"Lavc"):
        return frames, 0, 0
    delay, padding = divmod(int.from_bytes(data[at + 21 : at + 24], "big"), 4096)
    return frames, delay + _DECODER_DELAY, max(0, padding - _DECODER_DELAY)


class _Scanner:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self.size = file, file.seek(0, io.SEEK_END)

    def read(self, at: int, count: int) -> bytes:
        self._file.seek(at)
        return self._file.read(count)

    def after_tags(self, at: int) -> int:
        while re.fullmatch(rb"(?s)ID3[\2-\4]\0.[\0-\x7f]{4}", head := self.read(at, 10)):
            at += 10 + sum(byte << 7 * place for place, byte in enumerate(head[:5:-1]))
        return at

    def _is_sound(self, at: int) -> bool:
        """A single header turns up by chance in any data; several in a row do not."""
        first = _frame(self.read(at, 4))
        for count in range(_IN_A_ROW):
            frame = _frame(self.read(at, 4))
            if not first or not frame or frame.form != first.form:
                return count > 1 and at == self.size
            at += frame.size
        return True

    def next_sound(self, at: int, limit: int) -> int | None:
        while (at := self.after_tags(at)) < limit:
            for found in _SYNC.finditer(self.read(at, _WINDOW + 5)):
                here = at + found.start()
                if self._is_sound(here):
                    return here
                if self.after_tags(here) > here:
                    at = here
                    break
            else:
                at += _WINDOW
        return None


def mp3_sections(file: BinaryIO) -> tuple[list[Section], bool]:
    """No sections if it is no MP3. Also says whether frames are missing."""
    scanner = _Scanner(file)
    runs: list[_Run] = []
    last = 0  # the size of the frame just before
    begin = scanner.after_tags(0)
    at, fresh, stated, damaged = scanner.next_sound(begin, begin + 4 * _WINDOW), True, 0, False
    while at is not None and at < scanner.size:
        data = scanner.read(at, 192)
        frame = _frame(data[:4])
        if not frame or (frame.form != runs[-1].first.form and not fresh if runs else False):
            following = scanner.next_sound(at, scanner.size)
            if following != at and not data.startswith(_TAGS):
                damaged |= following is not None or (scanner.size - at > 4096 and any(data))
                if following is not None and last:  # the damage most likely began within it
                    runs[-1].drop(last)
            at, fresh, last = following, True, 0
            continue
        if at + frame.size > scanner.size:
            damaged = True
            break
        if not runs or frame.form != runs[-1].first.form:
            runs.append(_Run(frame))
        run, header = runs[-1], _header_frame(data)
        if header:
            stated += header[0]
            if not run.frames:
                run.stated, run.delay, run.padding = header
        if not (header and fresh):  # in the midst of sound, players give it its time as silence
            run.add(at, at + frame.size)
            last = frame.size
        at, fresh = at + frame.size, False
    runs = [run for run in runs if run.frames]
    damaged |= sum(run.frames for run in runs) < stated - 1
    return [run.section(file) for run in runs], damaged
