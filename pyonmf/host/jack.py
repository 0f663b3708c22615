"""The ports of a JACK server. pyo connects to what it is told, and says nothing if that fails."""

import contextlib
import ctypes
import itertools
from ctypes import POINTER, c_char_p, c_ulong, c_void_p
from typing import Any, NamedTuple

from pyonmf.errors import PyonmfError
from pyonmf.libjack import JackHandle, open_client

JACK_NAME = "pyonmf"
IS_INPUT = 1
IS_OUTPUT = 2
_IS_PHYSICAL = 4


class Ports(NamedTuple):
    """Audio ports by name."""

    captures: list[str]  # the sound card's inputs, in the order of its channels
    sources: list[str]  # all that give sound
    playbacks: list[str]  # the sound card's outputs
    sinks: list[str]
    aliases: dict[str, str]


def take_names(jack: ctypes.CDLL, found: Any) -> list[str]:
    """Those of a list that JACK has made, which is then freed."""
    if not found:
        return []
    names = [name.decode(errors="replace") for name in itertools.takewhile(bool, found)]
    jack.jack_free(found)
    return names


def read_ports(client: JackHandle) -> Ports:
    jack = client.library
    jack.jack_get_ports.restype = POINTER(c_char_p)
    jack.jack_port_by_name.restype = c_void_p

    def names(flags: int) -> list[str]:
        return take_names(jack, jack.jack_get_ports(client.handle, None, b"audio", c_ulong(flags)))

    aliases: dict[str, str] = {}
    for name in names(0):
        if port := jack.jack_port_by_name(client.handle, name.encode()):
            texts = [ctypes.create_string_buffer(jack.jack_port_name_size()) for _ in range(2)]
            jack.jack_port_get_aliases(
                c_void_p(port), (c_void_p * 2)(*map(ctypes.addressof, texts))
            )
            aliases |= {text.value.decode(errors="replace"): name for text in texts if text.value}
    return Ports(
        names(IS_OUTPUT | _IS_PHYSICAL),
        names(IS_OUTPUT),
        names(IS_INPUT | _IS_PHYSICAL),
        names(IS_INPUT),
        aliases,
    )


def jack_ports() -> Ports | None:
    """None if no server answers."""
    if not (client := open_client("ports")):
        return None
    with contextlib.closing(client), client.lock:
        return read_ports(client) if client.is_alive else None


def _listed(names: list[str]) -> str:
    return f"use one of {', '.join(names)}" if names else "it has none"


def named_ports(text: str, ports: list[str], aliases: dict[str, str]) -> list[str]:
    """Those of a list with commas, each by its name or by a part that no other has."""
    chosen = []
    for word in map(str.strip, text.split(",")):
        word = aliases.get(word, word)
        matches = [p for p in ports if p == word] or [
            p for p in ports if word.casefold() in p.casefold()
        ]
        if len(matches) != 1:
            raise PyonmfError(f"JACK has no port '{word}': {_listed(matches or ports)}")
        chosen += matches
    return chosen


def input_ports(device: str, channels: int, ports: Ports) -> list[str]:
    """The port of each channel: those that `device` names, or else the sound card's."""
    chosen = named_ports(device, ports.sources, ports.aliases) if device else ports.captures
    if channels > len(chosen):
        have = ", ".join(f"{number} is {name}" for number, name in enumerate(chosen, 1))
        raise PyonmfError(
            f"JACK has no channel {channels} ({have or 'it has no capture port'}): "
            "choose another, or give --device a port for each channel, with commas between"
        )
    return chosen[:channels]


def output_ports(device: str, outputs: int, ports: Ports) -> list[str]:
    """The port of each output, as far as there are any. One port alone gets both of a pair."""
    chosen = named_ports(device, ports.sinks, ports.aliases) if device else ports.playbacks
    return (chosen * 2 if len(chosen) == 1 else chosen)[:outputs]
