"""How a performance is controlled: the `control` and `page` sections of a set-up."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from pyonmf.routes.osc import LOOPBACK, parse_target
from pyonmf.settings import Spec
from pyonmf.setup.document import Node, Section
from pyonmf.setup.plans import CHANNEL, PORT, RoutePlan

PAGE_PORT = 8440
_NUMBERS = {
    "controller": Spec("integer", high=127),
    "note": Spec("key"),
    "program": Spec("integer", high=127),
}


@dataclass(frozen=True)
class Binding:
    """A MIDI message that gives a command or, if `moves`, turns the setting that `words` name."""

    kind: str  # controller, note or program
    number: int
    channel: int  # from 1; 0 is any
    moves: bool
    words: tuple[str, ...]
    ends: tuple[Node, ...]  # the values at a controller's 0 and 127, if not the setting's own
    node: Node  # to blame, since only the stage knows the commands


@dataclass(frozen=True)
class ControlPlan:
    address: tuple[str, int] | None = None  # for OSC
    midi_port: str = ""
    bindings: tuple[Binding, ...] = ()


def _one(keys: Section, names: Iterable[str]) -> str:
    given = [name for name in names if name in keys]
    return given[0] if len(given) == 1 else keys.owner.fail(f"give one of {', '.join(names)}")


def _binding(node: Node) -> Binding:
    keys = node.keyed((*_NUMBERS, "channel", "command", "setting", "range"))
    kind, action = _one(keys, _NUMBERS), _one(keys, ("command", "setting"))
    if action == "setting" and kind != "controller":
        node.fail(f"a {kind} cannot turn a setting: use a controller, or 'command: set NAME VALUE'")
    if "range" in keys and (action == "command" or len(keys["range"].items()) != 2):
        keys["range"].fail("this needs a setting and two of its values, such as [0.3, 0.7]")
    words = [item.text() for item in keys[action].items()]
    if not isinstance(keys[action].value, list) or not words:
        line = keys[action].text()
        with keys[action].blamed():
            words = shlex.split(line)
    channel = keys["channel"].parse(CHANNEL) if "channel" in keys else 0
    number, ends = keys[kind].parse(_NUMBERS[kind]), tuple(keys["range"].items())
    return Binding(kind, number, channel, action == "setting", tuple(words), ends, keys[action])


def parse_control(node: Node, routes: Iterable[RoutePlan]) -> ControlPlan:
    keys, address = node.keyed(("host", "port", "midi", "map")), None
    if "port" in keys or "host" in keys or not keys.keys() & {"midi", "map"}:
        address = keys["host"].text() if "host" in keys else LOOPBACK, keys["port"].parse(PORT)
        own = [(host, address[1]) for host in (address[0], LOOPBACK, "localhost")]
        if any(route.target in own for route in routes):
            keys["port"].fail(
                "a route sends to this port, so pyonmf would obey itself: use another"
            )
    if ("midi" in keys) != ("map" in keys):
        node.fail("midi names an input port, and map says what it does: give both")
    port = keys["midi"].text() if "midi" in keys else ""
    return ControlPlan(address, port, tuple(map(_binding, keys["map"].items())))


def parse_page(node: Node) -> tuple[str, int] | None:
    """`on` or nothing, `off`, a port, HOST:PORT, or `host` and `port` as for `control`."""
    if isinstance(node.value, dict | None):
        keys = node.keyed(("host", "port"))
        host = keys["host"].text() if "host" in keys else LOOPBACK
        return host, keys["port"].parse(PORT) if "port" in keys else PAGE_PORT
    text = node.text()
    if text.isalpha():
        return (LOOPBACK, PAGE_PORT) if node.parse(Spec("switch")) else None
    with node.blamed():
        return parse_target(text)
