"""The `score` section of a set-up."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from mido import Message

from pyonmf.io.files import open_input
from pyonmf.io.score import Score, read_score
from pyonmf.routes.midi import parse_message
from pyonmf.routes.osc import Value, parse_address
from pyonmf.settings import Spec
from pyonmf.setup.document import Node, Section
from pyonmf.setup.plans import ListenerPlan, RoutePlan, Scene

_PLACE = {
    "bar": Spec("integer", "", 0, 1e5),
    "beat": Spec("number", "", 1, 256),
    "after_beats": Spec("number", "", 0, 1e4),
}
_ACTIONS = ("osc", "midi", "scene")


@dataclass(frozen=True)
class Cue:
    quarter: float
    name: str
    routes: tuple[str, ...] = ()  # for its messages; all if empty
    osc: tuple[Value, ...] = ()
    midi: Message | None = None
    scene: str = ""


@dataclass(frozen=True)
class ScorePlan:
    score: Score
    listener: str
    soundfont: Path | None
    cues: list[Cue] = field(default_factory=list)


def _quarter(keys: Section, score: Score) -> float:
    place = keys.parse(_PLACE)
    if ("bar" in keys) == ("label" in keys) or ("label" in keys and "beat" in keys):
        keys.owner.fail("the place is unclear: give either bar (and beat), or label")
    where = place["bar"] if "bar" in keys else keys["label"].one_of(score.labels, "label")
    with keys.owner.blamed():
        return score.locate(where, place.get("beat", 1), place.get("after_beats", 0))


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


def _actions(
    keys: Section, cue: Cue, routes: Mapping[str, RoutePlan], scenes: Mapping[str, Scene]
) -> Cue:
    names = tuple(node.one_of(routes, "route") for node in keys["routes"].items())
    for kind in ("osc", "midi"):
        if kind in keys and kind not in (routes[name].kind for name in names or routes):
            keys[kind].fail(f"no {kind} route would carry this: add one under routes")
    if "midi" in keys:
        text = keys["midi"].text()
        with keys["midi"].blamed():
            cue = replace(cue, midi=parse_message(text))
    osc = _osc_message(keys["osc"]) if "osc" in keys else ()
    scene = keys["scene"].one_of(scenes, "scene") if "scene" in keys else ""
    return replace(cue, routes=names, osc=osc, scene=scene)


def _marker_keys(text: str, owner: Node) -> Section:
    """A marker such as 'scene: storm' or 'osc: /lights 3' carries that action."""
    kind, colon, rest = text.partition(":")
    action = Node(rest.strip(), f"marker '{text}'", owner.file, owner.line)
    known = colon and kind.strip().lower() in _ACTIONS
    return replace(owner, value={kind: action} if known else {}).keyed((*_ACTIONS, "routes"))


def parse_score(
    node: Node,
    folder: Path,
    listeners: Mapping[str, ListenerPlan],
    routes: Mapping[str, RoutePlan],
    scenes: Mapping[str, Scene],
) -> ScorePlan:
    keys = node.keyed(("file", "listener", "soundfont", "labels", "markers", "cues"))
    path = keys["file"].path(folder)
    with keys["file"].blamed():
        score = read_score(path)
    for name, place in keys["labels"].named().items():
        score.labels[name] = _quarter(place.keyed((*_PLACE, "label")), score)
    listener = (
        keys["listener"].one_of(listeners, "listener")
        if "listener" in keys
        else next(iter(listeners))
    )
    soundfont = keys["soundfont"].path(folder) if "soundfont" in keys else None
    if soundfont:
        with keys["soundfont"].blamed():
            open_input(soundfont).close()
        if listeners[listener].settings.method == "struck":
            keys["soundfont"].fail("the piano presets use none: remove it, or use preset classic")
    cues = []
    if "markers" not in keys or keys["markers"].parse(Spec("switch")):
        for quarter, text in score.markers:
            cues.append(
                _actions(_marker_keys(text, keys["file"]), Cue(quarter, text), routes, scenes)
            )
    for entry in keys["cues"].items():
        cue = entry.keyed((*_PLACE, "label", "name", "routes", *_ACTIONS))
        quarter = _quarter(cue, score)
        name = (
            cue["name"].text() if "name" in cue else "{}:{:g}".format(*score.bar_and_beat(quarter))
        )
        cues.append(_actions(cue, Cue(quarter, name), routes, scenes))
    return ScorePlan(score, listener, soundfont, sorted(cues, key=lambda cue: cue.quarter))
