"""Scores the ensemble and harmonic presets on the chorales."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.common import Piece, parser_for, read_pieces, show
from pyonmf.dictionary.file import Dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.engine import Engine
from pyonmf.engine.transcriber import transcribe
from pyonmf.evaluate.scoring import delays_ms, frame_f1, match_notes
from pyonmf.events import Note, pair_events
from pyonmf.learn.ensemble import learn_from_labels
from pyonmf.learn.labelled import Labelled
from pyonmf.settings import HOP_S, preset_settings

LABELLED_S = 10.0


def labelled_dictionary(piece: Piece, beta: float = 1.0) -> Dictionary:
    notes = [note for note in piece.truth if note.start_time_s < LABELLED_S]
    audio = piece.audio[: round(max(note.end_time_s for note in notes) * piece.rate)]
    return learn_from_labels(Labelled(audio, piece.rate, notes), lambda _: None, beta)


def _accuracy(gains: Any, truth: Sequence[Note]) -> float:
    """Kirchhoff's equation 7, with a semitone's four shifts summed, after the labelled stretch."""
    true, lag_s = np.zeros(gains.shape, bool), FRONT_ENDS["constant-q"].window_s / 2
    for note in truth:
        first, end = (round((t + lag_s) / HOP_S) for t in (note.start_time_s, note.end_time_s))
        true[first:end, note.pitch_midi] = True
    energy = gains[round(LABELLED_S / HOP_S) :] ** 2
    return float(100 * energy[true[round(LABELLED_S / HOP_S) :]].sum() / energy.sum())


def score(piece: Piece, dictionary: Dictionary | None, **settings: Any) -> dict[str, float]:
    names = sorted({note.instrument for note in piece.truth})
    chosen = preset_settings("ensemble").changed({"instruments": names, **settings})
    engine = Engine(piece.rate, chosen, dictionary)
    gains = []
    engine.watch(lambda _: gains.append(engine.activations()))
    found = pair_events([*engine.feed(piece.audio), *engine.flush()])
    return {
        "frame_f1_right_instrument": frame_f1(
            found, piece.truth, instruments=True, after_s=LABELLED_S
        ),
        "frame_f1": frame_f1(found, piece.truth, after_s=LABELLED_S),
        "accuracy": _accuracy(np.array(gains), piece.truth),
        "median_delay_ms": float(np.median(delays_ms(match_notes(found, piece.truth)))),
    }


def show_means(title: str, rows: list[dict[str, float]]) -> None:
    show(title, {name: np.mean([row[name] for row in rows]) for name in rows[0]})


def main() -> None:
    pieces = read_pieces([parser_for(__doc__).parse_args().data / "ensemble"])
    for cost, beta in (("beta 0.5", 0.5), ("Kullback-Leibler", 1.0), ("least squares", 2.0)):
        learned = [labelled_dictionary(piece, max(beta, 1)) for piece in pieces]
        for span in (1, 6, 128) if beta < 1 else (1,):
            rows = [
                score(*pair, beta=beta, shift_span=span)
                for pair in zip(pieces, learned, strict=True)
            ]
            show_means(f"labelled, {cost}, shift_span {span}", rows)
        show_means(f"database, {cost}", [score(piece, None, beta=beta) for piece in pieces])
    for rule in (False, True):
        found = [transcribe(p.audio, p.rate, preset="harmonic", onset_rule=rule) for p in pieces]
        scores = [frame_f1(notes, piece.truth) for notes, piece in zip(found, pieces, strict=True)]
        show(f"harmonic, onset_rule {rule}", {"frame_f1": np.mean(scores)})


if __name__ == "__main__":
    main()
