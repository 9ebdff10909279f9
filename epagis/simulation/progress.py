"""What a user sees while waiting."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from epagis.monitor import current_monitor
from epagis_solver.numba_internals import on_compiling

_QUIET_SECONDS = 1.5  # shorter work gets no bar
_COMPILING = "Compiling the engine for this computer. It happens once, and takes under a minute."


@contextmanager
def compile_notice(shown: bool) -> Iterator[None]:
    """Say so if anything inside has to be compiled."""
    said = False

    def say() -> None:
        nonlocal said
        if not said and (monitor := current_monitor()):
            monitor.announce(_COMPILING)
        elif not said:
            print(_COMPILING, file=sys.stderr)
        said = True

    with on_compiling(say) if shown else nullcontext():
        yield


@contextmanager
def progress_bar(title: str, total: float, shown: bool) -> Iterator[Callable[[float], object]]:
    """Gives a function that takes how much is done. Inside a `Monitor`, that function may raise `Cancelled`."""
    if monitor := current_monitor():
        yield lambda done: monitor.report(title, min(done, total), total)
        return
    if not shown or total <= 0:
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} to go"
    interval = 0.1 if sys.stderr.isatty() else 10.0  # a log file needs few lines
    with tqdm(
        desc=title, total=total, delay=_QUIET_SECONDS, mininterval=interval, leave=False, bar_format=layout
    ) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)
