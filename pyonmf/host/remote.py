"""The commands that OSC can give. docs/osc.md lists them."""

import math
import time
from collections.abc import Callable
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.host.desk import Desk
from pyonmf.routes.inbox import Inbox
from pyonmf.routes.osc import PREFIX, Value, packet
from pyonmf.settings import Spec, checked

_SWITCH_S = 0.1
Replies = list[tuple[Value, ...]]


def _word(value: Any) -> str:
    """Pd sends every number as a float, even as the name of a scene."""
    whole = isinstance(value, float) and math.isfinite(value) and value.is_integer()
    return str(int(value) if whole else value)


class Remote:
    """Answers go to the sender and to every OSC route, because Max cannot read the former."""

    def __init__(self, desk: Desk, inbox: Inbox, status: Callable[[], dict[str, Any]]) -> None:
        self._desk, self._inbox, self._status = desk, inbox, status
        self._prefixes = {PREFIX, *(plan.prefix for plan in desk.setup.routes.values())}
        self._switched_at = 0.0
        self._commands: dict[str, tuple[Callable[..., Replies | None], int, int]] = {
            "set": (self._set, 2, 3),
            "get": (self._get, 0, 2),
            "dictionary": (lambda *words: self._set(*words[:-1], "dictionary", words[-1]), 1, 2),
            "scene": (desk.set_scene, 1, 1),
            "mute": (lambda word="on": desk.mute(checked("mute", Spec("switch"), word)), 0, 1),
            "panic": (lambda *_: desk.panic(), 0, 1),
            "status": (lambda *_: [("status", *item) for item in self._status().items()], 0, 1),
            "follow/start": (lambda *_: self._run_follower(True), 0, 1),
            "follow/stop": (lambda *_: self._run_follower(False), 0, 1),
            "follow/goto": (self._go_to, 1, 2),
        }

    def poll(self) -> None:
        for address, arguments, sender in self._inbox.read():
            prefix = max(
                (p for p in self._prefixes if address.startswith(p + "/")), key=len, default=""
            )
            try:
                if not prefix:
                    raise PyonmfError(f"the address does not start with {PREFIX}/")
                replies = self._obey(
                    address[len(prefix) + 1 :], [_word(a) for a in arguments if a != "bang"]
                )
            except PyonmfError as error:
                self._inbox.dropped += 1
                replies = [("error", str(error)[:200])]
            # A reply that comes back, through a route aimed at this port, must not be answered.
            if address.endswith("/error") or not prefix:
                continue
            for name, *values in replies:
                self._inbox.reply(packet(f"{prefix}/{name}", *values), sender)
                self._desk.announce(str(name), *values)

    def _obey(self, command: str, words: list[str]) -> Replies:
        if command not in self._commands:
            raise PyonmfError(
                f"there is no command '{command}': {suggest(command, self._commands)}"
            )
        function, least, most = self._commands[command]
        if not least <= len(words) <= most:
            raise PyonmfError(f"{command} takes {least} to {most} arguments")
        return function(*words) or []

    def _targets(self, target: list[str], name: str) -> list[str]:
        """The one named, or else all that have such a setting."""
        desk = self._desk
        everyone = target or [*desk.listeners, *desk.improvisers]
        having = [one for one in everyone if not name or name in desk.values(one)]
        if not having:
            known = dict.fromkeys(key for one in everyone for key in desk.values(one))
            raise PyonmfError(f"there is no live setting '{name}': {suggest(name, known)}")
        return having

    def _set(self, *words: str) -> Replies:
        *target, name, value = words
        if name == "dictionary":  # building an engine holds up the notes for a moment
            if time.monotonic() < self._switched_at + _SWITCH_S:
                raise PyonmfError(f"dictionaries change at most every {_SWITCH_S} s: send it again")
            self._switched_at = time.monotonic() if value in self._desk.setup.dictionaries else 0
        for one in self._targets(target, name):
            self._desk.set(one, {name: value})
        return self._get(*target, name)

    def _get(self, *words: str) -> Replies:
        if len(words) == 1 and words[0] in (*self._desk.listeners, *self._desk.improvisers):
            words = (words[0], "")
        *target, name = words or ("",)
        return [
            ("value", one, key, value)
            for one in self._targets(target, name)
            for key, value in self._desk.values(one).items()
            if name in ("", key)
        ]

    def _tracker(self) -> Any:
        if not self._desk.tracker:
            raise PyonmfError("no score is being followed: add one to the set-up")
        return self._desk.tracker

    def _run_follower(self, running: bool) -> None:
        self._tracker().running = running

    def _go_to(self, place: str, beat: str = "1") -> None:
        score = self._tracker().score
        is_bar = place not in score.labels and place.isdecimal() and len(place) < 9
        at = checked("beat", Spec("number", "", 1, 256), beat)
        self._tracker().go_to(score.locate(int(place) if is_bar else place, at))
