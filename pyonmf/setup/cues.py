"""The cues of a set-up's score."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyonmf.events import key_name
from pyonmf.io.audio import AudioFile
from pyonmf.io.bars import NEAR
from pyonmf.io.score import Score
from pyonmf.routes.midi import parse_message
from pyonmf.routes.osc import Value, parse_address
from pyonmf.settings import Spec
from pyonmf.setup.document import Node, Section
from pyonmf.setup.plans import Declarations, RoutePlan, Scene
from pyonmf.setup.score import PLACE_KEYS, Cue, ScorePlan, read_place

_WHEN = {
    "delay_s": Spec("number", "", 0, 3600, "s"),
    "delay_beats": Spec("number", "", 0, 1e4),
    "if_jumped": Spec("choice", choices=("fire", "skip")),
}
_MARKER_ACTIONS = ("osc", "midi", "scene")
_ACTIONS = (*_MARKER_ACTIONS, "set", "play", "stop", "command")


def _osc_message(node: Node) -> tuple[Value, ...]:
    """A list, or one line such as `/lights 3 fade`."""
    words = node.items()
    if not isinstance(node.value, list) or not words:
        line = node.text()
        with node.blamed():
            words = [replace(node, value=word, plain=True) for word in shlex.split(line)]
    address = words[0].text()
    with node.blamed():
        address = parse_address(address)
    return (address, *(word.scalar() for word in words[1:]))


def _osc_nodes(node: Node) -> list[Node]:
    """A list is one message's words, unless some are lists, or it begins with a whole line."""
    items = node.items()
    if not isinstance(node.value, list) or not items:
        return [node]
    several = any(isinstance(item.value, list) for item in items) or " " in items[0].text()
    return items if several else [node]


def _command(node: Node) -> tuple[tuple[str, ...], Node]:
    """One line. In a list of commands, one may also be a list of its words."""
    words = [item.text() for item in node.items()]
    if not isinstance(node.value, list) or not words:
        line = node.text()
        with node.blamed():
            words = shlex.split(line)
    return tuple(words), node


def _given(keys: Section, key: str) -> list[Node]:
    """The items of a key that takes one or a list. An empty one is left to fail as it is read."""
    return (keys[key].items() or [keys[key]]) if key in keys else []


def _midi_message(node: Node) -> Any:
    text = node.text()
    with node.blamed():
        return parse_message(text)


class CueReader:
    """Reads cues for a set-up with these routes and scenes. `read_changes` reads a `set`."""

    def __init__(
        self,
        declared: Declarations,
        routes: Mapping[str, RoutePlan],
        scenes: Mapping[str, Scene],
        read_changes: Callable[[Node], dict[str, dict[str, Any]]],
    ) -> None:
        self._declared = declared
        self._stopped: list[tuple[Path, Node]] = []
        self._routes = routes
        self._scenes = scenes
        self._read_changes = read_changes

    def _played(self, node: Node) -> Path:
        path = self._declared.input(node)
        with node.blamed():
            AudioFile(path).close()
        return path

    def _to_stop(self, node: Node) -> Path | None:
        if node.text().lower() == "all":
            return None
        self._stopped.append((node.path(self._declared.folder), node))
        return self._stopped[-1][0]

    def _with_actions(self, cue: Cue, keys: Section) -> Cue:
        names = keys["routes"].some_of(self._routes, "route")
        carried = {self._routes[name].carries for name in names or self._routes}
        for protocol in ("osc", "midi"):
            if protocol in keys and protocol not in carried:
                keys[protocol].fail(f"no {protocol} route would carry this: add one under routes")
        scene = keys["scene"].one_of(self._scenes, "scene") if "scene" in keys else ""
        changes = self._read_changes(keys["set"])
        told = [f"scene {scene}"] * bool(scene)
        for target, values in changes.items():
            told += [f"set {target} {key} {value}" for key, value in values.items()]
        messages = []
        for node in _osc_nodes(keys["osc"]) if "osc" in keys else ():
            messages.append(("osc", _osc_message(node)))
            told.append(" ".join(map(str, messages[-1][1])))
        for node in _given(keys, "midi"):
            messages.append(("midi", _midi_message(node)))
            told.append(node.text())
        stops = tuple(map(self._to_stop, _given(keys, "stop")))
        plays = tuple(map(self._played, _given(keys, "play")))
        commands = tuple(map(_command, _given(keys, "command")))
        told += [f"stop {path.name if path else 'all'}" for path in stops]
        told += [f"play {path.name}" for path in plays]
        told += [" ".join(words) for words, _ in commands]
        return replace(
            cue,
            stops=stops,
            plays=plays,
            commands=commands,
            scene=scene,
            changes=changes,
            messages=tuple(messages),
            routes=names,
            summary="; ".join(told),
        )

    def _marker(self, quarter: float, text: str, owner: Node) -> Cue:
        """A marker such as 'scene: storm' or 'osc: /lights 3' carries that action."""
        kind, colon, rest = text.partition(":")
        action = Node(rest.strip(), f"marker '{text}'", owner.file, owner.line)
        known = colon and kind.strip().lower() in _MARKER_ACTIONS
        keys = owner.with_value({kind: action} if known else {}).keyed(_MARKER_ACTIONS)
        return self._with_actions(Cue(quarter, text), keys)

    def _listed(self, keys: Section, score: Score, pass_node: Node) -> Cue:
        quarter = read_place(keys, score, pass_node)
        when = keys.parse(_WHEN)
        named = "name" in keys
        name = keys["name"].text() if named else "{}:{:g}".format(*score.bar_and_beat(quarter))
        beat = float(score.bars[1, score.bars[0] <= quarter + NEAR][-1])
        cue = Cue(quarter, name, named, delay_quarters=beat * when.pop("delay_beats", 0), **when)
        return self._with_actions(cue, keys)

    def read(self, plan: ScorePlan) -> list[Cue]:
        """The score's markers and the listed cues, in the order of their places."""
        keys = plan.keys
        cues = []
        if "markers" not in keys or keys["markers"].parse(Spec("switch")):
            cues += [self._marker(*marker, keys["file"]) for marker in plan.score.markers]
        for entry in keys["cues"].items():
            cue = entry.keyed((*PLACE_KEYS, *_WHEN, "name", "routes", *_ACTIONS))
            for pass_node in cue["pass"].items() or [cue["pass"]]:
                cues.append(self._listed(cue, plan.score, pass_node))
        played = {path for cue in cues for path in cue.plays}
        for path, node in self._stopped:
            if path not in played:
                node.fail(f"no cue plays {path}: write it as its 'play' does, or write all")
        return sorted(cues, key=lambda cue: cue.quarter)


def _printed(score: Score, quarter: float) -> str:
    bar, beat, time = score.printed(quarter)
    passes = max(stretch.time for stretch in score.stretches if stretch.measure.number == bar)
    return f"bar {bar}, beat {beat:.4g}, pass {time}" + f" of {passes}" * (passes > 1)


def _notes_at(score: Score, quarter: float) -> str:
    """Those struck there, or else the next. A MIDI file may have them a few ticks off the beat."""
    later = score.starts[score.starts > quarter - 0.03]
    if not later.size:
        return "after the last note"
    pitches = sorted({int(pitch) for pitch in score.pitches[abs(score.starts - later[0]) < 0.03]})
    names = " ".join(map(key_name, pitches))
    if later[0] < quarter + 0.03:
        return f"notes {names}"
    return "no note starts there; next {} in bar {}, beat {:.4g}".format(
        names, *score.printed(later[0])[:2]
    )


def describe_cues(plan: ScorePlan) -> list[str]:
    """Lines that let a musician hold each cue against the page."""
    score = plan.score
    lines = []
    for number, cue in enumerate(plan.cues, 1):
        place = _printed(score, cue.quarter)
        counted = score.bar_and_beat(cue.quarter)[0]
        if counted != score.printed(cue.quarter).bar:
            place += f" (bar {counted} as played; 'bars: printed' counts as the page does)"
        delays = [
            f"{value:g} {unit}"
            for value, unit in ((cue.delay_quarters, "quarters"), (cue.delay_s, "s"))
            if value
        ]
        parts = [cue.name, f"printed {place}", _notes_at(score, cue.quarter)]
        parts += [f"waits {' and '.join(delays)}"] * bool(delays)
        parts += [cue.summary] * bool(cue.summary)
        lines.append(f"cue {number} at quarter {cue.quarter:g}: {'; '.join(parts)}")
    return lines
