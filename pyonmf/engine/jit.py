"""How kernels are compiled, cached, and chosen by the type of their stage.

No other module uses a private part of Numba. tests/engine/test_jit.py lists those used here.
"""

import contextlib
import functools
import gc
import hashlib
import itertools
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding, ir

from pyonmf import cache
from pyonmf.arrays import Array
from pyonmf.cache import cache_folder as cache_folder
from pyonmf.errors import PyonmfError, reason
from pyonmf.fingerprint import file_digest, fingerprint

TESTED_NUMBA = "numba>=0.61,<0.69"  # as in pyproject.toml


def _unfit_numba(error: Exception) -> PyonmfError:
    return PyonmfError(
        f"Numba {numba.__version__} does not work with this pyonmf ({reason(error)}): "
        f'run pip install "{TESTED_NUMBA}"'
    )


try:
    from numba.core import cgutils, compiler, event, serialize
    from numba.core.cgutils import get_or_insert_function
    from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
    from numba.core.compiler import Compiler
    from numba.core.event import Listener
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import (
        NativeValue,
        infer_getattr,
        intrinsic,
        lower_getattr_generic,
        models,
        register_model,
        typeof_impl,
        unbox,
    )
except ImportError as error:
    raise _unfit_numba(error) from None

Kernel = Callable[..., Any]

# Every fast-math licence but "no NaN" and "no Inf": the input check has to see those.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


OPERATOR_OPTIONS = {"_nrt": False, "forceinline": True}  # for the overload of an operator
declare_function = get_or_insert_function


def cpu_features() -> str:
    """Those that code is compiled for, as LLVM names them."""
    chosen = getattr(numba.config, "CPU_FEATURES", None)
    return str(get_host_cpu_features() if chosen is None else chosen)


@functools.cache
def _toolchain() -> list[object]:
    """What all compiled code depends on. simd.py overloads operators, which no kernel names."""
    options = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    for name in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS"):
        options.pop(name, None)
    return [
        (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
        sorted(options.items()),
        [file_digest(str(Path(__file__).with_name(name))) for name in ("jit.py", "simd.py")],
    ]


_stage_kernels: dict[type, list[Any]] = {}  # those that `stage_step` has for each kind of stage


def _described(kind: Any) -> Iterator[object]:
    """What a kernel's code owes to the type of an argument."""
    if isinstance(kind, numba.types.Dispatcher):
        yield kind.dispatcher
        return
    yield str(kind)
    members = kind if isinstance(kind, numba.types.BaseTuple) else ()
    if isinstance(kind, _StageType):
        members = [member for member, _ in kind.members.values()]
    if stage := getattr(kind, "instance_class", None):
        yield stage
        yield _stage_kernels.get(stage)
    for member in members:
        yield from _described(member)


class _Cache:
    """In place of Numba's own, which notices neither a constant nor a callee in another file."""

    cache_path = None

    def __init__(self, function: Any, options: dict[str, object]) -> None:
        self._function = function
        self._options = options

    def _name(self, signature: Any, machine: Any) -> str:
        arguments = [list(_described(kind)) for kind in getattr(signature, "args", signature)]
        digest = fingerprint(
            self._function, arguments, self._options, machine.magic_tuple(), _toolchain()
        )
        return f"{self._function.__name__.strip('<>')}-{digest[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if data := cache.load(self._name(signature, context.codegen())):
            with contextlib.suppress(Exception):  # such as a class that has since been moved
                return compiler.CompileResult._rebuild(context, *pickle.loads(data))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not (result.lifted or result.library.has_dynamic_globals):  # those hold addresses
            cache.save(self._name(signature, result.codegen), serialize.dumps(result._reduce()))

    def flush(self) -> None:
        pass


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into a caller, so it is neither optimised nor assembled.

    Numba would do both at each level of calls, for all that lies below.
    """

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._shared_module = module = self._final_module
        for function in module.functions:
            if function.linkage.name == "external" and not function.is_declaration:
                function.linkage = "linkonce_odr"
        # Numba writes to these variables, so they alone have to exist in memory.
        variables = (str(v) for v in module.global_variables if v.linkage.name == "common")
        self._final_module = binding.parse_assembly("\n".join(variables))


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _compile(function: Callable[..., Any], **options: object) -> Any:
    try:
        compiled = numba.njit(
            fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, **options
        )(function)
    except (AttributeError, KeyError, TypeError) as error:
        raise _unfit_numba(error) from None
    compiled._cache = _Cache(function, options)
    return compiled


# Numba would pass a NamedTuple as seven arguments for each of its arrays, and compiling those calls
# takes longer than compiling the kernels. So a kernel gets the address of a table of its members.


def _is_stage(value: object) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _passed(value: Any) -> Any:
    return _Table(value) if _is_stage(value) else value


class _StageType(numba.types.Type):
    def __init__(self, kind: type, members: dict[str, tuple[Any, int]]) -> None:
        """`members` has each one's type, and its first word in the table."""
        self.instance_class = kind
        self.members = members
        digest = hashlib.sha256(f"{kind.__module__}{members}".encode()).hexdigest()
        super().__init__(f"{kind.__name__}_{digest[:12]}")


_array_types: dict[object, Any] = {}  # Numba is slow to work them out


class _Table(int):
    """The address of a stage's members as 64-bit words. It keeps them and the arrays alive."""

    type: _StageType
    kept: list[object]

    def __new__(cls, stage: Any) -> "_Table":
        words: list[int] = []
        kept: list[object] = [stage]

        def put(value: Any) -> Any:
            if _is_stage(value):
                kept.append(table := _Table(value))
                words.append(table)
                return table.type
            if isinstance(value, tuple):
                return numba.types.Tuple([put(item) for item in value])
            if isinstance(value, np.ndarray):
                words.extend((value.ctypes.data, *value.shape, *value.strides))
                form = value.dtype, value.ndim, value.flags.num
                return _array_types.get(form) or _array_types.setdefault(form, numba.typeof(value))
            exact = isinstance(value, int | np.integer | np.bool_)
            words.append(int(value) if exact else int(np.float64(value).view(np.int64)))
            return numba.typeof(value)

        members = {}
        for name, value in zip(stage._fields, stage, strict=True):
            first = len(words)
            members[name] = (put(value), first)
        kept.append(memory := np.array(words, np.int64))
        table = super().__new__(cls, memory.ctypes.data)
        table.type = _StageType(type(stage), members)
        table.kept = kept
        return table


typeof_impl.register(_Table)(lambda table, _: table.type)


@register_model(_StageType)
class _StageModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StageType) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@unbox(_StageType)
def _unbox_stage(kind: _StageType, table: Any, c: Any) -> Any:
    address = c.pyapi.long_as_voidptr(table)
    return NativeValue(c.builder.bitcast(address, c.context.get_value_type(kind)))


@infer_getattr
class _StageMembers(AttributeTemplate):
    key = _StageType

    def generic_resolve(self, stage: _StageType, name: str) -> Any:
        return stage.members[name][0] if name in stage.members else None


@lower_getattr_generic(_StageType)
def _get_member(context: Any, builder: Any, stage: _StageType, table: Any, name: str) -> Any:
    kind, first = stage.members[name]
    places = itertools.count(first)
    kinds = numba.types

    def word() -> Any:
        value = builder.load(cgutils.gep_inbounds(builder, table, next(places)))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so loops vectorise
        return value

    def get(kind: Any) -> Any:
        if isinstance(kind, _StageType):
            return builder.inttoptr(word(), table.type)
        if isinstance(kind, kinds.BaseTuple):
            return context.make_tuple(builder, kind, [get(item) for item in kind])
        if isinstance(kind, kinds.Float):
            return context.cast(
                builder, builder.bitcast(word(), ir.DoubleType()), kinds.double, kind
            )
        if not isinstance(kind, kinds.Array):
            return context.cast(builder, word(), kinds.int64, kind)
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(word(), array.data.type)
        shape, strides = ([word() for _ in range(kind.ndim)] for _ in range(2))
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return get(kind)


class _Kernel:
    """Compiled once for other kernels to call and, only if Python calls it, once more for that.

    The code that unpacks Python's arguments takes longer to compile than most kernels.
    """

    def __init__(self, function: Any) -> None:
        self.py_func = function
        self._inner = _compile(
            function, _nrt=False, no_cpython_wrapper=True, pipeline_class=_InnerCompiler
        )
        self._numba_type_ = self._inner._numba_type_

    @functools.cached_property
    def _outer(self) -> Any:
        twin = types.FunctionType(self.py_func.__code__, self.py_func.__globals__)
        twin.__qualname__ += "_called"  # so that the two have different symbols
        return _compile(twin, _nrt=False)

    def __call__(self, *arguments: Any) -> Any:
        return self._outer(*map(_passed, arguments))


def kernel(function: Kernel) -> Kernel:
    """Compile without Numba's memory manager: a kernel that allocates does not compile."""
    return _Kernel(function)


def bound(function: Any, stage: tuple[Any, ...], *examples: Any) -> Kernel:
    """A kernel compiled now, with its first argument given.

    The others are trusted to have the types of `examples`, so a call costs next to nothing.
    """
    table = _Table(stage)
    compiled = function._outer.compile(tuple(map(numba.typeof, (table, *examples))))
    return functools.partial(compiled, table)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that may hold references or allocate."""
    return _compile(function, _nrt=True)


class _StepKernels:
    """`fingerprint` does not look into it: a caller depends only on the stages that it is given."""

    def __init__(self) -> None:
        self.of_stage: dict[type, Any] = {}

    def register(self, stage: type, function: Kernel) -> Kernel:
        self.of_stage[stage] = function
        _stage_kernels.setdefault(stage, []).append(function)
        return function


def stage_step() -> Any:
    """A step of the pipeline, which each kind of stage carries out in its own way.

    `@step.of(Stage)` registers the kernel for a NamedTuple class. The choice is made at compile
    time from the first argument, so a preset compiles only the stages that it uses.
    """
    kernels = _StepKernels()

    @intrinsic
    def step(typing: Any, *given: Any) -> Any:
        chosen = kernels.of_stage[given[0].instance_class]._numba_type_
        call = chosen.get_call_type(typing, given, {})

        def build(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            return context.get_function(chosen, call)(
                builder, cgutils.unpack_tuple(builder, *packed)
            )

        return call.return_type(numba.types.StarArgTuple(given)), build

    step.of = lambda stage: functools.partial(kernels.register, stage)
    return step


def record(**fields: float) -> Array:
    """Scalars that a kernel may change, as `state[0].name`: integers, or else doubles."""
    kinds = [(name, "i8" if isinstance(value, int) else "f8") for name, value in fields.items()]
    return np.array([tuple(fields.values())], dtype=np.dtype(kinds, align=True))


class _Compiling(Listener):
    """Numba makes millions of objects and little garbage, so collections only cost it time."""

    def __init__(self) -> None:
        self.depth = 0
        self._collecting = False
        self.tell: Callable[[bool], object] = bool

    def on_start(self, _: object) -> None:
        if not self.depth:
            self._collecting = gc.isenabled()
            gc.disable()
        self.depth += 1
        self.tell(True)

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if not self.depth:
            if self._collecting:
                gc.enable()
            self.tell(False)


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def on_compile(tell: Callable[[bool], object]) -> None:
    """Call `tell(True)` at each function that the cache does not hold, and `tell(False)` after."""
    _compiling.tell = tell
