"""In the worker: opens routes so that the watcher hears of all that they send."""

import contextlib
import itertools
import time
from collections.abc import Callable
from typing import Any

from pyonmf.events import Event, NoteEvent
from pyonmf.guard.holder import HeldPort
from pyonmf.guard.link import Link
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.ports import Client, OutputPort, Port, leaves_a_debt
from pyonmf.routes.record import RecordOutlet
from pyonmf.routes.route import Outlet
from pyonmf.setup.plans import RoutePlan
from pyonmf.stage.outlets import open_outlet, osc_arguments
from pyonmf.stage.stage import Stage

_BEAT_S = 0.05


class _Account:
    """The worker's end of an account in the ledger.

    The watcher hears of a debt before the receiver does, and of its payment afterwards. So at worst
    a receiver gets one note-off too many.
    """

    def __init__(self, link: Link, number: int, *opening: object) -> None:
        self._link, self._number = link, number
        link.send("open", number, *opening)

    def follow(self, target: object, method: str, is_debt: Callable[[Any], bool]) -> None:
        """`target` stays what it is, since the stage tells outlets apart by their class."""
        send = getattr(target, method)

        def followed(item: object) -> None:
            if debt := is_debt(item):
                self._link.send("event", self._number, item)
            send(item)
            if not debt:
                self._link.send("event", self._number, item)

        setattr(target, method, followed)

    def close_with(self, target: Outlet | Port, slow: bool = False) -> None:
        close = target.close

        def closing() -> None:
            if slow:
                self._link.send("saving", self._number)
            close()
            self._link.send("closed", self._number)

        setattr(target, "close", closing)  # noqa: B010


def _is_on(event: Event) -> bool:
    return isinstance(event, NoteEvent) and event.is_on


class Witness:
    """A Concert takes its `open_outlet` and `poller`. `stop_with` is told how to stop that."""

    def __init__(self, link: Link, stop_with: Callable[[Callable[[], object]], None]) -> None:
        self._link, self._stop_with, self._numbers = link, stop_with, itertools.count()

    def _account(self, *opening: object) -> _Account:
        return _Account(self._link, next(self._numbers), *opening)

    def _open_port(self, name: str) -> Port:
        with contextlib.closing(Client("pyonmf-watch")) as client:
            found = client.find(name)
        # A client that dies stalls a synchronous JACK server, and the note-offs with it.
        held, name = not found or client.is_jack, found or name
        port: Port = HeldPort(name, not found, [self._link.reading]) if held else OutputPort(name)
        account = self._account("midi", name, held)
        account.follow(port, "send", leaves_a_debt)
        account.close_with(port)
        return port

    def open_outlet(self, stage: Stage, plan: RoutePlan) -> Outlet:
        if plan.kind == "midi":
            return MidiOutlet(plan.target, self._open_port)
        outlet = open_outlet(stage, plan)
        if isinstance(outlet, RecordOutlet):
            account = self._account("record", outlet.path, plan.midi_tempo)
            for method in ("note", "express"):
                account.follow(outlet, method, _is_on)
            account.close_with(outlet, slow=True)
        elif plan.kind == "osc":
            account = self._account("osc", *osc_arguments(stage, plan))
            account.follow(outlet, "note", _is_on)
            account.close_with(outlet)
        return outlet

    def poller(
        self, stage: Stage, blocks: Callable[[], int], stop: Callable[[], object]
    ) -> Callable[[], None]:
        """It shows the watcher that the stage's thread runs, and that the count of blocks grows."""
        seen, due = 0, 0.0

        def beat() -> None:
            nonlocal seen, due
            self._stop_with(stop)
            if time.monotonic() >= due and blocks() != seen:
                seen, due = blocks(), time.monotonic() + _BEAT_S
                self._link.send("beat", stage.time_s)

        return beat
