"""The sample voice: interpolation, a loop, fades, two envelopes, two LFOs and a low-pass filter.

A voice is one record of type `VOICE`. It holds the address of its sound, so voices of one pool can
play different buffers. Every read is checked against `frames`, whatever the other fields hold.
The envelopes, LFOs and filter are those of SoundFont 2.04, section 9.1, and rest by default.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel

F32 = np.float32
NEVER = 1 << 60  # an age in samples that no voice reaches
SEGMENT = 32  # samples between updates of pitch, cutoff and gain. Gain is ramped in between
OPEN_CENTS = 13500.0  # a cutoff of 20 kHz, at which a filter with no resonance is flat
ZERO_CENTS_HZ = 440 * 2 ** (-69 / 12)
NO_LOOP, LOOP, LOOP_UNTIL_RELEASE = 0, 1, 3

_LOWEST_CUTOFF_CENTS = 1500.0
_NEPERS_PER_CB = math.log(10) / 200
_ENVELOPE_CB = 1000.0  # the volume envelope falls through 100 dB
_FASTEST = 1024.0  # frames per output sample
_GLIDE_S = 0.005  # smooths the steps of gain and pitch between hops or controller values
_STEAL_S = 0.008

# Times are in output samples, and `sustain` is from 0 to 1. `released_level` is set by the voice.
_ENVELOPE = np.dtype(
    [(name, "f8") for name in ("delay", "attack", "hold", "decay", "sustain", "release")]
    + [("released_level", "f8")]
)
_LFO = np.dtype([("delay", "f8"), ("frequency", "f8")])  # samples, and cycles per sample
VOICE = np.dtype(
    [
        ("handle", "i8"),  # 0 while the voice is free
        # The sound
        ("address", "i8"),
        ("frames", "i8"),
        ("stride", "i8"),  # elements from one frame to the next
        ("is_int16", "i8"),
        ("is_ring", "i8"),  # frames are counted modulo `frames`
        ("position", "f8"),
        ("end", "f8"),
        ("loop_mode", "i8"),
        ("loop_start", "i8"),
        ("loop_end", "i8"),  # the first frame after the loop
        ("crossfade", "i8"),  # frames before `loop_end` that blend into those before `loop_start`
        ("has_looped", "i8"),
        # Time, in output samples
        ("age", "i8"),  # negative until the voice starts
        ("fade_in", "i8"),
        ("fade_out_at", "i8"),
        ("fade_out", "i8"),
        ("equal_power", "i8"),
        ("released_at", "i8"),
        ("stolen_at", "i8"),
        # Targets, which the voice glides to
        ("ratio", "f8"),  # frames per output sample
        ("gain", "f8"),
        ("left", "f8"),  # the share of the gain on this side
        ("right", "f8"),
        # Modulation. Depths are in cents, and for volume in centibels
        ("volume_envelope", _ENVELOPE),
        ("modulation_envelope", _ENVELOPE),
        ("modulation_lfo", _LFO),
        ("vibrato_lfo", _LFO),
        ("envelope_to_pitch", "f8"),
        ("envelope_to_cutoff", "f8"),
        ("lfo_to_pitch", "f8"),
        ("lfo_to_cutoff", "f8"),
        ("lfo_to_volume", "f8"),
        ("vibrato_to_pitch", "f8"),
        ("cutoff", "f8"),  # cents above 8.176 Hz
        ("damping", "f8"),  # 1 / Q
        ("is_filtered", "i8"),
        # State
        ("ratio_now", "f8"),
        ("left_now", "f8"),
        ("right_now", "f8"),
        ("cutoff_now", "f8"),
        ("level", "f8"),  # of envelope, tremolo and fades together
        ("tuned_cutoff", "f8"),  # the cutoff that `tangent` was computed for
        ("tangent", "f8"),
        ("band", "f4"),
        ("low", "f4"),
    ],
    align=True,
)


class Voices(NamedTuple):
    voices: Array  # of VOICE. Those beyond `polyphony` give stolen voices room to fade
    blank: Array  # one voice at rest
    scratch: Array  # a segment of one voice
    out: Array  # 2 x block
    rate: float
    polyphony: int


def make_voices(rate: int, block: int, polyphony: int) -> Voices:
    blank = np.zeros(1, VOICE)
    for name in ("fade_out_at", "released_at", "stolen_at"):
        blank[name] = NEVER
    blank["volume_envelope"]["sustain"] = 1
    blank["cutoff"] = OPEN_CENTS
    blank["damping"] = math.sqrt(2)
    voices = np.repeat(blank, 2 * polyphony)
    return Voices(
        voices, blank, np.zeros(SEGMENT, F32), np.zeros((2, block), F32), float(rate), polyphony
    )


@intrinsic
def _element(_: Any, address: Any, index: Any, example: Any) -> Any:
    """Element `index` of the memory at `address`, which holds numbers of the type of `example`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.inttoptr(arguments[0], context.get_data_type(example).as_pointer())
        value = builder.load(builder.gep(first, [arguments[1]]), align=1)
        return context.cast(builder, value, example, types.float32)

    return types.float32(types.int64, types.int64, example), build


@kernel
def _cubic(before: Any, at: Any, after: Any, last: Any, x: Any) -> Any:
    """The Catmull-Rom spline through four frames, at the fraction `x` after the second."""
    third = F32(3) * (at - after) + last - before
    second = F32(2) * before - F32(5) * at + F32(4) * after - last
    return at + F32(0.5) * x * (after - before + x * (second + x * third))


@kernel
def _frame(v: Any, index: int, looping: bool) -> Any:
    """One frame, wrapped into the loop and the ring. There is silence outside the buffer."""
    if looping and (index >= v.loop_end or (v.has_looped and index < v.loop_start)):
        index = v.loop_start + (index - v.loop_start) % (v.loop_end - v.loop_start)
    if v.is_ring:
        index %= v.frames
    if index < 0 or index >= v.frames:
        return F32(0)
    if v.is_int16:
        return _element(v.address, index * v.stride, np.int16(0))
    return _element(v.address, index * v.stride, F32(0))


@kernel
def _between(v: Any, position: float, looping: bool) -> Any:
    i = math.floor(position)
    before = _frame(v, i - 1, looping)
    at = _frame(v, i, looping)
    after = _frame(v, i + 1, looping)
    return _cubic(before, at, after, _frame(v, i + 2, looping), F32(position - i))


@kernel
def _read_near_edge(v: Any, out: Array, count: int, step: float, looping: bool) -> None:
    """Interpolate where a segment meets the loop's seam or an end of the sound."""
    length = v.loop_end - v.loop_start
    for i in range(count):
        if looping and v.position >= v.loop_end:
            v.position -= length * math.floor((v.position - v.loop_start) / length)
            v.has_looped = 1
        into_crossfade = v.position - (v.loop_end - v.crossfade)
        if not looping and v.position >= v.end:
            out[i] = 0
        elif looping and into_crossfade > 0:
            share = 0.5 - 0.5 * math.cos(math.pi * into_crossfade / v.crossfade)
            leaving = _between(v, v.position, False)
            out[i] = leaving + share * (_between(v, v.position - length, False) - leaving)
        else:
            out[i] = _between(v, v.position, looping and v.crossfade == 0)
        v.position += step


@kernel
def _read_inside(v: Any, out: Array, count: int, step: float, first: int, example: Any) -> None:
    """Interpolate from the buffer's frame `first` on, with no checks."""
    address = v.address
    stride = v.stride
    fraction = F32(v.position - math.floor(v.position))
    for i in range(count):
        offset = fraction + F32(i) * F32(step)
        whole = np.int32(offset)
        at = (first + whole) * stride
        out[i] = _cubic(
            _element(address, at - stride, example),
            _element(address, at, example),
            _element(address, at + stride, example),
            _element(address, at + 2 * stride, example),
            offset - F32(whole),
        )
    v.position += count * step


@kernel
def _is_looping(v: Any) -> bool:
    wanted = v.loop_mode == LOOP or (v.loop_mode == LOOP_UNTIL_RELEASE and v.age < v.released_at)
    return bool(wanted and v.loop_end > v.loop_start)


@kernel
def _read(v: Any, out: Array, count: int, step: float) -> None:
    looping = _is_looping(v)
    start = math.floor(v.position)
    reach = int(count * step) + 4  # frames after `start` that may be read, with one for rounding
    first = start % v.frames if v.is_ring else start
    inside = first >= 1 and first + reach < v.frames
    if looping:
        inside &= start + reach < v.loop_end - v.crossfade
        inside &= start > v.loop_start or not v.has_looped
    else:
        inside &= start + reach < v.end
    if not inside:
        _read_near_edge(v, out, count, step, looping)
    elif v.is_int16:
        _read_inside(v, out, count, step, first, np.int16(0))
    else:
        _read_inside(v, out, count, step, first, F32(0))


@kernel
def convex(x: float) -> float:
    """The curve from 0 to 1 that is the level of amplitude x squared, on a scale of 96 dB."""
    return max(0.0, 1 + 40 / 96 * math.log10(x)) if x > 0 else 0.0


@kernel
def _held_level(envelope: Any, age: int, is_volume: bool) -> float:
    """From 0 to 1. For volume that spans 100 dB, and the attack is linear in amplitude."""
    time = age - envelope.delay
    if time < 0:
        return 0.0
    if time < envelope.attack:
        rise = time / envelope.attack
        if is_volume:
            return 1 + math.log(max(rise, 1e-5)) / (_NEPERS_PER_CB * _ENVELOPE_CB)
        return float(convex(rise))
    fall = max(0.0, time - envelope.attack - envelope.hold) / max(envelope.decay, 1.0)
    return float(max(1 - fall, envelope.sustain))


@kernel
def _envelope_level(envelope: Any, age: int, released_at: int, is_volume: bool) -> float:
    if age <= released_at:
        envelope.released_level = _held_level(envelope, age, is_volume)
        return float(envelope.released_level)
    fall = (age - released_at) / max(envelope.release, 1.0)
    return float(max(0.0, envelope.released_level - fall))


@kernel
def _triangle(lfo: Any, age: int) -> float:
    """From -1 to 1. It leaves zero upwards when its delay is over."""
    phase = max(0.0, age - lfo.delay) * lfo.frequency + 0.25
    return float(1 - 4 * abs(phase - math.floor(phase) - 0.5))


@kernel
def _fade(done: float, length: float, equal_power: bool) -> float:
    """The gain after `done` samples of a fade-in."""
    if done >= length:
        return 1.0
    sine = math.sin(0.5 * math.pi * max(done, 0.0) / length)
    return sine if equal_power else sine * sine


@kernel
def _level(v: Any, age: int, steal: int) -> float:
    """The gain of the envelope, the tremolo and the fades together."""
    envelope = _envelope_level(v.volume_envelope, age, v.released_at, True)
    if envelope <= 1e-9:
        return 0.0
    centibels = _ENVELOPE_CB * (envelope - 1) + v.lfo_to_volume * _triangle(v.modulation_lfo, age)
    level = math.exp(_NEPERS_PER_CB * centibels)
    level *= _fade(float(age), float(v.fade_in), v.equal_power != 0)
    if age > v.fade_out_at:
        left = v.fade_out_at + v.fade_out - age
        level *= _fade(float(left), float(v.fade_out), v.equal_power != 0)
    if age > v.stolen_at:
        level *= _fade(float(v.stolen_at + steal - age), float(steal), False)
    return float(level)


@kernel
def _low_pass(v: Any, samples: Array, count: int, cents: float, rate: float) -> None:
    """Two poles, as a state-variable filter with trapezoidal integrators, which bears sweeps."""
    cents = min(max(cents, _LOWEST_CUTOFF_CENTS), OPEN_CENTS)
    if abs(cents - v.tuned_cutoff) > 0.5:
        v.tuned_cutoff = cents
        v.tangent = math.tan(math.pi * min(ZERO_CENTS_HZ * 2 ** (cents / 1200) / rate, 0.45))
    scale = 1 / (1 + v.tangent * (v.tangent + v.damping))
    band_to_band = F32(2 * scale - 1)
    across = F32(2 * scale * v.tangent)
    input_to_low = F32(2 * scale * v.tangent * v.tangent)
    band = v.band
    low = v.low
    for i in range(count):
        error = samples[i] - low
        next_low = low + across * band + input_to_low * error
        band = band_to_band * band + across * error
        samples[i] = F32(0.5) * (low + next_low)
        low = next_low
    v.band = band if abs(band) > 1e-15 else 0  # denormals are slow
    v.low = low if abs(low) > 1e-15 else 0


@kernel
def _segment_length(v: Any, most: int, steal: int) -> int:
    """Segments end where a fade or the release begins or ends, so those are sample-exact."""
    attack_end = math.ceil(v.volume_envelope.delay + v.volume_envelope.attack)
    fade_end = v.fade_out_at + v.fade_out
    for age in (v.fade_in, attack_end, v.released_at, v.fade_out_at, fade_end, v.stolen_at + steal):
        if age > v.age:
            most = min(most, age - v.age)
    return most


@kernel
def _has_ended(v: Any, steal: int) -> bool:
    envelope = v.volume_envelope
    past_attack = v.age > min(envelope.delay + envelope.attack, v.released_at)
    faded = v.age >= min(v.fade_out_at + v.fade_out, v.stolen_at + steal)
    ran_out = v.position >= v.end and not _is_looping(v)
    return bool(faded or ran_out or (past_attack and v.level == 0))


@kernel
def _glide(now: float, target: float, share: float) -> float:
    return now + share * (target - now) if abs(target - now) > 1e-12 else target


@kernel
def _render_voice(pool: Voices, v: Any) -> None:
    """Add one block of the voice to `pool.out`, and free it if it ends."""
    block = pool.out.shape[1]
    samples = pool.scratch
    steal = int(_STEAL_S * pool.rate)
    at = min(max(-v.age, 0), block)
    v.age += at
    if v.age == 0:
        v.ratio_now = v.ratio
        v.left_now = v.gain * v.left
        v.right_now = v.gain * v.right
        v.cutoff_now = v.cutoff
        v.level = _level(v, v.age, steal)
    while at < block:
        if _has_ended(v, steal):
            v.handle = 0
            return
        count = _segment_length(v, min(SEGMENT, block - at), steal)
        share = min(1.0, count / (_GLIDE_S * pool.rate))
        envelope = _envelope_level(v.modulation_envelope, v.age, v.released_at, False)
        lfo = _triangle(v.modulation_lfo, v.age)

        v.ratio_now = _glide(v.ratio_now, v.ratio, share)
        cents = v.envelope_to_pitch * envelope + v.lfo_to_pitch * lfo
        cents += v.vibrato_to_pitch * _triangle(v.vibrato_lfo, v.age)
        step = v.ratio_now * 2 ** (cents / 1200) if cents else v.ratio_now
        _read(v, samples, count, min(step, _FASTEST) if step > 0 else 0.0)

        if v.is_filtered:
            v.cutoff_now = _glide(v.cutoff_now, v.cutoff, share)
            cutoff = v.cutoff_now + v.envelope_to_cutoff * envelope + v.lfo_to_cutoff * lfo
            _low_pass(v, samples, count, cutoff, pool.rate)
        else:
            v.low = samples[count - 1]  # so that the filter can join in without a click

        scale = 1 / 32768 if v.is_int16 else 1.0
        left = F32(scale * v.level * v.left_now)
        right = F32(scale * v.level * v.right_now)
        v.age += count
        v.level = _level(v, v.age, steal)
        v.left_now = _glide(v.left_now, v.gain * v.left, share)
        v.right_now = _glide(v.right_now, v.gain * v.right, share)
        left_slope = F32((scale * v.level * v.left_now - left) / count)
        right_slope = F32((scale * v.level * v.right_now - right) / count)
        left_out = pool.out[0, at:]
        right_out = pool.out[1, at:]
        for i in range(count):
            left_out[i] += samples[i] * (left + F32(i) * left_slope)
            right_out[i] += samples[i] * (right + F32(i) * right_slope)
        at += count


@kernel
def render(pool: Voices) -> int:
    """Write the next block to `pool.out`. Gives the number of voices that go on."""
    for side in range(2):
        for i in range(pool.out.shape[1]):
            pool.out[side, i] = 0
    playing = 0
    for slot in range(pool.voices.size):
        v = pool.voices[slot]
        if v.handle:
            _render_voice(pool, v)
            playing += v.handle != 0
    return playing


@kernel
def steal_voice(pool: Voices, slot: int) -> None:
    """Fade a voice out quickly. One that has not sounded yet is simply freed."""
    v = pool.voices[slot]
    v.stolen_at = min(v.stolen_at, v.age)
    if v.age <= 0:
        v.handle = 0


@kernel
def _worth(v: Any) -> float:
    """How much a voice would be missed: its gain, which counts less once it is on its way out."""
    envelope = v.volume_envelope
    leaving = v.age >= min(v.released_at, v.fade_out_at, v.stolen_at)
    rising = not leaving and v.age <= max(envelope.delay + envelope.attack, v.fade_in)
    gain = (1.0 if rising else v.level) * abs(v.gain)
    return float(0.1 * gain if leaving else gain) / (1 + 1e-5 * max(v.age, 0))


@kernel
def allocate(pool: Voices, handle: int) -> int:
    """The slot of a blank voice. At full polyphony, the voice that is least missed is stolen."""
    playing = 0
    victim = 0
    least = math.inf
    for slot in range(pool.voices.size):
        v = pool.voices[slot]
        if v.handle and v.stolen_at == NEVER:
            playing += 1
            if v.handle != handle and _worth(v) < least:
                victim = slot
                least = _worth(v)
    if playing >= pool.polyphony:
        steal_voice(pool, victim)
    chosen = 0
    least = math.inf
    for slot in range(pool.voices.size):
        v = pool.voices[slot]
        if not v.handle:
            chosen = slot
            break
        if v.stolen_at != NEVER and _worth(v) < least:  # in case even the spare voices are taken
            chosen = slot
            least = _worth(v)
    pool.voices[chosen] = pool.blank[0]
    pool.voices[chosen].handle = handle
    return chosen
