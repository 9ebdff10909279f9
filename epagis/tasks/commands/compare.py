"""Map what differs between two models, and what that does."""

from __future__ import annotations

from typing import Annotated, Any, Unpack

from epagis.errors import UsageError, option
from epagis.locations import shown
from epagis.monitor import begin_stage
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import Duration, ServicePressure, read_either
from epagis.tasks.shared import (
    GIS_SUFFIXES,
    MODEL_SUFFIXES,
    MapOutput,
    Model,
    Overwrite,
    Reading,
    check_study_outputs,
)


@task("Compare two models or scenarios", "Plan")
def compare(
    model: Model,
    other: Annotated[
        Location | None,
        About(
            "Other model",
            "the model to compare with the first (default: a scenario of the first)",
            "model",
            MODEL_SUFFIXES,
            positional=True,
        ),
    ] = None,
    output: Annotated[
        Location | None,
        About("Comparison", "layers of the changes and the differences", "output", GIS_SUFFIXES, metavar="OUT"),
    ] = None,
    *,
    base_scenario: Annotated[
        str | None, About("Base scenario", "the scenario of the first model to start from", metavar="NAME")
    ] = None,
    at: Annotated[
        str | None,
        About("Time to show", "a report time such as 8:00, or a statistic (default: the peak demand)", metavar="TIME"),
    ] = None,
    service_pressure: ServicePressure = None,
    duration: Duration = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Map what differs between two models or scenarios, and what that does to the results.

    Give a second model, a scenario, or both. The scenario is one of the second model, or of the first if there is no
    second. Every difference is the second minus the first, in the units of the first.

    Raises
    ------
    DataError
        A model has faults, or a scenario does not fit.
    SimulationError
        A model cannot be solved.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> town.options.demand_multiplier = 1.3
    >>> epagis.write(town, "summer.inp")
    >>> epagis.tasks.compare("town.inp", "summer.inp", "difference.gpkg", duration="0").data["changes"]
    1
    """
    from epagis import answers
    from epagis.tasks.answered import outcome_of

    if other is None and reading.get("scenario") is None:
        raise UsageError(f"There is nothing to compare with. Give a second model, or {option('scenario')}.")
    if output and suffix_of(output) in (".shp", ".csv"):
        raise UsageError(f"A comparison has several layers, which '{shown(output)}' cannot hold. Write a .gpkg.")
    check_study_outputs(output, map)
    first: Any = {**reading, "scenario": base_scenario}
    base, second = read_either(model, **first), read_either(other or model, **reading)
    begin_stage("Solving")
    answer = answers.compare(base, second, at=at, service_pressure=service_pressure, duration=duration, progress=True)
    return outcome_of(answer, output, map)
