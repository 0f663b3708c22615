"""Commands and settings from a MIDI input: footswitches, notes and controllers."""

from collections.abc import Callable, Iterable, Sequence

from mido import Message

from pyonmf.errors import PyonmfError, suggest
from pyonmf.routes.midi import MidiInlet
from pyonmf.routes.osc import Value
from pyonmf.settings import Spec
from pyonmf.setup.control import Binding
from pyonmf.setup.model import SetupPlan
from pyonmf.stage.commands import Reply, checked_words
from pyonmf.stage.component import Component

_KINDS = {"control_change": "controller", "note_on": "note", "program_change": "program"}
_DOWN, _FULL = 64, 127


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


def _travel(setup: SetupPlan, binding: Binding) -> list[object]:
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


def check_bindings(setup: SetupPlan) -> None:
    """So that a mistake shows before the concert."""
    memories = [name for plan in setup.improvisers.values() for name in plan.memories]
    named = {
        "scene": ("scene", [*setup.scenes]),
        "dictionary": ("dictionary", [*setup.dictionaries]),
    }
    named |= dict.fromkeys(("save", "load"), ("memory", memories))
    for binding in setup.control_plan.bindings:
        if binding.moves:
            _travel(setup, binding)
            continue
        with binding.node.blamed():
            name, words = binding.words[0], checked_words(binding.words[0], binding.words[1:])
            if name == "set" and words[-2] != "dictionary":
                _spec(setup, words[:-1]).parse(words[-1])
            if name in named and words[-1] not in (known := named[name][1]):
                hint = suggest(words[-1], known)
                raise PyonmfError(f"there is no {named[name][0]} '{words[-1]}': {hint}")


class MidiMap(Component):
    """Obeys the set-up's bindings. Answers and refusals are announced; the last refusal stays."""

    def __init__(
        self,
        setup: SetupPlan,
        inlet: MidiInlet,
        obey: Callable[[str, Iterable[object]], list[Reply]],
        announce: Callable[..., None],
    ) -> None:
        self.refusal = ""
        self._inlet = inlet
        self._command = obey
        self._announce = announce
        self.adopt(setup)

    def adopt(self, setup: SetupPlan) -> None:
        check_bindings(setup)
        self._bindings = setup.control_plan.bindings
        self._travels = [_travel(setup, one) if one.moves else [] for one in self._bindings]
        self._last = [0] * len(self._bindings)  # each one's last value

    def tick(self, time_s: float) -> None:
        self.take(self._inlet.read())

    def status(self) -> dict[str, Value]:
        return {"midi_in": self.refusal or self._inlet.state}

    def take(self, messages: Iterable[Message]) -> None:
        turned = {}  # of a sweep, only where it has got to matters
        for message in (message for message in messages if message.type in _KINDS):
            status, number, value = [*message.bytes(), _FULL][:3]
            for index, binding in enumerate(self._bindings):
                if (binding.kind, binding.number) != (_KINDS[message.type], number):
                    continue
                if binding.channel not in (0, status % 16 + 1):
                    continue
                last, self._last[index] = self._last[index], value
                # Some switches send only 127, and nothing on their way up.
                pressed = last < _DOWN <= value or last == value == _FULL
                if binding.moves:
                    turned[index] = self._travels[index][value]
                elif pressed if binding.kind == "controller" else value:
                    self._obey(*binding.words)
        for index, position in turned.items():
            self._obey("set", *self._bindings[index].words, position)

    def _obey(self, name: str, *values: object) -> None:
        try:
            replies = self._command(name, values)
            self.refusal = ""
        except PyonmfError as error:
            self.refusal = str(error)
            replies = [("error", self.refusal)]
        for address, *answer in replies:
            self._announce(str(address), *answer)
