"""The set-up that the arguments of `live` or `run` describe."""

import functools
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from pyonmf.cli.accompany import add_accompanist, completed
from pyonmf.cli.arguments import given_settings
from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.events import PIANO
from pyonmf.follow.advice import preset_advice
from pyonmf.io.audio import AudioFile
from pyonmf.io.midi import READ_SUFFIXES
from pyonmf.io.parts import describe
from pyonmf.outlets import midi
from pyonmf.registry import Setup
from pyonmf.settings import DEFAULT_PRESET
from pyonmf.setup.control import parse_page
from pyonmf.setup.cues import describe_cues
from pyonmf.setup.document import Node
from pyonmf.setup.model import clashes
from pyonmf.sources.microphone import MicrophonePlan
from pyonmf.stage.checks import check_commands
from pyonmf.stage.score import locate

_LIVE_KEPT = "live.kept.yaml"  # in the working folder, since `live` has no set-up file
_PARTNER = "partner"


def _routes(arguments: Namespace) -> dict[str, Any]:
    names = arguments.send or ()
    for_midi = [name for name in names if name.lower() in midi.STREAMS]
    for_osc = [name for name in names if name not in for_midi]
    for flag, given, needed in (
        ("prefix", arguments.prefix, "osc"),
        ("send", for_osc, "osc"),
        (f"send {','.join(for_midi)}", for_midi, "midi"),
        (f"send {','.join(for_midi)}", for_midi, "score"),
        ("soundfont", arguments.soundfont, "score"),
        ("bars", arguments.bars, "score"),
        ("part", arguments.part, "score"),
        ("transpose", arguments.transpose, "score"),
    ):
        if given and not getattr(arguments, needed):
            raise PyonmfError(f"--{flag} has no effect by itself: add --{needed}")
    if arguments.program and not (arguments.synth or arguments.plugin):
        raise PyonmfError("--program has no effect by itself: add --synth gm")
    more: dict[str, dict[str, Any]] = {
        "synth": {"program": arguments.program},
        "plugin": {"program": arguments.program},
        "osc": {"prefix": arguments.prefix, "send": for_osc or None},
        "midi": {"send": for_midi or None},
    }
    routes = {
        kind + str(number) * (number > 1): {kind: target, **more.get(kind, {})}
        for kind in ("osc", "midi", "record", "synth", "plugin")
        for number, target in enumerate(getattr(arguments, kind), 1)
    }
    if mix := arguments.record_mix:
        if not mix.lower().endswith(".wav"):
            raise PyonmfError(f"{mix}: --record-mix writes sound: end the name in .wav")
        routes["mix"] = {"record": mix, "of": "mix"}
    return routes


def _listener(arguments: Namespace) -> dict[str, Any]:
    keys = {name: getattr(arguments, name) for name in ("speakers", "preset", "dictionary")}
    keys |= given_settings(arguments)
    if not (arguments.keyboard or (arguments.input_file or "").lower().endswith(READ_SUFFIXES)):
        return keys | {"channel": arguments.channel}
    for name, value in keys.items():
        if value not in (None, DEFAULT_PRESET):
            flag = name.replace("_", "-")
            raise PyonmfError(f"--{flag} has no effect on MIDI input: leave it out")
    return {"midi": arguments.keyboard or arguments.input_file, "channel": arguments.channel}


def _add_improviser(description: dict[str, Any], mode: str) -> None:
    """Routes that make sound play the improviser. OSC and recordings of notes take both parts."""
    description["improvisers"] = {_PARTNER: {"mode": mode, "answer_phrases": 1}}
    routes = description["routes"]
    if all("osc" in route or "record" in route for route in routes.values()):
        has_microphone = "midi" not in description["listeners"][PIANO]
        routes["synth"] = {"synth": "own" if has_microphone else "keys"}
    for route in routes.values():
        if "osc" not in route and "record" not in route:
            route["from"] = _PARTNER
        elif not route.get("record", "").lower().endswith(".wav"):
            route["from"] = [PIANO, _PARTNER]


def _from_flags(arguments: Namespace) -> Setup:
    def given(*names: str) -> dict[str, Any]:
        return {name: getattr(arguments, name) for name in names}

    host, _, port = (arguments.control or "").rpartition(":")
    score = {"file": arguments.score, **given("soundfont", "bars", "part", "transpose")}
    description = {
        "audio": {
            **given("device", "output_device", "sample_rate", "block"),
            "driver": "jack" if arguments.jack else None,
            "file": arguments.input_file,
        },
        "listeners": {PIANO: _listener(arguments)},
        "routes": _routes(arguments),
        "control": {"host": host.strip("[]") or None, "port": port} if arguments.control else None,
        "score": score if arguments.score else None,
    }
    if arguments.improvise:
        _add_improviser(description, arguments.improvise)
    kept = Path(_LIVE_KEPT)
    if arguments.command == "accompany":
        add_accompanist(description, arguments)
        kept = Path(arguments.score).with_suffix(".kept.yaml")
    try:
        return Setup(description, _kept_in=kept)
    except PyonmfError as error:  # the key that it names is not one that the user typed
        text = str(error)
        raise PyonmfError(text if kept.name in text else text.partition(": ")[2]) from None


def _share_a_mono_file(setup: Setup, path: str) -> None:
    """So that a set-up for several microphones can be rehearsed with any recording."""
    plans = [plan for plan in setup.listeners.values() if isinstance(plan, MicrophonePlan)]
    if all(plan.channel <= 1 or plan.speakers for plan in plans):
        return
    with AudioFile(path) as file:
        if file.channels == 1:
            for plan in plans:
                plan.channel = 1
            warnings.warn(f"{path}: it has one channel: every listener hears it", PyonmfWarning, 2)


def _read(arguments: Namespace) -> Setup:
    if arguments.command == "live":
        setup = _from_flags(arguments)
    elif arguments.command == "accompany":
        setup = _from_flags(completed(arguments))
    else:
        setup = Setup.load(arguments.setup, input_file=arguments.input_file)
        if arguments.input_file:
            _share_a_mono_file(setup, arguments.input_file)
    if arguments.page:
        setup.page = parse_page(Node(arguments.page, "--page"))
    setup.read_again = functools.partial(_read, arguments)
    return setup


def setup_of(arguments: Namespace) -> Setup:
    setup = _read(arguments)
    if setup.kept:
        count = len(setup.kept)
        text = f"using {count} setting{'s' * (count > 1)} from the last sound check"
        warnings.warn(f"{setup.kept_file}: {text}: delete it to forget them", PyonmfWarning, 2)
    if arguments.place:
        if not setup.score:
            raise PyonmfError("--from has no effect without a score: add one")
        with Node(arguments.place, "--from").blamed():
            locate(setup.score.score, arguments.place)
    return setup


def check(arguments: Namespace) -> None:
    setup = setup_of(arguments)
    check_commands(setup)
    name = arguments.setup if arguments.command == "run" else arguments.score
    print(f"{name} is valid")
    for plan in (*setup.sources.values(), *setup.routes.values()):
        if line := plan.describe():
            print(line)
    for title, scene in setup.scenes.items():
        print(f"scene {title}: {', '.join(scene.routes) or 'silent'}")
    if setup.score:
        score = setup.score.score
        print(f"parts: {describe(score.parts)}")
        if score.player:
            print(f"the player has: {describe(score.parts_of(score.players))}")
        for line in describe_cues(setup.score):
            print(line)
        if advice := preset_advice(score, setup.listeners[setup.score.listener].settings):
            warnings.warn(advice, PyonmfWarning, 2)
    for line in clashes(setup):
        warnings.warn(f"{name}: {line}", PyonmfWarning, 2)
