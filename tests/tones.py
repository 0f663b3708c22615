"""Tones whose pitch and level are known at every sample."""

import numpy as np
from support import RATE, TIMBRES


def clock(length_s):
    return np.arange(round(length_s * RATE)) / RATE


def tone(pitch, level=1.0, timbre="brass"):
    """One unbroken tone after 0.3 s of quiet. `pitch` has a value per sample, and `level` may."""
    hz, t = 440 * 2 ** ((pitch - 69) / 12), clock(len(pitch) / RATE)
    phase = 2 * np.pi * np.cumsum(hz) / RATE
    partials = enumerate(TIMBRES[timbre], 1)
    wave = sum(a * np.sin(n * phase + n * n) * (n * hz < 0.45 * RATE) for n, a in partials)
    wave = 0.05 * wave * level * np.minimum(1, np.minimum(t / 0.02, t[::-1] / 0.04))
    audio = np.pad(wave, round(0.3 * RATE))
    return (audio + 1e-4 * np.random.default_rng(0).normal(size=len(audio))).astype(np.float32)


def slurred(keys, length_s=0.4):
    steps, width = np.repeat(keys, round(length_s * RATE)), round(0.03 * RATE)
    return np.convolve(np.pad(steps, width, "edge"), np.ones(width) / width, "same")[width:-width]
