"""How kernels are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Integer: TypeAlias = Any  # an int, or a NumPy integer whose width or sign matters to the compiler
Record: TypeAlias = Any  # one row of a structured array; kernels read and write its fields as attributes
Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _source_digest() -> str:
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_DIGEST = _source_digest()


def entry(function: Function) -> Function:
    """A kernel that Python calls. It is cached on disk together with everything that it calls."""
    # Numba names the cache after the function and watches only its own file. With the digest in the name, a change
    # to a callee in any file gives a new cache.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **_COMMON)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return cast(Function, numba.njit(**_COMMON)(function))


def _inner(**options: Any) -> Callable[[Function], Function]:
    # Without a Python wrapper a kernel compiles in half the time, and without the runtime (`_nrt`) it can allocate
    # nothing and pays for no reference counts.
    flags: dict[str, Any] = _COMMON | {"no_cpython_wrapper": True, "_nrt": False, "fastmath": False} | options
    return cast(Any, numba.njit(**flags))


def kernel(function: Function) -> Function:
    """A kernel that only other kernels may call. Its arithmetic is strict, since ties decide statuses."""
    return _inner()(function)


def inlined(function: Function) -> Function:
    """A small kernel that becomes part of its caller's loop."""
    return _inner(forceinline=True, fastmath={"contract"})(function)


def inlined_strictly(function: Function) -> Function:
    """The same, with no multiplication fused into an addition."""
    return _inner(forceinline=True)(function)


def expanded(function: Function) -> Function:
    """A kernel that is pasted into its caller before compiling. Each level of calls compiles all below it again."""
    return _inner(inline="always")(function)


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops run on vector registers."""
    return _inner(fastmath={"contract", "reassoc", "nsz"})(function)


def _prefetch(typing_context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [builder.bitcast(arguments[0], address), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return numba.void(row), generate


# In a kernel, `prefetch(row)` asks the processor to fetch a row of a structured array that will be needed soon.
prefetch: Any = intrinsic(_prefetch)
