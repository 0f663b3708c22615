"""What all routes that sound through the card share: gain, pan, outputs, and a mixer channel."""

from typing import Any

from pyonmf.events import RoutedEvent
from pyonmf.routes.route import Outlet
from pyonmf.settings import Spec
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, RoutePlan
from pyonmf.stage.audio import AudioHost

_MIXER_SPECS = {
    "gain": Spec("number", "how loud it is", 0, 4),
    "pan": Spec("number", "where it is, from left to right", -1, 1),
}
_OUTPUT = Spec("integer", "", 1, 256)


def _outputs(node: Node) -> tuple[int, ...]:
    """A list such as [3, 4], or the same as text with a comma."""
    words = [word for item in node.items() for word in item.text().split(",")]
    outputs = tuple(node.with_value(word).parse(_OUTPUT) for word in words)
    if not 1 <= len(outputs) == len(set(outputs)) <= 2:
        node.fail("this needs one of the card's outputs, or two different ones, such as [3, 4]")
    return outputs


class SoundingPlan(RoutePlan):
    """`expressive` is whether any of its sources gives cents and loudness."""

    own_keys: tuple[str, ...] = (*_MIXER_SPECS, "outputs")
    sounds = True

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        values = self.keys.parse(_MIXER_SPECS)
        self.gain: float = values.get("gain", 1.0)
        self.pan: float = values.get("pan", 0.0)
        self.outputs = _outputs(self.keys["outputs"]) if "outputs" in self.keys else (1, 2)
        self.expressive = any(declared.sources[source].expressive for source in self.sources)

    def live_specs(self) -> dict[str, Spec]:
        return super().live_specs() | _MIXER_SPECS

    def live_values(self) -> dict[str, Any]:
        return super().live_values() | {"gain": self.gain, "pan": self.pan}


class MixerOutlet(Outlet):
    """Plays on `channel`, which `audio.add_instrument` or `audio.add_synth` has given."""

    blocks = False

    def __init__(self, plan: SoundingPlan, audio: AudioHost, channel: Any) -> None:
        self.channel = channel
        self._audio = audio
        channel.gain = plan.gain
        channel.pan = plan.pan
        channel.outputs = plan.outputs
        self.tick()

    def note(self, event: RoutedEvent) -> None:
        self.channel.send(event)

    express = control = note

    def rest(self) -> None:
        """This also reaches what no note-off ends: a long release, or a plug-in's stuck note."""
        self.channel.send(None)

    def set(self, name: str, value: Any) -> None:
        if name in _MIXER_SPECS:
            setattr(self.channel, name, value)

    def tick(self) -> None:
        state = self.channel.state
        self.state = state if self._audio.audible or not state.startswith("ok") else "no sound card"

    def close(self) -> None:
        self.channel.close()
