"""Every command, once. OSC, Python, keys, footswitches and the page share this table."""

import math
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pyonmf.errors import PyonmfError, suggest
from pyonmf.page_token import discard_token
from pyonmf.routes.osc import Value
from pyonmf.settings import Spec, checked
from pyonmf.stage.jobs import refusal
from pyonmf.stage.score import Following
from pyonmf.stage.stage import Stage

Reply = tuple[Value, ...]  # an address without its prefix, then values
_SWITCH_S = 0.1
_BEAT = Spec("number", "", 1, 256)
_ON = Spec("switch")
_NOT_RUNNING = "the performance is not running: start it first"
_NO_IMPROVISER = "there is no improviser: add one to the set-up"
_NO_MICROPHONE = "no listener hears a microphone: add one to the set-up"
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
    controls = stage.controls
    switching = name == "dictionary"  # building an engine holds up the notes for a moment
    if switching and time.monotonic() < controls.switched_at + _SWITCH_S:
        raise PyonmfError(f"dictionaries change at most every {_SWITCH_S} s: send it again")
    controls.set_by_hand({one: {name: value} for one in _having(stage, target, name)})
    if switching:
        controls.switched_at = time.monotonic()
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
    stage.router.mute(not stage.muted if on == "toggle" else checked("mute", _ON, on))


def _score(stage: Stage) -> Following:
    if not stage.following:
        raise PyonmfError("no score is being followed: add one to the set-up")
    return stage.following


def _place(place: str, beat: str = "1", pass_number: str = "1") -> tuple[str, float, int]:
    return place, checked("beat", _BEAT, beat), checked("pass", _PASS, pass_number)


def _action(name: str, missing: str) -> Callable[..., None]:
    """Runs a command that components have among their `actions`. With none, it says `missing`."""

    def run(stage: Stage, *words: str) -> None:
        having = [one.actions()[name] for one in stage.components if name in one.actions()]
        if not having:
            raise PyonmfError(missing)
        for carry_out in having:
            carry_out(*words)

    return run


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
        _action("forget", _NO_IMPROVISER),
    ),
    "save": Command(
        "[WHO] NAME",
        "Saves an improviser's memory to the file that the set-up names",
        _action("save", _NO_IMPROVISER),
    ),
    "load": Command(
        "[WHO] NAME",
        "Replaces an improviser's memory with one that the set-up names",
        _action("load", _NO_IMPROVISER),
    ),
    "scene": Command("SCENE", "Begins the scene", lambda stage, name: stage.scenes.begin(name)),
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
    "reload": Command(
        "",
        "Takes up the set-up and the score again, without stopping the sound",
        _action("reload", _NOT_RUNNING),
    ),
    "keep": Command(
        "",
        "Keeps the settings changed by hand, and a learned dictionary, for the next start",
        _action("keep", _NOT_RUNNING),
    ),
    "speakers/check": Command(
        "",
        "Plays a few seconds of noise, and learns the room",
        _action("speakers/check", _NO_MICROPHONE),
    ),
    "learn/start": Command(
        "[WHO] [EVERY]",
        "Learns the piano from single keys: every third, unless told otherwise",
        _action("learn/start", _NO_MICROPHONE),
    ),
    "learn/skip": Command("", "Asks for the next key", _action("learn/skip", _NO_MICROPHONE)),
    "learn/finish": Command(
        "", "Saves and uses the keys heard so far", _action("learn/finish", _NO_MICROPHONE)
    ),
    "learn/cancel": Command(
        "", "Ends the learning, and saves nothing", _action("learn/cancel", _NO_MICROPHONE)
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
    "accompany/start": Command(
        "",
        "Begins the introduction of the score's other parts",
        _action("accompany/start", "nothing is accompanying: add a route with 'from: score'"),
    ),
    "cue/next": Command("", "Fires the next cue", lambda stage: _score(stage).cues.fire_next()),
    "cue/back": Command("", "Steps back one cue", lambda stage: _score(stage).cues.step_back()),
    "page/renew": Command(
        "", "Makes the page's link void, and shows a new one", lambda stage: discard_token()
    ),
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
    words = [_word(value) for value in values if value != "bang"]
    wanted = COMMANDS[name].arguments.split()
    least = sum(not argument.startswith("[") for argument in wanted)
    if not least <= len(words) <= max(len(wanted), 1):
        raise PyonmfError(f"{name} takes {least} to {len(wanted)} arguments")
    return words[: len(wanted)]


def obey(stage: Stage, name: str, values: Iterable[object] = ()) -> list[Reply]:
    """Carry out a command, on the stage's thread. Whatever goes wrong is a PyonmfError."""
    words = checked_words(name, values)
    try:
        return COMMANDS[name].run(stage, *words) or []
    except Exception as error:
        raise refusal(error) from None
