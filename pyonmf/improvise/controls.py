"""The controls of an improviser. Set-up keys, commands and the page are all made from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.settings import Spec, checked

MOST_SLICES = 20000  # of a memory, and of a corpus
MODES = ("answer", "along", "accompany", "listen")


def _control(default: Any, spec: Spec) -> Any:
    return field(default=default, metadata={"spec": spec})


@dataclass
class ImproviserControls:
    """The present values. All parts of one improviser share the object, and so see each change."""

    continuity: float = _control(
        0.8, Spec("number", "the chance of going on as the player did, at each slice")
    )
    memory: int = _control(2000, Spec("integer", "the most slices remembered", 8, MOST_SLICES))
    mode: str = _control("answer", Spec("choice", "when it plays", choices=MODES))
    pause_s: float = _control(1.0, Spec("number", "the pause after which it answers", 0.1, 30, "s"))
    seed: int = _control(
        0, Spec("integer", "the same seed and input give the same music", 0, 2**31 - 1)
    )
    harmony: float = _control(0.8, Spec("number", "how closely it follows the player's harmony"))
    pulse: float = _control(
        0.8, Spec("number", "how closely it follows the player's tempo and onsets")
    )
    energy: float = _control(
        0.8, Spec("number", "how closely it follows the player's dynamics and density")
    )
    register: str = _control(
        "share",
        Spec("choice", "whether it plays where the player does", choices=("share", "avoid")),
    )
    answer_s: float = _control(
        0.0, Spec("number", "the length of an answer; 0 sets none", 0, 600, "s")
    )
    answer_phrases: float = _control(
        0.0,
        Spec("number", "the length of an answer, in lengths of the last phrase; 0 sets none", 0, 8),
    )
    learn: bool = _control(True, Spec("switch", "whether it remembers what it hears"))
    recent_s: float = _control(
        0.0, Spec("number", "it uses only this much of the latest playing; 0 all", 0, 3600, "s")
    )

    def update(self, changes: Mapping[str, Any]) -> None:
        """Take Python values or typed text. If one is not valid, none is changed."""
        values = {}
        for name, value in changes.items():
            if name not in IMPROVISER_SPECS:
                hint = suggest(name, IMPROVISER_SPECS)
                raise PyonmfError(f"there is no control '{name}': {hint}")
            values[name] = checked(name, IMPROVISER_SPECS[name], value)
        vars(self).update(values)


IMPROVISER_SPECS: dict[str, Spec] = {
    control.name: control.metadata["spec"] for control in fields(ImproviserControls)
}
