"""Scores presets, and two offline systems, on the piano recordings."""

import contextlib
import functools
import io
from importlib import resources
from pathlib import Path
from typing import Any

from benchmarks.common import HALL, PIANO_SETS, Piece, parser_for, piano_pieces, score_pieces, show
from pyonmf.engine.transcriber import transcribe
from pyonmf.errors import require
from pyonmf.events import Note
from pyonmf.io.audio import resampled

BASIC_PITCH, TRANSKUN = "basic-pitch", "transkun"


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


@functools.cache
def _transkun_model() -> Any:
    """The model that its package ships, on one thread."""
    import moduleconf
    import torch

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    folder = resources.files("transkun") / "pretrained"
    described = moduleconf.parseFromFile(str(folder / "2.0.conf"))["Model"]
    model = described.module.TransKun(conf=described.config)
    saved = torch.load(str(folder / "2.0.pt"), map_location="cpu", weights_only=True)
    model.load_state_dict(saved.get("best_state_dict") or saved["state_dict"], strict=False)
    return model.eval()


def transkun_notes(piece: Piece) -> list[Note]:
    import torch

    model = _transkun_model()
    audio = torch.from_numpy(resampled(piece.audio, piece.rate, model.fs))
    events = model.transcribe(audio[:, None])  # pedals have negative pitches
    return [Note(e.start, e.end, e.pitch, e.velocity) for e in events if e.pitch > 0]


_OFFLINE = {BASIC_PITCH: basic_pitch_notes, TRANSKUN: transkun_notes}


def finder(preset: str, **options: Any) -> Any:
    if preset in _OFFLINE:
        return _OFFLINE[preset]
    return lambda piece: transcribe(piece.audio, piece.rate, preset=preset, **options)


def _plot(path: Path, results: dict[str, dict[str, float]]) -> None:
    figure = require("matplotlib.figure", "plot", "drawing").Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for name, scores in results.items():
        f1, median = scores["onset_f1"], scores["median_delay_ms"]
        if name in _OFFLINE:
            axes.axhline(f1, color="grey", linestyle="--")
            axes.annotate(f"{name} (offline)", (2, f1 + 0.5), color="grey")
        else:
            axes.plot([median, scores["p95_delay_ms"]], [f1, f1], "o-", markevery=[0])
            axes.annotate(name, (median, f1), (0, -15), textcoords="offset points", ha="center")
    axes.set(xlabel="delay in ms: median, and a line to the 95th percentile", ylabel="onset F1")
    axes.set_xlim(0)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("presets", nargs="+", help=f"presets, {BASIC_PITCH} or {TRANSKUN}")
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
