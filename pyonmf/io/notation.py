"""What a score says besides keys and times. Places and lengths are in quarter notes, as played."""

from typing import NamedTuple

DEFAULT_VELOCITY = 80  # mezzo forte


class Ornament(NamedTuple):
    """A sign that turns one written note into several.

    `kind` is "trill", "turn", "inverted-turn", "mordent", "inverted-mordent" or "tremolo" (one key
    repeated). The two halves of a tremolo between two notes or chords are "alternation" and
    "alternation-end".
    """

    kind: str
    keys: tuple[int, ...] = ()  # the other keys that it sounds, from the highest down
    step: float = 0  # between the strokes of a tremolo; 0 is as fast as is comfortable
    after: float = 0  # how far into the note it begins


class ScoreNote(NamedTuple):
    """One playing of a note, at sounding pitch and with its ties joined."""

    start: float
    end: float
    pitch: int
    part: int = 0  # index into the score's parts
    staff: int = 1  # within the part, from the top
    measure: int = 0  # index of the measure in the file
    program: int = 0  # General MIDI, from 0
    velocity: int = DEFAULT_VELOCITY  # from dynamics, hairpins and accents
    grace: int = 0  # 1 for the grace note next to the main note, 2 for the one before that
    ornament: Ornament | None = None
    # MusicXML's names, such as "staccato", and also "legato", "arpeggio" and "pizzicato".
    articulations: frozenset[str] = frozenset()


class Hold(NamedTuple):
    """A note or rest after which the music goes on when the player chooses.

    `kind` is "fermata", "breath" or "caesura". On a bar line it has no length.
    """

    start: float
    end: float
    part: int
    kind: str


class Pedal(NamedTuple):
    """The sustain pedal of a part, from pressing to release."""

    start: float
    end: float
    part: int


class Level(NamedTuple):
    """A corner of a part's dynamics, which run in straight lines from one to the next."""

    quarter: float
    velocity: float
    part: int
