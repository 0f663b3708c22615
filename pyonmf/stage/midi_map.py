"""Commands and settings from a MIDI input: footswitches, notes and controllers."""

from collections.abc import Callable, Iterable

from mido import Message

from pyonmf.errors import PyonmfError
from pyonmf.routes.midi import MidiInlet
from pyonmf.routes.osc import Value
from pyonmf.setup.model import SetupPlan
from pyonmf.stage.checks import check_commands, controller_values
from pyonmf.stage.commands import Reply
from pyonmf.stage.component import Component

_KINDS = {"control_change": "controller", "note_on": "note", "program_change": "program"}
_DOWN = 64
_FULL = 127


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
        self.reloaded(setup)

    def reloaded(self, setup: SetupPlan) -> None:
        check_commands(setup)
        self._bindings = setup.control_plan.bindings
        self._travels = [
            controller_values(setup, one) if one.moves else [] for one in self._bindings
        ]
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
