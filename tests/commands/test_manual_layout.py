"""The manual groups the tools as the command does, each study's page has the same parts, and its options exist."""

import re
import shlex
from pathlib import Path
from typing import get_args

import pytest

from epagis.cli import main
from epagis.cli.arguments import make_parser
from epagis.errors import UsageError
from epagis.tasks.registry import Group, all_tasks

DOCS = Path(__file__).parents[2] / "docs"
GROUPS = [group for group in get_args(Group) if group != "Set-up"]
TASKS = [task for task in all_tasks().values() if task.listed]
PARTS = ["In QGIS", "The command", "Read the answer", "Limits"]
NO_STUDY = {"convert.md", "build.md", "services.md", "sync.md", "editing.md", "findings.md", "devices.md", "maps.md"}
OF_EVERY_COMMAND = {"--help", "--json"}


def text_of(page):
    return (DOCS / page).read_text(encoding="utf-8")


def questions():
    """For each group on the first page, the tools and the page of each question."""
    sections = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", text_of("index.md"), re.MULTILINE))
    rows = {group: re.findall(r"^\|.*\? \|(.*)\|.*\((.*)\) \|$", sections[group], re.MULTILINE) for group in GROUPS}
    return {group: [(re.findall(r"\*\*(.*?)\*\*", tools), page) for tools, page in rows[group]] for group in GROUPS}


def pages_of(group):
    """A link to a section of a page does not put that page in the group."""
    return [page for _, page in questions()[group] if "#" not in page]


STUDY_PAGES = [page for group in GROUPS for page in pages_of(group) if page not in NO_STUDY]


def test_the_navigation_has_the_groups_and_the_pages_of_the_first_page():
    sections = re.findall(r"^  - (.*):\n((?: {6}- .*\n)+)", text_of("../mkdocs.yml"), re.MULTILINE)
    navigation = [(name, re.findall(r": (\S+)$", pages, re.MULTILINE)) for name, pages in sections if name in GROUPS]
    assert navigation == [(group, pages_of(group)) for group in GROUPS]


def test_the_first_page_has_each_tool_in_its_own_group():
    named = {(title, group) for group, rows in questions().items() for titles, _ in rows for title in titles}
    declared = {(task.title, task.group): task.command.split()[0] for task in TASKS if task.group in GROUPS}
    assert named - set(declared) == set()
    assert set(declared.values()) - {declared[tool] for tool in named} == set(), "Add a question to docs/index.md"


def test_the_help_lists_each_command_under_its_group(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    sections = dict(re.findall(r"^(\S.*):\n((?: .*\n)+)", capsys.readouterr().out, re.MULTILINE))
    assert [heading for heading in sections if heading in GROUPS] == GROUPS
    for group in get_args(Group):
        listed = re.findall(r"^    (\S+)", sections[group], re.MULTILINE)
        assert sorted(listed) == sorted({task.command.split()[0] for task in TASKS if task.group == group})


@pytest.mark.parametrize("page", STUDY_PAGES)
def test_a_studys_page_has_a_question_a_picture_and_the_same_parts(page):
    opening, *sections = text_of(page).split("\n## ")
    assert "?" in opening
    assert "](images/" in opening
    assert [heading for section in sections if (heading := section.partition("\n")[0]) in PARTS] == PARTS


def options_in_sentences(text):
    """Each piece of code in the running text that begins with an option, or is a command with options."""
    prose = re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)
    pieces = [" ".join(piece.split()) for piece in re.findall(r"`([^`]+)`", prose)]
    commands = "|".join(task.command for task in TASKS)
    found = [re.fullmatch(rf"(?:(?:epagis )?({commands}) )?((?:--[a-z]|-o\b).*)", piece) for piece in pieces]
    return [(match[1], match[2]) for match in found if match and match[2] not in OF_EVERY_COMMAND]


def takes(task, options):
    """Whether the task's command has these options. Any values must fit too, unless they are placeholders."""
    words = shlex.split(options)
    flags = {word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)}
    if not flags <= set(flags_of(task)):
        return False
    if len(words) == 1 and "=" not in options:
        return True
    required = [each for each in task.parameters.values() if each.required]
    filler = [word for each in required for word in (["x"] if each.positional else [each.flag, "x"])]
    try:
        given = vars(make_parser(task.command.split()[0]).parse_args([*task.command.split(), *filler, *words]))
    except SystemExit:
        return False
    values = {name: value for name, value in given.items() if value and not re.search(r"^[A-Z]+$", str(value))}
    try:
        for name in values.keys() & task.parameters.keys():
            if task.parameters[name].flag in flags:
                task.parameters[name].read(values[name])
    except UsageError:
        return False
    return True


def flags_of(task):
    for parameter in task.parameters.values():
        if parameter.about.switches:
            yield from (f"--{choice}" for choice in parameter.about.switches)
        elif not parameter.positional:
            yield parameter.flag
            yield from ["-o"] if parameter.name == "output" else []
            yield from [f"--no-{parameter.flag[2:]}"] if parameter.default is True else []


def refused(text, *, of_a_study):
    """A study's page may use only the options of the commands that it names."""
    of_page = [task for task in TASKS if not of_a_study or f"epagis {task.command.split()[0]} " in text]
    return [
        options
        for command, options in options_in_sentences(text)
        if not any(takes(task, options) for task in ([each for each in TASKS if each.command == command] or of_page))
    ]


@pytest.mark.parametrize("page", sorted({page.name for page in DOCS.glob("*.md")} - {"command-reference.md"}))
def test_the_options_in_sentences_are_accepted(page):
    assert refused(text_of(page), of_a_study=page in STUDY_PAGES) == []


def test_a_wrong_option_in_a_sentence_is_noticed():
    wrong = ["--roughness-range 60,150", "--bulk-range=-2,0", "--no-such-option", "--residual 14", "--demand-range a b"]
    page = "epagis calibrate takes " + ", ".join(f"`{each}`" for each in [*wrong, "--bulk-range -2 0", "--valves"])
    assert refused(page, of_a_study=True) == wrong
