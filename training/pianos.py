"""The recorded pianos that training draws on: six free sample sets and two SoundFonts."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft

from pyonmf.arrays import Array
from pyonmf.events import PIANO, Note, key_hz
from pyonmf.io.audio import read_audio
from pyonmf.io.soundfont import rendered
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.pitch import onset_index
from pyonmf.learn.samples import Sample, held_sample, read_samples, tuned

FREE_PIANOS = ("salamander", "headroom", "upright-kw", "splendid", "iowa", "old-piano-fb")
FLUID = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")
MUSESCORE = Path("/usr/share/sounds/sf3/MuseScore_General_Full.sf3")
RATE = 19200
LENGTH_S = 7.0
PERIOD_S = 12.8  # a sound is padded to this length, so that its spectrum can be interpolated
_TREBLE = 84  # from here up a sample's own stretch is measured
# The velocity that each layer's timbre stands for.
_LAYERS = {r"v4\.": 35, r"v9\.": 70, r"v14\.": 105, r"vL\.": 50, r"vH\.": 100, r"\.ff\.": 110}


@dataclass(frozen=True)
class Recorded:
    """One piano from one microphone. Each sound starts at its onset, at RMS 1."""

    family: str
    pitches: Array
    velocities: Array
    cents: Array  # how sharp each is
    spectra: Array  # samples x bins, 1 / PERIOD_S apart
    loudness_db: Array  # per MIDI key, the smoothed natural level at equal velocity


def stretch_cents(key: Array | int) -> Array:
    """How sharp the treble of a usual piano is tuned."""
    return np.asarray(45 * (np.maximum(key - 66, 0) / 42) ** 2)


def free_samples(folder: Path) -> list[Sample]:
    """A sample set, with treble notes that stray far from the usual stretch pulled towards it."""
    samples = []
    for sample in read_samples(folder, print):
        off = sample.treble_cents() - stretch_cents(sample.pitch) if sample.pitch >= _TREBLE else 0
        excess = off - np.clip(off, -20, 15)
        samples.append(replace(sample, tuning_hz=sample.tuning_hz * 2 ** (excess / 1200)))
    return samples


def _prolonged(audio: Array) -> Array:
    """Samples cut short for looping go on as overlapping, fading copies of their end."""
    size, grain = round(LENGTH_S * RATE), min(len(audio) // 4, RATE // 2)
    result, ramp = np.zeros(size + 4 * grain, np.float32), np.linspace(0, 1, grain) ** 0.5
    audio = audio[:size]
    result[: len(audio)] = audio
    result[len(audio) - grain : len(audio)] *= ramp[::-1]
    first, second = audio[-2 * grain : -grain], audio[-grain:]
    decay = gain = min(0.85, float(second.std() / (first.std() + 1e-12)))
    for start in range(len(audio) - grain, size - grain, grain):
        result[start : start + 2 * grain] += gain * np.append(first * ramp, second * ramp[::-1])
        gain *= decay
    result[size - RATE : size] *= np.linspace(1, 0, RATE)
    return result[:size]


def _recorded(family: str, samples: list[Sample], velocities: list[int]) -> Recorded:
    sounds = np.array([_prolonged(s.audio(RATE, s.pitch, LENGTH_S)) for s in samples])
    levels = sounds[:, : RATE // 8].std(axis=1)
    pitches, layers = np.array([s.pitch for s in samples]), np.array(velocities)
    level_db = 20 * np.log10(levels)
    for layer in set(velocities):
        level_db[layers == layer] -= level_db[layers == layer].mean()
    curve = np.polyval(np.polyfit(pitches, level_db, 3), np.arange(128))
    cents = [s.treble_cents() if s.pitch >= _TREBLE else stretch_cents(s.pitch) for s in samples]
    spectra = fft.rfft(sounds / levels[:, None], round(PERIOD_S * RATE))
    return Recorded(family, pitches, layers, np.array(cents), spectra, curve - curve[60])


def _from_soundfont(family: str, soundfont: Path) -> Recorded:
    played = [(pitch, velocity) for pitch in range(21, 109, 2) for velocity in (30, 70, 110)]
    notes = [Note(9.0 * i, 9.0 * i + 8, *note) for i, note in enumerate(played)]
    with rendered(notes, soundfont, RATE, {PIANO: 0}) as path:
        audio, _ = read_audio(path)
    samples = []
    for note in notes:
        part = audio[round(note.start_time_s * RATE) : round(note.end_time_s * RATE)]
        samples.append(held_sample(note.pitch_midi, part[onset_index(part, RATE) :], RATE))
    return _recorded(family, tuned(samples), [velocity for _, velocity in played])


def electronic(rng: Generator) -> Recorded:
    """A synthesiser's idea of a piano: a click, and exactly harmonic partials that fade."""
    t, samples = np.arange(3 * RATE, dtype=np.float32) / RATE, []
    slope, fade, damping = rng.uniform(0.7, 2), rng.uniform(0.4, 2.5), rng.uniform(0.1, 0.9)
    click, attack_s, count = rng.uniform(0, 0.25), rng.uniform(0.001, 0.006), rng.integers(6, 20)
    for pitch in range(22, 109, 4):
        tone = click * rng.normal(size=len(t)) * np.exp(-t / 0.005)
        for n in range(1, min(int(count), int(0.45 * RATE / key_hz(pitch))) + 1):
            wave = np.sin(2 * np.pi * n * key_hz(pitch) * t + rng.uniform(0, 7))
            tone += wave * np.exp(-t * (fade + damping * n)) / n**slope
        samples.append(held_sample(pitch, (tone * np.minimum(1, t / attack_s)).astype("f"), RATE))
    return _recorded("electronic", samples, [70] * len(samples))


def load_pianos(notes: Path) -> tuple[list[Recorded], dict[str, Array]]:
    """The pianos, and for each free sample set the templates learned from it alone."""
    pianos, templates = [], {}
    for family in FREE_PIANOS:
        samples = free_samples(notes / family)
        templates[family] = learn_templates(samples, "struck", print).templates
        microphones = ("CLOSE", "DECCA") if family == "headroom" else ("",)
        for microphone in microphones:
            chosen = [sample for sample in samples if microphone in sample.name]
            layers = [
                next((v for mark, v in _LAYERS.items() if re.search(mark, sample.name)), 70)
                for sample in chosen
            ]
            pianos.append(_recorded(family, chosen, layers))
    # MuseScore's piano is made from the Splendid samples, with more layers.
    pianos += [_from_soundfont("fluid", FLUID), _from_soundfont("splendid", MUSESCORE)]
    return pianos, templates
