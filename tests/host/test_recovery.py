"""A device that goes and comes back: real sound servers, restarted under a running node."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from pythonosc.udp_client import SimpleUDPClient
from sound_servers import (  # noqa: F401
    PEER,
    WITHOUT_SYSTEM_PORTAUDIO,
    PulseServer,
    pulseaudio,
    set_cards,
)
from support import (
    PRELUDE_SCORE,
    PYONMF,
    RATE,
    assert_alternating,
    free_port,
    melody,
    need,
    pitches,
    prelude_notes,
    synthesise,
    wait_for,
)

from pyonmf import NoteEvent, PyonmfError
from pyonmf.host import connection
from pyonmf.host.graph import AudioGraph
from pyonmf.setup.plans import Audio


def sounding(notes):
    last = {(pitch, channel): velocity for pitch, velocity, channel in notes}
    return {key for key, velocity in last.items() if velocity}


def struck(receiver):
    return [pitch for pitch, velocity, _ in receiver.notes if velocity]


class Node:
    """`pyonmf run` with a score, a synth and two scenes, and its remote control."""

    def __init__(self, start, receiver, audio, **routes):
        self._receiver = receiver
        port = free_port()
        self._remote = SimpleUDPClient("127.0.0.1", port)
        description = {
            "version": 1,
            "audio": audio,
            "routes": {"a": {"osc": receiver.target}, "sound": {"synth": "keys"}, **routes},
            "improvisers": {"echo": {"mode": "listen"}},
            "scenes": {"calm": {}, "storm": {}},
            "score": {"file": str(PRELUDE_SCORE)},
            "control": {"port": port},
        }
        Path("s.yaml").write_text(yaml.safe_dump(description, sort_keys=False))
        self.process = start(*PYONMF, "run", "s.yaml")
        self.process.expect("listening")

    def command(self, name, *values):
        self._remote.send_message(f"/pyonmf/{name}", list(values))

    def status(self, key):
        assert self.process.poll() is None, self.process.lines
        self.command("status")
        time.sleep(0.2)
        return dict(self._receiver.at("/pyonmf/status")).get(key)

    def end(self):
        self.process.terminate()
        assert self.process.finish() == 0, self.process.lines
        self._receiver.close()
        assert_alternating(self._receiver.notes)


@pytest.fixture
def halves(prelude):
    """The prelude's first two bars, each in a file."""
    audio, rate = prelude
    cut, end = (round((prelude_notes()[n].start_time_s - 0.02) * rate) for n in (16, 32))
    fade = np.minimum(1, np.arange(len(audio))[::-1] / 2000)
    for name, half in (("first.wav", audio[:cut]), ("second.wav", audio[cut:end])):
        soundfile.write(name, np.pad(half * fade[-len(half) :], rate // 4), rate)
    soundfile.write("held.wav", synthesise(melody([48], 30, 29, instrument="reed")), RATE)


def assert_carries_on(node, receiver, play, lose, restore):
    node.command("scene", "storm")
    play("first.wav").wait(60)
    wait_for(lambda: node.status("scene") == "storm")
    player = play("held.wav")
    wait_for(lambda: sounding(receiver.notes))
    lose()
    player.kill()  # or it would take the wake-ups that JACK means for the next of its name
    wait_for(lambda: "has stopped" in node.status("audio"))
    wait_for(lambda: not sounding(receiver.notes))
    assert receiver.at("/pyonmf/position")[-1][0] > 3
    restore()
    wait_for(lambda: node.status("audio") == "ok", 30)
    assert int(node.status("memory/echo").split()[0]) >= 12
    before, places = len(struck(receiver)), len(receiver.at("/pyonmf/position"))
    play("second.wav").wait(30)
    wait_for(lambda: receiver.at("/pyonmf/position")[-1][0] > 7)
    assert min(place[0] for place in receiver.at("/pyonmf/position")[places:]) > 3
    expected = pitches(prelude_notes()[16:32])
    assert set(struck(receiver)[before:]) >= set(expected)
    assert abs(len(struck(receiver)[before:]) - len(expected)) <= 3
    assert node.status("scene") == "storm"


@pytest.mark.usefixtures("halves")
@pytest.mark.parametrize("portaudio", ["the system's", "that of pyo's wheel"])
def test_pulseaudio_is_restarted(start, pulseaudio, receiver, monkeypatch, portaudio):  # noqa: F811
    if "wheel" in portaudio:
        Path("sitecustomize.py").write_text(WITHOUT_SYSTEM_PORTAUDIO)
        monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=":")
    node = Node(start, receiver, {})

    def play(name):
        return start("paplay", "-d", "mic", "--latency-msec=1000", name)

    def restore():
        pulseaudio.start()
        start("parec", "-d", "spk.monitor", "--latency-msec=50", "--file-format=wav", "s.wav")

    assert_carries_on(node, receiver, play, pulseaudio.kill, restore)
    node.end()
    pulseaudio.kill()
    assert abs(np.fromfile("s.wav", np.int16)[1000:]).max() > 500
    assert not node.process.saw("Expression")


@pytest.mark.usefixtures("halves")
@pytest.mark.parametrize(
    ("driver", "death", "rate", "block"),
    [("jack", "terminate", 48000, 512), ("auto", "kill", 44100, 1024)],
)
def test_jackd_is_restarted(start, jackd, receiver, monkeypatch, driver, death, rate, block):
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(Path("alsa.conf").absolute()))
    set_cards()
    midi = {} if Path("/dev/snd/seq").exists() else {"m": {"midi": "notes"}}
    node = Node(start, receiver, {"driver": driver}, **midi)
    listeners = []

    def restore():
        jackd.start(rate, block)
        if midi:
            wait_for(lambda: "pyonmf-midi:notes" in subprocess.getoutput("jack_lsp"))
            listeners.append(start(*PEER, "listen", "notes"))
            listeners[0].expect("ready")

    def play(name):
        return start(*PEER, "play", name)

    assert_carries_on(node, receiver, play, getattr(jackd, death), restore)
    assert "pyonmf:output_2\n   system:playback_2" in subprocess.getoutput("jack_lsp -c")
    assert all(listener.saw("midi 144 62") for listener in listeners)
    node.end()


def test_portaudio_can_be_restarted_after_a_jack_server_has_gone(start, jackd):
    script = """
from pyonmf.libraries import load_sounddevice, restart_portaudio
load_sounddevice()
input("loaded\\n")
restart_portaudio()
"""
    program = start(sys.executable, "-uc", script)
    program.expect("loaded")
    jackd.terminate()
    print(file=program.stdin, flush=True)
    assert program.finish() == 0, program.lines


def test_a_card_comes_back_after_a_jack_server_beside_it_has_gone(
    start,
    pulseaudio,  # noqa: F811
    jackd,
    receiver,
):
    """PortAudio joins any JACK server that it finds. PipeWire is both, and takes both with it."""
    node = Node(start, receiver, {})
    jackd.terminate()
    pulseaudio.kill()
    wait_for(lambda: "has stopped" in node.status("audio"))
    pulseaudio.start()
    wait_for(lambda: node.status("audio") == "ok", 30)
    node.process.terminate()
    assert node.process.finish() == 0


@contextmanager
def running(audio, channels, outputs):
    """A graph that a thread polls. What it is told, and what it raises, is in `news`."""
    with AudioGraph(audio, channels, outputs=outputs) as graph:
        graph.news = []
        graph.on_lost = graph.news.append
        graph.on_back = lambda: graph.news.append("back")
        done = threading.Event()

        def poll():
            try:
                while not done.wait(0.05):
                    graph.poll()
            except PyonmfError as error:
                graph.news.append(error)

        graph.start()
        (poller := threading.Thread(target=poll)).start()
        try:
            wait_for(lambda: graph.blocks)
            yield graph
        finally:
            done.set()
            poller.join()


def test_after_its_patience_it_gives_up_and_until_then_the_clock_runs(jackd, monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE_S", 3)
    with running(Audio("jack"), [1], 0) as graph:
        jackd.terminate()
        wait_for(lambda: graph.news)
        blocks = graph.blocks
        wait_for(lambda: len(graph.news) == 2)
        assert graph.blocks > blocks + 50
    told, raised = graph.news
    assert told == "the JACK server has stopped: trying again for 3 s"
    assert str(raised).startswith("the JACK server has stopped (it does not answer): check it")


def test_at_a_new_rate_a_synth_keeps_its_pitch_and_cables_made_by_hand_come_back(jackd):
    need("jack_connect")
    with running(Audio("jack"), [1], 2) as graph:
        heard, arrays = [], (graph.inputs[1], graph.output)
        graph.add_step(lambda: heard.append(graph.inputs[1].copy()))
        subprocess.run(["jack_connect", "pyonmf:output_1", "pyonmf:input_1"], check=True)
        wait_for(lambda: len(graph._connection._link.driver.cables) == 5)
        jackd.terminate()
        jackd.start(96000, 256)
        wait_for(lambda: "back" in graph.news)
        graph.add_synth("pad").send(NoteEvent(69, 100, 0, 0))
        heard.clear()
        wait_for(lambda: len(heard) > 200, 60)
        assert (graph.rate, graph.block) == (48000, 512) and graph.audible
        assert graph.inputs[1] is arrays[0] and graph.output is arrays[1]
    sound = np.concatenate(heard)[-48000:]
    spectrum = abs(np.fft.rfft(sound * np.hanning(48000)))
    assert spectrum.argmax() == 440 and sound.std() > 0.01
    assert spectrum[8000:].max() < 1e-4 * spectrum.max()  # as a gap or a repeat would not leave it


def test_with_no_input_a_lost_output_is_awaited_for_ever(jackd, monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE_S", 0.5)
    with running(Audio("jack"), [], 2) as graph:
        jackd.terminate()
        wait_for(lambda: not graph.audible and "has stopped" in graph.status()["audio"])
        blocks = graph.blocks
        wait_for(lambda: graph.blocks > blocks + 150)
        jackd.start()
        wait_for(lambda: graph.audible and graph.status()["audio"] == "ok")
    assert not graph.news


@pytest.mark.usefixtures("pulseaudio", "halves")
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_losing_the_output_alone_does_not_stop_the_listening(start, receiver, fault):
    hall = PulseServer(start, Path.home() / "hall")
    set_cards("pcm.default { type pulse }", f'pcm.hall {{ type pulse; server "{hall.address}" }}')
    node = Node(start, receiver, {"output_device": "hall"})
    hall.send_signal(fault)
    wait_for(lambda: node.status("audio") == "the output hall has stopped: waiting for it")
    start("paplay", "-d", "mic", "--latency-msec=1000", "first.wav").wait(60)
    wait_for(lambda: len(struck(receiver)) >= 16)
    hall.kill()
    hall.start()
    wait_for(lambda: node.status("audio") == "ok", 30)
    start(
        "parec",
        "-s",
        hall.address,
        "-d",
        "spk.monitor",
        "--latency-msec=50",
        "--file-format=wav",
        "s.wav",
    )
    start("paplay", "-d", "mic", "--latency-msec=1000", "second.wav").wait(60)
    node.end()
    hall.kill()
    assert abs(np.fromfile("s.wav", np.int16)[1000:]).max() > 500
