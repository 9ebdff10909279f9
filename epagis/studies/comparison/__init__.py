"""Two models side by side: what was changed, and what that did."""

from dataclasses import dataclass
from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from epagis.errors import DataError, SimulationError, counted, warn
from epagis.model.amounts import Amount
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.network import Network, conformed
from epagis.model.places import is_layer
from epagis.model.plane import in_crs_of, midpoints
from epagis.model.result_schema import PREFIX
from epagis.model.schema import COLUMNS, LINK_LAYERS, NODE_LAYERS
from epagis.scenarios import apply_scenario
from epagis.scenarios import vocabulary as words
from epagis.scenarios.differences import Differences, differences
from epagis.simulation.result_columns import choose_moment, rounded
from epagis.simulation.results import Results, at_positions, has_quality, in_blocks, shown_values
from epagis.simulation.run import simulate
from epagis.studies.comparison.layers import FALLS, RISES, STAYS
from epagis.studies.headlines import (
    FIGURES,
    POINT_LAYERS,
    for_judging,
    headlines,
    is_cut_off,
    service_pressure_of,
    unit_of,
)

_KINDS = {
    "nodes": (NODE_LAYERS, ("pressure", "head", "demand", "quality")),
    "links": (LINK_LAYERS, ("flow", "velocity", "unit_headloss", "quality")),
}
_CHANGE_WORDS = {words.ADD: "added", words.REMOVE: "removed", words.SET: "edited"}
_CUT_OFF_IN = np.array([None, "base", "other", "both"])


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. Every number is in the units of the base, and every difference is other minus base.

    Attributes
    ----------
    layers : dict of str to geopandas.GeoDataFrame
        The six layers, with the features of both models. Each result has the columns `base_*`, `other_*` and `diff_*`
        at `time`, and `diff_*_worst`, the largest difference of the run with its sign. The junctions have `service`
        and `cut_off`. So do `customers` and `high_points`, if both models have them. `changes` and `changed_links`
        show what was changed.
    summary : pandas.DataFrame
        A row for each figure of the whole run, with `title`, `unit`, `base`, `other` and `difference`.
    time : str
        The time that the layers show, such as `8:00`, or a statistic.
    service_pressure : float
    base, other : Network
        The models as they were solved.
    base_results, other_results : Results
        At the report times that the two runs share.
    """

    layers: dict[str, gpd.GeoDataFrame]
    summary: pd.DataFrame
    time: str
    service_pressure: float
    base: Network
    other: Network
    base_results: Results
    other_results: Results

    @property
    def changes(self) -> gpd.GeoDataFrame:
        """A row for each feature added or removed, and for each value, setting or control that was edited."""
        return self.layers["changes"]

    def __repr__(self) -> str:
        return f"<Comparison at {self.time}: {len(self.changes)} changes>"


def compare(
    base: Network,
    other: Network | None = None,
    *,
    scenario: str | None = None,
    base_scenario: str | None = None,
    at: str | float | timedelta | None = None,
    service_pressure: Amount | None = None,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
) -> Comparison:
    """Solve two models or scenarios, and find what was changed between them and what that did.

    Features are matched by `dc_id`. Water quality is compared if both models ask for the same analysis. Otherwise
    water age is compared.

    Parameters
    ----------
    base, other
        The two models, in any units and CRS. With no `other`, both sides come from `base`.
    scenario, base_scenario
        The scenario of `other` and of `base` to take.
    at
        A report time or a statistic, as in `Results.attach`. By default the time of the base's highest demand.
    service_pressure
        The lowest pressure that a junction with a demand should have, as a number or with a unit, such as "2 bar". By
        default the required pressure of a pressure-driven model, or else 14 m or 20 psi.
    duration
        In place of both models' own.
    progress
        Show the progress of long runs.

    Raises
    ------
    DataError
        A model has faults, a scenario does not fit, or the runs share no report time.
    SimulationError
        A model cannot be solved. The message says which.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> found = epagis.compare(town, summer, duration=0)
    >>> found.changes[["field", "base", "other"]].values.tolist()
    [['demand_multiplier', '1', '1.3']]
    >>> bool(found.layers["junctions"]["diff_pressure"].min() < 0)
    True
    """
    for given in (base, base if other is None else other):
        if not isinstance(given, Network):
            raise TypeError(f"compare takes Networks, as epagis.read gives, not {type(given).__name__}.")
    if other is None and scenario is None:
        raise DataError("There is nothing to compare with. Give a second model, or a scenario.")
    other = base if other is None else other
    other = other if scenario is None else apply_scenario(other, scenario)
    base = conformed(base) if base_scenario is None else apply_scenario(base, base_scenario)
    found = differences(base, other)
    by_age = base.options.quality == "NONE" or _analysis(base) != _analysis(found.other)
    if by_age and "NONE" not in (base.options.quality, other.options.quality):
        warn("The models ask for different analyses of water quality, so water age was compared.")
    models = [for_judging(each, duration, age=by_age) for each in (base, found.other)]
    runs = _at_shared_times(models, [_solved(*each, progress) for each in zip(models, ("base", "other"), strict=True)])
    moment = choose_moment(runs[0], models[0], at)
    time = moment if isinstance(moment, str) else format_time(runs[0].times[moment])

    service = service_pressure_of(base, service_pressure)
    judged = [headlines(model, run, service) for model, run in zip(models, runs, strict=True)]
    changes = _changes(base, found)
    layers = _result_layers(models, runs, time, changes)
    for name in (name for name in POINT_LAYERS if all(name in each.lowest for each in judged)):
        layers[name] = _points_of_both(models, name)
    for name in (name for name in ("junctions", *POINT_LAYERS) if name in layers):
        was, now = (each.lowest[name].reindex(layers[name]["dc_id"]).to_numpy() for each in judged)
        lows = (rounded(np.where(np.isfinite(each), each, np.nan)) for each in (was, now))
        layers[name] = layers[name].assign(
            service=_service(was, now, 0.0 if name == "high_points" else service),
            **dict(zip(("base_lowest", "other_lowest"), lows, strict=True)),
            cut_off=pd.array(_CUT_OFF_IN[np.isneginf(was) + 2 * np.isneginf(now)], TEXT),
        )
    links = changes[changes["layer"].isin(LINK_LAYERS)].drop_duplicates(["layer", "dc_id"])
    layers["changed_links"] = links[["layer", "dc_id", "change", "geometry"]].reset_index(drop=True)
    layers["changes"] = changes.set_geometry(midpoints(changes.geometry.to_numpy()), crs=changes.crs)
    summary = pd.DataFrame(
        {
            "title": {name: title for name, (title, _) in FIGURES.items()},
            "unit": {name: unit_of(name, base) for name in FIGURES},
            "base": judged[0].figures,
            "other": judged[1].figures,
        }
    ).rename_axis("figure")
    summary["difference"] = summary["other"] - summary["base"]
    # A place that is cut off is worse than any pressure, so no number says by how much.
    is_dry = [is_cut_off(name, summary["base"]) or is_cut_off(name, summary["other"]) for name in FIGURES]
    summary["difference"] = summary["difference"].mask(np.array(is_dry))
    return Comparison(layers, summary, time, service, models[0], models[1], runs[0], runs[1])


def _analysis(network: Network) -> tuple[str, str]:
    options = network.options
    return options.quality, options.chemical_units.casefold() if options.quality == "CHEMICAL" else ""


def _solved(network: Network, side: str, progress: bool) -> Results:
    try:
        results = simulate(network, progress=progress)
    except SimulationError as error:
        raise SimulationError(f"The {side} model cannot be solved. {error}", error.results) from error
    except DataError as error:
        raise DataError(f"In the {side} model: {error.headline}", error.faults, code=error.code) from error
    if len(troubles := results.warnings.query("kind != 'input'")["message"]):
        more = (
            f" It has {counted(len(troubles) - 1, 'more warnings')}; run it alone to see them."
            if len(troubles) > 1
            else ""
        )
        warn(f"In the {side} model: {troubles.iloc[0]}{more}")
    return results


def _at_shared_times(models: list[Network], runs: list[Results]) -> list[Results]:
    shared = runs[0].times.intersection(runs[1].times)
    if shared.empty:
        raise DataError("The two runs have no report time in common. Give them the same report start and step.")
    if any(len(run.times) != len(shared) for run in runs):
        warn(
            f"The runs report at different times, so they were compared at the {len(shared)} that they share, from "
            f"{format_time(shared[0])} to {format_time(shared[-1])}. Energy is that of each whole run."
        )
    if models[0].times.start_clocktime != models[1].times.start_clocktime:
        warn("The runs start at different times of day. They were compared by the time since the start.")
    return [at_positions(run, run.times.get_indexer(shared)) for run in runs]


def _changes(base: Network, found: Differences) -> gpd.GeoDataFrame:
    """With the shape of the feature that each concerns. A control lies on its link, and a demand on its junction."""
    rows = found.rows
    rows = rows[~(rows["layer"].isin(words.COMPANIONS) & rows["field"].isin(["pipe", "position"]))]  # these only follow
    is_new = (rows["action"] == words.ADD) & ~rows["layer"].isin(words.OPERATION)
    values = (rows["field"] + " " + rows["value"])[is_new].dropna()
    keys = ["layer", "dc_id"]
    listed = values.groupby([rows[key] for key in keys]).transform(", ".join)
    rows = rows.assign(field=rows["field"].mask(is_new), value=rows["value"].mask(is_new, listed))
    rows = rows[~(is_new & rows.duplicated(["action", *keys]))].reset_index(drop=True)
    shapes = np.full(len(rows), None)
    for part, group in rows.groupby("layer"):
        homes = LINK_LAYERS if part in words.OPERATION else ("junctions",) if part == "demands" else (str(part),)
        for network in (base, found.other):
            for home in (home for home in homes if home in words.FEATURES):
                if isinstance(frame := words.frame_of(network, home), gpd.GeoDataFrame):
                    place = words.ids_of(frame, home).get_indexer(pd.Index(group["dc_id"]))
                    shapes[group.index[place >= 0]] = frame.geometry.to_numpy()[place[place >= 0]]
    table = rows.assign(change=rows["action"].map(_CHANGE_WORDS).astype(TEXT), base=rows["was"], other=rows["value"])
    columns = ["change", "layer", "dc_id", "field", "base", "other"]
    return gpd.GeoDataFrame(table[columns], geometry=gpd.array.from_shapely(shapes, base.crs or found.other.crs))


def _result_layers(
    models: list[Network], runs: list[Results], time: str, changes: pd.DataFrame
) -> dict[str, gpd.GeoDataFrame]:
    before, after = (run.attach(model, at=time) for model, run in zip(models, runs, strict=True))
    is_moment, layers = time[0].isdigit(), {}
    for kind, (names, every) in _KINDS.items():
        variables = tuple(name for name in every if name != "quality" or all(map(has_quality, runs)))
        old, new = (getattr(each, kind)().set_index("dc_id") for each in (_plain(before), _plain(after)))
        both = new.index.intersection(old.index, sort=False)
        turned = pd.Series(1.0, old.index)
        if kind == "links":  # the base's flow is counted the way that the other's link runs
            was, now = old.loc[both], new.loc[both]
            turned[both[(was["node1"] == now["node2"]) & (was["node2"] == now["node1"])]] = -1.0
        table = pd.concat([new, old[~old.index.isin(new.index)]])
        columns: dict[str, np.ndarray] = {}
        for name, worst in _worst(runs, kind, variables, both, turned[both].to_numpy()).items():
            first = old[PREFIX + name] * (turned if name == "flow" and is_moment else 1)
            sides = {f"base_{name}": first, f"other_{name}": new[PREFIX + name]}
            sides |= {f"diff_{name}": new[PREFIX + name] - first, f"diff_{name}_worst": pd.Series(worst, both)}
            columns |= {column: rounded(values.reindex(table.index).to_numpy()) for column, values in sides.items()}
        table = table.assign(**columns)
        for layer in names:
            own = changes[changes["layer"].isin([layer, "demands"] if layer == "junctions" else [layer])]
            own = own.assign(change=own["change"].mask(own["layer"] != layer, "edited")).drop_duplicates("dc_id")
            frame = table[table["layer"] == layer]
            kept = [name for name in ("node1", "node2", "diameter", "type") if name in COLUMNS[layer]]
            frame = frame.assign(change=own.set_index("dc_id")["change"].reindex(frame.index).astype(TEXT))
            layers[layer] = (
                frame[["change", *kept, *columns, "geometry"]].reset_index().set_crs(changes.crs, allow_override=True)
            )
    return layers


def _plain(network: Network) -> Network:
    """With no CRS, so that the layers of a model that has one can be stacked on those of a model that has none."""
    for layer in (*NODE_LAYERS, *LINK_LAYERS):
        setattr(network, layer, getattr(network, layer).set_crs(None, allow_override=True))
    return network


def _worst(
    runs: list[Results], kind: str, variables: tuple[str, ...], ids: pd.Index, turned: np.ndarray
) -> dict[str, np.ndarray]:
    """The difference of the greatest size, block by block, as a long run may not fit in memory."""
    places = [getattr(at_positions(run, [0]), kind)[variables[0]].columns.get_indexer(ids) for run in runs]
    low, high = ({name: np.full(len(ids), np.nan) for name in variables} for _ in range(2))
    for block in in_blocks(runs[0]):
        old = shown_values(block, kind)
        new = shown_values(at_positions(runs[1], runs[1].times.get_indexer(block.times)), kind)
        for name in variables:
            change = new(name)[:, places[1]] - old(name)[:, places[0]] * (turned if name == "flow" else 1)
            low[name] = np.fmin(low[name], np.fmin.reduce(change))
            high[name] = np.fmax(high[name], np.fmax.reduce(change))
    return {name: np.where(-low[name] >= high[name], low[name], high[name]) for name in variables}


def _points_of_both(models: list[Network], layer: str) -> gpd.GeoDataFrame:
    """The IDs and the places of the customers or the high points, and none of their own fields."""
    frames = [model.other_layers[layer] for model in models[::-1]]
    ids = np.concatenate([words.ids_of(frame, layer) for frame in frames])
    drawn = [
        in_crs_of(f, models[0].pipes).geometry.to_numpy() if is_layer(f) else np.full(len(f), None) for f in frames
    ]
    shapes = gpd.array.from_shapely(np.concatenate(drawn), models[0].crs)
    return gpd.GeoDataFrame({"dc_id": pd.array(ids, TEXT)}, geometry=shapes).drop_duplicates("dc_id", ignore_index=True)


def _service(was: np.ndarray, now: np.ndarray, service: float) -> ExtensionArray:
    """By the lowest pressure of each whole run. What is cut off is below the service pressure."""
    verdicts = np.full(len(now), None)
    verdicts[now < service] = FALLS
    verdicts[(now < service) & (was < service)] = STAYS
    verdicts[(now >= service) & (was < service)] = RISES
    return pd.array(verdicts, TEXT)
