"""The network against a numpy twin, and cases that users of other transcribers have met."""

import numpy as np
import pytest
from support import RATE, melody, pitches, prelude_notes, sampled, synthesise

from pyonmf import Note, transcribe
from pyonmf.engine.detect import network
from pyonmf.engine.detect.features import OFFSETS, make_features
from pyonmf.evaluate.scoring import onset_f1
from pyonmf.io.audio import resampled


@pytest.mark.parametrize("name", ["detector", "partner-detector", "general-detector"])
def test_network_matches_its_twin_while_keys_sleep_and_wake(name):
    w, rng = network.shipped_weights(name), np.random.default_rng(0)
    net, table = network.make_network(w), make_features().table
    hidden, cell = np.zeros((2, 88, net.units))

    def layer(name, *inputs):
        bias = w[f"{name}_bias"]
        return np.hstack(inputs) @ w[name].T + (bias[keys] if name == "first" else bias)

    for count in (88, 1, 0, 37, 22, 3, 88):
        table[:] = rng.random(table.size) ** 3
        keys, sent = np.sort(rng.permutation(88)[:count]), np.zeros((168, network.MESSAGE))
        x = layer("second", layer("first", table[keys[:, None] + OFFSETS]).clip(0)).clip(0)
        gates = layer("gates", x, hidden[keys])
        admit, keep, _, show = np.hsplit(1 / (1 + np.exp(-gates)), 4)
        cell[keys] = keep * cell[keys] + admit * np.tanh(np.hsplit(gates, 4)[2])
        hidden[keys] = show * np.tanh(cell[keys])
        sent[40 + keys] = layer("send", hidden[keys]).clip(0)
        heard = [sent[40 + keys + distance] for distance in network.LISTENS_TO]
        chorus = np.tile(sent.sum(0) * network.CHORUS_GAIN, (count, 1))
        wanted = layer("answer", layer("merge", hidden[keys], *heard, chorus).clip(0))
        network.step_network(net, table, keys)
        np.testing.assert_allclose(net.outputs.reshape(88, -1)[keys], wanted, atol=0.06)


@pytest.mark.parametrize("chord", [[36], [48], [60], [72], [88], [48, 60], [60, 72]])
def test_a_lone_note_or_octave_gives_no_extra_notes(chord):
    audio = sampled([Note(0.5, 2.0, key, 80) for key in chord])
    assert sorted(pitches(transcribe(audio, RATE))) == chord


@pytest.mark.parametrize(
    "played",
    [
        melody([60, 62, 64, 65, 67, 69, 71, 72] * 2, 0.1, 0.04),
        melody([64] * 16, 0.125, 0.07),
        melody([57] * 6, 0.55, 0.5),
        [Note(n.start_time_s, 5, n.pitch_midi, 75) for n in melody([43, 50, 59, 62, 69, 77], 0.3)],
    ],
    ids=["staccato", "eight a second", "half-second tones", "pedalled arpeggio"],
)
def test_notes_come_out_whole(played):
    assert pitches(transcribe(sampled(played), RATE)) == pitches(played)


def test_a_crescendo_rises():
    played = [Note(0.5 + 0.6 * i, 0.9 + 0.6 * i, 62, 30 + 15 * i) for i in range(7)]
    velocities = [note.velocity for note in transcribe(sampled(played), RATE)]
    assert len(velocities) == 7 and np.all(np.diff(velocities) > 0)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x / 20,
        lambda x: x + 0.2,
        lambda x: np.clip(x, -0.4, 0.4),
        lambda x: x + 0.01 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / RATE),
    ],
    ids=["quiet", "offset", "clipped", "hum"],
)
def test_spoiled_sound_gives_the_same_notes(prelude, spoil):
    assert onset_f1(transcribe(spoil(prelude[0]), RATE), prelude_notes()) >= 96


@pytest.mark.parametrize(("hz", "tuning"), [(432, "auto"), (446, "auto"), (415, 415)])
def test_other_tunings(prelude, hz, tuning):
    found = transcribe(resampled(prelude[0], RATE * hz / 440, RATE), RATE, tuning=tuning)
    truth = [Note(n.start_time_s * 440 / hz, 99, n.pitch_midi) for n in prelude_notes()]
    assert onset_f1(found, truth) >= 96


@pytest.mark.parametrize("preset", ["balanced", "fast", "classic", "harmonic"])
def test_a_minute_of_hiss_and_hum_is_no_music(preset):
    t = np.arange(60 * RATE) / RATE
    hum = sum(np.sin(2 * np.pi * 50 * n * t) / n for n in (1, 2, 3, 5))
    noise = 1e-3 * (np.random.default_rng(0).normal(size=len(t)) + hum)
    assert len(transcribe(noise, RATE, preset=preset)) <= 1


def test_synthetic_tones_are_heard():
    played = melody([48, 55, 64, 72, 79])
    assert pitches(transcribe(synthesise(played), RATE)) == pitches(played)
