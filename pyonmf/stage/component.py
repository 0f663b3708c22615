"""What the stage keeps running: sources, and whatever else works by the clock."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pyonmf.arrays import Array
from pyonmf.events import Event, RoutedEvent
from pyonmf.follow.follower import ScoreFollower
from pyonmf.routes.osc import Value
from pyonmf.settings import Spec, checked
from pyonmf.setup.model import SetupPlan
from pyonmf.setup.plans import SourcePlan


class Component:
    """The stage's thread calls these methods, and none may block. Any thread may ask `status`."""

    hears: tuple[str, ...] = ()  # the sources whose events it gets
    linger_s = 30.0  # the longest that it may stay `busy` after an input file has ended

    def hear(self, source: str, event: Event) -> None:
        """Take a note or expression of one of the sources that it `hears`."""

    def tick(self, time_s: float) -> None:
        """Do what is due by `time_s`. It is called every few milliseconds."""

    def actions(self) -> Mapping[str, Callable[..., object]]:
        """The commands that it carries out, by name. Each takes the command's words."""
        return {}

    def status(self) -> Mapping[str, Value]:
        return {}

    def details(self) -> Mapping[str, Any]:
        """For a frame of the page: what is too large for the status."""
        return {}

    def panic(self, time_s: float) -> None:
        """Drop what it was about to do. The stage ends the notes that sound."""

    def reloaded(self, setup: SetupPlan) -> None:
        """Take what it needs from the set-up that has just replaced the last."""

    @property
    def busy(self) -> bool:
        """Whether it has something to finish. Playing that has no end does not count."""
        return False

    def close(self) -> None:
        """Called once, after the last tick. It alone may wait, as for a file to be written."""


class Source(Component):
    """Gives events: from `play`, or from another thread through `Context.emit`."""

    def __init__(self, plan: SourcePlan) -> None:
        self.plan = plan

    def adopt(self, plan: Any) -> object:
        """After a reload: go on with a plan that `continues` its own. Its settings are set next."""
        self.plan = plan
        return None

    def play(self, time_s: float) -> Iterable[RoutedEvent]:
        """The events that are due by `time_s`."""
        return ()

    def flush(self) -> Iterable[RoutedEvent]:
        """Once the audio has stopped: the events that were still being decided."""
        return ()

    @property
    def error(self) -> BaseException | None:
        """A failure on the audio thread that it cannot go on from, and that ends the run."""
        return None

    def specs(self) -> dict[str, Spec]:
        """Its live settings."""
        return self.plan.live_specs()

    def values(self) -> dict[str, Any]:
        """The present value of each of `specs`."""
        return {}

    def check(self, changes: Mapping[str, Any]) -> None:
        """Raise PyonmfError if `set` would refuse these changes."""
        specs = self.specs()
        for name in changes.keys() & specs.keys():
            checked(name, specs[name], changes[name])

    def set(self, changes: Mapping[str, Any]) -> None:
        """Make changes that have passed `check`. A command gives its values as text."""


class PlayerSource(Source):
    """The source of a listener: a person who is playing."""

    caption = ""  # what kind of listener it is, in a word or two
    learns = False  # whether `learn/start` works on it

    @property
    def tuning_hz(self) -> float:
        return 440.0

    @property
    def levels_db(self) -> tuple[float, float]:
        """The RMS and the held peak."""
        raise NotImplementedError

    def activations(self) -> Array:
        """How strongly each of the 128 MIDI keys sounds, as float32."""
        raise NotImplementedError

    def feed_follower(self, follower: ScoreFollower | None) -> None:
        """Give `follower` all that is heard from now on, in place of any before it."""
        raise NotImplementedError
