"""Through PortAudio, on private sound servers; and the choice of devices and JACK ports."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from sound_servers import (  # noqa: F401
    FIXED_RATE,
    ONLY_AN_INPUT,
    WITHOUT_SYSTEM_PORTAUDIO,
    pipewire,
    pulseaudio,
    set_cards,
)
from support import (
    PATCHES,
    PYONMF,
    RATE,
    assert_alternating,
    melody,
    pitches,
    synthesise,
    wait_for,
)

from pyonmf import Dictionary, PyonmfError, transcribe
from pyonmf.host import timing
from pyonmf.host.bridge import Bridge
from pyonmf.host.devices import Device, choose
from pyonmf.host.graph import AudioGraph
from pyonmf.host.server import boot_server
from pyonmf.setup.plans import Audio

slow = pytest.mark.slow
on_pulseaudio = pytest.mark.usefixtures("pulseaudio")


def play(clip):
    subprocess.run(["paplay", "-d", "mic", "--latency-msec=1000", clip], check=True, timeout=60)


def assert_heard(live, receiver, clip):
    """The clip is cut off sharply, so there may be a note more at its end."""
    expected = pitches(transcribe(clip))
    live.expect("listening to portaudio")
    play(clip)
    wait_for(lambda: sum(velocity > 0 for _, velocity, _ in receiver.notes) >= len(expected))
    live.terminate()
    assert live.finish() == 0, live.lines
    receiver.close()
    assert_alternating(receiver.notes)
    assert [key for key, velocity, _ in receiver.notes if velocity][: len(expected)] == expected
    assert not live.saw("ALSA") and len(expected) >= 12


def record_loudspeakers(start):
    recorder = start(
        "parec", "-d", "spk.monitor", "--latency-msec=50", "--file-format=wav", "s.wav"
    )

    def peak():
        recorder.terminate()
        recorder.wait(20)
        return abs(soundfile.read("s.wav")[0]).max()

    return peak


@slow
@pytest.mark.parametrize("server", ["pulseaudio", "pipewire"])
def test_plain_live_hears_what_transcribe_does(request, start, clip, receiver, server):
    request.getfixturevalue(server)
    devices = start(*PYONMF, "devices")
    assert devices.finish() == 0 and devices.saw("default (ALSA, ") and devices.saw("[default]")
    assert_heard(start(*PYONMF, "live", "--osc", receiver.target), receiver, clip)


@slow
@on_pulseaudio
def test_a_synth_sounds_through_the_portaudio_of_pyos_wheel(start, clip, receiver, monkeypatch):
    Path("sitecustomize.py").write_text(WITHOUT_SYSTEM_PORTAUDIO)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=":")
    peak = record_loudspeakers(start)
    assert_heard(
        start(*PYONMF, "live", "--osc", receiver.target, "--synth", "keys"), receiver, clip
    )
    assert peak() > 0.02


@slow
@on_pulseaudio
def test_only_pulseaudio_is_trusted_with_a_short_input_buffer():
    """PipeWire's plugin loses samples with one, which gives ghost notes."""
    script = "from pyonmf import boot_server; s = boot_server(); print(s._card.input_latency_s)"

    def latency_s(code):
        return float(subprocess.check_output([sys.executable, "-c", code], timeout=120))

    assert latency_s(script) < 0.02
    set_cards("pcm.other { type pulse }")
    assert latency_s(script) > 0.03


@slow
@on_pulseaudio
def test_an_input_with_no_output(start, clip, receiver):
    set_cards(ONLY_AN_INPUT)
    live = start(*PYONMF, "live", "--osc", receiver.target, "--synth", "keys")
    assert_heard(live, receiver, clip)
    assert live.saw("there is no audio output")


@slow
@on_pulseaudio
def test_an_output_with_one_rate_of_its_own(start, jackd, clip, receiver):
    set_cards(ONLY_AN_INPUT, FIXED_RATE)
    live = start(*PYONMF, "live", "--osc", receiver.target, "--synth", "keys")
    live.expect("at 44100 Hz")
    assert_heard(live, receiver, clip)
    assert not live.saw("no audio output")
    rehearsal = start(*PYONMF, "live", "--input-file", clip, "--synth", "keys")
    assert rehearsal.finish() == 0 and rehearsal.saw(
        "48000 Hz, 256 frames, with output to portaudio"
    )
    assert rehearsal.saw("C4   velocity")


@slow
@on_pulseaudio
def test_learning_from_the_card(start):
    soundfile.write("keys.wav", synthesise(melody([60, 63], 1.5, 1.2), tail_s=1), RATE)
    keys = ("--lowest-key", "C4", "--highest-key", "D#4")
    check = start(*PYONMF, "learn", "--live", *keys, "-o", "d.npz")
    check.expect("play C4")
    time.sleep(1)
    play("keys.wav")
    assert check.finish() == 0 and check.saw("2 keys from their own notes")
    assert Dictionary.load("d.npz").method == "struck"


@slow
@on_pulseaudio
@pytest.mark.parametrize("wheels_portaudio", [False, True])
@pytest.mark.parametrize("one_card", [False, True])
def test_a_script_hears_and_plays_through_boot_server(start, clip, one_card, wheels_portaudio):
    script = f"""{WITHOUT_SYSTEM_PORTAUDIO * wheels_portaudio}
from pyonmf.host import card, server
card._is_one_card = lambda *_: {one_card}
import pyo
booted = server.boot_server(block=2048)
through = pyo.Input(0).out(1)
booted.start()
input("ready\\n")
"""
    peak, program = record_loudspeakers(start), start(sys.executable, "-uc", script)
    program.expect("ready")
    play(clip)
    print(file=program.stdin, flush=True)
    assert program.finish() == 0 and program.lines == ["ready"]
    assert 0.5 < peak() / abs(soundfile.read(clip)[0]).max() < 1.5


@slow
def test_the_example_scripts_take_jack_or_say_what_is_missing(start, request, monkeypatch):
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(Path("alsa.conf").absolute()))
    set_cards()
    script = start(sys.executable, PATCHES / "notein.py")
    assert script.finish() == 1 and script.lines[0].startswith("there is no audio device")
    request.getfixturevalue("jackd")
    script = start(sys.executable, "-u", PATCHES / "notein.py")
    script.expect("Listening")
    assert "pyonmf:input_1\n   system:capture_1" in subprocess.getoutput("jack_lsp -c")
    script.stdin.close()
    assert script.finish() == 0


@slow
@pytest.mark.parametrize(
    ("audio", "inputs", "words"),
    [
        (Audio("jack", "system:capture_9"), 1, "no port 'system:capture_9': use one of system:ca"),
        (Audio("jack", "system:playback_1"), 1, "no port 'system:playback_1': use one of"),
        (Audio("jack", "capture"), 1, "use one of system:capture_1, system:capture_2"),
        (Audio("jack"), 3, r"no channel 3 \(1 is system:capture_1, 2 is system:capture_2\)"),
        (Audio("jack", "capture_2"), 2, r"no channel 2 \(1 is system:capture_2\)"),
        (Audio("jack", "", "hall"), 1, "no port 'hall': use one of system:playback_1"),
    ],
)
def test_a_jack_port_that_does_not_exist(jackd, audio, inputs, words):
    with pytest.raises(PyonmfError, match=words):
        AudioGraph(audio, [inputs], outputs=2)


@pytest.mark.parametrize("bad", [{"inputs": -1}, {"block": 0}, {"sample_rate": "fast"}])
def test_boot_server_checks_its_numbers(bad):
    with pytest.raises(PyonmfError, match=f"^{next(iter(bad))}: "):
        boot_server(**bad)


def test_on_windows_wasapi_comes_first_and_the_output_follows_the_input():
    names = [
        (api, name) for api in ("MME", "DirectSound", "WASAPI") for name in ("Laptop", "Scarlett")
    ]
    found = [
        Device(n, name + " (USB)" * (api != "MME"), api, True, 2, 48000, name == "Laptop", (0, 0))
        for n, (api, name) in enumerate(names)
    ]
    assert [choose(wanted, found, "input").number for wanted in ("", "scar", "1")] == [4, 5, 1]
    assert [choose(wanted, found, "output", "MME").number for wanted in ("", "scar")] == [0, 1]


@pytest.mark.parametrize("burst", [1, 2, 4, 16])
def test_bursts_are_not_late_but_a_stall_and_an_overload_are(monkeypatch, burst):
    rng, now, block_s = np.random.default_rng(burst), [0.0], 0.005
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])
    watch = timing.Timing(block_s)

    def run(bursts, takes_s):
        for _ in range(bursts):
            now[0] += max(0, burst * (block_s * rng.uniform(0.7, 1.3) - takes_s))
            for _ in range(burst):
                watch.begin()
                now[0] += takes_s
                watch.end()
            watch.review()
        return watch.late

    assert run(100, 0.0003) == 0
    now[0] += 3 * burst * block_s
    assert run(100, 0.0003) == 1
    assert run(200, 0.006) > 100


@pytest.mark.parametrize("out_rate", [48000, 44100, 16000])
def test_a_bridge_keeps_the_pitch_and_sheds_the_delay_of_a_stall(out_rate):
    tone = np.sin(2 * np.pi * 1000 * np.arange(48000 * 14) / 48000).astype("f")
    bridge, taken, out = Bridge(48000, out_rate, 1, 256), [], np.zeros((256, 1), "f")
    for number, block in enumerate(tone.reshape(-1, 256, 1)):
        bridge.put(block)
        while len(taken) < number * out_rate / 48000:
            if not 100 < number < 150:  # the output stalls
                bridge.take(out)
            taken.append(out[:, 0].copy())
    spectrum = abs(np.fft.rfft(np.concatenate(taken)[-out_rate:]))
    assert spectrum[1000] > 0.98 * out_rate / 2 and bridge.gaps == 0
    assert bridge._put - bridge._taken < 4 * 256


def test_a_file_can_run_unpaced_and_linger():
    soundfile.write("long.wav", np.zeros(120 * 8000), 8000)
    with AudioGraph(Audio("none", file=Path("long.wav"), block=4000), [0], paced=False) as graph:
        graph.linger = lambda: graph.blocks < 300
        graph.start()
        wait_for(lambda: not graph.poll())
        assert graph.file_ended and graph.blocks == 300 and not graph.audible
