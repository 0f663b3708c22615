"""The pyo objects, on a real server that is stepped by hand."""

import gc
import threading

import numpy as np
import pytest
from support import (
    PRELUDE_SCORE,
    RATE,
    assert_alternating,
    melody,
    off,
    on,
    synthesise,
    triples,
    wait_for,
)

from pyonmf import AudioFollower, AudioNotein, Expression, NoteStreams, Synth, Transcriber
from pyonmf.host.notein import pyo
from pyonmf.host.taps import Tap
from pyonmf.settings import SYNTHS

BLOCK = 256


def record(server, seconds, *signals):
    """Per signal: voices x samples."""
    taps = [[Tap(pyo.Sig(pyo.Dummy([voice]))) for voice in s.getBaseObjects()] for s in signals]
    blocks = []
    for _ in range(round(seconds * RATE / BLOCK)):
        server.process()
        blocks.append([np.array([tap.samples for tap in row]) for row in taps])
    return [np.hstack(parts) for parts in zip(*blocks, strict=True)]


def player(audio):
    table = pyo.DataTable(len(audio))
    np.asarray(table.getBuffer())[: len(audio)] = audio
    return pyo.TableScan(table)


def test_many_listeners_share_out_the_blocks_and_hear_the_same(server):
    played = melody([60, 64, 67])
    sound = player(synthesise(played))
    heard = [[] for _ in range(16)]
    listeners = [AudioNotein(sound, callback=events.append) for events in heard]
    engines = [listener._listening.listener.engine for listener in listeners]
    read_s = []
    for _ in range(2 * RATE // BLOCK):
        server.process()
        read_s.append([engine.stages.frame.state["read_s"][0] for engine in engines])
    for listener in listeners:
        listener.close()
    hops = np.rint(100 * np.diff(read_s, axis=0)).sum(axis=1)
    assert hops.max() <= 24  # each has one hop or two in a block, so 32 if they were in step
    for events in heard:
        ons = [event for event in events if event.is_on]
        assert [event.pitch for event in ons] == [60, 64, 67]
        starts_s = [note.start_time_s for note in played]
        assert [event.time_s for event in ons] == pytest.approx(starts_s, abs=0.02)


def test_streams_carry_the_engines_notes_in_the_block_that_decides_them(server, prelude):
    heard, own = [], []
    server.setCallback(lambda: own.append(1))
    sound = player(prelude[0])
    notes, other = AudioNotein(sound, callback=heard.append), AudioNotein(sound, 4, 1, 70, mul=2)
    names = ("pitch", "velocity", "trigon", "trigoff")
    pitch, velocity, ons, offs, hz, doubled = record(
        server, 3, *(notes[n] for n in names), other["pitch"], other["velocity"]
    )
    wanted = Transcriber(RATE).process(prelude[0][: pitch.shape[1]])
    struck = [(t // BLOCK, pitch[v, t], round(127 * velocity[v, t])) for t, v in np.argwhere(ons.T)]
    assert struck == [
        ((round(e.decided_at_s * RATE) - 1) // BLOCK, e.pitch, e.velocity)
        for e in wanted
        if e.is_on
    ]
    assert offs.sum() == sum(not event.is_on for event in wanted) and not velocity[offs > 0].any()
    assert set(np.unique(hz).round()) == {0, 523, 659} and len(hz) == 4
    assert doubled.max() == pytest.approx(2 * velocity[pitch >= 70].max())
    assert len(own) == pitch.shape[1] // BLOCK
    wait_for(lambda: heard == wanted)


def test_they_behave_as_those_of_notein(server):
    theirs, ours = pyo.Notein(3, 2, 48, 72, mul=0.5), NoteStreams(3, 2, 48, 72, mul=0.5)
    assert len(ours) == len(theirs) and isinstance(ours, pyo.PyoObject)
    for pitch, velocity in ((64, 100), (80, 90), (67, 50), (64, 0)):
        theirs._newNote((pitch, velocity))
        ours.send(on(pitch, 0, velocity))
        record(server, 0.03, ours)
        sounding = [
            sorted(
                (p, v)
                for p, v in zip(x.get("pitch", True), x.get("velocity", True), strict=True)
                if v
            )
            for x in (ours, theirs)
        ]
        np.testing.assert_allclose(*sounding, rtol=1e-5)


def test_the_oldest_voice_is_stolen_and_its_envelope_restarts(server):
    notes = NoteStreams(poly=2)
    for event in (on(60), on(62), on(64), off(60)):
        notes.send(event)
    pitch, velocity = record(server, 0.03, notes["pitch"], notes["velocity"])
    assert list(pitch[:, -1]) == [64, 62] and list(velocity[0, :3] > 0) == [True, False, True]


def test_live_setters_table_input_and_stop(server, prelude):
    heard = []
    notes = AudioNotein(pyo.Sig([0, 0]), callback=heard.append)
    table, notes.sensitivity = notes.table, 0.45
    notes.setSettings(highest_key=60)
    notes.setInput(player(prelude[0]), 0.01)
    notes.setDictionary(None)
    record(server, 0.55, notes)
    assert np.argmax(table.getTable()) == 60 and notes.sensitivity == 0.45
    notes.stop()
    assert not record(server, 1.5, notes["velocity"])[0].any()
    notes.close()
    assert [event.pitch for event in heard] == [60, 60]


@pytest.mark.parametrize("fault", ["raises", "exits", "is slow"])
def test_audio_goes_on_when_a_callback(server, prelude, fault, capsys):
    gate, calls = threading.Event(), []

    def callback(event):
        calls.append(event)
        if fault != "is slow":
            raise (ValueError if fault == "raises" else SystemExit)("oops")
        gate.wait()

    notes = AudioNotein(player(prelude[0]), callback=callback)
    assert record(server, 2.4, notes["trigon"])[0].sum() == 12
    gate.set()
    notes.close()
    assert_alternating(triples(calls))
    printed = capsys.readouterr().err
    assert printed.count("while listening") == (fault != "is slow")
    if fault == "raises":
        assert f"{__file__}, line {callback.__code__.co_firstlineno + 3}: ValueError" in printed


def test_an_error_in_the_engine_ends_all_notes(server, prelude, capsys):
    heard = []
    notes = AudioNotein(player(prelude[0]), callback=heard.append)
    assert record(server, 0.7, notes["velocity"])[0][:, -1].any()
    notes._listening.listener.engine._run = None
    assert not record(server, 0.1, notes["velocity"])[0].any()
    notes.close()
    assert_alternating(triples(heard))
    assert "TypeError" in capsys.readouterr().err


def test_stop_leaves_the_engine_to_the_audio_thread_and_needs_no_further_block(server, prelude):
    heard, threads = [], []
    notes = AudioNotein(player(prelude[0]), callback=heard.append)
    engine = notes._listening.listener.engine
    release = engine.release
    engine.release = lambda: threads.append(threading.current_thread()) or release()
    record(server, 0.7, notes)
    stopper = threading.Thread(target=notes.stop)
    stopper.start()
    stopper.join()
    wait_for(lambda: len(heard) == 4)
    assert not threads
    assert not record(server, 0.02, notes["velocity"])[0][:, -1].any()
    assert threads == [threading.current_thread()]
    notes.close()
    assert_alternating(triples(heard))


def test_a_follower_tells_of_its_error_once_and_loses_its_confidence(server, prelude, capsys):
    follower = AudioFollower(player(prelude[0]), PRELUDE_SCORE)
    assert record(server, 1.5, follower["confidence"])[0][0, -1] > 0.5
    follower._following.listener.engine._run = None
    position, confidence = record(server, 0.1, follower, follower["confidence"])
    assert position.min() == position.max() > 0 and not confidence.any()
    follower.close()
    assert capsys.readouterr().err.count("TypeError while listening") == 1


def test_a_synth_is_played_by_pyos_own_notein_and_can_be_stopped(server):
    notes = pyo.Notein(4)
    synth = Synth(notes, "pad", mul=[1, 0])
    notes._newNote((69, 100))
    left, right = record(server, 1, synth)[0]
    assert np.argmax(abs(np.fft.rfft(left, RATE))) == pytest.approx(440, abs=1)
    assert left.std() > 0.02 and not right.any()
    synth.stop()
    assert not record(server, 0.05, synth)[0].any()
    synth.play()
    assert record(server, 0.05, synth)[0][0].std() > 0.02


def test_a_stream_outlives_its_name_and_a_dropped_object_stops(server, prelude):
    heard = []
    triggers = AudioNotein(player(prelude[0]), callback=heard.append)["trigon"]
    gc.collect()
    assert record(server, 0.7, triggers)[0].sum() == 2
    del triggers
    gc.collect()
    record(server, 1, pyo.Sig(0))
    assert len(heard) == 4
    assert_alternating(triples(heard))


@pytest.mark.parametrize("name", SYNTHS)
def test_synths_are_in_tune_and_fall_silent(server, name):
    notes = NoteStreams()
    synth = Synth(notes, name)
    notes.send(on(69, 0, 70))
    sound = record(server, 1, synth)[0][0]
    assert np.argmax(abs(np.fft.rfft(sound, RATE))) == pytest.approx(440, abs=2)
    assert 0.02 < abs(sound).max() < 0.6
    notes.send(off(69))
    fading = record(server, 4, synth)[0]
    assert np.isfinite(fading).all() and abs(fading[:, -999:]).max() < 1e-3


@pytest.mark.parametrize("name", SYNTHS)
def test_synths_follow_bend_and_loudness(server, name):
    notes = NoteStreams()
    synth = Synth(notes, name)
    notes.send(on(69, 0, 70))
    notes.send(Expression(69, 50, 70 / 127, 0))
    sound, cents = record(server, 1, synth, notes["cents"])
    assert np.argmax(abs(np.fft.rfft(sound[0], RATE))) == pytest.approx(453, abs=2)
    notes.send(Expression(69, 50, 0, 0))
    assert cents[0, -1] == 50 and abs(record(server, 3, synth)[0][:, -999:]).max() < 1e-4


def test_a_feed_can_be_given_and_taken_away_while_it_listens(server):
    heard, feed = [], synthesise(melody([45, 57, 50, 62], start_s=3.5), tail_s=3)
    feed[: 4 * RATE] += np.random.default_rng(0).normal(0, 0.02, 4 * RATE).astype("f")
    sound = player(feed)
    notes = AudioNotein(pyo.SDelay(sound, 0.04), callback=heard.append)
    record(server, 0.06, notes)
    notes.setSpeakers(sound)
    record(server, 4.2, notes)
    notes.speakers = None
    record(server, 1.2, notes)
    notes.close()
    assert [event.pitch for event in heard if event.is_on and event.time_s > 3.4][-2:] == [50, 62]
    assert not [event for event in heard if 3.4 < event.time_s < 4.2]


def test_follower_streams_and_cues(server, prelude):
    follower = AudioFollower(player(prelude[0]), PRELUDE_SCORE, [(2, 3), 2])
    position, tempo, cue, trigger = (
        x[0] for x in record(server, 6, follower, *(follower[n] for n in ("tempo", "cue", "trig")))
    )
    np.testing.assert_allclose(np.flatnonzero(trigger) / RATE, [3.12, 4.48], atol=0.08)
    assert list(cue[trigger > 0]) == [1, 2] and tempo[-1] == pytest.approx(88, abs=3)
    assert position[-1] == pytest.approx(5.6 / 0.68, abs=0.15)
