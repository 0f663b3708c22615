"""A route to a SoundFont."""

from typing import Any

from pyonmf.io.general_midi import part_program
from pyonmf.outlets.programs import ProgramSpec
from pyonmf.outlets.sounding import MixerOutlet, SoundingPlan
from pyonmf.sampler.player import SoundFontPlayer
from pyonmf.sampler.programs import AUTO, Programs, is_auto
from pyonmf.sampler.search import FALLBACK_SYNTH, choose_soundfont, is_general_midi, names_soundfont
from pyonmf.settings import Spec
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, SourcePlan
from pyonmf.stage.context import Context


def _source_programs(source: SourcePlan) -> dict[int, int]:
    """One that declares none plays what its name says, or else a piano."""
    return dict(source.programs) or {source.midi_channel: part_program(source.name) or 0}


class SoundFontPlan(SoundingPlan):
    """`font` is None where General MIDI is asked for and none is installed."""

    kind = "synth"
    own_keys = (*SoundingPlan.own_keys, "program")

    @classmethod
    def claims(cls, value: Node) -> bool:
        return names_soundfont(value.text())

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        synth = self.keys["synth"]
        chosen = synth.text() if is_general_midi(synth.text()) else declared.input(synth)
        with synth.blamed():
            self.font = choose_soundfont(chosen)
        self.target = self.font.path if self.font else FALLBACK_SYNTH
        labels = self.font.labels.values() if self.font else ()
        self._program_spec = ProgramSpec((AUTO, *labels), self._label)
        self.program = AUTO
        if "program" in self.keys:
            self.program = self.keys["program"].parse(self._program_spec)
        self._later: list[str] = []
        self.declared_programs: dict[int, int] = {}
        for source in reversed(self.sources):
            self.declared_programs |= _source_programs(declared.sources[source])

    def _label(self, program: str) -> str:
        if not self.font or is_auto(program):
            return AUTO
        return self.font.labels[self.font.find(program)]

    def live_specs(self) -> dict[str, Spec]:
        return super().live_specs() | {"program": self._program_spec}

    def live_values(self) -> dict[str, Any]:
        return super().live_values() | {"program": self.program}

    def read_changes(self, node: Node) -> dict[str, Any]:
        """The programs of scenes and cues are noted, to be loaded before they are needed."""
        changes = super().read_changes(node)
        if "program" in changes:
            self._later.append(changes["program"])
        return changes

    def describe(self) -> str:
        return f"{super().describe()}, program {self.program}"

    def open(self, context: Context) -> MixerOutlet:
        audio = context.audio
        if not self.font:
            return MixerOutlet(self, audio, audio.add_synth(FALLBACK_SYNTH, self.expressive))
        with self.keys["synth"].blamed():
            programs = Programs(self.font, self.program, self.declared_programs, self._later)
        return _SoundFontOutlet(self, context, programs)


class _SoundFontOutlet(MixerOutlet):
    def __init__(self, plan: SoundFontPlan, context: Context, programs: Programs) -> None:
        self._programs = programs
        self._offline = context.offline
        audio = context.audio
        player = SoundFontPlayer(programs.preset_of, audio.rate, audio.block)
        super().__init__(plan, audio, audio.add_instrument(player))

    def set(self, name: str, value: Any) -> None:
        if name == "program":
            self._programs.choose(value, wait=self._offline)
        super().set(name, value)

    def tick(self) -> None:
        super().tick()
        self.state = self._programs.trouble or self.state
