"""Each public function says what it raises, and has an example that runs in a folder that holds the sample."""

import doctest
import inspect
import shutil

import matplotlib
import pytest

import epagis
from kit import SAMPLE

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (epagis, epagis.answers, epagis.plot, epagis.steps, epagis.tasks)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def examples_of(name):
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"epagis": epagis})
    return [test for test in found if test.examples]


def test_every_function_has_its_errors_and_an_example():
    functions = {name: thing.__doc__ or "" for name, thing in PUBLIC.items() if inspect.isfunction(thing)}
    assert [name for name, text in functions.items() if ">>>" not in text or "Raises" not in text] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model has no start date")
@pytest.mark.parametrize("name", [name for name in PUBLIC if examples_of(name)])
def test_the_example_runs(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    for test in examples_of(name):
        runner.run(test, out=report.append)
    assert not report, "".join(report)
