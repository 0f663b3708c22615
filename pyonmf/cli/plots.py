"""Pictures: the piano roll, and the follower's path."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyonmf.errors import PyonmfError, require
from pyonmf.events import Note, key_name
from pyonmf.io.files import PathLike, atomic

_FORMATS = ("png", "svg", "pdf")


def check_plot(path: PathLike) -> None:
    require("matplotlib.figure", "plot", f"{path}: drawing")
    if Path(path).suffix[1:].lower() not in _FORMATS:
        raise PyonmfError(f"{path}: the format is not known: end the name in .png, .svg or .pdf")


def _figure(title: str) -> Any:
    figure = require("matplotlib.figure", "plot", "drawing").Figure((12, 5), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    return figure


def _save(figure: Any, path: PathLike) -> None:
    with atomic(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=100)


def plot_roll(path: PathLike, notes: Sequence[Note], title: str) -> None:
    """Coloured by velocity, or for an ensemble by instrument."""
    figure, names = _figure(title), list(dict.fromkeys(note.instrument for note in notes))
    axes = figure.subplots()
    for index, name in enumerate(names):
        own = [note for note in notes if note.instrument == name]
        keys, starts, ends = zip(
            *((n.pitch_midi, n.start_time_s, n.end_time_s) for n in own), strict=True
        )
        lines = axes.hlines(keys, starts, ends, linewidth=4, label=name.replace("$", r"\$"))
        axes.plot(starts, keys, "|", color="black", markersize=5)
        if len(names) > 1:
            lines.set_color(f"C{index}")
        else:
            lines.set(
                color=None, array=[note.velocity for note in own], cmap="viridis_r", clim=(1, 127)
            )
            figure.colorbar(lines, label="velocity", pad=0.01)
    if len(names) > 1:
        figure.legend(loc="outside right upper")
    pitches = [note.pitch_midi for note in notes] or [60]
    axes.set_yticks(range(0, 128, 12), map(key_name, range(0, 128, 12)))
    axes.set(xlabel="seconds", xlim=(0, None), ylim=(min(pitches) - 4, max(pitches) + 4))
    axes.grid(axis="y", alpha=0.3)
    _save(figure, path)


def plot_path(path: PathLike, columns: Any, title: str) -> None:
    """`columns` is time, quarter, tempo and confidence."""
    figure = _figure(title)
    rows = figure.subplots(3, sharex=True, height_ratios=(4, 1.5, 1))
    for axes, values, label in zip(
        rows, columns[1:], ("quarters", "tempo", "confidence"), strict=True
    ):
        axes.plot(columns[0], values, linewidth=1)
        axes.set(ylabel=label, ylim=(0, 1.1 * values.max(initial=1)))
        axes.grid(alpha=0.3)
    rows[-1].set(xlabel="seconds", ylim=(0, 1.05))
    _save(figure, path)
