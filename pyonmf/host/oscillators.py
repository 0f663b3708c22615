"""The sound of the built-in synths: phase modulation (Chowning, 1973) at twice the sample rate.

pyo's FM and SineLoop read past their table when a phase runs backwards, so no table is used here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel, record
from pyonmf.host.limiter import Limiter, limit, make_limiter
from pyonmf.host.reverb import Reverb, make_reverb, reverberate
from pyonmf.settings import SYNTHS

_CHUNK = 64  # frames over which an envelope is a straight line
_ATTACK_CHUNK = 4  # in a fast attack, the corners between longer ones would be heard
_HALF_BAND = 16  # pairs of taps in the filter that halves the rate: 0.3 ms of delay at 48 kHz
_HISTORY = 4 * _HALF_BAND - 2
_GLIDE_S = 0.005  # smooths the steps between an expressive note's hops
_SHORTEST_S = 0.005  # for which a key is held, so that a note ended in its first block is heard
_DC_HZ = 38.0
_ALIASES = 1e-4  # the most that may fold back into hearing, against the note

VOICE = np.dtype(
    [
        (name, "f8")
        for name in (
            "velocity",  # up to 1; 0 is a free voice
            "hz",
            "swell",  # loudness over velocity
            "release_s",  # 0 while its key is held
            "age_s",
            "level",  # of the envelope, up to 1
            "fall",  # of the level per second, once the release has begun
            "smooth_hz",
            "smooth_swell",
            "amplitude",
            "index",
            "offset",
            "carrier",  # phase, in turns
            "modulator",
        )
    ]
)


class Timbre(NamedTuple):
    """With e the velocity times an ADSR envelope to the power `curve`, the amplitude is `gain` e,
    and the modulation index in radians is `least_index` + `added_index` e^`index_curve`.
    """

    attack_s: float
    decay_s: float
    sustain: float
    release_s: float
    gain: float
    curve: float
    ratio: float  # of the modulator's frequency to the note's
    least_index: float
    added_index: float
    index_curve: float
    feedback: bool = False  # the modulator is modulated too, which tends to a sawtooth
    lead: float = 0.0  # of the modulator at the start, in turns. At 0 a fundamental can cancel


# A tine piano: brighter when struck harder, and mellowing as it fades.
_KEYS = Timbre(0.004, 2.5, 0.12, 0.18, 0.3, 2.0, 1.0005, 0.25, 3.2, 1.0, lead=0.125)
# A soft, slow, reedy tone.
_PAD = Timbre(0.12, 0.8, 0.6, 0.7, 0.18, 1.0, 1.0, 0.19, 0.82, 1.0, feedback=True)
# A vibraphone-like strike that rings on after its key.
_BELLS = Timbre(0.002, 1.6, 0.05, 1.0, 0.3, 2.0, 4.0, 0.0, 1.0, 2.0)
TIMBRES = dict(zip(SYNTHS, (_KEYS, _PAD, _BELLS), strict=True))


class Oscillators(NamedTuple):
    timbre: Timbre
    rate: float
    voices: Array  # of VOICE
    doubled: Array  # the sum of the voices at twice the rate, after the end of the last block's
    even: Array  # every other sample of it
    taps: Array  # the half-band filter's, less its middle one and its zeros
    dry: Array
    dc: Array
    reverb: Reverb
    limiter: Limiter  # its `sound` is the result


def make_oscillators(timbre: Timbre, voices: int, rate: int, block: int) -> Oscillators:
    offsets = np.arange(-_HISTORY // 2, _HISTORY // 2 + 1)
    taps = (np.sinc(offsets / 2) * np.kaiser(len(offsets), 8))[::2]
    return Oscillators(
        timbre,
        float(rate),
        voices=np.zeros(voices, VOICE),
        doubled=np.zeros(_HISTORY + 2 * block, np.float32),
        even=np.zeros(_HISTORY // 2 + block, np.float32),
        taps=(0.5 * taps / taps.sum()).astype(np.float32),
        dry=np.zeros(block, np.float32),
        dc=record(level=0.0),
        reverb=make_reverb(rate),
        limiter=make_limiter(np.zeros((2, block), np.float32), rate),
    )


def silence(p: Oscillators) -> None:
    for memory in (p.voices, p.doubled, p.dc, p.reverb.lines, p.reverb.last, p.limiter.sound):
        memory.fill(0)


@kernel
def _sine(turns: Any) -> Any:
    """sin(2 pi turns) within 4e-6, by its Taylor series over a quarter turn."""
    turns -= np.rint(turns)
    folded = np.copysign(np.float32(0.25) - abs(np.float32(0.25) - abs(turns)), turns)
    x = np.float32(2 * math.pi) * folded
    square = x * x
    series = np.float32(-1 / 5040) + square * np.float32(1 / 362880)
    series = np.float32(1 / 120) + square * series
    series = np.float32(-1 / 6) + square * series
    return np.float32(x + x * square * series)


@kernel
def _advance_envelope(timbre: Timbre, voice: Any, step_s: float) -> None:
    if voice["release_s"] > 0 and voice["age_s"] >= _SHORTEST_S:
        voice["fall"] = max(voice["fall"], voice["level"] / voice["release_s"])
        voice["release_s"] = np.inf  # a later, shorter one may still hasten the fall
        voice["level"] = max(0.0, voice["level"] - voice["fall"] * step_s)
        return
    voice["age_s"] += step_s
    decayed = min(1.0, max(0.0, voice["age_s"] - timbre.attack_s) / timbre.decay_s)
    risen = min(1.0, voice["age_s"] / timbre.attack_s)
    voice["level"] = risen * risen * (3 - 2 * risen) * (1 - (1 - timbre.sustain) * decayed)


@kernel
def _most_index(p: Oscillators, hz: float) -> float:
    """Sideband n has the amplitude J_n(index), which is below (index / 2)^n / n!."""
    first_folded = max(1.0, (1.5 * p.rate - hz) / (p.timbre.ratio * hz))
    if first_folded > 40:
        return np.inf
    if p.timbre.feedback:  # whose harmonics fall off about as the powers of 1.2 index
        return float(_ALIASES ** (1 / first_folded) / 1.2)
    return 2 * math.exp((math.log(_ALIASES) + math.lgamma(first_folded + 1)) / first_folded)


@kernel
def _bessel_1(x: float) -> float:
    term = total = x / 2
    for k in range(1, 8 + int(1.5 * x)):
        term *= -x * x / (4 * k * (k + 1))
        total += term
    return total


@kernel
def _add_chunk(p: Oscillators, voice: Any, doubled: Array, most: float) -> None:
    timbre = p.timbre
    count = len(doubled)
    step_s = count / (2 * p.rate)
    _advance_envelope(timbre, voice, step_s)
    glide = step_s / (step_s + _GLIDE_S)
    voice["smooth_hz"] += glide * (voice["hz"] - voice["smooth_hz"])
    voice["smooth_swell"] += glide * (voice["swell"] - voice["smooth_swell"])
    level = voice["velocity"] * voice["level"] ** timbre.curve
    audible = voice["smooth_hz"] < p.rate / 2
    amplitude = timbre.gain * level * voice["smooth_swell"] * audible
    index = min(most, timbre.least_index + timbre.added_index * level**timbre.index_curve) / (
        2 * math.pi
    )
    step = voice["smooth_hz"] / (2 * p.rate)

    first_amplitude = np.float32(voice["amplitude"])
    amplitude_step = np.float32((amplitude - voice["amplitude"]) / count)
    first_index = np.float32(voice["index"])
    index_step = np.float32((index - voice["index"]) / count)
    first_carrier = np.float32(voice["carrier"])
    carrier_step = np.float32(step)
    first_modulator = np.float32(voice["modulator"])
    modulator_step = np.float32(step * timbre.ratio)
    voice["carrier"] = (voice["carrier"] + count * step) % 1
    voice["modulator"] = (voice["modulator"] + count * step * timbre.ratio) % 1
    offset = 0.0
    if timbre.lead:  # the first sideband below lies near 0 Hz, and would thump at each strike
        apart = _sine(np.float32(voice["modulator"] - voice["carrier"]))
        offset = _bessel_1(2 * math.pi * index) * apart
    first_offset = np.float32(voice["offset"])
    offset_step = np.float32((offset - voice["offset"]) / count)
    feedback = timbre.feedback
    for i in range(count):
        at = np.float32(np.int32(i))
        depth = first_index + at * index_step
        phase = first_modulator + at * modulator_step
        modulator = _sine(phase)
        if feedback:
            modulator = _sine(phase + depth * _sine(phase + depth * modulator))
        wave = _sine(first_carrier + at * carrier_step + depth * modulator)
        wave -= first_offset + at * offset_step
        doubled[i] += (first_amplitude + at * amplitude_step) * wave

    voice["amplitude"] = amplitude
    voice["index"] = index
    voice["offset"] = offset
    if voice["level"] <= 0:
        voice["velocity"] = 0


@kernel
def _halve_rate(p: Oscillators) -> None:
    doubled, even, dry = p.doubled, p.even, p.dry
    for i in range(len(even)):
        even[i] = doubled[2 * i]
    for i in range(len(dry)):
        dry[i] = np.float32(0.5) * doubled[2 * i + _HISTORY // 2]
    for tap in range(len(p.taps)):
        weight = p.taps[tap]
        shifted = even[tap:]
        for i in range(len(dry)):
            dry[i] += weight * shifted[i]
    for i in range(_HISTORY):
        doubled[i] = doubled[2 * len(dry) + i]


@kernel
def _block_dc(p: Oscillators) -> None:
    """It also shows whether any sample so far was not finite."""
    level = p.dc[0].level
    share = 2 * math.pi * _DC_HZ / p.rate
    for i in range(len(p.dry)):
        p.dry[i] -= level
        level += share * p.dry[i]
    p.dc[0].level = 0.0 if abs(level) < 1e-12 else level


@kernel
def synthesise(p: Oscillators) -> bool:
    """The next block, into `p.limiter.sound`. False if that is not finite."""
    doubled = p.doubled[_HISTORY:]
    for i in range(len(doubled)):
        doubled[i] = 0
    for number in range(len(p.voices)):
        voice = p.voices[number]
        if voice["velocity"] > 0:
            most = _most_index(p, voice["hz"])
            first = 0
            while first < len(doubled) and voice["velocity"] > 0:
                count = 2 * (_ATTACK_CHUNK if voice["age_s"] < _SHORTEST_S else _CHUNK)
                _add_chunk(p, voice, doubled[first : first + count], most)
                first += count
    _halve_rate(p)
    _block_dc(p)
    reverberate(p.reverb, p.dry, p.limiter.sound)
    if not abs(p.limiter.sound[0, -1] + p.limiter.sound[1, -1] + p.dc[0].level) < np.inf:
        return False  # left as it is, for whoever plays it to notice
    limit(p.limiter)
    return True
