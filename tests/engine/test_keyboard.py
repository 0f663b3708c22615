"""What a pianist tries in the first minute: lone keys, octaves, repeats, the pedal, a crescendo."""

import numpy as np
import pytest
from support import RATE, melody, pitches, sampled, synthesise

from pyonmf import Note, Transcriber, transcribe
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.dsp.frontend import settled_tuning_hz
from pyonmf.evaluate.scoring import onset_f1
from pyonmf.events import key_hz


def test_each_key_alone_gives_just_its_note_from_a_cold_start():
    keys, transcriber = range(21, 109), Transcriber(RATE)
    audio = sampled(melody(keys, 2.0, 0.8))
    audio += 1e-5 * np.random.default_rng(0).normal(size=len(audio))
    wrong = {}
    for i, key in enumerate(keys):
        events = transcriber.process(audio[2 * i * RATE : 2 * (i + 1) * RATE]) + transcriber.flush()
        if (found := [event.pitch for event in events if event.is_on]) != [key]:
            wrong[key] = found
    assert not wrong


def test_a_scale_in_octaves_gives_both_notes():
    lower = melody(range(48, 73, 2), 1.0, 0.7)
    played = lower + melody(range(60, 85, 2), 1.0, 0.7)
    assert onset_f1(transcribe(sampled(played), RATE), played) == 100


@pytest.mark.parametrize("key", [33, 40, 52, 76])
def test_a_key_repeated_nine_times_a_second(key):
    played = melody([key] * 20, 0.11, 0.08)
    assert pitches(transcribe(sampled(played), RATE)) == pitches(played)


def test_a_pedalled_tune_over_chords_that_hold_its_lower_octaves():
    bars = [([48, 55, 64], [72, 74, 76, 77]), ([43, 55, 62], [79, 77, 76, 74])]
    played = []
    for bar, (chord, tune) in enumerate(bars):
        start_s = 0.5 + 2 * bar
        played += [Note(start_s, start_s + 2, key, 65) for key in chord]
        played += [Note(start_s + i / 2, start_s + 2, key, 85) for i, key in enumerate(tune)]
    assert onset_f1(transcribe(sampled(played), RATE), played) == 100


def velocities_at(key, levels_db):
    """Every note has the same timbre, so the first gives no hint of how soft it is."""
    note = sampled([Note(0.1, 0.45, key, 80)])[: round(0.7 * RATE)]
    gains = 0.5 / abs(note).max() * 10 ** (levels_db / 20)
    audio = np.concatenate([np.zeros(RATE // 2), *np.outer(gains, note)])
    audio += 5e-5 * np.random.default_rng(0).normal(size=len(audio))
    velocities = [found.velocity for found in transcribe(audio, RATE)]
    assert len(velocities) == len(levels_db)
    return velocities


@pytest.mark.parametrize(("key", "count", "range_db"), [(60, 12, 36), (45, 8, 30), (79, 7, 30)])
def test_a_crescendo_from_a_cold_start_rises_throughout(key, count, range_db):
    assert np.all(np.diff(velocities_at(key, np.linspace(-range_db, 0, count))) > 0)


def test_a_diminuendo_from_a_cold_start_falls():
    levels_db = np.linspace(0, -24, 8)
    assert np.corrcoef(velocities_at(60, levels_db), levels_db)[0, 1] > 0.9


def test_the_noise_before_a_note_does_not_set_the_tuning():
    t = np.arange(12800) / 12800
    hum = 1e-4 * np.sin(2 * np.pi * key_hz(57.45) * t)
    audio = np.concatenate([hum, synthesise(melody([103], start_s=0), 12800, tail_s=0.1)])
    assert settled_tuning_hz(FRONT_ENDS["low-delay"], hum) > 450
    assert settled_tuning_hz(FRONT_ENDS["low-delay"], audio) == pytest.approx(440, abs=2)


def test_a_sung_scale_is_no_piano():
    rng, t, sung = np.random.default_rng(0), np.arange(round(0.6 * RATE)) / RATE, []
    for key in [57, 59, 61, 62, 64, 66, 68, 69] * 3:
        pitch = (
            key - 0.8 * np.exp(-t / 0.05) + 0.3 * np.sin(2 * np.pi * 5.5 * t + rng.uniform(0, 6))
        )
        phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch - 69) / 12)) / RATE
        hz = key_hz(key) * np.arange(1, 16)
        levels = sum(1 / (1 + ((hz - formant) / 150) ** 2) for formant in (300, 750, 1200, 2700))
        vowel = levels @ np.sin(np.outer(np.arange(1, 16), phase))
        sung.append(0.05 * vowel * np.minimum(1, t / 0.03) * np.minimum(1, t[::-1] / 0.08))
    audio = np.concatenate([np.zeros(RATE), *sung])
    assert transcribe(audio + 1e-4 * rng.normal(size=len(audio)), RATE) == []
