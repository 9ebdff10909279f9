"""`epagis serve`: one process that runs task after task for the QGIS plugin, so that libraries load only once."""

import json
import os
import queue
import sys
import threading
import traceback
from collections.abc import Callable, Iterable
from typing import Any, TextIO

from epagis._version import __version__
from epagis.cli.events import Events, Spelling
from epagis.tasks import session
from epagis.tasks.registry import Task, all_tasks


def serve() -> int:
    """Answer the requests on standard input, one at a time and in order. When the input ends, cancel what is left."""
    requests, answers = _private_streams()
    lock = threading.Lock()

    def write(line: str) -> None:
        with lock:
            print(line, file=answers, flush=True)

    waiting: queue.SimpleQueue[tuple[Events, dict[str, Any]] | None] = queue.SimpleQueue()
    unfinished: dict[str, Events] = {}
    threading.Thread(target=_listen, args=(requests, write, waiting, unfinished), daemon=True).start()
    tasks = all_tasks()
    Events(write).send("ready", version=__version__)
    with session.remembering():
        while (entry := waiting.get()) is not None:
            _answer(*entry, tasks)
            unfinished.pop(str(entry[1].get("id")), None)
    return 0


def _private_streams() -> tuple[TextIO, TextIO]:
    """Take the two pipes away from the libraries.

    A stray print would spoil a JSON line. On Windows, loading some DLLs hangs while a thread reads standard input.
    """
    sys.stdout.flush()
    requests = os.fdopen(os.dup(0), encoding="utf-8-sig")
    answers = os.fdopen(os.dup(1), "w", encoding="utf-8", newline="\n")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, answers


def _listen(
    requests: Iterable[str],
    write: Callable[[str], None],
    waiting: queue.SimpleQueue[Any],
    unfinished: dict[str, Events],
) -> None:
    try:
        for line in filter(str.strip, requests):
            try:
                request = dict(json.loads(line))
            except (TypeError, ValueError):
                Events(write).send(
                    "error", code="bad-argument", message="A request must be a JSON object on one line.", faults=[]
                )
                continue
            if "cancel" not in request:
                events = unfinished[str(request.get("id"))] = Events(write, request.get("id"))
                waiting.put((events, request))
            elif cancelled := unfinished.get(str(request["cancel"])):
                cancelled.monitor.cancel()
    finally:
        for events in list(unfinished.values()):
            events.monitor.cancel()
        waiting.put(None)


def _answer(events: Events, request: dict[str, Any], tasks: dict[str, Task]) -> None:
    if (task := tasks.get(str(request.get("task")))) is None:
        events.send(
            "error",
            code="bad-argument",
            message=f"epagis {__version__} has no task '{request.get('task')}'.",
            faults=[],
        )
        return
    try:
        events.run(task, request.get("arguments") or {}, _label_spelling(task))
    except Exception as error:  # the next request must still be answered
        message = f"epagis failed unexpectedly ({type(error).__name__}: {error}). Please report this."
        events.send("error", code="failed", message=message, faults=[], traceback=traceback.format_exc())


def _label_spelling(task: Task) -> Spelling:
    """Messages name a parameter by its label in the dialog."""

    def spell(name: str, value: str | None) -> str | None:
        if (parameter := task.parameters.get(name)) is None:
            return None
        label = f'"{parameter.about.label}"'
        return label if value is None or parameter.kind == "flag" else f"{label}: {value}"

    return spell
