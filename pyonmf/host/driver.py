"""What the graph asks of a sound card or a JACK server."""

from collections.abc import Callable
from typing import Protocol

from pyonmf.arrays import Array

# Takes what was heard, inputs x frames, and gives what to play, outputs x frames.
Exchange = Callable[[Array], Array]


class Driver(Protocol):
    """It is open once made. Any of its methods may hang while a sound server is frozen."""

    name: str  # as a set-up has it
    rate: int
    block: int

    @property
    def audible(self) -> bool:
        """Whether it has an output that works."""

    @property
    def latency_s(self) -> float:
        """From a block's being computed to its leaving the card."""

    @property
    def input_latency_s(self) -> float:
        """From a sound's reaching the card to its block's being computed."""

    @property
    def dropouts(self) -> int:
        """How often sound was lost on its way in or out."""

    @property
    def has_failed(self) -> bool:
        """Whether it knows that no more blocks will come."""

    @property
    def output_fault(self) -> str:
        """What is wrong with its output while its input goes on, or nothing."""

    def start(self, exchange: Exchange) -> None:
        """Call `exchange` for each block, on a thread of its own."""

    def mend(self) -> None:
        """Called a few times a second, on a thread that may wait, to get back what is lost."""

    def close(self) -> None:
        """Let go of the device."""
