import numpy as np
import pytest
from support import melody, synthesise

from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.dsp import separation
from pyonmf.engine.dsp.fft import make_fft, transform
from pyonmf.engine.dsp.frontend import settled_tuning_hz, spectrogram
from pyonmf.engine.dsp.partials import sinusoid_spectra
from pyonmf.engine.dsp.resample import advance, make_resampler
from pyonmf.engine.dsp.spectrum import make_window
from pyonmf.engine.simd import padded, zeros


@pytest.mark.parametrize(("window", "size"), [(512, 512), (630, 1024), (1664, 2048)])
def test_fft_matches_numpy(window, size):
    samples, taper = np.random.default_rng(0).normal(size=window), make_window(window, 200)
    fft = make_fft(taper, size)
    transform(fft, samples.astype("f"))
    ours = (fft.bins[0] + 1j * fft.bins[1])[: size // 2 + 1]
    np.testing.assert_allclose(
        ours, 2 * np.fft.rfft(samples * taper, size) / taper.sum(), atol=1e-5
    )


def resample(hz, rate):
    resampler, frames = make_resampler(rate, 12800, 128, 128), []
    audio = np.sin(2 * np.pi * hz * np.arange(rate // 2) / rate).astype("f")
    while audio.size:
        count, complete = advance(resampler, audio)
        audio = audio[count:]
        frames += [resampler.samples.copy()] * complete
    return np.concatenate(frames), resampler.delay_s


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 44101, 48000, 192000])
def test_resampler_has_the_delay_that_it_states(rate):
    out, delay_s = resample(1000, rate)
    wanted = np.sin(2 * np.pi * 1000 * (np.arange(len(out)) / 12800 - delay_s))
    assert delay_s <= 0.002
    np.testing.assert_allclose(out[1000:], wanted[1000:], atol=0.02)


def test_resampler_does_not_alias():
    assert np.abs(resample(9000, 48000)[0][1000:]).max() < 1e-3


@pytest.mark.parametrize("hz", [432, 440, 446])
def test_tuning_is_found(hz):
    audio = synthesise(melody([60, 64, 67, 72, 55]), 12800, hz)
    assert settled_tuning_hz(FRONT_ENDS["low-delay"], audio) == pytest.approx(hz, abs=0.7)


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_synthetic_sinusoid_is_what_the_front_end_measures(name):
    front = FRONT_ENDS[name]
    measured = spectrogram(front, np.sin(2 * np.pi * 700 * np.arange(6400) / front.rate))[0][-1]
    np.testing.assert_allclose(sinusoid_spectra(name, np.array(700.0)), measured, atol=0.04)


def test_constant_q_has_48_bins_to_the_octave():
    centres = FRONT_ENDS["constant-q"].centres_hz
    np.testing.assert_allclose(centres[48:] / centres[:-48], 2)


def test_separation_update_matches_its_twin_and_lowers_its_cost():
    rng, alpha = np.random.default_rng(0), 0.4
    whole = padded(rng.random(64))
    before, now, after = (padded(whole * rng.random(64)) for _ in range(3))

    def cost(h):
        in_time = np.sum((h - before) ** 2 + (h - after) ** 2)
        return alpha * in_time + (1 - alpha) * np.sum(np.diff(whole - h) ** 2)

    change = alpha * (before - 2 * now + after) - (1 - alpha) * np.diff(
        np.pad(whole - now, 1, "edge"), 2
    )
    twin, old_cost = np.clip(now + change / 4, 0, whole), cost(now)
    separation.smooth_frame(separation.make_separation(64, alpha), whole, before, now, after)
    np.testing.assert_allclose(now, twin, atol=1e-6)
    assert cost(now) < old_cost


def test_separation_parts_a_tone_from_a_click():
    state, harmonic, percussive = separation.make_separation(64, 0.5), zeros(64), zeros(64)
    for hop in range(31 + separation.LOOK_AHEAD):
        spectrum = padded((np.arange(64) == 20) + 0.3 * (hop == 30))
        separation.separate(state, spectrum, harmonic, percussive)
    assert harmonic[20] > 5 * percussive[20] and percussive[40] > 5 * harmonic[40]
