"""Write docs/command-reference.md from the tasks' declarations: python docs/make_commands.py"""

from pathlib import Path
from typing import get_type_hints

from epagis.tasks.parameters import Parameter
from epagis.tasks.registry import Task, all_tasks
from epagis.tasks.shared import Reading

PAGE = Path(__file__).with_name("command-reference.md")
_READING = get_type_hints(Reading, include_extras=True)
_INTRODUCTION = """# All tasks and their options

<!-- docs/make_commands.py writes this page. -->

Each task is a tool in QGIS and ArcGIS Pro, a command, and a function in `epagis.tasks`. The tables give the name of
each option in all three. In a QGIS model or in `qgis_process`, use the Python name in capitals.
[The command line](commands.md) explains what the commands have in common."""


def _row(parameter: Parameter) -> str:
    about = parameter.about
    if about.switches:
        flags = [f"--{choice}" for choice in about.switches]
    elif parameter.positional:
        flags = [about.metavar or parameter.name.upper()]
    else:
        flags = ["-o", parameter.flag] if parameter.name == "output" else [parameter.flag]
    meaning = about.help[0].upper() + about.help[1:]
    if parameter.choices:
        meaning += f". The choices are {', '.join(f'`{choice}`' for choice in parameter.choices)}"
    if parameter.default not in (None, False, ()):
        meaning += f". The default is `{parameter.default}`"
    cells = (about.label, ", ".join(f"`{flag}`" for flag in flags), f"`{parameter.name}`", meaning.replace("[", r"\["))
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _table(parameters: list[Parameter]) -> str:
    return "\n".join(["| In a dialog | Command line | Python | Meaning |", "|---|---|---|---|", *map(_row, parameters)])


def _section(task: Task, shared: list[Parameter]) -> str:
    reads_a_model = sum(parameter in shared for parameter in task.parameters.values()) > len(shared) / 2
    own = [parameter for parameter in task.parameters.values() if not (reads_a_model and parameter in shared)]
    parts = [f"## `epagis {task.command}`", f"**{task.title}.** {task.help}", _table(own)]
    if reads_a_model:
        parts.append("It also takes [the options for reading a model](#reading-a-model).")
    return "\n\n".join(parts)


def page() -> str:
    shared = [Parameter.of(name, hint, None, False) for name, hint in _READING.items()]
    sections = [_section(task, shared) for task in all_tasks().values() if task.listed]
    return "\n\n".join([_INTRODUCTION, *sections, "## Reading a model", _table(shared)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
