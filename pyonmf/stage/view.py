"""What a face shows of a performance: its status, and what is too large for that."""

import base64
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyonmf.events import HIGHEST_KEY, LOWEST_KEY, NoteEvent
from pyonmf.routes.osc import Value
from pyonmf.stage.lesson import METHODS
from pyonmf.stage.stage import Stage

# The kinds of status that are "ok" or a warning, and whose each is.
_STATES = {"input": "{}", "spill": "{}", "route": "route {}", "midi_in": "MIDI input"}
_MOST_ENDED, _UNWATCHED_S = 256, 2.0


class View(NamedTuple):
    status: dict[str, Value]
    inputs: dict[str, tuple[float, float, float]]  # per listener: RMS and peak in dB, and A in Hz
    sensitivities: dict[str, float]
    routes: dict[str, tuple[int, str, bool]]  # notes sent, state, and whether the scene has it
    sounding: set[int]
    recent: list[NoteEvent]  # note-ons
    scenes: list[str]
    controlled: bool  # by OSC


def _inputs(stage: Stage) -> dict[str, tuple[float, float, float]]:
    levels = stage.telemetry.levels_db
    return {name: (*levels[name], one.engine.tuning_hz) for name, one in stage.listeners.items()}


def _routes(stage: Stage) -> dict[str, tuple[int, str, bool]]:
    plans, scene = stage.setup.routes, stage.setup.scenes.get(stage.scene)
    return {
        name: (
            one.sent,
            one.state,
            not scene or name in scene.routes or plans[name].kind == "record",
        )
        for name, one in stage.routes.items()
    }


def view(stage: Stage) -> View:
    """Any thread may ask."""
    return View(
        stage.status(),
        _inputs(stage),
        {name: one.newest.settings.sensitivity for name, one in stage.listeners.items()},
        _routes(stage),
        {pitch for *_, pitch in stage.sounding.copy()},
        list(stage.recent),
        list(stage.setup.scenes),
        bool(stage.setup.control),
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


def _is_routes(stage: Stage, target: str, key: str) -> bool:
    """A route may have the name of a listener or an improviser."""
    return target in stage.setup.routes and key in stage.setup.routes[target].live_values


def _specs(stage: Stage, target: str, of_route: bool) -> list[dict[str, Any]]:
    return [
        vars(spec) | {"name": key, "range": spec.range}
        for key, spec in stage.controls.specs(target).items()
        if _is_routes(stage, target, key) == of_route
    ]


def layout(stage: Stage) -> dict[str, Any]:
    """What a page is built from. Names are in lists, since JavaScript sorts keys like 1 and 2."""
    setup, sources = stage.setup, []
    for name in (*setup.listeners, *setup.improvisers):
        sources.append({"name": name, "specs": _specs(stage, name, False)})
    for source, plan in zip(sources, setup.listeners.values(), strict=False):
        source |= {"preset": plan.settings.preset}
    score = setup.score
    return {
        "sources": sources,
        "learners": [n for n, plan in setup.listeners.items() if plan.settings.method in METHODS],
        "routes": [
            {"name": name, "kind": plan.kind, "specs": _specs(stage, name, True)}
            for name, plan in setup.routes.items()
        ],
        "scenes": list(setup.scenes),
        "score": score and {"labels": list(score.score.labels), "cues": len(score.cues)},
    }


def _changed(stage: Stage) -> dict[str, dict[str, dict[str, Value]]]:
    """In the sections of a set-up."""
    sections: dict[str, dict[str, dict[str, Value]]] = {}
    for target, values in stage.controls.changed().items():
        own = "listeners" if target in stage.listeners else "improvisers"
        for key, value in values.items():
            section = "routes" if _is_routes(stage, target, key) else own
            sections.setdefault(section, {}).setdefault(target, {})[key] = value
    return sections


class Watch:
    """Frames for pages, on the stage's thread. It keeps notes only while frames are asked for.

    A note is its source, key, velocity and start, and then its end.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage, self._asked_at = stage, 0.0
        self._sounding: dict[tuple[str, int, int], tuple[Value, ...]] = {}
        self._ended: deque[tuple[Value, ...]] = deque(maxlen=_MOST_ENDED)

    def _note(self, source: str, event: NoteEvent) -> None:
        key = (source, event.channel, event.pitch)
        if note := self._sounding.pop(key, None):
            self._ended.append((*note, event.time_s))
        if event.is_on:
            self._sounding[key] = (source, event.pitch, event.velocity, event.time_s)
        if time.monotonic() > self._asked_at + _UNWATCHED_S:
            self._stage.watchers = [one for one in self._stage.watchers if one != self._note]

    def _notes(self) -> dict[str, Any]:
        stage, self._asked_at = self._stage, time.monotonic()
        if self._note not in stage.watchers:
            stage.watchers.append(self._note)
            self._sounding = {key: (key[0], key[2], 64, stage.time_s) for key in stage.sounding}
        notes = {"sounding": list(self._sounding.values()), "ended": list(self._ended)}
        self._ended.clear()
        return notes

    def frame(self) -> dict[str, Any]:
        stage, status, activations = self._stage, self._stage.status(), {}
        for name, listener in stage.listeners.items():
            keys = listener.engine.activations()[LOWEST_KEY : HIGHEST_KEY + 1]
            activations[name] = base64.b64encode(keys.tobytes()).decode()  # 88 numbers cost more
        return self._notes() | {
            "status": status,
            "alarms": alarms(status),
            "inputs": _inputs(stage),
            "activations": activations,
            "routes": _routes(stage),
            "values": {target: stage.controls.values(target) for target in stage.controls.targets},
            "changed": _changed(stage),
            "lesson": stage.lesson.progress(),
        }
