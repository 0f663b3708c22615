"""The parts of the score that are not the player's, as the source `score`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyonmf.accompany.accompaniment import Accompaniment
from pyonmf.accompany.arrangement import arrange
from pyonmf.accompany.attacks import is_attacked
from pyonmf.accompany.controls import ACCOMPANIST_SPECS, apply, check_settings
from pyonmf.accompany.rehearsals import learn_timing
from pyonmf.errors import PyonmfError
from pyonmf.events import Event, RoutedEvent, instrument_channel
from pyonmf.follow.estimate import Estimate
from pyonmf.routes.osc import Value
from pyonmf.settings import Spec
from pyonmf.setup.document import Node
from pyonmf.setup.model import SetupPlan
from pyonmf.setup.plans import Declarations, SourcePlan
from pyonmf.sources.microphone import Microphone
from pyonmf.stage.component import Source
from pyonmf.stage.context import Context

NAME = "score"
_SPARE_NAME = "accompanist"  # where a listener or an improviser is called `score`
_DEFAULTS = {"follow": 1.0, "tempo_bpm": 0.0}
_CHANNELS = [instrument_channel(index) for index in range(15)]


class AccompanistPlan(SourcePlan):
    """It is there whenever `part` leaves other parts, and plays if a route takes it."""

    section = "score"
    score_keys = (*ACCOMPANIST_SPECS, "rehearsals", "autostart", "midi_channel")
    has_parts = True

    @classmethod
    def entries(cls, section: Node, declared: Declarations) -> dict[str, Node]:
        if declared.score is None:
            return {}
        if not declared.score.score.players.all():
            return {_SPARE_NAME if NAME in declared.sources else NAME: section}
        for key in declared.score.keys.keys() & cls.score_keys:
            declared.score.keys[key].fail(
                "it is for playing the other parts, and there are none: name the player's 'part'"
            )
        return {}

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        assert declared.score is not None
        keys = declared.score.keys
        score = declared.score.score
        self.listener = declared.listeners[declared.score.listener]
        self.controls = keys.parse(ACCOMPANIST_SPECS)
        # A recording does not wait for a key to be pressed.
        self.autostart = bool(declared.audio.file or declared.midi_file)
        if "autostart" in keys:
            self.autostart = keys["autostart"].parse(Spec("switch"))
        self.arrangement = arrange(score)
        voices = self.arrangement.voices
        own = sorted({voice.channel for voice in voices})
        self.midi_channel = declared.midi_channel(keys, len(own))
        first = sum(channel < self.midi_channel for channel in _CHANNELS)
        self.channels = {one: instrument_channel(first + index) for index, one in enumerate(own)}
        self.programs = {self.channels[voice.channel]: voice.program for voice in voices}
        self.instruments = tuple(dict.fromkeys(voice.name for voice in voices))
        paths = [declared.input(item) for item in keys["rehearsals"].items()]
        dictionary = getattr(self.listener, "dictionary", None)
        with keys["rehearsals"].blamed():
            self.rehearsed = learn_timing(score, paths, self.listener.settings, dictionary)

    def live_specs(self) -> dict[str, Spec]:
        return dict(ACCOMPANIST_SPECS)

    def live_values(self) -> dict[str, Any]:
        return _DEFAULTS | self.controls

    def key_path(self, setting: str) -> tuple[str, ...]:
        return (self.section, setting)

    def identity(self) -> object:
        """Cues and labels are no part of it, so that it plays on while they are edited."""
        assert self.declared.score is not None
        score = self.arrangement.score
        follower = (self.listener.name, self.declared.score.soundfont, score.numbering)
        notes = (score.data, score.player, score.pitches.tolist(), self.channels)
        return follower, notes, None if self.rehearsed is None else self.rehearsed.tobytes()

    def describe(self) -> str:
        parts = dict.fromkeys(
            f"{voice.name} on MIDI channel {self.channels[voice.channel]}"
            for voice in self.arrangement.voices
        )
        rehearsed = "; rehearsed" if self.rehearsed is not None else ""
        return f"source {self.name}: {', '.join(parts)}{rehearsed}"

    def open(self, context: Context) -> "AccompanistSource":
        return AccompanistSource(self, context)


class AccompanistSource(Source):
    """Drives an Accompaniment from the stage's follower and clock."""

    plan: AccompanistPlan
    linger_s = 600.0  # a postlude may be long

    def __init__(self, plan: AccompanistPlan, context: Context) -> None:
        super().__init__(plan)
        assert context.following is not None
        self._following = following = context.following
        self._audio = context.audio
        self._listener = context.listeners[plan.listener.name]
        self._accompaniment = Accompaniment(plan.arrangement, 0, plan.rehearsed, self._is_attacked)
        self._accompaniment.go_to(following.position.score_quarter)
        self._moves = following.follower.moves_asked
        self._held = False
        self._starts = plan.autostart and not context.clock()  # and not again at a reload
        self._values: dict[str, Any] = {}
        self._state = "ready"
        self._taken = False
        self.set(plan.live_values())
        self.reloaded(context.setup)
        if self._taken:
            check_settings(plan.listener.settings)
        self.hears = (plan.listener.name,)
        following.observers = [*following.observers, self._on_move]
        following.leader = self._lead

    def reloaded(self, setup: SetupPlan) -> None:
        taken = any(self.plan.name in route.sources for route in setup.routes.values())
        if self._taken and not taken:
            self._accompaniment.stop()
        self._taken = taken

    def _is_attacked(self, pitches: Iterable[int]) -> bool:
        source = self._listener
        return isinstance(source, Microphone) and is_attacked(source.listener.engine, pitches)

    def _on_move(self, estimate: Estimate) -> None:
        """It is given every estimate, and acts on the first after a command to go elsewhere."""
        if self._moves != self._following.follower.moves_asked:
            self._moves = self._following.follower.moves_asked
            self._accompaniment.go_to(estimate.score_quarter)

    def _lead(self, estimate: Estimate) -> Estimate:
        """Take the follower's estimate, and give the one that cues and the page are to go by."""
        follower = self._following.follower
        if not (self._taken and follower.running):
            return estimate
        self._accompaniment.on_estimate(estimate)
        if (entry := self._accompaniment.entry_to_expect(estimate)) is not None:
            follower.go_to(entry)
            self._moves = follower.moves_asked
        return self._accompaniment.lead(estimate)

    def hear(self, source: str, event: Event) -> None:
        self._accompaniment.on_event(event)

    def play(self, time_s: float) -> Iterator[RoutedEvent]:
        accompaniment = self._accompaniment
        held = not self._following.follower.running
        if held and not self._held:
            accompaniment.stop()
        self._held = held
        if self._starts and self._taken:
            self._starts = False
            accompaniment.start()
        # The player is heard late by the input's latency, which has to be made up for as well.
        heard_late_s = max(0.0, self._audio.round_trip_s - self._audio.latency_s)
        accompaniment.latency_s = self._latency_s + heard_late_s
        for event in accompaniment.step(time_s):
            yield replace(event, channel=self.plan.channels[event.channel])
        self._state = accompaniment.state

    @property
    def _latency_s(self) -> float:
        return float(self._values.get("latency_s", self._audio.latency_s))

    def actions(self) -> dict[str, Callable[..., object]]:
        return {"accompany/start": self._start} if self._taken else {}

    def _start(self) -> None:
        if self._accompaniment.state == "ready" and not self._accompaniment.has_introduction:
            raise PyonmfError("there is no introduction here: begin to play, and it joins in")
        self._following.run(True)
        self._accompaniment.start()

    def panic(self, time_s: float) -> None:
        self._accompaniment.stop()

    @property
    def busy(self) -> bool:
        return self._state in ("leading", "following") or self._accompaniment.sounding

    def status(self) -> dict[str, Value]:
        return {"accompanist": self._state} if self._taken else {}

    def values(self) -> dict[str, Any]:
        return self._values | {"latency_s": self._latency_s}

    def set(self, changes: Mapping[str, Any]) -> None:
        values = {name: ACCOMPANIST_SPECS[name].parse(value) for name, value in changes.items()}
        self._values = self._values | values
        apply(self._accompaniment, values)

    def close(self) -> None:
        observers = self._following.observers
        self._following.observers = [one for one in observers if one != self._on_move]
        if self._following.leader == self._lead:
            self._following.leader = None
