"""Scores presets, and Basic Pitch, on the piano recordings."""

import contextlib
import functools
import io
from pathlib import Path
from typing import Any

from benchmarks.common import HALL, PIANO_SETS, Piece, parser_for, piano_pieces, score_pieces, show
from pyonmf.engine.transcriber import transcribe
from pyonmf.errors import require
from pyonmf.events import Note

BASIC_PITCH = "basic-pitch"


@functools.cache
def _basic_pitch_model() -> Any:
    """Its ONNX model with its own defaults, on one thread."""
    import basic_pitch
    import onnxruntime
    from basic_pitch.inference import Model

    path = basic_pitch.build_icassp_2022_model_path(basic_pitch.FilenameSuffix.onnx)
    model, options = Model(path), onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    model.model = onnxruntime.InferenceSession(str(path), options)
    return model


def basic_pitch_notes(piece: Piece) -> list[Note]:

    from basic_pitch.inference import predict

    with contextlib.redirect_stdout(io.StringIO()):
        events = predict(piece.path, _basic_pitch_model())[2]
    return [Note(a, b, int(key), round(127 * level)) for a, b, key, level, _ in events]


def finder(preset: str, **options: Any) -> Any:
    if preset == BASIC_PITCH:
        return basic_pitch_notes
    return lambda piece: transcribe(piece.audio, piece.rate, preset=preset, **options)


def _plot(path: Path, results: dict[str, dict[str, float]]) -> None:
    figure = require("matplotlib.figure", "plot", "drawing").Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for name, scores in results.items():
        f1, median = scores["onset_f1"], scores["median_delay_ms"]
        if name == BASIC_PITCH:
            axes.axhline(f1, color="grey", linestyle="--")
            axes.annotate("Basic Pitch (offline)", (2, f1 + 0.5), color="grey")
        else:
            axes.plot([median, scores["p95_delay_ms"]], [f1, f1], "o-", markevery=[0])
            axes.annotate(name, (median, f1), (0, -15), textcoords="offset points", ha="center")
    axes.set(xlabel="delay in ms: median, and a line to the 95th percentile", ylabel="onset F1")
    axes.set_xlim(0)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("presets", nargs="+", help=f"presets, or {BASIC_PITCH}")
    parser.add_argument("--sets", nargs="+", default=PIANO_SETS, help=f"also {HALL}")
    parser.add_argument("--dictionary")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE", dest="settings")
    parser.add_argument("--plot", type=Path, help="accuracy against delay")
    arguments = parser.parse_args()
    pieces, results = piano_pieces(arguments.data, arguments.sets), {}
    options = dict(setting.split("=") for setting in arguments.settings)
    for preset in arguments.presets:
        results[preset] = score_pieces(
            pieces, finder(preset, dictionary=arguments.dictionary, **options)
        )
        show(preset, results[preset])
    if arguments.plot:
        _plot(arguments.plot, results)


if __name__ == "__main__":
    main()
