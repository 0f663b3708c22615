"""The controls of an improviser, for set-ups, commands and Python."""

from typing import TypedDict

from pyonmf.settings import Spec

MOST_SLICES = 20000  # of a memory, and of a corpus
_MODES = ("answer", "along", "accompany", "listen")

IMPROVISER_SPECS = {
    "continuity": Spec("number", "the chance of going on as the player did, at each slice"),
    "memory": Spec("integer", "the most slices remembered", 8, MOST_SLICES),
    "mode": Spec("choice", "when it plays", choices=_MODES),
    "pause_s": Spec("number", "the pause after which it answers", 0.1, 30, "s"),
    "seed": Spec("integer", "the same seed and input give the same music", 0, 2**31 - 1),
    "harmony": Spec("number", "how closely it follows the player's harmony"),
    "pulse": Spec("number", "how closely it follows the player's tempo and onsets"),
    "energy": Spec("number", "how closely it follows the player's dynamics and density"),
    "register": Spec(
        "choice", "whether it plays where the player does", choices=("share", "avoid")
    ),
    "answer_s": Spec("number", "the length of an answer; 0 sets none", 0, 600, "s"),
    "answer_phrases": Spec(
        "number", "the length of an answer, in lengths of the last phrase; 0 sets none", 0, 8
    ),
    "learn": Spec("switch", "whether it remembers what it hears"),
    "recent_s": Spec("number", "it uses only this much of the latest playing; 0 all", 0, 3600, "s"),
}


class Controls(TypedDict):
    continuity: float
    memory: int
    mode: str
    pause_s: float
    seed: int
    harmony: float
    pulse: float
    energy: float
    register: str
    answer_s: float
    answer_phrases: float
    learn: bool
    recent_s: float


DEFAULTS = Controls(
    continuity=0.8,
    memory=2000,
    mode="answer",
    pause_s=1.0,
    seed=0,
    harmony=0.8,
    pulse=0.8,
    energy=0.8,
    register="share",
    answer_s=0.0,
    answer_phrases=0.0,
    learn=True,
    recent_s=0.0,
)
