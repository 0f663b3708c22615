"""The detector of `solo`: the network of `any` with periodicity, kept to one note at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect import network, periodicity
from pyonmf.engine.detect.learned import Waking, make_waking, new_strike, wake_keys
from pyonmf.engine.detect.line import (
    Line,
    at_440,
    begin_line_note,
    catch_up,
    end_line_note,
    follow_line_note,
    is_faint,
    make_line,
    softness_db,
    voice_of,
)
from pyonmf.engine.detect.network import OUTPUTS, SOUNDING, SOUNDING_LAG_S, STRUCK, Network
from pyonmf.engine.detect.notes import Notes
from pyonmf.engine.detect.periodicity import LONG_PERIOD_KEY, Periodicity
from pyonmf.engine.dsp.periods import BRIEF, LEVELS, LONGER, fine_pitch
from pyonmf.engine.dsp.tuning import hear_note
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import fill, zeros
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.io.archive import Arrays

_LEAST = 0.5  # logit of a note-on at the middle sensitivity
_SENSITIVITY_NATS = 8.0
_UNHEARD = -7.0  # logit
_SILENT = -0.6  # logit of a note-off
_SURELY_SOUNDING = 2.0  # logit
_NEXT_S = 0.04  # no other key follows a note sooner
_REPEAT_S = 0.07  # nor does the same key
# More is asked of the sounding key and of its octaves, so that a held note stays whole.
_REPEAT_NATS = 1.8
_OCTAVE_NATS = 1.5
_HELD = 0.65  # of its recent level: a note that keeps so much and its pitch goes on
_LEVEL_RATE = 0.04  # per hop, at which the recent level follows
_DOUBT_S = 0.15  # a note-off is dated back by so much at most, to where the network lost the note
# A note that creeps in below the one before is heard to begin later than it first sounds. In quick
# playing there is no time for that: the rule fades between these intervals from note to note.
_SLOW_S = 0.35
_QUICK_S = 0.2
_SOFT_DB = 2.0
_LATER_S_PER_DB = 0.0035
_LATEST_S = 0.05
_SOFT_NATS_PER_DB = 0.3  # such a note is also listened to for longer
_LATE_S = 0.012  # the network dates the notes of real players so much too late
_LEVEL_LAG_S = 0.02
_CLEAR = 0.6  # the least likeness at which a pitch is trusted
_COMING = 0.3  # the chance of a new note at which the old one's bend is held
_EVIDENCE = (3, 7)  # `Frame.onsets` is the mean chance of these classes of age: 35 to 75 ms


class Solo(NamedTuple):
    periodicity: Periodicity
    network: Network
    waking: Waking
    line: Line
    held: Array  # per key, whether the note was heard on it
    chances: Array  # per key, that it began after the last note did
    ages_s: Array  # and how long ago
    # The note's pitch and recent level, the usual time from note to note, and when the input was
    # last faint and the network last heard the note.
    state: Array


def make_solo(weights: Arrays, tuning: Array) -> Solo:
    """`tuning` is the front end's record, whose `followed_hz` this sets."""
    return Solo(
        periodicity.make_periodicity(),
        network.make_network(weights, periodicity.OFFSETS),
        make_waking(),
        make_line(tuning),
        np.zeros(KEYS, bool),
        zeros(KEYS),
        zeros(KEYS),
        record(pitch=60.0, faint_s=-1.0, pace_s=0.5, level=0.0, sounded_s=0.0),
    )


@kernel
def _pitch_near(frame: Frame, pitch: float) -> tuple[float, bool]:
    """The pitch of the period within a semitone of `pitch`, and whether it is clear."""
    likeness = frame.detail[LONGER if pitch < LONG_PERIOD_KEY - 0.5 else BRIEF :]
    found, height = fine_pitch(likeness, pitch, frame.state[0].tuning_hz)
    if abs(found - pitch) > 0.95 or height < _CLEAR:  # no peak, or a period beyond every lag
        return pitch, False
    return found, True


@kernel
def _evidence(answers: Array) -> float:
    """The chance per hop that the key began about 55 ms ago, for the follower."""
    everything = lately = 1e-30
    for age in range(network.AGES):
        weight = math.exp(min(answers[network.FIRST_AGE + age], 60))
        everything += weight
        if _EVIDENCE[0] <= age < _EVIDENCE[1]:
            lately += weight / (_EVIDENCE[1] - _EVIDENCE[0])
    return lately / (everything * (1 + math.exp(-answers[STRUCK])))


@kernel
def _weigh_onsets(d: Solo, keys: Array, frame: Frame) -> float:
    """Fill `chances`, `ages_s` and the frame's evidence. Gives the greatest chance."""
    note = d.line.note[0]
    since_s = frame.state[0].time_s - note.start_s - _LATE_S
    greatest = 0.0
    fill(d.chances, 0.0)
    fill(frame.onsets, 0.0)
    for key in keys:
        answers = d.network.outputs[key * OUTPUTS :]
        if answers[STRUCK] > _UNHEARD:
            gap_s = _REPEAT_S if key == note.voice else _NEXT_S
            logit, d.ages_s[key], _ = new_strike(answers, since_s - gap_s)
            d.chances[key] = 1 / (1 + math.exp(-logit))
            frame.onsets[key] = _evidence(answers)
            greatest = max(greatest, d.chances[key])
    return greatest


@kernel
def _logit(d: Solo, key: int, waited: bool) -> float:
    """After the wait, a note between two keys counts for the likelier with the chances of both."""
    chance = d.chances[key] + 0.0
    beside = 0.0
    for other in (key - 1, key + 1):
        if waited and 0 <= other < KEYS and abs(d.ages_s[other] - d.ages_s[key]) < _NEXT_S:
            beside = max(beside, d.chances[other])
    if beside < chance:
        chance += beside
    return math.log(max(chance, 1e-12) / max(1 - chance, 1e-7))


@kernel
def _creeping_db(d: Solo, frame: Frame) -> float:
    """How softly a note is coming in. In quick playing it counts for nothing."""
    slowness = max(0.0, min(1.0, (d.state[0].pace_s - _QUICK_S) / (_SLOW_S - _QUICK_S)))
    return float(slowness * max(0.0, softness_db(d.line, frame) - _SOFT_DB))


@kernel
def _begin(d: Solo, frame: Frame, controls: Any, notes: Notes, key: int) -> None:
    nominal = float(key + LOWEST_KEY)
    pitch = _pitch_near(frame, nominal)[0]
    expected = max(nominal - 0.49, min(nominal + 0.49, pitch))
    start_s = frame.state[0].time_s - d.ages_s[key]
    if d.state[0].faint_s < frame.state[0].time_s:
        start_s = max(start_s, d.state[0].faint_s - _LEVEL_LAG_S)
    interval_s = min(start_s - d.line.note[0].start_s, 1.0)
    d.state[0].pace_s += 0.4 * (interval_s - d.state[0].pace_s)
    start_s += min(_LATEST_S, _LATER_S_PER_DB * _creeping_db(d, frame))
    start_s = min(start_s, frame.state[0].time_s)
    begin_line_note(d.line, frame, controls, notes, expected, pitch, start_s - _LATE_S)
    d.state[0].pitch = pitch
    d.state[0].level = frame.detail[LEVELS + 1]


@kernel
def _listen_for_onset(d: Solo, keys: Array, frame: Frame, controls: Any, notes: Notes) -> bool:
    """Send a note as soon as it is sure, and at the latest after `wait_s`. Gives whether it did."""
    least = _LEAST + _SENSITIVITY_NATS * (0.5 - controls.sensitivity)
    best = -1
    sounding = d.line.note[0].voice
    caution = controls.caution + _SOFT_NATS_PER_DB * _creeping_db(d, frame)
    # A bow that only touches the string, or a swell from nothing, has not begun its note yet.
    faint = is_faint(d.line, frame)
    if faint:
        d.state[0].faint_s = frame.state[0].time_s
    for key in keys:
        if d.chances[key] > 0 and not (faint and d.ages_s[key] < controls.wait_s):
            haste = max(0.0, 1 - d.ages_s[key] / controls.wait_s)
            bar = least + caution * haste
            if key == sounding:
                bar += _REPEAT_NATS
            elif sounding >= 0 and abs(key - sounding) == 12:
                bar += _OCTAVE_NATS
            sure = _logit(d, key, haste < 0.2) > bar
            if sure and (best < 0 or d.chances[key] > d.chances[best]):
                best = key
    if best < 0:
        return False
    # In a quick run, the note before may still be waiting. It is sent now or never.
    before = -1
    for key in keys:
        earlier = d.chances[key] > 0 and d.ages_s[key] > d.ages_s[best] + _NEXT_S
        if earlier and _logit(d, key, np.bool_(True)) > least:
            before = key if before < 0 or d.chances[key] > d.chances[before] else before
    _begin(d, frame, controls, notes, best if before < 0 else before)
    return True


@kernel
def _sounding(d: Solo, keys: Array, low: int, high: int) -> tuple[int, float]:
    """The awake key from `low` to `high` that is likeliest to sound, and its logit."""
    best = low
    most = -1e9
    for key in keys:
        logit = d.network.outputs[key * OUTPUTS + SOUNDING]
        if low <= key <= high and logit > most:
            best = key
            most = logit
    return best, most


@kernel
def _end_if_silent(d: Solo, frame: Frame, notes: Notes, logit: float, clear: bool) -> None:
    """End the note once the network hears it no more, unless its pitch and level go on.

    A click or a slow bend can make the network lose a note.
    """
    s = d.state[0]
    now_s = frame.state[0].time_s
    level = frame.detail[LEVELS + 1]
    held = clear and level > _HELD * s.level
    s.level += _LEVEL_RATE * (level - s.level)
    if logit >= _SILENT or now_s - d.line.note[0].start_s <= SOUNDING_LAG_S + 0.03:
        s.sounded_s = now_s
    elif not held:
        end_s = max(s.sounded_s, now_s - _DOUBT_S) - SOUNDING_LAG_S
        for key in range(KEYS):  # the next note must be able to begin where it is heard to
            if d.chances[key] > _COMING:
                end_s = min(end_s, now_s - d.ages_s[key] - _LATE_S)
        end_line_note(d.line, frame, notes, end_s)


@kernel
def _decide(d: Solo, keys: Array, frame: Frame, controls: Any, notes: Notes) -> None:
    s = d.state[0]
    note = d.line.note[0]
    now_s = frame.state[0].time_s
    coming = _weigh_onsets(d, keys, frame) > _COMING
    if _listen_for_onset(d, keys, frame, controls, notes):
        coming = False
    if note.voice < 0:
        key, logit = _sounding(d, keys, np.int64(0), np.int64(KEYS - 1))
        s.pitch, clear = _pitch_near(frame, float(key + LOWEST_KEY))
    else:
        s.pitch, clear = _pitch_near(frame, s.pitch)
        if not clear:
            s.pitch, clear = _pitch_near(frame, float(note.voice + LOWEST_KEY))
        bent = voice_of(s.pitch)
        logit = _sounding(d, keys, min(bent, note.voice), max(bent, note.voice))[1]
        _end_if_silent(d, frame, notes, logit, clear)
    clear = clear and not coming
    catch_up(d.line, frame, controls, notes, s.pitch, clear and logit > _SURELY_SOUNDING)
    if clear and note.voice >= 0:
        hear_note(d.line.tuner, at_440(frame, s.pitch), now_s - note.start_s)
    follow_line_note(d.line, frame, notes, s.pitch, clear)


@detect.of(Solo)
@kernel
def detect_solo(d: Solo, frame: Frame, controls: Any, notes: Notes) -> None:
    now = frame.state[0]
    if not now.open:
        end_line_note(d.line, frame, notes, now.time_s)
        return
    if now.after_silence:
        network.rest_network(d.network)
    periodicity.measure_periodicity(d.periodicity, frame)
    table = d.periodicity.features.table
    for key in range(KEYS):
        d.held[key] = key == d.line.note[0].voice
    keys = d.waking.keys[: wake_keys(d.waking, table, d.held)]
    network.step_network(d.network, table, keys)
    _decide(d, keys, frame, controls, notes)
