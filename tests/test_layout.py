"""The layers of docs/architecture.md, and what a user's editor shows."""

import ast
import graphlib
import inspect

import pytest
from support import ROOT

import pyonmf

LAYERS = ["io", "dictionary", "engine", "sampler", "plugins", "learn", "evaluate", "follow"]
LAYERS += ["accompany", "improvise", "routes", "setup", "stage", "sources", "outlets"]
LAYERS += ["watchdog", "host", "doctor", "page", "cli"]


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


def imports(path):
    """The modules that a file names in its imports, also those only for types."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_the_stage_has_no_import_circle_and_names_no_kind():
    files = (ROOT / "pyonmf/stage").glob("*.py")
    graph = {f"pyonmf.stage.{path.stem}": set(imports(path)) for path in files}
    assert "pyonmf.stage.stage" in list(graphlib.TopologicalSorter(graph).static_order())
    kinds = ("pyonmf.sources", "pyonmf.outlets", "pyonmf.registry", "pyonmf.improvise")
    assert not [name for used in graph.values() for name in used if name.startswith(kinds)]


def test_training_imports_no_benchmark():
    used = [name for path in (ROOT / "training").glob("*.py") for name in imports(path)]
    assert "numpy" in used and not [name for name in used if name.startswith("benchmarks")]


def test_the_tests_mirror_the_package():
    def folders(root, pattern):
        return {path.relative_to(root).parts[0] for path in root.glob(f"*/**/{pattern}")}

    tested = folders(ROOT / "tests", "test_*.py") - {"patches", "training"}
    assert "stage" in tested and tested <= folders(ROOT / "pyonmf", "__init__.py") == set(LAYERS)


@pytest.mark.parametrize("name", pyonmf.__all__)
def test_public_names_are_typed_and_documented(name):
    assert f"import {name} as {name}" in (ROOT / "pyonmf/__init__.py").read_text()
    public = getattr(pyonmf, name)
    ours = [kind for kind in getattr(public, "__mro__", ()) if "pyonmf" in kind.__module__]
    methods = [(k, v) for kind in ours for k, v in vars(kind).items() if inspect.isfunction(v)]
    assert public.__doc__ and not [k for k, v in methods if k[0] != "_" and not v.__doc__]
