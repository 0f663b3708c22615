"""The layers of docs/architecture.md, and what a user's editor shows."""

import ast
import inspect

import pytest
from support import ROOT

import pyonmf

LAYERS = ["io", "dictionary", "engine", "sampler", "plugins", "learn", "evaluate", "follow"]
LAYERS += ["accompany", "improvise", "routes", "setup", "stage", "sources", "outlets"]
LAYERS += ["watchdog", "host", "page", "cli"]


def test_imports_point_up_the_layers():
    wrong = []
    for path in (ROOT / "pyonmf").glob("*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pyonmf."):
                used = node.module.split(".")[1]
                if used in LAYERS and LAYERS.index(used) > LAYERS.index(own):
                    wrong.append(f"{path.relative_to(ROOT)} imports {node.module}")
    assert not wrong


@pytest.mark.parametrize("name", pyonmf.__all__)
def test_public_names_are_typed_and_documented(name):
    assert f"import {name} as {name}" in (ROOT / "pyonmf/__init__.py").read_text()
    public = getattr(pyonmf, name)
    ours = [kind for kind in getattr(public, "__mro__", ()) if "pyonmf" in kind.__module__]
    methods = [(k, v) for kind in ours for k, v in vars(kind).items() if inspect.isfunction(v)]
    assert public.__doc__ and not [k for k, v in methods if k[0] != "_" and not v.__doc__]
