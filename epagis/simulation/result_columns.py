"""Results as columns of the layers."""

from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.cells import TEXT, as_text
from epagis.model.clock import as_timedelta, format_time
from epagis.model.network import Network, units_of
from epagis.model.result_inputs import mark_results
from epagis.model.result_schema import (
    ENERGY_VARIABLES,
    LINK_VARIABLES,
    NODE_VARIABLES,
    STATISTICS,
    STATUS_NAMES,
    Variable,
)
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS
from epagis.simulation import along_pipes, statistics
from epagis.simulation.results import (
    Results,
    as_solved,
    at_positions,
    feature_ids,
    in_blocks,
    result_units,
    shown_values,
    solved_inputs,
    stored_statistic,
    variables_of,
)
from epagis.simulation.variables import Values

_SIGNIFICANT_DIGITS = 7  # what single precision holds; more would show as noise in an attribute table
_POWERS_OF_TEN = 10.0 ** np.arange(23)  # those that are exact


def attach(results: Results, network: Network, at: str | float | timedelta | None) -> Network:
    """See `Results.attach`."""
    network = as_solved(network, results)
    check_units(results, network)
    moment = choose_moment(results, network, at)
    attached = network.copy()
    attached.result_time = moment_name(results, moment)
    for kind, layers, variables in (("nodes", NODE_LAYERS, NODE_VARIABLES), ("links", LINK_LAYERS, LINK_VARIABLES)):
        table = _result_table(results, kind, variables, moment)
        every_name = [name for variable in variables.values() for name in _column_names(variable)]
        first = 0
        for layer in layers:
            frame = getattr(attached, layer)
            columns = _rows_for(table, frame, layer, first)
            first += len(frame)
            if layer == "pumps":
                energy = results.energy.reindex(columns.index)
                columns = columns.assign(
                    **{v.column: rounded(energy[v.name].to_numpy()) for v in ENERGY_VARIABLES.values()}
                )
            stale = [name for name in every_name if name in frame and name not in columns]
            setattr(attached, layer, _with_columns(frame.drop(columns=stale) if stale else frame, columns))
    for layer in along_pipes.PLACED_LAYERS:
        if (points := attached.other_layers.get(layer)) is not None:
            pressures = along_pipes.pressure_columns(results, attached, layer, moment)
            points = points.drop(columns=list(along_pipes.COLUMNS), errors="ignore")
            attached.other_layers[layer] = points.assign(**{name: rounded(v) for name, v in pressures.items()})
    mark_results(attached, solved_inputs(results))
    return attached


def _with_columns(frame: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    """A column that the frame has keeps its place. The rest are added at once, which is quicker than one by one."""
    known = [name for name in columns.columns if name in frame]
    frame = frame.assign(**{name: columns[name].array for name in known}) if known else frame
    joined = pd.concat([frame, columns.drop(columns=known).set_axis(frame.index)], axis=1)
    joined.attrs = frame.attrs
    return joined


def check_units(results: Results, network: Network) -> None:
    """Refuse results that are not in the units of the network."""
    units = units_of(network)
    if result_units(results) not in (None, (units.flow, units.pressure)):
        raise DataError(
            f"The results are in {' and '.join(result_units(results) or ())}, but the network is in {units.flow} and "
            f"{units.pressure}. Attach them to the network that was solved, or solve this one."
        )


def choose_moment(results: Results, network: Network, at: str | float | timedelta | None) -> int | str:
    """The position of the report time that `at` means, or the name of a statistic."""
    times = results.times
    if len(times) == 0:
        raise DataError("The run reached no report time, so it has no results. Check the report start in the times.")
    if stored_statistic(results):
        if at is not None and str(at).upper() != stored_statistic(results):
            raise DataError(f"These results hold only the statistic {stored_statistic(results)}, not '{at}'.")
        return 0
    if at is None:
        return peak_position(results, network) if network.times.statistic == "NONE" else network.times.statistic
    return moment_among(times, at)


def moment_name(results: Results, moment: int | str) -> str:
    """A time such as `8:00`, or the name of a statistic."""
    return stored_statistic(results) or (moment if isinstance(moment, str) else format_time(results.times[moment]))


def moment_among(times: pd.TimedeltaIndex, at: str | float | timedelta) -> int | str:
    """The position of a report time, or the name of a statistic."""
    if str(at).upper() in statistics.STATISTICS:
        return str(at).upper()
    time = as_timedelta(at)
    position = int(np.abs(times - time).argmin())
    if times[position] != time:
        raise DataError(
            f"There are no results at {format_time(time)}. Report times count from the start of the run and go from "
            f"{format_time(times[0])} to {format_time(times[-1])}; the nearest is {format_time(times[position])}."
        )
    return position


def peak_position(results: Results, network: Network) -> int:
    """The position of the report time with the highest demand."""
    junctions = feature_ids(results, "nodes").get_indexer(pd.Index(as_text(network.junctions["dc_id"])))
    demands = (block.nodes["demand"].to_numpy()[:, junctions] for block in in_blocks(results))
    return int(np.concatenate([demand.clip(min=0).sum(axis=1, dtype=float) for demand in demands]).argmax())


def _column_names(variable: Variable) -> list[str]:
    return [variable.column, *(f"{variable.column}_{s}" for s in STATISTICS if variable.statistics)]


def _result_table(results: Results, kind: str, variables: dict[str, Variable], moment: int | str) -> pd.DataFrame:
    names = variables_of(results, kind)
    if isinstance(moment, str):
        present = statistics.reduced(results, kind, names, moment)
    else:
        values = shown_values(at_positions(results, [moment]), kind)
        present = {name: values(name)[0] for name in names}
    columns = {
        variables[name].column: pd.array(STATUS_NAMES, TEXT)[v.astype(int)] if name == "status" else rounded(v)
        for name, v in present.items()
    }
    if not stored_statistic(results):
        for name, running in statistics.gather(results, kind, [n for n in names if variables[n].statistics]).items():
            columns |= {f"{variables[name].column}_{s}": rounded(getattr(running, s)) for s in STATISTICS}
    return pd.DataFrame(columns, feature_ids(results, kind), copy=False)


def _rows_for(table: pd.DataFrame, frame: pd.DataFrame, layer: str, first: int) -> pd.DataFrame:
    ids = as_text(frame["dc_id"])
    own = table.iloc[first : first + len(ids)]
    if own.index.array.equals(ids.array):  # as in the network that was solved, which spares looking them up
        return own
    rows = table.index.get_indexer(pd.Index(ids))
    if (rows < 0).any():
        raise DataError(f"The results hold nothing for the {layer} {some_of(ids[rows < 0])}. Solve this network again.")
    return table.take(rows)


def rounded(values: Values) -> Values:
    values = values.astype(float)
    magnitude = np.floor(np.log10(np.abs(values), out=np.zeros_like(values), where=np.isfinite(values) & (values != 0)))
    scale = _POWERS_OF_TEN.take(_SIGNIFICANT_DIGITS - 1 - magnitude.astype(np.int64), mode="clip")
    return np.asarray(np.rint(values * scale) / scale + 0.0)  # adding 0 turns -0 into 0
