"""The general sample voice, against plain numpy."""

import gc

import numpy as np
import pytest

from pyonmf.sampler.pool import VoicePool

RATE = 48000
BLOCK = 256


def rendered(pool, samples):
    blocks = [pool.render().copy() for _ in range(-(-samples // pool.block))]
    return np.concatenate(blocks, axis=1)[:, :samples]


def noise(frames, seed=0):
    return np.random.default_rng(seed).uniform(-0.5, 0.5, frames).astype(np.float32)


def sine(hz, frames):
    return np.sin(2 * np.pi * hz * np.arange(frames) / RATE).astype(np.float32)


def catmull_rom(frame_at, positions):
    whole = np.floor(positions).astype(int)
    x = positions - whole
    weights = (
        (-(x**3) + 2 * x**2 - x) / 2,
        (3 * x**3 - 5 * x**2 + 2) / 2,
        (-3 * x**3 + 4 * x**2 + x) / 2,
        (x**3 - x**2) / 2,
    )
    return sum(weight * frame_at(whole + k - 1) for k, weight in enumerate(weights))


@pytest.mark.parametrize("block", [17, 64, 256])
def test_a_stretch_at_its_own_speed_is_copied_to_the_sample(block):
    pool, sound = VoicePool(RATE, block), noise(3000)
    handle = pool.play(sound, 100, 1000, delay=333)
    expected = np.concatenate([np.zeros(333), sound[100:1100], np.zeros(667)])
    np.testing.assert_allclose(rendered(pool, 2000), [expected, expected], atol=1e-7)
    assert pool.position(handle) is None and pool.playing == 0


@pytest.mark.parametrize("ratio", [0.31, 1.0, 1.26, 7.3])
@pytest.mark.parametrize("kind", [np.float32, np.int16])
def test_interpolation_is_cubic_with_silence_around_the_buffer(ratio, kind):
    scale = 32768 if kind == np.int16 else 1
    sound = (noise(2000) * scale).astype(kind)
    pool = VoicePool(RATE, BLOCK)
    pool.play(sound, -20.5, ratio=ratio, gain=0.5)
    positions = -20.5 + ratio * np.arange(7000)
    padded = np.concatenate([sound / scale, [0]])
    expected = catmull_rom(lambda i: padded[np.where((i < 0) | (i > 1999), -1, i)], positions)
    expected[positions >= 2000] = 0
    np.testing.assert_allclose(rendered(pool, 7000)[0], 0.5 * expected, atol=3e-5)


def test_a_ring_is_read_by_the_count_of_all_frames_written():
    pool, ring = VoicePool(RATE, BLOCK), noise(700)
    start = 5_000_000_123
    pool.play(ring, start, ratio=1.5, ring=True)
    expected = catmull_rom(lambda i: ring[i % 700], start + 1.5 * np.arange(3000))
    np.testing.assert_allclose(rendered(pool, 3000)[0], expected, atol=3e-5)


@pytest.mark.parametrize("loop", [(200, 500), (200, 203), (0, 1000)])
def test_a_loop_is_interpolated_across_its_seam(loop):
    pool, sound = VoicePool(RATE, BLOCK), noise(1000)
    pool.play(sound, 50, ratio=1.37, loop=loop)
    unrolled = np.concatenate([sound[: loop[0]], np.tile(sound[slice(*loop)], 3000)])
    expected = catmull_rom(unrolled.__getitem__, 50 + 1.37 * np.arange(4000))
    np.testing.assert_allclose(rendered(pool, 4000)[0], expected, atol=3e-5)


def test_a_crossfade_hides_a_loop_that_does_not_fit():
    steps = {}
    for crossfade in (0, 400):
        pool = VoicePool(RATE, BLOCK)
        pool.play(sine(200, 4000), loop=(1000, 2050), crossfade=crossfade)
        steps[crossfade] = np.abs(np.diff(rendered(pool, 8000)[0])).max()
    assert steps[400] < 1.1 * 2 * np.pi * 200 / RATE < 0.1 * steps[0]


def test_stereo_keeps_its_sides():
    pool, sound = VoicePool(RATE, BLOCK), noise(2000).reshape(-1, 2)
    pool.play(sound)
    np.testing.assert_allclose(rendered(pool, 1000), sound.T, atol=1e-7)


@pytest.mark.parametrize(("equal_power", "exponent"), [(True, 2), (False, 1)])
def test_fades_that_meet_add_up(equal_power, exponent):
    ones, sides = np.ones(4000, np.float32), []
    for options in ({"length": 1500, "fade_out": 700}, {"delay": 800, "fade_in": 700}):
        pool = VoicePool(RATE, BLOCK)
        pool.play(ones, equal_power=equal_power, **options)
        sides.append(rendered(pool, 2000)[0])
    assert sides[0][800] == 1 and sides[0][1500] == 0 and 0.4 < sides[0][1150] < 0.8
    np.testing.assert_allclose(sides[0] ** exponent + sides[1] ** exponent, 1, atol=0.004)


def test_stop_moves_an_ending_and_hastens_a_fade_without_a_step():
    pool = VoicePool(RATE, BLOCK)
    handle = pool.play(np.ones(100, np.float32), length=300, ring=True)
    pool.stop(handle, 4000, delay=512)
    first = rendered(pool, 2048)[0]
    pool.stop(handle, 500)
    sound = np.concatenate([first, rendered(pool, 1024)[0]])
    assert sound[512] == 1 and sound[2500] > 0 and not sound[2548:].any()
    assert np.abs(np.diff(sound)).max() < 0.003


def test_a_sound_stopped_before_it_begins_is_never_heard():
    pool = VoicePool(RATE, BLOCK)
    pool.stop(pool.play(noise(1000), delay=100), 480)
    assert not rendered(pool, 1000).any()


def test_adjust_glides_to_a_new_ratio_and_gain():
    pool = VoicePool(RATE, BLOCK)
    handle = pool.play(np.ones(100, np.float32), ring=True)
    pool.render()
    pool.adjust(handle, ratio=2, gain=0.25)
    sound = rendered(pool, 4096)[0]
    before = pool.position(handle)
    pool.render()
    assert pool.position(handle) - before == pytest.approx(2 * BLOCK)
    assert sound[-1] == pytest.approx(0.25, abs=1e-4) and np.abs(np.diff(sound)).max() < 0.004


def test_the_quietest_voice_is_stolen_without_a_click():
    pool, ones = VoicePool(RATE, BLOCK, polyphony=3), np.ones(100, np.float32)
    handles = [pool.play(ones, gain=gain, ring=True) for gain in (1, 0.5, 1)]
    first = rendered(pool, 512)[0]
    pool.play(ones, gain=0, ring=True)
    sound = np.concatenate([first, rendered(pool, 1024)[0]])
    assert [pool.position(handle) is None for handle in handles] == [False, True, False]
    assert sound[-1] == 2 and np.abs(np.diff(sound)).max() < 0.003


def test_a_voice_keeps_its_buffer_alive():
    pool = VoicePool(RATE, BLOCK)
    pool.play(np.full(1 << 22, 0.5, np.float32))
    gc.collect()
    assert (pool.render() == 0.5).all()


def test_no_setting_reads_outside_the_buffer():
    rng, pool = np.random.default_rng(1), VoicePool(RATE, 64, polyphony=4)
    memory = np.full(30000, np.nan, np.float32)
    heard = 0
    for _ in range(3000):
        frames = int(rng.integers(1, 300))
        memory[:] = np.nan
        memory[15000 : 15000 + frames] = 1
        first = int(rng.integers(-400, 400))
        span = int(rng.integers(1, 400))
        pool.reset()
        pool.play(
            memory[15000 : 15000 + frames],
            rng.uniform(-400, 400),
            ratio=float(np.exp(rng.uniform(-4, 9))),
            loop=(first, first + span) if rng.random() < 0.5 else None,
            crossfade=int(rng.integers(span) * rng.integers(2)),
            ring=rng.random() < 0.3,
        )
        sound = rendered(pool, 256)
        assert np.isfinite(sound).all()
        heard += sound.any()
    assert heard > 1000


@pytest.mark.parametrize(
    "arguments",
    [
        {"buffer": np.zeros(9)},
        {"buffer": np.zeros(0, np.float32)},
        {"buffer": np.zeros((9, 3), np.float32)},
        {"ratio": float("nan")},
        {"start": float("inf")},
        {"loop": (5, 5)},
    ],
)
def test_what_cannot_be_played_is_refused(arguments):
    with pytest.raises(ValueError):
        VoicePool(RATE, BLOCK).play(**{"buffer": noise(9), **arguments})
