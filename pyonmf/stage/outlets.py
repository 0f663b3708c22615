"""The far ends of a set-up's routes, other than synths, and their closing."""

import time

from pyonmf.errors import PyonmfError
from pyonmf.io.files import check_output
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.osc import OscOutlet
from pyonmf.routes.record import RecordOutlet, make_way
from pyonmf.routes.route import Outlet
from pyonmf.setup.plans import RoutePlan
from pyonmf.stage.stage import Stage

_CLOSING_S = 2.0


def osc_arguments(stage: Stage, plan: RoutePlan) -> tuple[str, int, str, bool]:
    methods = [listener.settings.method for listener in stage.setup.listeners.values()]
    parts = "parts" in plan.send or "shift-variant" in methods
    return plan.target[0], plan.target[1], plan.prefix, parts


def open_outlet(stage: Stage, plan: RoutePlan) -> Outlet:
    if plan.kind == "osc":
        return OscOutlet(*osc_arguments(stage, plan))
    if plan.kind == "midi":
        return MidiOutlet(plan.target)
    check_output(plan.target)
    return RecordOutlet(make_way(plan.target), lambda: stage.time_s, plan.midi_tempo)


def close_routes(stage: Stage) -> None:
    routes, deadline = stage.routes.values(), time.monotonic() + _CLOSING_S
    for route in routes:
        route.finish(stage.time_s)
    for route in routes:
        recording = isinstance(route.outlet, RecordOutlet)
        route.wait(None if recording else max(0.0, deadline - time.monotonic()))
    for route in routes:
        if isinstance(route.error, PyonmfError):
            raise route.error
