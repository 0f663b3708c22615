"""What lies between a piano and the engine: room, microphone, noise and other sounds."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft

from pyonmf.arrays import Array
from pyonmf.io.audio import read_audio, resampled
from training.music import pick, spread
from training.sampler import RATE as RATE
from training.sampler import add, burst

_TALK = (
    "good evening thank you all for coming the next piece is rather quiet could we have more "
    "piano in the monitors one two three four from bar nineteen please again slowly oh no yes"
)
_DIRECT_DB = ((8, 25), (0, 10), (-5, 4), (-11, 0))  # from inside the lid to the back of a hall
# The rooms, speakers and recordings whose names begin so are for measuring, never for training.
HELD_OUT = (
    *("ArthurSykes", "JackLyons", "SaintLawrence", "rir_clap"),
    *("1688", "2414", "3080", "533", "speech-female", "singing-female"),
    *("sneeze_2", "baby_3", "crowd_cheering", "mridangam", "clock_1-48413", "city"),
)


def _recordings(folder: Path, held_out: bool) -> dict[Path, Array]:
    paths = [p for p in sorted(folder.rglob("*.flac")) if p.name.startswith(HELD_OUT) == held_out]
    if not paths:
        raise FileNotFoundError(f"{folder} has no recordings: see training/README.md")
    return {path: resampled(*read_audio(path), RATE) for path in paths}


def measured_rooms(data: Path, *, held_out: bool = False) -> dict[str, Array]:
    """Impulse responses at RATE by name, each from its direct sound on and of energy 1."""
    responses = {}
    for path, audio in _recordings(data / "rooms", held_out).items():
        response = audio[max(0, np.argmax(abs(audio) > 0.2 * abs(audio).max()) - 4) :]
        responses[path.stem] = response / np.linalg.norm(response)
    return responses


def real_noises(data: Path, *, held_out: bool = False) -> dict[str, list[Array]]:
    """Recordings at RATE by kind (speech, singing, coughs...), at RMS 1 where they are loud."""
    kinds: dict[str, list[Array]] = {}
    for path, audio in _recordings(data / "noise", held_out).items():
        levels = audio[: len(audio) // 1280 * 1280].reshape(-1, 1280).std(axis=1)
        kinds.setdefault(path.parent.name, []).append(
            audio / levels[levels > levels.max() / 4].mean()
        )
    return kinds


def _colour(rng: Generator, hz: Array, depth_db: float) -> Array:
    """A random smooth frequency response."""
    octaves = np.log2(np.maximum(hz, 20) / 500)
    knots = np.linspace(-5, 4, pick(rng, 6, 10, 20))
    decibels = np.interp(octaves, knots, rng.normal(0, depth_db, len(knots)))
    return np.asarray(10 ** ((decibels + rng.normal(0, depth_db / 2.5) * octaves) / 20))


def room_response(rng: Generator, direct_db: float, decay_s: float) -> Array:
    """Direct sound `direct_db` above the reverberation, which falls 60 dB in `decay_s`."""
    size = round(min(decay_s, 2.0) * RATE)
    t, hz = np.arange(size) / RATE, fft.rfftfreq(size, 1 / RATE)
    density = np.clip((t / spread(rng, 0.015, 0.1)) ** 2, 0.01, 1)  # echoes come sparsely at first
    echoes = rng.normal(size=size) * (rng.random(size) < density) / np.sqrt(density)
    low = fft.irfft(fft.rfft(echoes) / (1 + (hz / spread(rng, 700, 3000)) ** 2), size)
    tail = low * 1e-3 ** (t / decay_s) + (echoes - low) * 1e-3 ** (t / decay_s * rng.uniform(1, 2))
    tail[: round(spread(rng, 0.001, 0.015) * RATE)] = 0
    middle = abs(fft.rfft(tail))[(hz > 200) & (hz < 2000)]
    response = tail / np.sqrt(np.mean(middle**2)) * 10 ** (-direct_db / 20)
    response[0] = 1
    return np.asarray(response / np.hypot(1, 10 ** (-direct_db / 20)))


def _varied_room(rng: Generator, response: Array) -> Array:
    """A measured room made larger or smaller and drier, with the microphone at times nearer."""
    room = resampled(response, RATE, round(RATE * spread(rng, 0.75, 1.35), -2))[: 2 * RATE]
    room = room * np.exp(-np.arange(len(room)) / RATE * pick(rng, 0, 0, 1, 4))
    hz = fft.rfftfreq(len(room), 1 / RATE)
    room /= np.sqrt(np.mean(abs(fft.rfft(room))[(hz > 200) & (hz < 2000)] ** 2))
    direct = pick(rng, 0, 0, spread(rng, 0.3, 3))
    room[4] += direct
    return np.asarray(room / np.hypot(1, direct))


def random_path(rng: Generator, measured: Sequence[Array] = (), *, hall: bool = False) -> Array:
    """The impulse response of a random room and microphone; one in three is from `measured`.

    A `hall` that is not measured rings for long, and about as loud as the direct sound.
    """
    if measured and rng.random() < 1 / 3:
        room = _varied_room(rng, pick(rng, *measured))
    elif hall:
        room = room_response(rng, rng.uniform(-9, 6), spread(rng, 1.0, 3.2))
    else:
        room = room_response(rng, rng.uniform(*pick(rng, *_DIRECT_DB)), spread(rng, 0.25, 2.2))
    size = fft.next_fast_len(len(room) + 2048)
    hz = fft.rfftfreq(size, 1 / RATE)
    gain = _colour(rng, hz, rng.uniform(1, 5)) / np.hypot(1, (spread(rng, 20, 160) / (hz + 3)) ** 2)
    if rng.random() < 0.08:
        gain /= np.hypot(1, (hz / rng.uniform(3000, 5000)) ** 10)
    cepstrum = fft.irfft(np.log(gain / gain[(hz > 200) & (hz < 1500)].mean()), size)
    cepstrum[1 : size // 2] *= 2  # minimum phase: nothing comes before the onset
    cepstrum[size // 2 + 1 :] = 0
    return np.asarray(fft.irfft(fft.rfft(room, size) * np.exp(fft.rfft(cepstrum)), size))


def hiss(rng: Generator, size: int) -> Array:
    hz = fft.rfftfreq(size, 1 / RATE)
    slope = np.maximum(hz, spread(rng, 20, 200)) ** -rng.uniform(0, 1.2)
    noise = fft.irfft(fft.rfft(rng.normal(size=size)) * _colour(rng, hz, 3) * slope, size)
    return np.asarray(noise / noise.std())


def hum(rng: Generator, size: int) -> Array:
    phase = 2 * np.pi * (pick(rng, 50, 60) + rng.normal(0, 0.1)) * np.arange(size) / RATE
    slope, count = rng.uniform(0.3, 2), pick(rng, 1, 3, 5, 9, 16)
    waves = sum(
        np.sin(n * phase + rng.uniform(0, 7)) * rng.uniform(0.1, 1) / n**slope
        for n in range(1, count + 1)
    )
    return np.asarray(waves / np.std(waves))


def make_speech(rng: Generator, count: int) -> list[Array]:
    """Random words in random voices, from espeak-ng."""
    phrases = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        for _ in range(count):
            voice = f"{pick(rng, 'en', 'en-us', 'de', 'fr', 'it')}+{pick(rng, 'm', 'f')}"
            options = ["-v", f"{voice}{rng.integers(1, 6)}", "-p", str(rng.integers(20, 90))]
            options += ["-s", str(rng.integers(110, 200)), "-w", str(path)]
            text = " ".join(rng.choice(_TALK.split(), rng.integers(2, 12)))
            subprocess.run(["espeak-ng", *options, text], check=True)
            audio = resampled(*read_audio(path), RATE)
            phrases.append(audio / audio.std())
    return phrases


def disturbances(rng: Generator, size: int, speech: list[Array], count: int) -> Array:
    """Speech, claps, bumps and rustling, each at about RMS 1."""
    out = np.zeros(size)
    for _ in range(count):
        at, kind, gain = int(rng.integers(size)), rng.random(), spread(rng, 0.2, 1.5)
        if kind < 0.35:
            add(out, at, gain * pick(rng, *speech))
        elif kind < 0.65:
            gap, low = spread(rng, 0.03, 0.6) * RATE, spread(rng, 300, 1800)
            for _ in range(rng.integers(1, 14)):
                clap = burst(rng, spread(rng, 0.003, 0.025), low, low * spread(rng, 1.5, 9), RATE)
                add(out, at, 3 * gain * rng.uniform(0.4, 1) * clap)
                at += int(gap * rng.uniform(0.6, 1.4))
        else:
            low, length_s = spread(rng, 30, 1500), spread(rng, 0.005, 0.3)
            add(out, at, gain * burst(rng, length_s, low, low * spread(rng, 2, 30), RATE))
    return out
