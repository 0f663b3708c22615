"""Fires a score's cues: when the follower reaches them, or by hand."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.follow.cues import CueSheet, Due
from pyonmf.io.bars import NEAR
from pyonmf.setup.score import Cue, ScorePlan
from pyonmf.stage.controls import Changes
from pyonmf.stage.jobs import Jobs
from pyonmf.stage.router import Router
from pyonmf.stage.scenes import Scenes
from pyonmf.stage.sound_files import SoundFilePlayer


@dataclass
class _Delay:
    """What is left of a cue's delay. The quarters pass first."""

    quarters: float
    seconds: float


class CuePlayer:
    """Cues are known by their index. An action that fails is reported, and the others are done."""

    def __init__(
        self,
        plan: ScorePlan,
        jobs: Jobs,
        router: Router,
        scenes: Scenes,
        obey: Callable[..., object],
        player: SoundFilePlayer | None,
        sounds: Mapping[Path, Array],
    ) -> None:
        self.cues = plan.cues
        self.last = -1  # the last to fire, or to be rehearsed from
        self.fired: set[int] = set()
        self.waiting: dict[int, _Delay] = {}
        self._score = plan.score
        self._jobs = jobs
        self._router = router
        self._scenes = scenes
        self._obey = obey
        self._player = player
        self._sounds = sounds
        self._commanding: list[Cue] = []  # those whose commands are given at the next tick
        self._sheet = CueSheet([c.quarter for c in self.cues], [c.if_jumped for c in self.cues])

    @property
    def next(self) -> int:
        """The next that is armed, or the number of cues if none is."""
        return self._sheet.next

    def reach(self, quarter: float, confidence: float) -> None:
        """Do what the follower's position calls for."""
        for index, due in self._sheet.due(quarter, confidence):
            cue = self.cues[index]
            if due is Due.FIRE:
                self._begin(index)
            elif due is Due.PASS:  # so that the scene and the settings are those of this place
                self._change(cue)
            elif cue.scene or cue.changes:
                self._jobs.attempt(f"cue {cue.name}", self._take_back, index)

    def _begin(self, index: int) -> None:
        cue = self.cues[index]
        if cue.delay_quarters or cue.delay_s:
            self.waiting[index] = _Delay(cue.delay_quarters, cue.delay_s)
        else:
            self._fire(index)

    def _change(self, cue: Cue) -> None:
        if cue.scene:
            self._jobs.attempt(f"cue {cue.name}", self._scenes.begin, cue.scene)
        self._jobs.attempt(f"cue {cue.name}", self._scenes.change, cue.changes)

    def _fire(self, index: int) -> None:
        cue = self.cues[index]
        self.last = index
        self.fired.add(index)
        self._change(cue)
        self._commanding.append(cue)
        if self._router.muted:
            return
        self._router.announce("cue", index + 1, cue.name)
        for protocol, message in cue.messages:
            self._router.send(protocol, message, cue.routes)
        if self._player:
            for stopped in cue.stops:
                self._player.stop(stopped)
            for path in cue.plays:
                self._player.play(path, self._sounds[path])

    @property
    def is_playing(self) -> bool:
        """Whether a sound file is."""
        return bool(self._player and self._player.is_playing)

    def silence(self) -> None:
        """Drop the cues whose delay is running, and stop the sound files."""
        self.waiting.clear()
        self._stop_sounds()

    def _stop_sounds(self) -> None:
        if self._player and self._player.is_playing:
            self._player.stop()

    def tick(self) -> None:
        """Give the commands of the cues that have fired. One may fire a cue, so none is nested."""
        if self._router.muted:
            self._stop_sounds()
        commanding = self._commanding
        self._commanding = []
        for cue in commanding:
            for words, _ in cue.commands:
                self._jobs.attempt(f"cue {cue.name}", self._obey, *words)

    def count_down(self, passed_s: float, tempo_bpm: float) -> None:
        """Let time pass for the cues whose delay is running."""
        rate = max(tempo_bpm, 1.0) / 60
        for index, left in list(self.waiting.items()):
            counted_s = min(passed_s, left.quarters / rate)
            left.quarters -= counted_s * rate
            left.seconds -= passed_s - counted_s
            if left.quarters < NEAR and left.seconds < NEAR and index in self.waiting:
                del self.waiting[index]
                self._fire(index)

    def arm(self, quarter: float) -> None:
        """Arm the cues from `quarter` on, and no others."""
        self._sheet.arm(quarter)
        self.silence()
        self.fired = {index for index in self.fired if index < self.next}

    def take_over(self, old: "CuePlayer", quarter: float) -> None:
        """After a reload at `quarter`: a cue of the same name and place is as far as it was."""
        self._sheet.arm(quarter)
        before = {(cue.name, cue.quarter): index for index, cue in enumerate(old.cues)}
        for index, cue in enumerate(self.cues):
            was = before.get((cue.name, cue.quarter))
            if was is None:
                continue
            if was < old.next and index == self.next:
                self._sheet.take_next()
            if was in old.fired:
                self.fired.add(index)
            if was in old.waiting:
                self.waiting[index] = old.waiting[was]
            if was == old.last:
                self.last = index

    def _recall(self, cues: Iterable[Cue]) -> None:
        """Go to the scene and the settings that these cues leave behind."""

        def due_s(cue: Cue) -> float:
            return float(self._score.seconds(cue.quarter + cue.delay_quarters)) + cue.delay_s

        steps: list[str | Changes] = []
        for cue in sorted(cues, key=due_s):
            steps += filter(None, (cue.scene, cue.changes))
        self._scenes.recall(steps)

    def rehearse(self, quarter: float) -> None:
        """After `arm`: go to the scene and the settings that would hold at `quarter`."""
        here = [cue for cue in self.cues[self.next :] if cue.quarter < quarter + NEAR]
        at_once = [cue for cue in here if not (cue.delay_quarters or cue.delay_s)]
        self.last = self.next - 1
        self._recall(self.cues[: self.next] + at_once)

    def fire_next(self) -> None:
        """Fire the next cue by hand. The follower will not fire it again."""
        if self.next == len(self.cues):
            raise PyonmfError("there is no next cue: step back, or go to an earlier place")
        self._begin(self._sheet.take_next())

    def _take_back(self, index: int) -> None:
        self._recall(cue for i, cue in enumerate(self.cues[:index]) if i not in self.waiting)

    def step_back(self) -> None:
        """Arm the cue before the next again, and take back its scene and settings."""
        if not self.next:
            raise PyonmfError("there is no cue to step back to: none has been passed")
        index = self._sheet.step_back()
        self.fired.discard(index)
        self.last = min(self.last, index - 1)
        cue = self.cues[index]
        if not self.waiting.pop(index, None) and (cue.scene or cue.changes):
            self._take_back(index)
