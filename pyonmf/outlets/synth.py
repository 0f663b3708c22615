"""A route to a built-in synth."""

from pyonmf.outlets.sounding import MixerOutlet, SoundingPlan
from pyonmf.settings import SYNTHS
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations
from pyonmf.stage.context import Context


class SynthPlan(SoundingPlan):
    kind = "synth"

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        self.target = self.keys["synth"].one_of(SYNTHS, "synth")

    def open(self, context: Context) -> MixerOutlet:
        audio = context.audio
        return MixerOutlet(self, audio, audio.add_synth(self.target, self.expressive))
