"""The recorded instruments that training draws on: free single notes, and two SoundFonts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfilt

from pyonmf.arrays import Array
from pyonmf.events import HIGHEST_KEY, Note, key_hz
from pyonmf.io.audio import read_audio, resampled
from pyonmf.io.soundfont import rendered
from training.flutes import Flute
from training.pianos import FLUID, MUSESCORE

RATE = 25600
STEP = 128  # samples per point of an envelope
# Never trained on: settings are chosen on these.
HELD_OUT: tuple[str, ...] = (
    "guitar-steel-martin",
    "saxophone-tenor",
    "cello",
    "trombone",
    "fluid-41",
    "fluid-69",
)
HELD_OUT += ("musescore-73", "made-flute-0")
_FAMILIES = {
    "guitar": ("guitar",),
    "plucked": ("bass-", "harp", "marimba", "vibraphone", "xylophone"),
    "bowed": ("violin", "cello", "contrabass"),
    "flute": ("flute",),
    "vowel": ("voice",),
}
# General MIDI program from 0: (family, lowest key, highest key)
_PROGRAMS = {
    **dict.fromkeys((24, 25, 26, 27), ("guitar", 40, 84)),
    0: ("plucked", 33, 96),
    4: ("plucked", 36, 88),
    6: ("plucked", 36, 88),
    11: ("plucked", 53, 89),
    12: ("plucked", 45, 96),
    32: ("plucked", 28, 60),
    45: ("plucked", 40, 84),
    46: ("plucked", 30, 98),
    105: ("plucked", 48, 84),
    40: ("bowed", 55, 98),
    41: ("bowed", 48, 84),
    42: ("bowed", 36, 76),
    43: ("bowed", 28, 60),
    110: ("bowed", 55, 90),
    21: ("blown", 48, 86),
    22: ("blown", 58, 90),
    56: ("blown", 54, 84),
    57: ("blown", 38, 72),
    58: ("blown", 26, 58),
    59: ("blown", 56, 82),
    60: ("blown", 41, 77),
    64: ("blown", 56, 87),
    65: ("blown", 49, 81),
    66: ("blown", 44, 75),
    68: ("blown", 58, 91),
    69: ("blown", 52, 81),
    70: ("blown", 34, 72),
    71: ("blown", 50, 91),
    72: ("flute", 74, 108),
    73: ("flute", 60, 96),
    74: ("flute", 60, 96),
    75: ("flute", 60, 92),
    77: ("flute", 57, 86),
    78: ("flute", 72, 102),
    79: ("flute", 60, 90),
}
_SECOND_FONT = (24, 25, 26, 46, 40, 42, 110, 56, 60, 65, 67, 68, 70, 71, 72, 73, 74)
_CHANNELS, _HELD_S = 15, 3.0
_STRUCK = ("guitar", "plucked")
_FLUTES = (60,) * 10 + (55, 65, 72, 72, 74, 74, 74)  # the lowest key of each imaginary one


@dataclass(frozen=True)
class Bank:
    """One instrument. Each sound starts where it speaks, at RATE, and peaks at RMS 1."""

    name: str
    family: str  # guitar, plucked, bowed, blown, flute or vowel
    pitches: Array  # as measured, on the MIDI scale
    sounds: list[Array]
    envelopes: list[Array]  # RMS every STEP samples

    @property
    def held(self) -> bool:
        return self.family not in _STRUCK


def _measured_pitch(sound: Array, key: int) -> float:
    """The comb of five partials, within 70 cents of `key`, that gathers most."""
    part = sound[RATE // 10 : RATE]
    spectrum = np.abs(fft.rfft(part * np.hanning(len(part)), 1 << 16))
    pitches = key + np.linspace(-0.7, 0.7, 71)
    bins = np.outer(key_hz(key) * 2 ** ((pitches - key) / 12), np.arange(1, 6)) * (1 << 16) / RATE
    power = np.interp(bins, np.arange(len(spectrum)), spectrum).sum(axis=1) ** 2
    return float(np.average(pitches, weights=np.maximum(power - 0.5 * power.max(), 0)))


def _bank(name: str, family: str, notes: list[tuple[int, Array]]) -> Bank:
    pitches, sounds, envelopes = [], [], []
    low_pass = butter(8, 5900, fs=RATE, output="sos")
    for key, audio in notes:
        sound = sosfilt(low_pass, audio).astype(np.float32)
        if sound.std() < 1e-5:
            continue
        envelope = np.sqrt(np.abs(uniform_filter1d(sound**2, 6 * STEP)))
        if family not in _STRUCK:  # without a slow swell before it, or its release
            loud = np.flatnonzero(envelope > 0.12 * envelope[:RATE].max())
            first, last = loud[0], np.flatnonzero(envelope > 0.3 * envelope.max())[-1]
        else:
            first, last = max(0, np.argmax(abs(sound) > 0.15 * abs(sound).max()) - 40), len(sound)
        if last - first > 0.4 * RATE:
            sounds.append(sound[first:last] / envelope.max())
            envelopes.append(envelope[first:last:STEP] / envelope.max())
            pitches.append(_measured_pitch(sounds[-1], key))
    return Bank(name, family, np.array(pitches), sounds, envelopes)


def _recorded(folder: Path) -> Bank:
    family = next((f for f, names in _FAMILIES.items() if folder.name.startswith(names)), "blown")
    paths = sorted(folder.glob("*.flac"))
    notes = [(int(path.stem.split("-")[0]), resampled(*read_audio(path), RATE)) for path in paths]
    return _bank(folder.name, family, notes)


def _from_soundfont(label: str, soundfont: Path, programs: list[int]) -> Iterator[Bank]:
    for start in range(0, len(programs), _CHANNELS):
        chosen = {f"{label}-{p}": p for p in programs[start : start + _CHANNELS]}
        played = [(name, k) for name, p in chosen.items() for k in range(*_PROGRAMS[p][1:], 4)]
        notes = [
            Note(4.0 * i, 4.0 * i + _HELD_S, key, 70 + i % 2 * 35, None, name)
            for i, (name, key) in enumerate(played)
        ]
        with rendered(notes, soundfont, RATE, chosen) as path:
            audio, _ = read_audio(path)
        for name, program in chosen.items():
            spans = [
                (n.pitch_midi, round(n.start_time_s * RATE)) for n in notes if n.instrument == name
            ]
            parts = [(key, audio[at : at + round(_HELD_S * RATE)]) for key, at in spans]
            yield _bank(name, _PROGRAMS[program][0], parts)


def made_banks() -> Iterator[Bank]:
    """Plain, steady tones from a sine to a sawtooth, as a synthesiser or an organ gives them."""
    rng, t = np.random.default_rng(0), np.arange(round(_HELD_S * RATE), dtype=np.float32) / RATE
    for number, (count, low) in enumerate(((1, 48), (3, 60), (5, 36), (7, 24), (12, 26), (24, 40))):
        n = np.arange(1, count + 1)
        levels = rng.uniform(0.2, 1, count) / n ** rng.uniform(0.3, 1.3)
        levels[1::2] *= 0.05 if count in (3, 7) else 1
        notes = []
        for key in range(low, low + 45, 4):
            waves = np.sin(2 * np.pi * np.outer(t, n * key_hz(key)) + n * n)
            notes.append((key, waves @ (levels * (n * key_hz(key) < 6000))))
        yield _bank(f"made-{number}", "blown", notes)


def flute_banks() -> Iterator[Bank]:
    for number, lowest in enumerate(_FLUTES):
        flute = Flute(np.random.default_rng([1, number]), lowest, RATE)
        keys = range(lowest + number % 2, min(lowest + 37, HIGHEST_KEY + 1), 2)
        yield _bank(f"made-flute-{number}", "flute", [(key, flute.note(key)) for key in keys])


def load_banks(instruments: Path) -> list[Bank]:
    """Every instrument, the held-out ones too."""
    banks = [_recorded(folder) for folder in sorted(instruments.iterdir()) if folder.is_dir()]
    banks += _from_soundfont("fluid", FLUID, list(_PROGRAMS))
    banks += _from_soundfont("musescore", MUSESCORE, [p for p in _SECOND_FONT if p in _PROGRAMS])
    banks += made_banks()
    banks += flute_banks()
    return [bank for bank in banks if len(bank.sounds) > 2]
