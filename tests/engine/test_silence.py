"""Notes after digital silence, as a noise gate or a DAW gives them."""

import numpy as np
import pytest
from support import RATE, pitches

from pyonmf import transcribe
from pyonmf.engine.detect import network
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.settings import PRESETS

LEARNED = ["fast", "balanced", "precise", "any", "solo"]


def plucked(key, length_s=0.6):
    t = np.arange(round(length_s * RATE)) / RATE
    hz = 440 * 2 ** ((key - 69) / 12)
    partials = [np.sin(2 * np.pi * n * hz * t) * np.exp(-n * t) / n for n in range(1, 13)]
    return 0.2 * sum(partials) * np.minimum(1, t[::-1] / 0.02)


def gated(keys):
    return np.concatenate([np.pad(plucked(key), (RATE, 0)) for key in keys])


@pytest.mark.parametrize("preset", LEARNED)
def test_low_notes_after_silence_are_not_taken_for_hum(preset):
    keys = [33, 36, 34, 38]
    notes = transcribe(gated(keys), RATE, preset=preset)
    assert pitches(notes) == keys
    assert [n.start_time_s for n in notes] == pytest.approx([1, 2.6, 4.2, 5.8], abs=0.05)


@pytest.mark.parametrize("preset", LEARNED)
def test_a_file_may_begin_with_a_low_note(preset):
    assert pitches(transcribe(plucked(33), RATE, preset=preset)) == [33]


def test_silence_resets_all_keys_but_the_highest():
    net = network.make_network(network.shipped_weights())
    network.rest_network(net)
    is_reset = net.cells.reshape(KEYS, -1).any(axis=1)
    assert (np.flatnonzero(is_reset) + LOWEST_KEY).tolist() == list(range(LOWEST_KEY, 84))


@pytest.mark.parametrize("preset", PRESETS)
def test_silence_loses_no_note_that_faint_hiss_keeps(preset):
    keys = [47, 55, 50, 62]
    audio = gated(keys)
    hiss = 1e-4 * np.random.default_rng(0).normal(size=len(audio))
    with_hiss = set(keys) & set(pitches(transcribe(audio + hiss, RATE, preset=preset)))
    assert with_hiss
    assert with_hiss <= set(pitches(transcribe(audio, RATE, preset=preset)))


@pytest.mark.parametrize("preset", [*LEARNED, "voice"])
@pytest.mark.parametrize("zeros_s", [0, 0.1])
def test_hum_from_the_start_is_no_note(preset, zeros_s):
    t = np.arange(3 * RATE) / RATE
    hum = sum(np.sin(2 * np.pi * 50 * n * t) / n for n in (1, 2, 3, 5))
    room = 1e-3 * (hum + np.random.default_rng(0).normal(size=len(t)))
    assert transcribe(np.pad(room, (round(zeros_s * RATE), 0)), RATE, preset=preset) == []
