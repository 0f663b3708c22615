import json
import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import PYONMF, RATE, ROOT, prelude_notes

from pyonmf.cli.arguments import make_parser
from pyonmf.cli.main import main
from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.io.notes import read_notes, write_notes
from pyonmf.settings import SPECS
from pyonmf.stage.commands import COMMANDS


@pytest.mark.parametrize("name", ["o.mid", "o.CSV", "new/o.json"])
def test_transcribe_then_evaluate(cli, clip, name):
    cli("transcribe", clip, "-o", name, "--plot", "roll.png")
    write_notes("truth.csv", prelude_notes()[:16])
    scores = json.loads(cli("evaluate", name, "truth.csv", "--json"))
    assert (scores["precision"], scores["recall"]) == (100, 75)
    assert Path("roll.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_does_not_stop_a_batch(clip, capsys, jobs):
    Path("bad.wav").write_text("no audio")
    Path("other").mkdir()
    shutil.copy(clip, "other/clip.wav")
    arguments = f"transcribe bad.wav clip.wav other -o out --format csv --jobs {jobs}"
    assert main(arguments.split()) == 1 and "bad.wav: not readable" in capsys.readouterr().err
    assert [len(read_notes(path)) for path in Path("out").iterdir()] == [12, 12]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("transcribe clip.wav -o clip.wav", "format is not known"),
        ("transcribe clip.wav -o link.mid", "also an input"),
        ("transcribe clip.wav -o o.mid --plot link.png", "also an input"),
        ("follow s.mid clip.wav -o link.mid", "also an input"),
        ("learn clip.wav --labels l.csv -o link.png", "also an input"),
        ("live --input-file clip.wav --record link.mid", "also an input"),
        ("learn clip.wav -o d.npz --rows 5", "--preset exemplar"),
        ("transcribe clip.wav -o clip.wav/o.mid", "cannot be written"),
        ("transcribe clip.wav -o o.mid --sensitivity 9", "0 to 1"),
        ("live --osc nowhere", "HOST:PORT"),
        ("transcribe", "--help"),
    ],
)
def test_refusals_are_one_line_and_lose_nothing(refusal, clip, command, cause):
    before = clip.read_bytes()
    os.link(clip, "link.mid")
    os.link(clip, "link.png")
    assert cause in refusal(*command.split()) and clip.read_bytes() == before


def test_a_missing_extra_says_how_to_install_it(refusal, clip, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "[plot]" in refusal("transcribe", clip, "-o", "o.mid", "--plot", "p.png")


def test_init_keeps_the_users_changes(cli):
    cli("init", "p")
    Path("p/bridge.yaml").write_text("mine")
    assert "kept your" in cli("init", "p") and Path("p/bridge.yaml").read_text() == "mine"


def test_the_monitor_draws_on_a_terminal_and_warns_of_clipping(prelude, monkeypatch):
    soundfile.write("loud.wav", np.clip(3 * prelude[0][: 2 * RATE], -1, 1), RATE)
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    live = subprocess.Popen(
        [*PYONMF, "live", "--input-file", "loud.wav", "--record", "r.mid"], stdout=theirs
    )
    os.close(theirs)
    screen = b""
    while b"late blocks\r\n" not in screen[-20:]:
        screen += os.read(ours, 4096)
    assert live.wait() == 0
    assert all(
        text in screen for text in (b"\x1b[K", b"CLIPPING", b"recent C4 E4", b"route record")
    )


def test_it_runs_with_nowhere_to_keep_compiled_code(clip):
    code = "import numpy; from pyonmf.engine import jit, simd;"
    code += "simd.fill(numpy.zeros(1), 1); print(jit.cache_folder())"
    result = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_CACHE_DIR": str(clip)},
        capture_output=True,
    )
    assert result.stdout.strip() == b"None" and not result.stderr


def test_the_manual_lists_every_setting_and_has_no_dead_links():
    tables = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    for name, spec in (SPECS | IMPROVISER_SPECS).items():
        assert f"| `{name}` | {spec.range} |" in tables and spec.help in tables
    for page in (ROOT / "README.md", *ROOT.glob("[dt]*/*.md"), *ROOT.glob("docs/*/*.md")):
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert not anchor or anchor in slugs, (page, name, anchor)


def test_the_manual_lists_every_command_as_it_is_declared():
    table = (
        (ROOT / "docs/osc.md").read_text("utf-8").partition("## In")[2].partition("## Status")[0]
    )
    rows = [
        [c.strip(" `") for c in r.split("|")[1:4]] for r in table.splitlines() if r[:4] == "| `/"
    ]
    assert rows == [[f"/pyonmf/{n}", c.arguments, c.help.strip("`")] for n, c in COMMANDS.items()]


def test_the_help_of_live_begins_with_routes_and_ends_with_the_papers_settings(capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args(["live", "--help"])
    text = capsys.readouterr().out.partition("options:")[2]
    order = ["--osc", "--page", "--preset P", "--device", "--sensitivity", "their papers", "--beta"]
    assert sorted(order, key=text.index) == order
