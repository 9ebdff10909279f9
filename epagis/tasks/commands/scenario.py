"""Save, list, remove, apply and run the scenarios of a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, TypeAlias, Unpack

from epagis.errors import DataError, UsageError, counted, option, quietly, some_of
from epagis.locations import same_store, shown
from epagis.monitor import begin_stage
from epagis.printing import as_columns, figure_text, plain_records
from epagis.tasks.guards import refuse_existing
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import (
    Duration,
    ServicePressure,
    check_scenario_home,
    read_either,
    store_scenarios,
)
from epagis.tasks.shared import (
    GIS_SUFFIXES,
    MODEL_SUFFIXES,
    Model,
    Overwrite,
    ReadingWhole,
    read_model,
    write_study_layers,
)

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

Name: TypeAlias = Annotated[str, About("Scenario", "the scenario's name", metavar="NAME")]
_PROBLEMS_SHOWN = 5
_HEADINGS = {
    "lowest_pressure": "Lowest",
    "highest_pressure": "Highest",
    "below_service": "Below",
    "cut_off": "Cut off",
    "demand": "Demand",
    "energy": "Energy",
    "cost": "Cost/d",
    "mean_age": "Age",
    "warnings": "Warnings",
}


@task("Save a scenario", "Scenarios", command="scenario save")
def scenario_save(
    model: Model,
    name: Name,
    edited: Annotated[
        Location,
        About(
            "Edited copy",
            "a copy of the model with the scenario's edits",
            "model",
            MODEL_SUFFIXES,
            flag="--from",
            positional=False,
        ),
    ],
    output: Annotated[
        Location | None,
        About(
            "Model with the scenario",
            "write the model and its scenarios here (default: add the scenario to the model itself)",
            "output",
            GIS_SUFFIXES,
            advanced=True,
            metavar="OUT",
        ),
    ] = None,
    *,
    parent: Annotated[
        str | None, About("Parent", "the scenario that this one builds on (default: the base)", metavar="NAME")
    ] = None,
    note: Annotated[str | None, About("Note", "what the scenario is for", metavar="TEXT")] = None,
    overwrite: Annotated[bool, About("Overwrite", "replace a scenario of this name, or an output that exists")] = False,
    **reading: Unpack[ReadingWhole],
) -> Outcome:
    """Save the differences of an edited copy as a scenario.

    Only the scenario tables of the model are written. Its layers stay as they are.

    Raises
    ------
    DataError
        The name is taken, or the parent is unknown or no longer fits.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> epagis.write(town, "plans.gpkg")
    >>> town.options.demand_multiplier = 1.3
    >>> epagis.write(town, "hot.gpkg")
    >>> epagis.tasks.scenario_save("plans.gpkg", "summer", "hot.gpkg").data["changes"]
    1
    """
    from epagis.scenarios import save_scenario

    check_scenario_home(model, output)
    if same_store(model, edited):
        raise UsageError("The edited copy is the model itself. Copy the model, edit the copy, and give that.")
    base, other = (read_either(each, **reading) for each in (model, edited))
    try:
        saved = save_scenario(base, name, other, parent=parent, note=note or "", replace=overwrite)
    except DataError as error:
        if error.code != "name-taken":
            raise
        message = f"The model already has a scenario '{name}'. Choose another name, or add {option('overwrite')}."
        raise DataError(message, code=error.code) from None
    changes = saved.other_layers["scenario_changes"]
    rows = changes[changes["scenario"] == name.strip()]
    counts = rows.groupby(["action", "layer"], sort=False)["dc_id"].agg(lambda ids: ids.nunique() + ids.isna().sum())
    lines = [f"Saved the scenario '{name}', as {counted(len(rows), 'rows')} of changes."]
    lines += [f"  {action} {layer}: {count:,}" for (action, layer), count in counts.items()]
    return Outcome("\n".join(lines), [store_scenarios(saved, model, output)], data={"changes": len(rows)})


@task("List the scenarios", "Scenarios", command="scenario list")
def scenario_list(model: Model, **reading: Unpack[ReadingWhole]) -> Outcome:
    """List the scenarios of a model, and say which no longer fit it.

    Raises
    ------
    DataError
        The model cannot be read.

    Examples
    --------
    >>> print(epagis.tasks.scenario_list("town.inp"))
    The model has no scenarios.
    """
    from epagis.scenarios import list_scenarios

    table = list_scenarios(read_model(model, **reading))
    rows = [
        [str(name), row["parent"] or "base", f"{row['changes']:,}", "yes" if row["fits"] else "NO", row["note"]]
        for name, row in table.fillna("").iterrows()
    ]
    heading = ["Scenario", "Parent", "Changes", "Fits", "Note"]
    lines = [as_columns([heading, *rows], left=5) if rows else "The model has no scenarios."]
    lines += _problem_lines(table["problems"])
    return Outcome("\n".join(lines), data={"scenarios": plain_records(table)}, failed=not table["fits"].all())


@task("Remove a scenario", "Scenarios", command="scenario remove")
def scenario_remove(model: Model, name: Name, **reading: Unpack[ReadingWhole]) -> Outcome:
    """Remove a scenario from a model.

    Raises
    ------
    DataError
        There is no such scenario, or others build on it.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> epagis.write(epagis.save_scenario(town, "summer", summer), "old.gpkg")
    >>> epagis.tasks.scenario_remove("old.gpkg", "summer").summary
    "Removed the scenario 'summer'."
    """
    from epagis.scenarios import remove_scenario

    rest = remove_scenario(read_model(model, **reading), name)
    return Outcome(f"Removed the scenario '{name}'.", [store_scenarios(rest, model)])


@task("Apply a scenario for good", "Scenarios", command="scenario apply")
def scenario_apply(
    model: Model,
    name: Name,
    output: Annotated[
        Location,
        About(
            "New model",
            "the model with the scenario as its base",
            "output",
            MODEL_SUFFIXES,
            guarded=False,
            metavar="OUT",
        ),
    ],
    *,
    overwrite: Overwrite = False,
    **reading: Unpack[ReadingWhole],
) -> Outcome:
    """Make a scenario part of the base, as when the planned works have been built.

    Its parents are applied with it. The other scenarios are kept, and now build on the new base. The output may be
    the model itself, if it may be overwritten.

    Raises
    ------
    DataError
        There is no such scenario, or it no longer fits.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> epagis.write(epagis.save_scenario(town, "summer", summer), "planned.gpkg")
    >>> outcome = epagis.tasks.scenario_apply("planned.gpkg", "summer", "built.gpkg")
    >>> epagis.read("built.gpkg").options.demand_multiplier
    1.3
    """
    from epagis.outputs import check_output, write
    from epagis.scenarios import adopt_scenario, list_scenarios

    check_output(output)
    refuse_existing(output, overwrite=overwrite)
    network = read_model(model, **reading)
    adopted = adopt_scenario(network, name)
    rest = list_scenarios(adopted)
    with quietly():
        taken = list_scenarios(network).index.difference(rest.index, sort=False)
    begin_stage("Writing")
    write(adopted, output)
    lines = [f"The base now has the changes of {some_of(taken, 20)}."]
    if len(rest):
        lines.append(f"The other scenarios build on it: {some_of(rest.index, 20)}.")
    return Outcome("\n".join([*lines, *_problem_lines(rest["problems"])]), [Output(shown(output), "model")])


@task("Run all scenarios", "Scenarios", command="scenario run")
def scenario_run(
    model: Model,
    output: Annotated[
        Location | None,
        About("Table", "a table with a row for each scenario", "output", (".csv", *GIS_SUFFIXES), metavar="OUT"),
    ] = None,
    *,
    only: Annotated[
        Sequence[str] | None, About("Scenarios", "the scenarios to run (default: all)", metavar="NAME,NAME")
    ] = None,
    service_pressure: ServicePressure = None,
    duration: Duration = None,
    overwrite: Overwrite = False,
    **reading: Unpack[ReadingWhole],
) -> Outcome:
    """Run the base and all its scenarios, and give one table of pressures, energy and water age.

    A scenario that fails is reported, and the others are kept.

    Raises
    ------
    DataError
        The model has no scenarios.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> epagis.write(epagis.save_scenario(town, "summer", summer), "futures.gpkg")
    >>> outcome = epagis.tasks.scenario_run("futures.gpkg", "futures.csv", duration="0")
    >>> [row["scenario"] for row in outcome.data["scenarios"]]
    ['base', 'summer']
    """
    from epagis.outputs import check_output
    from epagis.studies.headlines import service_pressure_of
    from epagis.studies.scenario_runs import run_scenarios

    if output:
        check_output(output, model=False)
    network = read_model(model, **reading)
    service = service_pressure_of(network, service_pressure)
    table = run_scenarios(network, only or None, service_pressure=service, duration=duration, progress=True)
    outputs = write_study_layers({"scenario_results": table.round(4).reset_index()}, output, network)
    summary = "\n".join([_describe_runs(table, network, service), *_problem_lines(table["failure"])])
    return Outcome(summary, outputs, data={"scenarios": plain_records(table)}, failed=bool(table["failure"].count()))


def _describe_runs(table: pd.DataFrame, network: Network, service: float) -> str:
    from epagis.studies.headlines import FIGURES, unit_of

    figures = table[list(_HEADINGS)].astype(float)
    units = [unit_of(name, network) if name in FIGURES else "" for name in _HEADINGS]
    units[list(_HEADINGS).index("below_service")] = f"{service:g} {units[0]}"
    rows = [[str(name), *map(figure_text, row)] for name, row in figures.iterrows()]
    key = "Pressures and counts are of the junctions with a demand. Age is the mean of the last day."
    return f"{as_columns([['Scenario', *_HEADINGS.values()], ['', *units], *rows])}\n{key}"


def _problem_lines(problems: pd.Series) -> list[str]:
    lines = []
    for name, text in problems.dropna().items():
        each = [line.strip() for line in text.splitlines()]
        lines += [f"{name}:", *(f"  {line}" for line in each[:_PROBLEMS_SHOWN])]
        if len(each) > _PROBLEMS_SHOWN:
            lines.append(f"  and {len(each) - _PROBLEMS_SHOWN:,} more")
    return lines
