"""What sources and outlets may ask of the audio. `host/graph.py` provides it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from pyonmf.arrays import Array
from pyonmf.instrument import Instrument


class AudioHost(Protocol):
    """Its rate, its block size and the identity of its arrays never change."""

    @property
    def rate(self) -> int: ...

    @property
    def block(self) -> int: ...

    @property
    def inputs(self) -> Mapping[int, Array]:
        """The present block of each input channel that a plan has asked for."""

    @property
    def feeds(self) -> Sequence[Array]:
        """The last block that the loudspeakers were sent."""

    @property
    def output(self) -> Array:
        """The node's own sound in the present block, outputs x frames, for late steps."""

    @property
    def audible(self) -> bool:
        """Whether the output reaches a card."""

    @property
    def latency_s(self) -> float:
        """From a block's being computed to its leaving the card."""

    @property
    def round_trip_s(self) -> float:
        """The latencies of the input and the output together."""

    def add_step(self, function: Callable[[], object]) -> Callable[[], None]:
        """Call `function` on the audio thread before each block's sound is made. Gives its undo."""

    def add_late_step(self, function: Callable[[], object]) -> Callable[[], None]:
        """As `add_step`, once `output` is ready."""

    def add_instrument(self, instrument: Instrument) -> Any:
        """Mix it in. Gives its channel, with `send`, `gain`, `pan`, `outputs`, `state`, `close`."""

    def add_synth(self, name: str, expressive: bool = False) -> Any:
        """As `add_instrument`, for a built-in synth."""

    def add_noise(self) -> tuple[Any, Any]:
        """A sound check's noise, which sounds while its `playing` is set, and its channel."""
