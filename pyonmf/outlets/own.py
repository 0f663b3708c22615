"""A route to `synth: own`, which plays notes with the player's own sound."""

from collections.abc import Callable

from pyonmf.events import Event, NoteEvent
from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.own_sound import OwnSound
from pyonmf.improvise.slices import sliced
from pyonmf.outlets.sounding import MixerOutlet, SoundingPlan
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations
from pyonmf.sources.improviser import ImproviserPlan, ImproviserSource
from pyonmf.sources.input_sound import InputSound
from pyonmf.stage.component import Component
from pyonmf.stage.context import Context

OWN = "own"


class OwnSoundPlan(SoundingPlan):
    """`sampled` are the microphones whose notes stand in for those of its other sources."""

    kind = "synth"
    target = OWN

    @classmethod
    def claims(cls, value: Node) -> bool:
        return isinstance(value.value, str) and value.text().lower() == OWN

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        microphones = [name for name, plan in declared.listeners.items() if plan.input_channels]
        self.sampled: set[str] = set()
        for source in self.sources:
            plan = declared.sources[source]
            if isinstance(plan, ImproviserPlan):
                plan.keep_sound(declared)
                has_sound = plan.has_sound or bool({*plan.sources} & {*microphones})
            else:
                self.sampled.update([source] if source in microphones else microphones)
                has_sound = bool(microphones)
            if not has_sound:
                self.keys["synth"].fail(
                    f"{source} has no sound to play with, since it hears no microphone and has no "
                    "recording: use another synth"
                )

    def identity(self) -> object:
        return super().identity(), self.sources

    def open(self, context: Context) -> MixerOutlet:
        audio = context.audio
        played = [context.service(PlayedNotes, name).memory for name in sorted(self.sampled)]

        def memories() -> list[Memory]:
            """A reload may replace an improviser, so they are looked up each time."""
            sources = (one for name, one in context.sources.items() if name in self.sources)
            return played + [one.memory for one in sources if isinstance(one, ImproviserSource)]

        def clock() -> int:
            """The stage's clock is at the end of the block that is being made."""
            return round(context.clock() * audio.rate) - audio.block

        instrument = OwnSound(audio.rate, audio.block, memories, clock)
        return _OwnOutlet(self, audio, audio.add_instrument(instrument))


class _OwnOutlet(MixerOutlet):
    def rest(self) -> None:
        """A recording may go on after its notes have ended, with a breath or a pedal."""
        self.channel.send(None)


class PlayedNotes(Component):
    """Remembers one listener's notes with their sound, as an improviser that never plays would."""

    def __init__(self, context: Context, listener: str) -> None:
        self.hears = (listener,)
        self.memory = Memory(ImproviserControls(), sliced())
        self._sound = context.service(InputSound)
        self._sound.record(listener)

    def hear(self, source: str, event: Event) -> None:
        self.memory.hear(event, self._sound.recorder(source))
        if isinstance(event, NoteEvent) and not self.memory.is_holding:
            self.memory.pause(0)  # so that the very next note can use this one

    def tick(self, time_s: float) -> None:
        self.memory.maintain()

    def actions(self) -> dict[str, Callable[..., object]]:
        return {"forget": self._forget}

    def _forget(self, *who: str) -> None:
        if who in ((), ("1",)):  # for everyone, or what a button sends
            self.memory.replace(sliced())
