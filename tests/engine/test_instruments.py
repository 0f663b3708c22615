"""The presets any, solo and voice, on tones whose pitch and level are known at every sample."""

import itertools

import numpy as np
import pytest
import soundfile
from support import RATE, SOUNDFONT, melody, need, pitches
from tones import clock, slurred, tone

from pyonmf import Transcriber, transcribe
from pyonmf.dictionary.file import Dictionary, shipped_dictionary
from pyonmf.engine.engine import Engine
from pyonmf.evaluate.scoring import match_notes, onset_f1
from pyonmf.events import Expression, Note, key_name
from pyonmf.io.audio import read_audio
from pyonmf.io.soundfont import rendered
from pyonmf.settings import preset_settings

LINES = ["solo", "voice"]
SCALE = [55, 57, 59, 60, 62, 64, 66, 67, 66, 62, 59, 55]


def pitch_errors(note, pitch):
    """In cents, at each point of the note's curve."""
    times_s, cents, _ = np.array(note.curve).T
    true = np.interp(times_s - 0.3, clock(len(pitch) / RATE), pitch)
    return abs(cents - 100 * (true - note.pitch_midi))


@pytest.mark.parametrize("preset", LINES)
def test_a_slur_gives_clean_successive_notes(preset):
    notes = transcribe(tone(slurred(SCALE)), RATE, preset=preset)
    assert pitches(notes) == SCALE
    assert onset_f1(notes, melody(SCALE, 0.4)) == 100
    assert all(a.end_time_s <= b.start_time_s for a, b in itertools.pairwise(notes))


@pytest.mark.parametrize("preset", LINES)
def test_a_repeated_note_is_a_new_note(preset):
    tongued = np.clip((0.42 - clock(2.0) % 0.5) / 0.02, 0, 1) * np.minimum(
        1, clock(2.0) % 0.5 / 0.02
    )
    notes = transcribe(tone(slurred([62] * 4, 0.5), tongued), RATE, preset=preset)
    assert onset_f1(notes, melody([62] * 4)) == 100


@pytest.mark.parametrize(
    "curve",
    [
        pytest.param(lambda t: 60 + 0.8 * np.sin(2 * np.pi * 5.5 * t), id="vibrato"),
        pytest.param(lambda t: 60 - 1.8 * np.exp(-t / 0.05), id="scoop"),
        pytest.param(lambda t: 60.5 + 0.15 * np.sin(2 * np.pi * 1.3 * t), id="hovering"),
    ],
)
def test_a_sung_note_stays_one_note(curve):
    pitch = curve(clock(2.5))
    (note,) = transcribe(tone(pitch), RATE, preset="voice")
    assert abs(note.pitch_midi - np.median(pitch)) < 0.6 and note.end_time_s > 2.7
    assert np.median(pitch_errors(note, pitch)) < 8


@pytest.mark.parametrize("key", [29, 45, 60, 77, 93])
def test_cents_are_measured_in_every_register(key):
    pitch = np.full(RATE, key + 0.23)
    (note,) = transcribe(tone(pitch, timbre="reed"), RATE, preset="solo")
    assert note.pitch_midi == key and np.median(pitch_errors(note, pitch)) < 2


@pytest.mark.parametrize("preset", LINES)
def test_a_bend_is_followed_and_leaves_the_tuning_alone(preset):
    pitch = 64 + np.interp(clock(6), [0.5, 2], [0, 1.35])
    transcriber = Transcriber(RATE, preset)
    events = transcriber.process(np.tile(tone(pitch), 6))
    assert [event.pitch for event in events if event.is_on] == [64] * 6
    assert transcriber.tuning_hz == 440
    assert transcriber.expression[-50].cents == pytest.approx(135, abs=2)


def test_steady_notes_set_the_tuning():
    transcriber = Transcriber(RATE, "solo")
    events = transcriber.process(tone(slurred(SCALE) + 12 * np.log2(446 / 440)))
    ons = [event for event in events if event.is_on]
    assert transcriber.tuning_hz == pytest.approx(446, abs=0.5)
    assert ons[0].cents == pytest.approx(23, abs=5)
    assert transcriber.expression[-20].cents == pytest.approx(0, abs=2)


@pytest.mark.parametrize("preset", LINES)
def test_loudness_follows_a_swell(preset):
    level_db = np.interp(clock(4), [0, 2, 4], [-20, 0, -20])
    (note,) = transcribe(tone(np.full(4 * RATE, 57.0), 10 ** (level_db / 20)), RATE, preset=preset)
    times_s, _, loudness = np.array(note.curve)[5:-5].T
    assert np.corrcoef(loudness, np.interp(times_s - 0.3, clock(4), level_db))[0, 1] > 0.99
    assert np.ptp(loudness) > 0.3 and note.velocity == pytest.approx(127 * note.curve[0][2], abs=1)


def test_expression_comes_only_while_its_note_sounds():
    engine, sounding, count = (
        Engine(RATE, preset_settings("solo").changed({"highest_key": 62})),
        None,
        0,
    )
    for event in engine.feed(tone(slurred(SCALE))):
        if isinstance(event, Expression):
            assert event.pitch == sounding
            count += 1
        else:
            assert event.pitch <= 62 and sounding == (None if event.is_on else event.pitch)
            sounding = event.pitch if event.is_on else None
    assert count > 250


@pytest.mark.parametrize("preset", LINES)
def test_a_new_dictionary_does_not_begin_the_held_note_again(preset):
    audio, old = tone(slurred([60, 64], 1.0)), Engine(RATE, preset_settings(preset))
    events, new = [*old.feed(audio[:RATE])], old.successor(None)
    events += [*new.take_over(old), *new.feed(audio[RATE:]), *new.flush()]
    sent = [(e.pitch, e.is_on) for e in events if not isinstance(e, Expression)]
    assert sent == [(60, True), (60, False), (64, True), (64, False)]


@pytest.mark.parametrize("preset", ["any", *LINES])
def test_the_follower_gets_evidence_of_each_onset(preset):
    engine, rows = Engine(RATE, preset_settings(preset)), []
    engine.watch(lambda frame: rows.append(frame.onsets.copy()))
    engine.feed(tone(slurred([60, 67], 0.5)))
    for key, hop in ((60, 34), (67, 84)):
        evidence = np.array(rows)[:, key - 22 : key - 19]  # a singer's key is still in doubt
        assert abs(evidence.sum(1).argmax() - hop) <= 3 and evidence.sum(0).argmax() == 1
        assert 0.7 < evidence.sum() < 1.3


@pytest.mark.parametrize("preset", ["any", *LINES])
def test_breath_and_clicks_are_no_notes(preset):
    rng, t = np.random.default_rng(1), clock(12)
    hiss = np.convolve(rng.normal(size=len(t)), np.hanning(8), "same")
    shape = 0.05 + np.sin(np.pi * t / 1.5) ** 8 + 4 * np.exp(-(t % 0.37) / 0.004)
    assert transcribe(0.01 * hiss * shape, RATE, preset=preset) == []


def test_any_hears_guitar_chords():
    need("fluidsynth", SOUNDFONT)
    chords = ([45, 55, 60, 64], [50, 57, 60, 65], [43, 53, 59, 62], [48, 55, 59, 64])
    played = [
        Note(0.3 + i + 0.01 * j, 1.2 + i, key, 90, None, "guitar")
        for i, chord in enumerate(chords)
        for j, key in enumerate(chord)
    ]
    with rendered(played, SOUNDFONT, RATE, {"guitar": 25}) as path:
        notes = transcribe(*read_audio(path), preset="any")
    assert len(match_notes(notes, played)) == len(played)
    assert len(notes) <= len(played) + 4
    assert {note.instrument for note in notes} == {"instrument"}


def test_any_takes_a_faint_touch_of_the_strings_for_no_note_but_hears_soft_playing():
    rng = np.random.default_rng(0)
    t = clock(0.3)
    partials = sum(np.sin(2 * np.pi * 110 * n * t) / n for n in range(1, 6))
    touch = (partials + 0.1 * rng.normal(size=len(t))) * np.exp(-t / 0.05)
    played = tone(slurred([57, 60], 0.5))
    audio = np.concatenate([np.zeros(RATE // 2), 3e-4 * touch, np.zeros(RATE // 2), played])
    audio += 1e-5 * rng.normal(size=len(audio))
    assert pitches(transcribe(audio, RATE, preset="any")) == [57, 60]
    assert pitches(transcribe(played * 5e-4 / played.std(), RATE, preset="any")) == [57, 60]


@pytest.mark.parametrize("preset", ["any", *LINES])
def test_every_setting_has_an_effect(prelude, preset):
    music = prelude[0][: 3 * RATE]
    others = {"sensitivity": 0.95, "lowest_key": 64, "highest_key": 64, "tuning": 452}
    others |= {"gate_db": -18, "steady_s": 0.02, "level_decay_db": 20, "iterations": 1}
    others |= {"beta": 1.7, "wait_s": 0.01, "caution": 25, "scale": "F# major"}
    for name in preset_settings(preset).specs():
        audio = music / 20 if name == "steady_s" else music
        changed = transcribe(audio, RATE, preset=preset, **{name: others[name]})
        assert changed != transcribe(audio, RATE, preset=preset), name


def _fits_better(path, key):
    """The reed has no second partial, and neither should its template."""
    learned, shipped = Dictionary.load(path), shipped_dictionary("general")
    second = abs(learned.front.centres_hz - 880 * 2 ** ((key - 69) / 12)).argmin()
    return learned.templates[key - 21, second] < 0.2 * shipped.templates[key - 21, second]


@pytest.mark.parametrize("preset", ["any", *LINES])
def test_learn_from_a_slurred_scale(cli, preset):
    audio = tone(slurred(SCALE, 0.8), timbre="reed")
    soundfile.write("scale.wav", audio, RATE)
    cli("learn", "scale.wav", "--preset", preset, "-o", "own.npz")
    assert _fits_better("own.npz", 62)
    assert pitches(transcribe(audio, RATE, preset=preset, dictionary="own.npz")) == SCALE


def test_learn_from_single_notes(cli, refusal, tmp_path):
    (tmp_path / "notes").mkdir()
    for key in (55, 59, 62, 67):
        audio = tone(np.full(RATE, float(key)), timbre="reed")
        soundfile.write(f"notes/{key_name(key)}.wav", audio, RATE)
    cli("learn", "notes", "--preset", "solo", "-o", "own.npz")
    assert _fits_better("own.npz", 62)
    line = refusal("transcribe", "notes/G3.wav", "--dictionary", "own.npz", "-o", "out.csv")
    assert "choose preset any or solo or voice" in line


def test_a_sound_check_asks_for_the_range(refusal):
    assert "--lowest-key" in refusal("learn", "--live", "--preset", "solo", "-o", "own.npz")
