"""The SoundFont player against the specification's own figures, and against fluidsynth."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from soundfonts import RATE, Sample, cents, cents_curve, decibels, font_bytes, looped, sine
from support import SOUNDFONT, need, off, on

from benchmarks import soundfonts as comparison
from pyonmf.events import ControlChange, Expression
from pyonmf.sampler.player import SoundFontPlayer
from pyonmf.sampler.soundfont import SoundFont

BLOCK = 441  # 10 ms
VELOCITY_TO_ATTENUATION = (0x0502, 48)


@pytest.fixture
def make(tmp_path):
    names = itertools.count()

    def player(*zones, preset=({"instrument": 0},), polyphony=128, **options):
        path = tmp_path / f"{next(names)}.sf2"
        path.write_bytes(font_bytes([zones], [("Tone", 0, 0, preset)], **options))
        font = SoundFont(path)
        loaded = font.load(font.find(0))
        return SoundFontPlayer(lambda _: loaded, RATE, BLOCK, polyphony)

    return player


def stereo(player, seconds, *events):
    for event in events:
        player.send(event)
    return np.concatenate([player.render().copy() for _ in range(round(100 * seconds))], axis=1)


def play(player, seconds, *events):
    return stereo(player, seconds, *events).sum(axis=0)


def level_at(sound, time_s):
    middle = round(time_s * RATE)
    return decibels(sound[middle - 100 : middle + 100])


def control(controller, value, channel=1):
    return ControlChange(controller, value, 0.0, channel=channel)


def timecents(seconds):
    return round(1200 * np.log2(seconds))


@pytest.fixture
def full_db(make):
    return decibels(play(make(looped()), 0.2, on(69, velocity=127))[BLOCK:])


@pytest.mark.parametrize(
    ("generators", "key", "expected"),
    [
        ({}, 69, 0),
        ({}, 40, -2900),
        ({}, 90, 2100),
        ({"coarseTune": -5, "fineTune": 37}, 69, -463),
        ({"overridingRootKey": 60}, 62, 200),
        ({"scaleTuning": 50}, 81, 600),
        ({"scaleTuning": 0}, 30, 0),
        ({"keynum": 76}, 30, 700),
        ({"modEnvToPitch": 400, "sustainModEnv": 250}, 69, 300),
    ],
)
def test_tuning(make, generators, key, expected):
    assert cents(play(make(looped(**generators)), 0.3, on(key))) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("form", ["sf2", "24", "sf3"])
def test_every_form_of_sample_loops_at_its_own_rate(make, form, full_db):
    samples = [Sample(sine(37)), Sample(sine(50, 8000), (4000, 5000), rate=22050)]
    player = make(looped(sampleID=1), samples=samples, form=form)
    sound = play(player, 1, on(69, velocity=127))[RATE // 2 :]
    assert cents(sound) == pytest.approx(0, abs=0.5)
    assert decibels(sound) == pytest.approx(full_db, abs=0.3)


def test_the_low_bytes_of_24_bits_are_heard(make, full_db):
    player = make(looped(), samples=[Sample(sine() * 1e-5)], form="24")
    sound = play(player, 0.2, on(69, velocity=127))[BLOCK:]
    assert decibels(sound) == pytest.approx(full_db - 100, abs=0.2)


def test_key_and_velocity_layers_are_where_preset_and_instrument_agree(make):
    zones = [
        looped(keyRange=(0, 59), scaleTuning=0, coarseTune=1),
        looped(keyRange=(60, 127), velRange=(0, 63), scaleTuning=0, coarseTune=2),
        looped(keyRange=(60, 127), velRange=(64, 127), scaleTuning=0, coarseTune=3),
    ]
    heard = {}
    for key, velocity in ((49, 90), (50, 90), (59, 20), (60, 63), (60, 64), (70, 101)):
        player = make(
            *zones, preset=[{"keyRange": (50, 80), "velRange": (0, 100), "instrument": 0}]
        )
        sound = play(player, 0.1, on(key, velocity=velocity))
        heard[key, velocity] = round(cents(sound) / 100) if sound.any() else None
    assert list(heard.values()) == [None, 1, 1, 2, 3, None]


def test_local_zones_replace_global_ones_and_presets_add(make):
    instrument = [
        {"coarseTune": 5, "fineTune": 20, "sampleModes": 1},
        {"coarseTune": 1, "sampleID": 0},
    ]
    preset = [{"coarseTune": 7, "fineTune": 3}, {"coarseTune": 2, "instrument": 0}]
    preset[1]["overridingRootKey"] = 20  # which a preset may not set
    sound = play(make(*instrument, preset=preset), 0.3, on(69))
    assert cents(sound[-2000:]) == pytest.approx(323, abs=0.2)


def test_loop_modes(make):
    lengths = {}
    for mode in range(4):
        player = make(looped(sampleModes=mode, releaseVolEnv=timecents(0.5)))
        sound = np.append(play(player, 0.2, on(69)), play(player, 0.8, off(69)))
        lengths[mode] = np.flatnonzero(sound)[-1] / RATE
        assert player.pool.playing == 0
    assert lengths[0] == lengths[2] == pytest.approx(2000 / RATE, abs=0.001)
    assert lengths[1] == pytest.approx(0.7, abs=0.002)
    assert 0.2 + 500 / RATE < lengths[3] < 0.2 + 1500 / RATE


def test_offsets_move_the_start_the_end_and_the_loop(make):
    frames = np.concatenate([np.zeros(33000), sine(100, 1000), sine(50, 1000)])
    options = {"samples": [Sample(frames, (33000, 34000))]}
    start = {"startAddrsCoarseOffset": 1, "startAddrsOffset": 232}
    once = play(make({"sampleID": 0, "endAddrsOffset": -1000, **start}, **options), 0.1, on(69))
    assert np.flatnonzero(once)[[0, -1]] == pytest.approx([1, 1000], abs=3)
    moved = looped(startloopAddrsOffset=1000, endloopAddrsOffset=900, **start)
    assert cents(play(make(moved, **options), 0.3, on(69))) == pytest.approx(1200, abs=0.3)


def test_the_volume_envelope(make, full_db):
    times = {"delayVolEnv": 0.1, "attackVolEnv": 0.2, "holdVolEnv": 0.1, "decayVolEnv": 1}
    zone = looped(sustainVolEnv=300, releaseVolEnv=timecents(0.5))
    player = make(zone | {name: timecents(time_s) for name, time_s in times.items()})
    sound = np.append(play(player, 1, on(69, velocity=127)), play(player, 0.5, off(69)))
    expected = {0.15: -12, 0.2: -6, 0.35: 0, 0.5: -10, 0.6: -20, 0.9: -30, 1.1: -50, 1.3: -90}
    assert {t: level_at(sound, t) - full_db for t in expected} == pytest.approx(expected, abs=0.3)
    assert not sound[: round(0.099 * RATE)].any() and not sound[round(1.352 * RATE) :].any()


def test_the_decay_halves_an_octave_up_with_100_timecents_a_key(make, full_db):
    zone = looped(decayVolEnv=0, sustainVolEnv=1000, keynumToVolEnvDecay=100, scaleTuning=0)
    for key, expected in ((48, -10), (60, -20), (72, -40)):
        sound = play(make(zone), 0.3, on(key, velocity=127))
        assert level_at(sound, 0.2) - full_db == pytest.approx(expected, abs=0.4)


@pytest.mark.parametrize(
    ("cutoff", "resonance", "expected"),
    [(13500, 0, 0), (6900, 0, -3), (4500, 0, -24.1), (6900, 200, 7), (12000, 200, -10)],
)
def test_the_filter_has_two_poles_and_gives_up_half_its_resonance(
    make, full_db, cutoff, resonance, expected
):
    player = make(looped(initialFilterFc=cutoff, initialFilterQ=resonance))
    sound = play(player, 0.3, on(69, velocity=127))[-4410:]
    assert decibels(sound) - full_db == pytest.approx(expected, abs=0.15)


def test_the_modulation_envelope_sweeps_the_filter(make, full_db):
    zone = looped(initialFilterFc=4500, modEnvToFilterFc=4800, decayModEnv=0, sustainModEnv=1000)
    sound = play(make(zone), 1.2, on(69, velocity=127))
    levels = [level_at(sound, time_s) - full_db for time_s in (0.03, 0.5, 1.1)]
    assert levels == pytest.approx([0, -3, -24.1], abs=0.3)


@pytest.mark.parametrize("lfo", ["Vib", "Mod"])
def test_an_lfo_is_a_triangle_that_rises_after_its_delay(make, lfo):
    zone = {f"{lfo.lower()}LfoToPitch": 100, f"delay{lfo}LFO": timecents(0.25)}
    zone[f"freq{lfo}LFO"] = timecents(2 / 8.176)
    times, curve = cents_curve(play(make(looped(**zone)), 1, on(69)))
    found = np.interp([0.2, 0.3125, 0.375, 0.5, 0.625, 0.875], times, curve)
    assert found == pytest.approx([0, 50, 100, 0, -100, 100], abs=2)


def test_tremolo(make, full_db):
    zone = looped(modLfoToVolume=60, freqModLFO=timecents(1 / 8.176))
    sound = play(make(zone), 1, on(69, velocity=127))
    assert [level_at(sound, t) - full_db for t in (0.25, 0.75)] == pytest.approx([6, -6], abs=0.15)


def test_pan_keeps_its_power(make):
    sides = {pan: stereo(make(looped(pan=pan)), 0.1, on(69)) for pan in (-500, 0, 250)}
    assert decibels(sides[-500][1]) < -200
    assert decibels(sides[250][1]) - decibels(sides[250][0]) == pytest.approx(7.66, abs=0.05)
    assert np.ptp([decibels(sound) for sound in sides.values()]) < 0.01


@pytest.mark.parametrize(
    ("generators", "velocity", "controls", "expected"),
    [
        ({}, 64, [], 40 * np.log10(64 / 127)),
        ({}, 127, [(7, 50)], 40 * np.log10(50 / 100)),
        ({}, 127, [(11, 32)], 40 * np.log10(32 / 127)),
        ({}, 127, [(11, 32), (121, 0)], 0),
        ({"initialAttenuation": 200}, 127, [], -8),
        ({"velocity": 127}, 10, [], 0),
        ({"modulators": [(*VELOCITY_TO_ATTENUATION, 0, 0, 0)]}, 10, [], 0),
        ({"modulators": [(*VELOCITY_TO_ATTENUATION, 480, 0, 0)]}, 64, [], 20 * np.log10(64 / 127)),
    ],
)
def test_the_default_modulators_of_level(make, full_db, generators, velocity, controls, expected):
    events = [on(69, velocity=velocity), *(control(*pair) for pair in controls)]
    sound = play(make(looped(**generators)), 0.2, *events)[-4410:]
    assert decibels(sound) - full_db == pytest.approx(expected, abs=0.05)


def test_the_wheel_and_the_pan_controller_move_a_sounding_note_of_their_channel(make):
    player = make(looped())
    play(player, 0.1, on(69))
    assert np.ptp(cents_curve(play(player, 0.3, control(1, 127, channel=2)))[1]) < 1
    sound = stereo(player, 0.5, control(1, 127), control(10, 0))[:, 4410:]
    assert np.ptp(cents_curve(sound[0])[1]) == pytest.approx(100, abs=4)
    assert decibels(sound[1]) < decibels(sound[0]) - 100


@pytest.mark.parametrize(
    ("source", "amount_source", "transform", "value", "expected"),
    [
        (0x0090, 0, 0, 127, 127 / 128),
        (0x0190, 0, 0, 32, 0.75),
        (0x0290, 0, 0, 32, -0.5),
        (0x0390, 0, 0, 32, 0.5),
        (0x0290, 0, 2, 32, 0.5),
        (0x0490, 0, 0, 64, -40 / 96 * np.log10(63 / 127)),
        (0x0890, 0, 0, 64, 1 + 40 / 96 * np.log10(64 / 127)),
        (0x0C90, 0, 0, 63, 0),
        (0x0C90, 0, 0, 64, 1),
        (0x0E90, 0, 0, 0, -1),
        (0x0090, 0x0003, 0, 64, 0.5 * 69 / 128),
        (0x0000, 0, 0, 0, 1),
        (0x0005, 0, 0, 0, 0),  # no such source
        (0x1090, 0, 0, 127, 0),  # no such curve
    ],
)
def test_the_curves_of_modulators(make, source, amount_source, transform, value, expected):
    player = make(looped(modulators=[(source, 52, 1000, amount_source, transform)]))
    sound = play(player, 0.2, control(16, value), on(69))
    assert cents(sound) == pytest.approx(1000 * expected, abs=0.3)


def test_a_presets_modulator_adds_to_the_instruments(make):
    shared = {"modulators": [(0x0002, 52, 900, 0, 0)]}
    local = looped(modulators=[(0x0002, 52, 200, 0, 0)])
    player = make(shared, local, preset=[{"modulators": [(0x0002, 52, 50, 0, 0)], "instrument": 0}])
    assert cents(play(player, 0.2, on(69, velocity=127))) == pytest.approx(250 * 127 / 128, abs=0.3)


def test_cents_and_loudness_move_one_note_smoothly(make, full_db):
    player = make(looped())
    first = play(player, 0.2, on(69, velocity=64, cents=-30.0))
    second = play(player, 0.2, Expression(69, 45.0, 1.0, 0.2), Expression(70, 0.0, 0.0, 0.2))
    assert (cents(first), cents(second)) == pytest.approx((-30, 45), abs=0.3)
    assert decibels(second[-4410:]) == pytest.approx(full_db, abs=0.05)
    assert roughness(np.append(first, second)[BLOCK:]) < 2


def roughness(sound, hz=440):
    """The sharpest bend, over that of a steady sine with the same peak."""
    return np.abs(np.diff(sound, 2)).max() / (np.abs(sound).max() * (2 * np.pi * hz / RATE) ** 2)


def test_the_sustain_pedal_holds_its_own_channel(make):
    player = make(looped())
    play(player, 0.1, control(64, 127), on(60), on(64), on(69, channel=2))
    play(player, 0.1, off(60), off(69, channel=2))
    assert player.pool.playing == 2
    play(player, 0.1, on(60), off(60))
    assert player.pool.playing == 2
    sound = play(player, 0.2, control(64, 0))
    assert player.pool.playing == 1 and cents(sound[4410:]) == pytest.approx(-500, abs=1)


def test_the_sostenuto_pedal_holds_only_what_was_down(make):
    player = make(looped())
    sound = play(player, 0.2, on(60), control(66, 127), on(64), off(60), off(64))
    assert cents(sound[4410:]) == pytest.approx(-900, abs=1)
    assert not play(player, 0.1, control(66, 0))[-BLOCK:].any()


@pytest.mark.parametrize("ending", [None, control(120, 0)])
def test_a_panic_ends_pedalled_notes_and_long_releases(make, ending):
    player = make(looped(releaseVolEnv=8000))
    first = play(player, 0.1, control(64, 127), on(69), off(69))
    sound = np.append(first, play(player, 0.6, ending))
    assert player.pool.playing == 0 and roughness(sound[BLOCK:]) < 1.5


def test_a_note_that_ends_in_its_own_block_is_heard(make, full_db):
    sound = play(make(looped()), 0.1, on(69, velocity=127), off(69))
    assert decibels(sound[:BLOCK]) > full_db - 1 and not sound[-BLOCK:].any()


def test_an_exclusive_class_stops_its_other_notes(make):
    player = make(looped(keyRange=(0, 60), exclusiveClass=1), looped(keyRange=(61, 127)))
    play(player, 0.1, on(50), on(69))
    play(player, 0.1, on(52))
    assert player.pool.playing == 2
    assert cents(play(player, 0.2, off(69))[4410:]) == pytest.approx(-1700, abs=1)


def test_stealing_does_not_click(make):
    player = make(looped(attackVolEnv=timecents(0.02), scaleTuning=1), polyphony=2)
    sound = np.concatenate([play(player, 0.03, on(key)) for key in range(50, 90)])
    assert player.pool.playing == 2 and roughness(sound) < 1.5


def test_a_backlog_is_bounded_and_leaves_no_note_on(make):
    player = make(looped())
    play(player, 0.01, on(60))
    for event in [off(60), *[control(7, 100)] * 20000]:
        player.send(event)
    assert len(player._inbox) <= 4097
    assert not play(player, 0.6)[-BLOCK:].any()


@pytest.mark.slow
@pytest.mark.parametrize("path", [SOUNDFONT, Path(comparison.FONTS[1])])
def test_real_programs_sound_as_on_fluidsynth(path):
    need("fluidsynth", path)
    font, programs, notes = SoundFont(path), (6, 19, 24, 40, 56, 73), ((60, 50), (72, 110))
    for program, theirs in zip(
        programs, comparison.fluidsynth_notes(path, programs, notes), strict=True
    ):
        ours = comparison.our_notes(font.load(font.find(program)), notes)
        for pair in zip(ours, theirs, strict=True):
            assert abs(comparison.cents_apart(*pair)) <= 3, program
            assert comparison.colour_db(*pair) <= 2.5, program
            assert abs(comparison.level_db(*pair)) <= 2.5, program
        assert comparison.cents_apart(
            ours[0], np.interp(np.arange(40000) / 1.01, np.arange(len(theirs[0])), theirs[0])
        ) == pytest.approx(17.2, abs=3)


@pytest.mark.slow
def test_after_minutes_of_random_playing_a_note_sounds_as_at_first():
    need(SOUNDFONT)
    rng, font = np.random.default_rng(0), SoundFont(SOUNDFONT)
    presets = [font.load(font.find(program)) for program in (0, 48, 95, "drums")]
    player = SoundFontPlayer(lambda channel: presets[channel - 1], RATE, BLOCK, polyphony=32)
    first = play(player, 0.5, on(60))
    for _ in range(3000):
        key, value = rng.integers(128, size=2).tolist()
        channel = int(rng.integers(1, 5))
        events = [
            on(key, velocity=max(value, 1), channel=channel),
            Expression(key, rng.normal(0, 100), rng.random(), 0.0, channel=channel),
            off(int(rng.integers(128)), channel=channel),
            control(int(rng.choice([1, 11, 64, 66])), value, channel),
        ]
        assert np.abs(play(player, 0.06, *events)).max() < 10
    play(player, 0.6, None, control(121, 0))
    assert player.pool.playing == 0 and (play(player, 0.5, on(60)) == first).all()
