"""`synth: own` in whole set-ups, played offline, and `live --improvise`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import PATCHES, PRELUDE_SCORE, Rehearsal, wait_for
from wind_player import RATE, TUNE, events_of, levels, phrase, pitch_of, sound_of

from benchmarks.own_sound import duet
from pyonmf import Performance, PyonmfError, Setup
from pyonmf.cli.arguments import make_parser
from pyonmf.cli.setups import setup_of
from pyonmf.events import Note
from pyonmf.host.concert import Concert
from pyonmf.improvise.files import write_slices
from pyonmf.io.midi import write_midi
from pyonmf.io.notes import read_notes

NOTES = [(start_s, end_s - 0.08, key) for start_s, end_s, key in phrase(step_s=0.5)]
OWN = {"synth": "own", "from": "partner"}
pytestmark = pytest.mark.filterwarnings("ignore:.*the earlier take")


@pytest.fixture(autouse=True)
def recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("player.wav", sound_of(NOTES, 11), RATE)
    soundfile.write("silence.wav", np.zeros(4 * RATE), RATE)


def setup(file="player.wav", route=OWN, **partner):
    source = route.get("from", "player")
    return Setup(
        {
            "audio": {"file": file},
            "listeners": {"player": {"preset": "solo"}},
            "improvisers": {"partner": partner},
            "routes": {
                "sound": route,
                "out": {"record": "out.wav", "of": "output"},
                "said": {"record": "said.csv", "from": source},
            },
        }
    )


def output():
    return soundfile.read("out.wav", dtype="float32", always_2d=True)[0][:, 0]


def share_sounded(late_s=0.0, transpose=0):
    """Of the notes that were sent and last a while, those that the output has at their pitch."""
    sound = output()
    notes = [n for n in read_notes("said.csv") if n.end_time_s - n.start_time_s > 0.3]
    assert len(notes) >= 4
    found = []
    for note in notes:
        part = sound[round((note.start_time_s + late_s + 0.04) * RATE) :][: RATE // 6]
        found.append(part.any() and abs(pitch_of(part) - note.pitch_midi - transpose) < 0.4)
    return np.mean(found)


def test_an_answer_has_the_players_sound_and_two_runs_are_alike():
    Performance(setup(), offline=True).run()
    first = output()
    assert share_sounded() == 1 and not first[: 6 * RATE].any()
    assert levels(first).max() == pytest.approx(levels(sound_of(NOTES, 6)).max(), rel=0.2)
    Performance(setup(), offline=True).run()
    assert np.array_equal(first, output())


def test_a_listeners_notes_are_played_from_the_nearest_that_it_has_heard():
    Performance(setup(route={"synth": "own", "transpose": -3}), offline=True).run()
    assert share_sounded(0.15, -3) > 0.8  # for the first note it has heard nothing yet


@pytest.mark.parametrize("corpus", ["player.wav", {"file": "player.wav", "preset": "voice"}])
def test_a_recording_is_a_corpus(corpus):
    Performance(setup("silence.wav", mode="along", corpus=[corpus]), offline=True).run()
    assert share_sounded() == 1


def test_notes_from_midi_take_the_players_sound():
    Performance(setup(corpus=str(PRELUDE_SCORE), learn=True), offline=True).run()
    assert share_sounded() == 1


def test_a_saved_memory_sounds_again_the_next_night():
    concert = Concert(setup(mode="listen"), offline=True)
    concert.run(lambda: None)
    write_slices("night.mid", concert.stage.sources["partner"].memory.heard())
    keys = {"mode": "along", "memories": {"night": "night.mid"}, "midi_file": "night"}
    Performance(setup("silence.wav", **keys), offline=True).run()
    assert share_sounded() == 1
    Path("night.sound.zip").unlink()  # as a memory from before sound was kept
    Performance(setup("silence.wav", **keys), offline=True).run()
    assert read_notes("said.csv") and not output().any()


def test_forget_forgets_the_sound_and_load_brings_it_back():
    def command(performance):
        status = performance.status()
        while steps and status["time_s"] > steps[0][0]:
            states.append(status["memory/partner"])
            performance.command(*steps.pop(0)[1:])

    steps = [(7, "save", "a"), (7.2, "forget"), (9, "load", "a")]
    states = []
    Performance(setup(memories={"a": "a.mid"}), offline=True).run(command)
    assert "0:07 of sound" in states[0] and states[2] == "0 slices, 0:00 of sound"
    assert not output()[8 * RATE : 9 * RATE].any() and output()[10 * RATE :].any()


def test_its_own_answers_do_not_get_into_its_memory():
    player = np.tile(sound_of(NOTES, 12), 3)
    room = np.random.default_rng(0).standard_normal(RATE // 5) * np.exp(-np.arange(RATE // 5) / 500)
    take = duet(player, RATE, "solo", room / np.linalg.norm(room), mode="along")
    late = [(at, reel, frame) for at, reel, frame in take.kept if at > 24 * RATE]
    kept = np.concatenate([reel.read(frame, frame + 4000) for _, reel, frame in late])
    played = np.concatenate([player[at : at + 4000] for at, _, _ in late])
    assert 5 < len(late) < 14 and np.std(take.sound[24 * RATE :]) > 0.7 * np.std(played)
    assert np.std(kept - played) < 0.25 * np.std(played)


@pytest.mark.parametrize(
    ("partner", "message"),
    [
        ({}, "partner has no sound to play with"),
        ({"corpus": [{"file": "player.wav", "preset": "sollo"}]}, "solo"),
        ({"corpus": [{"preset": "solo"}]}, "corpus.*needs one value"),
        ({"corpus": "gone.flac"}, "gone.flac: cannot be read"),
    ],
)
def test_mistakes_show_before_the_concert(partner, message):
    description = {"listeners": {"keys": {"midi": "a"}}, "improvisers": {"partner": partner}}
    with pytest.raises(PyonmfError, match=message):
        Setup(description | {"routes": {"sound": OWN}})


def test_the_example_for_a_wind_player_keeps_the_duet():
    shutil.copy(PATCHES / "wind.yaml", ".")
    Performance(Setup.load("wind.yaml", input_file="player.wav"), offline=True).run()
    mix, _ = soundfile.read("takes/wind-duet.wav", always_2d=True)
    assert round(pitch_of(mix[round(0.4 * RATE) : round(0.7 * RATE), 0])) == TUNE[0]
    assert abs(mix[7 * RATE :]).max() > 0.3 * abs(mix[: 5 * RATE]).max()


@pytest.mark.parametrize(
    ("flags", "mode", "routes"),
    [
        ("", "answer", ["partner -> synth own"]),
        ("accompany --synth pad", "accompany", ["partner -> synth pad"]),
        ("--midi out", "answer", ["partner -> midi out"]),
        ("--keyboard in", "answer", ["partner -> synth keys"]),
        ("along --record a.mid", "along", ["piano, partner -> record a.mid", "-> synth own"]),
        ("--record a.wav --record-mix b.wav", "answer", ["a.wav", "b.wav", "-> synth own"]),
    ],
)
def test_live_needs_no_set_up_file(flags, mode, routes):
    made = setup_of(make_parser().parse_args(["live", "--improvise", *flags.split()]))
    assert made.improvisers["partner"].controls["mode"] == mode
    for route, expected in zip(made.routes.values(), routes, strict=True):
        assert expected in route.describe()


@pytest.mark.parametrize(
    ("old", "new", "plays_on"),
    [
        ("seed: 0", "seed: 0, continuity: 0.5", True),
        ("seed: 0", f"seed: 0, corpus: '{PRELUDE_SCORE}'", False),
        ("synth: keys", "synth: own", False),
    ],
)
def test_a_reload_keeps_the_memory_and_may_begin_to_keep_sound(old, new, plays_on):
    def reload(performance):
        status = performance.status()
        if status["time_s"] > 7 and not before:
            before.append(status["memory/partner"])
            Path("a.yaml").write_text(text.replace(old, new))
            performance.command("reload")
            wait_for(
                lambda: performance.command("get") and "ok" in performance.status()["reload"], 60
            )
            before.append(performance.status()["memory/partner"])

    text = """
        version: 1
        audio: {file: twice.wav}
        listeners: {player: {preset: solo, speakers: own}}
        improvisers: {partner: {seed: 0}}
        routes:
          sound: {synth: keys, from: partner}
          out: {record: out.wav, of: output}
          said: {record: said.csv, from: partner}
    """
    soundfile.write("twice.wav", np.tile(sound_of(NOTES, 11), 2), RATE)
    Path("a.yaml").write_text(text)
    before = []
    Performance(Setup.load("a.yaml"), offline=True).run(reload)
    assert before[0].split()[0] == before[1].split()[0] != "0"
    was_cut = any(
        7 < note.end_time_s < 7.12 and note.end_time_s - note.start_time_s < 0.35
        for note in read_notes("said.csv")
    )
    assert not (plays_on and was_cut)
    if "own" in new:
        last = output()[18 * RATE :]
        assert levels(last).max() == pytest.approx(levels(sound_of(NOTES, 6)).max(), rel=0.3)


def test_its_bends_and_swells_reach_other_routes():
    rehearsal = Rehearsal(
        listeners={"player": {"preset": "solo"}},
        improvisers={"partner": {}},
        routes={"max": {"osc": "127.0.0.1:9", "from": "partner"}},
    )
    assert rehearsal.stage.setup.sources["partner"].expressive
    for heard_s, event in events_of(NOTES):
        rehearsal.wait(heard_s)
        rehearsal.stage.take("player", [event])
    rehearsal.wait(8)
    sent = [message for message in rehearsal.sent("max") if "expression" in message[0]]
    assert len(sent) > 50 and max(cents for _, _, cents, _, _ in sent) == pytest.approx(20, abs=1)


def test_a_panic_leaves_nothing_sounding():
    def panic(performance):
        if not times_s and performance.status()["time_s"] > 7:
            times_s.append(performance.status()["time_s"])
            performance.command("panic")

    times_s = []
    Performance(setup(), offline=True).run(panic)
    before, after = np.split(output(), [round((times_s[0] + 0.05) * RATE)])
    assert before.any() and not after.any()


def test_the_scores_other_part_is_played_with_the_players_sound():
    parts = {"flute": 0, "oboe": -5}
    notes = [
        Note(a, b, key + by, 64, None, part) for part, by in parts.items() for a, b, key in NOTES
    ]
    write_midi("duo.mid", notes)
    description = {
        "audio": {"file": "player.wav"},
        "listeners": {"player": {"preset": "solo"}},
        "score": {"file": "duo.mid", "part": "flute"},
        "routes": {
            "sound": {"synth": "own", "from": "score"},
            "out": {"record": "out.wav", "of": "output"},
            "said": {"record": "said.csv", "from": "score"},
        },
    }
    Performance(Setup(description), offline=True).run()
    assert share_sounded(0.1) > 0.6  # until the player's first note has ended, it has no sound
