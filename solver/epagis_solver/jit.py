"""How kernels are compiled and cached. No compiled code allocates memory: its caller hands it all its arrays."""

import gc
import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from epagis_solver.numba_internals import (
    WITHOUT_RUNTIME,
    inner_dispatcher,
    load_without_compiler,
    optimising_once,
    remembering_operators,
)
from epagis_solver.plain_python import interpreted

Array: TypeAlias = NDArray[Any]
Integer: TypeAlias = Any  # an int, or a NumPy integer whose width or sign matters to the compiler
Record: TypeAlias = Any  # one row of a structured array; kernels read and write its fields as attributes
Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
_COMMON: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_IMPORT = re.compile(r"^\s*(?:from|import) epagis_solver([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@cache
def _source_and_imports(path: Path) -> tuple[bytes, list[Path]]:
    source, found = path.read_bytes(), []
    for module, names in _IMPORT.findall(source.decode()):
        place = Path(__file__).parent.joinpath(*module.split("."))
        found += [place / f"{name}.py" for name in re.findall(r"\w+", names)] if place.is_dir() else []
        found.append(place / "__init__.py" if place.is_dir() else place.with_suffix(".py"))
    return source, [file for file in found if file.is_file()]


def source_digest(path: Path) -> str:
    """A digest of this file and of every file of the engine that its imports lead to."""
    reached = [path]
    for file in reached:
        reached += [other for other in dict.fromkeys(_source_and_imports(file)[1]) if other not in reached]
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for file in reached:
        digest.update(_source_and_imports(file)[0])
    return digest.hexdigest()[:12]


def entry(function: Function) -> Function:
    """A kernel that Python calls. It is cached on disk together with everything that it calls."""
    if not IS_COMPILED:
        return cast(Function, interpreted(function))
    # Numba names the cache after the function and watches only its own file. With the digest in the name, a change
    # to a callee in another file gives a new cache.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename))}"
    try:
        dispatcher = numba.njit(cache=True, **_COMMON, **WITHOUT_RUNTIME)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        dispatcher = numba.njit(**_COMMON, **WITHOUT_RUNTIME)(function)
    load_without_compiler(dispatcher)
    dispatcher.compile = _without_garbage_collection(dispatcher.compile)
    return cast(Function, dispatcher)


def is_loaded(function: Any) -> bool:
    """Can this entry be called without compiling it or reading it from the cache?"""
    return not IS_COMPILED or bool(function.overloads)


def _without_garbage_collection(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The compiler makes millions of objects, and the garbage collector would spend seconds looking at them."""

    def compile_signature(signature: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            with remembering_operators(), optimising_once():
                return compile_for(signature)
        finally:
            if was_collecting:
                gc.enable()

    return compile_signature


def _inner(function: Function, **options: Any) -> Function:
    plain = interpreted(function)
    flags = _COMMON | {"fastmath": False} | options
    return cast(Function, inner_dispatcher(function, plain, **flags) if IS_COMPILED else plain)


def kernel(function: Function) -> Function:
    """A kernel for other kernels to call. Its arithmetic is strict, since ties decide statuses.

    Called from Python, it and its like below run as plain Python.
    """
    return _inner(function)


def inlined(function: Function) -> Function:
    """A small kernel that becomes part of its caller's loop."""
    return _inner(function, forceinline=True, fastmath={"contract"})


def inlined_strictly(function: Function) -> Function:
    """The same, with no multiplication fused into an addition."""
    return _inner(function, forceinline=True)


def expanded(function: Function) -> Function:
    """A kernel that is pasted into its caller before compiling."""
    return _inner(function, inline="always")


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops run on vector registers."""
    return _inner(function, fastmath={"contract", "reassoc", "nsz"})


def _prefetch(typing_context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [builder.bitcast(arguments[0], address), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return numba.void(row), generate


# In a kernel, `prefetch(row)` asks the processor to fetch a row of a structured array that will be needed soon.
prefetch: Any = intrinsic(_prefetch) if IS_COMPILED else lambda row: None
