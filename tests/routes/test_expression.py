from support import Rehearsal, off, on

from pyonmf import Expression
from pyonmf.events import pair_events
from pyonmf.io.bend import Bends


def test_midi_announces_the_range_sends_only_changes_and_resets():
    bends = Bends()
    first = [m.bytes() for m in bends.express(Expression(60, 100, 0.5, 0, channel=2))]
    assert first[:4] == [[0xB1, 101, 0], [0xB1, 100, 0], [0xB1, 6, 2], [0xB1, 38, 0]]
    assert first[-2:] == [[0xE1, 0, 96], [0xB1, 11, 64]]
    assert [m.pitch for m in bends.express(Expression(60, -900, 0.5, 0, channel=2))] == [-8192]
    assert [m.pitch for m in bends.after_note(2)] == [0] and not list(bends.after_note(1))
    assert [m.bytes() for m in bends.rest()] == [[0xB1, 11, 127]] and not list(bends.rest())


def test_osc_carries_it_only_while_the_note_sounds_and_at_most_50_times_a_second():
    rehearsal = Rehearsal(routes={"a": {"osc": 9, "transpose": 12}})
    curve = [Expression(60, float(hop), 0.5, hop / 100) for hop in range(10)]
    rehearsal.stage.take("piano", [curve[0], on(60), *curve[:6], off(60), *curve[6:]])
    assert rehearsal.sent("a") == [
        ("/pyonmf/note", 72, 90, 1),
        *[("/pyonmf/expression", 72, cents, 0.5, 1) for cents in (0, 2, 4)],
        ("/pyonmf/note", 72, 0, 1),
    ]


def test_a_note_keeps_its_curve():
    curve = [Expression(60, 5, 0.5, 0.1), Expression(60, -5, 0.6, 0.2), Expression(60, 0, 0, 0.4)]
    bent, plain = pair_events([on(60), *curve, off(60, 0.3), on(62, 1), off(62, 2)])
    assert bent.curve == ((0.1, 5, 0.5), (0.2, -5, 0.6)) and plain.curve == ()
