"""What a stage or a studio adds to an instrument: a hall, an amplifier, a click and a gate."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, oaconvolve, sosfilt

from pyonmf.arrays import Array
from training import rooms
from training.music import pick, spread
from training.players import SPAN, wander
from training.rooms import RATE
from training.sampler import add, burst

_OVERSAMPLING = 3


def through(audio: Array, path: Array) -> Array:
    """The audio through an impulse response that is scaled to an energy of 1."""
    response = (path / np.linalg.norm(path)).astype(np.float32)
    return np.asarray(oaconvolve(audio.astype(np.float32), response)[: len(audio)])


def in_hall(rng: Generator, audio: Array, measured: list[Array]) -> Array:
    """From the seats, where the last note rings under the next. The player may sway."""
    heard = through(audio, rooms.random_path(rng, measured, hall=True))
    if rng.random() < 0.5:
        return heard
    elsewhere = through(audio, rooms.random_path(rng, measured, hall=True))
    sway = np.repeat(wander(rng, len(audio) // SPAN, spread(rng, 0.4, 2)), SPAN)
    return np.asarray(heard + rng.uniform(0.1, 0.5) * sway * elsewhere)


def distorted(rng: Generator, audio: Array) -> Array:
    """Through an overdriven amplifier and its loudspeaker, at the level that it had."""
    tight = sosfilt(butter(1, spread(rng, 30, 500), "highpass", fs=RATE, output="sos"), audio)
    fine = np.interp(
        np.arange(_OVERSAMPLING * len(audio)) / _OVERSAMPLING, np.arange(len(audio)), tight
    )
    bias = pick(rng, 0, rng.uniform(0, 0.5))
    clipped = np.tanh(fine * spread(rng, 0.8, 20) / tight.std() + bias) - np.tanh(bias)
    cabinet = butter(4, spread(rng, 2800, 5500), fs=_OVERSAMPLING * RATE, output="sos")
    out = sosfilt(cabinet, clipped)[::_OVERSAMPLING]
    return np.asarray(out * audio.std() / out.std())


def _click(rng: Generator) -> Array:
    """A tick, a wood block or a short beep, with a peak of 1."""
    decay_s = spread(rng, 0.001, 0.012)
    t = np.arange(round(6 * decay_s * RATE)) / RATE
    if rng.random() < 0.45:
        low_hz = spread(rng, 60, 2500)
        click = burst(rng, decay_s, low_hz, low_hz * spread(rng, 2, 100), RATE)
    else:
        modes_hz = spread(rng, 600, 3000) * np.array([1, rng.uniform(1.3, 2), rng.uniform(2, 3)])
        levels = np.array([1, *rng.random(2) * pick(rng, 0, 1)]) * (modes_hz < 0.48 * RATE)
        shape = pick(rng, np.exp(-t / decay_s), np.exp(-t / decay_s), t < 2.5 * decay_s)
        click = np.sin(2 * np.pi * np.outer(t, modes_hz)) @ levels * shape
    return np.asarray(click / abs(click).max())


def metronome(rng: Generator, size: int) -> Array:
    """Even clicks with a peak of about 1. The first of each bar may sound different."""
    out = np.zeros(size)
    usual = _click(rng)
    accent = pick(rng, usual, 1.4 * usual, _click(rng))
    beat = round(spread(rng, 0.25, 1.1) * RATE)
    beats_in_bar = pick(rng, 2, 3, 4)
    for count, at in enumerate(range(int(rng.integers(beat)), size, beat)):
        add(out, at, usual if count % beats_in_bar else accent)
    return out


def gate_gains(rng: Generator, audio: Array, threshold: float) -> Array:
    """Per sample, the gain of a noise gate that gives exact zeros while the audio is quieter.

    It is open at first, which brings a network to the state in which the engine meets the first
    sound after silence.
    """
    loud = (abs(audio) > threshold).astype(np.float32)
    loud[: round(rng.uniform(0.1, 0.3) * RATE)] = 1
    hold = 2 * round(spread(rng, 0.01, 0.08) * RATE) + 1
    held = maximum_filter1d(loud, hold, origin=hold // 2)
    fade = 2 * round(spread(rng, 0.0002, 0.004) * RATE) + 1
    return np.asarray(uniform_filter1d(held, fade, origin=fade // 2).round(3))
