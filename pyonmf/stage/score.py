"""The score of a performance: the follower's place in it, and moving that by hand."""

import re
from collections.abc import Callable

from pyonmf.follow.estimate import Estimate
from pyonmf.follow.follower import ScoreFollower
from pyonmf.io.score import Score
from pyonmf.routes.osc import Value
from pyonmf.settings import Settings
from pyonmf.setup.score import ScorePlan
from pyonmf.stage.component import Component
from pyonmf.stage.cues import CuePlayer
from pyonmf.stage.jobs import Jobs
from pyonmf.stage.sound_files import MOST_S

_BAR_AND_BEAT = re.compile(r"(\d{1,8}) ?: ?(\d{1,3}(?:\.\d+)?)")


def locate(score: Score, place: str, beat: float = 1, pass_number: int = 1) -> float:
    """The quarter of a place as it is typed: a label, a bar, or a bar and beat such as 12:2.

    A number is a bar even if a rehearsal mark reads the same; that one is written [12].
    """
    named = place in score.labels and place not in score.marks
    if not named and (match := _BAR_AND_BEAT.fullmatch(place)):
        return score.locate(int(match[1]), float(match[2]), time=pass_number)
    if not named and place.isdecimal() and len(place) < 9:
        return score.locate(int(place), beat, time=pass_number)
    bare = place.removeprefix("[").removesuffix("]")
    return score.locate(place if place in score.labels else bare, beat, time=pass_number)


class Following(Component):
    """A listener feeds `follower`, whose estimates come to `reach` on the stage's thread.

    `settings` are that listener's, or None if it has no engine. `observers` get each estimate, and
    after a `go_to` one with no confidence at the new place. A `leader` gets each of the follower's
    first, and gives the one to go by: an accompanist knows the place in the player's rests.
    """

    linger_s = float(MOST_S)  # a sound file is played to its end

    def __init__(
        self,
        plan: ScorePlan,
        settings: Settings | None,
        cues: CuePlayer,
        jobs: Jobs,
        clock: Callable[[], float],
    ) -> None:
        self.plan = plan
        self.cues = cues
        self.observers: list[Callable[[Estimate], object]] = []
        self.leader: Callable[[Estimate], Estimate] | None = None
        self.follower = ScoreFollower(plan.score, settings, plan.soundfont, self._post)
        self.position = self.follower.position(self.follower.estimate)
        self._jobs = jobs
        self._clock = clock
        self._counted_s = clock()

    def _post(self, estimate: Estimate) -> None:
        self._jobs.post(self._take, estimate, self.follower.moves_made)

    def _take(self, estimate: Estimate, moves: int) -> None:
        if moves == self.follower.moves_asked:  # a place from before a goto would fire cues
            self.reach(self.leader(estimate) if self.leader else estimate)

    def reach(self, estimate: Estimate) -> None:
        self.position = self.follower.position(estimate)
        self._count_down(self._clock())  # a delay that begins now must not count the time before
        for observer in self.observers:
            self._jobs.attempt("score", observer, estimate)
        self.cues.reach(estimate.score_quarter, estimate.confidence)

    def tick(self, time_s: float) -> None:
        self._count_down(time_s)
        self.cues.tick()

    @property
    def busy(self) -> bool:
        return self.cues.is_playing

    def _count_down(self, time_s: float) -> None:
        passed_s = max(time_s - self._counted_s, 0.0)
        self._counted_s += passed_s
        self.cues.count_down(passed_s, self.position.tempo_bpm)

    def panic(self, time_s: float) -> None:
        self.cues.silence()

    def wait_at(self, quarter: float) -> None:
        """Wait for the player at `quarter`, even if the position was being held."""
        self.follower.running = True
        self.cues.arm(quarter)
        self.move(quarter)

    def move(self, quarter: float) -> None:
        """Put the follower at `quarter`, and leave the cues as they are."""
        self.follower.go_to(quarter)
        self.reach(Estimate(self.position.time_s, quarter, self.position.tempo_bpm, 0.0))

    def go_to(self, place: str, beat: float = 1, pass_number: int = 1) -> None:
        self.wait_at(locate(self.plan.score, place, beat, pass_number))

    def rehearse(self, place: str, beat: float = 1, pass_number: int = 1) -> None:
        """As `go_to`, in the scene that would hold there."""
        self.go_to(place, beat, pass_number)
        self.cues.rehearse(self.position.score_quarter)

    def run(self, running: bool) -> None:
        """Follow, or hold the position."""
        self.follower.running = running

    def pass_at(self, quarter: float) -> int:
        """Which time through its bar `quarter` is. Bars that count as played come only once."""
        score = self.plan.score
        return score.printed(quarter).time if score.numbering == "printed" else 1

    def status(self) -> dict[str, Value]:
        """Cues count from 1, and 0 is none."""
        at = self.position
        cues = self.cues
        index = cues.next
        cue = cues.cues[index] if index < len(cues.cues) else None
        bar, beat = self.plan.score.bar_and_beat(cue.quarter) if cue else (0, 0.0)
        return {
            "following": int(self.follower.running),
            "quarter": at.score_quarter,
            "bar": at.bar,
            "beat": at.beat,
            "pass": self.pass_at(at.score_quarter),
            "tempo": at.tempo_bpm,
            "confidence": at.confidence,
            "next_cue": index + 1 if cue else 0,
            "next_cue_name": cue.name if cue else "",
            "next_cue_bar": bar,
            "next_cue_beat": beat,
            "next_cue_pass": self.pass_at(cue.quarter) if cue else 0,
            "last_cue": cues.last + 1,
            "last_cue_name": cues.cues[cues.last].name if cues.last >= 0 else "",
            "waiting_cues": len(cues.waiting),
        }
