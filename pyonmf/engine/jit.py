"""How kernels are compiled, cached, and chosen by the type of their stage.

No other module uses a private part of Numba. tests/engine/test_jit.py lists those used here.
"""

import functools
import hashlib
import os
import sys
import tempfile
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, codegen, event
from numba.experimental import structref
from numba.extending import overload

from pyonmf.arrays import Array

Kernel = Callable[..., Any]

# Every fast-math licence but "no NaN" and "no Inf": the input check has to see those.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


declare_function = cgutils.get_or_insert_function


def cpu_features() -> str:
    """Those that code is compiled for, as LLVM names them."""
    chosen = getattr(numba.config, "CPU_FEATURES", None)
    return str(codegen.get_host_cpu_features() if chosen is None else chosen)


@functools.cache
def cache_folder(package: str = "engine") -> Path | None:
    """A writable folder for the compiled code of a sub-package, or None.

    Numba does not notice when a function that a cached kernel calls has changed in another file,
    so the folder is named after the text of the engine's kernels and of the sub-package's own.
    """
    digest, top = hashlib.sha256(), Path(__file__).parent.parent
    for path in sorted({*top.glob("engine/**/*.py"), *top.glob(f"{package}/**/*.py")}):
        text = path.read_bytes()
        if any(mark in text for mark in (b"@kernel", b"@entry", b"@intrinsic")):
            digest.update(text)
    home = Path(os.path.expanduser("~"))
    usual = {
        "win32": os.environ.get("LOCALAPPDATA", home),
        "darwin": home / "Library" / "Caches",
    }.get(sys.platform, os.environ.get("XDG_CACHE_HOME", home / ".cache"))
    root = os.environ.get("NUMBA_CACHE_DIR") or usual
    folder = Path(root, "pyonmf", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    compiled = numba.njit(
        fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, **options
    )(function)
    if folder := cache_folder([*function.__module__.split("."), "engine"][1]):
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = theirs
    return compiled


class _Kernel:
    """Compiled once for other kernels to call and, only if Python calls it, once more for that.

    The code that unpacks Python's arguments takes longer to compile than most kernels.
    """

    def __init__(self, function: Any) -> None:
        self.py_func = function
        self._inner = _compile(function, _nrt=False, no_cpython_wrapper=True)
        self._numba_type_ = self._inner._numba_type_

    @functools.cached_property
    def _outer(self) -> Any:
        twin = types.FunctionType(self.py_func.__code__, self.py_func.__globals__)
        twin.__qualname__ += "_called"  # the cache goes by this name
        return _compile(twin, _nrt=False)

    def __call__(self, *arguments: Any) -> Any:
        return self._outer(*arguments)


def kernel(function: Kernel) -> Kernel:
    """Compile without Numba's memory manager: a kernel that allocates does not compile."""
    return _Kernel(function)


def unchecked(function: Any, *examples: Any) -> Kernel:
    """A kernel compiled now for the types of `examples`, which later calls are trusted to have.

    Finding the type of a nested tuple takes Numba longer than most kernels run.
    """
    dispatcher = function._outer if isinstance(function, _Kernel) else function
    compiled: Kernel = dispatcher.compile(tuple(map(numba.typeof, examples)))
    return compiled


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that may hold references or allocate."""
    return _compile(function, _nrt=True)


@structref.register
class _BoxType(numba.types.StructRef):
    pass


class _Box(structref.StructRefProxy):
    """Holds stages and their input in native form, so that a call need not unpack them again."""


structref.define_proxy(_Box, _BoxType, ["stages", "block"])


@entry
def _box(stages: Any, block: Array) -> Any:
    return _Box(stages, block)


@entry
def _bind(box: Any, block: Array) -> None:
    box.block = block


def boxed(function: Any, stages: object, block: Array) -> tuple[Callable[[Array], None], Kernel]:
    """(bind, run) for an entry that takes a box of `stages` and `block`, which `bind` replaces."""
    box = _box(stages, block)
    bind, run = unchecked(_bind, box, block), unchecked(function, box)
    return functools.partial(bind, box), functools.partial(run, box)


def stage_step() -> Any:
    """A step of the pipeline, which each kind of stage carries out in its own way.

    `@step.of(Stage)` registers the kernel for a NamedTuple class. The choice is made at compile
    time from the first argument, so a preset compiles only the stages that it uses.
    """
    kernels: dict[type, Kernel] = {}

    def step(stage: Any, *arguments: Any) -> Any:
        return kernels[type(stage)](stage, *arguments)

    @overload(step, jit_options={"_nrt": False, "no_cpython_wrapper": True})
    def choose(stage, *arguments):  # type: ignore[no-untyped-def]
        chosen = kernels[stage.instance_class]
        return lambda stage, *arguments: chosen(stage, *arguments)

    step.of = lambda kind: lambda function: kernels.setdefault(kind, function)  # type: ignore[attr-defined]
    return step


def record(**fields: float) -> Array:
    """Scalars that a kernel may change, as `state[0].name`: integers, or else doubles."""
    kinds = [(name, "i8" if isinstance(value, int) else "f8") for name, value in fields.items()]
    return np.array([tuple(fields.values())], dtype=np.dtype(kinds, align=True))


def on_first_compile(tell: Callable[[], object]) -> None:
    """Call `tell` once, when Numba first has to compile because its cache does not serve."""

    class Notice(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                tell()

        def on_end(self, _: Any) -> None:
            """Numba requires this."""

    event.register("numba:compile", Notice())
