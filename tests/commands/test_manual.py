"""The examples in the README and in docs/ run, page by page, in a folder that holds the sample."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import epagis
from epagis.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore:The model has no start date", "ignore:Inferred from your edits")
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


def test_every_page_is_in_the_index_and_every_public_name_in_the_reference():
    index, reference = (text_of(ROOT / "docs" / name) for name in ("index.md", "api.md"))
    assert [page.name for page in PAGES[1:] if f"({page.name}" not in index] == ["index.md"]
    names = [*epagis.__all__, *epagis.tasks.__all__]
    assert [name for name in names if f"- {name}\n" not in reference and f"::: epagis.{name}\n" not in reference] == []


@pytest.mark.parametrize("script", ["make_commands", "make_options"])
def test_the_pages_that_scripts_write_are_current(script, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    made = runpy.run_path(str(ROOT / "docs" / f"{script}.py"))
    assert text_of(made["PAGE"]) == made["page"](), f"Run: python docs/{script}.py"


def test_the_benchmarks_that_the_manual_names_exist():
    """They take too long to run here."""
    page, runner = text_of(ROOT / "docs" / "performance.md"), text_of(ROOT / "benchmarks" / "run.py")
    named = {name for names in re.findall(r"`run\.py ([a-z ]+)`", page) for name in names.split()}
    assert named == set(re.findall(r'^    "(\w+)": ', runner, re.MULTILINE)) - {"calibration", "postgis"}
    assert [name for name in re.findall(r"benchmarks/\w+\.py", page) if not (ROOT / name).exists()] == []
