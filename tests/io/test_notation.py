"""Signs that change which notes sound, and what a score keeps for a follower and an accompanist."""

import pytest
from notation import barline, direction, measures, meter, note, score_of

from pyonmf.io.notation import Hold, Ornament, Pedal

BACK = "<backup><duration>4</duration></backup>"
DIAMOND = "<notehead>diamond</notehead>"
CHORD = "<chord/>"


def struck(score):
    return [(n.start, n.pitch) for n in score.notes]


def order(bars):
    return "".join(str(pitch - 59) for pitch in score_of(bars).pitches)


def rest(length=4, more="", attributes=""):
    return f"<note><rest {attributes}/><duration>{length}</duration>{more}</note>"


def attributes(inside):
    return f"<attributes>{inside}</attributes>"


def style(inside, staff=""):
    return attributes(f"<measure-style {staff}>{inside}</measure-style>")


def notations(inside):
    return f"<notations>{inside}</notations>"


def ornaments(inside):
    return notations(f"<ornaments>{inside}</ornaments>")


def harmonic(role):
    return notations(f"<technical><harmonic><{role}-pitch/></harmonic></technical>")


def named(name):
    return f'<part-list><score-part id="P0"><part-name>{name}</part-name></score-part></part-list>'


def key(fifths):
    return attributes(f"<key><fifths>{fifths}</fifths></key>")


def dynamic(name):
    return direction(f"<dynamics><{name}/></dynamics>")


@pytest.mark.parametrize(
    ("instrument", "chord", "keys"),
    [
        ("", note(69, 4, harmonic("base")) + note(74, 4, CHORD + harmonic("touching")), [93]),
        ("", note(62) + note(69, 4, CHORD + DIAMOND), [81]),
        ("", note(62) + note(66, 4, CHORD + DIAMOND), [90]),
        ("", note(67, 4, DIAMOND) + note(62, 4, CHORD), [86]),
        ("", note(62) + note(67, 4, CHORD + DIAMOND) + note(86, 4, CHORD), [86]),
        ("", note(62, 4, harmonic("base")) + note(86, 4, CHORD + harmonic("sounding")), [86]),
        (
            "",
            note(57)
            + note(62, 4, CHORD + DIAMOND)
            + note(64, 4, CHORD)
            + note(69, 4, CHORD + DIAMOND),
            [81, 88],
        ),
        ("Violin", note(60, 4, DIAMOND), [79]),
        ("Violoncello", note(64, 4, harmonic("touching")), [76]),
        ("Violin", note(81, 4, notations("<technical><harmonic/></technical>")), [81]),
        ("Flute", note(60, 4, DIAMOND) + note(79, 4, CHORD), [79]),
        ("Harp", note(60, 4, harmonic("base")), [72]),
        ("Piano", note(60, 4, DIAMOND), [60]),
    ],
)
def test_harmonics_have_their_sounding_pitch(instrument, chord, keys):
    assert list(score_of([chord], head=named(instrument)).pitches) == keys


def repeat_sign(count):
    return style(f'<measure-repeat type="start">{count}</measure-repeat>')


@pytest.mark.parametrize("empty", [rest(), "", "<forward><duration>4</duration></forward>"])
def test_a_measure_repeat_fills_empty_bars_until_it_stops(empty):
    stop = style('<measure-repeat type="stop"/>')
    bars = [note(60), note(61), repeat_sign(2) + empty, empty, empty, stop + rest(), note(62)]
    assert struck(score_of(bars)) == [(0, 60), (4, 61), (8, 60), (12, 61), (16, 60), (24, 62)]


def test_a_measure_repeat_does_not_double_notes_or_outlast_new_ones():
    assert (
        order([note(60), repeat_sign(1) + note(60), rest(), note(61), rest(), note(62)]) == "11123"
    )


def test_a_measure_repeat_keeps_to_its_staff():
    sign = style('<measure-repeat type="start">1</measure-repeat>', 'number="2"')
    lower = "<staff>2</staff>"
    bars = [note(72) + BACK + note(48, 4, lower), sign + rest() + BACK + rest(4, lower)]
    assert struck(score_of(bars)) == [(0, 48), (0, 72), (4, 48)]


def test_a_beat_repeat():
    start, stop = (style(f'<beat-repeat type="{kind}"/>') for kind in ("start", "stop"))
    bar = note(60, 0.5) + note(62, 0.5) + start + rest(1) + rest(1) + stop + rest(1)
    assert struck(score_of([bar])) == [(0, 60), (0.5, 62), (1, 60), (1.5, 62), (2, 60), (2.5, 62)]


def test_slashes_are_no_notes():
    start = style('<slash type="start"><except-voice>2</except-voice></slash>')
    bars = [
        note(71, 4, "<notehead>slash</notehead>"),
        start + note(71) + BACK + note(50, 4, "<voice>2</voice>"),
        style('<slash type="stop"/>') + note(62),
    ]
    assert struck(score_of(bars)) == [(4, 50), (8, 62)]


@pytest.mark.parametrize(
    "bar",
    [
        rest(6, "<type>whole</type>"),
        rest(8, attributes='measure="yes"'),
        rest(4, "<type>whole</type>"),
        rest(6) + "<backup><duration>3</duration></backup>" + note(40, 3, "<staff>2</staff>"),
        note(40, 3) + "<backup><duration>3</duration></backup>" + rest(6, "<staff>2</staff>"),
    ],
)
def test_a_bars_rest_lasts_a_bar_whatever_its_duration(bar):
    score = score_of([meter(3) + note(60, 3), bar, note(62, 3)])
    assert set(struck(score)) - {(3, 40)} == {(0, 60), (6, 62)}


@pytest.mark.parametrize(
    ("plan", "played"),
    [
        ("o o ] :| [2 o ] o", "12134"),
        ("|: o [1 o ] :| o o ] o", "121345"),
        ("o o ] :| o ] |: o o ] :| [2 o ]", "12134546"),
        ("o [1 o ] o ] :| [2 o ]", "12314"),
        ("o o ] o", "123"),
    ],
)
def test_endings_that_have_only_their_end_marked(plan, played):
    bars = [
        bar.replace('number="1" type="stop"', 'number="" type="stop"') for bar in measures(plan)
    ]
    assert order(bars) == played


@pytest.mark.parametrize(
    ("plan", "new_key", "played"),
    [
        ("o :| |: o Menuetto_da_capo :|", 1, "11221"),
        ("o :| |: o :| |: o :| |: o :| Menuetto_D.C.", None, "1122334412"),
        ("o o || o o Scherzo_da_capo", None, "123412"),
        ("o :| o ^Menuet_II o Menuet_I_da_capo", None, "112312"),
        ("o || ^Menuetto o :| |: o :| Menuetto_da_capo", 2, "122332"),
        ("o :| |: o :| D.C.", 1, "112212"),
    ],
)
def test_a_dance_is_played_again_without_its_trio(plan, new_key, played):
    bars = measures(plan)
    if new_key:
        bars[new_key] = key(-2) + bars[new_key]
    if "^Menuetto" in plan:
        bars[1] = meter(4) + bars[1]
    assert order(bars) == played


@pytest.mark.parametrize("kind", ["ossia", "cue", "editorial", "alternate"])
def test_staves_that_are_not_played(kind):
    details = '<staff-details number="2"><staff-type>{}</staff-type></staff-details>'
    both = note(60) + BACK + note(72, 4, "<staff>2</staff>")
    bars = [attributes(details.format(name)) + both for name in (kind, "regular")]
    assert struck(score_of(bars)) == [(0, 60), (4, 60), (4, 72)]


@pytest.mark.parametrize("both_marked", [False, True])
def test_a_part_with_bar_lines_of_its_own(both_marked):
    def bars(count, keys, shared):
        free = 'non-controlling="yes"'
        return [
            (f'number="{n + 1}" {"" if n in shared else free}', meter(count) + note(pitch, count))
            for n, pitch in enumerate(keys)
        ]

    minuet = bars(3, [60, 61, 62], (0, 2) if both_marked else (0, 1, 2))
    score = score_of(minuet, bars(2, [40, 41, 42, 43], (0, 3)))
    assert struck(score) == [(0, 40), (0, 60), (2, 41), (3, 61), (4, 42), (6, 43), (6, 62)]
    assert score.bar_and_beat(4) == (2, 2)


def test_what_holds_on_one_time_through_only():
    second = note(64, 2).replace("<note>", '<note time-only="2">')
    tied = note(60, 1, '<tie type="start" time-only="1"/>') + note(60, 1, '<tie type="stop"/>')
    faster = '<sound tempo="240" time-only="2"/>'
    score = score_of([faster + tied + second + barline("right", '<repeat direction="backward"/>')])
    assert struck(score) == [(0, 60), (4, 60), (5, 60), (6, 64)]
    assert list(score.seconds([4, 8])) == [2, 3]


@pytest.mark.parametrize(("double", "keys"), [("", [46, 58]), ('above="yes"', [58, 70])])
def test_a_part_that_is_doubled_at_the_octave(double, keys):
    transpose = attributes(f"<transpose><chromatic>-2</chromatic><double {double}/></transpose>")
    assert list(score_of([transpose + note(60)]).pitches) == keys


@pytest.mark.parametrize(
    ("before", "sign", "ornament"),
    [
        ("", "<trill-mark/>", Ornament("trill", (65,))),
        (key(1), "<trill-mark/>", Ornament("trill", (66,))),
        (note(66, 1), "<inverted-mordent/>", Ornament("inverted-mordent", (66,))),
        ("", "<trill-mark/><accidental-mark>sharp</accidental-mark>", Ornament("trill", (66,))),
        (key(-4), "<mordent/>", Ornament("mordent", (61,))),
        (
            "",
            '<delayed-turn/><accidental-mark placement="below">sharp</accidental-mark>',
            Ornament("turn", (65, 63), after=1),
        ),
        ("", '<tremolo type="single">2</tremolo>', Ornament("tremolo", step=0.25)),
    ],
)
def test_ornaments_take_their_neighbours_from_the_key(before, sign, ornament):
    assert score_of([before + note(64, 2, ornaments(sign))]).notes[-1].ornament == ornament


def test_a_trill_goes_on_under_its_line_and_may_begin_on_a_tied_note():
    line = ornaments('<trill-mark/><wavy-line type="start"/>')
    bars = [
        note(60, 4, '<tie type="start"/>'),
        note(60, 4, '<tie type="stop"/>' + line),
        note(62, 4, ornaments('<wavy-line type="stop"/>')),
        note(64),
    ]
    found = [n.ornament for n in score_of(bars).notes]
    assert found == [Ornament("trill", (62,), after=4), Ornament("trill", (64,)), None]


def test_each_half_of_a_tremolo_knows_the_other():
    start, stop = (ornaments(f'<tremolo type="{kind}">3</tremolo>') for kind in ("start", "stop"))
    score = score_of([note(48, 2, start) + note(52, 2, CHORD) + note(55, 2, stop)])
    assert [n.ornament[:3] for n in score.notes] == [
        ("alternation", (55,), 0.125),
        ("alternation", (55,), 0.125),
        ("alternation-end", (52, 48), 0.125),
    ]


def test_grace_notes_keep_their_order():
    score = score_of([note(67, 0, "<grace/>") + note(62, 0, "<grace/>") + note(60)])
    assert {n.pitch: n.grace for n in score.notes} == {67: 2, 62: 1, 60: 0}


def test_holds_on_notes_rests_and_bar_lines_come_with_each_repeat():
    breath = notations("<articulations><breath-mark/></articulations>")
    end = barline("right", '<fermata/><repeat direction="backward"/>')
    score = score_of([note(60, 1, breath) + rest(2, notations("<fermata/>")) + note(62, 1) + end])
    once = [Hold(0, 1, 0, "breath"), Hold(1, 3, 0, "fermata"), Hold(4, 4, 0, "fermata")]
    assert list(score.holds) == once + [Hold(a + 4, b + 4, 0, kind) for a, b, _, kind in once]


def test_dynamics_hairpins_and_accents():
    swell, stop = (direction(f'<wedge type="{kind}"/>') for kind in ("crescendo", "stop"))
    accent = notations("<articulations><accent/></articulations>")
    bars = [
        dynamic("pp") + swell + note(60, 1) * 4 + stop,
        dynamic("f") + note(60, 2) + dynamic("p") + note(60, 1) + note(60, 1, accent),
        dynamic("sf") + note(60, 2) + note(60, 2),
    ]
    score = score_of(bars, [note(40)])
    assert [n.velocity for n in score.notes if n.part == 0] == [36, 51, 66, 81, 96, 49, 63, 96, 49]
    assert [n.velocity for n in score.notes if n.part == 1] == [80]


def test_a_repeat_goes_back_to_its_dynamic():
    one, two, three = measures("o |: o o :|")
    score = score_of([dynamic("p") + one, two, dynamic("f") + three])
    assert [n.velocity for n in score.notes] == [49, 49, 96, 49, 96]


def test_slurs_staccato_and_pedal():
    slur, unslur = (notations(f'<slur type="{kind}"/>') for kind in ("start", "stop"))
    dot = notations("<articulations><staccato/></articulations>")
    down, change, up = (
        direction(f'<pedal type="{kind}"/>') for kind in ("start", "change", "stop")
    )
    bar = down + note(60, 1, slur) + note(61, 1) + change + note(62, 1, unslur) + up
    score = score_of([bar + note(63, 1, dot) + note(67, 1, CHORD), down + note(60), note(60)])
    found = [set(n.articulations) for n in score.notes[:5]]
    assert found == [{"legato"}, {"legato"}, set(), {"staccato"}, {"staccato"}]
    assert score.pedals == (Pedal(0, 2, 0), Pedal(2, 3, 0), Pedal(4, 8, 0))


def test_every_place_maps_to_its_written_measure():
    split = note(61, 2) + barline("middle", '<repeat direction="backward"/>') + note(62, 2)
    score = score_of([note(60), split, note(63)])
    assert [n.measure for n in score.notes] == [0, 1, 0, 1, 1, 2]
    assert [score.written_bar(n.start + 1) for n in score.notes] == [0, 1, 0, 1, 1, 2]
    assert [stretch.measure.offset for stretch in score.stretches] == [0, 0, 0, 0, 2, 0]
