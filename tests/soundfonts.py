"""Writes small SoundFonts, and measures what is played on them.

Generators have their names and numbers from section 8.1.2 of the specification.
"""

import io
import struct
from dataclasses import dataclass, field

import numpy as np
import soundfile

RATE = 44100
NUMBERS = {
    "startAddrsOffset": 0,
    "endAddrsOffset": 1,
    "startloopAddrsOffset": 2,
    "endloopAddrsOffset": 3,
    "startAddrsCoarseOffset": 4,
    "modLfoToPitch": 5,
    "vibLfoToPitch": 6,
    "modEnvToPitch": 7,
    "initialFilterFc": 8,
    "initialFilterQ": 9,
    "modLfoToFilterFc": 10,
    "modEnvToFilterFc": 11,
    "modLfoToVolume": 13,
    "pan": 17,
    "delayModLFO": 21,
    "freqModLFO": 22,
    "delayVibLFO": 23,
    "freqVibLFO": 24,
    "decayModEnv": 28,
    "sustainModEnv": 29,
    "delayVolEnv": 33,
    "attackVolEnv": 34,
    "holdVolEnv": 35,
    "decayVolEnv": 36,
    "sustainVolEnv": 37,
    "releaseVolEnv": 38,
    "keynumToVolEnvDecay": 40,
    "instrument": 41,
    "keyRange": 43,
    "velRange": 44,
    "keynum": 46,
    "velocity": 47,
    "initialAttenuation": 48,
    "coarseTune": 51,
    "fineTune": 52,
    "sampleID": 53,
    "sampleModes": 54,
    "scaleTuning": 56,
    "exclusiveClass": 57,
    "overridingRootKey": 58,
}


def sine(period=100, frames=2000):
    """441 Hz by default, which the samples call key 69 and correct by -4 cents to 440."""
    return 0.5 * np.sin(2 * np.pi * np.arange(frames) / period)


@dataclass
class Sample:
    frames: np.ndarray = field(default_factory=sine)
    loop: tuple = (500, 1500)
    rate: int = RATE
    root_key: int = 69
    correction: int = -4
    kind: int = 1


def _chunk(name, data, padded=True):
    return name + struct.pack("<I", len(data)) + data + b"\0" * (len(data) % 2 * padded)


def _zone_tables(prefix, owners):
    """A zone is a dict of generators, and of `modulators` as the file has them."""
    firsts, bags, generators, modulators = [], [], [], []
    for zones in [*owners, [{}]]:
        firsts.append(len(bags))
        for zone in zones:
            bags.append(struct.pack("<HH", len(generators), len(modulators)))
            modulators += [struct.pack("<HHhHH", *one) for one in zone.get("modulators", ())]
            order = {"keyRange": -2, "velRange": -1, "instrument": 1, "sampleID": 1}
            for name in sorted(zone.keys() - {"modulators"}, key=lambda n: (order.get(n, 0), n)):
                amount = zone[name][0] | zone[name][1] << 8 if "Range" in name else zone[name]
                generators.append(struct.pack("<HH", NUMBERS[name], amount & 0xFFFF))
    tables = {b"bag": bags, b"mod": [*modulators, bytes(10)], b"gen": [*generators, bytes(4)]}
    return firsts, b"".join(_chunk(prefix + name, b"".join(rows)) for name, rows in tables.items())


def _sample_tables(samples, form):
    sound, low_bytes, headers = b"", b"", b""
    for number, sample in enumerate(samples):
        if form == "sf3":
            ogg = io.BytesIO()
            soundfile.write(ogg, sample.frames, sample.rate, format="OGG")
            data = ogg.getvalue() + b"\0" * (number == 0 and len(ogg.getvalue()) % 2 == 0)
            places = (len(sound), len(sound) + len(data), *sample.loop)
        else:
            whole = np.append(np.round(sample.frames * 2**23), np.zeros(46)).astype(int)
            data = (whole >> 8).astype("<i2").tobytes()
            low_bytes += (whole & 255).astype(np.uint8).tobytes()
            places = [len(sound) // 2 + at for at in (0, len(sample.frames), *sample.loop)]
        sound += data
        kind = sample.kind | 16 * (form == "sf3")
        facts = (sample.rate, sample.root_key, sample.correction, 0, kind)
        headers += struct.pack("<20s5IBbHH", b"sample %d" % number, *places, *facts)
    sdta = _chunk(b"smpl", sound, form != "sf3") + _chunk(b"sm24", low_bytes) * (form == "24")
    return sdta, _chunk(b"shdr", headers + bytes(46))


def font_bytes(instruments, presets=None, samples=None, form="sf2"):
    """`presets` are (name, bank, program, zones); by default one for each instrument."""
    if presets is None:
        presets = [(f"Tone {n}", 0, n, [{"instrument": n}]) for n in range(len(instruments))]
    sdta, shdr = _sample_tables(samples or [Sample()], form)
    firsts, preset_tables = _zone_tables(b"p", [zones for *_, zones in presets])
    phdr = b"".join(
        struct.pack("<20sHHH12x", name.encode(), program, bank, first)
        for (name, bank, program, _), first in zip(
            [*presets, ("EOP", 0, 0, 0)], firsts, strict=True
        )
    )
    firsts, instrument_tables = _zone_tables(b"i", instruments)
    inst = b"".join(struct.pack("<20sH", b"instrument", first) for first in firsts)
    version = struct.pack("<HH", *((3, 1) if form == "sf3" else (2, 4)))
    pdta = _chunk(b"phdr", phdr) + preset_tables + _chunk(b"inst", inst) + instrument_tables + shdr
    lists = (b"INFO" + _chunk(b"ifil", version), b"sdta" + sdta, b"pdta" + pdta)
    return _chunk(b"RIFF", b"sfbk" + b"".join(_chunk(b"LIST", one, False) for one in lists))


def looped(**generators):
    return {"sampleID": 0, "sampleModes": 1, **generators}


def write_tuned_font(path, names=None):
    """A General MIDI SoundFont whose program n plays a sine 10 n cents sharp."""
    presets = [
        ((names or {}).get(n, f"Tone {n}"), 0, n, [{"instrument": 0, "fineTune": 10 * n}])
        for n in range(128)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(font_bytes([[looped()]], presets))
    return path


def cents_curve(sound, rate=RATE):
    """Times of the upward zero crossings of a sine, and each period's cents above 440 Hz."""
    before = np.flatnonzero((sound[:-1] < 0) & (sound[1:] >= 0))
    times = (before + sound[before] / (sound[before] - sound[before + 1]).astype(float)) / rate
    return (times[1:] + times[:-1]) / 2, 1200 * np.log2(1 / np.diff(times) / 440)


def cents(sound, rate=RATE):
    return float(np.median(cents_curve(sound, rate)[1]))


def decibels(sound):
    return 10 * np.log10(np.mean(np.square(sound, dtype=float)) + 1e-30)
