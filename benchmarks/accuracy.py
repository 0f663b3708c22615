"""Scores presets, and other transcribers, on the piano recordings."""

from pathlib import Path
from typing import Any

from benchmarks.common import HALL, PIANO_SETS, parser_for, piano_pieces, score_pieces, show
from benchmarks.offline import PEERS
from pyonmf.engine.transcriber import transcribe
from pyonmf.errors import require


def finder(preset: str, **options: Any) -> Any:
    if preset in PEERS:
        return PEERS[preset]
    return lambda piece: transcribe(piece.audio, piece.rate, preset=preset, **options)


def _plot(path: Path, results: dict[str, dict[str, float]]) -> None:
    figure = require("matplotlib.figure", "plot", "drawing").Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for name, scores in results.items():
        f1, median = scores["onset_f1"], scores["median_delay_ms"]
        if name in PEERS:
            axes.axhline(f1, color="grey", linestyle="--")
            axes.annotate(f"{name}, offline", (2, f1 + 0.3), color="grey")
        else:
            axes.plot([median, scores["p95_delay_ms"]], [f1, f1], "o-", markevery=[0], label=name)
    axes.set(xlabel="delay in ms: median, and a line to the 95th percentile", ylabel="onset F1")
    axes.margins(y=0.1)
    axes.set_xlim(0)
    axes.legend(loc="center right")
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("presets", nargs="+", help=f"presets, or {' or '.join(PEERS)}")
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
