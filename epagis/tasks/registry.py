"""The tasks that exist, with their declarations."""

from __future__ import annotations

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, wraps
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeAlias, get_args, get_type_hints

from epagis.errors import UsageError
from epagis.tasks.guards import guard_outputs
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import Parameter

Group: TypeAlias = Literal["Build", "Edit", "Run", "Plan", "Operate", "Maintain", "Set-up"]
Arguments = ParamSpec("Arguments")

_TASKS: dict[str, Task] = {}


@dataclass(frozen=True)
class Task:
    """A task's function, and what the command line, QGIS and ArcGIS need to offer it."""

    function: Callable[..., Outcome]
    title: str
    group: Group
    command: str
    listed: bool
    in_gis: bool
    compiles: bool

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def help(self) -> str:
        """The docstring, without the sections that are for programmers."""
        lines = (inspect.getdoc(self.function) or "").splitlines()
        end = next((row - 1 for row, line in enumerate(lines) if line.startswith("---")), len(lines))
        return "\n\n".join(" ".join(part.split()) for part in "\n".join(lines[:end]).strip().split("\n\n"))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        hints = get_type_hints(inspect.unwrap(self.function), include_extras=True)
        found: dict[str, Parameter] = {}
        for name, given in inspect.signature(self.function).parameters.items():
            if given.kind is given.VAR_KEYWORD:  # shared parameters, as **reading: Unpack[Reading]
                shared = get_type_hints(get_args(hints[name])[0], include_extras=True)
                found |= {key: Parameter.of(key, hint, None, False) for key, hint in shared.items() if key not in found}
            else:
                required = given.default is given.empty
                found[name] = Parameter.of(name, hints[name], None if required else given.default, required)
        return found

    def read_arguments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if unknown := sorted(given.keys() - self.parameters.keys()):
            raise UsageError(f"'{self.name}' has no parameter '{unknown[0]}'. It has {', '.join(self.parameters)}.")
        return {name: parameter.read(given.get(name)) for name, parameter in self.parameters.items()}

    def declaration(self) -> dict[str, Any]:
        """As plain values, for the QGIS plugin and the ArcGIS toolbox."""
        parameters = [
            {name: getattr(parameter, name) for name in ("name", "kind", "choices", "default", "required", "quantity")}
            | {
                name: getattr(parameter.about, name)
                for name in ("label", "suffixes", "advanced", "picks", "layer_in", "field_of")
            }
            | {"help": parameter.help}
            for parameter in self.parameters.values()
        ]
        return {name: getattr(self, name) for name in ("name", "title", "group", "help")} | {"parameters": parameters}


def task(
    title: str,
    group: Group,
    *,
    command: str | None = None,
    listed: bool = True,
    in_gis: bool = True,
    compiles: bool = False,
) -> Callable[[Callable[Arguments, Outcome]], Callable[Arguments, Outcome]]:
    """Declare a task. Its arguments are read by their kinds, and its outputs are checked, before it starts.

    Parameters
    ----------
    title
        Its name in a toolbox.
    command
        Its words on the command line, such as `"scenario save"`, if they are not the function's name.
    listed
        False for a query that only the plugin makes.
    in_gis
        False for a command that has no place in a toolbox.
    compiles
        True for a study that has kernels of its own in the engine. Set-up runs it on a tiny model to compile them.
    """

    def declare(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
        @wraps(function)
        def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Outcome:
            bound = inspect.signature(function).bind_partial(*positional).arguments
            if twice := bound.keys() & named.keys():
                raise TypeError(f"{function.__name__}() got two values for '{min(twice)}'")
            arguments = declared.read_arguments({**bound, **named})
            guard_outputs(declared.parameters, arguments)
            unchecked: Callable[..., Outcome] = function
            return unchecked(**arguments)

        declared = Task(checked, title, group, command or function.__name__, listed, listed and in_gis, compiles)
        _TASKS[declared.name] = declared
        return checked

    return declare


def _module_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).with_name("commands"))])]


def all_tasks() -> dict[str, Task]:
    """Every task by its name, in the order of the groups."""
    for name in _module_names():
        import_module(f"epagis.tasks.commands.{name}")
    return dict(sorted(_TASKS.items(), key=lambda item: (get_args(Group).index(item[1].group), item[0])))


def tasks_of_command(word: str) -> list[Task]:
    """The tasks whose command begins with this word. It imports only one module, if that is named after the word."""
    if word in _module_names():
        import_module(f"epagis.tasks.commands.{word}")
    else:
        all_tasks()
    return [task for task in _TASKS.values() if task.listed and task.command.split()[0] == word]


def declarations() -> list[dict[str, Any]]:
    """The tasks that QGIS and ArcGIS offer."""
    return [task.declaration() for task in all_tasks().values() if task.in_gis]
