"""Share a study's cases among threads, another executor, or a Dask cluster."""

import os
import pickle
import pydoc
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any, TypeAlias, TypedDict

from epagis._version import __version__
from epagis.errors import EpagisError, import_extra, passing_on_messages
from epagis.simulation.progress import progress_bar

# Lists of the numbers and answers of the batches that have just finished. An empty list lets the caller be cancelled.
Finished: TypeAlias = Generator[list[tuple[int, Any]], None, None]

_PATIENCE = 0.2
_MOST_IN_FLIGHT = 1024
_WAIT_FOR_WORKERS = 60.0  # seconds; a cluster that scales itself starts them only when tasks arrive
_held = threading.local()


class Workers(TypedDict):
    """Where a study's cases are solved, and whether it shows its progress."""

    executor: Executor | None
    scheduler: str | None
    progress: bool


HERE = Workers(executor=None, scheduler=None, progress=False)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(executor: Executor | None, scheduler: str | None) -> None:
    """Refuse, before any work is done, a choice that `shared` could not use."""
    if scheduler is not None:
        if executor is not None:
            raise EpagisError("Give an executor or a scheduler, not both.")
        import_extra("distributed", "dask", "A Dask scheduler")


def follow(finished: Finished, take: Callable[[int, Any], object], title: str, count: int, progress: bool) -> None:
    """Hand each of `count` answers to `take` as it comes, and show the progress."""
    done = 0
    with closing(finished), progress_bar(title, count, progress) as show:
        for answers in finished:
            for number, answer in answers:
                take(number, answer)
            done += len(answers)
            show(done)


def on_threads(jobs: Iterable[Callable[[], Any]], stop: Callable[[], object]) -> Finished:
    """Run jobs that share memory and release the GIL. If the caller gives up, `stop` must make them return."""
    with ThreadPoolExecutor(core_count(), thread_name_prefix="epagis", initializer=passing_on_messages()) as threads:
        waiting, running = enumerate(jobs), dict[Future[Any], int]()
        try:
            while True:
                while len(running) < 2 * core_count() and (job := next(waiting, None)):
                    running[threads.submit(job[1])] = job[0]
                if not running:
                    return
                done = wait(running, _PATIENCE, FIRST_COMPLETED).done
                yield [(running.pop(future), future.result()) for future in done]
        finally:
            if running:
                stop()


def shared(
    study: Callable[[Any], Any], batches: Sequence[Any], executor: Executor | None, scheduler: str | None
) -> Finished:
    """Give each batch to some worker's own copy of the study, on a cluster or an executor."""
    pickled = _PickledStudy(study)
    if scheduler is not None:
        yield from _on_cluster(pickled, batches, scheduler)
    elif executor is not None:
        yield from _on_executor(pickled, batches, executor)


class _PickledStudy:
    """A pickled study, and the name by which a worker knows that it has it already."""

    def __init__(self, study: Callable[[Any], Any]) -> None:
        self.name, self.data = f"{__version__} {uuid.uuid4().hex}", pickle.dumps(study)


def _work(name: str, data: bytes | None, cases: Any) -> Any:
    """None if this worker lacks the study and was not sent it."""
    if getattr(_held, "name", None) != name:
        _check_version(__version__, name.split()[0])
        if data is None:
            return None
        _held.study, _held.name = pickle.loads(data), name
    return _held.study(cases)


def _check_version(found: object, wanted: str) -> None:
    if found != wanted:
        has = f"epagis {found}" if found else "no epagis"
        raise EpagisError(
            f"A worker has {has}, and this computer has epagis {wanted}. Install {wanted} on each worker."
        )


def _on_executor(pickled: _PickledStudy, batches: Sequence[Any], executor: Executor) -> Finished:
    """An executor can neither count nor address its workers.

    So only the first task carries the study, and others if they are sent back. More are kept
    in flight as they finish.
    """
    waiting = deque((number, number == 0) for number in range(len(batches)))
    running: dict[Future[Any], int] = {}
    room = 2 * core_count()
    try:
        while waiting or running:
            while waiting and len(running) < room:
                number, with_study = waiting.popleft()
                data = pickled.data if with_study else None
                running[executor.submit(_work, pickled.name, data, batches[number])] = number
            done = [(running.pop(future), future.result()) for future in wait(running, _PATIENCE, FIRST_COMPLETED).done]
            waiting.extendleft((number, True) for number, answer in done if answer is None)
            answers = [(number, answer) for number, answer in done if answer is not None]
            room = min(room + len(answers), _MOST_IN_FLIGHT)
            yield answers
    except BrokenExecutor as error:
        raise EpagisError(f"The executor lost a worker and cannot go on: {error}") from error
    finally:
        for future in running:
            future.cancel()


def _on_cluster(pickled: _PickledStudy, batches: Sequence[Any], address: str) -> Finished:
    distributed = import_extra("distributed", "dask", "A Dask scheduler")

    try:
        client = distributed.Client(address, set_as_default=False)
    except Exception as error:  # a scheduler of another version fails in many ways
        raise EpagisError(
            f"Cannot reach a Dask scheduler at '{address}': {error}. Check the address, and that the scheduler runs "
            f"Dask {distributed.__version__}."
        ) from error
    with client:
        try:
            # The standard library answers this, so it works whatever the worker has installed.
            version = client.submit(pydoc.locate, "epagis.__version__", pure=False)
            # As a task's result, unlike scattered data, the study outlives the workers that hold it.
            data = client.submit(bytes, pickled.data, key=f"epagis-study-{pickled.name}")
            for answers in _gathered(client, [version], address):
                for _, found in answers:
                    _check_version(found, __version__)
                yield []
            futures = [client.submit(_work, pickled.name, data, batch, pure=False) for batch in batches]
            yield from _gathered(client, futures, address)
        except EpagisError:
            raise
        except Exception as error:
            if client.status != "running" or isinstance(error, OSError | distributed.CancelledError):
                raise _lost(address) from error
            raise EpagisError(
                f"The Dask cluster at '{address}' failed: {error}. Its scheduler and workers need Dask "
                f"{distributed.__version__} and epagis {__version__}, as this computer has."
            ) from error


def _gathered(client: Any, futures: list[Any], address: str) -> Finished:
    """Dask would wait for ever for a scheduler that has gone, or for a first worker."""
    done: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number, future in enumerate(futures):
        future.add_done_callback(lambda _, number=number: done.put(number))
    left, last_seen = len(futures), time.monotonic()
    while left:
        try:
            number = done.get(timeout=_PATIENCE)
        except queue.Empty:
            if client.status != "running":
                raise _lost(address) from None
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WAIT_FOR_WORKERS:
                raise EpagisError(
                    f"The Dask scheduler at '{address}' has had no workers for {_WAIT_FOR_WORKERS:g} seconds. Start a "
                    "worker, or leave the scheduler out to solve on this computer."
                ) from None
            yield []
        else:
            left, last_seen = left - 1, time.monotonic()
            yield [(number, futures[number].result())]
            futures[number].release()


def _lost(address: str) -> EpagisError:
    return EpagisError(
        f"The connection to the Dask scheduler at '{address}' was lost before all the cases were solved. Check that "
        "the scheduler is running, and try again."
    )
