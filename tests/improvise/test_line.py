"""Manners with a singer or a wind player."""

import itertools
import random

import numpy as np
import pytest
from wind_player import TUNE, cents_at, events_of, loudness_at, phrase

from benchmarks.improviser import accompany, figures
from pyonmf import Expression, Improviser, NoteEvent
from pyonmf.events import Note, pair_events
from pyonmf.improvise.texture import Texture

ANSWERS = [{}, {"answer_s": 6}]


def duet(improviser, events, end_s, start_s=0.0):
    waiting = events[::-1]
    played = []
    for time_s in np.arange(start_s, end_s, 0.005).tolist():
        while waiting and waiting[-1][0] <= time_s:
            improviser.hear(waiting.pop()[1])
        played += [*improviser.play(time_s), *improviser.expression]
    return pair_events(played + improviser.stop(end_s))


@pytest.mark.parametrize("controls", ANSWERS)
def test_an_answer_waits_for_a_held_note_to_end(controls):
    notes = phrase(last_s=9)
    answer = duet(Improviser(**controls), events_of(notes), 16)
    assert answer[0].start_time_s == pytest.approx(notes[-1][1] + 1, abs=0.02)


def test_a_held_piano_note_is_still_answered():
    notes = phrase(last_s=9)
    answer = duet(Improviser(), events_of(notes, curves=False), 16)
    assert answer[0].start_time_s == pytest.approx(notes[-1][0] + 1.05, abs=0.02)


def test_cents_alone_show_a_sustained_note():
    notes = phrase(last_s=3)
    events = [
        (heard_s, NoteEvent(event.pitch, event.velocity, event.time_s, heard_s, cents=3.0))
        for heard_s, event in events_of(notes, curves=False)
    ]
    assert duet(Improviser(), events, 9)[0].start_time_s > notes[-1][1] + 0.99


@pytest.mark.parametrize("controls", ANSWERS)
@pytest.mark.parametrize("rest_s", [0.97, 1.05, 1.2])
def test_an_answer_that_is_cut_short_tapers_off_and_is_no_blip(controls, rest_s):
    notes = phrase(step_s=0.8)
    again_s = notes[-1][1] + rest_s
    [note] = duet(Improviser(**controls), events_of([*notes, (again_s, 20, 60)]), 14)
    assert note.end_time_s - note.start_time_s > 0.249 and note.end_time_s < again_s + 0.3
    assert note.curve[-1][2] < 0.6 * note.curve[0][2]


def test_a_long_note_is_replayed_whole_and_alone():
    notes = [*phrase(TUNE[:5], last_s=3), *phrase(TUNE[5:], 5.2)]
    answer = duet(Improviser(continuity=1), events_of(notes), 40)
    assert max(note.end_time_s - note.start_time_s for note in answer) == pytest.approx(3)
    assert all(a.end_time_s <= b.start_time_s + 1e-9 for a, b in itertools.pairwise(answer))


def assert_shaped_as_heard(notes, cents=1.5):
    assert len(notes) > 5
    for note in notes[:-1]:
        times_s, bends, loudnesses = np.array(note.curve[1:]).T
        after_s = times_s - note.start_time_s
        assert len(after_s) > 25 and abs(bends - cents_at(after_s)).max() < cents
        assert loudnesses == pytest.approx([loudness_at(t) for t in after_s], abs=0.01)


def test_it_remembers_cents_and_loudness_and_saves_them(tmp_path):
    improviser = Improviser()
    assert_shaped_as_heard(duet(improviser, events_of(phrase()), 10))
    improviser.save(tmp_path / "a.mid")
    assert_shaped_as_heard(duet(Improviser(tmp_path / "a.mid", mode="along"), [], 4))
    assert_shaped_as_heard(duet(Improviser(corpus=tmp_path, mode="along"), [], 4))


def test_a_saved_line_leaves_a_piano_in_the_same_memory_unbent(tmp_path):
    improviser = Improviser(mode="listen")
    piano = events_of(phrase([40, 43, 47, 40], 6), curves=False)
    piano = [(t, NoteEvent(e.pitch, e.velocity, e.time_s, t, channel=2)) for t, e in piano]
    duet(improviser, events_of(phrase()) + piano, 10)
    improviser.save(tmp_path / "a.mid")
    notes = duet(Improviser(tmp_path / "a.mid", mode="along", continuity=1), [], 30)
    assert {(note.pitch_midi > 50, bool(note.curve)) for note in notes} == {
        (True, True),
        (False, False),
    }


def melody(seed, tonic=62):
    """Quarters, halves and eighths by step, each up to 20 ms off, with breaths."""
    rng = random.Random(seed)
    scale = [tonic + step for step in (0, 2, 4, 5, 7, 9, 11, 12)]
    values = itertools.cycle([1, 1, 0.5, 0.5, 1, 1, 1, 2])
    starts_s = [
        0.6 * beat + rng.uniform(0, 0.04)
        for beat in itertools.accumulate(itertools.islice(values, 80))
    ]
    degree = 0
    notes = []
    for start_s, next_s in itertools.pairwise(starts_s):
        degree = min(max(degree + rng.choice([-2, -1, -1, 1, 1, 2]), 0), 7)
        breath_s = 0.3 if next_s - start_s > 1 else 0.02
        notes.append(Note(start_s, next_s - breath_s, scale[degree], 70))
    return notes


@pytest.mark.parametrize("seed", range(2))
def test_a_line_is_accompanied_in_time_in_key_and_without_clashes(seed):
    player = melody(seed, 61 + seed)
    found = figures(player, accompany(player))
    assert found["pulse"] > 0.7 and found["notes_to_one"] > 0.7
    assert found["key"] > 0.98 and found["clash"] < 0.05


def test_the_accompaniment_holds_on_under_a_long_note_and_stops_with_the_player():
    notes = phrase(TUNE * 3, last_s=4)
    played = duet(Improviser(mode="accompany"), events_of(notes), 22)
    assert played[-1].end_time_s > notes[-1][0] + 0.4
    assert played[-1].start_time_s < notes[-1][1] + 1


@pytest.mark.parametrize(
    ("keys", "held_s", "may_be_line", "is_line"),
    [
        (TUNE, 0.45, True, True),
        (TUNE, 0.45, False, False),
        (TUNE, 0.7, True, False),  # overlapping
        ([60, 64, 67, 72], 0.4, True, False),  # a broken chord
    ],
)
def test_what_counts_as_a_line(keys, held_s, may_be_line, is_line):
    texture = Texture(may_be_line=may_be_line)
    sounding = set()
    notes = [(start_s, start_s + held_s, key) for start_s, _, key in phrase(keys * 10)]
    for _, event in events_of(notes, curves=False):
        sounding.discard(event.pitch)
        texture.hear(event, len(sounding))
        sounding |= {event.pitch} if event.is_on else set()
        assert event.time_s > 12 or not texture.is_line
    assert texture.is_line == is_line


def test_expression_of_no_note_is_ignored():
    improviser = Improviser()
    improviser.hear(Expression(60, 10, 0.5, 0.1))
    assert improviser.play(5) == improviser.expression == []
