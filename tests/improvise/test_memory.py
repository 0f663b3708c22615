"""Forgetting, saving and loading, and trigger keys: in Python, by command and by scene."""

import threading
from pathlib import Path

import pytest
import yaml
from support import PATCHES, PRELUDE_SCORE, Rehearsal, off, on, pitches, prelude_notes, wait_for

from benchmarks.improviser import events_of
from pyonmf import Improviser, PyonmfError, Setup
from pyonmf.errors import PyonmfWarning
from pyonmf.events import Note
from pyonmf.improvise import corpus, files
from pyonmf.io.midi import read_midi_notes, write_midi
from pyonmf.sources import memories
from pyonmf.stage.commands import obey


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line(keys, start_s=0.0):
    timed = [(key, start_s + i / 4) for i, key in enumerate(keys)]
    return [event for key, t in timed for event in (on(key, t, key), off(key, t + 0.2))]


def teach(improviser, keys, start_s=0.0):
    for event in line(keys, start_s):
        improviser.hear(event)
    return improviser


def repertoire(improviser, start_s):
    return {event.pitch for tick in range(1500) for event in improviser.play(start_s + tick / 20)}


def test_forgetting_leaves_the_corpus_and_so_does_a_full_memory():
    write_midi("a.mid", [Note(i / 4, i / 4 + 0.2, 40 + i) for i in range(4)])
    improviser = teach(Improviser(corpus="a.mid", memory=8, continuity=0), [60, 61] * 20)
    improviser.forget()
    assert repertoire(improviser, 12) == {40, 41, 42, 43}
    improviser = teach(Improviser(), range(60, 70))
    improviser.forget()
    assert not repertoire(improviser, 5)


def test_learning_stops_and_resumes():
    improviser = teach(Improviser(), [60, 61, 62])
    improviser.set(learn="off")
    teach(improviser, [70, 71], 1).set(learn="on")
    assert repertoire(teach(improviser, [63, 64], 2), 4) == {60, 61, 62, 63, 64}


def test_recent_s_narrows_the_memory_and_loses_nothing():
    improviser = teach(Improviser(recent_s=1.1), range(60, 80))
    assert repertoire(improviser, 6) == set(range(75, 80))
    improviser.set(recent_s=0)
    assert min(repertoire(improviser, 81)) < 70


def test_a_saved_memory_is_what_was_played_and_never_replaces_another():
    improviser = teach(teach(Improviser(), [60, 62, 64]), [65, 67], 5)
    improviser.save("a.mid")
    saved = [
        (n.start_time_s, n.end_time_s, n.pitch_midi, n.velocity) for n in read_midi_notes("a.mid")
    ]
    played = zip([0, 0.25, 0.5, 5, 5.25], [60, 62, 64, 65, 67], strict=True)
    assert saved == [pytest.approx((t, t + 0.2, key, key), abs=1e-3) for t, key in played]
    teach(improviser, [69], 6).save("a.mid")
    assert len(read_midi_notes("a.1.mid")) == 5 and len(read_midi_notes("a.mid")) == 6
    other = teach(Improviser(), [30, 31, 32, 33])
    other.load("a.1.mid")
    assert repertoire(other, 3) == {60, 62, 64, 65, 67}
    with pytest.raises(PyonmfError, match="nothing to save"):
        Improviser().save("a.mid")
    with pytest.raises(PyonmfError, match=r"missing\.mid"):
        other.load("missing.mid")
    assert repertoire(other, 80)


def rehearsal(scenes=None, **keys):
    partner = {"memories": {"tonight": "kept/tonight.mid"}, **keys}
    routes = {"max": {"osc": 9000, "from": "echo"}}
    return Rehearsal(improvisers={"echo": partner}, routes=routes, scenes=scenes)


def slices(show):
    return show.stage.status()["memory/echo"]


def test_commands_save_forget_and_load_without_waiting_for_the_disk(monkeypatch):
    free = threading.Event()
    monkeypatch.setattr(
        memories, "write_slices", lambda *a: free.wait(20) and files.write_slices(*a)
    )
    show = rehearsal()
    show.play(*line(range(60, 66)))
    obey(show.stage, "save", ["tonight"])
    obey(show.stage, "forget", [1.0])
    assert slices(show) == "0 slices"
    obey(show.stage, "load", ["echo", "tonight"])
    assert slices(show) == "6 slices" and not Path("kept").exists()
    free.set()
    show.stage.end()
    assert ("/pyonmf/saved", "echo", "tonight") in show.sent("max")
    assert slices(rehearsal(midi_file="tonight")) == "6 slices"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["save", "other.mid"], "names no memory"),
        (["load", "echo", str(PRELUDE_SCORE)], "names no memory"),
        (["save", "tonight"], "nothing to save"),
        (["load", "tonight"], "save 'tonight' first"),
        (["forget", "eco"], "did you mean 'echo'"),
        (["set", "echo", "save", "tonight"], "no live setting"),
    ],
)
def test_a_refused_command_says_why(words, message):
    with pytest.raises(PyonmfError, match=message):
        obey(rehearsal(midi_file="tonight").stage, words[0], words[1:])
    assert not list(Path().iterdir())


def test_a_save_that_fails_is_reported():
    show = rehearsal()
    Path("kept").write_text("in the way")
    show.play(*line([60]))
    obey(show.stage, "save", ["tonight"])
    wait_for(lambda: show.stage.tick() or "cannot be written" in slices(show))
    assert [message[0] for message in show.sent("max")].count("/pyonmf/error") == 1
    with pytest.warns(PyonmfWarning, match="cannot be written"):
        show.stage.end()


def test_scenes_save_and_forget_and_their_triggers_are_not_learned():
    scenes = {
        "one": {"trigger": 30, "set": {"echo": {"load": "tonight", "pause_s": 5}}},
        "two": {"trigger": [90, 91], "set": {"echo": {"learn": True}}},
        "three": {"set": {"echo": {"forget": True, "save": "tonight"}}},
    }
    show = rehearsal(scenes)
    assert "no file" in slices(show) and show.stage.sources["echo"].values()["pause_s"] == 5
    show.play(on(30, 0), *line([60, 90, 62], 0.5), on(91, 2), on(64, 2.06), on(90, 2.14))
    show.play(off(90, 2.3), off(91, 2.3), on(90, 3), on(91, 3), on(65, 4))
    obey(show.stage, "scene", ["three"])
    show.stage.end()
    assert slices(show) == "0 slices"
    assert pitches(read_midi_notes("kept/tonight.mid")) == [60, 90, 62, 64, 65]


def test_the_stage_is_busy_until_an_answer_has_ended():
    show, endless = rehearsal(answer_s=2), rehearsal()
    for one in (show, endless):
        one.play(*line(range(60, 68)))
    assert show.stage.linger_s() and not endless.stage.linger_s()
    show.wait(4)
    assert show.stage.linger_s()
    show.wait(5.5)
    assert not show.stage.linger_s()


@pytest.mark.parametrize(
    ("keys", "more", "message"),
    [
        ({"corpus": "."}, {}, "no MIDI file in this folder"),
        ({"corpus": [str(PRELUDE_SCORE), "b.mid"]}, {}, "b.mid: cannot be read"),
        ({"memories": {"a": "a.wav"}}, {}, "end the name in .mid"),
        ({"memories": {"a": "a.mid"}}, {"routes": {"r": {"record": "a.mid"}}}, "also an input"),
        ({}, {"scenes": {"s": {"set": {"echo": {"load": "a"}}}}}, "no memory 'a'"),
    ],
)
def test_a_mistake_in_the_set_up_shows_before_the_concert(keys, more, message):
    with pytest.raises(PyonmfError, match=message):
        Setup({"improvisers": {"echo": keys}, **more})


def test_a_corpus_has_a_limit(monkeypatch):
    monkeypatch.setattr(corpus, "MOST_SLICES", 10)
    with pytest.raises(PyonmfError, match="over the limit"):
        Improviser(corpus=PRELUDE_SCORE)


def test_the_example_accompanies_the_clip_and_then_answers_it():
    show = Rehearsal(
        **yaml.safe_load(
            (PATCHES / "improviser.yaml")
            .read_text()
            .replace("prelude.mid", PRELUDE_SCORE.as_posix())
        )
    )
    show.play(*events_of([note for note in prelude_notes() if note.start_time_s < 11.2]))
    show.wait(20)
    ons = [event for event in show.sent("sound") if event.is_on]
    partner, reply = ([e.time_s for e in ons if e.instrument == n] for n in ("partner", "reply"))
    assert len(partner) > 40 and partner[0] < 1.5 and partner[-1] < 12.3
    assert len(reply) > 20 and reply[0] > 12 and not show.stage.linger_s()
