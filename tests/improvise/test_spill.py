import numpy as np
import pytest

from pyonmf.engine.engine import Engine
from pyonmf.engine.speakers import hops_since
from pyonmf.improvise.spill import SpillRemover
from pyonmf.settings import preset_settings


def cleaned(microphone, feed, rate):
    engine = Engine(rate, preset_settings("solo"), feeds=1)
    resampler = engine.stages.resampler
    remover = SpillRemover(rate, resampler.hop, round(resampler.delay_s * rate))
    parts = []
    count = 0
    for start in range(0, len(microphone), 1000):
        block = microphone[start : start + 1000]
        engine.feed(block, feed[None, start : start + 1000].copy())
        hops = hops_since(engine.speakers, count)
        count += len(hops)
        parts.append(remover.process(block, hops[:, 0], hops[:, 1]))
    return np.concatenate(parts)


def noise(seed, seconds, rate):
    return 0.05 * np.random.default_rng(seed).standard_normal(seconds * rate).astype(np.float32)


def test_with_silent_loudspeakers_the_samples_pass_unchanged():
    microphone = noise(0, 2, 44100)
    clean = cleaned(microphone, np.zeros_like(microphone), 44100)
    assert len(clean) > 1.8 * 44100 and np.array_equal(clean, microphone[: len(clean)])


@pytest.mark.parametrize("rate", [22050, 44100, 48000])
def test_the_player_is_kept_and_spill_of_every_frequency_is_not(rate):
    feed = noise(1, 8, rate)
    times_s = np.arange(len(feed)) / rate
    player = (0.05 * np.sin(2 * np.pi * 440 * times_s) * (times_s > 6)).astype(np.float32)
    spill = np.roll(feed, rate // 30)
    clean = cleaned(player + spill, feed, rate)
    late = slice(round(6.5 * rate), len(clean))
    assert np.std(clean[late] - player[late]) < 0.1 * np.std(spill)
