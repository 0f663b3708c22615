"""Sets a sample voice from a zone's generators and modulators, by SoundFont 2.04, section 8."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel, record
from pyonmf.sampler import generators as g
from pyonmf.sampler.voice import LOOP, NO_LOOP, OPEN_CENTS, ZERO_CENTS_HZ, Voices, convex

_FASTEST_RELEASE = -7200  # timecents: 16 ms for 100 dB. A faster one clicks
_SHORTEST_LOOP = 2  # frames


class Articulator(NamedTuple):
    pool: Voices
    controllers: Array  # 16 channels x 128
    values: Array  # the generators of the voice in hand, with their modulators added
    lowest: Array
    highest: Array
    gain: float
    note: Array  # the note in hand


def make_articulator(pool: Voices, gain: float) -> Articulator:
    note = record(channel=0, key=0.0, velocity=0.0, loudness=0.0, cents=0.0)
    controllers = np.zeros((16, 128))
    return Articulator(pool, controllers, np.zeros(g.COUNT), g.LOWEST, g.HIGHEST, gain, note)


@kernel
def _curved(x: float, curve: int) -> float:
    if curve == g.CONCAVE:
        return float(1 - convex(1 - x))
    return float(convex(x)) if curve == g.CONVEX else x


@kernel
def _source(source: int, controllers: Array, key: float, velocity: float) -> float:
    """From 0 to 1, or from -1 to 1 if it is bipolar."""
    index = source & g.INDEX_BITS
    curve = source >> g.CURVE_SHIFT
    value = 0.0  # of pressure
    if source & g.IS_CONTROLLER:
        value = controllers[index]
    elif index == g.NO_SOURCE:
        return 1.0
    elif index == g.VELOCITY:
        value = velocity
    elif index == g.KEY:
        value = key
    elif index == g.PITCH_WHEEL:
        value = 64.0
    elif index == g.WHEEL_RANGE:
        value = 2.0
    falling = (source & g.FALLING) != 0
    if curve == g.SWITCH:
        if (value >= 64) != falling:
            return 1.0
        return -1.0 if source & g.BIPOLAR else 0.0
    if source & g.BIPOLAR:
        x = (64 - value if falling else value - 64) / 64
        return math.copysign(_curved(abs(x), curve), x)
    x = value / (128 if curve == g.LINEAR else 127)  # a curve must reach its steep end
    return float(_curved(1 - x if falling else x, curve))


@kernel
def _add_modulators(a: Articulator, generators: Array, modulators: Array, key: float) -> None:
    """Level and cutoff follow the note's loudness, as if it had been struck that hard."""
    note = a.note[0]
    controllers = a.controllers[note.channel]
    for i in range(g.COUNT):
        a.values[i] = generators[i]
    for row in range(modulators.shape[0]):
        destination = modulators[row, 1]
        velocity = note.loudness if destination in (g.ATTENUATION, g.CUTOFF) else note.velocity
        if 0 <= generators[g.FIXED_VELOCITY] <= 127:
            velocity = generators[g.FIXED_VELOCITY]
        amount = modulators[row, 4] * _source(modulators[row, 0], controllers, key, velocity)
        amount *= _source(modulators[row, 2], controllers, key, velocity)
        a.values[destination] += abs(amount) if modulators[row, 3] == g.ABSOLUTE_VALUE else amount
    for first in (g.MOD_ENVELOPE, g.VOLUME_ENVELOPE):
        a.values[first + g.HOLD] += (60 - key) * a.values[first + g.KEY_TO_HOLD]
        a.values[first + g.DECAY] += (60 - key) * a.values[first + g.KEY_TO_DECAY]
    for i in range(g.COUNT):
        a.values[i] = min(max(a.values[i], a.lowest[i]), a.highest[i])


@kernel
def _samples(timecents: float, rate: float) -> float:
    return float(rate * 2 ** (timecents / 1200))


@kernel
def _delay(timecents: float, rate: float) -> float:
    """The default of 1 ms is the shortest that can be written, and stands for none."""
    return float(_samples(timecents, rate)) if timecents > g.SHORTEST else 0.0


@kernel
def _set_envelope(envelope: Any, values: Array, start: float, rate: float) -> None:
    envelope.delay = _delay(values[g.DELAY], rate) - start
    envelope.attack = _samples(values[g.ATTACK], rate)
    envelope.hold = _delay(values[g.HOLD], rate)
    envelope.decay = _samples(values[g.DECAY], rate)
    envelope.sustain = 1 - values[g.SUSTAIN] / 1000


@kernel
def _set_lfo(lfo: Any, values: Array, start: float, rate: float) -> None:
    lfo.delay = _delay(values[g.DELAY], rate) - start
    lfo.frequency = ZERO_CENTS_HZ * 2 ** (values[g.FREQUENCY] / 1200) / rate


@kernel
def _offset(values: Array, fine: int, coarse: int, origin: float, frames: int) -> int:
    """A place in the sample, kept within it."""
    return int(min(max(origin + values[fine] + g.COARSE_FRAMES * values[coarse], 0.0), frames))


@kernel
def _begin(v: Any, values: Array, sample: Array, rate: float) -> None:
    """Set what stays for the whole note. The sample waits for the volume envelope's delay."""
    v.position = _offset(values, g.START_OFFSET, g.START_COARSE_OFFSET, 0.0, v.frames)
    v.end = _offset(values, g.END_OFFSET, g.END_COARSE_OFFSET, float(v.frames), v.frames)
    v.loop_start = _offset(
        values, g.LOOP_START_OFFSET, g.LOOP_START_COARSE_OFFSET, sample[3], v.frames
    )
    v.loop_end = _offset(values, g.LOOP_END_OFFSET, g.LOOP_END_COARSE_OFFSET, sample[4], v.frames)
    v.loop_mode = int(values[g.SAMPLE_MODES]) & 3
    if not v.loop_mode & LOOP or v.loop_end - v.loop_start < _SHORTEST_LOOP:
        v.loop_mode = NO_LOOP
    start = _delay(values[g.VOLUME_ENVELOPE + g.DELAY], rate)
    v.age = -int(start)
    _set_envelope(v.volume_envelope, values[g.VOLUME_ENVELOPE :], start, rate)
    _set_envelope(v.modulation_envelope, values[g.MOD_ENVELOPE :], start, rate)
    _set_lfo(v.modulation_lfo, values[g.MOD_LFO :], start, rate)
    _set_lfo(v.vibrato_lfo, values[g.VIBRATO_LFO :], start, rate)


@kernel
def articulate(
    a: Articulator, slot: int, sample: Array, generators: Array, modulators: Array, begin: bool
) -> None:
    """Set a voice for `a.note`: wholly to `begin` it, and later whatever may move as it sounds."""
    v = a.pool.voices[slot]
    values = a.values
    rate = a.pool.rate
    key = generators[g.FIXED_KEY] if 0 <= generators[g.FIXED_KEY] <= 127 else a.note[0].key
    _add_modulators(a, generators, modulators, key)
    if begin:
        _begin(v, values, sample, rate)
    if v.age <= v.released_at:
        release = max(values[g.VOLUME_ENVELOPE + g.RELEASE], _FASTEST_RELEASE)
        v.volume_envelope.release = _samples(release, rate)
        v.modulation_envelope.release = _samples(values[g.MOD_ENVELOPE + g.RELEASE], rate)

    root_key = generators[g.ROOT_KEY] if 0 <= generators[g.ROOT_KEY] <= 127 else sample[1]
    cents = values[g.SCALE_TUNING] * (key - root_key) + sample[2] + a.note[0].cents
    cents += 100 * values[g.COARSE_TUNE] + values[g.FINE_TUNE]
    v.ratio = sample[0] / rate * 2 ** (cents / 1200)
    v.envelope_to_pitch = values[g.MOD_ENVELOPE_TO_PITCH]
    v.lfo_to_pitch = values[g.MOD_LFO_TO_PITCH]
    v.vibrato_to_pitch = values[g.VIBRATO_TO_PITCH]

    resonance = values[g.RESONANCE]
    v.cutoff = values[g.CUTOFF]
    v.damping = math.sqrt(2) * 10 ** (-resonance / 200)
    v.envelope_to_cutoff = values[g.MOD_ENVELOPE_TO_CUTOFF]
    v.lfo_to_cutoff = values[g.MOD_LFO_TO_CUTOFF]
    if v.cutoff < OPEN_CENTS or resonance or v.envelope_to_cutoff < 0 or v.lfo_to_cutoff:
        v.is_filtered = 1

    # A resonant filter's gain at DC is lowered by half of the resonance.
    v.gain = a.gain * 10 ** (-(values[g.ATTENUATION] + resonance / 2) / 200)
    v.lfo_to_volume = values[g.MOD_LFO_TO_VOLUME]
    angle = 0.5 * math.pi * (values[g.PAN] + 500) / 1000
    v.left = math.cos(angle)
    v.right = math.sin(angle)
