"""Share a study's cases among threads, another executor, or a Dask cluster."""

import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

import numpy as np

from epagis.errors import EpagisError, import_extra
from epagis.simulation.progress import progress_bar
from epagis_solver.compiling import Array

# Gives one answer for each case. It may change its own arrays, so each thread unpickles a copy.
Study = Callable[[Array], Array]

_LINKS_PER_BATCH = 150_000  # links times cases: about a tenth of a second, so progress and Ctrl-C are prompt
_PATIENCE = 0.2
_held = threading.local()


def check_workers(executor: Executor | None, scheduler: str | None) -> None:
    """Refuse, before any work is done, a choice that `answer_cases` could not use."""
    if scheduler is not None:
        if executor is not None:
            raise EpagisError("Give an executor or a scheduler, not both.")
        import_extra("distributed", "dask", "A Dask scheduler")


def answer_cases(
    study: Study,
    cases: Array,
    *,
    link_count: int,
    executor: Executor | None,
    scheduler: str | None,
    title: str,
    progress: bool,
) -> Array:
    """Every case starts from the same base, so the answers do not depend on who works on which."""
    answers = {-1: study(cases[:0])}  # compiles here, once, and not in every worker
    size = max(1, min(_LINKS_PER_BATCH // link_count, len(cases) // (4 * _core_count())))
    batches = [cases[first : first + size] for first in range(0, len(cases), size)]
    parcel = _Parcel(study)
    if scheduler is not None:
        finished = _on_cluster(parcel, batches, scheduler)
    else:
        finished = _on_threads(parcel, batches) if executor is None else _on_executor(parcel, batches, executor)
    with closing(finished), progress_bar(title, len(batches), progress) as show:  # type: ignore[type-var]
        for done, (number, answer) in enumerate(finished, 1):
            answers[number] = answer
            show(done)
    return np.concatenate([answers[number] for number in sorted(answers)])


class _Parcel:
    """A pickled study, and the name by which a worker knows that it has it already."""

    def __init__(self, study: Study) -> None:
        self.name, self.data = uuid.uuid4().hex, pickle.dumps(study)


def _work(name: str, data: bytes | None, cases: Array) -> Array | None:
    """None if this worker lacks the study and was not sent it."""
    if getattr(_held, "name", None) != name:
        if data is None:
            return None
        _held.study, _held.name = pickle.loads(data), name
    return _held.study(cases)


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_threads(parcel: _Parcel, batches: list[Array]) -> Iterator[tuple[int, Array]]:
    with ThreadPoolExecutor(_core_count(), thread_name_prefix="epagis") as threads:  # the kernels release the GIL
        yield from _on_executor(parcel, batches, threads)


def _on_executor(parcel: _Parcel, batches: list[Array], executor: Executor) -> Iterator[tuple[int, Array]]:
    """An executor cannot address its workers. So the first tasks carry the study, and later ones only if sent back."""
    workers = getattr(executor, "_max_workers", None) or _core_count()
    waiting = deque((number, number < workers) for number in range(len(batches)))
    running: dict[Future[Any], int] = {}
    room = workers
    try:
        while waiting or running:
            while waiting and len(running) < room:
                number, with_study = waiting.popleft()
                data = parcel.data if with_study else None
                running[executor.submit(_work, parcel.name, data, batches[number])] = number
            for future in wait(running, _PATIENCE, FIRST_COMPLETED).done:
                number, answer = running.pop(future), future.result()
                if answer is None:
                    waiting.appendleft((number, True))
                else:
                    room = 2 * workers if hasattr(executor, "_max_workers") else room + 1  # its size is unknown
                    yield number, answer
    except BrokenExecutor as error:
        raise EpagisError(f"The executor lost a worker and cannot go on: {error}") from error
    finally:
        for future in running:
            future.cancel()


def _on_cluster(parcel: _Parcel, batches: list[Array], address: str) -> Iterator[tuple[int, Array]]:
    import distributed

    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EpagisError(f"Cannot reach a Dask scheduler at '{address}': {error}. Check the address.") from error
    with client:
        # As a task's result, unlike scattered data, the study outlives the workers that hold it.
        data = client.submit(bytes, parcel.data, key=f"epagis-study-{parcel.name}")
        futures = [client.submit(_work, parcel.name, data, batch, pure=False) for batch in batches]
        numbers = {future.key: number for number, future in enumerate(futures)}
        try:
            for future, answer in distributed.as_completed(futures, with_results=True, loop=client.loop):
                yield numbers[future.key], answer
        except (distributed.KilledWorker, ImportError) as error:
            raise EpagisError(f"The cluster failed: {error}. Each worker needs this version of epagis.") from error
