"""How an outlet tells the watchdog what it would leave behind if the audio process died."""

from collections.abc import Callable, Sequence
from typing import Any


class Recovery:
    """Lives in the watchdog's process, and finishes one outlet's work after a fault.

    That process imports the module of a subclass, which must therefore not load NumPy.
    """

    is_slow = False  # to finish, so that it comes after those that end notes

    @property
    def is_sounding(self) -> bool:
        """Whether a receiver would be left sounding now."""
        return False

    def enter(self, item: Any) -> None:
        """Take an item of the outlet's journal."""

    def lose(self) -> None:
        """Some items were lost on the way."""

    def finish(self, time_s: float) -> None:
        """Silence the receiver, or complete the file. It may raise PyonmfError or OSError."""


class Journal:
    """An outlet's line to its Recovery. This one is for runs with no watchdog, and does nothing."""

    def enter(self, item: object) -> None:
        """Hand `item` to the Recovery."""

    def saving(self) -> None:
        """The outlet has begun a slow close, which is no hang."""

    def close(self) -> None:
        """The outlet has finished its own work, and needs no recovery."""

    def send(self, item: Any, starts: bool, deliver: Callable[[Any], object]) -> None:
        """Deliver `item`, entering it before if it `starts` a sound, and otherwise afterwards.

        So at worst a receiver gets one note-off too many.
        """
        if starts:
            self.enter(item)
        deliver(item)
        if not starts:
            self.enter(item)


class Watchdog:
    """The watchdog as outlets see it. This one stands for none."""

    is_watching = False
    descriptors: Sequence[int] = ()  # a child that keeps these open is waited for at the end

    def journal(self, recovery: Callable[..., Recovery], *arguments: object) -> Journal:
        """Have the watchdog make `recovery(*arguments)`, and give the line to it."""
        return Journal()
