"""The command line's parser, made from the tasks' declarations."""

import argparse
import textwrap
from collections.abc import Callable
from itertools import groupby
from typing import Any

from epagis._version import __version__
from epagis.tasks.parameters import Parameter
from epagis.tasks.registry import Task, all_tasks, tasks_of_command

_FOR_PROGRAMS = {
    "tasks": "list the tasks that QGIS and ArcGIS offer, with their parameters",
    "serve": "run tasks for another program, which sends them as JSON lines",
}


def make_parser(chosen: str) -> argparse.ArgumentParser:
    """The parser of the command `chosen` or, if there is no such command, one that lists them all."""
    parser = argparse.ArgumentParser(
        prog="epagis",
        description="Drinking-water network models as GIS layers.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"epagis {__version__}")
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True, help="one of those below; add --help for its options"
    )
    tasks = tasks_of_command(chosen) or [task for task in all_tasks().values() if task.listed]
    purposes: dict[str, dict[str, str]] = {}
    for word, grouped in groupby(tasks, lambda task: task.command.split()[0]):
        family = list(grouped)
        of_group = purposes.setdefault(family[0].group, {})
        if family[0].command == word:
            of_group[word] = _purpose(family[0])
            _add_task(commands, word, family[0])
            continue
        of_group[word] = ", ".join(task.command.split()[1] for task in family)
        inner = commands.add_parser(word).add_subparsers(title="actions", metavar="ACTION", required=True)
        for task in family:
            _add_task(inner, task.command.split()[1], task, help=_purpose(task))
    for word, purpose in _FOR_PROGRAMS.items():
        command = commands.add_parser(word, description=f"{purpose[0].upper()}{purpose[1:]}.")
        command.set_defaults(_command=word, _parser=command)
        if word == "tasks":
            command.add_argument("--json", dest="_json", action="store_true", help="give the declarations as JSON")
    parser.epilog = _command_list(purposes | {"For other programs": _FOR_PROGRAMS})
    return parser


def _purpose(task: Task) -> str:
    sentence = task.help.partition("\n")[0].rstrip(".")
    return sentence[:1].lower() + sentence[1:]


def _command_list(purposes: dict[str, dict[str, str]]) -> str:
    """The commands under the headings of their groups. argparse itself can only give them as one list."""
    width = max(len(word) for commands in purposes.values() for word in commands) + 6
    lines = []
    for group, commands in purposes.items():
        lines += ["", f"{group}:"]
        for word, purpose in commands.items():
            lines += textwrap.wrap(
                purpose, 79, initial_indent=f"    {word}".ljust(width), subsequent_indent=" " * width
            )
    return "\n".join(lines[1:])


def _add_task(commands: Any, word: str, task: Task, **listing: str) -> None:
    command = commands.add_parser(
        word, description=_wrapped(task.help), formatter_class=argparse.RawDescriptionHelpFormatter, **listing
    )
    command.set_defaults(_command=task, _parser=command)
    rare = command.add_argument_group("less usual options")
    for parameter in task.parameters.values():
        _add_parameter(rare if parameter.about.advanced else command, parameter)
    rare.add_argument("--json", dest="_json", action="store_true", help="give progress and the outcome as JSON lines")


def _wrapped(text: str) -> str:
    return "\n\n".join(textwrap.fill(paragraph, 79) for paragraph in text.split("\n\n"))


def _add_parameter(group: Any, parameter: Parameter) -> None:
    about, name = parameter.about, parameter.name
    if about.switches:
        exclusive = group.add_mutually_exclusive_group()
        for choice, meaning in about.switches.items():
            exclusive.add_argument(f"--{choice}", dest=name, action="store_const", const=choice, help=meaning)
        return
    text = parameter.help
    if parameter.choices and about.metavar:
        text += f": {', '.join(parameter.choices)}"
    if parameter.default not in (None, False, ()):
        text += f" (default: {parameter.default})"
    details: dict[str, Any] = {"help": text.replace("%", "%%")} | _value_details(parameter)
    if parameter.positional:
        group.add_argument(name, **({} if parameter.required else {"nargs": "?"}) | details)
    else:
        flags = ["-o", parameter.flag] if name == "output" else [parameter.flag]
        flags += [f"--{about.old_name}"] if about.old_name else []
        group.add_argument(*flags, dest=name, required=parameter.required, **details)


def _value_details(parameter: Parameter) -> dict[str, Any]:
    """Values stay text, since the task itself reads them."""
    if parameter.kind == "flag":
        return {"action": argparse.BooleanOptionalAction if parameter.default else "store_true"}
    choices = f"{{{','.join(parameter.choices)}}}" if parameter.choices else None
    details: dict[str, Any] = {"metavar": parameter.about.metavar or choices or parameter.name.upper()}
    if parameter.kind == "pairs":
        return details | {"action": "append"}
    if parameter.kind == "range":
        return details | {"nargs": 2, "metavar": ("LOW", "HIGH")}
    if parameter.kind == "list":
        return details | ({"nargs": "*"} if parameter.about.spaced else {"action": "extend", "type": _between_commas})
    return details


def _between_commas(text: str) -> list[str]:
    return text.split(",")


def flag_spelling(task: Task) -> Callable[[str, str | None], str | None]:
    """How messages name this task's parameters on the command line."""

    def spell(name: str, value: str | None) -> str | None:
        if (parameter := task.parameters.get(name)) is None:
            return None
        if parameter.about.switches and value:
            return f"--{value}"
        word = parameter.about.metavar or name.upper() if parameter.positional else parameter.flag
        word = "-o" if word == "--output" else word
        return word if value is None or parameter.kind == "flag" else f"{word} {value}"

    return spell
