"""The queue that detectors write to. It makes the ons and offs of every voice alternate."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record

_EVENT = np.dtype(
    [
        ("voice", "i8"),
        ("velocity", "i8"),
        ("time_s", "f8"),
        ("read_s", "f8"),
        ("cents", "f8"),
        ("loudness", "f8"),
    ]
)
_SHORTEST_S = 0.01


class Notes(NamedTuple):
    queue: Array
    pitches: Array  # per voice
    sounding: Array
    changed_s: Array  # when each voice last began or ended
    state: Array


def make_notes(pitches: Array) -> Notes:
    """One hop can end and begin every voice: the queue holds twice that."""
    voices = len(pitches)
    queue, sounding = np.zeros(4 * voices, _EVENT), np.zeros(voices, bool)
    return Notes(queue, pitches.astype(np.int64), sounding, np.zeros(voices), record(count=0))


@kernel
def _put(notes: Notes, frame: Frame, voice: int, velocity: int, time_s: float) -> None:
    event = notes.queue[notes.state[0].count]
    notes.state[0].count += 1
    event.voice, event.velocity, event.cents = voice, velocity, frame.cents[voice]
    event.read_s = frame.state[0].read_s
    event.time_s = notes.changed_s[voice] = min(time_s, event.read_s)
    notes.sounding[voice] = velocity > 0
    if velocity > 0:
        frame.state[0].begun = voice
        frame.state[0].begun_s = event.time_s


@kernel
def end_note(notes: Notes, frame: Frame, voice: int, time_s: float) -> None:
    if notes.sounding[voice]:
        _put(notes, frame, voice, np.int64(0), max(time_s, notes.changed_s[voice] + _SHORTEST_S))


@kernel
def begin_note(
    notes: Notes, frame: Frame, controls: Any, voice: int, velocity: float, time_s: float
) -> None:
    end_note(notes, frame, voice, time_s)
    if controls.lowest_key <= notes.pitches[voice] <= controls.highest_key:
        whole = int(max(1.0, min(127.0, velocity + 0.5)))
        _put(notes, frame, voice, whole, max(time_s, notes.changed_s[voice]))


@kernel
def express(notes: Notes, frame: Frame, voice: int, loudness: float, time_s: float) -> None:
    """Queue the cents and the loudness (0 to 1) of a note that sounds, marked by velocity -1."""
    if notes.sounding[voice]:
        event = notes.queue[notes.state[0].count]
        notes.state[0].count += 1
        event.voice, event.velocity, event.cents = voice, -1, frame.cents[voice]
        event.time_s, event.read_s = max(time_s, notes.changed_s[voice]), frame.state[0].read_s
        event.loudness = loudness
