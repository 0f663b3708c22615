"""Accompanying, and answers with a length."""

import itertools
import random
import statistics

import numpy as np
import pytest
from support import PRELUDE_SCORE, assert_alternating, on, triples

from benchmarks.improviser import accompany, events_of, figures
from pyonmf import Improviser
from pyonmf.events import Note, pair_events
from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.io.midi import write_midi

MAJOR = (0, 4, 7, 12, 7, 4)


def arpeggios(roots, step_s=0.2, start_s=0.0, velocity=70, each=12):
    keys = [root + MAJOR[i % 6] for root in roots for i in range(each)]
    starts = [start_s + i * step_s for i in range(len(keys))]
    return [Note(t, t + 0.9 * step_s, key, velocity) for t, key in zip(starts, keys, strict=True)]


def duet(improviser, notes, start_s, end_s):
    waiting, played = events_of(notes)[::-1], []
    for time_s in np.arange(start_s, end_s, 0.005).tolist():
        while waiting and waiting[-1].decided_at_s <= time_s:
            improviser.hear(waiting.pop())
        played += improviser.play(time_s)
    return played


def between(notes, start_s, end_s):
    return [note for note in notes if start_s <= note.start_time_s < end_s]


def test_it_follows_harmony_into_keys_that_it_has_never_heard():
    player = arpeggios([60] * 7 + [63, 66, 61, 58], 0.2)
    close, free = (figures(player, accompany(player, harmony=value)) for value in (0.8, 0))
    assert close["harmony"] > 0.75 and free["harmony"] < 0.5


def test_it_foresees_an_uneven_pulse():
    starts = itertools.accumulate([0.39, 0.13, 0.26] * 30)
    player = [Note(t, t + 0.1, 60 + MAJOR[i % 6], 70) for i, t in enumerate(starts)]
    assert figures(player, accompany(player))["pulse"] > 0.85


def test_pulse_decides_whether_it_takes_up_the_tempo(tmp_path):
    write_midi(tmp_path / "a.mid", arpeggios([60, 65], 0.25))
    player = arpeggios([60] * 9, 0.21)
    close, free = (accompany(player, corpus=tmp_path, learn=False, pulse=x) for x in (0.8, 0))
    assert figures(player, close)["pulse"] > 0.9 and figures(player, free)["pulse"] < 0.2


def test_energy_follows_dynamics_and_density(tmp_path):
    write_midi(tmp_path / "slow.mid", arpeggios([60, 65], 0.5, velocity=40))
    player = arpeggios([60] * 3, 0.125, velocity=100)
    close, free = (
        between(accompany(player, corpus=tmp_path, learn=False, energy=value).notes, 1.5, 4.3)
        for value in (0.8, 0)
    )
    assert {note.velocity for note in close} == {100} and {note.velocity for note in free} == {40}
    assert len(close) > 20 and len(free) < 8


def test_it_keeps_the_rhythm_of_what_it_replays(tmp_path):
    starts = itertools.accumulate([0.5, 0.25, 0.25] * 20)
    write_midi(
        tmp_path / "a.mid", [Note(t, t + 0.2, 48 + MAJOR[i % 3], 70) for i, t in enumerate(starts)]
    )
    played = accompany(arpeggios([60] * 4, 0.25), corpus=tmp_path, learn=False).notes
    gaps = [round(4 * gap) for gap in np.diff([n.start_time_s for n in between(played, 3, 12)])]
    assert set(gaps) == {1, 2} and "".join(map(str, gaps)).count("211") >= 6


@pytest.mark.parametrize("root", [45, 60, 80])
def test_it_shares_the_register_or_keeps_out_of_it(root):
    player = arpeggios([root] * 4)
    shared, apart = (
        [note.pitch_midi for note in between(accompany(player, register=name).notes, 4, 10)]
        for name in ("share", "avoid")
    )
    assert root <= statistics.median(shared) <= root + 12
    assert len(apart) > 20 and not any(root <= key <= root + 12 for key in apart)


def test_with_a_corpus_it_plays_from_the_first_note_to_soon_after_the_last():
    player = arpeggios([62], 0.25, 2)
    played = accompany(player, 6, corpus=[PRELUDE_SCORE]).notes
    assert 2 < played[0].start_time_s < 2.7
    assert max(note.end_time_s for note in played) < player[-1].start_time_s + 1.6


def test_a_single_line_is_not_shadowed():
    keys = [60, 62, 64, 65, 67, 69, 67, 65, 64, 62] * 6
    player = [Note(i / 2, i / 2 + 0.45, key, 70) for i, key in enumerate(keys)]
    played = between(accompany(player, corpus=PRELUDE_SCORE).notes, 10, 29)
    before = [keys[round(2 * note.start_time_s) - 1] for note in played]
    same = [(note.pitch_midi - key) % 12 == 0 for note, key in zip(played, before, strict=True)]
    assert len(same) > 30 and np.mean(same) < 0.4


@pytest.mark.filterwarnings("error")
def test_it_goes_on_when_the_clock_starts_again():
    improviser, player = Improviser(mode="accompany"), arpeggios([60] * 4)
    duet(improviser, player, 0, 12)
    again = pair_events(duet(improviser, player, 0, 12))
    assert len(between(again, 1, 9)) > 30 and not between(again, 10.6, 12)


def phrases():
    """Three phrases. Only their last notes are loud."""
    notes = []
    for start_s, root, count in ((0, 60, 14), (6, 65, 9), (11, 67, 20)):
        notes += arpeggios([root], 0.25, start_s, 60, count - 1)
        end_s = notes[-1].start_time_s + 0.25
        notes.append(Note(end_s, end_s + 0.4, root + 2, 110))
    return notes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("controls", "length_s"),
    [
        ({"answer_s": 0.8}, 0.8),
        ({"answer_s": 3}, 3),
        ({"answer_s": 12}, 12),
        ({"answer_phrases": 1.5}, 7.5),
        ({"answer_phrases": 2, "answer_s": 4}, 4),
    ],
)
def test_an_answer_lasts_as_asked_and_ends_as_a_phrase_did(controls, length_s, seed):
    improviser = Improviser(mode="listen", seed=seed, energy=0, **controls)
    duet(improviser, phrases(), 0, 17)
    improviser.set(mode="answer")
    assert improviser._agent.busy
    answer = pair_events(duet(improviser, [], 17, 19 + length_s))
    assert answer[-1].end_time_s - answer[0].start_time_s == pytest.approx(length_s, abs=0.45)
    assert answer[-1].velocity == 110 and not improviser._agent.busy


def test_an_answer_takes_the_key_tempo_and_loudness_of_the_phrase(tmp_path):
    write_midi(tmp_path / "a.mid", arpeggios([60] * 3, 0.25, velocity=90))
    improviser = Improviser(corpus=tmp_path, learn=False, answer_phrases=1)
    assert not duet(improviser, [], 0, 3)
    answer = pair_events(duet(improviser, arpeggios([66], 0.3, 3, 40), 3, 14))
    assert {(n.pitch_midi % 12, n.velocity) for n in answer} == {(6, 40), (10, 40), (1, 40)}
    assert np.diff([note.start_time_s for note in answer]) == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize(
    "controls", [{}, {"answer_s": 5}, {"mode": "along"}, {"mode": "accompany", "pause_s": 3}]
)
def test_after_a_panic_it_waits_for_the_player(controls):
    improviser = Improviser(**controls)
    played = duet(improviser, arpeggios([60] * 2), 0, 6.5) + improviser.panic(6.5)
    assert_alternating(triples(played))
    improviser.hear(on(60, 6.48))  # struck before the panic
    assert not duet(improviser, [], 6.5, 10)
    assert duet(improviser, arpeggios([60], 0.2, 10), 10, 15)


@pytest.mark.parametrize("seed", range(6))
def test_any_playing_with_any_controls_gives_whole_notes(seed):
    rng, improviser, played = random.Random(seed), Improviser(), []
    choices = {
        name: spec.choices or (spec.low, spec.high) for name, spec in IMPROVISER_SPECS.items()
    }
    choices |= {"pause_s": (0.1, 0.5), "recent_s": (0, 0.01, 2), "answer_s": (0, 1e-3, 3)}
    for tick in range(2500):
        time_s = tick / 50
        if tick % 200 < 120 and rng.random() < 0.3:
            for _ in range(rng.choice([1, 1, 3, 40])):
                key = rng.choice([rng.randrange(128), 60, 64])
                improviser.hear(on(key, time_s - 0.2 * rng.random(), rng.choice([0, 1, 127])))
        if rng.random() < 0.1:
            name = rng.choice([*choices, "mode"])
            improviser.set(**{name: rng.choice(choices[name])})
        if rng.random() < 0.003:
            improviser.forget()
        played += improviser.play(time_s)
    assert_alternating(triples(played + improviser.stop(50)))
    assert all(0 <= e.pitch <= 127 and type(e.pitch) is type(e.velocity) is int for e in played)
    assert all(0 <= e.velocity <= 127 and type(e.time_s) in (int, float) for e in played)
