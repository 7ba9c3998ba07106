"""How numba compiles this project's kernels.

Kernels allocate nothing on the heap, so they run without numba's reference counting, which would
otherwise cost more than the arithmetic. Fast-math is off unless named: it deletes NaN tests and
compensated sums.
"""

import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# One element of a structured array. Kernels read its fields as attributes, Python by key.
State: TypeAlias = Any


def _compiler(function: Function, **options: Any) -> Function:
    # numba names its cache files after the function and checks only the function's own file, so a
    # changed callee or constant would go unnoticed.
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    usual: dict[str, Any] = {"cache": True, "fastmath": False, "error_model": "numpy", "_nrt": False}
    return cast(Function, numba.njit(**usual | options)(function))


@functools.cache
def _fingerprint(module: str) -> str:
    """Of a module's source, and of the sources of this project's modules that it imports from."""
    source = Path(inspect.getfile(sys.modules[module])).read_text(encoding="utf-8")
    imported = re.findall(r"^from (tauwatch\w*\.[\w.]+) import", source, re.MULTILINE)
    return hashlib.blake2b(
        "".join([source, *map(_fingerprint, imported)]).encode(), digest_size=6
    ).hexdigest()


def kernel(function: Function) -> Function:
    """For work on whole arrays, during which other threads may run."""
    return _compiler(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """For work so short that handing over the interpreter lock would cost more than the work."""
    return _compiler(function)


def inlined(function: Function) -> Function:
    """For a step inside another kernel's loop."""
    return _compiler(function, forceinline=True, no_cpython_wrapper=True)


def pasted(function: Function) -> Function:
    """For a step that calls much other code, which `inlined` would optimise once more for the step alone."""
    return _compiler(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """For a sum whose order does not matter, so that its loop can use vector instructions."""
    return _compiler(function, nogil=True, fastmath={"reassoc"})


def without_dispatch(function: Function, *examples: object) -> Function:
    """A kernel for arguments of exactly these types, which it then takes on trust. Checking them costs as much as a sample."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


def c_function(name: str, signature: Any) -> Callable[..., int]:
    """One of the C library's, which only a kernel can call."""
    return cast(Callable[..., int], cast(Any, types.ExternalFunction)(name, signature))


@intrinsic
def _array_at(_context: Any, address: Any, length: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(
            array, data=data, shape=[arguments[1]], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(types.int64, types.intp, dtype), generate


# In a kernel, `array_at(address, length, dtype)` lets one call work on many clocks' arrays. Whoever gave the
# address keeps the array alive. numba's own `carray` needs the reference counting.
array_at = cast(Callable[[int, int, Any], Any], _array_at)


@intrinsic(prefer_literal=True)
def _reserve(_context: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        word = context.get_data_type(types.int64)
        return builder.ptrtoint(cast(Any, cgutils).alloca_once(builder, word, size.literal_value), word)

    return types.int64(size), generate


# In a kernel, the address of a constant number of 8-byte words on its stack.
reserve = cast(Callable[[int], int], _reserve)
