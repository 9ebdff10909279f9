"""Which parameters of a task name a scenario. The ArcGIS toolbox holds a copy of this file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

_NAMING_NEW_ONES = ("scenario_new", "scenario_save", "scenario_add")


class ScenarioParameter(NamedTuple):
    models: tuple[str, ...]  # the scenario is one of the first of these parameters that is filled in
    takes_several: bool
    may_be_new: bool


def scenario_parameters(task: Mapping[str, Any]) -> dict[str, ScenarioParameter]:
    names = ["scenario", "base_scenario"]
    if task["name"].startswith("scenario_"):
        names += ["parent", "only"] if task["name"] == "scenario_new" else ["name", "parent", "only"]
    return {
        each["name"]: ScenarioParameter(
            ("other", "model") if (task["name"], each["name"]) == ("compare", "scenario") else ("model",),
            each["kind"] == "list",
            each["name"] == "name" and task["name"] in _NAMING_NEW_ONES,
        )
        for each in task["parameters"]
        if each["name"] in names
    }
