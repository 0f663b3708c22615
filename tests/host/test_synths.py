"""The built-in synths: their formula, and their freedom from clicks and aliases."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt
from scipy.special import jv
from support import off, on

from pyonmf.events import ControlChange, key_hz
from pyonmf.host import oscillators, reverb
from pyonmf.host.polyphony import Polyphony, SynthInstrument
from pyonmf.settings import SYNTHS

RATE, BLOCK = 48000, 256
each_synth = pytest.mark.parametrize("name", SYNTHS)


def render(synth, seconds, rate=RATE, block=BLOCK):
    return np.concatenate([synth.render()[0].copy() for _ in range(int(seconds * rate / block))])


def amplitudes(sound):
    window = np.kaiser(len(sound), 16)
    return 2 * abs(np.fft.rfft(sound * window)) / window.sum()


def test_the_sine_is_one():
    turns = np.linspace(-3, 3, 1001, dtype="f")
    ours = [oscillators._sine(x) for x in turns]
    np.testing.assert_allclose(ours, np.sin(2 * np.pi * turns.astype(float)), atol=5e-6)


def test_a_held_bell_has_the_sidebands_of_phase_modulation():
    synth = Polyphony("bells", RATE, BLOCK)
    synth.begin(0, 1000, 8)
    render(synth, 2)
    dry = np.concatenate([(synth.render(), synth._oscillators.dry.copy())[1] for _ in range(375)])
    level = 8 * 0.05**2
    found = amplitudes(dry)[[2000, 6000, 10000]]  # at 1, 3 and 5 kHz
    np.testing.assert_allclose(found, 0.3 * level * jv([0, 1, 1], level**2), rtol=0.01)


def test_a_high_key_does_not_thump():
    synth = SynthInstrument("keys", RATE, BLOCK, False)
    synth.send(on(96, 0, 127))
    sound = render(synth, 0.2)
    assert abs(sosfilt(butter(8, 300, fs=RATE, output="sos"), sound)).max() < 0.003 * sound.max()


@pytest.mark.parametrize("block", [100, 2048])
def test_the_reverb_is_its_transfer_function(block):
    dry = np.random.default_rng(0).normal(size=block * (8192 // block)).astype("f")
    room, stereo, ours = reverb.make_reverb(44100), np.zeros((2, block), "f"), []
    for piece in dry.reshape(-1, block):
        reverb.reverberate(room, piece, stereo)
        ours.append(stereo[1].copy())
    wet = 0
    for length in room.lengths[1, :8]:
        loop = np.r_[1, np.zeros(length - 1), -0.9233 * 0.7, -0.9233 * 0.3]
        wet = wet + lfilter(np.r_[np.zeros(length), 1], loop, dry)
    for length in room.lengths[1, 8:]:
        wet = lfilter(
            np.r_[-1, np.zeros(length - 1), 1.5], np.r_[1, np.zeros(length - 1), -0.5], wet
        )
    expected = 0.015 * 0.2**0.5 * wet + 0.8**0.5 * dry
    np.testing.assert_allclose(np.concatenate(ours), expected, atol=1e-4)


@each_synth
@pytest.mark.parametrize("rate", [44100, 48000])
def test_the_top_octave_has_no_aliases(name, rate):
    for key in range(96, 109):
        synth = SynthInstrument(name, rate, BLOCK, False)
        synth.send(on(key, 0, 127))
        dry = [(synth.render(), synth._synth._oscillators.dry.copy())[1] for _ in range(72)]
        found = amplitudes(np.concatenate(dry)[-16384:])
        hz = np.fft.rfftfreq(16384, 1 / rate)
        between = abs(hz / key_hz(key) - np.round(hz / key_hz(key))) * key_hz(key) > 100
        assert found[between & (hz < 18000)].max() < 10 ** (-70 / 20) * found.max()


@each_synth
def test_repeated_stolen_and_short_notes_do_not_click(name):
    """Soft low notes have nothing above 8 kHz, so whatever is there is a click."""
    synth, random, sound = SynthInstrument(name, RATE, BLOCK, False), np.random.default_rng(0), []
    for _ in range(600):
        key = int(random.integers(21, 62))
        synth.send(on(key, 0, int(random.integers(20, 50))))
        if random.random() < 0.2:
            synth.send(off(key))
        sound.append(render(synth, 0.011))
    sound = np.concatenate(sound)
    clicks = sosfilt(butter(8, 8000, "high", fs=RATE, output="sos"), sound)
    assert abs(clicks).max() < 2e-4 and sound.std() > 0.05


@each_synth
@pytest.mark.parametrize(("rate", "block"), [(8000, 16), (44100, 100), (192000, 4096)])
def test_any_rate_block_key_and_flood_gives_sound_and_then_silence(name, rate, block):
    synth = SynthInstrument(name, rate, block, False)
    for key in [*range(128)] * 40:
        synth.send(on(key, 0, 127))
    assert 0.1 < abs(render(synth, 0.3, rate, block)).max() <= 1
    synth.send(None)
    assert abs(render(synth, 5, rate, block)[-block:]).max() < 1e-3


def test_the_sustain_pedal_holds_the_notes_of_its_channel():
    synth = SynthInstrument("pad", RATE, BLOCK, False)
    for event in (ControlChange(64, 127, 0), on(69, 0, 100), off(69)):
        synth.send(event)
    assert render(synth, 3)[-4800:].std() > 0.02
    synth.send(ControlChange(64, 0, 0))
    assert render(synth, 4)[-4800:].std() < 1e-4
