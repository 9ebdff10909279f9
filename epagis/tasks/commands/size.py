"""Choose pipe sizes at least cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, Unpack

from epagis.errors import DataError, UsageError, counted, option, some_of
from epagis.locations import shown
from epagis.model.units import Quantity
from epagis.monitor import begin_stage
from epagis.printing import as_columns, as_lines, figure_text, plain_records
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import (
    check_scenario_home,
    home_of_scenario,
    store_scenarios,
)
from epagis.tasks.shared import MODEL_SUFFIXES, Model, Overwrite, Reading, read_model

if TYPE_CHECKING:
    import pandas as pd

    from epagis.errors import Fault
    from epagis.model.network import Network
    from epagis.studies.sizing.outcome import Design

_Limit: TypeAlias = float | str | None


@task("Size pipes", "Design")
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
        Sequence[str] | None, About("Pipes to size", "their IDs (default: all the pipes)", metavar="ID,ID")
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
    whole_run: Annotated[
        bool, About("Through the whole run", "make the limits hold at every time step, and not only at the peak")
    ] = False,
    fire: Annotated[
        Mapping[str, str] | None,
        About(
            "Fire flows",
            "hydrants or junctions, and the flow that each must give",
            metavar="ID=FLOW",
            quantity=Quantity.FLOW,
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
    fire_pressure: Annotated[
        float | str | None,
        About(
            "Pressure during a fire",
            "the least that must be left (default: 14 m or 20 psi)",
            advanced=True,
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    at: Annotated[
        str | None,
        About("Time", "the time in the run, such as 18:00 (default: peak demand)", advanced=True, metavar="TIME"),
    ] = None,
    effort: Annotated[
        float, About("Effort", "multiplies the length of the search", advanced=True, metavar="N", quantity="none")
    ] = 1.0,
    seed: Annotated[int, About("Seed", "the same seed gives the same design", advanced=True, metavar="N")] = 0,
    time_limit: Annotated[
        float | str | None,
        About("Time limit", "the longest that the search may take", advanced=True, metavar="SECONDS", quantity="s"),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Choose the cheapest pipe sizes that meet limits on pressure and velocity.

    The sizes come from a price list, whose costs are for one metre of pipe, or one foot in a model with US units. An
    ordinary run checks the design. If you cancel the search, you get the best design so far.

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
    from epagis.formats.spreadsheets import read_table
    from epagis.studies.sizing import find_design, no_design_message
    from epagis.studies.sizing.outcome import BILL
    from epagis.studies.sizing.problem_of_network import Criteria
    from epagis.tasks.faults import crs_of, locating_faults

    _check_outputs(model, output, save_as, bill, reading)
    network = read_model(model, **reading)
    home = home_of_scenario(model, save_as, overwrite, reading) if save_as else None
    sizes = read_table(Path(prices), encoding=reading.get("encoding"), expected=("diameter", "unit_cost"))
    criteria = Criteria(
        pipes=_chosen(network, pipes, where),
        minimum_pressure=_limit(network, "junctions", "minimum_pressure", minimum_pressure),
        maximum_pressure=_limit(network, "junctions", "maximum_pressure", maximum_pressure),
        maximum_velocity=_limit(network, "pipes", "maximum_velocity", maximum_velocity),
        limits_at=limits_at,
        keep_existing=keep_existing,
        at=at,
        whole_run=whole_run,
        fire_flows=fire,
        fire_pressure=fire_pressure,
    )
    with locating_faults(network):
        design = find_design(
            network, sizes.rename_axis("line"), criteria, target_velocity, effort, seed, time_limit, True
        )
    is_refused = bool(design.unmet) and target_velocity is None
    faults = _faults(network, design, "error" if is_refused else "warning")
    if is_refused:
        error = DataError(no_design_message(design), [each.message for each in design.unmet])
        error.located = faults
        raise error

    outputs, table = [_write_model(design, output)] if output else [], design.network.other_layers[BILL]
    if home and save_as:
        outputs.append(_save_scenario(home, save_as, design, network, model, Path(prices).name, reading))
    if bill:
        from epagis.outputs import write_layers

        write_layers({BILL: table}, bill)
        outputs.append(Output(shown(bill), "table"))
    data = {"cost": design.cost, "evaluations": design.evaluations, "bill": plain_records(table)}
    summary = _describe(design, criteria.whole_run, len(fire or ()), is_kept=bool(output or save_as))
    return Outcome(summary, outputs, faults, crs_of(network), data)


def _check_outputs(
    model: Location, output: Location | None, save_as: str | None, bill: Location | None, reading: Reading
) -> None:
    from epagis.outputs import check_output

    if output:
        check_output(output)
    if bill and suffix_of(bill) != ".csv":
        raise UsageError(f"The bill of quantities is a CSV file. End {option('bill')} in .csv.")
    if save_as:
        check_scenario_home(model)
        if part := next((name for name in ("as_of", "zone") if reading.get(name) is not None), None):
            raise UsageError(
                f"With {option(part)}, only a part of the model is sized. Keep it with {option('output')}."
            )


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


def _faults(network: Network, design: Design, severity: str) -> list[Fault]:
    from dataclasses import replace

    import pandas as pd

    from epagis.tasks.faults import warnings_as_faults

    rows = [("limit", each.layer, each.dc_id, each.message) for each in design.unmet]
    faults = warnings_as_faults(network, pd.DataFrame(rows, columns=["kind", "layer", "dc_id", "message"], dtype=str))
    return [replace(fault, severity=severity) for fault in faults]  # type: ignore[arg-type]


def _write_model(design: Design, output: Location) -> Output:
    from epagis.outputs import write
    from epagis.studies.sizing.outcome import BILL

    begin_stage("Writing")
    sized = design.network.copy()
    if suffix_of(output) == ".inp":
        del sized.other_layers[BILL]
        sized.pipes = sized.pipes.drop(columns=["size_was", "size_cost"])
    write(sized, output)
    return Output(shown(output), "model")


def _save_scenario(
    home: Network, name: str, design: Design, network: Network, model: Location, prices: str, reading: Reading
) -> Output:
    from epagis.scenarios import save_scenario

    edited, note = network.copy(), f"Sized from {prices}, at a cost of {design.cost:,.0f}"
    edited.pipes[["diameter", "roughness"]] = design.network.pipes[["diameter", "roughness"]].to_numpy()
    return store_scenarios(
        save_scenario(home, name, edited, parent=reading.get("scenario"), note=note, replace=True), model
    )


def _describe(design: Design, whole_run: bool, fires: int, *, is_kept: bool) -> str:
    from epagis.model.clock import format_time
    from epagis.model.network import units_of
    from epagis.studies.sizing.outcome import BILL

    network, units = design.network, units_of(design.network)
    bill, sized = network.other_layers[BILL], int(network.pipes["size_cost"].notna().sum())
    kept = sized - int(bill["pipes"].sum())
    when = "through the whole run" if whole_run else f"at {format_time(design.time)}"
    when += f", and under {counted(fires, 'fires')}" * bool(fires)
    facts = {
        "Cost": f"{design.cost:,.0f}",
        "Pipes": f"{sized - kept:,} new" + f", {kept:,} kept as they are" * bool(kept),
        "Limits": f"{len(design.unmet):,} not met {when}" if design.unmet else f"met {when}",
        "Designs tried": f"{design.evaluations:,}" * bool(design.evaluations),
    }
    titles = [
        f"Diameter ({units.label(Quantity.DIAMETER)})",
        "Pipes",
        f"Length ({units.label(Quantity.LENGTH)})",
        "Cost",
    ]
    figures = bill[["diameter", "pipes", "length", "cost"]].to_numpy(float)
    rows = [[f"{diameter:g}", *(figure_text(round(value)) for value in rest)] for diameter, *rest in figures]
    notes = []
    if len(network.tanks):
        notes.append("The levels of the tanks were not a limit. Run the sized model, and check that they fill again.")
    if not is_kept:
        notes.append(f"The model was not changed. To keep the sizes, add {option('output')} or {option('save_as')}.")
    return "\n\n".join(
        filter(None, [as_lines(facts), as_columns([titles, *rows], left=0) * bool(rows), "\n".join(notes)])
    )
