"""The private parts of Numba that pyonmf/engine/jit.py relies on."""

import re
from typing import NamedTuple

import numba
import numpy as np
import pytest
from support import ROOT

from pyonmf.engine.jit import kernel


def _adder(**options):
    return numba.njit(**options)(lambda x: x + 1)


def _refuses_to_allocate():
    with pytest.raises(Exception, match="NRT"):
        numba.njit(_nrt=False)(lambda: np.zeros(3))()
    return True


PARTS = {
    "numba.core.event.Listener": lambda: numba.core.event.Listener and numba.core.event.register,
    "numba.core.codegen.get_host_cpu_features": lambda: numba.core.codegen.get_host_cpu_features,
    "numba.core.cgutils.get_or_insert_function": lambda: numba.core.cgutils.get_or_insert_function,
    "numba.core.serialize.dumps": lambda: numba.core.serialize.dumps,
    "CompileResult._rebuild": lambda: numba.core.compiler.CompileResult._rebuild,
    "numba.core.cgutils.gep_inbounds": lambda: numba.core.cgutils.gep_inbounds,
    "numba.core.cgutils.unpack_tuple": lambda: numba.core.cgutils.unpack_tuple,
    "the steps of JITCodeLibrary": lambda: all(
        hasattr(numba.core.codegen.JITCodeLibrary, step)
        for step in ("_optimize_functions", "_optimize_final_module")
    ),
    "Compiler.compile_extra": lambda: numba.core.compiler.Compiler.compile_extra,
    "AttributeTemplate": lambda: numba.core.typing.templates.AttributeTemplate,
    "BaseContext.populate_array": lambda: numba.core.base.BaseContext.populate_array,
    "Dispatcher._numba_type_": lambda: _adder()._numba_type_,
    "Dispatcher._cache": lambda: _adder()._cache.load_overload,
    "the entry point from Dispatcher.compile": lambda: _adder().compile((numba.int64,))(1) == 2,
    "the option _nrt": _refuses_to_allocate,
    "the options no_cpython_wrapper and no_cfunc_wrapper": lambda: (
        _adder(no_cpython_wrapper=True, no_cfunc_wrapper=True).compile((numba.int64,)) or True
    ),
}


@pytest.mark.parametrize("name", PARTS)
def test_numba_still_has(name):
    try:
        there = PARTS[name]()
    except Exception as error:
        there, name = False, f"{name} ({error!r})"
    assert there, f"Numba {numba.__version__} has moved {name}: mend pyonmf/engine/jit.py"


class Inner(NamedTuple):
    values: np.ndarray
    gain: np.float32


class Outer(NamedTuple):
    twins: tuple
    columns: np.ndarray
    count: int
    share: float
    on: bool


@kernel
def _sum_up(stage):
    total = stage.count * stage.share * stage.on + stage.columns[1, 1] + stage.columns.shape[0]
    for twin in stage.twins:
        twin.values[0] += 1
        total += twin.gain * twin.values.size
    return total


def test_a_kernel_reads_every_kind_of_member_from_a_stages_table():
    twins = tuple(Inner(np.zeros(size, "f"), np.float32(0.5)) for size in (2, 4))
    stage = Outer(twins, np.arange(12).reshape(3, 4)[:, ::2], -3, 0.25, True)
    assert _sum_up(stage) == _sum_up.py_func(stage) == 11.25
    assert [twin.values[0] for twin in twins] == [2, 2]


def test_no_other_module_uses_them():
    private = re.compile(r"numba\.(core|experimental|config)|_numba_type_|_nrt\b")
    users = [p.name for p in (ROOT / "pyonmf").rglob("*.py") if private.search(p.read_text())]
    assert users == ["jit.py"]
