"""What the doctor's two processes share: the set-up, and the results of trials."""

from collections.abc import Sequence
from typing import NamedTuple

from pyonmf.registry import Setup

_ROOMY = 0.5  # the share of a block's length that its work may take


class Trial(NamedTuple):
    driver: str
    rate: int
    block: int
    late: int  # blocks
    load: float  # the 99th percentile of a block's work, as a share of its length
    round_trip_s: float  # by the driver's own figures
    input_peak: float | None  # None without a device's input
    lacks_output: bool

    @property
    def is_safe(self) -> bool:
        return not self.late and self.load < _ROOMY


class Delay(NamedTuple):
    measured_s: float
    reported_s: float  # by the driver


def read_setup(path: str | None) -> Setup:
    """With no file, that of `pyonmf live --synth keys`."""
    return Setup.load(path) if path else Setup({"routes": {"synth": {"synth": "keys"}}})


def recommended(trials: Sequence[Trial]) -> Trial | None:
    """The smallest block that was safe, and above which none was unsafe."""
    best = None
    for trial in sorted(trials, key=lambda trial: -trial.block):
        if trial.is_safe:
            best = trial
        elif best:
            break
    return best
