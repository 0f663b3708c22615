"""The accompanist as users meet it: the command, a set-up and the class, on the shipped duet."""

import shutil

import numpy as np
import pytest
from support import PATCHES

from pyonmf import Accompanist, ControlChange, Note, NoteEvent, Performance, PyonmfError, Setup
from pyonmf.events import pair_events
from pyonmf.io.audio import read_audio
from pyonmf.io.midi import write_midi
from pyonmf.io.notes import read_notes
from pyonmf.io.score import read_score
from training.duet import played_s

SCORE, CLIP = PATCHES / "duet.musicxml", PATCHES / "duet.ogg"
DUET = read_score(SCORE, part="flute")


def assert_together(notes, sent_s, first_quarter=0):
    """Every written note of the piano is there, and those with the flute's are close to them."""
    shared = set(DUET.starts[DUET.players])
    errors_s = []
    for written in DUET.only(~DUET.players).notes:
        if written.start >= first_quarter:
            same = [sent_s(note) for note in notes if note.pitch_midi == written.pitch]
            error_s = min(abs(np.array(same) - played_s(written.start)))
            assert error_s < 0.6, written
            errors_s += [error_s] * (written.start in shared)
    assert np.median(errors_s) < 0.035 and max(errors_s) < 0.15


def keyboard_take(name):
    flute = DUET.only(DUET.players).notes
    write_midi(name, [Note(played_s(n.start), played_s(n.end) - 0.02, n.pitch) for n in flute])
    return name


def setup(routes=None, **score):
    """With a MIDI file in the player's place, which is quick."""
    return Setup(
        {
            "audio": {"file": keyboard_take("flute.mid")},
            "listeners": {"flute": {"midi": "none"}},
            "score": {"file": SCORE, "part": "flute"} | score,
            "routes": routes or {"take": {"record": "take.csv", "from": "score"}},
        }
    )


def test_the_command_plays_the_piano_with_the_flute(cli):
    arguments = ("--input-file", CLIP, "--offline", "--synth", "keys", "--record", "take.csv")
    printed = cli("accompany", SCORE, "--part", "FLUTE", *arguments, "--record-mix", "mix.wav")
    assert "ended in bar 16" in printed
    notes = [note for note in read_notes("take.csv") if note.instrument == "Piano"]
    assert_together(notes, lambda note: note.decided_at_s)
    assert len(notes) - (~DUET.players).sum() in range(8, 16)  # its trill and its mordent
    mix, rate = read_audio("mix.wav")
    assert mix[: 3 * rate].std() > 0.005  # the introduction


def test_the_command_picks_the_preset_and_names_the_parts(cli, refusal):
    assert "listener player: solo" in cli("accompany", SCORE, "--part", 1, "--check", "--osc", 9)
    assert "add --part with your own, from 1 Flute, 2 Piano" in refusal(
        "accompany", SCORE, "--check"
    )
    assert "no part 'oboe'" in refusal("accompany", SCORE, "--part", "oboe", "--check")
    assert "nothing to accompany" in refusal("accompany", SCORE, "--part", "1,2", "--check")
    late = ("--part", 1, "--check", "--osc", 9, "--rehearsal", "gone.wav")
    assert "gone.wav" in refusal("accompany", SCORE, *late)


def test_cues_fire_in_the_introduction_and_on_the_entry():
    cues = [{"bar": 2, "name": "introduction"}, {"bar": 3, "name": "entry"}]
    fired_s = {}

    def show(performance):
        status = performance.status()
        fired_s.setdefault(status["last_cue_name"], status["time_s"])

    Performance(setup(cues=cues), offline=True).run(show)
    assert fired_s["introduction"] == pytest.approx(3 * 60 / 88, abs=0.15)
    assert fired_s["entry"] == pytest.approx(played_s(6), abs=0.15)


def test_the_introduction_waits_for_its_command_and_takes_the_set_tempo():
    states = []

    def show(performance):
        status = performance.status()
        if status["time_s"] > 1 and status["accompanist"] == "ready":
            performance.command("set", "score", "tempo_bpm", 120)
            performance.command("accompany/start")
        states.append(status["accompanist"])

    Performance(setup(autostart=False), offline=True).run(show)
    starts_s = sorted({note.decided_at_s for note in read_notes("take.csv")})
    assert 1 < starts_s[0] < 1.2
    assert np.diff(starts_s[:12]) == pytest.approx(0.25, abs=0.01)
    assert list(dict.fromkeys(states)) == ["ready", "leading", "waiting", "following", "ended"]


def test_a_route_takes_one_part_and_latency_sends_notes_early():
    def sent_s(latency_s):
        route = {"record": f"{latency_s}.csv", "from": ["flute", "score"], "instruments": "piano"}
        Performance(setup({"take": route}, latency_s=latency_s), offline=True).run()
        notes = read_notes(f"{latency_s}.csv")
        assert {note.instrument for note in notes} == {"Piano"}
        return np.array([note.decided_at_s for note in notes if 8 < note.decided_at_s < 18])

    assert np.median(sent_s(0)[5:30] - sent_s(0.06)[5:30]) == pytest.approx(0.06, abs=0.015)


@pytest.mark.parametrize("command", [("follow/stop",), ("follow/goto", 1)])
def test_holding_or_moving_the_place_silences_it(command):
    def show(performance):
        if 2 < performance.status()["time_s"] < 2.1:
            performance.command(*command)
        elif performance.status()["time_s"] > 4:
            performance.stop()

    Performance(setup(), offline=True).run(show)
    assert 2 < max(note.end_time_s for note in read_notes("take.csv")) < 2.15


def test_it_plays_on_through_a_reload_of_its_cues(tmp_path):
    shutil.copy(SCORE, "duet.musicxml")
    text = (
        "version: 1\nlisteners: {flute: {midi: none}}"
        "\nroutes: {take: {record: take.csv, from: score}}"
        "\nscore: {file: duet.musicxml, part: flute, cues: [{bar: %d}]}"
    )
    (tmp_path / "piece.yaml").write_text(text % 5)

    def show(performance):
        if 1 < performance.status()["time_s"] < 1.1:
            (tmp_path / "piece.yaml").write_text(text % 6)
            performance.command("reload")
        elif 3 < performance.status()["time_s"] < 3.1:
            assert performance.status()["next_cue_bar"] == 6

    loaded = Setup.load("piece.yaml", input_file=keyboard_take("flute.mid"))
    Performance(loaded, offline=True).run(show)
    assert_together(read_notes("take.csv"), lambda note: note.decided_at_s)


def test_its_keys_need_a_part():
    with pytest.raises(PyonmfError, match=r"latency_s.*name the player's 'part'"):
        Setup({"score": {"file": SCORE, "latency_s": 0.02}})


def test_the_class_starts_at_a_place_learns_from_audio_and_ignores_the_size_of_blocks():
    audio, rate = read_audio(CLIP)
    skipped = round(28 * rate)

    def events(size):
        accompanist = Accompanist(SCORE, rate, "flute", rehearsals=[CLIP])
        accompanist.go_to("A")
        assert accompanist.programs == {1: 0}
        blocks = np.array_split(audio[skipped:], range(size, len(audio) - skipped, size))
        return [e for block in blocks for e in accompanist.process(block)] + accompanist.stop()

    found = events(1000)
    assert found == events(len(audio))
    notes = pair_events(event for event in found if isinstance(event, NoteEvent))
    assert_together(notes, lambda note: note.start_time_s + 28, first_quarter=36)
    assert [event.value for event in found if isinstance(event, ControlChange)][-2:] == [127, 0]
