import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from support import RATE, assert_alternating, melody, pitches, prelude_notes, synthesise, triples

from pyonmf import PyonmfError, Transcriber, transcribe
from pyonmf.engine.engine import Engine
from pyonmf.evaluate.scoring import match_notes, onset_f1
from pyonmf.events import pair_events
from pyonmf.settings import PRESETS, Settings, preset_settings


def events_of(audio, preset="balanced", size=None, **settings):
    transcriber = Transcriber(RATE, preset, **settings)
    blocks = np.split(audio, range(size, len(audio), size)) if size else [audio]
    return [event for block in blocks for event in transcriber.process(block)] + transcriber.flush()


@pytest.fixture
def music(prelude):
    return prelude[0][: 3 * RATE]


@pytest.mark.parametrize("preset", ["fast", "balanced", "precise"])
def test_the_prelude_is_transcribed(prelude, preset):
    assert onset_f1(transcribe(*prelude, preset=preset), prelude_notes()) >= 96


@pytest.mark.parametrize("preset", ["classic", "exemplar", "harmonic"])
def test_the_papers_methods_find_most_of_it(prelude, preset):
    assert len(match_notes(transcribe(*prelude, preset=preset), prelude_notes())) >= 48


@pytest.mark.parametrize("preset", PRESETS)
def test_block_size_changes_nothing(music, preset):
    whole = events_of(music, preset)
    assert_alternating(triples(whole))
    assert all(events_of(music, preset, size) == whole for size in (37, 256, 5000))


@pytest.mark.parametrize("preset", PRESETS)
def test_after_a_flush_it_is_as_new(music, preset):
    transcriber = Transcriber(RATE, preset, **({"adapt": True} if preset == "harmonic" else {}))
    first, second = (transcriber.process(music) + transcriber.flush() for _ in range(2))
    assert first and first == second


@pytest.mark.parametrize("preset", PRESETS)
def test_the_future_changes_nothing(music, preset):
    changed = np.append(music[: 2 * RATE], np.random.default_rng(0).normal(size=RATE).astype("f"))
    before, after = (
        [e for e in events_of(x, preset) if e.decided_at_s <= 2] for x in (music, changed)
    )
    assert before and before == after


@pytest.mark.parametrize("rate", [16000, 44100])
@pytest.mark.parametrize("preset", ["balanced", "classic"])
def test_decided_at_is_the_input_really_read(preset, rate):
    audio, transcriber, seen = synthesise(melody([60, 67]), rate), Transcriber(rate, preset), 0
    for index in range(len(audio)):
        for event in transcriber.process(audio[index : index + 1]):
            assert event.decided_at_s == pytest.approx((index + 1) / rate, abs=1e-9)
            seen += 1
    assert seen >= 4


OTHER_VALUES = {
    "sensitivity": 0.95, "lowest_key": 64, "highest_key": 64, "tuning": 452, "gate_db": -18,
    "steady_s": 0.02, "level_decay_db": 20, "iterations": 1, "beta": 1.7, "wait_s": 0.01,
    "caution": 25, "threshold": 0.2, "min_duration_s": 0.2, "release_s": 0.3, "median_hops": 9,
    "onset_rule": False, "separate": False, "adapt": True, "instruments": "flute",
    "mono": "none", "shift_span": 128,
}  # fmt: skip


@pytest.mark.parametrize("preset", ["balanced", "classic", "exemplar", "harmonic", "ensemble"])
def test_every_setting_has_an_effect(music, preset):
    for name in preset_settings(preset).specs():
        audio = music / 20 if name == "steady_s" else music
        assert events_of(audio, preset, **{name: OTHER_VALUES[name]}) != events_of(audio, preset), (
            name
        )


def test_settings_move_while_playing(music):
    transcriber = Transcriber(RATE)
    events = transcriber.process(music[: RATE + 100])
    transcriber.set(lowest_key="C5")
    later = transcriber.process(music[RATE + 100 :]) + transcriber.flush()
    assert min(event.pitch for event in later if event.is_on) == 72
    assert_alternating(triples(events + later))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensitivty": 1}, "did you mean 'sensitivity'"),
        ({"sensitivity": 3}, "0 to 1"),
        ({"threshold": 1}, "use preset classic"),
        ({"preset": "clasic"}, "did you mean 'classic'"),
        ({"preset": "ensemble", "instruments": "violn"}, "did you mean 'violin'"),
    ],
)
def test_bad_settings_name_the_remedy(options, message):
    with pytest.raises(PyonmfError, match=message):
        Transcriber(RATE, **options)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: (x * 32767).astype(np.int16),
        lambda x: (x.astype(float) * 2**31).astype(np.int32),
        lambda x: x.astype(np.float64),
        lambda x: np.stack([x, x], axis=1),
        lambda x: np.stack([x, x]),
        lambda x: np.repeat(x, 2)[::2],
    ],
)
def test_blocks_are_taken_as_meant(music, form):
    assert pitches(pair_events(events_of(form(music)))) == pitches(transcribe(music, RATE))


@pytest.mark.parametrize("shape", [(2, 2), (300, 300), (4, 4, 100)])
def test_ambiguous_shapes_are_refused(shape):
    with pytest.raises(PyonmfError, match="ambiguous"):
        Transcriber(RATE).process(np.zeros(shape))


@pytest.mark.parametrize("preset", PRESETS)
def test_the_engine_recovers_from_nan_and_inf(music, preset):
    damaged = music.copy()
    damaged[1000:1300] = [np.nan, np.inf, -1e30] * 100
    assert pitches(pair_events(events_of(damaged, preset))) == pitches(
        pair_events(events_of(music, preset))
    )


def test_nothing_is_allocated_without_events(music):
    engine, blocks = Engine(RATE, Settings(lowest_key=120)), list(music[:51200].reshape(-1, 256))
    table, peak = np.zeros(256, "f"), 0
    engine.feed(table)
    for block in blocks:
        table[:] = block
        tracemalloc.start()
        engine.feed(table)
        peak += tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak == 0 and engine.activations().any()


def test_a_new_dictionary_takes_over_without_striking_held_notes_again(music):
    old, cut = Engine(RATE, Settings()), round(1.2 * RATE)
    events, new = old.feed(music[:cut]), old.successor(None)
    events += new.take_over(old) + new.feed(music[cut:]) + new.flush()
    assert_alternating(triples(events))
    assert onset_f1(pair_events(events), transcribe(music, RATE)) == 100


def test_import_is_quiet_and_light():
    code = "import sys, pyonmf, pyonmf.cli.main; assert not {'pyo', 'numpy'} & set(sys.modules);"
    code += "pyonmf.Transcriber; assert 'pyo' not in sys.modules; pyonmf.AudioNotein"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert result.stdout == result.stderr == b""
