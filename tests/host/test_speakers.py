"""The closed loop: the node's own sound returns to its input."""

import subprocess

import numpy as np
import pytest
from pythonosc.udp_client import SimpleUDPClient
from scipy.signal import fftconvolve
from support import PYONMF, RATE, free_port, need, off, on, wait_for

from pyonmf import AudioNotein, Improviser, NoteStreams, Synth
from pyonmf.host.notein import pyo
from pyonmf.host.taps import Tap

BLOCK, ANSWER_S = 512, 6


def taps(signal):
    return [Tap(pyo.Sig(pyo.Dummy([voice]))) for voice in signal.getBaseObjects()]


def room():
    """From each of two loudspeakers: 15 ms away, a reverberation of 0.5 s, and -6 dB together."""
    size = RATE // 2
    responses = np.random.default_rng(0).normal(size=(2, size)) * 10 ** (
        -3 * np.arange(size) / size
    )
    responses[:, 0] = np.linalg.norm(responses, axis=1)
    responses *= 0.5 / np.linalg.norm(responses.sum(axis=0))
    return np.pad(responses, ((0, 0), (round(0.015 * RATE), 0)))


def converse(server, phrase, sound, cancelling):
    """The times of the notes heard and of those answered, when `phrase` is played twice."""
    table = pyo.DataTable(BLOCK)
    microphone, answer = np.asarray(table.getBuffer())[:BLOCK], NoteStreams(16)
    source, synth = pyo.TableScan(table), Synth(answer, sound)
    notes = AudioNotein(source, speakers=synth if cancelling else None)
    streams = [taps(notes[name]) for name in ("pitch", "velocity", "trigon", "trigoff")]
    speakers, responses = taps(synth), room()
    improviser = Improviser(mode="answer", pause_s=0.8, answer_s=ANSWER_S, seed=1)
    air = np.tile(np.pad(phrase, (0, (ANSWER_S + 3) * RATE)), 2)
    air += np.random.default_rng(1).normal(0, 1e-4, len(air))
    heard, answered = [], []
    for at in range(0, len(air) - RATE, BLOCK):
        microphone[:] = air[at : at + BLOCK]
        server.process()
        now = at / RATE
        for pitch, velocity, began, ended in zip(*streams, strict=True):
            for sample in ended.samples.nonzero()[0]:
                improviser.hear(off(int(pitch.samples[max(0, sample - 1)]), now))
            for sample in began.samples.nonzero()[0]:
                level = round(127 * velocity.samples[sample])
                improviser.hear(on(int(pitch.samples[sample]), now, level))
                heard.append(now)
        for event in improviser.play(now):
            answer.send(event)
            answered += [now] * event.is_on
        spill = fftconvolve([side.samples for side in speakers], responses, axes=1).sum(axis=0)
        air[at + BLOCK : at + BLOCK + len(spill)] += spill
    return np.array(heard), np.array(answered), len(air) / 2 / RATE


@pytest.mark.parametrize(
    ("sound", "cancelling"), [("keys", True), ("bells", True), ("keys", False)]
)
def test_an_improviser_finishes_its_answers_and_learns_only_the_player(
    server, prelude, sound, cancelling
):
    phrase, rate = prelude
    assert rate == RATE
    phrase = phrase[: 6 * RATE] * np.minimum(1, np.arange(6 * RATE)[::-1] / (0.2 * RATE))
    heard, answered, turn_s = converse(server, phrase, sound, cancelling)
    own = heard % turn_s > 6.2
    if not cancelling:
        assert own.mean() > 0.1
        return
    assert own.mean() < 0.02
    for turn in (0, 1):
        assert 30 <= np.sum(~own & (heard // turn_s == turn)) <= 38
        times = answered[answered // turn_s == turn]
        assert np.ptp(times) > ANSWER_S - 1.5 and np.diff(times).max() < 0.8


@pytest.mark.slow
def test_the_sound_check_plays_only_when_asked_and_reports(start, jackd, receiver):
    need("jack_lsp", "jack_connect")
    port = free_port()
    options = ("--osc", receiver.target, "--send", "level", "--control", port)
    live = start(*PYONMF, "live", "--jack", "--synth", "keys", *options)
    live.expect("listening")
    ports = subprocess.check_output(["jack_lsp", "pyonmf"], text=True).split()
    microphone = next(name for name in ports if "input" in name)
    for name in ports:
        if "output" in name:
            subprocess.run(["jack_connect", name, microphone], check=True)

    def levels_db():
        return [rms for _, rms, _ in receiver.at("/pyonmf/level")]

    connected = len(levels_db())
    wait_for(lambda: len(levels_db()) > connected + 20)
    assert max(levels_db()) < -90
    SimpleUDPClient("127.0.0.1", port).send_message("/pyonmf/speakers/check", [])
    ((_, removed_db),) = wait_for(lambda: receiver.at("/pyonmf/speakers"), 120)
    assert removed_db > 20 and -70 < max(levels_db()) < -15
    wait_for(lambda: levels_db()[-1] < -90)
    live.terminate()
    assert live.finish() == 0
