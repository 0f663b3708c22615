"""A note sounds while its activation is above a threshold (Dessein; Arı)."""

from typing import Any, NamedTuple

from pyonmf.engine.detect import runs
from pyonmf.engine.detect.notes import Notes
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel


class Threshold(NamedTuple):
    runs: runs.Runs


@detect.of(Threshold)
@kernel
def detect_threshold(d: Threshold, frame: Frame, controls: Any, notes: Notes) -> None:
    runs.remember(d.runs, frame)
    threshold = controls.threshold * runs.strictness(controls)
    for voice in range(frame.activations.size):
        above = runs.median_above(d.runs, voice, controls.median_hops, threshold)
        if runs.advance_run(d.runs, frame, controls, notes, voice, above):
            start_s = runs.run_start_s(d.runs, frame, controls, voice)
            runs.begin_run(d.runs, frame, controls, notes, voice, start_s)
