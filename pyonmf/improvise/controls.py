"""The controls of an improviser, for set-ups, commands and Python."""

from pyonmf.settings import Spec

IMPROVISER_SPECS = {
    "continuity": Spec("number", "the chance of going on as the player did, at each slice"),
    "memory": Spec("integer", "the most slices remembered", 8, 20000),
    "mode": Spec("choice", "when it plays", choices=("answer", "along", "listen")),
    "pause_s": Spec("number", "the pause after which it answers", 0.1, 30, "s"),
    "seed": Spec("integer", "the same seed and input give the same music", 0, 2**31 - 1),
}
