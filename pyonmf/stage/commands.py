"""Every command, once. OSC, Python, keys, footswitches and the page share this table."""

import math
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pyonmf.errors import PyonmfError, suggest
from pyonmf.routes.osc import Value
from pyonmf.settings import Spec, checked
from pyonmf.stage.score import Following
from pyonmf.stage.stage import Stage

Reply = tuple[Value, ...]  # an address without its prefix, then values
_SWITCH_S = 0.1
_BEAT, _ON = Spec("number", "", 1, 256), Spec("switch")
_PASS = Spec("integer", "", 1, 1000)


class Command(NamedTuple):
    """`run` takes the stage and the arguments as text. Those in brackets may be left out."""

    arguments: str
    help: str
    run: Callable[..., list[Reply] | None]


def _having(stage: Stage, target: list[str], name: str) -> list[str]:
    """The one named, or else all that have such a setting."""
    everyone = target or stage.controls.targets
    having = [one for one in everyone if not name or name in stage.controls.values(one)]
    if not having:
        known = dict.fromkeys(key for one in everyone for key in stage.controls.values(one))
        raise PyonmfError(f"there is no live setting '{name}': {suggest(name, known)}")
    return having


def _set(stage: Stage, *words: str) -> list[Reply]:
    *target, name, value = words
    if name == "dictionary":  # building an engine holds up the notes for a moment
        if time.monotonic() < stage.controls.switched_at + _SWITCH_S:
            raise PyonmfError(f"dictionaries change at most every {_SWITCH_S} s: send it again")
        stage.controls.switched_at = time.monotonic() * (value in stage.setup.dictionaries)
    for one in _having(stage, target, name):
        stage.controls.set(one, {name: value})
    return _get(stage, *target, name)


def _get(stage: Stage, *words: str) -> list[Reply]:
    if len(words) == 1 and words[0] in stage.controls.targets:
        words = (words[0], "")
    *target, name = words or ("",)
    return [
        ("value", one, key, value)
        for one in _having(stage, target, name)
        for key, value in stage.controls.values(one).items()
        if name in ("", key)
    ]


def _mute(stage: Stage, on: str = "on") -> None:
    stage.mute(not stage.muted if on == "toggle" else checked("mute", _ON, on))


def _score(stage: Stage) -> Following:
    if not stage.following:
        raise PyonmfError("no score is being followed: add one to the set-up")
    return stage.following


def _place(place: str, beat: str = "1", pass_number: str = "1") -> tuple[str, float, int]:
    return place, checked("beat", _BEAT, beat), checked("pass", _PASS, pass_number)


COMMANDS = {
    "set": Command("[WHO] SETTING VALUE", "Changes a setting, and answers as `get` does", _set),
    "get": Command("[WHO] [SETTING]", "Answers with a `value` for each setting", _get),
    "dictionary": Command(
        "[WHO] NAME",
        "Switches to a dictionary that the set-up names",
        lambda stage, *words: _set(stage, *words[:-1], "dictionary", words[-1]),
    ),
    "forget": Command(
        "[WHO]",
        "Makes an improviser forget all but its corpus",
        lambda stage, *words: stage.partners.forget(*words),
    ),
    "save": Command(
        "[WHO] NAME",
        "Saves an improviser's memory to the file that the set-up names",
        lambda stage, *words: stage.partners.save(*words),
    ),
    "load": Command(
        "[WHO] NAME",
        "Replaces an improviser's memory with one that the set-up names",
        lambda stage, *words: stage.partners.load(*words),
    ),
    "scene": Command("SCENE", "Begins the scene", Stage.set_scene),
    "mute": Command(
        "[ON]",
        "Ends all notes, and drops notes and cue messages. ON is 1, 0 or `toggle`",
        _mute,
    ),
    "panic": Command(
        "",
        "Ends all notes, drops waiting cues, and silences improvisers until the next note",
        Stage.panic,
    ),
    "status": Command(
        "",
        "Answers with a `status` for each key",
        lambda stage: [("status", *item) for item in stage.status().items()],
    ),
    "speakers/check": Command(
        "",
        "Plays a few seconds of noise, and learns the room",
        lambda stage: stage.speakers.check(),
    ),
    "learn/start": Command(
        "[WHO] [EVERY]",
        "Learns the piano from single keys: every third, unless told otherwise",
        lambda stage, *words: stage.lesson.start(*words),
    ),
    "learn/skip": Command("", "Asks for the next key", lambda stage: stage.lesson.ask("skip")),
    "learn/finish": Command(
        "", "Saves and uses the keys heard so far", lambda stage: stage.lesson.ask("finish")
    ),
    "learn/cancel": Command(
        "", "Ends the learning, and saves nothing", lambda stage: stage.lesson.ask("cancel")
    ),
    "follow/stop": Command(
        "", "Holds the position in the score", lambda stage: _score(stage).run(False)
    ),
    "follow/start": Command("", "Follows the score again", lambda stage: _score(stage).run(True)),
    "follow/goto": Command(
        "PLACE [BEAT] [PASS]",
        "Waits for the player at a bar or a label",
        lambda stage, *words: _score(stage).go_to(*_place(*words)),
    ),
    "follow/rehearse": Command(
        "PLACE [BEAT] [PASS]",
        "Waits for the player there, in the scene that would hold there",
        lambda stage, *words: _score(stage).rehearse(*_place(*words)),
    ),
    "cue/next": Command("", "Fires the next cue", lambda stage: _score(stage).fire_next()),
    "cue/back": Command("", "Steps back one cue", lambda stage: _score(stage).step_back()),
}


def _word(value: object) -> str:
    """Pd sends every number as a float, even as the name of a scene."""
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        return str(int(value))
    return str(value)


def checked_words(name: str, values: Iterable[object]) -> list[str]:
    """A command's arguments as text. One that takes none ignores the value that a button sends."""
    if name not in COMMANDS:
        raise PyonmfError(f"there is no command '{name}': {suggest(name, COMMANDS)}")
    words, wanted = [_word(v) for v in values if v != "bang"], COMMANDS[name].arguments.split()
    least = sum(not argument.startswith("[") for argument in wanted)
    if not least <= len(words) <= max(len(wanted), 1):
        raise PyonmfError(f"{name} takes {least} to {len(wanted)} arguments")
    return words[: len(wanted)]


def obey(stage: Stage, name: str, values: Iterable[object] = ()) -> list[Reply]:
    """On the stage's thread."""
    words = checked_words(name, values)
    return COMMANDS[name].run(stage, *words) or []
