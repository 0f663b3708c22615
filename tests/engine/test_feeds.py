"""The ways of giving the engine what the loudspeakers play."""

import numpy as np
import pytest
import soundfile
from support import RATE, melody, pitches, synthesise

from pyonmf import PyonmfError, Setup, Transcriber, transcribe
from pyonmf.engine.engine import Engine
from pyonmf.events import pair_events
from pyonmf.io.midi import write_midi
from pyonmf.io.notes import read_notes
from pyonmf.settings import Settings

PLAYED, OTHER = [60, 64, 67, 72], [45, 57, 50, 62, 53]


@pytest.fixture(scope="module")
def take():
    """Samples x (microphone, feed). The feed is noise, with other notes after three seconds."""
    feed = synthesise(melody(OTHER, 0.4, start_s=3.5), tail_s=1)
    feed += np.random.default_rng(0).normal(0, 0.02, len(feed)).astype("f")
    microphone = 0.7 * np.roll(feed, 700) + 0.2 * np.roll(feed, 1100)
    played = synthesise(melody(PLAYED, start_s=3.7))
    microphone[: len(played)] += played
    return np.transpose([microphone, feed])


def test_files_arrays_and_any_blocks_give_the_players_notes_alone(take):
    assert set(OTHER) <= set(pitches(transcribe(take, RATE, channel=1)))
    notes = transcribe(take, RATE, speakers=2)
    assert pitches(notes) == PLAYED
    soundfile.write("take.wav", take[:, ::-1], RATE, "FLOAT")
    assert transcribe("take.wav", speakers="1") == notes
    transcriber = Transcriber(RATE, feeds=1)
    for size in (37, 1000):
        blocks = np.split(take, range(size, len(take), size))
        events = [e for block in blocks for e in transcriber.process(block[:, 0], block[:, 1])]
        assert pair_events(events + transcriber.flush()) == notes


def test_a_silent_or_broken_feed_changes_nothing(take):
    for value in (0, np.nan):
        channels = np.column_stack([take[:, 0], np.full((len(take), 2), value)])
        assert transcribe(channels, RATE, speakers=(2, 3)) == transcribe(take[:, 0], RATE)


def test_the_room_is_kept_when_the_dictionary_changes(take):
    old, (before, after) = Engine(RATE, Settings(), feeds=1), np.split(take, [round(3.3 * RATE)])
    old.feed(before[:, 0].copy(), before.T[1:].copy())
    new = old.successor(None)
    new.take_over(old)
    events = [*new.feed(after[:, 0].copy(), after.T[1:].copy()), *new.flush()]
    assert pitches(pair_events(events)) == PLAYED


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speakers": 3}, "no channel 3: use 1 to 2"),
        ({"speakers": 1, "channel": 1}, "the microphone's"),
        ({"speakers": "2,2"}, "not valid"),
        ({"speakers": "own"}, "such as 2 or 3,4"),
        ({"speakers": [2, 3, 4]}, "one or two"),
    ],
)
def test_wrong_channels_are_refused(take, options, message):
    with pytest.raises(PyonmfError, match=message):
        transcribe(take, RATE, **options)


def test_a_feed_must_be_declared_and_as_long_as_the_block():
    with pytest.raises(PyonmfError, match="feeds=1"):
        Transcriber(RATE).process(np.zeros(9), np.zeros(9))
    with pytest.raises(PyonmfError, match="pass 9 samples"):
        Transcriber(RATE, feeds=1).process(np.zeros(9), np.zeros(8))


@pytest.mark.parametrize(
    ("speakers", "synth", "plan"),
    [
        (None, True, (0, (), True)),
        (None, False, (0, (), False)),
        ("off", True, (0, (), False)),
        (False, True, (0, (), False)),
        ("3, 4", True, (1, (3, 4), False)),
        ([1, 2], False, (3, (1, 2), False)),
    ],
)
def test_a_set_up_cancels_its_own_synths_unless_told_otherwise(speakers, synth, plan):
    routes = {"a": {"synth": "keys"}} if synth else {}
    (one,) = Setup(
        {"listeners": {"p": {"speakers": speakers}}, "routes": routes}
    ).listeners.values()
    assert (one.channel, one.speakers, one.own_speakers) == plan


def test_the_commands_take_a_feed(take, cli, refusal):
    soundfile.write("take.wav", take, RATE, "FLOAT")
    cli("transcribe", "take.wav", "--channel", 1, "--speakers", 2, "-o", "notes.csv")
    assert pitches(read_notes("notes.csv")) == PLAYED
    write_midi("score.mid", melody([*PLAYED, 45, 50], start_s=0))
    cli("follow", "score.mid", "take.wav", "--speakers", 2, "-o", "path.csv")
    times_s, quarters, _ = np.loadtxt("path.csv", delimiter=",", skiprows=1).T
    assert not quarters[times_s < 3.7].any() and 3 <= quarters[-1] < 4
    for command in (("transcribe", "take.wav"), ("follow", "score.mid", "take.wav")):
        assert "take.wav: there is no channel 3" in refusal(
            *command, "--speakers", 3, "-o", "x.csv"
        )
