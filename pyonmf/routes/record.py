"""A recording that is a whole, readable file at every moment."""

import itertools
import math
import os
import struct
import time
from collections.abc import Callable
from pathlib import Path

from mido.midifiles.meta import encode_variable_int

from pyonmf.events import Note, NoteEvent, joined
from pyonmf.io.files import atomic, check_output
from pyonmf.io.notes import note_format, note_row, text_file, write_notes
from pyonmf.routes.route import Outlet

_SAVE_S = 0.5
_SETTLED_S = 3.0  # no event is ever dated further back
_TICKS_PER_QUARTER, _TICKS_PER_S = 960, 1920
_PACKED = struct.Struct("dddBBH")


def keep_earlier(path: Path) -> Path | None:
    """Move an earlier take out of the way, to take.1.mid or the next free number."""
    if not path.is_file() or not path.stat().st_size:
        return None
    names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


class _MidiTrack:
    """One growing track. Its settled events are encoded only once."""

    def __init__(self) -> None:
        self._data, self._tick = bytearray(), 0
        self.recent: list[NoteEvent] = []

    @staticmethod
    def _encode(events: list[NoteEvent], last: int) -> tuple[bytes, int]:
        data = []
        for event in events:
            tick = max(last, round(event.time_s * _TICKS_PER_S))
            data += [
                *encode_variable_int(tick - last),
                0x8F + event.channel,
                event.pitch,
                event.velocity,
            ]
            last = tick
        return bytes(data), last

    def file(self, ends: list[NoteEvent], now_s: float) -> bytes:
        self.recent.sort(key=lambda event: event.time_s)
        count = sum(event.time_s < now_s - _SETTLED_S for event in self.recent)
        data, self._tick = self._encode(self.recent[:count], self._tick)
        self._data += data
        del self.recent[:count]
        track = self._data + self._encode(self.recent + ends, self._tick)[0] + b"\0\xff\x2f\0"
        head = struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, _TICKS_PER_QUARTER, b"MTrk", len(track))
        return head + track


class RecordOutlet(Outlet):
    """Saves twice a second at a cost that hardly grows, and at the end as `transcribe` does."""

    stale_s = math.inf

    def __init__(self, path: Path, clock: Callable[[], float], midi_tempo_bpm: float = 120) -> None:
        self._path, self._clock, self._tempo_bpm = path, clock, midi_tempo_bpm
        self._kind = note_format(path)
        check_output(path)
        self._sounding: dict[tuple[int, int], NoteEvent] = {}
        self._names: dict[str, int] = {}
        self._packed, self._rows, self._track = bytearray(), bytearray(), _MidiTrack()
        self._saved_at, self._changed = 0.0, True

    def note(self, event: NoteEvent) -> None:
        self._changed = True
        if self._kind == "mid":
            self._track.recent.append(event)
        if event.is_on:
            self._sounding[event.channel, event.pitch] = event
            return
        note = joined(self._sounding.pop((event.channel, event.pitch)), event)
        name = self._names.setdefault(note.instrument, len(self._names))
        times = note.start_time_s, note.end_time_s, note.decided_at_s
        self._packed += _PACKED.pack(*times, note.pitch_midi, note.velocity, name)
        if self._kind != "mid":
            self._rows += note_row(note, self._kind)

    def tick(self) -> None:
        if not (self._changed or self._sounding) or time.monotonic() < self._saved_at + _SAVE_S:
            return
        self._saved_at, now_s = time.monotonic(), self._clock()
        held = [(on, on.ended(now_s)) for on in self._sounding.values()]
        if self._kind == "mid":
            data = self._track.file([off for _, off in held], now_s)
        else:
            rows = b"".join(note_row(joined(*pair), self._kind) for pair in held)
            data = text_file(self._rows + rows, self._kind)
        with atomic(self._path) as file:
            file.write(data)
        self._changed = False

    def close(self) -> None:
        names = list(self._names)
        notes = [
            Note(start_s, end_s, pitch, velocity, decided_s, names[name])
            for start_s, end_s, decided_s, pitch, velocity, name in _PACKED.iter_unpack(
                self._packed
            )
        ]
        notes.sort(key=lambda note: (note.start_time_s, note.pitch_midi))
        write_notes(self._path, notes, self._tempo_bpm)
