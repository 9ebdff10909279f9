"""Tasks: their declarations, and the three ways to call them."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import epagis
from epagis.cli import main
from epagis.tasks.registry import all_tasks, declarations
from kit.sketches import ORIGIN, sketch

TOWN = Path(__file__).parents[2] / "sample_data" / "town.inp"
LINE = {"R": (0, 0), "A": (400, 0), "B": (800, 0)}


@pytest.fixture
def model(tmp_path, monkeypatch):
    """B is 5 m above the reservoir's water."""
    monkeypatch.chdir(tmp_path)
    network = sketch(LINE, ["R-A", "A-B"])
    network.junctions["elevation"] = [10, 65]
    epagis.write(network, "line.inp")
    return "line.inp"


def events_in(text):
    return [json.loads(line) for line in text.splitlines()]


def test_a_warning_has_its_layer_id_and_place(model):
    (fault,) = epagis.tasks.run(model).faults
    assert (fault.severity, fault.code, fault.layer, fault.id) == ("warning", "negative-pressure", "junctions", "B")
    assert (fault.x, fault.y) == (ORIGIN[0] + 800, ORIGIN[1])


@pytest.mark.slow
def test_a_refused_model_has_its_faults_on_the_map(model):
    network = epagis.read(model)
    network.pipes.loc[1, "diameter"] = -5
    epagis.write(network, "faulty.gpkg")
    with pytest.raises(epagis.DataError) as refusal:
        epagis.tasks.run("faulty.gpkg")
    (fault,) = refusal.value.located
    assert (fault.layer, fault.id, fault.y) == ("pipes", "A-B", ORIGIN[1])
    assert ORIGIN[0] + 400 <= fault.x <= ORIGIN[0] + 800


def test_a_cancelled_run_writes_nothing(tmp_path):
    monitor = epagis.tasks.Monitor(lambda stage, done, total: total and monitor.cancel())
    with pytest.raises(epagis.tasks.Cancelled), monitor:
        epagis.tasks.run(TOWN, tmp_path / "out.gpkg", duration="2000")
    assert list(tmp_path.iterdir()) == []


def test_json_gives_progress_and_then_the_outcome(model, capsys):
    assert main(["run", model, "-o", "out.csv", "--json"]) == 0
    *before, outcome = events_in(capsys.readouterr().out)
    assert {"Reading", "Solving", "Writing"} <= {event.get("stage") for event in before}
    assert (outcome["event"], outcome["outputs"][0]["path"], outcome["faults"][0]["id"]) == ("outcome", "out.csv", "B")
    assert main(["run", model, "-o", "out.csv", "--json"]) == 1
    (error,) = events_in(capsys.readouterr().out)
    assert error["event"] == "error" and "add --overwrite" in error["message"]


def test_messages_name_no_flag_to_a_python_caller(model):
    Path("taken.csv").touch()
    with pytest.raises(epagis.EpagisError, match="add `overwrite`"):
        epagis.tasks.run(model, "taken.csv")


@pytest.mark.slow
def test_no_message_in_the_library_spells_a_flag():
    flags = {parameter.flag for task in all_tasks().values() for parameter in task.parameters.values()}
    package, found = Path(epagis.__file__).parent, []
    for path in package.rglob("*.py"):
        if path.relative_to(package).parts[0] not in ("cli", "desktop"):
            texts = [
                node.value for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Constant)
            ]
            found += [
                (path.name, text) for text in map(str, texts) if flags & set(re.findall(r"[ (](--[a-z-]+)", text))
            ]
    assert found == []


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"zone": "1.5"}, "a whole number"),
        ({"headloss": "Manning"}, "one of H-W, D-W, C-M"),
        ({"layers": ["pipes"]}, "ROLE=NAME"),
        ({"colour": "red"}, "no parameter 'colour'"),
        ({"output": "./line.inp", "overwrite": True}, "cannot replace the model"),
        ({"map": "a.html", "report": "a.html"}, "cannot replace the map"),
    ],
)
def test_wrong_arguments_are_named_before_any_work(model, arguments, complaint):
    with pytest.raises(epagis.tasks.UsageError, match=complaint):
        epagis.tasks.run(model, **arguments)


def test_a_part_of_a_model_cannot_replace_the_whole(model):
    with (
        pytest.warns(epagis.EpagisWarning, match="leaves nothing out"),
        pytest.raises(epagis.tasks.UsageError, match="cannot replace the model"),
    ):
        epagis.tasks.convert(model, model, as_of="2030-01-01", overwrite=True)


def test_every_declaration_is_complete_and_every_command_has_help(capsys):
    for declared in json.loads(json.dumps(declarations(), allow_nan=False)):
        assert declared["title"] and declared["help"], declared["name"]
        assert all(each["label"] and each["help"] and each["kind"] != "data" for each in declared["parameters"])
    for task in filter(lambda task: task.listed, all_tasks().values()):
        assert getattr(epagis.tasks, task.name) is task.function
        assert f"import {task.name} as {task.name}" in Path(epagis.tasks.__file__).read_text(), "type checkers need it"
        with pytest.raises(SystemExit, match="0"):
            main([*task.command.split(), "--help"])
        assert "--json" in capsys.readouterr().out


@pytest.mark.slow
def test_the_server_outlives_bad_requests_and_cancels_a_long_run(model):
    requests = [
        "not JSON",
        json.dumps({"id": 1, "task": "nothing"}),
        json.dumps({"id": 2, "task": "run", "arguments": {"model": model, "series": True, "at": ""}}),
        json.dumps({"id": 3, "task": "run", "arguments": {"model": str(TOWN), "duration": "200000"}}),
        json.dumps({"id": 4, "task": "info", "arguments": {"model": model}}),
    ]
    command, last = [sys.executable, "-m", "epagis", "serve"], {}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        print(*requests, sep="\n", file=server.stdin, flush=True)
        for event in map(json.loads, server.stdout):
            if event.get("id") == 3 and event.get("total"):
                print(json.dumps({"cancel": 3}), file=server.stdin, flush=True)
            last[event.get("id")] = event
            if event.get("id") == 4 and event["event"] != "progress":
                server.stdin.close()
    assert server.returncode == 0
    assert [last[number]["event"] for number in (1, 2, 3, 4)] == ["error", "error", "cancelled", "outcome"]
    assert last[2]["message"].startswith('"Time series" needs')
