"""Choose pipe sizes at least cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, Unpack

from epagis.errors import DataError, UsageError, option, some_of
from epagis.model.units import Quantity
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import check_save_as, home_of_scenario, store_scenarios
from epagis.tasks.shared import (
    MODEL_SUFFIXES,
    FireFlows,
    FirePressure,
    MapOutput,
    Model,
    Overwrite,
    Reading,
    check_study_outputs,
    read_model,
)

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

_Limit: TypeAlias = float | str | None
_PRICED = ("diameter", "unit_cost")


@task("Size pipes", "Plan")
def size(
    model: Model,
    prices: Annotated[
        Location,
        About(
            "Price list",
            "a table with the columns diameter, unit_cost and, if it differs by size, roughness",
            "file",
            (".csv", ".xlsx"),
        ),
    ],
    output: Annotated[
        Location | None, About("Sized model", "the model with the new sizes", "output", MODEL_SUFFIXES, metavar="OUT")
    ] = None,
    *,
    pipes: Annotated[
        Sequence[str] | None,
        About("Pipes to size", "their IDs (default: all the pipes)", metavar="ID,ID", picks=("pipes",)),
    ] = None,
    where: Annotated[
        Mapping[str, str] | None,
        About("Only pipes with", "size only the pipes that have this value, such as tag=new", metavar="COLUMN=VALUE"),
    ] = None,
    minimum_pressure: Annotated[
        _Limit,
        About(
            "Minimum pressure",
            "a number, or a column of the junctions (default: 14 m or 20 psi)",
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    maximum_pressure: Annotated[
        _Limit,
        About("Maximum pressure", "a number, or a column of the junctions", metavar="P", quantity=Quantity.PRESSURE),
    ] = None,
    maximum_velocity: Annotated[
        _Limit, About("Maximum velocity", "a number, or a column of the pipes", metavar="V", quantity=Quantity.VELOCITY)
    ] = None,
    limits_at: Annotated[
        Literal["everywhere", "customers", "sized"],
        About("Where the limits hold", "everywhere, only at junctions with a demand, or only along the sized pipes"),
    ] = "everywhere",
    keep_existing: Annotated[
        bool, About("Existing pipes may stay", "a pipe that keeps its present size costs nothing")
    ] = False,
    relining: Annotated[
        Location | None,
        About(
            "Prices of relining",
            "existing pipes may be relined: a table of their present diameter, unit_cost and the new roughness",
            "file",
            (".csv", ".xlsx"),
            metavar="FILE",
        ),
    ] = None,
    twins: Annotated[bool, About("Twins may be laid", "an existing pipe may stay, with a new one beside it")] = False,
    new: Annotated[
        Mapping[str, str] | None,
        About(
            "Pipes not yet laid", "those with this value, such as tag=new; the others may stay", metavar="COLUMN=VALUE"
        ),
    ] = None,
    group_by: Annotated[
        str | None, About("One size for each", "a column of the pipes, such as the street", metavar="COLUMN")
    ] = None,
    allow_widening: Annotated[
        bool, About("Pipes may widen downstream", "a narrow new pipe may feed a wider one, if that is cheaper")
    ] = False,
    whole_run: Annotated[
        bool, About("Through the whole run", "refuse a design that does not meet the limits at every time step")
    ] = False,
    fire: FireFlows = None,
    tank_level: Annotated[
        str | None,
        About(
            "Tank level",
            "during the fires, or else as a further case: a level, a share such as 30%, minimum or maximum",
            metavar="LEVEL",
            quantity=Quantity.LENGTH,
        ),
    ] = None,
    pumps_out: Annotated[
        Sequence[str],
        About("Pumps out of service", "during the fires, or else as a further case", metavar="ID,ID", picks=("pumps",)),
    ] = (),
    cases: Annotated[
        Location | None,
        About(
            "More design cases",
            "a table with any of name, at, demand_factor, hydrant, fire_flow, tank_level, pumps_out, minimum_pressure",
            "file",
            (".csv", ".xlsx"),
            metavar="FILE",
        ),
    ] = None,
    save_as: Annotated[
        str | None, About("Save as scenario", "keep the new sizes in the model, as this scenario", metavar="NAME")
    ] = None,
    bill: Annotated[
        Location | None,
        About("Bill of quantities", "a table of the length and cost of each size", "output", (".csv",), metavar="FILE"),
    ] = None,
    target_velocity: Annotated[
        float | str | None,
        About(
            "Quick rule",
            "do not search, but size each pipe by its flow for this velocity",
            advanced=True,
            metavar="V",
            quantity=Quantity.VELOCITY,
        ),
    ] = None,
    fire_pressure: FirePressure = None,
    at: Annotated[
        str | None,
        About(
            "Time",
            "size for this time alone, such as 18:00 or peak (default: the peak and the whole run)",
            advanced=True,
            metavar="TIME",
        ),
    ] = None,
    effort: Annotated[
        float, About("Effort", "multiplies the length of the search", advanced=True, metavar="N", quantity="none")
    ] = 1.0,
    seed: Annotated[int, About("Seed", "the same seed gives the same design", advanced=True, metavar="N")] = 0,
    time_limit: Annotated[
        float | str | None,
        About("Time limit", "the longest that the search may take", advanced=True, metavar="SECONDS", quantity="s"),
    ] = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Choose the cheapest pipe sizes that meet limits on pressure and velocity.

    The sizes come from a price list, whose costs are for one metre of pipe, or one foot in a model with US units. An
    ordinary run of the whole model judges the design. If you cancel the search, you get the best design so far.

    Raises
    ------
    DataError
        The model or the price list has faults, or no design was found that meets the limits.
    SimulationError
        The model cannot be solved, even with the widest sizes.

    Examples
    --------
    >>> outcome = epagis.tasks.size("town.inp", "prices.csv", "sized.gpkg", target_velocity=1.0)
    >>> outcome.data["cost"] > 0
    True
    """
    from epagis import answers
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    _check_outputs(model, output, save_as, bill, reading)
    check_study_outputs(None, map)
    network = read_model(model, **reading)
    home = home_of_scenario(model, save_as, overwrite, reading) if save_as else None
    existing = set(network.pipes["dc_id"]).difference(_chosen(network, None, new) or ()) if new else keep_existing
    with locating_faults(network):
        answer = answers.size_pipes(
            network,
            _table(prices, _PRICED, reading),
            pipes=_chosen(network, pipes, where),
            minimum_pressure=_limit(network, "junctions", "minimum_pressure", minimum_pressure),
            maximum_pressure=_limit(network, "junctions", "maximum_pressure", maximum_pressure),
            maximum_velocity=_limit(network, "pipes", "maximum_velocity", maximum_velocity),
            limits_at=limits_at,
            keep_existing=existing,
            relining=_table(relining, _PRICED, reading) if relining else None,
            twins=twins,
            group_by=str(_column(network.pipes, "pipes", group_by).name) if group_by else None,
            taper=not allow_widening,
            tank_level=tank_level,
            pumps_out=pumps_out,
            cases=_table(cases, (), reading) if cases else None,
            at=at,
            whole_run=whole_run,
            fire_flows=fire,
            fire_pressure=fire_pressure,
            target_velocity=target_velocity,
            effort=effort,
            seed=seed,
            time_limit=time_limit,
            progress=True,
        )
    outcome = outcome_of(answer, output, map, table=bill)
    if home and save_as:
        note = f"Sized from {Path(prices).name}, at a cost of {answer.summary['Cost']}"
        stored = store_scenarios(_with_scenario(home, save_as, network, answer.layers["pipes"], note, reading), model)
        return replace(outcome, outputs=[*outcome.outputs, stored])
    unkept = f"The model was not changed. To keep the sizes, add {option('output')} or {option('save_as')}."
    return outcome if output else replace(outcome, summary=f"{outcome.summary}\n\n{unkept}")


def _table(path: Location, expected: Sequence[str], reading: Reading) -> pd.DataFrame:
    from epagis.formats.spreadsheets import read_table

    return read_table(Path(path), encoding=reading.get("encoding"), expected=expected).rename_axis("line")


def _check_outputs(
    model: Location, output: Location | None, save_as: str | None, bill: Location | None, reading: Reading
) -> None:
    from epagis.outputs import check_output

    if output:
        check_output(output)
    if bill and suffix_of(bill) != ".csv":
        raise UsageError(f"The bill of quantities is a CSV file. End {option('bill')} in .csv.")
    if save_as:
        check_save_as(model, reading, "sized", "output")


def _chosen(network: Network, pipes: Sequence[str] | None, where: Mapping[str, str] | None) -> list[str] | None:
    from epagis.model.cells import as_text

    if not where:
        return list(pipes) if pipes else None
    if pipes:
        raise UsageError(f"Give either {option('pipes')} or {option('where')}, not both.")
    frame = network.pipes
    for name, value in where.items():
        cells = as_text(_column(frame, "pipes", name))
        if not (matches := cells.str.casefold() == value.strip().casefold()).any():
            raise DataError(f"No pipe has the {name} '{value}'. The values are {some_of(cells.dropna().unique(), 10)}.")
        frame = frame[matches]
    return list(frame["dc_id"])


def _column(frame: pd.DataFrame, layer: str, name: str) -> pd.Series:
    found = name if name in frame else next((each for each in frame if str(each).casefold() == name.casefold()), None)
    if found is None:
        raise DataError(f"The {layer} have no column '{name}'. They have {some_of(frame.columns, 30)}.")
    return frame[found]


def _limit(network: Network, layer: str, name: str, given: _Limit) -> Any:
    from epagis.model.amounts import read_option_or_column
    from epagis.model.network import units_of

    frame, quantity = getattr(network, layer), Quantity.VELOCITY if layer == "pipes" else Quantity.PRESSURE
    given = read_option_or_column(name, given, quantity, units_of(network), frame.columns)
    return _column(frame, layer, given).set_axis(frame["dc_id"]) if isinstance(given, str) else given


def _with_scenario(
    home: Network, name: str, network: Network, sized: pd.DataFrame, note: str, reading: Reading
) -> Network:
    from geopandas import GeoDataFrame

    from epagis import save_scenario

    edited = network.copy()
    edited.pipes = GeoDataFrame(sized[[name for name in sized if name in network.pipes]])
    return save_scenario(home, name, edited, parent=reading.get("scenario"), note=note, replace=True)
