"""A made-up wind player whose sound and events are known exactly, and a duet with no stage."""

from dataclasses import replace

import numpy as np

from pyonmf.events import Expression, NoteEvent, key_hz
from pyonmf.improvise.agent import Agent
from pyonmf.improvise.own_sound import OwnSound, lead_s
from pyonmf.improvise.reel import Recorder
from pyonmf.improvise.slices import sliced

RATE = 16000
BLOCK = 128
LATE_S = 0.05
FORMANT_HZ = 1500
TUNE = [60, 62, 64, 60, 65, 67, 60, 69, 67, 64]


def phrase(keys=TUNE, start_s=0.3, step_s=0.4, last_s=None):
    """(start, end, key) of slurred notes."""
    notes = [(start_s + i * step_s, start_s + (i + 1) * step_s, key) for i, key in enumerate(keys)]
    return [*notes[:-1], (notes[-1][0], notes[-1][0] + (last_s or step_s), keys[-1])]


def sound_of(notes, length_s, rate=RATE):
    """A reed with one resonance, whose phase runs on through slurs, and a little breath."""
    times_s = np.arange(round(length_s * rate)) / rate
    hz = np.full(len(times_s), key_hz(notes[0][2]))
    level = np.zeros(len(times_s))
    for start_s, end_s, key in notes:
        hz[times_s >= start_s] = key_hz(key)
        level[(times_s >= start_s) & (times_s < end_s)] = 1
    ramp = np.hanning(round(0.02 * rate))
    level = np.convolve(level, ramp / ramp.sum(), "same")
    phase = 2 * np.pi * np.cumsum(hz) / rate
    sound = 0.002 * np.random.default_rng(0).standard_normal(len(hz))
    for harmonic in range(1, 13):
        resonance = 0.25 / harmonic + np.exp(-(((harmonic * hz - FORMANT_HZ) / 400) ** 2))
        sound += 0.1 * resonance * np.sin(harmonic * phase)
    return (level * sound).astype(np.float32)


def cents_at(after_s):
    return 20 * np.sin(2 * np.pi * after_s)


def loudness_at(after_s):
    return min(0.5 + 0.2 * after_s, 0.9)


def events_of(notes, *, curves=True, bent=True):
    """(when it is heard, event), as `solo` gives them, or without `curves` as a piano preset."""
    events = []
    for start_s, end_s, key in notes:
        events.append((start_s + LATE_S, NoteEvent(key, 64, start_s, start_s + LATE_S)))
        for after_s in np.arange(LATE_S, end_s - start_s, 0.01).tolist() if curves else ():
            point = Expression(
                key, bent * cents_at(after_s), loudness_at(after_s), start_s + after_s
            )
            events.append((start_s + after_s + 1e-6, point))
        events.append((end_s + LATE_S - 1e-6, NoteEvent(key, 0, end_s, end_s + LATE_S)))
    return sorted(events, key=lambda pair: pair[0])


class Duet:
    """An improviser with the player's own sound. `said` has its events, and `sound` its output."""

    def __init__(self, corpus=None, **controls):
        self.agent = Agent(corpus or sliced(), sliced(), controls, lead_s=lead_s(RATE, BLOCK))
        self.recorder = Recorder(RATE)
        self.sample = 0
        self.instrument = OwnSound(RATE, BLOCK, lambda: [self.agent.memory], lambda: self.sample)
        self.said = []
        self.transpose = 0
        self._blocks = []

    @property
    def time_s(self):
        return self.sample / RATE

    @property
    def sound(self):
        return np.concatenate(self._blocks)

    @property
    def ons(self):
        return [event for event in self.said if isinstance(event, NoteEvent) and event.is_on]

    def run(self, until_s, notes=(), microphone=None, *, curves=True):
        """`notes` and `microphone` count time from 0, as the duet does."""
        if microphone is None:
            microphone = sound_of(notes, until_s + 1) if notes else np.zeros(0, np.float32)
        waiting = events_of(notes, curves=curves, bent=False)[::-1]
        while self.time_s < until_s:
            self._blocks.append(self.instrument.render()[0].copy())
            block = microphone[self.sample : self.sample + BLOCK]
            self.recorder.write(np.pad(block, (0, BLOCK - len(block))))
            self.sample += BLOCK
            while waiting and waiting[-1][0] <= self.time_s:
                self.agent.hear(waiting.pop()[1], self.recorder)
            for event in self.agent.play(self.time_s):
                self.said.append(replace(event, pitch=event.pitch + self.transpose))
                self.instrument.send(self.said[-1])
        return self

    def between(self, start_s, end_s):
        return self.sound[round(start_s * RATE) : round(end_s * RATE)]


def spectrum(sound, rate=RATE):
    """Frequencies and their magnitudes."""
    size = 1 << 15
    return np.fft.rfftfreq(size, 1 / rate), abs(np.fft.rfft(sound * np.hanning(len(sound)), size))


def pitch_of(sound, rate=RATE):
    """The MIDI pitch of the lowest strong partial."""
    hz, magnitudes = spectrum(sound, rate)
    first = int((magnitudes > 0.1 * magnitudes.max()).argmax())
    peak = first + magnitudes[first : round(1.3 * first)].argmax()
    return 69 + 12 * np.log2(hz[peak] / 440)


def levels(sound, window_s=0.02):
    window = round(window_s * RATE)
    return np.sqrt(np.square(sound[: len(sound) // window * window]).reshape(-1, window).mean(1))
