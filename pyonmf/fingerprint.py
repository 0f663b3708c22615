"""A digest of all that a function would be compiled from.

Numba freezes the constants that a kernel reads and links in the kernels that it calls, from any
file. So both are followed, by the names in its bytecode. Comments and line numbers do not count.
"""

import enum
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_PLAIN = (int, float, complex, str, bytes, range, slice, type(None), type(...), np.generic)


@functools.cache
def file_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # typed at a prompt, or inside an archive
        return b""


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self._places: dict[object, int] = {}  # of the functions met, in the order of meeting

    def _note(self, *facts: object) -> None:
        self.digest.update(repr(facts).encode())

    def add(self, value: object) -> None:
        self._note(type(value).__qualname__)
        if isinstance(value, enum.Enum):
            self.add((value.name, value.value))
        elif isinstance(value, _PLAIN):
            self._note(value)
        elif isinstance(value, np.ndarray):
            self._note(value.dtype, value.shape, value.flags.c_contiguous)
            self.digest.update(value.tobytes())
        elif isinstance(value, tuple | list):
            self._note(len(value), getattr(value, "_fields", ()))
            for item in value:
                self.add(item)
        elif isinstance(value, dict):
            self.add(list(value.items()))
        elif isinstance(value, set | frozenset):
            self._note(sorted(map(repr, value)))
        elif isinstance(value, types.CodeType):
            self._note(value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable)
            self.add(value.co_consts)
        elif isinstance(value, type):
            self._note(value.__module__, value.__qualname__, getattr(value, "_fields", ()))
            self.add(list(value) if issubclass(value, enum.Enum) else None)
            self.add(getattr(value, "_field_defaults", None))
        elif function := getattr(value, "py_func", None):  # a kernel
            self.add_function(function)
        elif isinstance(function := getattr(value, "__wrapped__", value), types.FunctionType):
            # An intrinsic or an overloaded function, which anything in its file may implement.
            self.digest.update(file_digest(function.__code__.co_filename))
            self.add_function(function)
        elif " at 0x" not in (text := repr(value)):  # a dtype, a ufunc, one of Numba's types
            self._note(text)

    def add_function(self, function: types.FunctionType) -> None:
        self._note(function.__module__, function.__qualname__, self._places.get(function))
        if function in self._places or _is_a_library(function.__module__):
            return
        self._places[function] = len(self._places)
        self.add((function.__code__, function.__defaults__))
        names = list(dict.fromkeys(_names(function.__code__)))
        for cell in function.__closure__ or ():
            self._add_named(cell.cell_contents, names)
        for name in names:
            if name in function.__globals__:
                self._add_named(function.__globals__[name], names)

    def _add_named(self, value: object, names: list[str]) -> None:
        """Of a module, only what the function may take from it counts."""
        if not isinstance(value, types.ModuleType):
            self.add(value)
            return
        self._note(value.__name__)
        if not _is_a_library(value.__name__):
            for name in names:
                if name in vars(value):
                    self._add_named(vars(value)[name], [other for other in names if other != name])


def _is_a_library(module: str | None) -> bool:
    """Those are known by their versions."""
    top = (module or "").partition(".")[0]
    return top in ("numba", "numpy", "llvmlite") or top in sys.stdlib_module_names


def fingerprint(function: types.FunctionType, *others: object) -> str:
    """It changes with `function`, with what that reads or calls, and with `others`."""
    walk = _Walk()
    walk.add_function(function)
    walk.add(others)
    return walk.digest.hexdigest()
