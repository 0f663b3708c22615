"""What the watcher knows of each route: enough to finish it if the worker cannot."""

import contextlib
import pickle
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pyonmf.errors import PyonmfError
from pyonmf.events import Event, NoteEvent
from pyonmf.guard.holder import HeldPort
from pyonmf.routes.osc import OscOutlet
from pyonmf.routes.ports import Debts


class OscAccount:
    """Takes the arguments of the route's outlet."""

    def __init__(self, host: str, port: int, prefix: str, parts: bool) -> None:
        self._arguments = host, port, prefix, parts
        self._sounding: dict[tuple[int, int], NoteEvent] = {}

    @property
    def is_sounding(self) -> bool:
        return bool(self._sounding)

    def enter(self, event: NoteEvent) -> None:
        if event.is_on:
            self._sounding[event.channel, event.pitch] = event
        else:
            self._sounding.pop((event.channel, event.pitch), None)

    def settle(self, time_s: float) -> None:
        with contextlib.closing(OscOutlet(*self._arguments)) as outlet:
            for event in self._sounding.values():
                outlet.note(event.ended(time_s))


class MidiAccount:
    """A port that is `held` is settled by its holder."""

    def __init__(self, name: str, held: bool) -> None:
        self._name, self._held, self._debts = name, held, Debts()

    @property
    def is_sounding(self) -> bool:
        return self._debts.is_owing

    def enter(self, data: bytes) -> None:
        self._debts.add(data)
        self._debts.pay(data)

    def settle(self, time_s: float) -> None:
        if not self._held and (owed := self._debts.note_offs() + self._debts.resets()):
            with contextlib.closing(HeldPort(self._name, False)) as port:
                for data in owed:
                    port.send(data)


class RecordAccount:
    """The worker saves twice a second. This has every event, kept on disk for a long concert."""

    is_sounding = False

    def __init__(self, path: Path, midi_tempo_bpm: float) -> None:
        self._path, self._tempo_bpm, self.is_whole = path, midi_tempo_bpm, False
        with contextlib.suppress(OSError):
            self._events, self.is_whole = tempfile.TemporaryFile(), True  # noqa: SIM115

    def enter(self, event: Event) -> None:
        try:
            if self.is_whole:
                pickle.dump(event, self._events)
        except OSError:
            self.is_whole = False

    def _replay(self) -> Iterator[Event]:
        self._events.seek(0)
        with self._events, contextlib.suppress(EOFError):
            while True:
                yield pickle.load(self._events)

    def settle(self, time_s: float) -> None:
        if not self.is_whole:  # what the worker last saved is better
            return
        from pyonmf.routes.record import RecordOutlet  # it loads NumPy

        outlet, sounding = RecordOutlet(self._path, lambda: time_s, self._tempo_bpm), {}
        for event in self._replay():
            if not isinstance(event, NoteEvent):
                outlet.express(event)
                continue
            outlet.note(event)
            sounding[event.channel, event.pitch] = event
        for event in sounding.values():
            if event.is_on:
                outlet.note(event.ended(time_s))
        outlet.close()


Account = OscAccount | MidiAccount | RecordAccount
ACCOUNTS: dict[str, type[Account]] = {
    "osc": OscAccount,
    "midi": MidiAccount,
    "record": RecordAccount,
}


def settle(accounts: list[Account], time_s: float) -> list[str]:
    """All at once, so that a port which hangs holds up no other. Gives what went wrong."""

    def attempt(account: Account) -> str:
        try:
            account.settle(time_s)
        except (PyonmfError, OSError) as error:
            return str(error)
        return ""

    recordings: list[Account] = [one for one in accounts if isinstance(one, RecordAccount)]
    receivers = [one for one in accounts if one not in recordings]
    with ThreadPoolExecutor(len(accounts) + 1) as pool:
        failures = list(pool.map(attempt, receivers))
    return [text for text in (*failures, *map(attempt, recordings)) if text]
