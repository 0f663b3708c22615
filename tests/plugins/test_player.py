"""Real LV2 instruments in their own processes, and one that fails when it is told to."""

import os
import signal
import struct
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from probe_plugins import CRASH, HANG, KARS, MDA, NAN, PREFIXES, build_vst3_probe, preset
from support import Process, need, off, on, wait_for

from pyonmf.errors import PyonmfError
from pyonmf.events import ControlChange, Expression
from pyonmf.plugins import player as players
from pyonmf.plugins.catalog import locate
from pyonmf.plugins.player import LivePlayer, OfflinePlayer
from pyonmf.plugins.process import describe
from pyonmf.plugins.supervisor import Supervisor

RATE = 48000
BLOCK = 256
LEVEL, GAIN = 0, 1  # the probe's parameters
SOFT = 1  # its second program


@pytest.fixture
def make():
    made = []

    def player(kind, plugin, state=None):
        supervisor = Supervisor(plugin, state, RATE, BLOCK, kind is OfflinePlayer)
        supervisor.start()
        made.append(kind(supervisor, RATE, BLOCK))
        return made[-1]

    yield player
    for one in made:
        one.close()
        assert one.supervisor._starting._child.process.poll() is not None


def step(player, *events):
    """One block, as on a machine with time to spare."""
    if isinstance(player, LivePlayer):
        wait_for(lambda: player._ready)
    for event in events:
        player.send(event)
    return player.render().copy()


def settled(player, *events):
    step(player, *events)
    for _ in range(getattr(player, "ahead", 1)):
        step(player)
    return step(player)[:, -1].tolist()


@pytest.mark.parametrize("path", [MDA / "Piano", MDA / "EPiano", KARS])
def test_real_instruments_play_the_note_and_end_it(make, path):
    need(MDA, KARS)
    player = make(OfflinePlayer, locate(str(path), Path(path)))
    held = np.concatenate([step(player, on(69)), *(step(player) for _ in range(100))], axis=1)
    spectrum = np.abs(np.fft.rfft(held.sum(axis=0) * np.hanning(held.shape[1]), RATE))
    harmonic = np.argmax(spectrum[100:]) + 100
    assert harmonic / 440 == pytest.approx(round(harmonic / 440), abs=0.03) and harmonic > 400
    assert np.abs(held).max(axis=1).min() > 0.01
    player.send(off(69))
    assert np.abs([step(player) for _ in range(1500)][-1]).max() < 1e-4


def vstpreset(class_id, state):
    """Steinberg's format: a head, the component's state, and a list of chunks."""
    head = b"VST3" + struct.pack("<i32sq", 1, class_id.hex().upper().encode(), 48 + len(state))
    return head + state + b"List" + struct.pack("<i4sqq", 1, b"Comp", 48, len(state))


def test_a_vst3_instrument_plays_with_its_preset_and_parameter(make, tmp_path):
    bundle = build_vst3_probe(tmp_path)
    plugin = locate(str(bundle), bundle)
    state = tmp_path / "a.vstpreset"
    state.write_bytes(vstpreset(b"pyonmf-vst3probe", struct.pack("<d", 0.375)))
    found = describe(plugin, state)
    assert (found.parameters, found.values) == ([(0, "DC Level", "low", "high")], [0.375])
    player = make(LivePlayer, plugin, state)
    assert settled(player, on(60)) == [0.375, 0.375]
    player.supervisor.set_parameter(0, 0.25)
    assert settled(player) == [0.25, 0.25] and settled(player, off(60)) == [0, 0]
    for data in (b"<?xml?>", vstpreset(b"another plug-in.", bytes(8))):
        state.write_bytes(data)
        with pytest.raises(PyonmfError, match="does not take the state"):
            describe(plugin, state)


def test_offline_runs_are_alike_to_the_bit(make):
    need(MDA)
    runs = []
    for _ in range(2):
        player = make(OfflinePlayer, locate("MDA DX10", Path("MDA DX10")))
        runs.append(np.array([step(player, on(40 + n), off(38 + n)) for n in range(40)]))
    assert runs[0].any() and (runs[0] == runs[1]).all()


@pytest.mark.parametrize(("kind", "late"), [(OfflinePlayer, 0), (LivePlayer, 1)])
def test_a_note_is_at_most_one_block_late(make, probe, kind, late):
    player = make(kind, probe)
    step(player)
    sound = np.concatenate([step(player, on(60))[0], step(player)[0]])
    assert sound.tolist() == [0] * (late * BLOCK) + [0.5] * ((2 - late) * BLOCK)


def test_programs_parameters_cents_the_pedal_and_a_panic_reach_it(make, probe):
    player = make(OfflinePlayer, probe)
    supervisor = player.supervisor
    assert settled(player, on(60), Expression(60, 50.0, 1.0, 0.0)) == [0.5, 0.25]
    supervisor.set_parameter(LEVEL, 0.25)
    assert settled(player, ControlChange(64, 127, 0.0), off(60)) == [0.25, 0]
    supervisor.set_program(SOFT)
    assert settled(player, on(61), on(61)) == [0.125, 0] and supervisor.value(LEVEL) == 0.125
    assert settled(player, None) == [0, 0]


@pytest.mark.parametrize(("key", "word"), [(CRASH, "crashed"), (HANG, "hung"), (NAN, "gave NaN")])
def test_a_failure_is_silent_told_and_mended_in_its_state(make, probe, key, word):
    player = make(LivePlayer, probe)
    other = make(LivePlayer, probe)
    supervisor = player.supervisor
    supervisor.set_program(SOFT)
    supervisor.set_parameter(GAIN, 1.0)
    assert settled(player, on(60), ControlChange(64, 127, 0.0)) == [0.25, 0]
    first = supervisor.process.pid
    sound = [step(player, on(key))[0]]
    while not (supervisor.failures and supervisor.process):
        sound.append(player.render()[0].copy())
        assert settled(other, on(60)) == [0.5, 0] and len(sound) < 20000
    sound = np.concatenate(sound)
    assert sound.min() == 0 and np.abs(np.diff(sound)).max() < 0.01
    assert player.state == f"the plug-in {word}, and was started again" and other.state == "ok"
    assert not psutil.pid_exists(first)
    assert settled(player) == [0.25, 0]  # the pedal is still down
    assert settled(player, off(60), off(key), ControlChange(64, 0, 0.0)) == [0, 0]


def test_offline_it_comes_back_with_its_file_and_waits_longer_each_time(make, probe, tmp_path):
    (tmp_path / "state.ttl").write_text(PREFIXES + preset("", 0.375))
    player = make(OfflinePlayer, probe, tmp_path / "state.ttl")
    for pause_s in (0.1, 0.2):
        step(player, on(CRASH))
        assert player.state == "the plug-in crashed: starting it again"
        blocks = 0
        while not player.supervisor.process:
            step(player, on(CRASH))  # what comes while it is down is dropped
            blocks += 1
        assert blocks == pytest.approx(pause_s * RATE / BLOCK, abs=1)
        assert settled(player, on(60)) == [0.375, 0]


def test_the_audio_thread_does_not_wait_and_a_stall_adds_no_delay(make, probe):
    player = make(LivePlayer, probe)
    settled(player, on(60))
    wait_for(lambda: player._ready)
    os.kill(player.supervisor.process.pid, signal.SIGSTOP)
    wait_for(lambda: psutil.Process(player.supervisor.process.pid).status() == "stopped")
    sound = [player.render()[0, -1] for _ in range(50)]
    os.kill(player.supervisor.process.pid, signal.SIGCONT)
    assert sound == [0.5] + [0] * 49 and player.supervisor.failures == 0
    step(player)
    assert [step(player, off(60))[0, -1], step(player)[0, -1]] == [0.5, 0]


def test_it_runs_a_burst_ahead_only_on_a_card_that_takes_bursts(make, probe, monkeypatch):
    player = make(LivePlayer, probe)
    now = [0.0]
    monkeypatch.setattr(players, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    requests = player._requests
    held_back = []
    player._requests = type("Requests", (), {"put": held_back.append, "get": requests.get})

    def run(bursts, length):
        for _ in range(bursts):
            now[0] += length * BLOCK / RATE
            sound = [player.render()[0].copy() for _ in range(length)]
            while held_back:
                requests.put(held_back.pop())
            deadline = time.monotonic() + 20
            while len(player._ready) < player._asked:
                assert time.monotonic() < deadline
                time.sleep(0.0002)
        return np.concatenate(sound)

    player.send(on(60))
    assert (run(40, 3) == 0.5).all() and player.ahead == 3
    gaps = player.gaps
    assert (run(1200, 1) == 0.5).all() and (player.ahead, player.gaps) == (1, gaps)
    player._requests = requests


@pytest.mark.slow
def test_a_hung_plugin_does_not_outlive_a_killed_parent(probe):
    program = f"""
import pathlib
from pyonmf.plugins import catalog, process
path = pathlib.Path({str(probe.path)!r})
child = process.PluginProcess()
child.open(catalog.locate(str(path), path), None, 48000, 256)
child._child.send("block", 1.0, None, {{}}, [(0, 0x90, {HANG}, 90)])
print(child.pid, "hangs", flush=True)
input()
"""
    parent = Process(sys.executable, "-c", program)
    parent.expect("hangs")
    child = psutil.Process(int(parent.lines[-1].split()[0]))
    parent.kill()
    parent.wait()
    try:
        wait_for(lambda: not child.is_running() or child.status() == "zombie")
    finally:
        if child.is_running():
            child.kill()
