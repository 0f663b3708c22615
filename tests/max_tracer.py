"""Follows messages along the lines of a Max patch, since Max itself cannot run in the tests.

Each object behaves as Max's reference says. One that is not modelled is an error, but for those
in `ENDS`, where a message ends its way and is logged.
"""

import json
import re

from support import PATCHES

ENDS = {"udpsend", "print", "kslider", "multislider", "ezdac~", "sig~", "adsr~"}
BANG = ("bang",)


def atom(word):
    if re.fullmatch(r"-?\d+", word):
        return int(word)
    return float(word) if re.fullmatch(r"-?\d+\.\d*", word) else word


class Box:
    def __init__(self, patch, description):
        self.patch = patch
        self.description = description
        self.text = description.get("text", "")
        self.kind = description["maxclass"]
        self.arguments = []
        if self.kind == "newobj":
            self.kind, *words = self.text.split()
            self.arguments = [atom(word) for word in words]
        self.x = description["patching_rect"][0]
        self.lines = []  # (outlet, box, inlet)
        self.stored = {}  # the last message of each inlet
        if self.kind in ("pyonmf", "poly~"):  # one voice stands for all
            name = self.arguments[0] if self.kind == "poly~" else self.kind
            self.inner = Patch(f"{name}.maxpat", patch.log, self.send)

    def send(self, outlet, message):
        """Max serves the lines of one outlet from right to left."""
        assert outlet < self.description["numoutlets"]
        for own, box, inlet in sorted(self.lines, key=lambda line: -line[1].x):
            if own == outlet:
                box.take(inlet, tuple(message))

    def take(self, inlet, message):
        assert inlet < self.description["numinlets"]
        self.stored[inlet] = message
        if self.kind in ENDS:
            self.patch.log.append((self.kind, message))
        elif self.kind == "gate":
            if inlet and self.stored.get(0, (0,))[0]:
                self.send(0, message)
        elif self.kind == "message" and inlet:
            self.text = " ".join(map(str, message))
        elif not inlet:
            getattr(self, "_" + re.sub(r"\W", "_", self.kind.replace("%", "modulo")))(message)

    def _outlet(self, message):
        self.patch.leave(self.patch.all("outlet").index(self), message)

    def _pyonmf(self, message):
        self.inner.one("inlet").send(0, message)

    def _poly_(self, message):
        if message[0] != "target":
            self.inner.one("in").send(0, message[message[0] == "midinote" :])

    def _message(self, message):
        if message[0] == "set":
            self.text = " ".join(map(str, message[1:]))
            return
        text = re.sub(r"\$(\d)", lambda found: str(message[int(found[1]) - 1]), self.text)
        for part in text.split(","):
            self.send(0, map(atom, part.split()))

    def _flonum(self, message):
        self.send(0, [float(message[0])])

    def _route(self, message):
        keys = list(self.stored.get(1, self.arguments))
        assert self.description["numoutlets"] == len(keys) + 1
        if message[0] in keys:
            self.send(keys.index(message[0]), message[1:] or BANG)
        else:
            self.send(len(keys), message)

    def _prepend(self, message):
        if message[0] == "set":
            self.arguments = message[1:]
        else:
            self.send(0, (*self.arguments, *message))

    def _t(self, message):
        for outlet, kind in reversed(list(enumerate(self.arguments))):
            self.send(outlet, {"l": message, "i": message[:1], "b": BANG}.get(kind, [kind]))

    def _zl_slice(self, message):
        (size,) = self.arguments
        if message[size:]:
            self.send(1, message[size:])
        self.send(0, message[:size])

    def _zl_join(self, message):
        if message == ("zlclear",):
            self.stored.clear()
        else:
            self.send(0, message + self.stored.get(1, ()))

    def _sprintf(self, message):
        self.send(0, [self.arguments[0] % message])

    def _unpack(self, message):
        for outlet in reversed(range(len(self.arguments))):
            self.send(outlet, [type(self.arguments[outlet])(message[outlet])])

    def _pack(self, _):
        slots = enumerate(self.arguments)
        self.send(0, [type(first)(self.stored.get(inlet, [first])[0]) for inlet, first in slots])

    def _modulo(self, message):
        self.send(0, [message[0] % self.arguments[0]])

    def _expr(self, _):
        def value(found):
            number = self.stored.get(int(found[2]) - 1, [0])[0]
            return str(int(number) if found[1] == "i" else float(number))

        formula = re.sub(r"\$([if])(\d)", value, self.text.removeprefix("expr"))
        assert re.fullmatch(r"[\d. +*/-]+", formula)
        self.send(0, [eval(formula)])


class Patch:
    """`log` gathers (where, message): the kind of an object in `ENDS`, or an outlet's index."""

    def __init__(self, name, log=None, leave=None):
        self.log = [] if log is None else log
        self.leave = leave or (lambda outlet, message: self.log.append((outlet, message)))
        patcher = json.loads((PATCHES / "max" / name).read_text())["patcher"]
        self.boxes = {entry["box"]["id"]: Box(self, entry["box"]) for entry in patcher["boxes"]}
        for entry in patcher["lines"]:
            source, outlet = entry["patchline"]["source"]
            sink, inlet = entry["patchline"]["destination"]
            self.boxes[source].lines.append((outlet, self.boxes[sink], inlet))

    def all(self, kind):
        """From left to right, which is how Max numbers inlets and outlets."""
        return sorted((box for box in self.boxes.values() if box.kind == kind), key=lambda b: b.x)

    def one(self, kind):
        (box,) = self.all(kind)
        return box

    def at(self, where):
        return [message for place, message in self.log if place == where]
