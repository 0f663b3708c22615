"""Pitch bend and controller 11 in MIDI files."""

import json
from pathlib import Path

import mido

from pyonmf.events import CurvedNote, Note
from pyonmf.io.notes import read_notes, write_notes


def written(notes):
    """(ms, what, value)"""
    write_notes("n.mid", notes)
    rows, time_s = [], 0
    for message in mido.MidiFile("n.mid"):
        time_s += message.time
        if message.type == "control_change":
            rows.append((round(1000 * time_s), message.control, message.value))
        elif message.type == "pitchwheel":
            rows.append((round(1000 * time_s), "bend", message.pitch))
        elif message.type.startswith("note"):
            rows.append((round(1000 * time_s), message.type, message.note))
    return rows


def test_a_curve_is_set_before_its_note_and_reset_after_it():
    note = CurvedNote(1, 2, 60, 80, curve=((1.05, -50, 0.5), (1.5, 100, 0.5), (2, 25, 0.1)))
    rows = written([note])
    assert rows[:3] == [(0, 101, 0), (0, 100, 0), (0, 6, 2)]
    assert [row for row in rows if row[0]] == [
        (1000, "bend", -2048),
        (1000, 11, 64),
        (1000, "note_on", 60),
        (1500, "bend", 4096),
        (2000, "note_off", 60),
        (2000, "bend", 0),
        (3000, 11, 127),
    ]
    assert [(n.start_time_s, n.end_time_s) for n in read_notes("n.mid")] == [(1, 2)]


def test_a_note_that_lingers_does_not_bend_the_next():
    first = CurvedNote(1, 2.2, 60, 80, curve=((1, 50, 1), (2.1, -50, 1)))
    second = CurvedNote(2, 3, 62, 80, curve=((2, 25, 1),))
    bends = [row for row in written([first, second]) if row[0] and row[1] == "bend"]
    assert bends == [(1000, "bend", 2048), (2000, "bend", 1024), (3000, "bend", 0)]


def test_plain_notes_and_text_files_carry_no_curve():
    assert written([Note(1, 2, 60, 80)]) == [(1000, "note_on", 60), (2000, "note_off", 60)]
    write_notes("n.json", [CurvedNote(1, 2, 60, 80, curve=((1, 50, 1),))])
    document = json.loads(Path("n.json").read_text())
    assert document["version"] == 1 and "curve" not in document["notes"][0]
