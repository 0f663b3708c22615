"""The detector of `voice`: from the network's answers about a singer's pitch curve to notes."""

import math
from typing import Any, NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.detect import phrasing
from pyonmf.engine.detect.intonation import (
    Intonation,
    familiarity,
    forget_note,
    hear_pitch,
    learn_note,
    make_intonation,
    settled_pitch,
    wide_vibrato,
)
from pyonmf.engine.detect.line import (
    Line,
    at_440,
    begin_line_note,
    catch_up,
    correct_line_note,
    end_line_note,
    follow_line_note,
    make_line,
    voice_of,
)
from pyonmf.engine.detect.notes import Notes
from pyonmf.engine.detect.phrasing import (
    AGE_EDGES_S,
    AGES,
    FIRST_AGE,
    FIRST_SHIFT,
    SHIFT_STEP,
    SHIFTS,
    Phrasing,
)
from pyonmf.engine.detect.pitch import PitchTracker, make_pitch_tracker, track_pitch, vibrato_centre
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import fill, zeros
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.io.archive import Arrays

_AGES_S = (AGE_EDGES_S[:-1] + AGE_EDGES_S[1:]) / 2
_EVIDENCE = (3, 7)  # `Frame.onsets` is the mean chance of these classes of age: 35 to 75 ms
_NEAR_S = 0.045  # ages so near each other speak of the same onset
_LEAST = 1.0  # logit of an onset at the middle sensitivity
_SENSITIVITY_NATS = 8.0
_KEY_NATS = 0.2  # more are asked of the onset and the key together, until the wait is over
_VIBRATO_NATS = 8.0  # and so many more under wide vibrato, so that a whole cycle is heard
_CYCLE_S = 0.21  # a note so old has had a cycle of vibrato after its attack
_EARLY_S = 0.005  # the network dates the notes of real singers so much too early
_REPEAT_S = 0.11  # no note follows another sooner
_SHORT_NOTE_HOPS = 9  # a note that is over before it is sure is sent if it was likely so long
# A note is corrected while it is younger than a deliberate bend would be, if its median is further
# from its key than a singer's who only misses it, and the voice is near that median.
_CORRECT_S = 0.55
_WRONG = 0.75  # semitones
_ARRIVED = 0.4  # semitones
_SILENT = -1.2  # logit of a note-off
_SURELY_SOUNDING = 2.0  # logit


class Voice(NamedTuple):
    tracker: PitchTracker
    network: Phrasing
    line: Line
    intonation: Intonation
    age_chances: Array  # per class of age
    key_chances: Array  # per key, that the newest note will settle nearest to it
    key_pitches: Array  # per key, the pitch that it then will have
    likely: Array  # an onset that is not yet sent


def make_voice(weights: Arrays, tuning: Array) -> Voice:
    """`tuning` is the front end's record, whose `followed_hz` this sets."""
    return Voice(
        make_pitch_tracker(weights),
        phrasing.make_phrasing(weights),
        make_line(tuning),
        make_intonation(),
        zeros(AGES),
        zeros(KEYS),
        zeros(KEYS),
        record(hops=0, pitch=0.0, start_s=0.0, logit=0.0),
    )


@kernel
def _logit(chance: float) -> float:
    return math.log(max(chance, 1e-12) / max(1 - chance, 1e-12))


@kernel
def _new_onset(d: Voice, since_s: float) -> tuple[float, float]:
    """For an onset less than `since_s` ago: its chance, and its likeliest age."""
    answers = d.network.answers
    chances = d.age_chances
    total = 1e-30
    for age in range(AGES):
        chances[age] = math.exp(min(answers[FIRST_AGE + age], 60))
        total += chances[age]
    scale = 1 / (total * (1 + math.exp(min(-answers[phrasing.BEGUN], 30))))
    for age in range(AGES):
        chances[age] *= scale
    chance = most = age_s = 0.0
    for age in range(AGES):
        if _AGES_S[age] < since_s:
            chance += chances[age]
            near = moment = 0.0
            for other in range(AGES):
                if _AGES_S[other] < since_s and abs(_AGES_S[other] - _AGES_S[age]) < _NEAR_S:
                    near += chances[other]
                    moment += chances[other] * _AGES_S[other]
            if near > most:
                most = near
                age_s = moment / near
    return chance, age_s


@kernel
def _weigh_keys(d: Voice, frame: Frame) -> int:
    """Weigh the network's pitches by how familiar they are. Gives the likeliest key's index."""
    logits = d.network.answers[FIRST_SHIFT:]
    sharp = at_440(frame, 0.0)
    total = math.exp(min(logits[SHIFTS.size], 60)) + 1e-30
    fill(d.key_chances, 0.0)
    fill(d.key_pitches, 0.0)
    for i in range(SHIFTS.size):
        pitch = d.tracker.state[0].pitch + SHIFTS[i]
        weight = math.exp(min(logits[i], 60)) * familiarity(d.intonation, pitch + sharp)
        total += weight
        for half in (pitch - SHIFT_STEP / 4, pitch + SHIFT_STEP / 4):  # it may straddle two keys
            d.key_chances[voice_of(half)] += weight / 2
            d.key_pitches[voice_of(half)] += weight / 2 * half
    best: int = voice_of(d.tracker.state[0].pitch)
    for voice in range(KEYS):
        chance = d.key_chances[voice]
        d.key_pitches[voice] = d.key_pitches[voice] / chance if chance else voice + LOWEST_KEY
        d.key_chances[voice] = chance / total
    for voice in range(KEYS):
        if d.key_chances[voice] > d.key_chances[best]:
            best = voice
    return best


@kernel
def _give_evidence(d: Voice, frame: Frame, voice: int) -> None:
    evidence = 0.0
    for age in range(*_EVIDENCE):
        evidence += d.age_chances[age] / (_EVIDENCE[1] - _EVIDENCE[0])
    fill(frame.onsets, 0.0)
    for near in range(max(0, voice - 1), min(KEYS, voice + 2)):
        frame.onsets[near] = evidence * d.key_chances[near]


@kernel
def _begin(d: Voice, frame: Frame, controls: Any, notes: Notes) -> None:
    likely = d.likely[0]
    likely.hops = 0
    waited_s = frame.state[0].time_s - likely.start_s
    if waited_s > _CYCLE_S and wide_vibrato(d.intonation) > 0.5:
        likely.pitch = vibrato_centre(d.tracker) or likely.pitch
    learn_note(d.intonation, d.line.tuner)
    pitch = d.tracker.state[0].pitch
    begin_line_note(d.line, frame, controls, notes, likely.pitch, pitch, likely.start_s + _EARLY_S)


@kernel
def _listen_for_onset(d: Voice, frame: Frame, controls: Any, notes: Notes) -> None:
    """Send a note once both its onset and its key are sure, and at the latest after `wait_s`."""
    now_s = frame.state[0].time_s
    likely = d.likely[0]
    least = _LEAST + _SENSITIVITY_NATS * (0.5 - controls.sensitivity)
    chance, age_s = _new_onset(d, now_s - d.line.note[0].start_s + _EARLY_S - _REPEAT_S)
    voice = _weigh_keys(d, frame)
    _give_evidence(d, frame, voice)
    begun = _logit(chance) > least
    if likely.hops and (not begun or now_s - age_s > likely.start_s + _REPEAT_S):
        if likely.hops >= _SHORT_NOTE_HOPS and likely.logit > least - 0.4:
            _begin(d, frame, controls, notes)
            return
        likely.hops = 0
    if not begun:
        return
    logit = _logit(chance * d.key_chances[voice])
    if not likely.hops or logit > min(likely.logit, least):  # a later answer knows more
        likely.pitch = d.key_pitches[voice]
        likely.start_s = now_s - age_s
        likely.logit = logit
    likely.hops += 1
    haste = 1 - age_s / controls.wait_s
    bar = least + _KEY_NATS + controls.caution * haste + _VIBRATO_NATS * wide_vibrato(d.intonation)
    if logit > bar if haste > 0 else d.tracker.state[0].clear:
        _begin(d, frame, controls, notes)


@kernel
def _correct_key(d: Voice, frame: Frame, controls: Any, notes: Notes) -> None:
    """Send a young note again, once, if it has settled plainly beside the key that it was given."""
    note = d.line.note[0]
    settled = settled_pitch(d.intonation)
    if not settled or note.corrected or frame.state[0].time_s - note.start_s > _CORRECT_S:
        return
    settled -= at_440(frame, 0.0)
    pitch = d.tracker.state[0].pitch
    if abs(settled - note.voice - LOWEST_KEY) > _WRONG and abs(pitch - settled) < _ARRIVED:
        forget_note(d.intonation)
        correct_line_note(d.line, frame, controls, notes, settled, pitch)


@kernel
def _decide(d: Voice, frame: Frame, controls: Any, notes: Notes) -> None:
    now_s = frame.state[0].time_s
    note = d.line.note[0]
    heard = d.tracker.state[0]
    sounding = d.network.answers[phrasing.SOUNDING]
    _listen_for_onset(d, frame, controls, notes)
    settled = not d.likely[0].hops  # else the pitch may belong to the next note
    steady = settled and heard.sure > 0.8 and sounding > _SURELY_SOUNDING
    catch_up(d.line, frame, controls, notes, heard.pitch, steady)
    if sounding < _SILENT and now_s - note.start_s > phrasing.SOUNDING_LAG_S + 0.03:
        end_s = now_s - phrasing.SOUNDING_LAG_S
        end_line_note(d.line, frame, notes, end_s if settled else min(end_s, d.likely[0].start_s))
    clear = settled and heard.clear > 0
    if note.voice < 0:
        learn_note(d.intonation, d.line.tuner)
    elif clear:
        hear_pitch(d.intonation, note.voice + LOWEST_KEY, at_440(frame, heard.pitch))
        _correct_key(d, frame, controls, notes)
    follow_line_note(d.line, frame, notes, heard.pitch, clear)


@detect.of(Voice)
@kernel
def detect_voice(d: Voice, frame: Frame, controls: Any, notes: Notes) -> None:
    now = frame.state[0]
    if not now.open:
        end_line_note(d.line, frame, notes, now.time_s)
        d.likely[0].hops = 0
        return
    if now.after_silence:
        phrasing.rest_phrasing(d.network)
    track_pitch(d.tracker, frame)
    phrasing.step_phrasing(d.network, d.tracker.seen)
    _decide(d, frame, controls, notes)
