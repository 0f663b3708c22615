"""The player's own sound, from a made-up player whose every sample is known."""

import gc
import random
import tracemalloc
import weakref

import numpy as np
import pytest
import wind_player
from support import assert_alternating, triples
from wind_player import (
    BLOCK,
    FORMANT_HZ,
    RATE,
    TUNE,
    Duet,
    levels,
    phrase,
    pitch_of,
    sound_of,
    spectrum,
)

from pyonmf.events import ControlChange, Expression, NoteEvent, pair_events
from pyonmf.improvise import memory
from pyonmf.improvise.slices import sliced

MODES = [
    {"mode": "answer"},
    {"mode": "answer", "answer_s": 5},
    {"mode": "along"},
    {"mode": "accompany"},
    {"mode": "accompany", "pulse": 0},
]


def taught(**controls):
    return Duet(mode="listen", **controls).run(6, phrase())


def hold(duet, pitch, length_s, velocity=64):
    """The sound of a note from a listener or a score."""
    start_s = duet.time_s
    duet.instrument.send(NoteEvent(pitch, velocity, start_s, start_s))
    duet.run(start_s + length_s)
    duet.instrument.send(NoteEvent(pitch, 0, duet.time_s, duet.time_s))
    return duet.run(duet.time_s + 0.4).between(start_s, duet.time_s)


def test_a_note_whose_key_was_corrected_is_learned_as_one_with_all_its_sound(monkeypatch):
    def sent_a_semitone_low_at_first(notes, **_):
        ((start_s, end_s, key),) = notes
        late_s = start_s + 0.3
        events = [(start_s + 0.05, NoteEvent(key - 1, 64, start_s, start_s + 0.05))]
        events.append((start_s + 0.1, Expression(key - 1, 90, 0.6, start_s + 0.1)))
        events.append((late_s, NoteEvent(key - 1, 0, start_s + 0.01, late_s)))
        events.append((late_s, NoteEvent(key, 64, start_s + 0.01, late_s)))
        events.append((late_s, Expression(key, -10, 0.6, late_s)))
        return [*events, (end_s, NoteEvent(key, 0, end_s, end_s))]

    monkeypatch.setattr(wind_player, "events_of", sent_a_semitone_low_at_first)
    learned = Duet(mode="listen").run(6, phrase([60], last_s=3)).agent.memory
    assert [note.pitch for note in learned.notes(0)] == [60]
    assert learned.curve(0)[:, 1].tolist() == [-10, -10]
    assert learned.reel(learned.rows["reel"][0]).length > 3 * RATE


@pytest.mark.parametrize("controls", MODES)
def test_it_sounds_the_notes_that_it_says(controls):
    duet = Duet(continuity=0.5, **controls).run(14, phrase(TUNE * 2))
    notes = [note for note in pair_events(duet.said) if note.end_time_s < 13.9]
    assert len(notes) >= 7
    for note in notes:
        early = duet.between(note.start_time_s + 0.02, note.start_time_s + 0.12)
        assert pitch_of(early) == pytest.approx(note.pitch_midi, abs=0.4)
        assert levels(early).min() > 0.02


@pytest.mark.parametrize("controls", [MODES[0], MODES[1], MODES[2], MODES[4]])
@pytest.mark.parametrize("curves", [True, False])
def test_where_it_goes_on_as_the_player_did_the_recording_is_uncut(controls, curves):
    notes = phrase(TUNE * 2, step_s=0.4003)
    duet = Duet(continuity=1, harmony=0, energy=0, **controls).run(14, notes, curves=curves)
    played = sound_of(notes, 15)
    excerpts = [on.excerpt for on in duet.ons[:-1] if on.time_s < 13]
    uncut = [excerpt for excerpt in excerpts if excerpt.goes_on and not excerpt.shift]
    assert len(uncut) >= 3
    for excerpt in uncut:
        around = duet.between(excerpt.start_s + 0.3, excerpt.start_s + 0.5)  # the next onset
        first = excerpt.frame + round(0.5 * RATE)  # the reel begins 0.2 s into the playing
        places = range(first - 80, first + 80)
        error = min(abs(played[at : at + len(around)] - around).max() for at in places)
        assert error < 0.002 * abs(around).max()


def test_a_jump_has_no_click_no_gap_and_nothing_of_the_note_that_is_left_out():
    notes = phrase()
    duet = Duet(continuity=0).run(14, notes)
    played = sound_of(notes, 5)
    jumps = [
        (before, on)
        for before, on in zip(duet.ons, duet.ons[1:], strict=False)
        if not before.excerpt.goes_on and on.time_s - before.time_s < 0.41 and on.time_s < 13.5
    ]
    assert len(jumps) >= 3
    for before, on in jumps:
        around = duet.between(on.time_s - 0.06, on.time_s + 0.06)
        assert abs(np.diff(around, 2)).max() < 1.5 * abs(np.diff(played, 2)).max()
        assert levels(around, 0.01).min() > 0.5 * levels(played[RATE : 4 * RATE], 0.01).min()
        ending = duet.between(on.time_s - 0.08, on.time_s - 0.005)
        assert pitch_of(ending) == pytest.approx(before.pitch, abs=0.4)


def test_a_note_far_longer_than_any_played_is_steady_and_then_ends():
    sound = hold(taught(), 62, 3)
    held = levels(sound[RATE // 10 : 3 * RATE], 0.05)
    assert held.max() / held.min() < 1.1
    assert pitch_of(sound[2 * RATE : 3 * RATE]) == pytest.approx(62, abs=0.05)
    assert not sound[-RATE // 5 :].any()


@pytest.mark.parametrize("pitch", [50, 55, 74])
def test_a_transposed_note_keeps_its_resonance(pitch):
    sound = hold(taught(), pitch, 1)[RATE // 10 : RATE]
    hz, magnitudes = spectrum(sound)
    centre_hz = np.average(hz[hz > 700], weights=magnitudes[hz > 700] ** 2)
    assert abs(12 * np.log2(centre_hz / FORMANT_HZ)) < 2.5  # it was transposed by 5 or 10
    near = abs(hz / (440 * 2 ** ((pitch - 69) / 12)) - 1) < 0.2
    assert 69 + 12 * np.log2(hz[near][magnitudes[near].argmax()] / 440) == pytest.approx(
        pitch, abs=0.1
    )


def test_a_transposed_note_keeps_its_attack():
    duet = Duet(mode="listen").run(3, [(0.3, 1.3, 60)])
    rise = levels(hold(duet, 55, 0.5), 0.01)
    assert rise[3] > 0.8 * rise[20] and rise[:10].max() < 1.3 * rise[20]


def test_a_route_that_transposes_is_obeyed():
    duet = Duet()
    duet.transpose = 5
    duet.run(9, phrase())
    assert len(duet.ons) > 5
    for on in duet.ons[:-1]:
        sound = duet.between(on.time_s + 0.03, on.time_s + 0.3)
        assert pitch_of(sound) == pytest.approx(on.pitch, abs=0.3)


def test_it_prefers_passages_that_need_no_transposing():
    def shifts(with_sound):
        duet = Duet(mode="accompany")
        if not with_sound:
            duet.recorder.begin_slice = None
            hear = duet.agent.hear
            duet.agent.hear = lambda event, _: hear(event)
        keys = []
        read = duet.agent.memory.notes
        duet.agent.memory.notes = lambda index: keys.append(read(index)[0].pitch) or read(index)
        duet.run(20, phrase(TUNE * 5))
        return np.mean([abs(on.pitch - key) for on, key in zip(duet.ons, keys, strict=True)])

    assert shifts(True) < min(1, shifts(False) / 2)


def test_a_chord_is_one_recording_and_notes_that_ring_in_it_are_said():
    notes = [(0.3 + 0.3 * i, 0.9 + 0.3 * i, key) for i, key in enumerate(TUNE)]
    notes += [(start_s + 0.01, end_s, key - 12) for start_s, end_s, key in notes]
    microphone = sum(sound_of([note], 10) for note in notes) / 4
    duet = Duet(continuity=0).run(9, sorted(notes), microphone, curves=False)
    assert abs(duet.sound).max() < 1.5 * abs(microphone).max()
    first = [on for on in duet.ons if on.excerpt.start_s == duet.ons[0].excerpt.start_s]
    place = round((first[0].excerpt.frame / RATE - 0.1) / 0.3)
    keys = TUNE[max(place - 1, 0) : place + 1]
    assert {on.pitch for on in first} == {*keys, *(key - 12 for key in keys)}


def test_a_standing_in_note_follows_velocity_bend_and_pedal():
    duet = taught()
    assert levels(hold(duet, 62, 0.3, 40)).max() < 0.6 * levels(hold(duet, 62, 0.3)).max()
    start_s = duet.time_s
    duet.instrument.send(ControlChange(64, 127, start_s))
    duet.instrument.send(NoteEvent(62, 64, start_s, start_s))
    duet.instrument.send(Expression(62, 100, 0.5, start_s + 1))
    duet.instrument.send(NoteEvent(62, 0, start_s, start_s))
    sound = duet.run(start_s + 1).between(start_s + 0.5, start_s + 1)
    assert pitch_of(sound) == pytest.approx(63, abs=0.05)
    duet.instrument.send(ControlChange(64, 0, duet.time_s))
    assert not duet.run(start_s + 2).between(start_s + 1.3, start_s + 2).any()


def test_a_panic_silences_it():
    duet = Duet().run(6, phrase())
    assert duet.between(5.9, 6).any()
    duet.agent.panic(duet.time_s)
    duet.instrument.send(None)
    assert not duet.run(8).between(6.03, 8).any()


def test_forgetting_frees_the_sound():
    duet = taught()
    reel = weakref.ref(duet.agent.memory.reel(duet.agent.memory.rows["reel"][0]))
    duet.agent.recall(sliced())
    assert not hold(duet, 62, 0.3).any() and duet.instrument.state != "ok"
    duet.recorder = None
    gc.collect()
    assert reel() is None


def test_rests_take_no_room_and_past_the_limit_the_oldest_sound_goes(monkeypatch):
    monkeypatch.setattr("pyonmf.improvise.reel._REEL_S", 12)
    monkeypatch.setattr(memory, "MOST_KEPT_S", 10)
    notes = phrase([48] * 5) + phrase([60] * 5, 20)
    duet = Duet(mode="listen").run(25, notes)
    assert duet.agent.memory.rows["reel"].all() and duet.agent.memory.sound_s < 7.5
    duet.run(45, phrase(TUNE * 4, 26))
    kept = duet.agent.memory.rows["reel"] > 0
    assert len(kept) == 50 and not kept[:10].any() and kept[-20:].all()
    assert pitch_of(hold(duet, 60, 0.3)[800:4000]) == pytest.approx(60, abs=0.3)


def test_the_recording_is_uncut_from_one_reel_to_the_next(monkeypatch):
    monkeypatch.setattr("pyonmf.improvise.reel._REEL_S", 9)
    duet = Duet(mode="along", continuity=1).run(10, phrase([60] * 24))
    assert len({on.excerpt.reel for on in duet.ons}) > 1
    for on in duet.ons[:-1]:
        if on.excerpt.goes_on:
            around = duet.between(on.time_s + 0.35, on.time_s + 0.45)
            hz, magnitudes = spectrum(around)
            between = abs((hz / 261.63 + 0.5) % 1 - 0.5) > 0.3
            assert magnitudes[between].max() < 0.005 * magnitudes.max()


def test_a_note_that_is_not_learned_is_never_heard():
    duet = Duet(pause_s=0.5).run(2.2, phrase([60] * 4))
    duet.agent.set({"learn": False})
    duet.run(12, [(2.25, 3, 67)], sound_of([*phrase([60] * 4), (2.25, 3, 67)], 13))
    for start_s in np.arange(3.5, 11.5, 0.25):
        hz, magnitudes = spectrum(duet.between(start_s, start_s + 0.5))
        assert magnitudes[abs(hz - 392) < 5].max() < 1
    assert len(duet.ons) > 4


def test_rendering_allocates_no_sound():
    duet = Duet().run(6, phrase())
    duet.instrument.send(NoteEvent(55, 64, 6, 6))
    tracemalloc.start()
    for _ in range(50):
        duet.sample += BLOCK
        assert duet.instrument.render().any()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8000  # bytes, of Python's own small objects


@pytest.mark.parametrize("seed", range(8))
def test_any_playing_and_any_commands_leave_no_note_and_no_sound_behind(seed):
    rng = random.Random(seed)
    notes = []
    start_s = 0.0
    while start_s < 24:
        length_s = rng.choices([0.02, 0.07, 0.2, 0.6, 9], [2, 4, 10, 6, 0.2])[0]
        notes.append((start_s, start_s + length_s, rng.choice([21, 45, 59, 60, 62, 64, 67, 108])))
        start_s += length_s + rng.choices([0.06, 0.2, 2], [10, 3, 1])[0]
    changes = {
        "mode": ["answer", "along", "accompany", "accompany"],
        "answer_s": [0, 0.3, 4],
        "memory": [8, 100],
        "pulse": [0, 1],
        "pause_s": [0.1, 1],
        "register": ["share", "avoid"],
        "recent_s": [0, 2],
        "learn": [True, True, False],
    }
    duet = Duet()
    play = duet.agent.play

    def meddling(time_s):
        if time_s < 25 and rng.random() < 0.02:
            name = rng.choice(list(changes))
            duet.agent.set({name: rng.choice(changes[name])})
        elif rng.random() < 0.001:
            duet.agent.recall(rng.choice([duet.agent.memory.heard(), sliced()]))
        return play(time_s)

    duet.agent.play = meddling
    duet.run(25, notes, 0.1 * np.sin(0.1 * np.arange(25 * RATE, dtype="f4")), curves=seed % 2)
    duet.agent.set({"mode": "listen"})
    duet.run(28)
    assert_alternating(triples(event for event in duet.said if isinstance(event, NoteEvent)))
    assert abs(duet.sound).max() < 1 and not duet.between(27.5, 28).any()
