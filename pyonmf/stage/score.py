"""The score of a performance: the follower's place in it, its cues, and its MIDI clock."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mido import Message

from pyonmf.errors import PyonmfError
from pyonmf.follow.clock import Clock
from pyonmf.follow.cues import JUMP_QUARTERS, CueSheet
from pyonmf.follow.follower import Belief, Position, Tracker
from pyonmf.io.bars import NEAR
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.osc import OscOutlet, Value
from pyonmf.setup.cues import Cue, ScorePlan

if TYPE_CHECKING:
    from pyonmf.stage.stage import Stage

_IN_TIME_QUARTERS = 1.0  # a cue that is reached later than this was jumped over


@dataclass
class _Waiting:
    """What is left of a cue's delay. The quarters pass first."""

    quarters: float
    seconds: float


class Following:
    """`tracker` runs on the audio thread, and its positions come to `reach` on the stage's."""

    def __init__(self, stage: "Stage", plan: ScorePlan) -> None:
        self._stage, self.plan = stage, plan
        settings = stage.setup.listeners[plan.listener].settings
        self.tracker = Tracker(plan.score, settings, plan.soundfont, self._post)
        self.position = self.tracker.position(self.tracker.belief)
        self.clocks = {name: Clock() for name, r in stage.setup.routes.items() if "clock" in r.send}
        self._sheet = CueSheet([cue.quarter for cue in plan.cues])
        self._waiting: dict[int, _Waiting] = {}
        self._last, self._ticked_s = -1, 0.0

    @property
    def last_cue(self) -> str:
        return self.plan.cues[self._last].name if self._last >= 0 else ""

    def _post(self, belief: Belief) -> None:
        self._stage.post(self._take, belief, self.tracker.moves_made)

    def _take(self, belief: Belief, moves: int) -> None:
        if moves == self.tracker.moves_asked:  # a place from before a goto would fire cues
            self.reach(self.tracker.position(belief))

    def reach(self, position: Position) -> None:
        self.position = position
        for index in self._sheet.reach(position.score_quarter, position.confidence):
            cue = self.plan.cues[index]
            late = position.score_quarter - cue.quarter
            if cue.if_jumped == "skip" and late > _IN_TIME_QUARTERS:
                continue
            if cue.if_jumped == "fire" or late <= JUMP_QUARTERS:
                self._begin(index)
            elif cue.scene:  # so that the scene is the one for this place
                self._stage.set_scene(cue.scene)

    def _begin(self, index: int) -> None:
        cue = self.plan.cues[index]
        if cue.delay_quarters or cue.delay_s:
            self._count_down()
            self._waiting[index] = _Waiting(cue.delay_quarters, cue.delay_s)
        else:
            self._fire(index)

    def _fire(self, index: int) -> None:
        cue, routes, self._last = self.plan.cues[index], self._stage.routes, index
        if cue.scene:
            self._stage.set_scene(cue.scene)
        if self._stage.muted:
            return
        self._stage.announce("cue", index + 1, cue.name)
        for route in (routes[name] for name in cue.routes or routes):
            if cue.osc and isinstance(route.outlet, OscOutlet):
                route.call(route.outlet.send, *cue.osc)
            if cue.midi and isinstance(route.outlet, MidiOutlet):
                route.call(route.outlet.send, cue.midi)

    def _count_down(self) -> None:
        now_s, rate = self._stage.time_s, max(self.position.tempo_bpm, 1.0) / 60
        passed_s, self._ticked_s = now_s - self._ticked_s, now_s
        for index, left in list(self._waiting.items()):
            counted_s = min(passed_s, left.quarters / rate)
            left.quarters -= counted_s * rate
            left.seconds -= passed_s - counted_s
            if left.quarters < NEAR and left.seconds < NEAR:
                del self._waiting[index]
                self._fire(index)

    def _send(self, name: str, messages: list[Message]) -> None:
        route = self._stage.routes[name]
        if isinstance(route.outlet, MidiOutlet):
            for message in messages:
                route.call(route.outlet.send, message)

    def tick(self) -> None:
        """What is due by the stage's clock."""
        self._count_down()
        for name, clock in self.clocks.items():
            playing = self._stage.is_open(name)
            self._send(name, clock.step(self._ticked_s, self.position) if playing else clock.stop())

    def panic(self) -> None:
        """Drop the cues that wait, and stop sequencers. It is also how a run ends."""
        self._waiting.clear()
        for name, clock in self.clocks.items():
            self._send(name, clock.stop())

    def _locate(self, place: str, beat: float, pass_number: int) -> float:
        """A number is a bar even if a rehearsal mark reads the same; that one is written [12]."""
        score, bare = self.plan.score, place.removeprefix("[").removesuffix("]")
        named = place in score.labels and place not in score.marks
        if place.isdecimal() and len(place) < 9 and not named:
            return score.locate(int(place), beat, time=pass_number)
        return score.locate(place if place in score.labels else bare, beat, time=pass_number)

    def go_to(self, place: str, beat: float = 1, pass_number: int = 1) -> None:
        quarter = self._locate(place, beat, pass_number)
        self.tracker.go_to(quarter)
        self.position = self.tracker.position(
            (self.position.time_s, quarter, self.position.tempo_bpm, 0.0)
        )
        self._sheet.arm(quarter)
        self._waiting.clear()

    def _recall(self, cues: list[Cue]) -> None:
        """The scene, and the settings, that these cues leave behind."""

        def due_s(cue: Cue) -> float:
            return float(self.plan.score.seconds(cue.quarter + cue.delay_quarters)) + cue.delay_s

        self._stage.recall([cue.scene for cue in sorted(cues, key=due_s) if cue.scene])

    def rehearse(self, place: str, beat: float = 1, pass_number: int = 1) -> None:
        """As `go_to`, in the scene that would hold there."""
        self.go_to(place, beat, pass_number)
        cues, armed = self.plan.cues, self._sheet.next
        here = [cue for cue in cues[armed:] if cue.quarter < self.position.score_quarter + NEAR]
        self._recall(cues[:armed] + [c for c in here if not (c.delay_quarters or c.delay_s)])
        self._last = armed - 1

    def fire_next(self) -> None:
        """By hand. The follower will not fire it again."""
        if self._sheet.next == len(self.plan.cues):
            raise PyonmfError("there is no next cue: step back, or go to an earlier place")
        self._sheet.next += 1
        self._begin(self._sheet.next - 1)

    def step_back(self) -> None:
        """Arm the cue before the next again, and take back its scene."""
        if not self._sheet.next:
            raise PyonmfError("there is no cue to step back to: none has been passed")
        index = self._sheet.next = self._sheet.next - 1
        if not self._waiting.pop(index, None) and self.plan.cues[index].scene:
            self._recall(
                [c for i, c in enumerate(self.plan.cues[:index]) if i not in self._waiting]
            )
        self._last = min(self._last, index - 1)

    def run(self, running: bool) -> None:
        self.tracker.running = running

    def _pass(self, quarter: float) -> int:
        score = self.plan.score
        return score.printed(quarter).time if score.numbering == "printed" else 1

    def status(self) -> dict[str, Value]:
        """Any thread may ask. Cues count from 1, and 0 is none."""
        at, index = self.position, self._sheet.next
        cue = self.plan.cues[index] if index < len(self.plan.cues) else None
        bar, beat = self.plan.score.bar_and_beat(cue.quarter) if cue else (0, 0.0)
        return {
            "following": int(self.tracker.running),
            "quarter": at.score_quarter,
            "bar": at.bar,
            "beat": at.beat,
            "pass": self._pass(at.score_quarter),
            "tempo": at.tempo_bpm,
            "confidence": at.confidence,
            "next_cue": index + 1 if cue else 0,
            "next_cue_name": cue.name if cue else "",
            "next_cue_bar": bar,
            "next_cue_beat": beat,
            "next_cue_pass": self._pass(cue.quarter) if cue else 0,
            "last_cue": self._last + 1,
            "last_cue_name": self.last_cue,
            "waiting_cues": len(self._waiting),
        }
