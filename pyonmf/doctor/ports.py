"""Sends a note round through OSC and MIDI, and tries the ports that a set-up names."""

import contextlib
import functools
import socket
import sys
import time
from collections.abc import Callable, Iterator

from pythonosc.osc_message import OscMessage

from pyonmf.doctor.report import Finding
from pyonmf.errors import PyonmfError, reason
from pyonmf.events import NoteEvent
from pyonmf.midi_system import MidiClient
from pyonmf.outlets.midi import MidiPlan
from pyonmf.outlets.osc import OscPlan
from pyonmf.routes.inbox import Inbox
from pyonmf.routes.osc import LOOPBACK, OscOutlet, resolve
from pyonmf.setup.model import SetupPlan
from pyonmf.sources.keyboard import KeyboardPlan

_PATIENCE_S = 3.0
_AGAIN_S = 0.2  # a connection that is new may lose the first message
_PORT = "pyonmf-doctor"
_NOTE_ON = [0x90, 60, 100]


def _osc_round() -> Finding:
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as receiver:
            receiver.bind((LOOPBACK, 0))
            receiver.settimeout(_PATIENCE_S)
            with contextlib.closing(OscOutlet(LOOPBACK, receiver.getsockname()[1])) as outlet:
                began = time.perf_counter()
                outlet.note(NoteEvent(60, 100, 0.0, 0.0))
                heard = OscMessage(receiver.recv(1024)).params
                took_ms = 1000 * (time.perf_counter() - began)
    except OSError as error:
        cause = f"a note did not come round ({reason(error)})"
        return Finding("OSC", "FAILED", f"{cause}: let Python through the firewall")
    if heard != [60, 100, 1]:
        return Finding("OSC", "FAILED", f"a note came round as {heard}: install python-osc again")
    return Finding("OSC", "ok", f"a note came round in {took_ms:.1f} ms")


def _tried(topic: str, attempt: Callable[[], str]) -> Finding:
    """`attempt` gives a remark, or nothing if all is well."""
    try:
        remark = attempt()
    except PyonmfError as error:
        return Finding(topic, "FAILED", str(error))
    except OSError as error:
        return Finding(topic, "FAILED", f"{reason(error)}: close what uses it, or choose another")
    return Finding(topic, "note" if remark else "ok", remark or "ready")


def _resolves(host: str, port: int) -> str:
    resolve(host, port)
    return ""


def _control_port(host: str, port: int) -> str:
    Inbox(host, port).close()
    return ""


def _page_port(host: str, port: int) -> str:
    family, address = resolve(host, port)
    socket.create_server(address, family=family).close()
    return ""


def check_network(setup: SetupPlan) -> Iterator[Finding]:
    """It sends nothing to the set-up's own targets, which may be playing."""
    yield _osc_round()
    for name, plan in setup.routes.items():
        if isinstance(plan, OscPlan):
            yield _tried(f"route {name}", functools.partial(_resolves, *plan.target))
    if setup.control:
        yield _tried("control port", functools.partial(_control_port, *setup.control))
    if setup.page:
        yield _tried("page's port", functools.partial(_page_port, *setup.page))


def _midi_round() -> Finding:
    with contextlib.ExitStack() as stack:
        sender = stack.enter_context(contextlib.closing(MidiClient(_PORT)))
        if sys.platform == "win32":
            return Finding("MIDI", "note", "no note was sent: Windows has no virtual ports")
        receiver = stack.enter_context(contextlib.closing(MidiClient(f"{_PORT}-in", reading=True)))
        sender.open(_PORT, virtual=True)
        deadline = time.perf_counter() + _PATIENCE_S
        connected = False
        while (began := time.perf_counter()) < deadline:
            if not connected and (names := [name for name in receiver.ports() if _PORT in name]):
                receiver.open(names[0])
                connected = True
                continue
            sender.send(_NOTE_ON)
            while time.perf_counter() < began + _AGAIN_S:
                if connected and receiver.receive() == _NOTE_ON:
                    took_ms = 1000 * (time.perf_counter() - began)
                    return Finding("MIDI", "ok", f"a note came round in {took_ms:.0f} ms")
                time.sleep(0.0005)
    raise PyonmfError("a note did not come round: restart the MIDI system")


def _midi_port(name: str, reading: bool) -> str:
    with contextlib.closing(MidiClient(_PORT, reading)) as client:
        found = client.find(name)
        client.open(found or name, virtual=not found)
    if found:
        return ""
    return f"no port is named '{name}', so a virtual one is made: see 'pyonmf devices'"


def check_midi(setup: SetupPlan) -> Iterator[Finding]:
    named = [
        (f"route {name}", plan.target, False)
        for name, plan in setup.routes.items()
        if isinstance(plan, MidiPlan)
    ]
    named += [
        (f"listener {name}", plan.port, True)
        for name, plan in setup.listeners.items()
        if isinstance(plan, KeyboardPlan) and plan.port
    ]
    if setup.control_plan.midi_port:
        named.append(("control's MIDI port", setup.control_plan.midi_port, True))
    try:
        yield _midi_round()
    except (PyonmfError, OSError) as error:
        yield Finding("MIDI", "FAILED" if named else "note", reason(error))
        return
    for topic, port, reading in named:
        yield _tried(topic, functools.partial(_midi_port, port, reading))
