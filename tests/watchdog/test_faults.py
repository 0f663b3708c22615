"""No stuck note: the audio code aborts, hangs or is killed, or the process that was started is."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest
import soundfile
from sound_servers import PEER, pulseaudio  # noqa: F401
from support import PYONMF, RATE, melody, need, pitches, synthesise, wait_for

from pyonmf.child import LOST, Pipe
from pyonmf.io.notes import read_notes
from pyonmf.routes.port_process import MidiRecovery

pytestmark = pytest.mark.slow


@pytest.fixture
def held():
    """Keys that are struck in turn, and held for a long time."""
    notes = melody([48, 55, 64, 72] * 12, 0.4, 1.55, instrument="reed")
    soundfile.write("held.wav", synthesise(notes), RATE)
    return "held.wav"


def sounding(messages):
    last = {pitch: velocity for pitch, velocity, *_ in messages}
    return {pitch for pitch, velocity in last.items() if velocity}


def midi(peer):
    rows = [line.split()[1:] for line in list(peer.lines) if line.startswith("midi")]
    return [list(map(int, row)) for row in rows]


def midi_notes(peer):
    return [data for status, *data in midi(peer) if status < 0xA0]


def worker_of(live):
    (worker,) = psutil.Process(live.pid).children()
    return worker


def assert_gone(processes):
    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(is_gone, processes)))


def assert_ended_and_recorded(receiver):
    receiver.close()
    sent = [pitch for pitch, velocity, _ in receiver.notes if velocity]
    recorded = pitches(read_notes("r.csv"))
    assert sent and not sounding(receiver.notes)
    assert abs(len(recorded) - len(sent)) <= 1  # the fault can fall between two routes
    assert (Counter(sent) - Counter(recorded)).total() <= 1


def last_words(live):
    return [line for line in live.lines if line.startswith("pyonmf:") and "compiling" not in line]


def start_sounding(start, receiver, *options):
    live = start(*PYONMF, "live", "--osc", receiver.target, "--record", "r.csv", *options)
    live.expect("listening")
    return live


def await_a_chord(receiver):
    wait_for(lambda: len(receiver.notes) > 3 and len(sounding(receiver.notes)) > 1, 60)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(signal.SIGABRT, "aborted"), (signal.SIGKILL, "was killed"), (signal.SIGSTOP, "hung")],
)
def test_whatever_befalls_the_audio_code_all_receivers_are_silenced(
    start, jackd, receiver, held, fault, cause
):
    if Path("/dev/snd/seq").exists():
        pytest.skip("MIDI goes through JACK only where the system has none of its own")
    synth = start(*PEER, "listen")
    synth.expect("ready")
    ports = ("--midi", "peer-listen", "--midi", "virtual", "--send", "parts")
    live = start_sounding(start, receiver, "--input-file", held, *ports)
    sequencer = start(*PEER, "listen", "virtual")
    wait_for(lambda: len(sounding(midi_notes(sequencer))) > 1, 60)
    family = psutil.Process(live.pid).children(recursive=True)
    worker_of(live).send_signal(fault)
    assert live.finish() == 1
    (line,) = last_words(live)
    assert f"the audio code {cause}" in line and len(family) == 3
    assert_gone(family)
    assert_ended_and_recorded(receiver)
    assert receiver.at("/pyonmf/part/piano") and not sounding(receiver.at("/pyonmf/part/piano"))
    for peer in (synth, sequencer):
        wait_for(lambda peer=peer: [0xB0, 123, 0] in midi(peer))
        assert midi_notes(peer) and not sounding(midi_notes(peer))


def test_the_notes_end_when_the_started_process_is_killed(start, receiver, held):
    live = start_sounding(start, receiver, "--input-file", held)
    await_a_chord(receiver)
    worker = worker_of(live)
    loaded = {Path(part.path).name for part in psutil.Process(live.pid).memory_maps()}
    assert not [name for name in loaded if "pyo" in name or "llvm" in name or "multiarray" in name]
    live.kill()
    assert_gone([worker])
    assert_ended_and_recorded(receiver)


@pytest.mark.parametrize("kind", [signal.SIGQUIT, signal.SIGHUP])
def test_other_signals_end_cleanly(start, receiver, held, kind):
    live = start_sounding(start, receiver, "--input-file", held)
    await_a_chord(receiver)
    for process in (worker_of(live), live):  # as a terminal does
        process.send_signal(kind)
    assert live.finish() == 0 and not last_words(live)
    assert_ended_and_recorded(receiver)


def test_a_signal_while_starting_needs_no_wait(start, held):
    live = start(*PYONMF, "live", "--input-file", held)
    (worker,) = wait_for(psutil.Process(live.pid).children)
    for process in (worker, live):
        process.send_signal(signal.SIGINT)
    assert live.finish() == 0 and not live.lines


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_the_sound_server_dies_or_freezes_for_good(start, pulseaudio, receiver, held, fault):  # noqa: F811
    live = start_sounding(start, receiver, "--synth", "keys")
    start("paplay", "-d", "mic", held)
    await_a_chord(receiver)
    pulseaudio.send_signal(fault)
    lost_at = time.monotonic()
    wait_for(lambda: not sounding(receiver.notes))
    live.expect("the audio device has stopped: trying again for 30 s")
    assert live.finish() == 1 and len(last_words(live)) == 1
    assert time.monotonic() > lost_at + 30
    assert not live.saw("ALSA") and not live.saw("Assertion") and not live.saw("Expression")
    assert_ended_and_recorded(receiver)


@pytest.mark.parametrize("server", ["pulseaudio", "jackd"])
def test_one_process_ends_its_notes_while_a_server_is_frozen_and_goes_on_after(
    request, start, receiver, held, server
):
    need("paplay")
    daemon, driver = request.getfixturevalue(server), "jack" if server == "jackd" else "auto"
    routes = {"a": {"osc": receiver.target}, "b": {"record": "r.csv"}}
    description = {"audio": {"driver": driver}, "routes": routes}
    script = f"""
from pyonmf import Performance, Setup
Performance(Setup({description})).run(lambda running: print(running.status()["audio"]))
"""
    program = start(sys.executable, "-uc", script)
    wait_for(lambda: "ok" in program.lines, 180)
    start(*(*PEER, "play") if server == "jackd" else ("paplay", "-d", "mic"), held)
    await_a_chord(receiver)
    daemon.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: not sounding(receiver.notes))
        program.expect("has stopped")
    finally:
        daemon.send_signal(signal.SIGCONT)
    wait_for(lambda: program.lines[-1] == "ok", 60)
    program.terminate()
    assert program.finish() == 0
    assert_ended_and_recorded(receiver)


def test_after_a_fault_bends_and_the_clock_are_reset_too(start, jackd):
    peer = start(*PEER, "listen")
    peer.expect("ready")
    recovery = MidiRecovery("peer-listen:in", False)
    for data in ([0xFA], [0x92, 60, 9], [0x92, 61, 9], [0x82, 61, 0], [0xE2, 5, 70], [0xB2, 11, 3]):
        recovery.enter(bytes(data))
    recovery.finish(0)
    owed = [[0x82, 60, 0], [0xFC], [0xE2, 0, 64], [0xB2, 11, 127], [0xB2, 123, 0]]
    wait_for(lambda: len(midi(peer)) >= len(owed))
    assert midi(peer) == owed


def test_a_supervisor_that_reads_nothing_holds_up_no_note():
    reading, writing = os.pipe()
    pipe = Pipe(reading, writing, blocking=False)
    began = time.monotonic()
    for number in range(2000):
        pipe.send(number, bytes(5000))
    assert time.monotonic() < began + 20
    numbers = []
    for number, *_ in pipe:
        pipe.send("more", bytes(5000))
        if number == LOST:
            break
        numbers.append(number)
    assert numbers == list(range(len(numbers))) and 1000 < len(numbers) < 2000


def test_without_pyo_files_work_and_live_says_what_is_missing(start, clip, monkeypatch):
    Path("sitecustomize.py").write_text("import sys; sys.modules['pyo'] = None")
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=":")
    subprocess.run([*PYONMF, "transcribe", clip, "-o", "r.csv"], check=True, timeout=300)
    assert len(read_notes("r.csv")) >= 12
    for command in ("live", "devices", "demo"):
        refused = start(*PYONMF, command)
        assert refused.finish() == 1 and len(refused.lines) == 1 and refused.saw("needs pyo")
