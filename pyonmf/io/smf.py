"""The events of a Standard MIDI File, read past whatever is odd in parts that are not needed."""

import re
import struct
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.io.files import PathLike

META, _END_OF_TRACK = 0xFF, 0x2F
_SYSTEM_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}  # of live messages, which recorders leave in files
_HEADER = re.compile(rb"MThd\0\0\0[\x06-\xff]")


class Event(NamedTuple):
    """A channel message, or with status `META` a meta event, whose data start with its type."""

    tick: int
    status: int
    data: bytes


def is_midi(data: bytes) -> bool:
    """Also inside a wrapper, such as RIFF or MacBinary."""
    return bool(_HEADER.search(data[:1024]))


class _Track:
    """Reads one track's events. Afterwards `at` is where it stopped."""

    def __init__(self, data: bytes, at: int, end: int) -> None:
        self._data, self.at, self._end = data, at, end

    def _take(self, count: int) -> bytes:
        if self.at + count > self._end:
            raise EOFError
        self.at += count
        return self._data[self.at - count : self.at]

    def _number(self) -> int:
        value = 0
        for _ in range(5):
            byte = self._take(1)[0]
            value = value << 7 | byte & 127
            if byte < 128:
                return value
        raise EOFError

    def events(self) -> Iterator[Event]:
        """Raises EOFError where the bytes stop making sense."""
        tick = running = 0
        while self.at < self._end:
            tick += self._number()
            status = self._take(1)[0]
            if status < 0x80:
                if not running:
                    raise EOFError
                status, self.at = running, self.at - 1
            if status < 0xF0:
                running, data = status, self._take(1 if 0xC0 <= status < 0xE0 else 2)
                yield Event(
                    tick, status, data if data.isascii() else bytes(min(b, 127) for b in data)
                )
            elif status == META:
                kind = self._take(1)
                if kind[0] == _END_OF_TRACK:
                    self.at = min(self.at + 1, self._end)
                    yield Event(tick, META, kind)
                    if not self._goes_on():
                        return
                else:
                    yield Event(tick, META, kind + self._take(self._number()))
            elif status in (0xF0, 0xF7):
                self._take(self._number())
            else:
                self._take(_SYSTEM_BYTES.get(status, 0))

    def _goes_on(self) -> bool:
        """Tracks that were pasted together have an end mark in the middle, and one at the end."""
        return self._data.endswith(b"\xff\x2f\0", self.at, self._end)


def _track_end(data: bytes, start: int) -> tuple[int, bool]:
    """Where a track's events end at the latest, and whether its stated length is believed."""
    stated = start + int.from_bytes(data[start - 4 : start], "big")
    closed = stated <= len(data) and data.endswith(b"\xff\x2f\0", start, stated)
    following = data.find(b"MTrk", start)
    swallows = (
        following > 0 and data.endswith(b"\xff\x2f\0", start, following) and following < stated
    )
    if (closed or stated == len(data) or data.startswith(b"MTrk", stated)) and not swallows:
        return stated, True
    return (len(data) if following < 0 else following), False


def read_tracks(data: bytes, path: PathLike) -> tuple[int, int, list[list[Event]]]:
    """(format, division, tracks). Damage that may have cost notes is a warning."""
    header = _HEADER.search(data[:1024])
    if not header or len(data) < header.start() + 14:
        cause = "it ends too soon" if header else "it does not begin as one"
        raise PyonmfError(f"{path}: not readable as MIDI ({cause}): export it again")
    at = header.start() + 14
    kind, count, division = struct.unpack_from(">HHh", data, at - 6)
    if not (division > 0 or division & 255):
        raise PyonmfError(f"{path}: not readable as MIDI (its resolution is zero): export it again")
    tracks: list[list[Event]] = []
    damaged = 0
    while (at := _next_track(data, at)) < len(data):
        end, believed = _track_end(data, at + 8)
        track = _Track(data, at + 8, end)
        events: list[Event] = []
        tracks.append(events)
        try:
            events.extend(track.events())
        except EOFError:
            believed = False
        if not believed and not (events and events[-1][1:] == (META, b"\x2f")):
            damaged = damaged or len(tracks)
        at = max(end if believed else track.at, at + 8)
    if damaged or len(tracks) < count:
        if not any(event.status >> 4 == 9 for events in tracks for event in events):
            raise PyonmfError(f"{path}: not readable as MIDI (it ends too soon): export it again")
        what = f"track {damaged} is cut short or damaged; read as far as it goes"
        if not damaged:
            what = f"only {len(tracks)} of its {count} tracks are there"
        warnings.warn(f"{path}: {what}: export it again", PyonmfWarning, stacklevel=2)
    return kind, division, tracks


def _next_track(data: bytes, at: int) -> int:
    """Steps over chunks of other kinds, and over padding."""
    while re.fullmatch(rb"[ -~]{4}", name := data[at : at + 4]) and name != b"MTrk":
        after = at + 8 + int.from_bytes(data[at + 4 : at + 8], "big")
        if name == b"MThd":  # a second file, joined on
            return len(data)
        if after > len(data):
            break
        at = after
    found = data.find(b"MTrk", at)
    return len(data) if found < 0 or found + 8 > len(data) else found
