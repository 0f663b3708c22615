"""The monitor's panel, at the sizes of ordinary terminals."""

import re

import pytest

from pyonmf.cli.panel import Row, panel
from pyonmf.stage.view import View

SCENES = ["Introduction", "Shadows", "The storm rises", "嵐の前の静けさ", "Recapitulation", "Coda"]
ERROR = (
    "pieces/a-long-name.yaml, line 27: there is no scene 'strom': did you mean 'The storm rises'?"
)


@pytest.fixture
def seen():
    status = {"time_s": 61.0, "notes": 3, "load": 0.1, "late_blocks": 0, "dropped_packets": 0}
    status |= {"muted": 1, "scene": "Shadows", "speakers/grand piano": 23.4}
    status |= {"input/grand piano": "clipping: turn the input's gain down"}
    return View(
        status=status,
        inputs={"grand piano": (-20.0, -3.0, 441.5)},
        sensitivities={"grand piano": 0.5},
        routes={f"r\x1b[2J{number}": (0, "ok", True) for number in range(4)},
        sounding={60},
        recent=[],
        scenes=SCENES,
        controlled=True,
    )


def plain(lines):
    return [re.sub(r"\x1b\[[\d;]*m", "", line) for line in lines]


@pytest.mark.parametrize("width", [40, 60, 80, 132])
def test_nothing_is_cut_off(seen, width):
    lines = plain(panel(seen, [Row([], ERROR)], width, 40))
    assert all(len(line.encode("euc_jp")) < width for line in lines)  # two bytes, two columns
    for whole in ("speakers -23 dB", "sensitivity 0.50", "MUTED", *SCENES):
        assert any(whole in line for line in lines), whole
    text = " ".join(" ".join(lines).split())
    assert ERROR in text and "CLIPPING: turn the input's gain down" in text and "\x1b" not in text


def test_a_low_terminal_keeps_the_warnings(seen):
    lines = plain(panel(seen, [Row([], ERROR, 4)], 80, 8))
    assert len(lines) <= 8
    assert all(word in "".join(lines) for word in ("MUTED", "CLIPPING", "line 27", "Shadows"))
