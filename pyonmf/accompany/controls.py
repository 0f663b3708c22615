"""The accompanist's settings, and the preset that suits a part."""

from collections.abc import Mapping
from typing import Any

from pyonmf.accompany.accompaniment import Accompaniment
from pyonmf.accompany.onsets import Onsets
from pyonmf.errors import PyonmfError
from pyonmf.io.score import Score
from pyonmf.settings import DEFAULT_PRESET, Settings, Spec

ACCOMPANIST_SPECS = {
    "follow": Spec("number", "0 keeps strict time, 1 follows every nuance"),
    "tempo_bpm": Spec(
        "number", "quarters a minute to begin at; 0 is as rehearsed or written", 0, 600
    ),
    "latency_s": Spec("number", "how long a note takes to sound", 0, 0.5, "s"),
}
_STRUCK = ("guitar", "harp", "harpsichord", "organ", "vibraphone", "marimba")
_FEW_CHORDS = 0.05  # of a part's onsets, which a preset for one line can follow through


def check_settings(settings: Settings | None) -> None:
    """Refuse a listener that cannot tell when the player's notes begin."""
    if settings and not settings.has_onsets:
        raise PyonmfError(
            f"preset {settings.preset} hears no onsets, so it cannot be accompanied: "
            f"use {DEFAULT_PRESET}, any, solo or voice"
        )


def apply(accompaniment: Accompaniment, changes: Mapping[str, Any]) -> None:
    """Make changes whose values have been checked."""
    if "follow" in changes:
        accompaniment.follow = changes["follow"]
    if "latency_s" in changes:
        accompaniment.latency_s = changes["latency_s"]
    if "tempo_bpm" in changes:
        accompaniment.set_tempo(changes["tempo_bpm"])


def preset_for(score: Score) -> str:
    """By the instrument of the player's part, and by whether it has chords."""
    parts = score.parts_of(score.players)
    # A MIDI track that says nothing else is played by a piano.
    families = {
        part.family or ("piano" if score.is_midi and not part.program else "") for part in parts
    }
    if families == {"piano"}:
        return DEFAULT_PRESET
    chords = [len(keys) > 1 for keys in Onsets(score).keys]
    if sum(chords) > _FEW_CHORDS * len(chords) or len(parts) > 1 or families & {"", *_STRUCK}:
        return "any"
    return "voice" if families == {"voice"} else "solo"
