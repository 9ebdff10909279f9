"""The examples in the README and in docs/ run, page by page, in a folder that holds the sample."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import epagis
from epagis.cli import main
from epagis.tasks.registry import all_tasks

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore::epagis.EpagisWarning")
def test_the_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    for folder in (tmp_path, tmp_path / "sample_data"):
        shutil.copytree(ROOT / "sample_data", folder, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for command in re.split(r"\n|&& ", code.replace("\\\n", " ")):
            if command.startswith("epagis "):
                finds_errors = "exits 1" in command
                assert main(shlex.split(command, comments=True)[1:]) == int(finds_errors), command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_flag_and_public_name_is_in_the_manual():
    manual = "".join(map(text_of, PAGES))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []
    assert [name for name in epagis.__all__ if name not in text_of(ROOT / "docs" / "python.md")] == []
    for task in filter(lambda task: task.listed, all_tasks().values()):
        flags = [each.flag for each in task.parameters.values() if not (each.positional or each.about.switches)]
        assert [flag for flag in flags if flag not in manual] == [], task.name
