import math
import os
import random
import socket
import tempfile
import threading
import time
import tracemalloc
from pathlib import Path

import mido
import pytest
from pythonosc.osc_bundle_builder import OscBundleBuilder
from pythonosc.osc_message import OscMessage
from support import Receiver, assert_alternating, free_port, off, on, triples, wait_for

from pyonmf.errors import PyonmfWarning
from pyonmf.events import Expression
from pyonmf.io.notes import read_notes
from pyonmf.routes import record
from pyonmf.routes.inbox import MOST_PER_S, Inbox
from pyonmf.routes.osc import OscOutlet, packet
from pyonmf.routes.record import RecordOutlet, make_way
from pyonmf.routes.route import MOST_WAITING, CallbackOutlet, NoteFilter, Route


def close(route):
    route.finish(999)
    route.wait(10)


@pytest.mark.parametrize("seed", range(12))
def test_ons_and_offs_alternate_on_every_route_whatever_comes(seed, receiver):
    rng, heard = random.Random(seed), []
    chosen = NoteFilter(58, 66, rng.randint(1, 60), 127, (), rng.randint(-3, 3), rng.randint(0, 1))
    outlets = CallbackOutlet(heard.append), OscOutlet("127.0.0.1", receiver.port)
    outlets[1].stale_s = math.inf  # a busy machine can hold a thread up for longer
    routes = [
        Route(outlet, chosen) for outlet in (*outlets, RecordOutlet(Path("r.mid"), lambda: 0))
    ]
    for step in range(200):
        velocity = rng.choice([0, rng.randint(1, 127)])
        event = on(rng.randint(56, 68), step / 10, velocity, channel=rng.randint(1, 2))
        source, panic = rng.choice("ab"), rng.random() < 0.03
        for route in routes:
            route.release(step / 10) if panic else route.note(event, source)
    for route in routes:
        close(route)
    receiver.close()
    assert_alternating(triples(heard))
    assert receiver.notes == triples(heard) and 2 * len(read_notes("r.mid")) == len(heard)


def test_filter():
    chosen = NoteFilter(60, 72, 20, 100, ("Flute",), 12, 5)
    assert triples([chosen.apply(on(60, instrument="flute"))]) == [(72, 90, 5)]
    refused = on(59, instrument="flute"), on(60, 0, 101, instrument="flute"), on(60)
    assert not any(map(chosen.apply, refused))
    assert NoteFilter(transpose=40).apply(on(100)) is None


def test_a_stalled_target_holds_up_nothing_and_loses_no_note_off():
    gate, slow, quick = threading.Event(), [], []
    routes = (
        Route(CallbackOutlet(lambda e: gate.wait() and slow.append(e))),
        Route(CallbackOutlet(quick.append)),
    )
    for step in range(3000):
        for route in routes:
            route.note((off if step % 2 else on)(60))
        if step % 100 == 99:
            wait_for(lambda count=step + 1: len(quick) == count)
    assert routes[0].state == "behind" and routes[0].dropped
    gate.set()
    close(routes[0])
    assert_alternating(triples(slow))
    assert len(slow) <= MOST_WAITING + 4


def test_an_absent_osc_target_comes_back():
    port = free_port()
    route = Route(OscOutlet("127.0.0.1", port))
    for event in (on(60), off(60), on(61)):
        route.note(event)
    wait_for(lambda: route.sent == 2 and route.state == "nobody listening")
    time.sleep(1.1)
    receiver = Receiver(port)
    route.note(on(62))
    route.note(on(63))
    wait_for(lambda: route.state == "ok" or (route.note(on(63)) and False))
    close(route)
    receiver.close()
    assert receiver.notes[0] == (62, 90, 1) and (61, 0, 1) in receiver.notes


def test_osc_is_plain_and_names_stay_text(receiver):
    outlet = OscOutlet("127.0.0.1", receiver.port, "/x", parts=True)
    outlet.note(on(60, instrument="Flûte 笛", cents=12.5, channel=2))
    receiver.close()
    assert receiver.messages == [
        ("/x/note", 60, 90, 2),
        ("/x/part/flute", 60, 90, 12.5, "Flûte 笛"),
    ]
    assert b",ifsf" in packet("/a", True, 0.5, "x", 2**40)


@pytest.mark.parametrize("name", ["r.mid", "r.csv", "r.json"])
def test_a_recording_is_readable_while_it_is_made(name):
    route = Route(RecordOutlet(Path(name), lambda: 12.0))
    for event in (on(60, 1), off(60, 2), on(64, 11)):
        route.note(event)
    wait_for(lambda: Path(name).exists() and len(read_notes(name)) == 2)
    assert [(n.start_time_s, n.end_time_s) for n in read_notes(name)] == [(1, 2), (11, 12)]
    close(route)
    with pytest.warns(PyonmfWarning, match="the earlier take"):
        assert make_way(Path(name)) == Path(name)
    assert len(read_notes(name.replace(".", ".1."))) == 2


@pytest.mark.parametrize("room", [True, False], ids=["spooled", "no temporary folder"])
@pytest.mark.parametrize("name", ["r.mid", "r.csv", "r.json"])
def test_a_long_recording_is_whole_and_kept_out_of_memory(name, room, monkeypatch):
    monkeypatch.setattr(record, "_MOST_IN_MEMORY", 256)
    if not room:
        monkeypatch.setattr(tempfile, "tempdir", "gone")
    recorder, played = RecordOutlet(Path(name), lambda: 600.0), [40 + i % 47 for i in range(500)]
    tracemalloc.start()
    for start_s, pitch in enumerate(played):
        recorder.note(on(pitch, start_s))
        recorder.note(off(pitch, start_s + 0.5))
    recorder.tick()
    own = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, record.__file__)])
    tracemalloc.stop()
    assert (sum(trace.size for trace in own.traces) < 12000) == room
    assert [note.pitch_midi for note in read_notes(name)] == played
    recorder.close()
    assert [note.pitch_midi for note in read_notes(name)] == played


def test_a_midi_recording_keeps_each_notes_bends():
    recorder = RecordOutlet(Path("r.mid"), lambda: 3.0)
    for start_s, cents in ((1, 50), (2, -100)):
        recorder.note(on(60, start_s))
        recorder.express(Expression(60, cents, 0.5, start_s + 0.1))
        recorder.note(off(60, start_s + 0.5))
    recorder.close()
    bends = [message.pitch for message in mido.MidiFile("r.mid") if message.type == "pitchwheel"]
    assert [bend for bend in bends if bend] == [2048, -4096]


def test_a_recording_that_another_program_holds_is_saved_under_another_name(monkeypatch):
    def as_on_windows(move):
        def refusing(source, target):
            if Path("r.csv") in (Path(source), Path(target)):
                raise PermissionError(13, "Access is denied")
            move(source, target)

        return refusing

    recorder = RecordOutlet(Path("r.csv"), lambda: 3.0)
    recorder.note(on(60, 1))
    recorder.tick()
    monkeypatch.setattr(os, "replace", as_on_windows(os.replace))
    monkeypatch.setattr(os, "rename", as_on_windows(os.rename))
    for event in (off(60, 2), on(62, 2), off(62, 3)):
        recorder.note(event)
    with pytest.warns(PyonmfWarning, match=r"Access is denied\): the take is saved as r.1.csv"):
        recorder.close()
    assert [note.pitch_midi for note in read_notes("r.1.csv")] == [60, 62]
    with pytest.warns(PyonmfWarning, match="in use"):
        assert make_way(Path("r.csv")) == Path("r.2.csv")


def test_malformed_and_flooding_packets_are_dropped_and_counted():
    port, rng, taken = free_port(), random.Random(0), []
    inbox, bundle = Inbox("127.0.0.1", port), OscBundleBuilder(0)
    bundle.add_content(OscMessage(packet("/in/bundle", 1)))
    with socket.socket(type=socket.SOCK_DGRAM) as sender:

        def send(data):
            sender.sendto(data, ("127.0.0.1", port))
            taken.extend(address for address, *_ in inbox.read())

        bad = [b"", b"/a\0\0,i\0\0", b"/a\0\0,b\0\0\x7f\xff\xff\xff", b"#bundle\0" + b"\xff" * 16]
        for data in (
            *bad,
            packet("/a", "x" * 2000),
            *(b"x" + rng.randbytes(30) for _ in range(20)),
        ):
            send(data)
        send(bundle.build().dgram)
        assert (taken, inbox.dropped) == (["/in/bundle"], 25)
        began = time.monotonic()
        for _ in range(2000):
            send(packet("/flood"))
        assert len(taken) <= MOST_PER_S * (1.1 + time.monotonic() - began)
    assert len(taken) + inbox.dropped == 2026
    inbox.close()
