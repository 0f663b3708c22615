"""What the stages of the pipeline hand to each other for one hop, and the three steps."""

from typing import Any, NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.jit import record, stage_step
from pyonmf.engine.simd import whole, zeros

StepState = tuple[Any, ...]  # a NamedTuple of arrays, which a step takes as its first argument

analyse = stage_step()  # (front end, newest samples, frame, controls)
decompose = stage_step()  # (solver, frame, controls)
detect = stage_step()  # (detector, frame, controls, notes)


class Frame(NamedTuple):
    """One hop. A voice is one pitch of one instrument."""

    spectrum: Array  # magnitudes, 1 for a full-scale sinusoid
    detail: Array  # further measurements of the front end, for the detector that suits it
    weights: Array  # per template, relative to the reference level
    activations: Array  # per voice, relative to the reference level
    cents: Array  # per voice, the distance from its nominal pitch
    onsets: Array  # per voice, the evidence (0 to 1) that it has just begun
    state: Array


def make_frame(bins: int, detail: int, templates: int, voices: int) -> Frame:
    state = record(
        time_s=0.0,  # of the newest sample analysed
        read_s=0.0,  # input consumed
        level=0.0,  # RMS under the window
        reference=1.0,  # the level follower
        open=0,  # the gate
        after_silence=0,  # it has just opened, on a new sound and not on the room's own noise
        tuning_hz=440.0,
        misfit=0.0,  # share of the spectrum that the dictionary does not explain
        begun=0,  # the voice of the last note-on
        begun_s=-1.0,  # and when that note began
    )
    per_voice = (zeros(voices), zeros(voices), zeros(voices))
    return Frame(zeros(whole(bins)), zeros(whole(detail)), zeros(templates), *per_voice, state)
