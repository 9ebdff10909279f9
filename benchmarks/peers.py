"""The networks and the peers that epagis is measured against."""

import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from epanet import toolkit as en


def packaged(package: str, name: str) -> Path:
    """A public model that comes with `wntr` or `epyt`."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise SystemExit(f'The benchmarks need {package}. Run: pip install ".[benchmark]"')
    return min(Path(spec.origin).parent.rglob(f"{name}.inp"))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_in_turn(*timers: Callable[[], float], rounds: int = 3) -> list[float]:
    """Taking turns spreads any disturbance over all of them."""
    return [min(times) for times in zip(*([timer() for timer in timers] for _ in range(rounds)), strict=True)]


def row(case: str, ours: float, theirs: float, remark: str = "") -> float:
    print(f"  {case:<34}{ours:9.3f} s{theirs:9.3f} s{theirs / ours:8.1f}x  {remark}", flush=True)
    return theirs / ours


def heading(title: str, peer: str) -> None:
    print(f"\n{title:<36}{'epagis':>11}{peer:>11}{'ratio':>9}", flush=True)


@contextmanager
def epanet(path: Path) -> Iterator[Any]:
    """The model, open in EPANET with its status report off."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy, project = Path(shutil.copy(path, folder)), en.createproject()
        try:
            en.open(project, str(copy), str(copy.with_suffix(".rpt")), str(copy.with_suffix(".out")))
            en.setstatusreport(project, en.NO_REPORT)
            yield project
        finally:
            en.deleteproject(project)
