"""Against jackd, Pure Data and another process's MIDI port."""

import shutil
import subprocess
import sys
import time
from doctest import DocTestParser
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from sound_servers import PEER
from support import (
    PATCHES,
    PRELUDE,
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

import pyonmf
from pyonmf.routes.midi import MOST_READ, MidiInlet, MidiOutlet
from pyonmf.routes.ports import open_output

pytestmark = pytest.mark.slow


@pytest.fixture
def jack_midi(jackd):
    if sys.platform != "linux" or Path("/dev/snd/seq").exists():
        pytest.skip("MIDI goes through JACK only where the system has none of its own")


def midi_messages(peer):
    lines = [line for line in list(peer.lines) if line.startswith("midi")]
    return [list(map(int, line.split()[1:])) for line in lines]


def midi_notes(peer):
    return [(*data, status % 16 + 1) for status, *data in midi_messages(peer) if status < 0xA0]


def pure_data(start, port):
    """The shipped abstraction, printing its notes."""
    need("pd")
    lines = ["N canvas 0 0 400 300 12", f"X obj 0 0 pyonmf {port} {free_port()}"]
    lines += ["X obj 0 0 print note", "X obj 0 0 loadbang", "X obj 0 0 print ready"]
    lines += ["X connect 0 0 1 0", "X connect 2 0 3 0"]
    Path("test.pd").write_text("".join(f"#{line};\n" for line in lines))
    options = ("-nogui", "-nosound", "-nomidi", "-noprefs", "-stderr", "-path", PATCHES / "pd")
    pd = start("pd", *options, "test.pd")
    pd.expect("ready")
    return pd


def pd_notes(pd):
    return [
        tuple(map(int, line.split()[1:])) for line in list(pd.lines) if line.startswith("note:")
    ]


def test_jack_in_pd_and_midi_out(start, jack_midi, clip):
    port = free_port()
    pd = pure_data(start, port)
    live = start(
        *PYONMF,
        "live",
        "--jack",
        "--osc",
        f"127.0.0.1:{port}",
        "--midi",
        "notes",
        "--synth",
        "keys",
    )
    live.expect("listening to jack at 48000")
    listener = start(*PEER, "listen", "notes")
    listener.expect("ready")
    assert start(*PEER, "play", clip).finish() == 0
    live.terminate()
    assert live.finish() == 0
    wait_for(lambda: len(pd_notes(pd)) >= 24 and midi_notes(listener) == pd_notes(pd))
    assert_alternating(pd_notes(pd))
    assert [p for p, velocity, _ in pd_notes(pd) if velocity][:12] == pitches(prelude_notes()[:12])


def test_the_midi_port_disappears_and_comes_back(start, jack_midi, receiver):
    first = start(*PEER, "listen")
    first.expect("ready")
    live = start(
        *PYONMF, "live", "--input-file", PRELUDE, "--midi", "peer-listen", "--osc", receiver.target
    )
    wait_for(lambda: len(midi_notes(first)) > 3, 120)
    first.terminate()
    live.expect("port missing")
    count = len(receiver.notes)
    second = start(*PEER, "listen")
    wait_for(lambda: any(velocity for _, velocity, _ in midi_notes(second)))
    live.terminate()
    assert live.finish() == 0 and len(receiver.notes) > count
    time.sleep(0.2)
    last = {pitch: velocity for pitch, velocity, _ in midi_notes(first) + midi_notes(second)}
    assert not any(last.values())


def test_any_message_crosses_a_port_and_closing_leaves_the_receiver_at_rest(start, jack_midi):
    peer = start(*PEER, "listen")
    peer.expect("ready")
    outlet = MidiOutlet(open_output("peer-listen"))
    time.sleep(0.2)
    sent = [[0xFA], [0xF8], [0xF2, 3, 1], [0xC1, 5], [0xF0, 1, 2, 0xF7], [0xB1, 64, 127]]
    sent += [[0x91, 60, 90], [0x91, 62, 90], [0x91, 62, 0], [0xE1, 0, 70]]
    for data in sent:
        outlet.send(mido.Message.from_bytes(data))
    outlet.close()
    owed = [[0x81, 60, 0], [0xFC], [0xB1, 64, 0], [0xE1, 0, 64], [0xB1, 123, 0]]
    wait_for(lambda: len(midi_messages(peer)) >= len(sent + owed))
    assert midi_messages(peer) == sent + owed


def test_an_inlet_reads_a_bounded_number_and_survives_unplugging(start, jack_midi):
    pedal = start(*PEER, "press")
    pedal.expect("ready")
    inlet, press = MidiInlet("peer-press"), mido.Message("control_change", control=80, value=127)
    time.sleep(1.5)
    assert wait_for(inlet.read) == [press] * MOST_READ and inlet.state == "ok"
    pedal.terminate()
    wait_for(lambda: inlet.state == "port missing" and not inlet.read())
    start(*PEER, "press")
    assert wait_for(inlet.read)[0] == press
    inlet.close()
    assert inlet.read() == []


def test_an_inlet_with_no_such_port_makes_one(start, jack_midi):
    inlet = MidiInlet("switches")
    start(*PEER, "press", "switches")
    assert wait_for(inlet.read)[0].control == 80 and inlet.state == "ok (virtual port)"
    inlet.close()


def test_a_route_and_a_control_with_one_name_do_not_meet(jack_midi):
    inlet = MidiInlet("pyonmf")
    outlet = MidiOutlet(open_output("pyonmf"))
    second = MidiInlet("pyonmf-m")
    assert inlet.state == outlet.state == second.state == "ok (virtual port)"
    for port in (inlet, outlet, second):
        port.close()


def test_ports_outlive_the_jack_server(start, jack_midi, jackd):
    start(*PEER, "press").expect("ready")
    named, virtual = MidiInlet("peer-press"), MidiInlet("switches")
    wait_for(named.read)
    start.processes[-1].terminate()
    start.processes[-1].wait(20)
    jackd.terminate()
    jackd.start()
    wait_for(
        lambda: "pyonmf-control:switches" in subprocess.getoutput("jack_lsp").replace("-01", "")
    )
    wait_for(lambda: named.state == "port missing" and not named.read())
    start(*PEER, "press", "switches")
    assert wait_for(named.read)[0].control == wait_for(virtual.read)[0].control == 80
    named.close()
    virtual.close()


def test_a_footswitch_changes_the_scene(start, jack_midi, receiver):
    Path("s.yaml").write_text(
        f"version: 1\naudio: {{driver: jack}}\nroutes: {{a: {{osc: {receiver.port}}}}}\n"
        "scenes: {calm: {}, storm: {}}\n"
        "control: {midi: pedal, map: [{controller: 80, command: scene storm}]}"
    )
    start(*PYONMF, "run", "s.yaml").expect("listening")
    assert receiver.at("/pyonmf/scene") == [("calm",)]
    foot = start(*PEER, "press", "pedal")
    wait_for(lambda: ("storm",) in receiver.at("/pyonmf/scene"))
    foot.terminate()


def test_a_sharp_note_is_bent_on_every_route(start, jack_midi, receiver):
    notes = melody([62, 67], 0.9, 0.8, start_s=0.5, instrument="reed")
    soundfile.write("sharp.wav", synthesise(notes, tuning_hz=440 * 2 ** (30 / 1200)), RATE)
    routes = ("--osc", receiver.target, "--midi", "notes", "--record", "take.mid", "--synth", "pad")
    live = start(*PYONMF, "live", "--jack", "--preset", "solo", "--tuning", 440, *routes)
    live.expect("listening")
    listener = start(*PEER, "listen", "notes")
    listener.expect("ready")
    assert start(*PEER, "play", "sharp.wav").finish() == 0
    live.terminate()
    assert live.finish() == 0
    assert np.median([m[1] for m in receiver.at("/pyonmf/expression")]) == pytest.approx(30, abs=5)
    wait_for(lambda: [0xB0, 123, 0] in midi_messages(listener))
    sent = [mido.Message.from_bytes(data) for data in midi_messages(listener)]
    for messages in (sent, list(mido.MidiFile("take.mid"))):
        bends = [message.pitch * 200 / 8192 for message in messages if message.type == "pitchwheel"]
        assert np.median(bends) == pytest.approx(30, abs=6) and bends[-1] == 0
        assert any(message.is_cc(6) and message.value == 2 for message in messages)
        assert [m.note for m in messages if m.type == "note_on" and m.velocity] == [62, 67]


def test_a_sequencer_gets_the_followers_clock(start, jack_midi, clip):
    options = ("--score", PRELUDE_SCORE, "--midi", "clock", "--send", "clock")
    live = start(*PYONMF, "live", "--jack", *options)
    live.expect("listening")
    listener = start(*PEER, "listen", "clock")
    listener.expect("ready")
    assert start(*PEER, "play", clip).finish() == 0
    live.terminate()
    assert live.finish() == 0
    wait_for(lambda: [0xFC] in midi_messages(listener))
    transport = [status for status, *_ in midi_messages(listener) if status >= 0xF8]
    assert transport[0] in (0xFA, 0xFB) and transport[-1] == 0xFC
    assert transport.count(0xF8) == pytest.approx(3 * 24, abs=15)  # twelve sixteenths were played


@pytest.mark.parametrize(
    "name", ["AudioNotein", "NoteStreams", "Synth", "AudioFollower", "boot_server"]
)
def test_the_docstrings_examples_run(start, jackd, name):
    shutil.copy(PRELUDE_SCORE, ".")
    lines = [
        example.source for example in DocTestParser().get_examples(getattr(pyonmf, name).__doc__)
    ]
    ending = "import time; time.sleep(0.3); assert server.getIsStarted(); server.stop()"
    assert len(lines) > 2 and start(sys.executable, "-c", "".join([*lines, ending])).finish() == 0
