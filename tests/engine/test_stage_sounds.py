"""Instruments and voices as a stage gives them: in halls, with clicks, and distorted."""

import subprocess

import numpy as np
import pytest
from support import RATE, SOUNDFONT, melody, need, pitches
from tones import clock, slurred, tone

from pyonmf import Note, Transcriber, transcribe
from pyonmf.evaluate.scoring import onset_f1
from pyonmf.events import key_hz
from pyonmf.io.audio import read_audio
from pyonmf.io.soundfont import rendered

VIOLIN = 40
FLUTE = 73
ELECTRIC_GUITAR = 27


def played_on(program, notes):
    need("fluidsynth", SOUNDFONT)
    with rendered(notes, SOUNDFONT, RATE, {notes[0].instrument: program}) as path:
        return read_audio(path)[0]


def in_hall(audio):
    """The reverberation lasts two seconds, and is as strong as the direct sound."""
    t = clock(2.0)
    response = np.random.default_rng(0).normal(size=len(t)) * 1e-3 ** (t / 2) * (t > 0.015)
    response /= np.linalg.norm(response)
    response[0] = 1
    size = len(audio) + len(response)
    return np.fft.irfft(np.fft.rfft(audio, size) * np.fft.rfft(response, size), size)


def test_a_flutes_second_octave_in_a_hall_is_whole_and_in_its_octave():
    keys = [74, 79, 76, 83, 78, 81, 73, 77]
    audio = in_hall(played_on(FLUTE, melody(keys, 1.2, 1.15)))
    assert pitches(transcribe(audio, RATE, preset="solo")) == keys


def test_quick_passagework_in_a_hall():
    keys = [62, 66, 69, 74, 73, 71, 69, 67, 66, 69, 74, 78, 76, 74, 73, 76, 81, 79, 78, 76]
    audio = in_hall(played_on(VIOLIN, melody(keys, 0.16, 0.16)))
    assert pitches(transcribe(audio, RATE, preset="solo")) == keys


@pytest.mark.parametrize("preset", ["solo", "any"])
@pytest.mark.parametrize("click_hz", [0, 1000, 2300], ids=["tick", "low beep", "high beep"])
def test_a_metronome_does_not_strike_the_held_note_again(preset, click_hz):
    keys = [67, 72, 64]
    audio = tone(slurred(keys, 2.0))
    t = clock(0.04)
    noise = 0.5 * np.random.default_rng(0).normal(size=len(t))
    click = (np.sin(2 * np.pi * click_hz * t) if click_hz else noise) * np.exp(-t / 0.005)
    for at in range(round(0.05 * RATE), len(audio) - len(t), RATE // 2):
        audio[at : at + len(t)] += 0.2 * click
    assert pitches(transcribe(audio, RATE, preset=preset)) == keys


@pytest.mark.parametrize("low", [50, 65])
def test_a_melisma_gives_every_step(low):
    keys = [low + step for step in (0, 2, 4, 5, 7, 5, 4, 2, 0, -1, 0)]
    notes = transcribe(tone(slurred(keys, 0.15)), RATE, preset="voice")
    assert pitches(notes) == keys
    assert onset_f1(notes, melody(keys, 0.15)) >= 90


@pytest.mark.parametrize(("hz", "sign"), [(5.5, 1), (6.3, -1)])
def test_vibrato_of_a_semitone_either_way_gives_the_key_in_its_middle(hz, sign):
    keys = [57, 62, 66, 69, 53]
    swing = sign * np.sin(2 * np.pi * hz * clock(1.1))
    audio = np.concatenate([tone(key + swing) for key in keys])
    assert pitches(transcribe(audio, RATE, preset="voice")) == keys


@pytest.mark.parametrize("shape", [(0, 7), (0, 7, 12)])
def test_distorted_power_chords_have_no_ghost_below(shape):
    roots = [40, 43, 45, 48, 41, 46]
    played = [
        Note(0.3 + 0.5 * i, 0.74 + 0.5 * i, root + step, 100)
        for i, root in enumerate(roots)
        for step in shape
    ]
    clean = played_on(ELECTRIC_GUITAR, played)
    notes = transcribe(0.2 * np.tanh(12 * clean / abs(clean).max()), RATE, preset="any")
    assert min(pitches(notes)) == min(roots)
    assert onset_f1(notes, played) >= 85


@pytest.mark.parametrize("preset", ["any", "solo"])
def test_high_pure_notes(preset):
    keys = [96, 100, 103, 98, 105, 101, 107, 99]
    t = clock(0.3)
    shape = 0.1 * np.minimum(1, np.minimum(t, t[::-1]) / 0.02)
    notes = [np.pad(shape * np.sin(2 * np.pi * key_hz(key) * t), (RATE // 20, 0)) for key in keys]
    assert pitches(transcribe(np.concatenate(notes), RATE, preset=preset)) == keys


@pytest.mark.parametrize("preset", ["any", "solo", "voice"])
@pytest.mark.parametrize("hz", [392, 494])
def test_a_whole_tone_below_or_above_440(preset, hz):
    keys = [62, 66, 69, 67, 64]
    audio = tone(slurred(keys) + 12 * np.log2(hz / 440))
    assert pitches(transcribe(audio, RATE, preset=preset, tuning=hz)) == keys


@pytest.mark.parametrize("preset", ["solo", "voice"])
def test_a_scale_moves_the_key_and_the_cents_keep_the_pitch(preset):
    sung = [62.0, 65.7, 68.2, 60.8, 71.3]
    notes = transcribe(tone(slurred(sung, 0.6)), RATE, preset=preset, scale="D minor", tuning=440)
    assert pitches(notes) == [62, 65, 69, 60, 72]
    heard = [note.pitch_midi + np.median(np.array(note.curve)[:, 1]) / 100 for note in notes]
    assert heard == pytest.approx(sung, abs=0.03)


@pytest.mark.parametrize("preset", ["solo", "voice"])
def test_a_note_ends_on_its_own_key_when_the_scale_changes_under_it(preset):
    audio = tone(slurred([65.8, 60.8], 1.0))
    transcriber = Transcriber(RATE, preset, scale="C major")
    events = transcriber.process(audio[:RATE])
    transcriber.set(scale="D major")
    events += transcriber.process(audio[RATE:]) + transcriber.flush()
    sent = [(event.pitch, event.is_on) for event in events]
    assert sent == [(65, True), (65, False), (61, True), (61, False)]


def test_solo_takes_speech_for_no_notes(tmp_path):
    need("espeak-ng")
    text = "Thank you very much. This is a tune that we learned in Galway, many summers ago. " * 3
    subprocess.run(["espeak-ng", "-v", "en-gb+f3", "-w", tmp_path / "talk.wav", text], check=True)
    audio, rate = read_audio(tmp_path / "talk.wav")
    assert 60 * len(transcribe(audio, rate, preset="solo")) / (len(audio) / rate) < 10


def arriving_late(key, step):
    """Steady notes, so that the singer is known, and one that begins `step` off and slides home."""
    known = tone(slurred([key - 3, key - 1, key + 2], 0.6))
    last = tone(key + np.interp(clock(1.2), [0.12, 0.3], [step, 0]))
    return np.concatenate([known, last]), len(known) / RATE + 0.3


@pytest.mark.parametrize(("key", "step"), [(60, -1), (57, -2), (67, 1)])
def test_a_sung_note_that_settles_beside_its_key_is_corrected(key, step):
    audio, start_s = arriving_late(key, step)
    *_, first, corrected = transcribe(audio, RATE, preset="voice")
    assert (first.pitch_midi, corrected.pitch_midi) == (key + round(step), key)
    assert first.end_time_s <= corrected.start_time_s == pytest.approx(start_s, abs=0.05)
    assert corrected.decided_at_s < start_s + 0.6
    assert np.median(np.array(corrected.curve)[:, 1]) == pytest.approx(0, abs=5)


def test_a_note_that_the_scale_has_put_right_is_not_sent_again():
    audio, start_s = arriving_late(60, 0.9)
    notes = transcribe(audio, RATE, preset="voice", scale="C major")
    assert [note.pitch_midi for note in notes if note.end_time_s > start_s] == [60]


def test_voice_finds_the_tuning_of_a_singer_who_is_flat():
    keys = [57, 59, 61, 62, 64, 62, 61, 59] * 2
    misses = np.resize([0.07, -0.07, 0, 0.09, -0.09], len(keys))
    pitch = slurred(np.array(keys) - 0.4 + misses, 0.6)
    pitch += 0.3 * np.sin(2 * np.pi * 5.5 * clock(len(pitch) / RATE))
    transcriber = Transcriber(RATE, "voice")
    sent = [event.pitch for event in transcriber.process(tone(pitch)) if event.is_on]
    assert transcriber.tuning_hz == pytest.approx(440 * 2 ** (-0.4 / 12), abs=1.5)
    assert sent[-4:] == keys[-4:]
