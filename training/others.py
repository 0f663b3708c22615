"""What else a microphone by a piano hears, and must not take for notes: above all, voices."""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.signal import istft, lfilter, stft

from pyonmf.arrays import Array
from pyonmf.events import Note
from pyonmf.io.audio import read_audio, resampled
from pyonmf.io.soundfont import rendered
from training import rooms
from training.music import pick, spread
from training.pianos import FLUID, MUSESCORE
from training.sampler import RATE, add

_FRAME, _HOP = 256, 64
_CHOIR, _OOHS = 52, 53  # General MIDI programs
_KINDS = ("sung",) * 5 + ("singing", "held", "speech", "speech", "coughs", "coughs", "baby")


def _wander(rng: Generator, size: int, hz: float) -> Array:
    """A random curve of about unit size that turns `hz` times a second."""
    knots = rng.normal(size=int(size / RATE * hz) + 2)
    return np.interp(np.arange(size) / RATE * hz, np.arange(len(knots)), knots)


def _melody(rng: Generator, size: int) -> Array:
    """A sung pitch per sample, with glides, scoops, drift and at times vibrato."""
    pitch, centre, note_s = np.zeros(size), rng.uniform(45, 76), spread(rng, 0.2, 0.9)
    at, key, depth = 0, round(centre), pick(rng, 0, 0, spread(rng, 0.1, 0.9))
    while at < size:
        t = np.arange(min(size - at, round(RATE * note_s * pick(rng, 0.5, 1, 1, 2, 3)))) / RATE
        key += pick(rng, -4, -2, -2, -1, 0, 0, 1, 2, 2, 5) + round((centre - key) / 6)
        scoop = pick(rng, 0, rng.normal(-0.7, 0.8)) * np.exp(-t / spread(rng, 0.02, 0.1))
        vibrato = depth * np.minimum(1, t / 0.4) * np.sin(2 * np.pi * rng.uniform(4.5, 7) * t)
        pitch[at : at + len(t)] = key + rng.normal(0, 0.1) + scoop + vibrato
        at += len(t)
    glide = 1 / (spread(rng, 0.006, 0.04) * RATE)
    pitch = pitch[0] + lfilter([glide], [1, glide - 1], pitch - pitch[0])
    unsteady = _wander(rng, size, 5) + 0.5 * _wander(rng, size, 40)
    return np.asarray(pitch + unsteady * spread(rng, 0.025, 0.15))


def sing(rng: Generator, speech: Array) -> Array:
    """Real speech made song: its vowels drawn out, and its voice replaced by a melody."""
    spoken = abs(stft(speech, nperseg=_FRAME, noverlap=_FRAME - _HOP)[2].T)
    low, high = (spoken[:, 2:30] ** 2).sum(1), (spoken[:, 50:] ** 2).sum(1)
    voiced = low / (low + 3 * high + 0.003 * low.max())
    lengths = np.cumsum(1 + spread(rng, 0.7, 5) * voiced**4)
    at = np.interp(np.arange(min(lengths[-1], 6 * RATE / _HOP)), lengths, np.arange(len(spoken)))
    cepstra = fft.irfft(np.log(spoken + 1e-3 * spoken.max()))
    cepstra[:, 22:-21] = 0
    levels, whole, part = fft.rfft(cepstra).real, at.astype(int), at[:, None] % 1
    envelopes = np.exp(
        levels[whole] * (1 - part) + levels[np.minimum(whole + 1, len(levels) - 1)] * part
    )
    loudness = np.linalg.norm(envelopes, axis=1, keepdims=True)
    envelopes /= (loudness + 0.1 * loudness.max()) ** rng.uniform(0, 0.8)  # singers even it out
    size = (len(at) - 1) * _HOP
    hz = 440 * 2 ** ((_melody(rng, size) - 69) / 12)
    half_phase, count = np.pi * np.cumsum(hz) / RATE, np.floor(0.48 * RATE / hz)
    pulses = np.sin((2 * count + 1) * half_phase) / (np.sin(half_phase) + 1e-12) - 1
    voice = np.repeat(voiced[whole][1:], _HOP)
    breath = rng.normal(size=size) * (1 - voice + spread(rng, 0.01, 0.15))
    source = stft(voice * pulses / pulses.std() + breath, nperseg=_FRAME, noverlap=_FRAME - _HOP)[2]
    song = istft(source * envelopes.T, nperseg=_FRAME, noverlap=_FRAME - _HOP)[1]
    song *= np.minimum(1, np.arange(len(song))[::-1] / (0.1 * RATE))
    return np.asarray(song / song.std(), np.float32)


def _held_vowels(rng: Generator, data: Path) -> list[Array]:
    """Single sung notes: recorded ones, and the SoundFonts' choirs."""
    paths = sorted((data / "instruments" / "voice-a").glob("*.flac"))
    vowels = [resampled(*read_audio(path), RATE)[: 2 * RATE] for path in paths]
    notes = [Note(2.0 * i, 2.0 * i + spread(rng, 0.3, 1.4), 48 + 3 * i, 90) for i in range(11)]
    for soundfont in (FLUID, MUSESCORE):
        for program in (_CHOIR, _OOHS):
            with rendered(notes, soundfont, RATE, {notes[0].instrument: program}) as path:
                vowels += np.split(read_audio(path)[0][: 20 * RATE], 10)
    return [v / v.std() * np.minimum(1, np.arange(len(v))[::-1] / (0.2 * RATE)) for v in vowels]


class Others:
    def __init__(self, rng: Generator, data: Path) -> None:
        self._kinds = kinds = rooms.real_noises(data)
        self._rest = [sound for kind, own in kinds.items() if kind not in _KINDS for sound in own]
        self._robots = rooms.make_speech(rng, 40)
        kinds["held"] = _held_vowels(rng, data)
        speeches = [pick(rng, *kinds["speech"]) for _ in range(240)]
        kinds["sung"] = [
            sing(rng, s[rng.integers(len(s) - 2 * RATE) :][: 4 * RATE]) for s in speeches
        ]

    def sound(self, rng: Generator, size: int) -> Array:
        """Mostly one kind of sound, transposed at random, at about RMS 1."""
        if rng.random() < 0.12:
            return rooms.disturbances(rng, size, self._robots, int(rng.integers(3, 22)))
        sounds = self._rest if rng.random() < 0.15 else self._kinds[pick(rng, *_KINDS)]
        out, at = np.zeros(size), round(rng.uniform(0, 1.5) * RATE)
        while at < size:
            speed = spread(rng, 0.7, 1.4)
            sound = resampled(pick(rng, *sounds), round(RATE * speed), RATE)
            sound[:256] *= np.linspace(0, 1, 256)
            add(out, at, sound * spread(rng, 0.5, 1.5))
            at += round(len(sound) * rng.uniform(0.8, 1.2))
        return out
