"""The `epagis` command: arguments and printing, nothing else. Its commands derive from `epagis.tasks`."""

import json
import os
import sys
from collections.abc import Sequence
from typing import Any

from epagis.cli.arguments import flag_spelling, make_parser
from epagis.cli.events import Events, calling
from epagis.errors import EpagisError, UsageError
from epagis.tasks.registry import Task, declarations


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0, 1 for a fault in the data, or 2 for wrong usage."""
    argv = sys.argv[1:] if argv is None else list(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows console may lack the letters of an ID
    given = vars(make_parser(argv[0] if argv else "").parse_args(argv))
    command, parser, as_json = given.pop("_command"), given.pop("_parser"), given.pop("_json", False)
    try:
        if command == "serve":
            from epagis.cli.server import serve

            return serve()
        if command == "tasks":
            _list_tasks(as_json)
            return 0
        if as_json:
            return Events(lambda line: print(line, flush=True)).run(command, given, flag_spelling(command))
        return _run_as_text(command, given)
    except UsageError as error:
        parser.error(str(error))
        raise
    except EpagisError as error:
        print(f"epagis: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("epagis: stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader has left, as `head` does
        return 0


def _run_as_text(task: Task, arguments: dict[str, Any]) -> int:
    with calling(flag_spelling(task), lambda message: print(f"Note: {message}", file=sys.stderr)):
        outcome = task.function(**arguments)
    print(outcome, flush=True)
    return int(outcome.failed)


def _list_tasks(as_json: bool) -> None:
    tasks = declarations()
    print(json.dumps(tasks) if as_json else "\n".join(f"{task['name']:<18}{task['title']}" for task in tasks))
