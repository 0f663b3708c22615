"""Scores as lines of music: where their bars are, what is shown, and what is kept out."""

import re
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from notation import barline, direction, document, measures, meter, note
from support import PRELUDE_SCORE

from pyonmf.io.score import read_score
from pyonmf.page.drawing.draw import draw
from pyonmf.page.drawing.model import Size
from pyonmf.page.drawing.svg import NAMESPACE, read_page
from pyonmf.stage.score import locate

TABLET = Size(768, 900)
REST = '<note><rest measure="yes"/><duration>4</duration></note>'
HOSTILE = "&lt;/tspan&gt;&lt;script&gt;alert(1)&lt;/script&gt;&quot; onload=&quot;alert(2)"


def quarter(key):
    return note(key, 1).replace("</note>", "<type>quarter</type></note>")


def scale(bars, first=60):
    bar = "".join(quarter(first + step) for step in (0, 2, 4, 5))
    return [meter(4) + bar] + [bar] * (bars - 1)


def drawn(text, *, bars="printed", part=None, alone=True, size=TABLET):
    """The file is gone by the time that it is drawn, as when a composer is saving it again."""
    path = Path("s.musicxml")
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    score = read_score(path, bars, part=part)
    path.unlink()
    source = {"path": score.path, "data": score.data, "numbering": bars, "player": score.player}
    description, images = draw(source, size, alone)
    for bar in description["bars"]:  # a touch asks for this place
        assert locate(score, *bar["place"]) == pytest.approx(bar["start"])
        assert 0 < bar["left"] < bar["right"] <= 1
    return description, [image.decode() for image in images]


def count(images, kind):
    return sum(image.count(f'class="{kind}"') for image in images)


def boxes(description):
    return [(bar["system"], bar["left"], bar["right"]) for bar in description["bars"]]


@pytest.mark.parametrize("numbering", ["played", "printed"])
def test_each_playing_of_a_bar_is_at_its_place_on_the_page(numbering):
    plan = "meter o |: o segno o [1 o ] :| [2 o ] o tocoda o ds coda o"
    description, images = drawn(document(measures(plan)), bars=numbering)
    order = [1, 2, 3, 4, 2, 3, 5, 6, 7, 3, 5, 6, 8]
    written = sorted(set(boxes(description)))
    assert [written.index(box) + 1 for box in boxes(description)] == order
    numbers = [bar["bar"] for bar in description["bars"]]
    assert numbers == (order if numbering == "printed" else list(range(1, 14)))
    assert count(images, "note") == 8 and not description["remark"]


def test_beats_are_where_their_notes_are():
    description, (image,) = drawn(document(scale(2)))
    width = float(re.findall(r'viewBox="0 0 (\d+)', image)[1])
    margin = float(re.search(r'page-margin" transform="translate\((\d+)', image)[1])
    heads = re.findall(r'class="notehead"><use [^>]*translate\((\d+)', image)
    points = [point for bar in description["bars"] for point in bar["points"][:-1]]
    assert [at for at, _ in points] == list(range(8))
    assert [x for _, x in points] == pytest.approx(
        [(int(head) + margin) / width for head in heads], abs=1e-3
    )


def test_a_repeat_sign_within_a_bar_divides_it():
    sign = barline("middle", '<repeat direction="backward"/>')
    cut = quarter(60) + quarter(62) + sign + quarter(64) + quarter(65)
    description, _ = drawn(document([*scale(1), cut]))
    first, half, again, half_again, rest = boxes(description)
    assert (first, half) == (again, half_again) and half[2] == rest[1]
    assert [description["bars"][-1][key] for key in ("bar", "beat", "pass")] == [2, 3, 1]


@pytest.mark.parametrize("size", [Size(320, 448), TABLET, Size(1024, 640)])
def test_two_systems_fit_the_height_and_fill_the_width(size):
    description, images = drawn(document(*[scale(16)] * 4), size=size)
    assert count(images, "note") == 4 * 16 * 4
    assert all(size.width * h / w < size.height / 2 for w, h in description["systems"])
    assert all(right > 0.97 for _, right in description["extents"][:-1])


def test_the_players_part_stands_alone_with_the_signs_of_the_top_part():
    top = scale(6, 72)
    top[2] = direction("<rehearsal>Q</rehearsal>") + direction("dolce") + top[2]
    many = (
        "<attributes><measure-style><multiple-rest>3</multiple-rest></measure-style></attributes>"
    )
    own = [*scale(3), many + REST, REST, REST]
    text = document(top, own)
    description, images = drawn(text, part=2)
    assert description["has_part"] and count(images, "note") == 12
    assert ">Q<" in "".join(images) and "dolce" not in "".join(images)
    assert count(images, "multiRest") == 1 and len(set(boxes(description))) == 6
    assert count(drawn(text, part=2, alone=False)[1], "note") == 36
    assert not drawn(text)[0]["has_part"]


def test_zipped_timewise_and_oddly_numbered_scores_are_drawn_whole():
    bars = "".join(
        f'<measure number="1"><part id="A">{bar}</part><part id="B">{bar}</part></measure>'
        for bar in scale(3)
    )
    with zipfile.ZipFile("s.mxl", "w") as archive:
        archive.writestr("s.xml", f"<score-timewise>{bars}</score-timewise>")
    description, images = drawn(Path("s.mxl").read_bytes(), bars="played")
    assert count(images, "note") == 24 and len(set(boxes(description))) == 3


def test_a_scores_text_stays_text():
    words = f'<words font-family="{HOSTILE}" color="{HOSTILE}" id="{HOSTILE}">{HOSTILE}</words>'
    link = '<link xmlns:xlink="http://www.w3.org/1999/xlink" xlink:href="javascript:alert(3)"/>'
    bar = meter(4) + link + direction(words) + direction('<image source="a.svg"/>') + note(60)
    description, (image,) = drawn(document([bar]))
    root = ElementTree.fromstring(image)
    assert not description["remark"] and "<script>alert(1)" in "".join(root.itertext())
    assert not root.findall(".//{*}script") and "javascript" not in image and "a.svg" not in image
    assert not [name for one in root.iter() for name in one.attrib if name.startswith("on")]


def test_only_shapes_and_text_are_let_through():
    inside = '<script>x</script><a><path/></a><foreignObject/><image href="x"/>'
    inside += '<use href="http://x.test/" onclick="x"/><use href="#own"/>'
    page = read_page(
        f'<svg xmlns="{NAMESPACE}" viewBox="0 0 9 9" onload="x"><svg viewBox="0 0 90 90">'
        f'<g class="page-margin" transform="translate(1, 1)">{inside}</g></svg></svg>'
    )
    root = ElementTree.fromstring(page.system.svg)
    assert [use.attrib for use in root.find("{*}svg/{*}g")] == [{}, {"href": "#own"}]
    assert "onload" not in root.attrib


def note_shapes(images):
    return [
        [float(number) for number in place]
        for place in re.findall(r'x="([\d.]+)" y="([\d.]+)"[^>]*"#1c2733"', "".join(images))
    ]


def test_a_midi_score_is_a_piano_roll():
    description, images = drawn(PRELUDE_SCORE.read_bytes())
    score = read_score(PRELUDE_SCORE)
    assert [bar["bar"] for bar in description["bars"]][:4] == [1, 2, 3, 4]
    shapes = note_shapes(images)
    assert len(shapes) == len(score.starts) and not description["remark"]
    first = description["bars"][0]
    span = (first["right"] - first["left"]) * TABLET.width
    for (x, y), start, pitch in zip(shapes[:16], score.starts, score.pitches, strict=False):
        assert x == pytest.approx(first["left"] * TABLET.width + span * start / 4, abs=0.2)
        assert y == pytest.approx(shapes[0][1] - 7 * (pitch - score.pitches[0]), abs=0.2)


def test_without_the_extra_it_is_a_piano_roll_that_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "verovio", None)
    text = document(measures("meter |: o o :|"), scale(2))
    description, images = drawn(text, part=2, alone=False)
    assert 'pip install ".[notation]"' in description["remark"]
    assert [bar["pass"] for bar in description["bars"]] == [1, 1, 2, 2]
    assert len(note_shapes(images)) == 16 and "".join(images).count("#a9b4c0") == 4
    assert "#a9b4c0" not in "".join(drawn(text, part=2)[1])
