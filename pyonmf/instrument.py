"""What the mixer asks of anything that makes sound."""

from typing import Protocol

from pyonmf.arrays import Array
from pyonmf.events import RoutedEvent


class Instrument(Protocol):
    """It is made for one sample rate and block size, which never change."""

    @property
    def state(self) -> str:
        """'ok', or a few words for the status on what is wrong."""

    def send(self, event: RoutedEvent | None) -> None:
        """Play an event in the next block; None ends all notes. Any thread may call it."""

    def render(self) -> Array:
        """The next block, float32 of shape (2, block), which may be the same array each time.

        It runs on the audio thread.
        """

    def reset(self) -> None:
        """Fall silent and forget all sound, after a bad block. It runs on the audio thread."""
