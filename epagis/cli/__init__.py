"""The `epagis` command: arguments and printing, nothing else.

Each command is a module with `add_arguments(parser)` and `run(arguments) -> int`. They import the rest of epagis
inside `run`, so that `--help` is instant.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from epagis._version import __version__
from epagis.errors import EpagisError, EpagisWarning

_COMMANDS = {
    "run": "solve a model and write its results",
    "convert": "write a model in another format, unit system or CRS",
    "info": "describe a model",
    "check": "list the faults of a model",
    "build": "make a model from raw asset layers",
    "trace": "find what is connected to, upstream or downstream of a feature",
    "map": "draw a model and its results as a web map or a picture",
    "fireflow": "find the fire flow available at each hydrant",
    "outages": "find the effect of isolating each pipe",
    "sample": "copy the sample town to a folder",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0, 1 for a fault in the data, or 2 for wrong usage."""
    argv = sys.argv[1:] if argv is None else list(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows console may lack the letters of an ID
    arguments = _parser(argv[0] if argv else "").parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # a library's plans are not a user's business
            warnings.simplefilter("always", EpagisWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"Note: {message}", file=sys.stderr)
            return int(arguments.command(arguments))
    except EpagisError as error:
        print(f"epagis: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("epagis: stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader has left, as `head` does
        return 0


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="epagis", description="Drinking-water network models as GIS layers.")
    parser.add_argument("--version", action="version", version=f"epagis {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if name == chosen:
            module = import_module(f"epagis.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(command=module.run, usage_error=command.error)
    return parser
