"""The canceller by itself, on rooms and feeds that are known."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from support import melody, synthesise

from pyonmf.engine.cancel import regression, spectra
from pyonmf.engine.cancel.canceller import cancel, make_canceller
from pyonmf.engine.engine import Engine
from pyonmf.engine.jit import bound, kernel
from pyonmf.engine.simd import LANES, zeros
from pyonmf.io.audio import resampled
from pyonmf.settings import Settings

RATE = 12800
CANCEL = kernel(cancel.py_func)


def noise(seconds, seed=0, level=0.03):
    return np.random.default_rng(seed).normal(0, level, round(seconds * RATE))


def music(seconds, seed, gap_s=0.23):
    keys = np.random.default_rng(seed).integers(48, 80, round(seconds / gap_s))
    return synthesise(melody(keys, gap_s, 0.6), RATE, tail_s=1)[: seconds * RATE]


def through_room(feed, delay_s=0.03, seed=1):
    """As loud as the feed; half direct sound, half a reverberation of 0.6 s."""
    response = noise(0.6, seed) * 10 ** (-5 * np.arange(round(0.6 * RATE)) / RATE)
    response *= 0.7 / np.linalg.norm(response)
    response[0] = 0.7
    return fftconvolve(feed, np.pad(response, (round(delay_s * RATE), 0)))[: len(feed)]


def run(microphone, *feeds, hop=128):
    """What comes out, and the canceller's state after each hop."""
    size = len(microphone) // hop * hop
    out = microphone.astype("f")
    fed = np.array(feeds, "f")[:, :size].reshape(len(feeds), -1, hop).swapaxes(0, 1).copy()
    canceller, states = make_canceller(len(feeds), hop), []
    step = bound(CANCEL, canceller, out[:hop], fed[0])
    for samples, sent in zip(out[:size].reshape(-1, hop), fed, strict=True):
        step(samples, sent)
        states.append(canceller.state.copy())
    return out, np.concatenate(states)


def removed_db(spill, left, start_s, end_s):
    span = slice(round(start_s * RATE), round(end_s * RATE))
    return 20 * np.log10(spill[span].std() / left[span].std())


def test_the_transforms_are_numpys():
    f, samples, spectrum = spectra.make_fourier(1024), noise(0.32).astype("f"), zeros(2, 2064)

    @kernel
    def there_and_back(f, samples, spectrum):
        spectra.forward(f, samples, f.flat, spectrum)
        spectra.inverse(f, spectrum)

    there_and_back(f, samples, spectrum.ravel())
    assert np.allclose((spectrum[0] + 1j * spectrum[1])[:2049], np.fft.rfft(samples), atol=1e-4)
    assert np.allclose(f.samples, samples, atol=1e-6)


def test_the_regression_is_its_equation():
    rng, g = np.random.default_rng(0), regression.make_regression(2)
    information, error, v = np.zeros((24, 24), complex), zeros(2, spectra.WIDTH), zeros(LANES) + 2
    for _ in range(5):
        g.frames[:], error[:] = rng.normal(size=g.frames.shape), rng.normal(size=error.shape)
        regression.regress(g, 0, error.ravel(), v, 3.0, 0.5)
        x = (g.frames[:, :, 5] + 1j * g.frames[:, :, spectra.WIDTH + 5]).T.ravel()
        gain = np.linalg.solve(information + np.diag(1 / (3 * g.shares)), x.conj())
        wanted = gain * complex(*error[:, 5]) / (2 + x @ gain)
        assert np.allclose(g.changes[:, 5] + 1j * g.changes[:, spectra.WIDTH + 5], wanted, 1e-3)
        keep = 1 / (1 + 0.5 * np.mean(g.shares * information.diagonal().real))
        information = keep * information + np.outer(x.conj(), x) / 4


@pytest.mark.parametrize(
    ("delay_s", "hop", "gain"), [(0, 128, 1), (0.03, 126, 0.01), (0.25, 128, 10)]
)
def test_it_finds_any_delay_and_gain_and_reports_them(delay_s, hop, gain):
    feed = noise(7, level=0.01)
    spill = gain * through_room(feed, delay_s)
    out, states = run(spill, feed, hop=hop)
    assert removed_db(spill, out, 5, 6.9) > 25
    assert states["delay_s"][-1] * 100 * hop == pytest.approx(delay_s * RATE, abs=1)
    assert states["removed_db"][-1] > 10 and not states["too_loud"].any()


def test_it_learns_a_stereo_feed_while_the_player_plays():
    player, middle, side = music(20, 1, 0.31), music(20, 2), 0.3 * music(20, 3, 0.4)
    spill = through_room(middle + side) + through_room(middle - side, 0.04, seed=2)
    out, states = run(player + spill, middle + side, middle - side)
    removed = removed_db(spill, out - player, 16, 20)
    assert removed > 18 and states["removed_db"][-1] == pytest.approx(removed, abs=6)


@pytest.mark.parametrize("feed", ["silent", "other music", "doubling", "hiss"])
def test_with_no_spill_the_microphone_is_left_exactly_as_it_is(feed):
    player = (music(12, 1) + noise(12, level=1e-4)).astype("f")
    doubled = melody(np.random.default_rng(1).integers(48, 80, 52), 0.23, 0.6, 0.35, "reed")
    feeds = {
        "silent": 0 * player,
        "other music": music(12, 2, 0.31),
        "doubling": synthesise(doubled, RATE, 441)[: len(player)],
        "hiss": noise(12, 5, 1e-4),
    }
    out, states = run(player, feeds[feed])
    assert np.array_equal(out, player)
    assert not states["floor"].any() and not states["removed_db"].any()


@pytest.mark.parametrize(
    ("before", "after", "seed"), [(0.3, 1, 1), (1, 0.3, 1), (0, 1, 1), (1, 1, 2)]
)
def test_it_recovers_from_a_change_of_volume_or_path(before, after, seed):
    """The feed is a figure of 3 s, so that no note of it is new when it is measured."""
    player, feed, at = 0.5 * music(21, 1, 0.31), np.tile(music(3, 2), 7), 11 * RATE
    spill = np.r_[
        before * through_room(feed)[:at], after * through_room(feed, 0.03 * seed, seed)[at:]
    ]
    out, _ = run(player + spill, feed)
    assert removed_db(spill, out - player, 18, 21) > 15


@pytest.mark.parametrize(("rest_s", "hiss"), [(0.5, 0), (4, 0), (20, 1e-4)])
def test_the_room_is_kept_through_a_rest_of_the_feed(rest_s, hiss):
    feed = np.r_[noise(5), noise(rest_s, 3, hiss), music(2, 2)]
    spill = 0.7 * np.roll(feed, 400) + 0.2 * np.roll(feed, 630)
    spill[:630] = 0
    player = np.pad(music(20, 1), (6 * RATE, RATE))[: len(feed)] * (hiss > 0)
    out, _ = run(player + spill, feed)
    assert removed_db(spill, out - player, 5.2 + rest_s, 6 + rest_s) > 20


def test_a_feed_that_breaks_a_rest_costs_a_moment_once_with_no_spill():
    player = np.tile(np.pad(music(2, 1), (0, 3 * RATE)), 2) + noise(10, level=1e-4)
    out, states = run(player, np.tile(np.pad(music(1, 2), (3 * RATE, RATE)), 2))
    changed_s = np.flatnonzero(out != player.astype("f")) / RATE
    assert 3.29 < changed_s[0] < changed_s[-1] < 4.1 and not states["floor"].any()


def test_it_follows_a_clock_that_drifts():
    feed = resampled(noise(7.5)[: 6 * RATE].astype("f"), RATE, 2 * RATE)  # nothing above 3 kHz
    spill = through_room(resampled(feed, RATE, RATE * 1.00005)[: len(feed)])
    assert removed_db(spill, run(spill, feed)[0], 10, 11.9) > 12


@pytest.mark.parametrize("abuse", ["clipped", "huge feed", "huge microphone", "muted", "sine"])
def test_nothing_makes_it_diverge(abuse):
    feed, span = noise(18), slice(2 * RATE, 5 * RATE)
    if abuse == "sine":
        feed[span] = np.sin(0.2 * np.arange(3 * RATE))
    spill = through_room(feed)
    microphone = spill.copy()
    if abuse == "huge feed":
        feed[span] *= 5e5
    elif abuse != "sine":
        gain, limit = {"clipped": (100, 1), "huge microphone": (1e6, 1e5), "muted": (0, 1)}[abuse]
        microphone[span] = np.clip(gain * spill[span], -limit, limit)
    out, states = run(microphone, feed, feed)
    levels = [np.linalg.norm(x.reshape(-1, 128), axis=1) for x in (out, microphone)]
    assert np.all(levels[0] <= 4.01 * levels[1]) and np.isfinite(states["floor"]).all()
    # A feed 114 dB too loud misleads it about the room's gain for longer than any real one can.
    assert removed_db(spill, out, 16, 18) > (3 if abuse == "huge feed" else 15)


@pytest.mark.parametrize(("level_db", "warns"), [(0, False), (19, True), (30, True)])
def test_it_warns_when_the_spill_buries_the_player(level_db, warns):
    player, feed = 0.4 * music(14, 1, 0.31), music(14, 2)
    spill = through_room(feed)
    spill *= 10 ** (level_db / 20) * player.std() / spill.std()
    assert run(np.clip(player + spill, -1, 1), feed)[1]["too_loud"][-1] == warns


@pytest.mark.parametrize(("frames", "most"), [(64, 0.06), (128, 0.1), (256, 0.2), (512, 0.22)])
def test_learning_is_spread_over_the_audio_blocks(frames, most):
    """No audio block does more than `most` of a block's jobs, and none is left for a hop to do."""
    engine = Engine(48000, Settings(), feeds=2)
    canceller = engine.speakers.canceller
    state, whole = canceller.state[0], canceller.costs_left[0]
    noise = np.random.default_rng(0).normal(0, 0.05, (48000 // frames, 3, frames)).astype("f")
    shares = []
    for block in noise:
        left, hop = canceller.costs_left[state["job"]], state["hop"]
        engine.feed(block[0], block[1:])
        if 0 < state["hop"] < (hop or spectra.HOPS):  # a new block has begun
            assert left == 0
            left = whole
        shares.append((left - canceller.costs_left[state["job"]]) / whole)
    assert sum(shares) > 11 and max(shares) < most
