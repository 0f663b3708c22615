"""The score of a performance: the follower's place in it, and its cues."""

from typing import TYPE_CHECKING

from pyonmf.follow.cues import CueSheet
from pyonmf.follow.follower import Position, Tracker
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.osc import OscOutlet
from pyonmf.setup.cues import Cue, ScorePlan

if TYPE_CHECKING:
    from pyonmf.stage.stage import Stage


class Following:
    """`tracker` runs on the audio thread, and its positions are posted to `reach`."""

    def __init__(self, stage: "Stage", plan: ScorePlan) -> None:
        self._stage, self.plan = stage, plan
        settings = stage.setup.listeners[plan.listener].settings
        self.tracker = Tracker(plan.score, settings, plan.soundfont, stage.poster(self.reach))
        self.position: Position | None = None
        self.last_cue = ""
        self._sheet = CueSheet([cue.quarter for cue in plan.cues])

    def reach(self, position: Position) -> None:
        self.position = position
        for index, passed in self._sheet.reach(position):
            cue = self.plan.cues[index]
            if cue.scene:  # even after a jump, so that the scene is the one for this place
                self._stage.set_scene(cue.scene)
            if not passed and not self._stage.muted:
                self._fire(index, cue)

    def _fire(self, index: int, cue: Cue) -> None:
        self.last_cue, routes = cue.name, self._stage.routes
        self._stage.announce("cue", index + 1, cue.name)
        for route in (routes[name] for name in cue.routes or routes):
            if cue.osc and isinstance(route.outlet, OscOutlet):
                route.call(route.outlet.send, *cue.osc)
            if cue.midi and isinstance(route.outlet, MidiOutlet):
                route.call(route.outlet.send, cue.midi)

    def go_to(self, place: str, beat: float = 1) -> None:
        score = self.plan.score
        is_bar = place not in score.labels and place.isdecimal() and len(place) < 9
        self.tracker.go_to(score.locate(int(place) if is_bar else place, beat))

    def run(self, running: bool) -> None:
        self.tracker.running = running
