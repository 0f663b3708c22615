"""From the network's answers to notes: as soon as it is sure, and at the latest after `wait_s`."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect import network
from pyonmf.engine.detect.features import (
    AWAKE_HOPS,
    RISE,
    STIRRING,
    TOTAL,
    Features,
    make_features,
    measure,
    places,
)
from pyonmf.engine.detect.network import (
    AGE_EDGES_S,
    AGES,
    FIRST_AGE,
    OUTPUTS,
    Network,
    rest_network,
    step_network,
)
from pyonmf.engine.detect.notes import Notes, begin_note, end_note
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, fill, zeros
from pyonmf.events import KEYS
from pyonmf.io.archive import Arrays

# `Frame.onsets` is the chance per hop that a key was struck within a hop of so long ago.
EVIDENCE_AGE_S = 0.035
_AFTER_REST = 2.5  # times a doubtful chance: so soon, a first strike is much like a knock
_MOST_DOUBT = 5.0
_AGES_S = (AGE_EDGES_S[:-1] + AGE_EDGES_S[1:]) / 2
_REPEAT_S = 0.055  # no key is struck again sooner
_LATE_S, _LEAST_LIMIT_S = 0.025, 0.085  # a note found so long after `wait_s` is not sent
_UNHEARD = -7.0  # logit
_SENSITIVITY_NATS = 8.0
_ANCHOR_NOTES, _SURPRISE_DB, _LEVEL_SHARE = 12, 14.0, 0.75
_KNEE, _KNEE_WIDTH = 80.0, 20.0  # velocities above it are compressed
_FIRST_SHARE = 0.92
_ROUGH_DB = -2.0  # the generated pianists play harder than real ones
# Two octaves from G3, a strike gives so much less level: on both sides, and upwards.
_MIDDLE_KEY, _EDGE_DB, _TILT_DB = 34, 1.0, 1.5
_RISE_AT, _TOTAL_AT = places({RISE: (0,), TOTAL: (0,)}).tolist()
_LEAST_RISE, _LEAST_TOTAL = STIRRING[RISE], STIRRING[TOTAL]
_SILENT = -0.6  # logit of a note-off: a note that ends too soon cannot come back
_LEAST = 0.5  # logit of a note-on at the middle sensitivity
_FAINT_DB = -58.0  # of the reference level


class Waking(NamedTuple):
    """Which keys the network computes."""

    hops: Array  # per key, until it may sleep
    keys: Array  # those that are awake in this hop come first


def make_waking() -> Waking:
    return Waking(np.zeros(KEYS, np.int64), np.zeros(KEYS, np.int64))


class Learned(NamedTuple):
    features: Features
    network: Network
    partner: Network  # the same one, unless there are two
    answers: Array  # the mean of their outputs
    struck_s: Array
    waking: Waking
    state: Array


def make_learned(
    weights: Arrays, partner: Arrays | None = None, faint_nats: float = 0.0
) -> Learned:
    """With the weights of a `partner`, two networks listen, and their answers are averaged.

    The network hears all levels alike, so before the first note a hand on the strings seems as
    loud as a note. `faint_nats` more are asked for each dB by which all so far has been faint.
    """
    net = network.make_network(weights)
    second = network.make_network(partner) if partner else net
    answers = zeros(net.outputs.size) if partner else net.outputs
    state = record(paired=int(bool(partner)), anchor_db=0.0, anchored=0, faint_nats=faint_nats)
    struck_s = np.full(KEYS, -1.0)
    return Learned(make_features(), net, second, answers, struck_s, make_waking(), state)


@kernel
def _velocity(d: Learned, answers: Array, key: int, frame: Frame) -> float:
    """Follows the strike's level, so that a crescendo rises whatever the level follower does.

    The microphone's gain is unknown. Timbre gives a rough velocity for each note, and its
    difference from the level anchors the scale, dB = 40 log10(velocity / 127). The anchor soon
    settles, so that dynamics are kept, but still gives way to a large change of gain. The first
    notes may have been far softer than their timbre said, so the top of the scale is compressed.
    """
    s, now = d.state[0], frame.state[0]
    level_db = 20 * (answers[network.LEVEL] + math.log10(now.reference))
    away = (key - _MIDDLE_KEY) / 24
    level_db += _EDGE_DB * min(1.5, away * away) + _TILT_DB * away
    rough_db = (
        40 * math.log10(max(10.0, min(127.0, 64.0 * answers[network.VELOCITY])) / 127) + _ROUGH_DB
    )
    s.anchored += 5 if s.anchored == 1 else 1  # the first counts fivefold, so the next differ
    error = level_db - rough_db - s.anchor_db
    rate = max(0.001, min(1.0, _ANCHOR_NOTES / s.anchored) / s.anchored)
    s.anchor_db += error * max(rate, 0.2 * (1 - _SURPRISE_DB / (abs(error) + 1e-9)))
    velocity = 127 * 10 ** ((rough_db + _LEVEL_SHARE * (level_db - s.anchor_db - rough_db)) / 40)
    if s.anchored == 1:  # with nothing to compare it with, a note seems louder than it is
        velocity *= _FIRST_SHARE
    excess = max(0.0, velocity - _KNEE)
    return float(velocity - excess + _KNEE_WIDTH * math.log(1 + excess / _KNEE_WIDTH))


@kernel
def new_strike(answers: Array, since_s: float) -> tuple[float, float, float]:
    """For a strike less than `since_s` ago: (its logit, its age, the evidence for the follower)."""
    everything = newer = age_s = evidence = 1e-30
    for age in range(AGES):
        weight = math.exp(min(answers[FIRST_AGE + age], 60))
        everything += weight
        if _AGES_S[age] < since_s:
            newer += weight
            age_s += weight * _AGES_S[age]
        if abs(_AGES_S[age] - EVIDENCE_AGE_S) < 0.01:
            evidence += weight / 2
    scale = 1 / (everything * (1 + math.exp(-answers[network.STRUCK])))
    chance = newer * scale
    return math.log(chance / max(1 - chance, 1e-12)), age_s / newer, evidence * scale


@kernel
def _is_rest(notes: Notes) -> bool:
    count = 0
    for key in range(KEYS):
        count += notes.sounding[key]
    return count == 0


@kernel
def decide(d: Learned, keys: Array, frame: Frame, controls: Any, notes: Notes) -> None:
    now = frame.state[0]
    least = _LEAST + _SENSITIVITY_NATS * (0.5 - controls.sensitivity)
    least += d.state[0].faint_nats * max(0.0, _FAINT_DB - 20 * math.log10(now.reference))
    limit_s = max(controls.wait_s + _LATE_S, _LEAST_LIMIT_S)
    fill(frame.onsets, 0.0)
    boost = _AFTER_REST if _is_rest(notes) else 1.0
    for key in keys:
        answers, since_s = d.answers[key * OUTPUTS :], now.time_s - d.struck_s[key]
        if answers[network.STRUCK] > _UNHEARD:
            logit, age_s, evidence = new_strike(answers, since_s - _REPEAT_S)
            doubt = 1 + math.exp(-answers[network.STRUCK])  # the inverse of its chance
            frame.onsets[key] = evidence * (min(boost, doubt) if doubt < _MOST_DOUBT else 1.0)
            haste = max(0.0, 1 - age_s / controls.wait_s)
            if logit > least + controls.caution * haste and age_s <= limit_s:
                d.struck_s[key] = now.time_s - age_s
                velocity = _velocity(d, answers, key, frame)
                begin_note(notes, frame, controls, key, velocity, d.struck_s[key])
                continue
        if answers[network.SOUNDING] < _SILENT and since_s > network.SOUNDING_LAG_S + 0.03:
            end_note(notes, frame, key, now.time_s - network.SOUNDING_LAG_S)


@kernel
def wake_keys(waking: Waking, table: Array, held: Array) -> int:
    """List the keys in which something rises or sounds, about one in three. Gives their number."""
    count = 0
    for key in range(KEYS):
        if table[_RISE_AT + key] > _LEAST_RISE or table[_TOTAL_AT + key] > _LEAST_TOTAL:
            waking.hops[key] = AWAKE_HOPS
        if waking.hops[key] or held[key]:
            waking.hops[key] = max(0, waking.hops[key] - 1)
            waking.keys[count] = key
            count += 1
    return count


@detect.of(Learned)
@kernel
def detect_learned(d: Learned, frame: Frame, controls: Any, notes: Notes) -> None:
    if frame.state[0].after_silence:
        rest_network(d.network)
        rest_network(d.partner)
    if frame.state[0].open:
        measure(d.features, frame)
        keys = d.waking.keys[: wake_keys(d.waking, d.features.table, notes.sounding)]
        step_network(d.network, d.features.table, keys)
        if d.state[0].paired:
            step_network(d.partner, d.features.table, keys)
            for i in range(d.answers.size):
                d.answers[i] = F32(0.5) * (d.network.outputs[i] + d.partner.outputs[i])
        decide(d, keys, frame, controls, notes)
