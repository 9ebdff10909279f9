"""Make, save, add to, list, rename, remove, apply and run the scenarios of a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, TypeAlias, Unpack

from epagis.errors import DataError, UsageError, counted, option, quietly, some_of
from epagis.locations import same_store, shown
from epagis.model.units import Quantity
from epagis.monitor import begin_stage
from epagis.printing import as_columns, plain_records
from epagis.tasks.guards import refuse_existing
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import (
    Duration,
    Name,
    ServicePressure,
    check_scenario_home,
    read_either,
    store_scenarios,
)
from epagis.tasks.shared import (
    GIS_SUFFIXES,
    MODEL_SUFFIXES,
    MapOutput,
    Model,
    Overwrite,
    ReadingWhole,
    check_study_outputs,
    read_model,
    read_points,
)

if TYPE_CHECKING:
    import pandas as pd

Parent: TypeAlias = Annotated[
    str | None, About("Parent", "the scenario that this one builds on (default: the base)", metavar="NAME")
]
Note: TypeAlias = Annotated[str | None, About("Note", "what the scenario is for", metavar="TEXT")]
_PROBLEMS_SHOWN = 5


@task("Make an empty scenario", "Plan", command="scenario new")
def scenario_new(
    model: Model, name: Name, *, parent: Parent = None, note: Note = None, **reading: Unpack[ReadingWhole]
) -> Outcome:
    """Add a scenario that changes nothing yet. Only the scenario tables of the model are written.

    Raises
    ------
    DataError
        The name is taken, or the parent is unknown.

    Examples
    --------
    >>> epagis.write(epagis.read("town.inp"), "ideas.gpkg")
    >>> epagis.tasks.scenario_new("ideas.gpkg", "bypass").summary
    "Made the scenario 'bypass'."
    """
    from epagis.scenarios.catalogue import with_new_scenario

    check_scenario_home(model)
    changed = with_new_scenario(read_model(model, **reading), name, parent=parent, note=note or "")
    return Outcome(f"Made the scenario '{name.strip()}'.", [store_scenarios(changed, model)])


@task("Save a scenario", "Plan", command="scenario save")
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
    parent: Parent = None,
    note: Note = None,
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
    from epagis import save_scenario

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
    lines += [f"  {action} {layer}: {count:,}" for action, layer, count in counts.reset_index().to_numpy()]
    return Outcome("\n".join(lines), [store_scenarios(saved, model, output)], data={"changes": len(rows)})


@task("Add growth or links out of service", "Plan", command="scenario add")
def scenario_add(
    model: Model,
    name: Annotated[str, About("Scenario", "a scenario of the model, or a name for a new one", metavar="NAME")],
    *,
    out_of_service: Annotated[
        Sequence[str],
        About(
            "Out of service",
            "the IDs of pipes, pumps or valves that stay shut, with commas between",
            metavar="IDS",
            picks=("pipes", "pumps", "valves"),
        ),
    ] = (),
    growth: Annotated[
        float | None,
        About("Growth", "a factor on the demands, such as 1.2 for a fifth more", metavar="FACTOR", quantity="none"),
    ] = None,
    category: Annotated[
        str | None, About("Category", "the category of demand that grows (default: all)", metavar="NAME")
    ] = None,
    area: Annotated[
        Location | None,
        About("Area", "a layer of polygons in which the demands grow (default: everywhere)", "layer", metavar="LAYER"),
    ] = None,
    parent: Parent = None,
    note: Note = None,
    **reading: Unpack[ReadingWhole],
) -> Outcome:
    """Add growth in demand to a scenario, or take links out of service in it.

    No control, rule or speed pattern opens a link that is out of service. Growth is kept as a factor, so it follows
    later corrections of the demands. Only the scenario tables of the model are written.

    Raises
    ------
    DataError
        There is nothing to add, a link is unknown, or the scenario would not fit the model.

    Examples
    --------
    >>> epagis.write(epagis.read("town.inp"), "growing.gpkg")
    >>> epagis.tasks.scenario_add("growing.gpkg", "2040", growth=1.2).summary
    "The scenario '2040' now has 1 row of changes."
    """
    from epagis import add_to_scenario

    check_scenario_home(model)
    network = read_model(model, **reading)
    changed = add_to_scenario(
        network,
        name,
        out_of_service=out_of_service,
        growth=growth,
        category=category,
        area=read_points(area, network, reading.get("encoding")),
        parent=parent,
        note=note or "",
    )
    count = int((changed.other_layers["scenario_changes"]["scenario"].str.casefold() == name.strip().casefold()).sum())
    summary = f"The scenario '{name}' now has {counted(count, 'rows')} of changes."
    return Outcome(summary, [store_scenarios(changed, model)], data={"changes": count})


@task("List the scenarios", "Plan", command="scenario list")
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
    from epagis import list_scenarios

    table = list_scenarios(read_model(model, **reading))
    rows = [
        [str(name), row["parent"] or "base", f"{row['changes']:,}", "yes" if row["fits"] else "NO", row["note"]]
        for name, row in table.fillna("").iterrows()
    ]
    heading = ["Scenario", "Parent", "Changes", "Fits", "Note"]
    lines = [as_columns([heading, *rows], left=5) if rows else "The model has no scenarios."]
    lines += _problem_lines(table["problems"])
    return Outcome("\n".join(lines), data={"scenarios": plain_records(table)}, failed=not table["fits"].all())


@task("Rename a scenario", "Plan", command="scenario rename")
def scenario_rename(
    model: Model,
    name: Name,
    new_name: Annotated[str, About("New name", "what the scenario is to be called", metavar="NEW_NAME")],
    **reading: Unpack[ReadingWhole],
) -> Outcome:
    """Give a scenario another name. Its children still build on it.

    Raises
    ------
    DataError
        There is no such scenario, or the new name is taken.

    Examples
    --------
    >>> epagis.write(epagis.add_to_scenario(epagis.read("town.inp"), "2040", growth=1.2), "named.gpkg")
    >>> epagis.tasks.scenario_rename("named.gpkg", "2040", "2045").summary
    "The scenario '2040' is now called '2045'."
    """
    from epagis.scenarios.catalogue import with_scenario_renamed

    changed = with_scenario_renamed(read_model(model, **reading), name, new_name)
    return Outcome(f"The scenario '{name}' is now called '{new_name.strip()}'.", [store_scenarios(changed, model)])


@task("Remove a scenario", "Plan", command="scenario remove")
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
    from epagis import remove_scenario

    rest = remove_scenario(read_model(model, **reading), name)
    return Outcome(f"Removed the scenario '{name}'.", [store_scenarios(rest, model)])


@task("Apply a scenario for good", "Plan", command="scenario apply")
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
    from epagis import adopt_scenario, list_scenarios, write
    from epagis.outputs import check_output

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


@task("Run all scenarios", "Plan", command="scenario run")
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
    fire_flow: Annotated[
        float | str | None,
        About(
            "Required fire flow",
            "also test every hydrant for this flow (default: no fire flow)",
            metavar="Q",
            quantity=Quantity.FLOW,
        ),
    ] = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[ReadingWhole],
) -> Outcome:
    """Run the base and all its scenarios, and give one table of pressures, tanks, leakage, energy and water age.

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
    from epagis import answers
    from epagis.tasks.answered import outcome_of

    check_study_outputs(output, map)
    answer = answers.run_scenarios(
        read_model(model, **reading),
        only or None,
        service_pressure=service_pressure,
        duration=duration,
        fire_flow=fire_flow,
        progress=True,
    )
    return outcome_of(answer, output, map)


def _problem_lines(problems: pd.Series) -> list[str]:
    lines = []
    for name, text in problems.dropna().items():
        each = [line.strip() for line in text.splitlines()]
        lines += [f"{name}:", *(f"  {line}" for line in each[:_PROBLEMS_SHOWN])]
        if len(each) > _PROBLEMS_SHOWN:
            lines.append(f"  and {len(each) - _PROBLEMS_SHOWN:,} more")
    return lines
