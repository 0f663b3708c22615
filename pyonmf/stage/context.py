"""What a kind of source or outlet is given when it opens."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar, cast

from pyonmf.events import RoutedEvent
from pyonmf.routes.journal import Watchdog
from pyonmf.setup.model import SetupPlan
from pyonmf.stage.audio import AudioHost
from pyonmf.stage.component import Component, PlayerSource, Source
from pyonmf.stage.controls import Controls
from pyonmf.stage.jobs import Jobs
from pyonmf.stage.router import Router
from pyonmf.stage.score import Following

Shared = TypeVar("Shared", bound=Component)


@dataclass
class Context:
    """`clock` gives seconds of input. Any thread may `emit` a named source's events.

    `offline` means no device, port or thread: whatever is done must give the same result each time.
    A reload makes a new context for what it opens, and opens that on a thread of its own.
    """

    setup: SetupPlan
    audio: AudioHost
    clock: Callable[[], float]
    emit: Callable[[str, Iterable[RoutedEvent]], None]
    jobs: Jobs
    router: Router
    controls: Controls
    watchdog: Watchdog
    offline: bool
    following: Following | None = None
    services: dict[object, Component] = field(default_factory=dict)  # shared by all contexts
    opening: dict[str, Source] = field(default_factory=dict)  # by a reload, and not yet in use

    @property
    def sources(self) -> dict[str, Source]:
        """Those that are open. They open in the set-up's order, listeners first, before routes."""
        return self.controls.sources | self.opening

    @property
    def listeners(self) -> dict[str, PlayerSource]:
        return {name: one for name, one in self.sources.items() if isinstance(one, PlayerSource)}

    def service(self, make: Callable[..., Shared], *arguments: object) -> Shared:
        """The one component `make(context, *arguments)` of this run, which the stage keeps running.

        It is for what several entries share, and for commands that concern them all.
        """
        key = (make, *arguments)
        if key not in self.services:
            self.services[key] = make(self, *arguments)
        return cast(Shared, self.services[key])
