"""The one note that `solo` or `voice` holds: its key in the scale, its cents and its loudness."""

import math
from typing import Any, NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.detect.notes import Notes, begin_note, end_note, express
from pyonmf.engine.dsp.periods import LEVELS
from pyonmf.engine.dsp.tuning import NoteTuner, make_note_tuner, tune_to_note
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record
from pyonmf.events import KEYS, LOWEST_KEY

WIDEST_BEND = 2.4  # semitones: a pitch that stays further off is another note
_SWELL_S = 0.17  # so soon, a key is repeated only if its level has dipped by _DIP_DB
_DIP_DB = 2.0
_FAINT_DB = 20.0  # below the usual note
# A pitch that no onset announced becomes a note after so many hops: beside a note, and in a rest.
_ASTRAY_HOPS = 14
_UNCLAIMED_HOPS = 30
_PITCH_LAG_S = 0.015  # the middle of the stretch that pitch and level are measured on
# Loudness: the usual note has _USUAL, and _RANGE_DB span the whole scale. Until notes have shown
# what is usual at this microphone, _USUAL_DB counts as one of them.
_USUAL = 0.66
_RANGE_DB = 55.0
_USUAL_DB = -24.0
_REMEMBERED_NOTES = 200


class Line(NamedTuple):
    tuner: NoteTuner
    # The note that sounds, or if `voice` is -1 the last. It was heard on `voice` and sent on
    # `sent`, which differ where the scale has moved it.
    note: Array
    state: Array


def make_line(tuning: Array) -> Line:
    """`tuning` is the front end's record, whose `followed_hz` this sets."""
    return Line(
        make_note_tuner(tuning),
        record(voice=-1, sent=0, start_s=-1.0, peak_db=-120.0, dip_db=0.0, corrected=0),
        record(astray=0, astray_pitch=0.0, usual_db=_USUAL_DB, notes=0),
    )


@kernel
def voice_of(pitch: float) -> int:
    """The index of the key that is nearest to a pitch on the MIDI scale."""
    return max(0, min(KEYS - 1, int(pitch + 0.5) - LOWEST_KEY))


@kernel
def at_440(frame: Frame, pitch: float) -> float:
    """A pitch at the tuning in force, on the MIDI scale with A at 440 Hz."""
    return pitch + 12 * math.log2(frame.state[0].tuning_hz / 440)


@kernel
def _nearest_in_scale(pitch: float, mask: int) -> int:
    """The index of the nearest key whose pitch class has its bit in `mask`."""
    best = 0
    least = 1e9
    for voice in range(KEYS):
        distance = abs(voice + LOWEST_KEY - pitch)
        if mask >> (voice + LOWEST_KEY) % 12 & 1 and distance < least:
            best = voice
            least = distance
    return best


@kernel
def _level_db(frame: Frame) -> float:
    return 20 * math.log10(frame.detail[LEVELS + 1] + 1e-9)


@kernel
def _loudness(line: Line, frame: Frame) -> float:
    above_db = _level_db(frame) - line.state[0].usual_db
    return float(max(0.0, min(1.0, _USUAL + above_db / _RANGE_DB)))


@kernel
def softness_db(line: Line, frame: Frame) -> float:
    """How far the sound lies below the last note's peak and below the usual note."""
    return float(min(line.state[0].usual_db, line.note[0].peak_db) - _level_db(frame))


@kernel
def is_faint(line: Line, frame: Frame) -> bool:
    """Whether the newest sound is far softer than this player's notes usually are."""
    level_db = 20 * math.log10(frame.detail[LEVELS] + 1e-9)
    return bool(level_db < line.state[0].usual_db - _FAINT_DB)


@kernel
def end_line_note(line: Line, frame: Frame, notes: Notes, time_s: float) -> None:
    """What is usual, and the tuning, change only here, so that neither moves within a note."""
    s = line.state[0]
    note = line.note[0]
    s.astray = 0
    if note.voice >= 0:
        end_note(notes, frame, note.sent, time_s)
        frame.cents[note.sent] = 0
        note.voice = -1
        s.notes = min(s.notes + 1, _REMEMBERED_NOTES)
        s.usual_db += (note.peak_db - s.usual_db) / (s.notes + 1)
        tune_to_note(line.tuner)


@kernel
def begin_line_note(
    line: Line,
    frame: Frame,
    controls: Any,
    notes: Notes,
    expected: float,
    pitch: float,
    time_s: float,
) -> None:
    """Begin a note that will settle on the pitch `expected`, and is on `pitch` now."""
    s = line.state[0]
    note = line.note[0]
    voice = voice_of(expected)
    level_db = _level_db(frame)
    swelling = voice == note.voice and time_s < note.start_s + _SWELL_S and note.dip_db < _DIP_DB
    s.astray = 0
    note.start_s = time_s
    if swelling:
        return
    if note.voice >= 0:
        end_line_note(line, frame, notes, time_s)
    elif not s.notes:
        s.usual_db = (_USUAL_DB + level_db) / 2
    time_s = max(time_s, notes.changed_s[note.sent])
    note.voice = voice
    note.sent = _nearest_in_scale(expected, controls.scale)
    note.peak_db = level_db
    note.dip_db = 0.0
    note.corrected = 0
    if abs(pitch - voice - LOWEST_KEY) >= WIDEST_BEND:
        pitch = voice + LOWEST_KEY
    frame.cents[note.sent] = 100 * (pitch - note.sent - LOWEST_KEY)
    begin_note(notes, frame, controls, note.sent, 127 * _loudness(line, frame), time_s)


@kernel
def correct_line_note(
    line: Line, frame: Frame, controls: Any, notes: Notes, settled: float, pitch: float
) -> None:
    """Move the sounding note to the key of `settled`. It keeps its onset, and is on `pitch` now."""
    note = line.note[0]
    sent = _nearest_in_scale(settled, controls.scale)
    note.voice = voice_of(settled)
    note.corrected = 1
    if sent != note.sent:
        end_note(notes, frame, note.sent, note.start_s)
        frame.cents[note.sent] = 0
        time_s = max(note.start_s, notes.changed_s[note.sent])
        note.sent = sent
        frame.cents[sent] = 100 * (pitch - sent - LOWEST_KEY)
        begin_note(notes, frame, controls, sent, 127 * _loudness(line, frame), time_s)


@kernel
def catch_up(
    line: Line, frame: Frame, controls: Any, notes: Notes, pitch: float, clear: bool
) -> None:
    """A note that swelled from nothing or was slid to has no onset, and is sent late."""
    s = line.state[0]
    note = line.note[0]
    astray = note.voice < 0 or abs(pitch - note.voice - LOWEST_KEY) > WIDEST_BEND
    steady = abs(pitch - s.astray_pitch) < 1
    s.astray = s.astray + 1 if clear and astray and steady else 0
    s.astray_pitch += (0.2 if steady else 1.0) * (pitch - s.astray_pitch)
    if s.astray > (_UNCLAIMED_HOPS if note.voice < 0 else _ASTRAY_HOPS):
        start_s = max(frame.state[0].time_s - s.astray / 100 - _PITCH_LAG_S, note.start_s)
        begin_line_note(line, frame, controls, notes, s.astray_pitch, pitch, start_s)
        frame.onsets[note.voice] = 1


@kernel
def follow_line_note(line: Line, frame: Frame, notes: Notes, pitch: float, clear: bool) -> None:
    """Send the sounding note's cents and loudness. The cents stay while the pitch is unclear."""
    now = frame.state[0]
    note = line.note[0]
    if note.voice < 0:
        return
    if clear and abs(pitch - note.voice - LOWEST_KEY) < WIDEST_BEND:
        frame.cents[note.sent] = 100 * (pitch - note.sent - LOWEST_KEY)
    level_db = _level_db(frame)
    note.peak_db = max(note.peak_db, level_db)
    note.dip_db = max(note.dip_db, note.peak_db - level_db)
    express(notes, frame, note.sent, _loudness(line, frame), now.time_s - _PITCH_LAG_S)
