"""What the choices inside the exemplar and harmonic methods add."""

from dataclasses import replace
from typing import Any

from benchmarks.accuracy import finder
from benchmarks.common import Piece, parser_for, piano_pieces, score_pieces, show
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.dictionary.harmonic import RANGES, read_group, with_group
from pyonmf.learn.exemplar import learn_exemplars
from pyonmf.learn.samples import read_samples

_EXCERPT_S = 10


def _excerpt(piece: Piece) -> Piece:
    notes = [note for note in piece.truth if note.start_time_s < _EXCERPT_S]
    truth = [replace(note, end_time_s=min(note.end_time_s, _EXCERPT_S)) for note in notes]
    return piece._replace(audio=piece.audio[: _EXCERPT_S * piece.rate], truth=truth)


def _f1(title: str, pieces: list[Piece], preset: str, **options: Any) -> None:
    scores = score_pieces(pieces, finder(preset, **options))
    show(title, {name: scores[name] for name in ("onset_f1", "frame_f1")})


def main() -> None:
    data = parser_for(__doc__).parse_args().data
    pieces, shipped = piano_pieces(data), shipped_dictionary("harmonic")
    group = read_group(shipped.parameters, "struck")
    changes = {
        "as shipped": {},
        "no sparsity": {"sparsity": [0.0] * RANGES},
        "no cross-correlation": {
            k: [0.0] * RANGES for k in ("neighbour", "octave", "fifth", "third")
        },
        "no smoothness": {"smoothness": [0.0] * RANGES},
        "no stitching": {k: [v[2]] * RANGES for k, v in group.items() if len(v) == RANGES},
    }
    for name, change in changes.items():
        parameters = with_group(shipped.parameters, "struck", change)
        _f1(
            f"harmonic, {name}",
            pieces,
            "harmonic",
            dictionary=replace(shipped, parameters=parameters),
        )
    _f1("harmonic, no separation", pieces, "harmonic", separate=False)
    _f1("harmonic, adapting", pieces, "harmonic", adapt=True)

    samples = read_samples(data / "notes" / "maps-close", print)
    excerpts = [_excerpt(piece) for piece in pieces if piece.group == "maps-close"]
    choices: dict[str, dict[str, Any]] = {
        "k-medoids": {},
        "affinity propagation": {"selector": "affinity"},
        "every frame and row": {"per_key": 0, "rows": 0},
    }
    for name, options in choices.items():
        _f1(
            f"exemplar, {name}",
            excerpts,
            "exemplar",
            dictionary=learn_exemplars(samples, print, **options),
        )


if __name__ == "__main__":
    main()
