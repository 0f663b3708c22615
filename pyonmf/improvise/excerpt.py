"""How a note says which piece of the player's sound it was learned from."""

from dataclasses import dataclass
from typing import NamedTuple

from pyonmf.events import NoteEvent


class Excerpt(NamedTuple):
    """It holds only numbers, so that a list of past events keeps no sound alive."""

    reel: int  # its number
    frame: int  # of the slice's onset
    start_s: float  # when that onset is to sound
    key: int  # of this note in the recording
    shift: int  # the semitones by which the improviser has transposed it
    gain: float
    recorded_s: float  # how long the slice's longest note lasted
    length_s: float  # and how long it is meant to last now
    steady_s: float  # how much of the recorded note may be sustained
    is_line: bool  # one note that is blown, bowed or sung
    goes_on: bool  # the next slice will be the recording's next, at its own time


@dataclass(frozen=True, slots=True)
class QuotedNote(NoteEvent):
    """A note-on with its sound. Routes that have no use for that take it as any other."""

    excerpt: Excerpt | None = None
