"""What a face shows of a performance: its status, and what is too large for that."""

from typing import NamedTuple

from pyonmf.events import NoteEvent
from pyonmf.follow.follower import Position
from pyonmf.routes.osc import Value
from pyonmf.stage.stage import Stage


class View(NamedTuple):
    status: dict[str, Value]
    inputs: dict[str, tuple[float, float, float]]  # per listener: RMS and peak in dB, and A in Hz
    routes: dict[str, tuple[int, str]]  # notes sent, and state
    sounding: set[int]
    recent: list[NoteEvent]  # note-ons
    position: Position | None
    last_cue: str
    controlled: bool  # by OSC


def view(stage: Stage) -> View:
    """Any thread may ask."""
    levels, score = stage.telemetry.levels_db, stage.following
    return View(
        stage.status(),
        {name: (*levels[name], one.engine.tuning_hz) for name, one in stage.listeners.items()},
        {name: (route.sent, route.state) for name, route in stage.routes.items()},
        {pitch for *_, pitch in stage.sounding.copy()},
        list(stage.recent),
        score.position if score else None,
        score.last_cue if score else "",
        bool(stage.setup.control),
    )
