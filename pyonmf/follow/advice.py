"""Whether a preset suits the player's part."""

import numpy as np

from pyonmf.io.parts import describe
from pyonmf.io.score import Score
from pyonmf.settings import DEFAULT_PRESET, Settings

_CHORDS = 0.05  # the share of onsets from which chords are more than an odd double stop


def preset_advice(score: Score, settings: Settings | None) -> str:
    """One line if the preset hears one note at a time and the part has chords; else nothing."""
    if not settings or not settings.expressive:
        return ""
    own = score.only(score.players)
    notes = {(round(note.start, 2), note.pitch) for note in own.notes if not note.grace}
    sizes = np.unique([start for start, _ in notes], return_counts=True)[1]
    if not sizes.size or np.mean(sizes > 1) < _CHORDS:
        return ""
    parts = score.parts_of(score.players)
    suited = DEFAULT_PRESET if all(part.family == "piano" for part in parts) else "any"
    remedy = f"use preset {suited}"
    if score.player is None and len(parts) > 1:
        remedy += f", or name the player's part, one of {describe(parts)}"
    whose = "the score" if score.player is None else "the player's part"
    cause = f"{whose} has chords, and preset {settings.preset} hears one note at a time"
    return f"{score.path}: {cause}: {remedy}"
