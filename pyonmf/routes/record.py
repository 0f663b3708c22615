"""A recording that is a whole, readable file at every moment."""

import contextlib
import itertools
import math
import os
import struct
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from mido.midifiles.meta import encode_variable_int

from pyonmf.active import ActiveNotes
from pyonmf.errors import PyonmfError, PyonmfWarning, reason
from pyonmf.events import CurvedNote, Expression, Note, NoteEvent, joined
from pyonmf.io.files import atomic, check_output
from pyonmf.io.files import keep_earlier as keep_earlier
from pyonmf.io.notes import note_format, note_row, write_notes, write_rows
from pyonmf.routes.journal import Journal
from pyonmf.routes.route import Outlet

_SAVE_S = 0.5
_SETTLED_S = 3.0  # no event is ever dated further back
_TICKS_PER_QUARTER, _TICKS_PER_S = 960, 1920
_CURVE_S = 0.015  # between the points that are kept of a note's expression
_MOST_IN_MEMORY = 1 << 16  # bytes
_PACKED = struct.Struct("dddBBHI")  # a note, and how many points it has
_POINT = struct.Struct("dff")


def _other_names(path: Path) -> Iterator[Path]:
    """The next free one beside it, and then, should its disk be gone, in the user's folders."""
    for folder in (path.parent, Path(os.path.expanduser("~")), Path(tempfile.gettempdir())):
        names = (folder / f"{path.stem}.{number}{path.suffix}" for number in itertools.count(1))
        yield next(name for name in names if not os.path.lexists(name))


def make_way(path: Path) -> Path:
    """Where to record: `path`, unless an earlier take lies there that cannot be moved."""
    try:
        if earlier := keep_earlier(path):
            warnings.warn(f"{path}: the earlier take is now {earlier}", PyonmfWarning, 2)
    except OSError as error:  # on Windows, when another program has it open
        other = next(_other_names(path))
        warnings.warn(f"{path}: in use ({reason(error)}): recording to {other}", PyonmfWarning, 2)
        return other
    return path


class _Spool:
    """Bytes that only grow. Once many, they go to a temporary file, if there is room for one."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._stored, self._newest = 0, bytearray()

    def __len__(self) -> int:
        return self._stored + len(self._newest)

    def add(self, data: bytes) -> None:
        self._newest += data
        if len(self._newest) > _MOST_IN_MEMORY:
            with contextlib.suppress(OSError):
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                self._file.seek(self._stored)
                written = self._file.write(self._newest)
                self._stored += written
                del self._newest[:written]

    def __iter__(self) -> Iterator[bytes]:
        if self._file:
            self._file.seek(0)
            while chunk := self._file.read(_MOST_IN_MEMORY):
                yield chunk
        yield bytes(self._newest)

    def close(self) -> bytes:
        """Gives all of them."""
        with self._file or contextlib.nullcontext():
            return b"".join(self)


class _MidiTrack:
    """One growing track. Its settled events are encoded only once."""

    def __init__(self, settled: _Spool) -> None:
        self._settled, self._tick = settled, 0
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

    def write(self, file: IO[bytes], ends: list[NoteEvent], now_s: float) -> None:
        self.recent.sort(key=lambda event: event.time_s)
        count = sum(event.time_s < now_s - _SETTLED_S for event in self.recent)
        data, self._tick = self._encode(self.recent[:count], self._tick)
        self._settled.add(data)
        del self.recent[:count]
        tail = self._encode(self.recent + ends, self._tick)[0] + b"\0\xff\x2f\0"
        size = len(self._settled) + len(tail)
        file.write(struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, _TICKS_PER_QUARTER, b"MTrk", size))
        file.writelines(itertools.chain(self._settled, [tail]))


class RecordOutlet(Outlet):
    """Saves twice a second at a cost that hardly grows, and at the end as `transcribe` does."""

    stale_s = math.inf
    closes_slowly = True

    def __init__(
        self,
        path: Path,
        clock: Callable[[], float],
        midi_tempo_bpm: float = 120,
        journal: Journal | None = None,
    ) -> None:
        self.path = path
        self._clock = clock
        self._tempo_bpm = midi_tempo_bpm
        self._journal = journal or Journal()
        self._kind = note_format(path)
        check_output(path)
        self._sounding = ActiveNotes[list[tuple[float, float, float]]]()  # each with its curve
        self._packed, self._points, self._encoded = _Spool(), _Spool(), _Spool()
        self._names: dict[str, int] = {}
        self._track = _MidiTrack(self._encoded)
        self._saved_at = 0.0
        self._changed = True

    def note(self, event: NoteEvent) -> None:
        self._journal.enter(event)
        self._changed = True
        if self._kind == "mid":
            self._track.recent.append(event)
        if event.is_on:
            self._sounding.start(event, [])
            return
        begun = self._sounding.end(event)
        assert begun  # a route sends no note-off without its note-on
        note = joined(begun.on, event, tuple(begun.value))
        self._points.add(b"".join(_POINT.pack(*point) for point in note.curve))
        name = self._names.setdefault(note.instrument, len(self._names))
        times = note.start_time_s, note.end_time_s, note.decided_at_s
        self._packed.add(
            _PACKED.pack(*times, note.pitch_midi, note.velocity, name, len(note.curve))
        )
        if self._kind != "mid":
            self._encoded.add(note_row(note, self._kind))

    def express(self, event: Expression) -> None:
        if self._kind == "mid" and (begun := self._sounding.get(event)):
            self._journal.enter(event)
            curve = begun.value
            if not curve or event.time_s > curve[-1][0] + _CURVE_S:
                curve.append((event.time_s, event.cents, event.loudness))

    def tick(self) -> None:
        if not (self._changed or self._sounding) or time.monotonic() < self._saved_at + _SAVE_S:
            return
        self._saved_at = time.monotonic()
        now_s = self._clock()
        held = [(note.on, note.on.ended(now_s)) for note in self._sounding]
        with atomic(self.path) as file:
            if self._kind == "mid":
                self._track.write(file, [off for _, off in held], now_s)
            else:
                rows = (note_row(joined(*pair), self._kind) for pair in held)
                write_rows(file, itertools.chain(self._encoded, rows), self._kind)
        self._changed = False

    def _notes(self) -> Iterator[Note]:
        names, points = list(self._names), _POINT.iter_unpack(self._points.close())
        rows = _PACKED.iter_unpack(self._packed.close())
        for start_s, end_s, decided_s, pitch, velocity, name, count in rows:
            columns = (start_s, end_s, pitch, velocity, decided_s, names[name])
            curve = tuple(itertools.islice(points, count))
            yield CurvedNote(*columns, curve) if curve else Note(*columns)

    def close(self) -> None:
        self._journal.saving()
        self._write_whole()
        self._journal.close()

    def _write_whole(self) -> None:
        self._encoded.close()
        notes = sorted(self._notes(), key=lambda note: (note.start_time_s, note.pitch_midi))
        try:
            write_notes(self.path, notes, self._tempo_bpm)
        except PyonmfError as error:  # such as when another program holds the file open
            for other in _other_names(self.path):
                with contextlib.suppress(PyonmfError):
                    write_notes(other, notes, self._tempo_bpm)
                    cause = str(error).rpartition(": ")[0]
                    warnings.warn(f"{cause}: the take is saved as {other}", PyonmfWarning, 2)
                    return
            raise
