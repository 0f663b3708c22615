"""pyonmf run --offline: a whole set-up, with no device, as fast as it can go."""

import contextlib
from argparse import Namespace
from typing import Any

from pyonmf.cli.main import say
from pyonmf.cli.progress import announce_compiling, bar
from pyonmf.cli.setups import setup_of
from pyonmf.errors import PyonmfError
from pyonmf.routes.osc import Value

_TOLD = ("scene", "cue", "error")
_FORM = "{percentage:3.0f}% |{bar}| {remaining} left"


def _minutes(time_s: float) -> str:
    minutes, tenths = divmod(round(10 * time_s), 600)
    return f"{minutes}:{tenths / 10:04.1f}"


def run_offline(arguments: Namespace) -> None:
    """Prints each scene, cue and error with its time, and then what was written."""
    if arguments.page:
        raise PyonmfError("--offline opens no port: leave out --page")
    setup = setup_of(arguments)
    if not (setup.audio.file or setup.midi_file):
        raise PyonmfError("--offline has no device to listen to: add --input-file")

    from pyonmf.host.concert import Concert  # a mistake in the set-up is told even without pyo

    announce_compiling()
    concert = Concert(setup, offline=True, place=arguments.place)
    stage = concert.stage
    with contextlib.ExitStack() as stack:
        bars: list[Any] = []  # the one bar, once the length is known

        def tell(address: str, *values: Value) -> None:
            if address in _TOLD and (address == "error" or not arguments.quiet):
                for shown in bars:
                    shown.clear()
                line = " ".join([f"{_minutes(stage.time_s):>7} ", address, *map(str, values)])
                if address == "error":
                    say(line.strip())
                else:
                    print("".join(c if c.isprintable() else "?" for c in line))

        def show() -> None:
            if not bars:
                total = concert.length_s or None
                made = bar(shown=not arguments.quiet, total=total, bar_format=total and _FORM)
                bars.append(stack.enter_context(made))
            bars[0].update(min(stage.time_s, bars[0].total or stage.time_s) - bars[0].n)

        stage.router.announcers.append(tell)
        concert.run(show)
    if concert.was_stopped:
        raise KeyboardInterrupt
    print(f"{stage.note_count} notes in {stage.time_s:.1f} s")
    if following := stage.following:
        cues = following.cues
        fired = f"; {len(cues.fired)} of {len(cues.cues)} cues fired" if cues.cues else ""
        print(f"ended in bar {following.position.bar}{fired}")
    for plan in setup.routes.values():
        if plan.records:
            print(f"wrote {plan.target}")
