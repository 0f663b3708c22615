"""MIDI files as sequencers, keyboards and converters leave them."""

import random
from pathlib import Path

import pytest
from notation import END, chunk, midi_file, midi_notes

from pyonmf import PyonmfError
from pyonmf.io.notes import read_notes
from pyonmf.io.score import read_score

BODY = midi_notes(4) + END
TRACK, EMPTY = chunk(b"MTrk", BODY), chunk(b"MTrk", END)
ODD_EVENTS = {
    "unknown meta": b"\xff\x4b\x01\x01",
    "8 sharps": b"\xff\x59\x02\x08\0",
    "key of no mode": b"\xff\x59\x02\0\xff",
    "short tempo": b"\xff\x51\x01\x07",
    "empty meter": b"\xff\x58\0",
    "bad SMPTE offset": b"\xff\x54\x05\xff\xff\xff\xff\xff",
    "text with a chunk's name": b"\xff\x01\x04MTrk",
    "sysex with high bytes": b"\xf0\x03\xff\x80\xf7",
    "escape": b"\xf7\x01\xf8",
    "clock": b"\xf8",
    "song position": b"\xf2\0\0",
    "controller over 127": b"\xb0\x07\xff",
    "end of track": b"\xff\x2f\0",
}
RUNNING = b"\0\x90" + b"\0".join(bytes([k, 80, 48, 255, 1, 0, 48, k, 0]) for k in range(60, 64))
FILES = {
    **{
        name: midi_file(chunk(b"MTrk", midi_notes(4, b"\x30" + event) + END))
        for name, event in ODD_EVENTS.items()
    },
    "running status over meta events": midi_file(chunk(b"MTrk", RUNNING + END)),
    "RIFF": b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + midi_file(TRACK) + b"LIST\x04\0\0\0INFO",
    "MacBinary": bytes(128) + midi_file(TRACK) + bytes(50),
    "other chunks": midi_file(chunk(b"XFIH", b"MTrk" * 3), TRACK, chunk(b"XFKM", b"la")),
    "long header": b"MThd\0\0\0\x08\0\0\0\x01\0\x60\0\0" + TRACK,
    "padding": midi_file(EMPTY, b"\0", TRACK, b"\x1a" * 30, tracks=2),
    "more tracks than stated": midi_file(EMPTY, TRACK),
    "no end of track": midi_file(chunk(b"MTrk", midi_notes(4))),
    "type 2 of one piece": midi_file(TRACK, kind=2),
    **{
        f"length {length}": midi_file(chunk(b"MTrk", BODY, length), EMPTY, tracks=2)
        for length in (0, 20, len(BODY) - 1, len(BODY) + 3, 2**32 - 1)
    },
    "length over the next": midi_file(chunk(b"MTrk", END, 4 + len(TRACK)), TRACK, tracks=2),
    "last length too long": midi_file(chunk(b"MTrk", BODY, len(BODY) + 3)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", FILES)
def test_oddities_cost_no_note_and_no_time(case):
    Path("s.mid").write_bytes(FILES[case])
    score = read_score("s.mid")
    assert list(score.starts) == [0, 1, 2, 3] and list(score.ends) == [1, 2, 3, 4]
    found = [(note.start_time_s, note.pitch_midi) for note in read_notes("s.mid")]
    assert found == [(0, 60), (0.5, 61), (1, 62), (1.5, 63)]


@pytest.mark.parametrize(
    ("data", "word"),
    [
        (midi_file(TRACK)[:-15], "track 1 is cut short"),
        (midi_file(TRACK)[:-16], "track 1 is cut short"),
        (midi_file(chunk(b"MTrk", midi_notes(3) + END), tracks=3), "only 1 of its 3 tracks"),
    ],
)
def test_lost_notes_are_named(data, word):
    Path("s.mid").write_bytes(data)
    with pytest.warns(UserWarning, match=word):
        assert len(read_notes("s.mid")) == 3


@pytest.mark.filterwarnings("ignore::pyonmf.errors.PyonmfWarning")
def test_any_damage_gives_a_sound_score_or_one_line():
    rng, read = random.Random(0), 0
    for _ in range(600):
        data = bytearray(rng.choice(list(FILES.values())))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 2)] = rng.randbytes(rng.randint(0, 2))
        Path("s.mid").write_bytes(data)
        try:
            score = read_score("s.mid", rng.choice(["played", "printed"]))
        except PyonmfError as error:
            assert "s.mid" in str(error) and "\n" not in str(error)
        else:
            read += 1
            assert (score.ends >= score.starts).all() and score.bar_and_beat(score.length)[1] >= 1
    assert read > 300
