"""What the watchdog keeps of a recording of notes, to complete it after a fault."""

import contextlib
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pyonmf.active import ActiveNotes
from pyonmf.events import Event, NoteEvent
from pyonmf.routes.journal import Recovery


class RecordRecovery(Recovery):
    """The outlet saves twice a second. This has every event, kept on disk for a long concert."""

    is_slow = True

    def __init__(self, path: Path, midi_tempo_bpm: float) -> None:
        self._path = path
        self._tempo_bpm = midi_tempo_bpm
        self._is_whole = False
        with contextlib.suppress(OSError):
            self._events = tempfile.TemporaryFile()  # noqa: SIM115
            self._is_whole = True

    def enter(self, item: Event) -> None:
        try:
            if self._is_whole:
                pickle.dump(item, self._events)
        except OSError:
            self.lose()

    def lose(self) -> None:
        self._is_whole = False

    def _replay(self) -> Iterator[Event]:
        self._events.seek(0)
        with self._events, contextlib.suppress(EOFError):
            while True:
                yield pickle.load(self._events)

    def finish(self, time_s: float) -> None:
        if not self._is_whole:  # what the outlet last saved is better
            return
        from pyonmf.routes.record import RecordOutlet  # it loads NumPy

        outlet = RecordOutlet(self._path, lambda: time_s, self._tempo_bpm)
        notes = ActiveNotes[None]()
        for event in self._replay():
            if isinstance(event, NoteEvent):
                outlet.note(event)
                notes.update(event)
            else:
                outlet.express(event)
        for off in notes.release(time_s):
            outlet.note(off)
        outlet.close()
