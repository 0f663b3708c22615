"""Compiled code is reused exactly when nothing that it was made from has changed."""

import os
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
from support import ROOT

from pyonmf import cache
from pyonmf.engine.jit import TESTED_NUMBA
from pyonmf.fingerprint import fingerprint

FILES = {
    "constants.py": """
import numpy as np
WIDTH = 3
DEPTH = 10
TABLE = np.array([1, 2])
UNUSED = 0
""",
    "callee.py": """
from typing import NamedTuple
import constants
from pyonmf.engine.jit import kernel, stage_step
step = stage_step()
class Stage(NamedTuple):
    gain: int
@kernel
def deep(x, more=0):
    return x * constants.DEPTH + more
""",
    "stage.py": """
from callee import Stage, step
from pyonmf.engine.jit import kernel
@step.of(Stage)
@kernel
def _scale(p, x):
    return p.gain * x + 1000
""",
    "caller.py": """
import stage
from callee import Stage, deep, step
from constants import TABLE, WIDTH
from pyonmf.engine.jit import kernel, on_compile
@kernel
def total(p):
    return step(p, deep(WIDTH)) + TABLE[1]
compiled = []
on_compile(compiled.append)
print(total(Stage(2)), bool(compiled))
""",
}
RESULT = 1062


@pytest.fixture
def program(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").absolute()))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    for name, text in FILES.items():
        Path(name).write_text(text)


def launch():
    return subprocess.Popen([sys.executable, "caller.py"], stdout=subprocess.PIPE, text=True)


def run(process=None):
    """The program's result, and whether it had to compile."""
    result, compiled = (process or launch()).communicate(timeout=300)[0].split()
    return int(result), compiled == "True"


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


@pytest.mark.slow
@pytest.mark.usefixtures("program")
def test_only_a_change_that_reaches_a_kernel_compiles_it_again():
    assert run() == (RESULT, True)
    edit("constants.py", "UNUSED = 0", "UNUSED = 1")
    edit("callee.py", "@kernel", "# A comment moves the lines.\n@kernel")
    assert run() == (RESULT, False)
    edit("constants.py", "DEPTH = 10", "DEPTH = 20")
    assert run() == (RESULT + 60, True)
    edit("stage.py", "1000", "2000")
    assert run() == (RESULT + 1060, True)


@pytest.mark.slow
@pytest.mark.usefixtures("program")
def test_first_starts_at_once_and_damaged_files():
    assert [run(process)[0] for process in [launch() for _ in range(3)]] == [RESULT] * 3
    files = sorted(Path("cache/pyonmf/kernels").iterdir())
    assert len(files) == 3
    files[0].write_bytes(b"")
    files[1].write_bytes(files[1].read_bytes()[:-100])
    files[2].write_bytes(files[2].read_bytes()[:-100] + bytes(100))
    assert run() == (RESULT, True)
    assert run() == (RESULT, False)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("C = 1", "C = 2"),
        ("C = 1", "C = 1.0"),
        ("C = np.float32(1)", "C = np.float64(1)"),
        ("C = (1, (2, 3))", "C = (1, (2, 4))"),
        ("C = np.arange(5000)", "C = np.arange(5000); C[2500] = 0"),
        ("C = np.dtype([('a', 'f8')])", "C = np.dtype([('a', 'f4')])"),
        ("C = np.float32", "C = np.float64"),
        ("C = np.sin", "C = np.cos"),
        ("C = math.sin", "C = math.cos"),
        ("C = namedtuple('C', 'a b')", "C = namedtuple('C', 'b a')"),
        ("C = IntEnum('C', 'a b')", "C = IntEnum('C', 'b a')"),
        ("C = kernel(lambda x=1: x)", "C = kernel(lambda x=2: x)"),
        ("C = (lambda n: kernel(lambda: n))(1)", "C = (lambda n: kernel(lambda: n))(2)"),
        ("D = 1; C = intrinsic(lambda _: D)", "D = 2; C = intrinsic(lambda _: D)"),
    ],
)
def test_every_kind_of_frozen_value_counts(before, after):
    imports = """
import math, numpy as np
from collections import namedtuple
from enum import IntEnum
from numba.extending import intrinsic
from pyonmf.engine.jit import kernel
"""

    def digest(line):
        names = {"__name__": "example"}
        exec(f"{imports}{line}\ndef reader(): return [C for _ in range(2)]", names)
        return fingerprint(names["reader"])

    assert digest(before) == digest(before) != digest(after)


def test_files_that_have_long_been_unused_go(monkeypatch):
    folder = Path("kernels").absolute()
    folder.mkdir()
    monkeypatch.setattr(cache, "cache_folder", lambda: folder)
    for name in ("old", "used"):
        cache.save(name, b"code")
        os.utime(folder / name, (0, time.time() - 400 * 24 * 3600))
    assert cache.load("used") == b"code"
    cache._remove_unused.cache_clear()
    cache.save("new", b"code")
    assert sorted(path.name for path in folder.iterdir()) == ["new", "used"]


@pytest.mark.slow
def test_a_numba_that_has_moved_a_part_is_named_in_one_line(clip):
    script = """
import sys, numba.core.codegen
del numba.core.codegen.JITCodeLibrary
from pyonmf.cli.main import main
sys.exit(main(["transcribe", "clip.wav", "-o", "notes.csv"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and f'pip install "{TESTED_NUMBA}"' in line


def test_an_install_gets_a_numba_that_has_been_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert TESTED_NUMBA in project["dependencies"]
