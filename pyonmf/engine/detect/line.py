"""The detector of `solo` and `voice`: one note at a time, with its pitch and loudness."""

import math
from typing import Any, NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.detect import phrasing
from pyonmf.engine.detect.notes import Notes, begin_note, end_note, express
from pyonmf.engine.detect.phrasing import AGE_EDGES_S, AGES, FIRST_AGE, Phrasing, step_phrasing
from pyonmf.engine.detect.tracker import Tracker, make_tracker, track
from pyonmf.engine.dsp.tuning import NoteTuner, hear_note, make_note_tuner, tune_to_note
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import fill, zeros
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.io.archive import Arrays

_AGES_S = (AGE_EDGES_S[:-1] + AGE_EDGES_S[1:]) / 2
_EVIDENCE = (3, 7)  # `Frame.onsets` is the mean chance of these classes of age: 35 to 75 ms
_NEAR_S = 0.045  # ages so near each other speak of the same onset
_LEAST, _SENSITIVITY_NATS = 0.8, 8.0  # a note-on's logit at the middle sensitivity; its range
# Played, and sung: no note follows another sooner, and one that is over before it is sure is sent
# only if it was likely for so long.
_REPEAT_S, _SHORT_NOTE_HOPS = (0.055, 0.11), (4, 8)
_SWELL_S, _DIP_DB = 0.16, 2.0  # so soon, a key is repeated only if its level has dipped so much
# A note that creeps in below the one before is heard to begin later than it first sounds.
_SOFT_DB, _LATER_S_PER_DB, _LATEST_S = 4.0, 0.003, 0.035
_SILENT = -0.5  # logit
_WIDEST_BEND = 2.4  # semitones: a pitch that stays further off is another note
_ASTRAY_HOPS, _UNCLAIMED_HOPS = 14, 30  # until a pitch that no onset announced becomes a note
_PITCH_LAG_S = 0.015  # the middle of the stretch that pitch and level are measured on
# Loudness: the usual note has _USUAL, and _RANGE_DB span the whole scale. Until notes have shown
# what is usual at this microphone, _USUAL_DB counts as one of them.
_USUAL, _RANGE_DB, _USUAL_DB, _REMEMBERED_NOTES = 0.66, 55.0, -24.0, 200


class Line(NamedTuple):
    tracker: Tracker
    network: Phrasing
    tuner: NoteTuner
    chances: Array  # per class of age
    note: Array  # the one that sounds, if `voice` is not -1, or else the last
    likely: Array  # an onset that is not yet sent
    state: Array


def make_line(weights: Arrays, tuning: Array, *, sung: bool) -> Line:
    """`tuning` is the front end's record, whose `followed_hz` this sets."""
    return Line(
        make_tracker(weights, sung=sung),
        phrasing.make_phrasing(weights),
        make_note_tuner(tuning),
        zeros(AGES),
        record(voice=-1, start_s=-1.0, peak_db=-120.0, dip_db=0.0),
        record(hops=0, voice=0, start_s=0.0, logit=0.0),
        record(was_open=0, astray=0, astray_pitch=0.0, usual_db=_USUAL_DB, notes=0),
    )


@kernel
def _sigmoid(logit: float) -> float:
    return 1 / (1 + math.exp(-max(-30.0, min(30.0, logit))))


@kernel
def _logit(chance: float) -> float:
    return math.log(max(chance, 1e-12) / max(1 - chance, 1e-12))


@kernel
def _new_onset(d: Line, since_s: float) -> tuple[float, float]:
    """For an onset less than `since_s` ago: its chance, and its likeliest age."""
    answers, chances = d.network.answers, d.chances
    total = 1e-30
    for age in range(AGES):
        chances[age] = math.exp(min(answers[FIRST_AGE + age], 60))
        total += chances[age]
    scale, chance, most, age_s = _sigmoid(answers[phrasing.BEGUN]) / total, 0.0, 0.0, 0.0
    for age in range(AGES):
        chances[age] *= scale
    for age in range(AGES):
        if _AGES_S[age] < since_s:
            chance += chances[age]
            near = moment = 0.0
            for other in range(AGES):
                if _AGES_S[other] < since_s and abs(_AGES_S[other] - _AGES_S[age]) < _NEAR_S:
                    near, moment = near + chances[other], moment + chances[other] * _AGES_S[other]
            if near > most:
                most, age_s = near, moment / near
    return chance, age_s


@kernel
def _key_chance(d: Line, voice: int) -> float:
    """That the note, once it has settled, is nearest to this key."""
    answers = d.network.answers
    away = voice + LOWEST_KEY - d.tracker.state[0].pitch - answers[phrasing.SHIFT]
    scale = math.exp(answers[phrasing.SPREAD])
    return float(_sigmoid((away + 0.5) / scale) - _sigmoid((away - 0.5) / scale))


@kernel
def _voice_of(pitch: float) -> int:
    return max(0, min(KEYS - 1, int(pitch + 0.5) - LOWEST_KEY))


@kernel
def _loudness(d: Line) -> float:
    above_db = d.tracker.state[0].level_db - d.state[0].usual_db
    return float(max(0.0, min(1.0, _USUAL + above_db / _RANGE_DB)))


@kernel
def _end(d: Line, frame: Frame, notes: Notes, time_s: float) -> None:
    """What is usual, and the tuning, change only here, so that neither moves within a note."""
    s, note = d.state[0], d.note[0]
    if note.voice >= 0:
        end_note(notes, frame, note.voice, time_s)
        frame.cents[note.voice], note.voice = 0, -1
        s.notes = min(s.notes + 1, _REMEMBERED_NOTES)
        s.usual_db += (note.peak_db - s.usual_db) / (s.notes + 1)
        tune_to_note(d.tuner)


@kernel
def _begin(d: Line, frame: Frame, controls: Any, notes: Notes, voice: int, time_s: float) -> None:
    s, note, heard = d.state[0], d.note[0], d.tracker.state[0]
    d.likely[0].hops = s.astray = 0
    swelling = voice == note.voice and time_s < note.start_s + _SWELL_S and note.dip_db < _DIP_DB
    note.start_s = time_s
    if swelling:
        return
    softer_db = min(s.usual_db, note.peak_db) - heard.level_db - _SOFT_DB
    time_s += max(0.0, min(_LATEST_S, _LATER_S_PER_DB * softer_db))
    if note.voice >= 0:
        last = note.voice
        _end(d, frame, notes, time_s)
        time_s = max(time_s, notes.changed_s[last])
    elif not s.notes:
        s.usual_db = (_USUAL_DB + heard.level_db) / 2
    away = heard.pitch - voice - LOWEST_KEY
    frame.cents[voice] = 100 * away if abs(away) < _WIDEST_BEND else 0.0
    note.voice, note.peak_db, note.dip_db = voice, heard.level_db, 0.0
    begin_note(notes, frame, controls, voice, 127 * _loudness(d), time_s)


@kernel
def _give_evidence(d: Line, frame: Frame, voice: int) -> None:
    evidence = 0.0
    for age in range(*_EVIDENCE):
        evidence += d.chances[age] / (_EVIDENCE[1] - _EVIDENCE[0])
    fill(frame.onsets, 0.0)
    for near in range(max(0, voice - 1), min(KEYS, voice + 2)):
        frame.onsets[near] = evidence * _key_chance(d, near)


@kernel
def _listen_for_onset(d: Line, frame: Frame, controls: Any, notes: Notes) -> None:
    """Sends a note once both its onset and its key are sure, and at the latest after `wait_s`."""
    now_s, likely, heard = frame.state[0].time_s, d.likely[0], d.tracker.state[0]
    least = _LEAST + _SENSITIVITY_NATS * (0.5 - controls.sensitivity)
    repeat_s = _REPEAT_S[heard.sung]
    chance, age_s = _new_onset(d, now_s - d.note[0].start_s - repeat_s)
    voice = _voice_of(heard.pitch + d.network.answers[phrasing.SHIFT])
    _give_evidence(d, frame, voice)
    begun = _logit(chance) > least
    if likely.hops and (not begun or now_s - age_s > likely.start_s + repeat_s):
        hops, likely.hops = likely.hops, 0
        if hops >= _SHORT_NOTE_HOPS[heard.sung] and likely.logit > least - 0.5:
            _begin(d, frame, controls, notes, likely.voice, likely.start_s)
            return
    if not begun:
        return
    logit, haste = _logit(chance * _key_chance(d, voice)), 1 - age_s / controls.wait_s
    if not likely.hops or logit > min(likely.logit, least):  # a later answer knows more
        likely.voice, likely.start_s, likely.logit = voice, now_s - age_s, logit
    likely.hops += 1
    if logit > least + controls.caution * haste if haste > 0 else heard.clear:
        _begin(d, frame, controls, notes, likely.voice, likely.start_s)


@kernel
def _catch_up(d: Line, frame: Frame, controls: Any, notes: Notes) -> None:
    """A note that swelled from nothing or was slid to has no onset, and is sent late."""
    s, note, heard = d.state[0], d.note[0], d.tracker.state[0]
    clear = heard.sure > 0.8 and d.network.answers[phrasing.SOUNDING] > 2 and not d.likely[0].hops
    astray = note.voice < 0 or abs(heard.pitch - note.voice - LOWEST_KEY) > _WIDEST_BEND
    steady = abs(heard.pitch - s.astray_pitch) < 1
    s.astray = s.astray + 1 if clear and astray and steady else 0
    s.astray_pitch += (0.2 if steady else 1.0) * (heard.pitch - s.astray_pitch)
    if s.astray > (_UNCLAIMED_HOPS if note.voice < 0 else _ASTRAY_HOPS):
        start_s = max(frame.state[0].time_s - s.astray / 100 - _PITCH_LAG_S, note.start_s)
        _begin(d, frame, controls, notes, _voice_of(s.astray_pitch), start_s)
        frame.onsets[note.voice] = 1


@kernel
def decide_line(d: Line, frame: Frame, controls: Any, notes: Notes) -> None:
    now, note, heard = frame.state[0], d.note[0], d.tracker.state[0]
    _listen_for_onset(d, frame, controls, notes)
    _catch_up(d, frame, controls, notes)
    age_s = now.time_s - note.start_s
    if d.network.answers[phrasing.SOUNDING] < _SILENT and age_s > phrasing.SOUNDING_LAG_S + 0.03:
        _end(d, frame, notes, now.time_s - phrasing.SOUNDING_LAG_S)
    if note.voice >= 0:
        away = heard.pitch - note.voice - LOWEST_KEY
        # The bend stays where it is while the pitch is unclear, or belongs to the next note.
        if heard.clear and abs(away) < _WIDEST_BEND and not d.likely[0].hops:
            frame.cents[note.voice] = 100 * away
            hear_note(d.tuner, heard.pitch + 12 * math.log2(now.tuning_hz / 440), age_s)
        note.peak_db = max(note.peak_db, heard.level_db)
        note.dip_db = max(note.dip_db, note.peak_db - heard.level_db)
        express(notes, frame, note.voice, _loudness(d), now.time_s - _PITCH_LAG_S)


@detect.of(Line)
@kernel
def detect_line(d: Line, frame: Frame, controls: Any, notes: Notes) -> None:
    s, now = d.state[0], frame.state[0]
    if now.after_silence:
        phrasing.rest_phrasing(d.network)
    if now.open:
        track(d.tracker, frame)
        step_phrasing(d.network, d.tracker.seen)
        decide_line(d, frame, controls, notes)
    elif s.was_open:
        _end(d, frame, notes, now.time_s)
        d.likely[0].hops = s.astray = 0
    s.was_open = now.open
