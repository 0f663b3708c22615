"""Holds the commands that a set-up gives, by footswitch or cue, against what it has."""

from collections.abc import Sequence

from pyonmf.errors import PyonmfError, suggest
from pyonmf.settings import Spec
from pyonmf.setup.control import Binding
from pyonmf.setup.model import SetupPlan
from pyonmf.stage.commands import checked_words

_FULL = 127  # a controller's highest value


def _spec(setup: SetupPlan, words: Sequence[str]) -> Spec:
    """That of the setting [WHO] NAME."""
    *who, name = words
    everyone = [*setup.sources, *setup.routes]
    if len(who) > 1:
        raise PyonmfError("this names a setting: write NAME, or WHO NAME")
    if who and who[0] not in everyone:
        hint = suggest(who[0], everyone)
        raise PyonmfError(f"there is no listener, improviser or route '{who[0]}': {hint}")
    specs = {key: spec for one in who or everyone for key, spec in setup.live_specs(one).items()}
    if name not in specs:
        raise PyonmfError(f"there is no live setting '{name}': {suggest(name, specs)}")
    return specs[name]


def controller_values(setup: SetupPlan, binding: Binding) -> list[object]:
    """A setting's value at each of a controller's 128."""
    with binding.node.blamed():
        spec = _spec(setup, binding.words)
    if spec.kind == "choice":
        choices = [end.one_of(spec.choices, "value") for end in binding.ends] or spec.choices
        return [choices[value * len(choices) // (_FULL + 1)] for value in range(_FULL + 1)]
    own = (0, _FULL) if spec.kind == "key" else (spec.low, spec.high)
    low, high = [end.parse(spec) for end in binding.ends] or own
    values = (low + (high - low) * value / _FULL for value in range(_FULL + 1))
    return [
        round(value) if spec.kind in ("integer", "key", "switch") else value for value in values
    ]


def _check_command(setup: SetupPlan, name: str, *values: str) -> None:
    words = checked_words(name, values)
    if name == "set" and words[-2] != "dictionary":
        _spec(setup, words[:-1]).parse(words[-1])
    memories = [name for plan in setup.improvisers.values() for name in plan.memories]
    named = {
        "scene": ("scene", [*setup.scenes]),
        "dictionary": ("dictionary", [*setup.dictionaries]),
        "save": ("memory", memories),
        "load": ("memory", memories),
    }
    if name in named and words[-1] not in (known := named[name][1]):
        hint = suggest(words[-1], known)
        raise PyonmfError(f"there is no {named[name][0]} '{words[-1]}': {hint}")


def check_commands(setup: SetupPlan) -> None:
    """So that a mistake shows before the concert."""
    for binding in setup.control_plan.bindings:
        if binding.moves:
            controller_values(setup, binding)
        else:
            with binding.node.blamed():
                _check_command(setup, *binding.words)
    for cue in setup.score.cues if setup.score else ():
        for words, node in cue.commands:
            with node.blamed():
                _check_command(setup, *words)
