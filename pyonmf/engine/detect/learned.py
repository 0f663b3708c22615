"""From the network's answers to notes: as soon as it is sure, and at the latest after `wait_s`."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect import network
from pyonmf.engine.detect.features import Features, make_features, measure
from pyonmf.engine.detect.network import (
    AGE_EDGES_S,
    AGES,
    FIRST_AGE,
    GROUP,
    OUTPUTS,
    Network,
    step_network,
)
from pyonmf.engine.detect.notes import Notes, begin_note, end_note
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.nmf.onset import NOISE_TEMPLATES
from pyonmf.engine.simd import F32, fill, zeros
from pyonmf.events import KEYS
from pyonmf.io.archive import Arrays

# `Frame.onsets` is the chance per hop that a key was struck within a hop of so long ago.
EVIDENCE_AGE_S = 0.035
_AGES_S = (AGE_EDGES_S[:-1] + AGE_EDGES_S[1:]) / 2
_REPEAT_S = 0.055  # no key is struck again sooner
_LATE_S, _LEAST_LIMIT_S = 0.025, 0.085  # a note found so long after `wait_s` is not sent
_UNHEARD = -7.0  # logit
_SENSITIVITY_NATS = 8.0
_ANCHOR_NOTES, _SURPRISE_DB, _LEVEL_SHARE = 12, 14.0, 0.7
_COMPANY_S, _COMPANY_SHARE = 0.25, 0.3  # notes so close in time steady each other's level
_KNEE, _KNEE_WIDTH = 80.0, 20.0  # velocities above it are compressed
_FIRST_SHARE = 0.92
_ROUGH_DB = -2.0  # the generated pianists play harder than real ones
_MIDDLE_KEY, _EDGE_DB = 34, 2.5  # two octaves from G3, a strike gives so much less level
_SETTLE_HOPS, _AWAKE_HOPS = 30, 5  # that a key is computed from a reset, and after it was stirred
_STIRRING_RISE, _STIRRING_SOUND = 0.001, 0.02
_DOZE_HOPS = 8  # a sleeping key is still computed so often, to know what its next strike rises from
_LEAST = 0.5  # logit of a note-on at the middle sensitivity


class Learned(NamedTuple):
    features: Features
    network: Network
    partner: Network  # the same one, unless there are two
    answers: Array  # the mean of their outputs
    struck_s: Array
    awake_hops: Array  # per group of keys, until it may sleep
    state: Array


def make_learned(weights: Arrays, partner: Arrays | None = None) -> Learned:
    """With the weights of a `partner`, two networks listen to every key at every hop."""
    net = network.make_network(weights)
    second = network.make_network(partner) if partner else net
    answers = zeros(net.outputs.size) if partner else net.outputs
    levels = {"anchor_db": 0.0, "anchored": 0, "company_db": 0.0, "company": 0.0, "last_s": 0.0}
    state = record(was_open=0, paired=int(bool(partner)), **levels)
    clocks = np.full(KEYS, -1.0), np.full(KEYS // GROUP, _SETTLE_HOPS)
    return Learned(make_features(), net, second, answers, *clocks, state)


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
    level_db += _EDGE_DB * min(1.5, ((key - _MIDDLE_KEY) / 24) ** 2)
    s.company = 1 + s.company * math.exp((s.last_s - now.time_s) / _COMPANY_S)
    s.company_db, s.last_s = s.company_db + (level_db - s.company_db) / s.company, now.time_s
    level_db += _COMPANY_SHARE * (s.company_db - level_db)
    rough_db = (
        40 * math.log10(max(10.0, min(127.0, 64.0 * answers[network.VELOCITY])) / 127) + _ROUGH_DB
    )
    s.anchored += 3 if s.anchored == 1 else 1  # the first note counts thrice, so the next differ
    error = level_db - rough_db - s.anchor_db
    rate = max(0.001, min(1.0, _ANCHOR_NOTES / s.anchored) / s.anchored)
    s.anchor_db += error * max(rate, 0.2 * (1 - _SURPRISE_DB / (abs(error) + 1e-9)))
    velocity = 127 * 10 ** ((rough_db + _LEVEL_SHARE * (level_db - s.anchor_db - rough_db)) / 40)
    if s.anchored == 1:  # with nothing to compare it with, a note seems louder than it is
        velocity *= _FIRST_SHARE
    excess = max(0.0, velocity - _KNEE)
    return float(velocity - excess + _KNEE_WIDTH * math.log(1 + excess / _KNEE_WIDTH))


@kernel
def _new_strike(answers: Array, since_s: float) -> tuple[float, float, float]:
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
def decide(d: Learned, frame: Frame, controls: Any, notes: Notes) -> None:
    now = frame.state[0]
    least = _LEAST + _SENSITIVITY_NATS * (0.5 - controls.sensitivity)
    limit_s = max(controls.wait_s + _LATE_S, _LEAST_LIMIT_S)
    for key in range(KEYS):
        answers, since_s = d.answers[key * OUTPUTS :], now.time_s - d.struck_s[key]
        frame.onsets[key] = 0
        if answers[network.STRUCK] > _UNHEARD:
            logit, age_s, frame.onsets[key] = _new_strike(answers, since_s - _REPEAT_S)
            haste = max(0.0, 1 - age_s / controls.wait_s)
            if logit > least + controls.caution * haste and age_s <= limit_s:
                d.struck_s[key] = now.time_s - age_s
                velocity = _velocity(d, answers, key, frame)
                begin_note(notes, frame, controls, key, velocity, d.struck_s[key])
                continue
        if answers[network.SOUNDING] < 0 and since_s > network.SOUNDING_LAG_S + 0.03:
            end_note(notes, frame, key, now.time_s - network.SOUNDING_LAG_S)


@kernel
def _wake_keys(d: Learned, frame: Frame, notes: Notes) -> None:
    """Keys in which nothing rises or sounds are seldom computed, and keep their resting state."""
    groups, rises = d.network.groups, frame.weights[2 * KEYS + NOISE_TEMPLATES :]
    groups[0] = 0
    for group in range(KEYS // GROUP):
        for key in range(group * GROUP, (group + 1) * GROUP):
            stirred = rises[key] > _STIRRING_RISE or frame.activations[key] > _STIRRING_SOUND
            if stirred or notes.sounding[key] or d.network.outputs[key * OUTPUTS] > _UNHEARD:
                d.awake_hops[group] = max(d.awake_hops[group], _AWAKE_HOPS)
        if d.awake_hops[group] or (d.features.state[0].hops + group) % _DOZE_HOPS == 0:
            d.awake_hops[group] = max(0, d.awake_hops[group] - 1)
            groups[0] += 1
            groups[groups[0]] = group * GROUP


@detect.of(Learned)
@kernel
def detect_learned(d: Learned, frame: Frame, controls: Any, notes: Notes) -> None:
    s = d.state[0]
    if frame.state[0].open:
        measure(d.features, frame)
        if not s.paired:
            _wake_keys(d, frame, notes)
        step_network(d.network, d.features.table)
        if s.paired:
            step_network(d.partner, d.features.table)
            for i in range(d.answers.size):
                d.answers[i] = F32(0.5) * (d.network.outputs[i] + d.partner.outputs[i])
        decide(d, frame, controls, notes)
    elif s.was_open:
        network.forget(d.network)
        network.forget(d.partner)
        fill(d.awake_hops, _SETTLE_HOPS)
    s.was_open = frame.state[0].open
