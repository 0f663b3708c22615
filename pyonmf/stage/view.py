"""What the page and the monitor show: the status, and what is too large for that."""

import base64
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyonmf.active import ActiveNote
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY, NoteEvent
from pyonmf.io.page_places import place_of
from pyonmf.routes.osc import Value
from pyonmf.setup.score import Cue, ScorePlan
from pyonmf.stage.component import PlayerSource
from pyonmf.stage.cues import CuePlayer
from pyonmf.stage.stage import Stage

# The kinds of status that are "ok" or a warning, and whose each is.
_STATES = {"input": "{}", "spill": "{}", "route": "route {}", "midi_in": "MIDI input"}
_STATES |= {"audio": "audio", "error": "error"}
_NO_LESSON = {"running": False, "listener": "", "key": 0, "heard": [], "text": "", "remark": ""}
_SLOW_COMMANDS = {"reload": ("reloading", "reloaded"), "keep": ("keeping", "kept")}
_MOST_ENDED = 256
_MANY_VALUES = 100  # as a plug-in may have: they are sent in only one of `_SELDOM` frames
_SELDOM = 10
_UNWATCHED_S = 2.0


class View(NamedTuple):
    """One moment of a performance, for the monitor."""

    status: dict[str, Value]
    inputs: dict[str, tuple[float, float, float]]  # per listener: RMS and peak in dB, and A in Hz
    sensitivities: dict[str, float]
    routes: dict[str, tuple[int, str, bool]]  # notes sent, state, and whether the scene has it
    sounding: set[int]
    recent: list[NoteEvent]  # note-ons
    scenes: list[str]
    controlled: bool  # by OSC
    cues: Sequence[str] = ()  # their titles


def _cue_title(cue: Cue) -> str:
    """Its name or, if the user gave none, what it does."""
    return cue.name if cue.named else cue.summary or cue.name


def _effect(cue: Cue) -> str:
    quarters = "quarter" if cue.delay_quarters == 1 else "quarters"
    delays = ((cue.delay_quarters, quarters), (cue.delay_s, "s"))
    wait = " and ".join(f"{value:g} {unit}" for value, unit in delays if value)
    effect = cue.summary or "only tells its number and name"
    return f"after {wait}: {effect}" if wait else effect


def _score_layout(plan: ScorePlan) -> dict[str, Any]:
    """The labels and the cues, which count from 1."""
    cues = [
        {"number": number, "title": _cue_title(cue), "does": _effect(cue), "quarter": cue.quarter}
        | place_of(plan.score, cue.quarter)
        for number, cue in enumerate(plan.cues, 1)
    ]
    return {"labels": list(plan.score.labels), "cues": cues}


def _cue_progress(cues: CuePlayer) -> dict[str, list[int]]:
    """The numbers of the cues that have fired, and of those whose delay is running."""
    return {
        "fired": [index + 1 for index in cues.fired],
        "waiting": [index + 1 for index in cues.waiting],
    }


def score_source(plan: ScorePlan) -> dict[str, Any]:
    """What another process needs to read the score as it was loaded. It costs nothing to make."""
    score = plan.score
    player = sorted(score.player or ())
    return {"path": score.path, "data": score.data, "numbering": score.numbering, "player": player}


def _listeners(stage: Stage) -> dict[str, PlayerSource]:
    return {name: one for name, one in stage.sources.items() if isinstance(one, PlayerSource)}


def _inputs(stage: Stage) -> dict[str, tuple[float, float, float]]:
    return {name: (*one.levels_db, one.tuning_hz) for name, one in _listeners(stage).items()}


def _routes(stage: Stage) -> dict[str, tuple[int, str, bool]]:
    in_scene = stage.router.is_in_scene
    return {name: (one.sent, one.state, in_scene(name)) for name, one in stage.routes.items()}


def view(stage: Stage) -> View:
    """Any thread may ask."""
    score = stage.setup.score
    values = {name: one.values() for name, one in _listeners(stage).items()}
    return View(
        stage.status(),
        _inputs(stage),
        {name: own["sensitivity"] for name, own in values.items() if "sensitivity" in own},
        _routes(stage),
        {note.on.pitch for note in stage.router.notes if note.source in values},
        list(stage.recent),
        list(stage.setup.scenes),
        bool(stage.setup.control),
        [_cue_title(cue) for cue in score.cues] if score else [],
    )


def alarms(status: Mapping[str, Value]) -> list[tuple[str, str]]:
    """Whose trouble, and what it is."""
    found = []
    for key, state in status.items():
        if isinstance(state, str) and not state.startswith("ok"):
            kind, _, name = key.partition("/")
            if kind in _STATES:
                found.append((_STATES[kind].format(name), state))
    return found


def outcomes(status: Mapping[str, Value]) -> dict[str, tuple[str, bool]]:
    """Of the commands that end after their answer: how each last went, and whether it failed."""
    told = {}
    for name, (doing, done) in _SLOW_COMMANDS.items():
        state = str(status.get(name, ""))
        if state.startswith("ok, working"):
            told[name] = (f"{doing}...", False)
        elif state == "ok" or state.startswith("ok,"):
            told[name] = (done + state.removeprefix("ok"), False)
        elif state:
            told[name] = (f"not {done}: {state}", True)
    return told


def _specs(stage: Stage, target: str, of_route: bool) -> list[dict[str, Any]]:
    """A route may have the name of a source."""
    return [
        vars(spec) | {"name": key, "range": spec.range}
        for key, spec in stage.controls.specs(target).items()
        if (stage.controls.section(target, key) == "routes") == of_route
    ]


def layout(stage: Stage) -> dict[str, Any]:
    """What a page is built from. Names are in lists, since JavaScript sorts keys like 1 and 2."""
    listeners = _listeners(stage)
    sources: list[dict[str, Any]] = []
    for name in stage.sources:
        sources.append({"name": name, "specs": _specs(stage, name, False)})
        if name in listeners:
            sources[-1]["preset"] = listeners[name].caption
            sources[-1]["microphone"] = stage.setup.listeners[name].settings is not None
    score = stage.setup.score
    return {
        "sources": sources,
        "learners": [name for name, listener in listeners.items() if listener.learns],
        "routes": [
            {
                "name": name,
                "kind": stage.router.plans[name].kind,
                "specs": _specs(stage, name, True),
            }
            for name in stage.setup.routes
            if name in stage.routes
        ],
        "scenes": list(stage.setup.scenes),
        "score": score and _score_layout(score),
    }


def _changed(stage: Stage) -> dict[str, dict[str, dict[str, Value]]]:
    """In the sections of a set-up."""
    sections: dict[str, dict[str, dict[str, Value]]] = {}
    for target, values in stage.controls.changed().items():
        for key, value in values.items():
            section = stage.controls.section(target, key)
            sections.setdefault(section, {}).setdefault(target, {})[key] = value
    return sections


def _drawn(note: ActiveNote[None]) -> tuple[Value, ...]:
    return note.source, note.on.pitch, note.on.velocity, note.on.time_s


class Frames:
    """Frames for pages, on the stage's thread. It keeps notes only while frames are asked for.

    A note is its source, key, velocity and start, and then its end.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._asked_at = 0.0
        self._count = 0
        self._large: set[str] = set()  # the targets that have many values
        self._changed: dict[str, Any] = {}
        self._ended: deque[tuple[Value, ...]] = deque(maxlen=_MOST_ENDED)

    def _note_ended(self, note: ActiveNote[None], time_s: float) -> None:
        self._ended.append((*_drawn(note), time_s))
        if time.monotonic() > self._asked_at + _UNWATCHED_S:
            router = self._stage.router
            router.observers = [one for one in router.observers if one != self._note_ended]

    def _notes(self) -> dict[str, Any]:
        router = self._stage.router
        self._asked_at = time.monotonic()
        if self._note_ended not in router.observers:
            router.observers.append(self._note_ended)
        notes = {"sounding": list(map(_drawn, router.notes)), "ended": list(self._ended)}
        self._ended.clear()
        return notes

    def _settings(self) -> dict[str, Any]:
        controls = self._stage.controls
        left_out = self._large if self._count % _SELDOM else set()
        self._count += 1
        targets = [*self._stage.sources, *controls.routes]
        values = {name: controls.values(name) for name in targets if name not in left_out}
        if not left_out:
            self._large = {name for name, own in values.items() if len(own) > _MANY_VALUES}
            self._changed = _changed(self._stage)
        return {"values": values, "changed": self._changed}

    def frame(self) -> dict[str, Any]:
        stage = self._stage
        status = stage.status()
        activations = {}
        for name, listener in _listeners(stage).items():
            keys = listener.activations()[LOWEST_KEY : HIGHEST_KEY + 1]
            activations[name] = base64.b64encode(keys.tobytes()).decode()  # 88 numbers cost more
        frame = self._notes() | self._settings()
        frame |= {
            "status": status,
            "alarms": alarms(status),
            "inputs": _inputs(stage),
            "activations": activations,
            "routes": _routes(stage),
            "outcomes": outcomes(status),
            "lesson": _NO_LESSON,
            "cues": stage.following and _cue_progress(stage.following.cues),
        }
        for component in stage.components:
            frame |= component.details()
        return frame
