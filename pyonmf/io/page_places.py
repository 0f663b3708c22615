"""A place in a score, as the page shows it and asks to rehearse from it."""

from typing import Any

from pyonmf.io.score import Score


def place_of(score: Score, quarter: float) -> dict[str, Any]:
    """The `bar`, `beat` and `pass` in the score's numbering, and as `place`, a command's values."""
    bar, beat = score.bar_and_beat(quarter)
    time = score.printed(quarter).time if score.numbering == "printed" else 1
    place = [f"{bar}:{beat:.8f}", 1, time]  # a bare number could be taken for a label
    return {"bar": bar, "beat": beat, "pass": time, "place": place}
