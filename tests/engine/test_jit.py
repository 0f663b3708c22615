"""The private parts of Numba that pyonmf/engine/jit.py relies on."""

import re

import numba
import numpy as np
import pytest
from support import ROOT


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
    "numba.config.CACHE_DIR": lambda: isinstance(numba.config.CACHE_DIR, str),
    "Dispatcher._numba_type_": lambda: _adder()._numba_type_,
    "Dispatcher.enable_caching": lambda: _adder().enable_caching,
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


def test_no_other_module_uses_them():
    private = re.compile(r"numba\.(core|experimental|config)|_numba_type_|_nrt\b")
    users = [p.name for p in (ROOT / "pyonmf").rglob("*.py") if private.search(p.read_text())]
    assert users == ["jit.py"]
