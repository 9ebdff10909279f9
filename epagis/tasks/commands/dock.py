"""What the QGIS plugin asks of the process that it keeps alive. None of these is a command or a tool."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from epagis._version import __version__
from epagis.errors import EpagisError
from epagis.locations import shown
from epagis.model.units import Quantity
from epagis.tasks import session
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Model, read_model

if TYPE_CHECKING:
    from epagis.model.network import Network
    from epagis.simulation.results import Results

Columns: TypeAlias = Annotated[Mapping[str, str], About("Columns", "the column that colours junctions, and pipes")]
Ids: TypeAlias = Annotated[Sequence[str], About("IDs", "the features to chart")]

_CHARTED = {
    "junctions": ("pressure", "head", "demand", "leakage", "quality"),
    "pipes": ("flow", "velocity", "unit_headloss", "headloss", "quality"),
}
_KIND_OF = {"junctions": "nodes", "pipes": "links", "pumps": "links", "valves": "links"}


@task("Solve a model, and store nothing yet", "Run", listed=False)
def run_solve(
    model: Model,
    at: Annotated[str | None, About("Time", "the time to store")] = None,
    series: Annotated[bool, About("Time series", "store every report time too")] = False,
    columns: Annotated[dict[str, Any] | None, About("Columns", "as for `run_values`")] = None,
    time_shown: Annotated[str | None, About("Time shown", "the slider's time, if the user has moved it")] = None,
) -> Outcome:
    """Do the first half of a run in place. It gives the `run_values` that the map needs for its new colours."""
    from epagis.model.clock import format_time
    from epagis.simulation.result_columns import choose_moment
    from epagis.tasks.commands.run import RunOutputs, solve_and_keep

    kept = solve_and_keep(model, read_model(model), RunOutputs(in_place=True, at=at, series=series, overwrite=True))
    if not columns:
        return Outcome()
    times = [format_time(time) for time in kept.results.times]
    moment = times.index(time_shown) if time_shown in times else choose_moment(kept.results, kept.network, at)
    return Outcome() if isinstance(moment, str) else run_values(model, columns, moment)


@task("Store the last run", "Run", listed=False)
def run_store(model: Model) -> Outcome:
    """Do the second half of a run in place."""
    return _last_run(model).store()


@task("Outline the last run", "Run", listed=False)
def run_outline(model: Model, at: Annotated[str | None, About("Time", "as the run was given it")] = None) -> Outcome:
    """Give the run's times, the time that was stored, and the variables that can be mapped and charted."""
    from epagis.maps.qgis import live
    from epagis.maps.titles import describe, with_unit
    from epagis.model.clock import format_time
    from epagis.model.network import units_of
    from epagis.simulation.result_columns import choose_moment

    _, network, results, attached, *_ = _last_run(model)
    moment, units = choose_moment(results, network, at), units_of(network)
    times = [format_time(time) for time in results.times]
    titles = {
        _KIND_OF[layer]: {
            name: with_unit(*describe(layer, f"result_{name}", units)) for name in _charted(results, layer)
        }
        for layer in _CHARTED
    }
    if len(network.tanks):
        titles["nodes"] |= {"level": with_unit("Level", units.label(Quantity.LENGTH)), "full": "Percent full (%)"}
    if len(network.pumps):
        titles["links"] |= {"lift": with_unit("Pump head", units.label(Quantity.LENGTH)), "speed": "Relative speed"}
    return Outcome(
        data={
            "times": times,
            "clocks": _clocks(network, results),
            "hours": _hours(results),
            "stored": moment if isinstance(moment, str) else times[moment],
            "first_shown": 0 if isinstance(moment, str) else moment,
            "variables": {layer: live.variables(attached(), layer) for layer in _CHARTED},
            "titles": titles,
            "changing": {layer: _changing(model, layer, _charted(results, layer)) for layer in _CHARTED},
        }
    )


@task("Style the last run", "Run", listed=False)
def run_styles(
    model: Model,
    columns: Columns,
    short_names: Annotated[bool, About("Short names", "the layers are shapefiles")] = False,
) -> Outcome:
    """Give styles that read the variables of `run_values` where those are set, and the stored results elsewhere."""
    from epagis.maps.qgis import live
    from epagis.model import column_names

    attached, styles = _last_run(model).attached(), {}
    for layer in (*columns, "pumps", "valves"):
        fields = column_names.short_names(layer) if short_names else {}
        expressions = {
            column: _at_the_time(name, fields.get(column, column))
            for column, name in _canvas_variables(model, layer, [columns.get(layer, "")]).items()
        }
        styles[layer] = live.run_style(attached, layer, columns.get(layer), expressions, fields)
    return Outcome(data=styles)


@task("Results at one time", "Run", listed=False)
def run_values(
    model: Model,
    columns: Annotated[dict[str, Any], About("Columns", "the columns that the style of each layer reads")],
    position: Annotated[int | None, About("Position", "among the report times; blank for the stored time")] = None,
) -> Outcome:
    """Give the values that the styles of `run_styles` need, by variable of the map canvas and then by ID."""
    from epagis.simulation.results import at_positions, feature_ids

    if position is None:
        return Outcome()
    moment = at_positions(_last_run(model).results, [position])
    data = {}
    for layer in {*columns, "pumps"}:
        ids = feature_ids(moment, _KIND_OF[layer]).tolist()
        for column, name in _canvas_variables(model, layer, columns.get(layer, ())).items():
            values = _values(moment, _KIND_OF[layer], column.removeprefix("result_"))[0]
            data[name] = dict(zip(ids, values.tolist(), strict=True))
    return Outcome(data=data)


@task("Results of some features", "Run", listed=False)
def run_series(
    model: Model,
    nodes: Ids = (),
    links: Ids = (),
    previous: Annotated[str | None, About("Previous", "the model or working copy that was run before")] = None,
) -> Outcome:
    """Give the results of some nodes and links at every time, by ID and variable. Unknown IDs are left out.

    Under `curves` are the points of each pump's head curve, and under `previous` the results of the run before.
    """
    from epagis.simulation.results import result_units

    run = _last_run(model)
    data: dict[str, Any] = _series(run.network, run.results, nodes, links)
    before = session.previous_run(previous) if previous else None
    if before and result_units(before.results) == result_units(run.results):
        data["previous"] = _series(before.network, before.results, nodes, links) | {"hours": _hours(before.results)}
    return Outcome(data=data)


def _hours(results: Results) -> list[float]:
    return list(results.times.total_seconds() / 3600)


def _series(network: Network, results: Results, nodes: Sequence[str], links: Sequence[str]) -> dict[str, Any]:
    from epagis.simulation.results import feature_ids, in_blocks

    data: dict[str, dict[str, Any]] = {}
    for layer, wanted in (("junctions", nodes), ("pipes", links)):
        kind = _KIND_OF[layer]
        known = feature_ids(results, kind)
        found = data[kind] = {dc_id: {} for dc_id in wanted if dc_id in known}
        places = [known.get_loc(dc_id) for dc_id in found]
        for block in in_blocks(results) if found else ():
            for name in (*_charted(results, layer), *(("status", "setting") if kind == "links" else ())):
                for series, values in zip(found.values(), _values(block, kind, name, places).T, strict=True):
                    series.setdefault(name, []).extend(values.tolist())
    _add_tank_levels(network, data["nodes"])
    return data | {"curves": _add_pump_duties(network, data["links"])}


@task("Load the libraries", "Set-up", listed=False)
def wake(solver: Annotated[bool, About("Solver", "also solve a tiny model")] = False) -> Outcome:
    """Give the version. With `solver`, do now what would otherwise delay the first run."""
    if solver:
        from epagis.tasks.warm_up import solve_a_tiny_model

        solve_a_tiny_model()
    return Outcome(data={"version": __version__})


@task("Compile the engine", "Set-up", listed=False)
def compile_engine() -> Outcome:
    """Compile the solver and the studies for this computer, so that no later job has to wait for it."""
    from epagis.tasks.warm_up import compile_everything

    compile_everything()
    return Outcome()


def _last_run(model: Location) -> session.KeptRun:
    if (kept := session.last_run(model)) is None:
        raise EpagisError("The results over time are no longer in memory.")
    return kept


def _charted(results: Results, layer: str) -> list[str]:
    from epagis.simulation.results import variables_of

    return [name for name in _CHARTED[layer] if name in variables_of(results, _KIND_OF[layer])]


def _canvas_variables(model: Location, layer: str, columns: Sequence[str]) -> dict[str, str]:
    """The columns of a layer's style that change with time, each with the name of its variable.

    The name tells models apart, since all those in a project share one canvas.
    """
    needed = {"junctions": [], "pipes": ["flow", "status"]}.get(layer, ["status"])
    needed += [name for name in _CHARTED.get(layer, ()) if f"result_{name}" in columns]
    tag = hashlib.sha256(shown(model).encode()).hexdigest()[:8]
    return {f"result_{name}": f"epagis_{tag}_{_KIND_OF[layer]}_{name}" for name in needed}


def _at_the_time(variable: str, field: str) -> str:
    """A QGIS expression for a result at the slider's time. Where there is no slider, it reads the stored field."""
    return f'(CASE WHEN @{variable} IS NULL THEN "{field}" ELSE map_get(@{variable}, to_string("dc_id")) END)'


def _changing(model: Location, layer: str, results: Sequence[str]) -> list[tuple[str, str, str]]:
    """Each column that changes with time, a field that may store it, and what a style reads in that field's place."""
    from epagis.model.column_names import short_names

    variables = _canvas_variables(model, layer, [f"result_{name}" for name in results])
    return [
        (column, field, _at_the_time(variable, field))
        for column, variable in variables.items()
        for field in dict.fromkeys((column, short_names(layer).get(column, column)))
    ]


def _values(results: Results, kind: str, name: str, places: Any = slice(None)) -> Any:
    """As the result columns hold them: rounded, blank where a feature is cut off, and with words for statuses."""
    import numpy as np

    from epagis.model.result_schema import STATUS_NAMES
    from epagis.simulation.result_columns import rounded
    from epagis.simulation.results import shown_values

    values = shown_values(results, kind)(name)[:, places]
    return np.array(STATUS_NAMES)[values.astype(int)] if name == "status" else rounded(values)


def _add_tank_levels(network: Network, nodes: dict[str, dict[str, list[Any]]]) -> None:
    import numpy as np

    from epagis.simulation.tanks_and_pumps import percent_full

    for tank in network.tanks[network.tanks["dc_id"].isin(list(nodes))].to_dict("records"):
        levels = np.array(nodes[tank["dc_id"]]["head"], float) - tank["elevation"]
        full = percent_full(levels, tank["minimum_level"], tank["maximum_level"])
        nodes[tank["dc_id"]] |= {"level": levels.round(3).tolist(), "full": full.round(2).tolist()}


def _add_pump_duties(network: Network, links: dict[str, dict[str, list[Any]]]) -> dict[str, list[list[float]]]:
    """A pump has a head and a speed in place of a pipe's losses. Gives the points of each pump's head curve."""
    curves, pumps = {}, network.pumps.set_index("dc_id")["head_curve"]
    for dc_id, series in links.items():
        setting = series.pop("setting")
        if dc_id in pumps.index:
            del series["velocity"], series["unit_headloss"]
            series |= {"lift": [0 - loss for loss in series.pop("headloss")], "speed": setting}
            points = network.curves[network.curves["dc_id"].isin([pumps[dc_id]])]
            curves[dc_id] = points[["dc_x", "dc_y"]].to_numpy(float).tolist()
    return curves


def _clocks(network: Network, results: Results) -> list[str]:
    from epagis.model.calendar import local_times
    from epagis.model.clock import format_time

    moments = local_times(network.times, results.times)
    numbers = (moments.normalize() - local_times(network.times, results.times[:1] * 0).normalize()[0]).days + 1
    days = moments.strftime("%Y-%m-%d") if network.times.start_date else [f"Day {number}" for number in numbers]
    clocks = zip(days, moments.strftime("%H:%M"), results.times, strict=True)
    return [f"{day}, {clock} ({format_time(elapsed)} into the run)" for day, clock, elapsed in clocks]
