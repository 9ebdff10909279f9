"""Compile an entry in another process while this one compiles the next. Numba's threads all share one lock."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from epagis_solver.jit import is_loaded
from epagis_solver.numba_internals import can_be_cached, is_cached

_PATIENCE = 0.1  # seconds; on Windows only a wait with a timeout can be interrupted


@contextmanager
def compiling_beside(function: Any, *arguments: Any) -> Iterator[None]:
    """By the end of the block this entry is in the cache, for such arguments. If not, its first call compiles it."""
    if is_loaded(function) or not can_be_cached(function) or is_cached(function):
        yield
        return
    order = function.__module__, function.__name__, tuple(map(numba.typeof, arguments))
    with running_beside(__name__, pickle.dumps(order).hex()):
        yield


@contextmanager
def running_beside(module: str, text: str = "") -> Iterator[None]:
    """Run a module that reads `text` during the block, if there is a core for it. The caller must not depend on it."""
    child = _start(module)
    if child is None or child.stdin is None:
        yield
        return
    try:
        with suppress(OSError), child.stdin:
            child.stdin.write(text.encode())
        yield
        while child.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                child.wait(_PATIENCE)
    finally:
        child.kill()
        child.wait()


def _start(module: str) -> subprocess.Popen[bytes] | None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Inside a program that embeds Python, such as QGIS, `sys.executable` would start that program again.
    if cores < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None


if __name__ == "__main__":
    home, name, types = pickle.loads(bytes.fromhex(sys.stdin.read()))  # from the parent alone
    getattr(import_module(home), name).compile(types)
    os._exit(0)  # freeing all that the compiler made would take a second
