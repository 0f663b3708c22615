"""The commands `reload` and `keep`. Both touch the disk, so a thread of their own does it."""

import contextlib
import threading
from collections.abc import Callable
from typing import TypeVar

from pyonmf.errors import PyonmfError
from pyonmf.routes.osc import Value
from pyonmf.setup.model import keep_values
from pyonmf.stage.component import Component
from pyonmf.stage.jobs import refusal
from pyonmf.stage.reload import Reload
from pyonmf.stage.stage import Stage

_WORKING = "ok, working on it"

Result = TypeVar("Result")


class Editing(Component):
    """Each command's outcome stays in the status under its name, and is announced."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._outcomes: dict[str, Value] = {}

    def actions(self) -> dict[str, Callable[..., object]]:
        return {"reload": self._reload, "keep": self._keep}

    def status(self) -> dict[str, Value]:
        return self._outcomes

    def _reload(self) -> None:
        stage = self._stage

        def work() -> str:
            reload = Reload(stage)
            for route in self._on_stage(reload.commit):
                route.wait(None if route.outlet.closes_slowly else 0)
                if isinstance(route.error, PyonmfError):
                    raise route.error
            restart = ", ".join(reload.restart)
            return f"ok, but a restart is needed for {restart}" if restart else "ok"

        self._start("reload", "reloaded", work)

    def _keep(self) -> None:
        setup = self._stage.setup
        controls = self._stage.controls
        values = {}
        for target, settings in controls.by_hand.items():
            for key, value in settings.items():
                of_route = controls.section(target, key) == "routes"
                plan = setup.routes[target] if of_route else setup.sources[target]
                values[plan.key_path(key)] = value
        if not values:
            raise PyonmfError("there is nothing to keep: no setting has been changed by hand")
        if self._stage.context.offline:
            raise PyonmfError("offline nothing is kept, or the next run would differ")
        self._start("keep", "kept", lambda: f"ok, in {keep_values(setup, values)}")

    def _on_stage(self, job: Callable[[], Result]) -> Result:
        if self._stage.context.offline:
            return job()
        return self._stage.jobs.ask(job).result()

    def _start(self, name: str, address: str, work: Callable[[], str]) -> None:
        if _WORKING in self._outcomes.values():
            raise PyonmfError("the last reload or keep has not finished: try again in a moment")
        self._outcomes = self._outcomes | {name: _WORKING}

        def tell(outcome: str, address: str) -> None:
            self._outcomes = self._outcomes | {name: outcome}
            self._stage.router.announce(address, outcome[:300])

        def run() -> None:
            try:
                outcome = (work(), address)
            except Exception as error:
                outcome = (str(refusal(error)), "error")
            with contextlib.suppress(PyonmfError):  # the performance has ended meanwhile
                self._on_stage(lambda: tell(*outcome))

        if self._stage.context.offline:
            run()
        else:
            threading.Thread(target=run, name=f"pyonmf {name}", daemon=True).start()
