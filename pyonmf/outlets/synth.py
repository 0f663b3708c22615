"""A route to a built-in synth."""

from pyonmf.outlets.sounding import MixerOutlet, SoundingPlan
from pyonmf.settings import SYNTHS
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations
from pyonmf.stage.context import Context

_OTHERS = ("gm", "own", "FILE.sf2")


class SynthPlan(SoundingPlan):
    kind = "synth"

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        # The other kinds have claimed theirs by now. They are listed for the hint.
        self.target = self.keys["synth"].one_of((*SYNTHS, *_OTHERS), "synth")

    def open(self, context: Context) -> MixerOutlet:
        audio = context.audio
        return MixerOutlet(self, audio, audio.add_synth(self.target, self.expressive))
