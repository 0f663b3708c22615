"""What the Max and Pd patches must carry, read from the table of commands and from the manual."""

import re

from support import ROOT

from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.settings import SPECS
from pyonmf.stage.commands import COMMANDS, checked_words

OUTLETS = ("note", "position", "tempo", "cue", "other", "expression", "chord")
SHORT_FORMS = {
    "start": "follow/start",
    "stop": "follow/stop",
    "goto": "follow/goto",
    "rehearse": "follow/rehearse",
    "next": "cue/next",
    "back": "cue/back",
}
_SAMPLES = {"i": 3, "f": 0.5, "s": "word"}


def commands():
    """(what goes into the inlet, the OSC message), with every number of arguments of each."""
    pairs = []
    for word, name in ({name: name for name in COMMANDS} | SHORT_FORMS).items():
        usage = COMMANDS[name].arguments.split()
        least = sum(not argument.startswith("[") for argument in usage)
        for count in range(len(usage), least - 1, -1):  # falling, to show up any that linger
            values = ("12:2", 0.5, 2, "piano", 7)[:count]
            pairs.append(((word, *values), (f"/pyonmf/{name}", *values)))
    pairs.append((("set", "mode", "along"), ("/pyonmf/set", "mode", "along")))
    pairs.append((("yet/to/come", 1), ("/pyonmf/yet/to/come", 1)))
    return pairs


def outgoing():
    """An example of each message under "Out" in docs/osc.md, and some of a cue's own."""
    section = (ROOT / "docs/osc.md").read_text("utf-8").split("## Out")[1].split("\n## ")[0]
    messages = [
        (address, *(_SAMPLES[kind] for kind in re.findall(r" ([ifs])\b", arguments)))
        for address, arguments in re.findall(r"^\| `(/pyonmf/\S+)` \|(.*?)\|", section, re.M)
    ]
    assert len(messages) >= 17
    chords = [("/pyonmf/chord", 60, 64, 67), ("/pyonmf/chord",)]
    return [*messages, *chords, ("/lights/fade", 0.5, "amber"), ("/go",), ("/note", 3)]


def outlets_of(address):
    """Expression and chords also leave the fifth outlet, where users' patches look for them."""
    name = address.removeprefix("/pyonmf/")
    if name in OUTLETS[:4]:
        return [name]
    return [name, "other"] if name in OUTLETS[5:] else ["other"]


def assert_buttons(messages):
    """Every message of a help patch's buttons is a command, and the main ones are there."""
    names = {address.removeprefix("/pyonmf/") for address, *_ in messages}
    assert names >= {"set", "panic", "cue/next", "save", "speakers/check", "learn/start"}
    assert names >= {"reload", "keep", "accompany/start"}
    for address, *values in messages:
        words = checked_words(address.removeprefix("/pyonmf/"), values)
        if address == "/pyonmf/set":
            (SPECS | IMPROVISER_SPECS)[words[-2]].parse(words[-1])
