"""pyonmf live and pyonmf run"""

import contextlib
from argparse import Namespace
from typing import Any

from pyonmf.cli.arguments import given_settings
from pyonmf.cli.progress import announce_compiling
from pyonmf.errors import PyonmfError
from pyonmf.events import PIANO
from pyonmf.setup.model import Setup
from pyonmf.setup.plans import ROUTE_KINDS


def _perform(setup: Setup, quiet: bool) -> None:
    from pyonmf.cli.monitor import Monitor  # these load pyo, which --check does without
    from pyonmf.host.concert import Concert

    announce_compiling()
    concert = Concert(setup)
    with contextlib.closing(Monitor(concert, quiet)) as monitor:
        concert.run(monitor.show)


def live(arguments: Namespace) -> None:
    routes: dict[str, Any] = {}
    for kind in ROUTE_KINDS:
        for number, target in enumerate(getattr(arguments, kind), 1):
            more = {"prefix": arguments.prefix, "send": arguments.send} if kind == "osc" else {}
            routes[kind + str(number) * (number > 1)] = {kind: target, **more}
    for flag, needed in (("prefix", "osc"), ("send", "osc"), ("soundfont", "score")):
        if getattr(arguments, flag) and not getattr(arguments, needed):
            raise PyonmfError(f"--{flag} has no effect by itself: add --{needed}")
    host, _, port = (arguments.control or "").rpartition(":")
    given = {
        name: getattr(arguments, name)
        for name in ("device", "output_device", "sample_rate", "block")
    }
    listener = {name: getattr(arguments, name) for name in ("channel", "preset", "dictionary")}
    description = {
        "audio": {
            **given,
            "driver": "jack" if arguments.jack else None,
            "file": arguments.input_file,
        },
        "listeners": {PIANO: listener | given_settings(arguments)},
        "routes": routes,
        "control": {"host": host.strip("[]") or None, "port": port} if arguments.control else None,
        "score": {"file": arguments.score, "soundfont": arguments.soundfont}
        if arguments.score
        else None,
    }
    try:
        setup = Setup(description)
    except PyonmfError as error:  # the key that it names is not one that the user typed
        raise PyonmfError(str(error).partition(": ")[2]) from None
    _perform(setup, arguments.quiet)


def run(arguments: Namespace) -> None:
    setup = Setup.load(arguments.setup, input_file=arguments.input_file)
    if not arguments.check:
        _perform(setup, arguments.quiet)
        return
    print(f"{arguments.setup} is valid")
    for name, listener in setup.listeners.items():
        print(f"listener {name}: {listener.settings.preset}, MIDI channel {listener.midi_channel}")
    for name, route in setup.routes.items():
        target = "{}:{}".format(*route.target) if route.kind == "osc" else route.target
        print(f"route {name}: {', '.join(route.sources)} -> {route.kind} {target}")
    for name, scene in setup.scenes.items():
        print(f"scene {name}: {', '.join(scene.routes) or 'silent'}")
    for number, cue in enumerate(setup.score.cues if setup.score else (), 1):
        print(f"cue {number} at quarter {cue.quarter:g}: {cue.name}")
