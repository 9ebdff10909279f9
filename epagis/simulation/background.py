"""Work that runs ahead on another thread, so that stages overlap and Ctrl-C is heard during a long kernel."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from epagis.errors import passing_on_messages

Item = TypeVar("Item")
_ITEMS_AHEAD = 3
_PATIENCE = 0.1  # seconds; on Windows only a wait with a timeout can be interrupted
_END = object()


def ahead(items: Generator[Item, None, None], interrupt: Callable[[], None]) -> Generator[Item, None, None]:
    """The same items, made on another thread. If the caller leaves early, `interrupt` must hurry that thread on."""
    made: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue(_ITEMS_AHEAD)
    abandoned, take_over_messages = threading.Event(), passing_on_messages()

    def make() -> None:
        take_over_messages()
        failure = None
        try:
            for item in items:
                made.put((item, None))
                if abandoned.is_set():
                    break
        except BaseException as error:
            failure = error
        finally:
            items.close()
            made.put((_END, failure))

    thread = threading.Thread(target=make, name="epagis", daemon=True)
    thread.start()
    item: Any = None
    try:
        for item, failure in _arrivals(made):
            if failure:
                raise failure
            if item is _END:
                return
            yield item
    finally:
        if item is not _END:
            abandoned.set()
            interrupt()
            while thread.is_alive():
                _discard(made)
        thread.join()


def _arrivals(made: queue.Queue[Item]) -> Iterable[Item]:
    while True:
        try:
            yield made.get(timeout=_PATIENCE)
        except queue.Empty:
            continue


def _discard(made: queue.Queue[Any]) -> None:
    try:
        made.get(timeout=_PATIENCE / 10)
    except queue.Empty:
        return
