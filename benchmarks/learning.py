"""What each way of learning a dictionary gains, for a close-miked piano put in a room."""

from collections.abc import Iterator

import numpy as np

from benchmarks.accuracy import finder
from benchmarks.common import Piece, in_room, parser_for, piano_pieces, score_pieces, show
from pyonmf.arrays import Array
from pyonmf.dictionary.file import Dictionary
from pyonmf.engine.transcriber import transcribe
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.labelled import Labelled, adapt_piano
from pyonmf.learn.samples import Sample, held_sample, read_samples, tuned
from pyonmf.learn.soundcheck import scale_samples
from training import rooms
from training.rooms import RATE

_LABELLED = 3  # the piece that gives the labels, and is not scored
_SCALE_STEP_S = 1.0


def _unsaid(_: str) -> None:
    """In place of the report."""


def _scale(notes: list[Sample]) -> Array:
    """A chromatic scale, with each key damped just before the next."""
    size = round(_SCALE_STEP_S * RATE)
    damper = np.exp(-np.maximum(np.arange(size) / RATE - 0.75 * _SCALE_STEP_S, 0) / 0.05)
    sounds = [note.audio(RATE, note.pitch, 2 * _SCALE_STEP_S)[:size] * damper for note in notes]
    return np.concatenate([np.zeros(size), *sounds, np.zeros(size)])


def dictionaries(
    notes: list[Sample], piece: Piece, room: Array
) -> Iterator[tuple[str, Dictionary | None]]:
    """By every way of learning, from dry single notes and a piece that is already in the room."""
    yield "shipped", None
    wet = tuned([held_sample(s.pitch, in_room(*s.read(), room, RATE), RATE) for s in notes])
    yield "every key", learn_templates(wet, "struck", _unsaid)
    yield "every third key", learn_templates(wet[::3], "struck", _unsaid)
    scale = in_room(_scale(notes), RATE, room, RATE)
    cut = scale_samples(scale, RATE, transcribe(scale, RATE, preset="precise"), _unsaid)
    yield "a scale", learn_templates(tuned(cut), "struck", _unsaid)
    yield "labels", adapt_piano(Labelled(piece.audio, RATE, piece.truth), "struck", _unsaid)


def main() -> None:
    data = parser_for(__doc__).parse_args().data
    pieces = piano_pieces(data, ["maps-close"])
    notes = sorted(read_samples(data / "notes" / "maps-close", _unsaid), key=lambda s: s.pitch)
    places = {
        f"direct sound at {direct_db} dB, {decay_s} s of reverberation": rooms.room_response(
            np.random.default_rng(1), direct_db, decay_s
        )
        for direct_db, decay_s in ((0, 0.8), (-6, 1.6))
    }
    for name, room in (places | rooms.measured_rooms(data, held_out=True)).items():
        wet = [p._replace(audio=in_room(p.audio, p.rate, room, RATE), rate=RATE) for p in pieces]
        labelled = wet.pop(_LABELLED)
        scores = {
            way: score_pieces(wet, finder("balanced", dictionary=dictionary))["onset_f1"]
            for way, dictionary in dictionaries(notes, labelled, room)
        }
        show(name, scores)


if __name__ == "__main__":
    main()
