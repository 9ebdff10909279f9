"""Errors have codes, no code reads a message, and no library code touches the process's warning filters."""

import ast
import json
import re
import threading
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_args

import openpyxl
import pytest

import epagis
from epagis.cli import main
from epagis.errors import Code, passing_on_messages, warn, warnings_to
from epagis.formats.library_warnings import without_warnings_of
from epagis.formats.spreadsheets import read_table

ROOT = Path(__file__).parents[2]
PACKAGE = Path(epagis.__file__).parent
OURS = {"EpagisError", "DataError", "UsageError", "SimulationError", "TaskFailed"}
READING = {"startswith", "endswith", "find", "index", "split", "splitlines", "partition", "removeprefix", "contains"}


def nodes():
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            yield file.relative_to(PACKAGE).as_posix(), node


@pytest.fixture(scope="module")
def source():
    return list(nodes())


def texts_read(node):
    """The expressions that this node searches or takes apart."""
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn):
        return node.comparators
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        if node.func.attr in ("search", "match", "fullmatch"):
            return node.args
        folds_spaces = node.func.attr == "split" and not node.args
        return [node.func.value] if node.func.attr in READING and not folds_spaces else []
    return []


@pytest.mark.slow
def test_no_code_reads_the_text_of_our_messages(source):
    found = []
    for file, node in source:
        if isinstance(node, ast.ExceptHandler) and node.name and OURS & set(re.findall(r"\w+", ast.unparse(node.type))):
            texts = (ast.unparse(text) for inner in ast.walk(node) for text in texts_read(inner))
            found += [f"{file}:{node.lineno}" for text in texts if f"str({node.name})" in text]
        texts = map(ast.unparse, texts_read(node))
        found += [f"{file}:{node.lineno}" for text in texts if re.search(r"(\.message|\['message'\])(\.str)?$", text)]
    assert found == []


def test_only_the_command_sets_warning_filters(source):
    setters = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings", "showwarning"}
    files = {file for file, node in source if {getattr(node, "attr", None), getattr(node, "name", None)} & setters}
    assert files == {"cli/events.py"}


def test_every_pool_of_threads_passes_on_messages(source):
    pools = [
        (file, ast.unparse(node))
        for file, node in source
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "ThreadPoolExecutor"
        and "epagis_qgis" not in file
    ]
    assert pools
    assert [file for file, call in pools if "passing_on_messages" not in call] == []


def test_a_worker_threads_warning_goes_where_its_callers_do():
    heard = []
    with warnings_to(heard.append), ThreadPoolExecutor(1, initializer=passing_on_messages()) as threads:
        threads.submit(warn, "From a worker.").result()
    assert list(map(str, heard)) == ["From a worker."]


def test_a_librarys_warning_is_held_back_for_the_calling_thread_alone(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    book.save(tmp_path / "whole.xlsx")
    with zipfile.ZipFile(tmp_path / "whole.xlsx") as whole, zipfile.ZipFile(path := tmp_path / "b.xlsx", "w") as bare:
        for name in whole.namelist():
            bare.writestr(name, re.sub(rb"<cellStyles.*</cellStyles>", b"", whole.read(name)))
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert list(read_table(path)) == ["a", "b"]
        assert heard == []
        with without_warnings_of("openpyxl"):
            (other := threading.Thread(target=openpyxl.load_workbook, args=[path])).start()
            other.join()
    assert ["no default style" in str(each.message) for each in heard] == [True]


def test_the_manual_has_every_code_and_no_other():
    page = (ROOT / "docs" / "errors.md").read_text("utf-8")
    assert sorted(re.findall(r"(?m)^\| `([a-z-]+)` \|", page)) == sorted(get_args(Code))


def test_the_json_event_of_an_error_has_its_code(capsys):
    assert main(["check", str(ROOT / "tests" / "desktop" / "village.inp"), "--tolerance", "1 bar", "--json"]) == 1
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["code"] == "bad-unit"
