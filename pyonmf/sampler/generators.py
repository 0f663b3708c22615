"""The numbers, defaults and ranges of generators and modulators: SoundFont 2.04, section 8."""

import numpy as np

START_OFFSET = 0
END_OFFSET = 1
LOOP_START_OFFSET = 2
LOOP_END_OFFSET = 3
START_COARSE_OFFSET = 4
MOD_LFO_TO_PITCH = 5
VIBRATO_TO_PITCH = 6
MOD_ENVELOPE_TO_PITCH = 7
CUTOFF = 8
RESONANCE = 9
MOD_LFO_TO_CUTOFF = 10
MOD_ENVELOPE_TO_CUTOFF = 11
END_COARSE_OFFSET = 12
MOD_LFO_TO_VOLUME = 13
PAN = 17
MOD_LFO = 21  # the first of two: delay and frequency
VIBRATO_LFO = 23
MOD_ENVELOPE = 25  # the first of eight, in the order below
VOLUME_ENVELOPE = 33
INSTRUMENT = 41
KEY_RANGE = 43
VELOCITY_RANGE = 44
LOOP_START_COARSE_OFFSET = 45
FIXED_KEY = 46
FIXED_VELOCITY = 47
ATTENUATION = 48
LOOP_END_COARSE_OFFSET = 50
COARSE_TUNE = 51
FINE_TUNE = 52
SAMPLE = 53
SAMPLE_MODES = 54
SCALE_TUNING = 56
EXCLUSIVE_CLASS = 57
ROOT_KEY = 58
COUNT = 59

DELAY, ATTACK, HOLD, DECAY, SUSTAIN, RELEASE, KEY_TO_HOLD, KEY_TO_DECAY = range(8)
FREQUENCY = 1
COARSE_FRAMES = 32768
SHORTEST = -12000  # timecents: 1 ms

_OFFSETS = {START_OFFSET, END_OFFSET, LOOP_START_OFFSET, LOOP_END_OFFSET}
_OFFSETS |= {START_COARSE_OFFSET, END_COARSE_OFFSET}
_OFFSETS |= {LOOP_START_COARSE_OFFSET, LOOP_END_COARSE_OFFSET}
_SWITCHES = {FIXED_KEY, FIXED_VELOCITY, SAMPLE_MODES, EXCLUSIVE_CLASS, ROOT_KEY}
INSTRUMENT_ONLY = _OFFSETS | _SWITCHES  # a preset's zones may not set these
NOT_MODULATED = _SWITCHES | {INSTRUMENT, KEY_RANGE, VELOCITY_RANGE, SAMPLE}

# generator: (default, lowest, highest). The others are 0 by default, and have no limits.
_VALUES = {
    MOD_LFO_TO_PITCH: (0, -12000, 12000),
    VIBRATO_TO_PITCH: (0, -12000, 12000),
    MOD_ENVELOPE_TO_PITCH: (0, -12000, 12000),
    CUTOFF: (13500, 1500, 13500),
    RESONANCE: (0, 0, 960),
    MOD_LFO_TO_CUTOFF: (0, -12000, 12000),
    MOD_ENVELOPE_TO_CUTOFF: (0, -12000, 12000),
    MOD_LFO_TO_VOLUME: (0, -960, 960),
    PAN: (0, -500, 500),
    FIXED_KEY: (-1, -1, 127),
    FIXED_VELOCITY: (-1, -1, 127),
    ATTENUATION: (0, 0, 1440),
    COARSE_TUNE: (0, -120, 120),
    FINE_TUNE: (0, -12700, 12700),  # beyond the specification's 99, for modulators that bend
    SCALE_TUNING: (100, 0, 1200),
    ROOT_KEY: (-1, -1, 127),
}
for _lfo in (MOD_LFO, VIBRATO_LFO):
    _VALUES[_lfo + DELAY] = (SHORTEST, SHORTEST, 5000)
    _VALUES[_lfo + FREQUENCY] = (0, -16000, 4500)
for _envelope in (MOD_ENVELOPE, VOLUME_ENVELOPE):
    _VALUES[_envelope + DELAY] = (SHORTEST, SHORTEST, 5000)
    _VALUES[_envelope + ATTACK] = (SHORTEST, SHORTEST, 8000)
    _VALUES[_envelope + HOLD] = (SHORTEST, SHORTEST, 5000)
    _VALUES[_envelope + DECAY] = (SHORTEST, SHORTEST, 8000)
    _VALUES[_envelope + SUSTAIN] = (0, 0, 1000)
    _VALUES[_envelope + RELEASE] = (SHORTEST, SHORTEST, 8000)
    _VALUES[_envelope + KEY_TO_HOLD] = (0, -1200, 1200)
    _VALUES[_envelope + KEY_TO_DECAY] = (0, -1200, 1200)
DEFAULTS, LOWEST, HIGHEST = np.array(
    [_VALUES.get(number, (0, -1e9, 1e9)) for number in range(COUNT)], np.float64
).T.copy()

# A modulator's source is an index, and these bits.
INDEX_BITS = 0x7F
IS_CONTROLLER = 0x80
FALLING = 0x100
BIPOLAR = 0x200
CURVE_SHIFT = 10
LINEAR, CONCAVE, CONVEX, SWITCH = range(4)
NO_SOURCE = 0
VELOCITY = 2
KEY = 3
KEY_PRESSURE = 10
CHANNEL_PRESSURE = 13
PITCH_WHEEL = 14
WHEEL_RANGE = 16
ABSOLUTE_VALUE = 2  # the one transform
MOST_MODULATORS = 256  # of a zone, which bounds the work of a note-on

# A modulator is named by (source, destination, source of its amount, transform).
Modulator = tuple[int, int, int, int]
# Left out are those of pressure and the pitch wheel, for which there are no events, and the sends
# to reverberation and chorus. So is velocity to cutoff: versions 2.01 and 2.04 disagree on it,
# fluidsynth and MuseScore leave it out, and SoundFonts that are voiced on them sound dull with it.
DEFAULT_MODULATORS: dict[Modulator, int] = {
    (0x0502, ATTENUATION, 0, 0): 960,  # velocity
    (0x0081, VIBRATO_TO_PITCH, 0, 0): 50,  # the modulation wheel
    (0x0587, ATTENUATION, 0, 0): 960,  # volume
    (0x028A, PAN, 0, 0): 500,  # the specification's 1000 would use half of the controller's travel
    (0x058B, ATTENUATION, 0, 0): 960,  # expression
}

_GENERAL_SOURCES = {
    NO_SOURCE,
    VELOCITY,
    KEY,
    KEY_PRESSURE,
    CHANNEL_PRESSURE,
    PITCH_WHEEL,
    WHEEL_RANGE,
}
_ILLEGAL_CONTROLLERS = {0, 6, 32, 38, *range(98, 102), *range(120, 128)}


def _is_source(source: int) -> bool:
    index = source & INDEX_BITS
    if source >> CURVE_SHIFT > SWITCH:
        return False
    return (
        index not in _ILLEGAL_CONTROLLERS if source & IS_CONTROLLER else index in _GENERAL_SOURCES
    )


def is_playable(modulator: Modulator) -> bool:
    """The specification has a player ignore a modulator that it does not know, as linked ones."""
    source, destination, amount_source, transform = modulator
    known = destination < COUNT and destination not in NOT_MODULATED
    return (
        known and transform in (0, ABSOLUTE_VALUE) and all(map(_is_source, (source, amount_source)))
    )
