"""Routes to SoundFonts and plug-ins, from the set-up to the recorded sound."""

import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile
import yaml
from probe_plugins import CRASH, PREFIXES, build_probe, preset
from soundfonts import cents, decibels, font_bytes, looped, write_tuned_font
from support import PYONMF, melody, wait_for

from pyonmf import Note, Performance, PyonmfError, Setup
from pyonmf.errors import PyonmfWarning
from pyonmf.io.midi import write_midi
from pyonmf.sampler import search

RATE = 48000


@pytest.fixture
def font():
    return write_tuned_font(Path("tuned.sf2").absolute(), {11: "Glass"})


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    return build_probe(tmp_path_factory.mktemp("plug-ins"))


def described(routes, keys=(69, 69, 69), **more):
    """Notes of 0.4 s begin at 0.3 s, a second apart."""
    write_midi("in.mid", melody(keys, gap_s=1))
    recorded = {**routes, "take": {"record": "out.wav", "of": "output"}}
    return {"version": 1, "audio": {"file": "in.mid"}, "routes": recorded, **more}


def play(setup, *steps):
    """The middle of each note, as outputs x samples. Each step is done after a note."""
    waiting = list(enumerate(steps))

    def show(performance):
        if waiting and performance.status()["time_s"] > waiting[0][0] + 0.8:
            waiting.pop(0)[1](performance)

    Performance(setup if isinstance(setup, Setup) else Setup(setup), offline=True).run(show)
    assert not waiting
    sound = soundfile.read("out.wav", always_2d=True)[0].T
    starts = range(round(0.5 * RATE), sound.shape[1] - RATE // 10, RATE)
    return [sound[:, start : start + RATE // 10] for start in starts]


def programs(notes, output=0):
    return [round(cents(note[output], RATE) / 10) for note in notes]


def command(*words):
    return lambda performance: performance.command(*words)


def test_scenes_and_commands_change_the_program(font):
    scenes = {"a": {}, "b": {"set": {"sound": {"program": "glass"}}}}
    setup = described({"sound": {"synth": str(font), "program": 5}}, [69] * 5, scenes=scenes)

    def refused(performance):
        with pytest.raises(PyonmfError, match=r"no program 'glas'.*did you mean 'glass'"):
            performance.command("set", "sound", "program", "glas")
        performance.command("set", "sound", "program", "Violin")

    steps = (command("scene", "b"), command("set", "sound", "program", 20.0), refused)
    notes = play(setup, *steps, command("set", "sound", "program", "auto"))
    assert programs(notes) == [5, 11, 20, 40, 0]


def test_an_ensemble_and_a_named_listener_declare_their_programs(font):
    listeners = {
        "band": {"preset": "ensemble", "instruments": ["violin", "bassoon"], "midi_channel": 9},
        "flute": {"preset": "solo", "midi_channel": 3},
    }
    setup = Setup({"listeners": listeners, "routes": {"sound": {"synth": str(font)}}})
    band = setup.listeners["band"]
    by_name = {name: band.channel_of(name) for name in ("violin", "bassoon")}
    assert set(by_name.values()) == {9, 11}
    expected = {by_name["violin"]: 40, by_name["bassoon"]: 70, 3: 73}
    assert setup.routes["sound"].declared_programs == expected
    assert all(listener.own_speakers for listener in setup.listeners.values())


def test_a_scores_parts_play_on_their_own_programs(font):
    parts = {"solo": 0, "cello": 42, "oboe": 68}
    notes = [note for name in parts for note in melody([69] * 3, gap_s=1, instrument=name)]
    write_midi("score.mid", notes, programs=parts)
    routes = {
        name: {"synth": str(font), "from": "score", "instruments": name, "outputs": output}
        for output, name in enumerate(("cello", "oboe"), 1)
    }
    heard = play(described(routes, score={"file": "score.mid", "part": "solo"}))
    assert programs(heard[1:2], 0) + programs(heard[1:2], 1) == [42, 68]


def test_a_panic_ends_a_long_release():
    Path("bell.sf2").write_bytes(font_bytes([[looped(releaseVolEnv=8000)]]))
    route = {"synth": "bell.sf2", "lowest_key": 69}
    notes = play(described({"sound": route}, [69, 60, 60]), command("status"), command("panic"))
    assert decibels(notes[1]) > decibels(notes[0]) - 3 and not notes[2].any()


def test_pan_and_outputs_take_routes_apart(font, probe):
    routes = {
        "left": {"synth": str(font), "program": 1, "pan": -1},
        "third": {"synth": str(font), "program": 2, "outputs": 3},
        "fourth": {"plugin": str(probe), "outputs": [4, 5]},
    }
    first, second = play(described(routes, [69, 69]), command("set", "left", "pan", 1))
    assert programs([first]) + programs([first], 2) + programs([second], 1) == [1, 2, 1]
    assert max(decibels(first[1]), decibels(second[0]), decibels(first[4])) < -100
    assert first[3] == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore:.*earlier take")
def test_gm_is_found_and_without_one_plays_on_keys(font, monkeypatch):
    monkeypatch.setattr(search, "_candidates", lambda: [font])
    assert programs(play(described({"sound": {"synth": "GM", "program": "oboe"}}, [69]))) == [68]
    (keys,) = play(described({"sound": {"synth": "keys"}}, [69]))
    monkeypatch.setattr(search, "_candidates", list)
    with pytest.warns(PyonmfWarning, match="musescore.org.*plays on keys"):
        (instead,) = play(described({"sound": {"synth": "gm", "program": "oboe"}}, [69]))
    assert keys.any() and (instead == keys).all()


@pytest.mark.parametrize(
    ("route", "message"),
    [
        ({"synth": "gone.sf2"}, "sound.synth: gone.sf2: cannot be read"),
        ({"synth": "in.mid"}, "not a SoundFont"),
        ({"synth": "piano"}, "use one of keys, pad, bells, gm"),
        ({"synth": "keys", "program": 3}, "sound.program: it has no effect"),
        ({"synth": "tuned.sf2", "program": 128}, "sound.program: .* 0 to 127"),
        ({"plugin": "probe.lv2", "dc_levl": 1}, "did you mean 'dc_level'"),
        ({"plugin": "probe.lv2", "dc_level": 2}, "sound.dc_level: .* 0 to 1"),
        ({"plugin": "probe.lv2", "program": 2}, "no program '2': use one of loud, soft"),
        ({"plugin": "probe.lv2", "state": "gone.ttl"}, "sound.state: there is no file"),
        ({"plugin": "probe.lv2", "synth": "keys"}, "sound.synth: unknown key"),
    ],
)
def test_a_wrong_route_is_refused_in_its_place(font, probe, route, message):
    Path("probe.lv2").symlink_to(probe)
    with pytest.raises(PyonmfError, match=message):
        Setup(described({"sound": route}))


def workers(pid):
    family = psutil.Process(pid).children(recursive=True)
    living = [one for one in family if one.status() != psutil.STATUS_ZOMBIE]
    return [one for one in living if "plugins.worker" in " ".join(one.cmdline())]


def levels(notes):
    return [round(float(note[0].mean()), 4) for note in notes]


def test_a_plugins_parameters_are_settings(probe):
    Path("state.ttl").write_text(PREFIXES + preset("", 0.375))
    route = {"plugin": str(probe), "state": "state.ttl", "plugin_gain": 0.25}
    scenes = {"a": {}, "b": {"set": {"sound": {"plugin_gain": 1, "program": "soft"}}}}

    def refused(performance):
        assert performance.command("get", "sound", "dc_level") == [
            ("value", "sound", "dc_level", 0.125)
        ]
        for key in ("plugin", "state"):
            with pytest.raises(PyonmfError):
                performance.command("set", "sound", key, str(probe))
        performance.command("set", "sound", "dc_level", 0.25)

    steps = (command("scene", "b"), refused, command("set", "sound", "program", "as loaded"))
    notes = play(described({"sound": route}, [60] * 4, scenes=scenes), *steps)
    assert levels(notes) == [0.1875, 0.25, 0.5, 0.375]
    assert not workers(os.getpid())


def test_a_crash_costs_one_route_one_note(font, probe):
    routes = {
        "sound": {"plugin": str(probe), "dc_level": 0.25},
        "other": {"synth": str(font), "outputs": 3},
    }
    states = []

    def look(performance):
        states.append(performance.status()["route/sound"])

    notes = play(described(routes, [69, CRASH, 69]), look, look)
    assert levels(notes) == [0.25, 0, 0.25] and all(note[2].any() for note in notes)
    assert states == ["no sound card", "the plug-in crashed, and was started again"]


def test_a_reload_keeps_a_moved_parameter_but_not_over_a_new_program(probe):
    def write(**more):
        description["routes"]["sound"] |= more
        Path("set-up.yaml").write_text(yaml.safe_dump(description))

    def reload(**more):
        return lambda performance: (write(**more), performance.command("reload"))

    description = described({"sound": {"plugin": str(probe), "program": "Loud"}}, [60] * 5)
    write()
    steps = (
        command("set", "sound", "dc_level", 0.25),
        reload(gain=2),
        reload(plugin_gain=0.25),
        reload(program="Soft"),
    )
    assert levels(play(Setup.load("set-up.yaml"), *steps)) == [0.75, 0.25, 0.5, 0.25, 0.125]


@pytest.mark.slow
def test_the_flags_play_live_and_a_killed_plugin_is_reported(font, probe, start):
    write_midi("in.mid", [Note(0.5 * n, 0.5 * n + 0.4, 69, 90) for n in range(400)])
    options = ("--input-file", "in.mid", "--synth", font, "--plugin", probe, "--program", 1)
    node = start(*PYONMF, "live", *options, "--record-mix", "out.wav")

    def last_second():
        is_long = os.path.exists("out.wav") and os.path.getsize("out.wav") > 8 * RATE
        return soundfile.read("out.wav", always_2d=True)[0][-RATE:, 0] if is_long else np.zeros(1)

    wait_for(lambda: last_second().mean() > 0.02, 120)
    (worker,) = workers(node.pid)
    worker.send_signal(signal.SIGKILL)
    node.expect("route plugin: the plug-in crashed, and was started again")
    (worker,) = workers(node.pid)
    node.terminate()
    assert node.finish() == 0
    wait_for(lambda: not worker.is_running())
