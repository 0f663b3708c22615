"""The `score` section of a set-up."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from mido import Message

from pyonmf.events import key_name
from pyonmf.io.bars import NEAR
from pyonmf.io.files import open_input
from pyonmf.io.score import NUMBERINGS, Score, read_score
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
_PASS = Spec("integer", "", 1, 1000)
_PLACE_KEYS = (*_PLACE, "label", "pass")
_WHEN = {
    "delay_s": Spec("number", "", 0, 3600, "s"),
    "delay_beats": Spec("number", "", 0, 1e4),
    "if_jumped": Spec("choice", choices=("fire", "skip")),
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
    delay_quarters: float = 0  # at the player's tempo
    delay_s: float = 0
    if_jumped: str = ""  # "fire" or "skip"; otherwise it depends on how far the jump went


@dataclass(frozen=True)
class ScorePlan:
    score: Score
    listener: str
    soundfont: Path | None
    cues: list[Cue] = field(default_factory=list)


def _quarter(keys: Section, score: Score, pass_node: Node) -> float:
    place = keys.parse(_PLACE)
    if ("bar" in keys) == ("label" in keys) or ("label" in keys and "beat" in keys):
        keys.owner.fail("the place is unclear: give either bar (and beat), or label")
    where = place["bar"] if "bar" in keys else keys["label"].one_of(score.labels, "label")
    time = 1 if pass_node.value is None else pass_node.parse(_PASS)
    if time > 1 and "bar" in keys and score.numbering == "played":
        pass_node.fail("bars count as played, so each comes once: add 'bars: printed' under score")
    with keys.owner.blamed():
        return score.locate(where, place.get("beat", 1), place.get("after_beats", 0), time=time)


def _cue(keys: Section, score: Score, pass_node: Node) -> Cue:
    quarter, when = _quarter(keys, score, pass_node), keys.parse(_WHEN)
    name = keys["name"].text() if "name" in keys else "{}:{:g}".format(*score.bar_and_beat(quarter))
    beat = float(score.bars[1, score.bars[0] <= quarter + NEAR][-1])
    return Cue(quarter, name, delay_quarters=beat * when.pop("delay_beats", 0), **when)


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
    bars: Node | None = None,
) -> ScorePlan:
    """`bars` is that key at the top of the set-up, where it may stand as well."""
    keys = node.keyed(("file", "bars", "listener", "soundfont", "labels", "markers", "cues"))
    path = keys["file"].path(folder)
    if bars and "bars" in keys:
        bars.fail("the key is also under score: remove one")
    bars = bars or keys.get("bars")
    numbering = bars.one_of(NUMBERINGS, "way to number bars") if bars else "played"
    with keys["file"].blamed():
        score = read_score(path, numbering)
    score = replace(score, marks=score.marks - keys["labels"].named().keys())
    for name, place in keys["labels"].named().items():
        label = place.keyed(_PLACE_KEYS)
        score.labels[name] = _quarter(label, score, label["pass"])
    listener = (
        keys["listener"].one_of(listeners, "listener")
        if "listener" in keys
        else next(iter(listeners))
    )
    soundfont = keys["soundfont"].path(folder) if "soundfont" in keys else None
    if soundfont:
        with keys["soundfont"].blamed():
            open_input(soundfont).close()
        if (settings := listeners[listener].settings).has_onsets:
            keys["soundfont"].fail(
                f"preset {settings.preset} uses none: remove it, or use preset classic"
            )
    cues = []
    if "markers" not in keys or keys["markers"].parse(Spec("switch")):
        for quarter, text in score.markers:
            cues.append(
                _actions(_marker_keys(text, keys["file"]), Cue(quarter, text), routes, scenes)
            )
    for entry in keys["cues"].items():
        cue = entry.keyed((*_PLACE_KEYS, *_WHEN, "name", "routes", *_ACTIONS))
        for pass_node in cue["pass"].items() or [cue["pass"]]:
            cues.append(_actions(cue, _cue(cue, score, pass_node), routes, scenes))
    return ScorePlan(score, listener, soundfont, sorted(cues, key=lambda cue: cue.quarter))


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
    score, lines = plan.score, []
    for number, cue in enumerate(plan.cues, 1):
        place, counted = _printed(score, cue.quarter), score.bar_and_beat(cue.quarter)[0]
        if counted != score.printed(cue.quarter).bar:
            place += f" (bar {counted} as played; 'bars: printed' counts as the page does)"
        delays = [
            f"{value:g} {unit}"
            for value, unit in ((cue.delay_quarters, "quarters"), (cue.delay_s, "s"))
            if value
        ]
        parts = [cue.name, f"printed {place}", _notes_at(score, cue.quarter)]
        parts += [f"waits {' and '.join(delays)}"] * bool(delays)
        parts += [f"scene {cue.scene}"] * bool(cue.scene)
        lines.append(f"cue {number} at quarter {cue.quarter:g}: {'; '.join(parts)}")
    return lines
