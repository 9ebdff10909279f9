"""Every use of Numba that its manual does not promise. Where a version of Numba lacks one, it compiles plainly.

Numba optimises each function and makes machine code for it, together with all that it calls. A kernel four calls
deep is thus worked on five times, though only the copy inside the entry ever runs. Here the others are skipped.
Plain compiling takes longer, and `tests/engine/test_compiling.py` fails so that we hear of it.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from inspect import unwrap
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
from numba.core import event
from numba.extending import models, register_model, typeof_impl

from epagis_solver.codes import CodeType


def _find(name: str) -> Any:
    """Something in `numba.core`, such as `codegen:CPUCodeLibrary`, or None."""
    try:
        return resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return None


def _has_method(name: str, arguments: int | None = None, *mentioned: str) -> bool:
    """Is it there, does it take so many arguments with `self`, and does its code name these attributes?"""
    code = getattr(unwrap(_find(name)), "__code__", None)
    return code is not None and arguments in (None, code.co_argcount) and set(mentioned) <= set(code.co_names)


_LOCK = _find("compiler_lock:global_compiler_lock")
SKIPS_INNER_CODE = _LOCK is not None and all(
    [
        _has_method("codegen:CPUCodeLibrary._optimize_functions", 2, "_codegen", "_data_layout"),
        _has_method("codegen:CPUCodeLibrary._optimize_final_module", 1),
        _has_method("codegen:CPUCodeLibrary._finalize_final_module", 1, "_finalized"),
        _has_method("codegen:JITCodeLibrary.get_pointer_to_function", 2, "_ensure_finalized"),
        _has_method("codegen:JITCPUCodegen.create_library", 2, "_library_class"),
        _has_method("codegen:JITCPUCodegen.set_env"),
        _has_method("compiler:Compiler.compile_extra", 2, "state"),
        _has_method("compiler:Compiler.__init__", None, "targetctx", "library"),
        _has_method("cpu:CPUContext.codegen", 1),
    ]
)
REMEMBERS_OPERATORS = _LOCK is not None and all(
    [
        _has_method("types:Function.get_call_type", 4),
        _has_method("types:Function.get_impl_key", 2),
        _has_method("types:Function.__init__", None, "typing_key"),
    ]
)
# Without the runtime (`_nrt`), compiled code can allocate nothing, and pays for no reference counts.
WITHOUT_RUNTIME: dict[str, Any] = {
    name: value
    for name, value in {"_nrt": False, "no_cfunc_wrapper": True}.items()
    if _find(f"cpu:CPUTargetOptions.{name}") is not None
}
LOADS_ALONE = "_nrt" in WITHOUT_RUNTIME and _has_method(
    "caching:Cache.load_overload", 3, "refresh", "_guard_against_spurious_io_errors", "_load_overload"
)


class _Codes(numba.types.IntEnumClass):
    """Numba gives an enum's members a type of their own, which cannot share a variable with a row's integer field."""

    member_type = numba.types.int64  # type: ignore[assignment]


typeof_impl.register(CodeType)(lambda codes, _: _Codes(codes, numba.types.int64))
register_model(_Codes)(models.OpaqueModel)  # asked for only where Numba counts references


class _NeverRun:
    def set_env(self, *_: object) -> None:
        """Only code that Python calls has an environment to be told of."""


def _leave_functions(library: Any, module: Any) -> None:
    module.data_layout = library._codegen._data_layout


@contextmanager
def _replaced(owner: type, name: str, method: Callable[..., Any]) -> Iterator[Any]:
    """Swap one of Numba's methods, and give the usual one. No other thread can compile meanwhile."""
    with _LOCK:
        usual = getattr(owner, name)
        setattr(owner, name, method)
        try:
            yield usual
        finally:
            setattr(owner, name, usual)


def optimising_once() -> AbstractContextManager[object]:
    """Numba optimises each function alone, and then all of them twice more. The first of these adds nothing."""
    if not SKIPS_INNER_CODE:
        return nullcontext()
    return _replaced(_find("codegen:CPUCodeLibrary"), "_optimize_functions", _leave_functions)


@cache
def _unfinished(library_class: type) -> type:
    class Unfinished(library_class):  # type: ignore[misc]
        """Code that is only ever linked into its caller."""

        codegen = _NeverRun()

        _optimize_functions = _leave_functions

        def _optimize_final_module(self) -> None:
            """The entry is optimised as a whole."""

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    return Unfinished


@cache
def _inner_compiler(compiler_class: type) -> type:
    class InnerCompiler(compiler_class):  # type: ignore[misc]
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            generator = self.state.targetctx.codegen()
            self.state.library = _unfinished(generator._library_class)(generator, function.__qualname__)
            return super().compile_extra(function)

    return InnerCompiler


def inner_dispatcher(function: Callable[..., Any], from_python: Callable[..., Any], **options: Any) -> Any:
    """A function that compiled code can call. It has no machine code of its own, so Python calls `from_python`."""
    options |= WITHOUT_RUNTIME | {"no_cpython_wrapper": True}
    if SKIPS_INNER_CODE:
        options["pipeline_class"] = _inner_compiler(_find("compiler:Compiler"))
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher.__class__, dispatcher.from_python = _diverted(dispatcher.__class__), from_python
    return dispatcher


@cache
def _diverted(dispatcher_class: type) -> type:
    class Kernel(dispatcher_class):  # type: ignore[misc]
        def __call__(self, *arguments: Any, **keywords: Any) -> Any:
            return self.from_python(*arguments, **keywords)

    return Kernel


@contextmanager
def remembering_operators() -> Iterator[None]:
    """Look up each `a + b` or `a[i]` once for its types. Numba tries dozens of templates every time it meets one."""
    if not REMEMBERS_OPERATORS:
        yield
        return
    known: dict[object, Any] = {}
    plain = (numba.types.Number, numba.types.Boolean, numba.types.Array)

    def get_call_type(self: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(argument, plain) for argument in arguments):
            return look_up(self, context, arguments, keywords)
        if (key := (self, context, *arguments)) not in known:
            signature = look_up(self, context, arguments, keywords)
            if self.get_impl_key(signature) is not self.typing_key:  # an overload is compiled with its caller's flags
                return signature
            known[key] = signature
        return known[key]

    with _replaced(numba.types.Function, "get_call_type", get_call_type) as look_up:
        yield


def load_without_compiler(dispatcher: Any) -> None:
    """Numba imports all its compiler before it reads a cache. Code with no runtime needs none of that."""
    files: Any = getattr(dispatcher, "_cache", None)

    def load_overload(signature: Any, context: Any) -> Any:
        with files._guard_against_spurious_io_errors():
            return files._load_overload(signature, context)

    if LOADS_ALONE and hasattr(files, "_load_overload"):
        files.load_overload = load_overload


def is_cached(dispatcher: Any) -> bool:
    """Is there machine code for this entry and this processor, in memory or on disk?"""
    if dispatcher.signatures:
        return True
    if not can_be_cached(dispatcher):
        return False
    try:
        processor = dispatcher.targetctx.codegen().magic_tuple()
        return any(key[1] == processor for key in dispatcher._cache._cache_file._load_index())
    except (AttributeError, LookupError, TypeError):  # a wrong guess costs only time
        return any(Path(dispatcher.stats.cache_path).glob(f"*{dispatcher.py_func.__qualname__}*"))


def can_be_cached(dispatcher: Any) -> bool:
    return dispatcher.stats.cache_path is not None


class _Listener(event.Listener):
    def __init__(self, started: Callable[[], None]) -> None:
        self._started = started

    def on_start(self, _: event.Event) -> None:
        self._started()

    def on_end(self, _: event.Event) -> None:
        """Only the start is of interest."""


def on_compiling(started: Callable[[], None]) -> Any:
    """A context in which `started` is called for each function that is compiled, and not found in the cache."""
    return event.install_listener("numba:compile", _Listener(started))
