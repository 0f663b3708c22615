"""The `score` section of a set-up: the file, who is followed, and the names of places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pyonmf.io.files import open_input
from pyonmf.io.parts import choose_parts
from pyonmf.io.score import MOST_TRANSPOSE, NUMBERINGS, Score, read_score
from pyonmf.settings import Settings, Spec
from pyonmf.setup.document import Node, Section

SCORE_KEYS = (
    "file",
    "part",
    "transpose",
    "bars",
    "listener",
    "soundfont",
    "labels",
    "markers",
    "cues",
)
_PLACE = {
    "bar": Spec("integer", "", 0, 1e5),
    "beat": Spec("number", "", 1, 256),
    "after_beats": Spec("number", "", 0, 1e4),
}
_TRANSPOSE = Spec("integer", "", -MOST_TRANSPOSE, MOST_TRANSPOSE, "semitones")
_PASS = Spec("integer", "", 1, 1000)
PLACE_KEYS = (*_PLACE, "label", "pass")


@dataclass(frozen=True)
class Cue:
    """A place, and what happens there: first the scene, and then the others in this order."""

    quarter: float
    name: str
    named: bool = True  # by the user, and not after its place
    scene: str = ""
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # per source or route
    messages: tuple[tuple[str, Any], ...] = ()  # each with its protocol, osc or midi
    routes: tuple[str, ...] = ()  # for its messages; all if empty
    stops: tuple[Path | None, ...] = ()  # sound files; None is all
    plays: tuple[Path, ...] = ()
    commands: tuple[tuple[tuple[str, ...], Node], ...] = ()  # each one's words, and where it stands
    delay_quarters: float = 0  # at the player's tempo
    delay_s: float = 0
    if_jumped: str = ""  # "fire" or "skip"; otherwise it depends on how far the jump went
    summary: str = ""  # what it does, in a few words


@dataclass(frozen=True)
class ScorePlan:
    path: Path
    score: Score
    listener: str
    soundfont: Path | None
    keys: Section
    cues: list[Cue] = field(default_factory=list)


def read_place(keys: Section, score: Score, pass_node: Node) -> float:
    """The quarter that the PLACE_KEYS name."""
    place = keys.parse(_PLACE)
    if ("bar" in keys) == ("label" in keys) or ("label" in keys and "beat" in keys):
        keys.owner.fail("the place is unclear: give either bar (and beat), or label")
    where = place["bar"] if "bar" in keys else keys["label"].one_of(score.labels, "label")
    time = 1 if pass_node.value is None else pass_node.parse(_PASS)
    if time > 1 and "bar" in keys and score.numbering == "played":
        pass_node.fail("bars count as played, so each comes once: add 'bars: printed' under score")
    with keys.owner.blamed():
        return score.locate(where, place.get("beat", 1), place.get("after_beats", 0), time=time)


def _soundfont(node: Node, path: Path, settings: Settings | None) -> Path:
    with node.blamed():
        open_input(path).close()
    if not settings:
        node.fail("a MIDI keyboard is followed without one: remove it")
    if settings.has_onsets:
        node.fail(f"preset {settings.preset} uses none: remove it, or use preset classic")
    return path


def parse_score(
    keys: Section,
    path_of: Callable[[Node], Path],
    listeners: Mapping[str, Settings | None],
    bars: Node | None = None,
) -> ScorePlan:
    """All but the cues. `bars` is that key at the top of the set-up, where it may stand as well."""
    path = path_of(keys["file"])
    if bars and "bars" in keys:
        bars.fail("the key is also under score: remove one")
    bars = bars or keys.get("bars")
    numbering = bars.one_of(NUMBERINGS, "way to number bars") if bars else "played"
    transpose = keys["transpose"].parse(_TRANSPOSE) if "transpose" in keys else 0
    with keys["file"].blamed():
        score = read_score(path, numbering, transpose=transpose)
    if "part" in keys:
        names = [item.text() for item in keys["part"].items() or [keys["part"]]]
        with keys["part"].blamed():
            score.choose(names)  # refuses a part that has no notes
            score = replace(score, player=frozenset(choose_parts(score.parts, names, path)))
    score = replace(score, marks=score.marks - keys["labels"].named().keys())
    for name, place in keys["labels"].named().items():
        label = place.keyed(PLACE_KEYS)
        score.labels[name] = read_place(label, score, label["pass"])
    listener = next(iter(listeners))
    if "listener" in keys:
        listener = keys["listener"].one_of(listeners, "listener")
    soundfont = None
    if "soundfont" in keys:
        soundfont = _soundfont(keys["soundfont"], path_of(keys["soundfont"]), listeners[listener])
    return ScorePlan(path, score, listener, soundfont, keys)
