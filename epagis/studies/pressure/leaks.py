"""Spread each district's measured leakage over its pipes, as leaks that depend on pressure."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, counted, option, quietly, some_of, warn
from epagis.model.amounts import read_option
from epagis.model.arrays import Array
from epagis.model.cells import as_number, as_text, is_blank
from epagis.model.column_names import plain
from epagis.model.network import Network, conformed, units_of
from epagis.model.plane import in_crs_of, midpoints
from epagis.model.units import Quantity, Units
from epagis.printing import figure_text
from epagis.simulation.base_case import BaseCase
from epagis.simulation.leakage import leakage_at, pipe_leakage
from epagis.simulation.limits import amounts_in
from epagis.studies.balance.study import MODEL
from epagis.studies.cautions import as_sentences, cautions
from epagis.studies.old_results import without_results
from epagis.studies.pressure.measured import Measured, Stated, read_measured
from epagis.studies.pressure.needs import metre_of
from epagis.studies.pressure.schedule import Periods
from epagis.studies.pressure.search import judged_case

Districts: TypeAlias = "str | pd.DataFrame | None"
WHOLE = "Whole model"
_ZONE_NAMES = ("zone", "district", "dma", "dcid", "name")
_MOST_FITS, _FIT = 30, 1e-4
_LEAST_METRES = 1.0


class Leaks(NamedTuple):
    network: Network
    zone: pd.Series  # of each pipe, by its ID; blank outside the districts
    cautions: list[pd.DataFrame]


def add_leakage(
    network: Network,
    leakage: Measured,
    *,
    districts: Districts = None,
    leakage_exponent: float = 1.0,
    leakage_in_demands: bool = False,
    encoding: str | None = None,
) -> Network:
    """Give a model leaks that depend on pressure, so that its run loses the measured flow in each district.

    This is the model that `manage_pressure` starts from. Every metre of main in a district gets the same leaks.

    Parameters
    ----------
    network
        The model, which is left as it is.
    leakage, districts, leakage_exponent, leakage_in_demands, encoding
        As for `manage_pressure`.

    Returns
    -------
    Network
        A copy, whose pipes have `leak_area` and `leak_expansion`.

    Raises
    ------
    DataError
        A district or its leakage is at fault.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> leaky = epagis.add_leakage(epagis.read("town.inp"), "4 L/s")
    >>> bool((leaky.pipes["leak_area"] > 0).all())
    True
    """
    network = without_results(conformed(network))
    leaks = spread_leakage(
        network, leakage, districts, leakage_exponent, in_demands=leakage_in_demands, encoding=encoding
    )
    for told in leaks.cautions:
        for sentence in as_sentences(told[told["code"] != "leakage-added"].head(3)):
            warn(sentence)
    return leaks.network


def spread_leakage(
    network: Network,
    measured: Measured,
    districts: Districts,
    exponent: float,
    *,
    in_demands: bool,
    encoding: str | None = None,
) -> Leaks:
    """The model whose run loses the measured flow in each district. Every metre of main there gets the same leaks."""
    if not 0.5 <= exponent <= 1.5:
        raise DataError(f"{option('leakage_exponent')} is {exponent:g}. Give a number from 0.5 to 1.5.")
    units, told = units_of(network), []
    leakage, members = read_measured(measured, units, encoding)
    districts = members if districts is None else districts
    if districts is None and isinstance(leakage, pd.DataFrame) and _has_polygons(leakage):
        districts = leakage
    flows = _flows(leakage, units)
    if len(unknown := flows.index[~(flows >= 0)]):
        texts = [f"District '{name}' has a blank or negative leakage, so it got no leaks." for name in unknown]
        told.append(cautions("no-leakage", texts))
    zone = pd.Series(WHOLE, network.pipes.index) if list(flows.index) == [WHOLE] else _zones(network, districts)
    flows = flows.drop(unknown)
    if len(lost := flows.index.difference(pd.Index(zone.dropna()))):
        raise DataError(
            f"No pipe lies in the districts {some_of(lost)}. The pipes are in "
            f"{some_of(zone.dropna().unique()) or 'none'}. Check the names of the districts."
        )
    number = flows.index.get_indexer(pd.Index(zone))
    leaky, inside = network.copy(), number >= 0
    if (had := inside & (network.pipes[["leak_area", "leak_expansion"]].sum(axis=1) > 0).to_numpy()).any():
        message = "its own leaks were replaced by its share of the measured leakage"
        told.append(cautions("leaks-replaced", message, "pipes", network.pipes["dc_id"][had]))
    balance = _balance_of(leakage, flows.index)
    on_top = balance.index[balance["night_use_from"] == MODEL]
    if in_demands:
        _take_from_demands(leaky, number, flows)
        if len(on_top):
            message = (
                f"The balance found the leakage of {some_of(on_top)} on top of the model's demands. If this model has "
                f"the same demands, they are now too low, and so are the settings. Leave out "
                f"{option('leakage_in_demands')}."
            )
            told.append(cautions("leakage-taken-twice", message))
    elif flows.drop(on_top).sum() > 0:
        message = (
            f"The leakage was added to the demands. If they include it already, use {option('leakage_in_demands')}."
        )
        told.append(cautions("leakage-added", message))
    told += [*_rises(balance, units), *_left_out(network, zone, districts)]
    _fit(leaky, number, flows, exponent)
    return Leaks(leaky, pd.Series(zone.where(inside).to_numpy(), network.pipes["dc_id"].to_numpy()), told)


def _balance_of(leakage: Stated, names: pd.Index) -> pd.DataFrame:
    """What a water balance says of these districts. It is blank for leakage from elsewhere."""
    columns = ["night_use_from", "rise"]
    if not isinstance(leakage, pd.DataFrame) or not {"dc_id", *columns} <= set(leakage.columns):
        return pd.DataFrame(index=names, columns=columns)
    return leakage[columns].set_axis(as_text(_column(leakage, _ZONE_NAMES, "leakage"))).reindex(names)


def _rises(balance: pd.DataFrame, units: Units) -> Iterator[pd.DataFrame]:
    for name, rise in as_number(balance["rise"]).dropna().items():
        yield cautions(
            "leakage-rose",
            f"The night flow of district '{name}' rose by {figure_text(rise)} {units.label(Quantity.FLOW)} during the "
            "balance. If that is a burst that you will repair, the saving is too high.",
        )


def _left_out(network: Network, zone: pd.Series, districts: Districts) -> Iterator[pd.DataFrame]:
    if not zone.isna().any():
        return
    ids = network.pipes["dc_id"]
    outside = ids[zone.isna()]
    message = f"No leaks were given to {counted(len(outside), 'pipes')} outside the districts: {some_of(outside)}."
    if isinstance(districts, pd.DataFrame) and not _has_polygons(districts):
        listed = as_text(_column(districts, ("dcid",), "districts")).dropna()
        if gone := int((~listed.isin(ids)).sum()):
            message += f" The districts list {counted(gone, 'pipes')} that the model lacks. Make the list again."
    yield cautions("outside-districts", message)


def _flows(leakage: Stated, units: Units) -> pd.Series:
    """By district."""
    if isinstance(leakage, Mapping | pd.Series):
        leakage = pd.Series(leakage).rename_axis("zone").rename("leakage").reset_index()
    if not isinstance(leakage, pd.DataFrame):
        if not 0 <= (flow := read_option("leakage", leakage, Quantity.FLOW, units)) < np.inf:
            raise DataError(f"{option('leakage')} is {leakage}. Give a flow of 0 or more.")
        return pd.Series({WHOLE: flow})
    names, cells = as_text(_column(leakage, _ZONE_NAMES, "leakage")), _column(leakage, ("leakage",), "leakage")
    table = pd.DataFrame({"zone": names.to_numpy(), "flow": amounts_in(cells, "leakage", Quantity.FLOW, units)})
    if (wrong := ~np.isfinite(table["flow"]) & ~is_blank(cells).to_numpy()).any():
        raise DataError(f"The leakage of {some_of(table['zone'][wrong].unique())} is not a flow. Correct it.")
    table = table.dropna(how="all")
    if (twice := table["zone"].duplicated() | table["zone"].isna()).any():
        raise DataError(
            f"The leakage of {some_of(table['zone'][twice].unique())} needs one row, with the district's name."
        )
    return table.set_index("zone")["flow"]


def _column(table: pd.DataFrame, names: tuple[str, ...], what: str) -> pd.Series:
    own = {plain(str(name)): name for name in table.columns}
    if (found := next((own[name] for name in names if name in own), None)) is None:
        raise DataError(f"The table of {what} needs a column '{names[0]}'. It has {some_of(table.columns, 20)}.")
    return pd.Series(table[found])


def _has_polygons(table: pd.DataFrame) -> bool:
    is_drawn = isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name is not None
    return is_drawn and bool((shapely.get_dimensions(table.geometry.to_numpy()) == 2).any())


def _zones(network: Network, districts: Districts) -> pd.Series:
    """The district of each pipe: from a column, from polygons, or from a table of pipes."""
    pipes = network.pipes
    if not isinstance(districts, pd.DataFrame):
        names = _ZONE_NAMES[:3] if districts is None else (plain(districts),)
        if not any(plain(str(name)) in names for name in pipes.columns):
            raise DataError(
                f"The pipes have no column '{districts or 'zone'}'. With {option('districts')}, give polygons, or the "
                "column that has each pipe's district."
            )
        return as_text(_column(pipes, names, "pipes"))
    if _has_polygons(districts):
        areas = in_crs_of(gpd.GeoDataFrame(districts), pipes).geometry.to_numpy()
        pipe, area = shapely.STRtree(areas).query(midpoints(pipes.geometry.to_numpy()), "intersects")
        found = pd.Series(as_text(_column(districts, _ZONE_NAMES, "districts")).to_numpy()[area], pipes.index[pipe])
        return found[~found.index.duplicated()].reindex(pipes.index)
    ids, zones = (as_text(_column(districts, names, "districts")) for names in (("dcid",), _ZONE_NAMES[:3]))
    return pipes["dc_id"].map(dict(zip(ids, zones, strict=True)))


def _node_districts(base: BaseCase, number: Array) -> Array:
    """Each node is in the district of one of its pipes, or -1."""
    found = np.full(base.node_count, -1)
    for ends in (base.start, base.end):
        np.maximum.at(found, ends[: len(number)], number)
    return found


def _take_from_demands(network: Network, number: Array, flows: pd.Series) -> None:
    """Lower each district's demands, all in one proportion, by its leakage."""
    with quietly():
        base = judged_case(network, Periods.whole_day(network.times))
    district = _node_districts(base, number)[: base.junction_count]
    demand = base.demands(base.pattern_factors(base.report_times[:-1]).mean(axis=0)).clip(0)
    total = np.bincount(district + 1, demand, len(flows) + 1)[1:]
    if (over := (flows.to_numpy() >= total) & (flows.to_numpy() > 0)).any():
        raise DataError(
            f"The leakage of {some_of(flows.index[over])} is more than all its demands, so they cannot include it. "
            f"Check its unit, or leave out {option('leakage_in_demands')}."
        )
    shares = np.append(1 - flows.to_numpy() / np.where(total > 0, total, 1), 1.0)[district]
    factor = pd.Series(np.where(demand > 0, shares, 1.0), network.junctions["dc_id"].to_numpy())
    for table in (network.junctions, network.demands):
        table["demand"] *= factor[table["dc_id"]].to_numpy()


def district_leakage(base: BaseCase, pressure: Array, number: Array, count: int) -> tuple[Array, Array]:
    """The mean flows of each district's leaks and of its emitters. `number` is the district of each pipe, or -1."""
    prepared = base.prepared
    of_pipes = np.bincount(number + 1, pipe_leakage(prepared, pressure)[: len(number)], count + 1)[1:]
    heads = pressure / base.units.pressure_per_length + base.elevation
    emitted = leakage_at(prepared, heads, emitters_only=True).mean(axis=0)
    return of_pipes, np.bincount(_node_districts(base, number) + 1, emitted, count + 1)[1:]


def _fit(network: Network, number: Array, flows: pd.Series, exponent: float) -> None:
    """Leaks lower the pressure that drives them, so their size is found by repeated runs.

    A fixed opening loses as p^0.5, and one that widens as p^1.5. Their mix gives the exponent at the mean pressure.
    """
    inside, count, wanted = number >= 0, len(flows), flows.to_numpy(float)
    size, metres, lengths = np.full(count, 1e-6), np.ones(count), network.pipes["length"].to_numpy(float)
    for _ in range(_MOST_FITS):
        network.pipes.loc[inside, "leak_area"] = ((1.5 - exponent) * size)[number[inside]]
        network.pipes.loc[inside, "leak_expansion"] = ((exponent - 0.5) * size / metres)[number[inside]]
        with quietly():
            base = judged_case(network, Periods.whole_day(network.times))
        pressure = base.solve().pressure[:-1]
        leaked, emitted = district_leakage(base, pressure, number, count)
        if (over := emitted > wanted * (1 + _FIT)).any():
            raise DataError(
                f"The emitters of {some_of(flows.index[over])} lose more than the measured leakage. Check its unit, or "
                "remove the emitters."
            )
        if not (unmet := np.abs(leaked + emitted - wanted) > _FIT * wanted).any():
            return
        mean = pressure.clip(0).mean(axis=0) / metre_of(base.units)
        ends = np.array([base.start, base.end])[:, : len(number)]
        weights = (ends < base.junction_count) * lengths
        totals = [np.bincount(number + 1, each.sum(axis=0), count + 1)[1:] for each in (weights * mean[ends], weights)]
        metres = np.maximum(totals[0] / np.maximum(totals[1], 1e-9), _LEAST_METRES)
        size *= np.divide((wanted - emitted).clip(0), leaked, out=np.zeros(count), where=leaked > 0)
        if not (size < 1e7).all():
            break
    raise DataError(
        f"The pipes of {some_of(flows.index[unmet])} cannot lose the measured leakage at the pressure that they have. "
        f"Check that it is a flow in {units_of(network).label(Quantity.FLOW)}, or give its unit."
    )
