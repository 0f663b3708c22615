from support import off, on

from pyonmf import Expression
from pyonmf.active import ActiveNotes


def test_a_note_is_found_by_its_source_channel_and_key():
    notes = ActiveNotes()
    notes.start(on(60, 1), "first", "piano")
    notes.start(on(60, 2, channel=2), "second", "piano")
    assert notes.get(Expression(60, 5, 0.5, 3, channel=2), "piano").value == "second"
    assert notes.end(off(60), "flute") is None
    assert notes.end(off(60), "piano").value == "first"
    assert len(notes) == 1 and notes.pitches == [60]


def test_a_key_struck_again_is_the_newest_and_a_release_ends_each_once():
    notes = ActiveNotes()
    ended = [notes.update(event) for event in (on(60, 0), on(64, 1), on(60, 2), off(67, 2))]
    assert [note and note.on for note in ended] == [None, None, on(60, 0), None]
    assert notes.release(3) == [off(64, 3), off(60, 3)]
    assert not notes
