"""A search for leaks as an `Answer`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, option, some_of
from epagis.model.dates import DateOrder
from epagis.model.network import Network, settled
from epagis.model.plane import midpoints
from epagis.model.units import Quantity
from epagis.printing import TextTable, figure_text, plain_records
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.field_data.files import Observed
from epagis.studies.field_data.matched_samples import match
from epagis.studies.field_data.record import Array, Record
from epagis.studies.leaks.advice import further_loggers
from epagis.studies.leaks.driven import DrivenModel
from epagis.studies.leaks.evidence import Change
from epagis.studies.leaks.findings import Finding, findings, least_flows
from epagis.studies.leaks.repairs import read_repairs
from epagis.studies.leaks.study import LeakStudy

_MOST_LOGGERS = 50
_WIDE_METRES, _WIDE_SHARE = 3000.0, 1 / 3  # a longer search area, or a greater share of the network, is no place
_POOR_FIT = 10.0  # the scatter
_ODD_OFFSET_METRES = 2.0
_TIME = "%Y-%m-%d %H:%M"


@study("Leaks")
def find_leaks(
    network: Network,
    observed: Observed | Sequence[Observed],
    *,
    repairs: Observed | None = None,
    loggers: int = 3,
    sites: Observed | None = None,
    variable: str | None = None,
    unit: str | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    encoding: str | None = None,
) -> Answer:
    """Find when leaks began, how large they are and where, from loggers.

    Parameters
    ----------
    network
        The model. It need not be calibrated, and its duration does not matter.
    observed
        At least three days of pressures, with any flows, tank levels and customers' meters: files, folders or
        frames, as `calibrate` takes them.
    repairs
        A table of known repairs, with the columns `pipe` and `repaired`.
    loggers
        How many places to propose for further pressure loggers.
    sites, variable, unit, date_order, time_zone, encoding
        As in `calibrate`.

    Returns
    -------
    Answer
        The layer `leaks` has each leak's likeliest `pipe`, its `start`, `end` and `flow`. `search_areas` has the pipes
        to search, in order. `logger_reach` has the smallest leak that would show on each pipe, and `further_loggers`
        has the proposed places. Its page has a chart of each leak.

    Raises
    ------
    DataError
        The model has faults, or the field data cannot be read, is too short or has no pressures.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.find_leaks(epagis.read("town.inp"), "leak_loggers.csv", sites="logger_sites.csv")
    >>> answer.layers["leaks"]["onset"].tolist()
    ['sudden']
    """
    if not 0 <= loggers <= _MOST_LOGGERS:
        raise DataError(f"{option('loggers')} must be from 0 to {_MOST_LOGGERS}, not {loggers}.")
    network = settled(network)
    data = match(
        network,
        observed,
        sites=sites,
        variable=variable,
        unit=unit,
        date_order=date_order,
        time_zone=time_zone,
        encoding=encoding,
        any_time=True,
    )
    record, sources = Record.of(network, data, least_days=3), data.samples["source"].unique()[:3]
    del data
    known = read_repairs(repairs, network.pipes["dc_id"], record, date_order, encoding)
    search = LeakStudy(DrivenModel(network, record))
    pipes = network.pipes.iloc[search.model.pipe_rows[search.pipes]][["dc_id", "geometry"]].reset_index(drop=True)
    lengths = search.model.base.model.length[search.pipes] * search.model.base.units.factor(Quantity.LENGTH)
    causes = pd.Index(pipes["dc_id"]).get_indexer(pd.Index(known["pipe"], dtype=object))
    search.run(
        [Change(int(cause), 0, 0, end=known["day"][row], repair=row) for row, cause in enumerate(causes) if cause >= 0]
    )

    least = least_flows(search)
    found = findings(search, lengths, least)
    reach = pd.Series(np.where(least < search.mean_flow, least, np.nan), pipes["dc_id"])
    layers = {
        "leaks": _leaks(search, found, pipes, lengths),
        "search_areas": _search_areas(found, pipes, lengths),
        "logger_reach": network.pipes[["dc_id", "geometry"]].assign(least_leak=network.pipes["dc_id"].map(reach)),
        "leak_loggers": _sites(search.model, network),
        "further_loggers": _further_loggers(search, lengths, loggers, network),
    }
    unseen = known.drop([each.change.repair for each in found if each.change.repair is not None])
    first, last = record.dates(np.array([0, record.days - 1])).strftime("%Y-%m-%d")
    return make_answer(
        MapView(
            network, layers={"logger_reach": layers["logger_reach"].iloc[:0]}, page=partial(_write_page, search, found)
        ),
        layers,
        _summary(search, layers, lengths, least),
        conditions={
            "field_data": ", ".join(source.strip("'") for source in sources if "'" in source),
            "time": f"{first} to {last}",
        },
        cautions=[*_leak_cautions(search, found, lengths), *_other_changes(search), *_data_cautions(search, unseen)],
        figures={"leaks": plain_records(_dates_as_text(layers["leaks"]))},
        tables=[_table(search, layers["leaks"])] if found else [],
    )


def _write_page(search: LeakStudy, found: list[Finding], answer: Answer, path: Path) -> None:
    from epagis.studies.leaks.page import Histories, write_page

    evidence, record, causes = search.search.evidence, search.model.record, [each.change.cause for each in found]
    fitted = np.reshape([each.flows for each in found], (len(found), record.days, 24)).mean(axis=2).T
    strength = evidence.strength[evidence.period][:, causes]
    left = evidence.unexplained(search.fit)[:, causes] / np.where(strength > 0, strength, np.nan)
    shown = np.where(evidence.weights[:, None] > 0, fitted + left, np.nan)
    unit = search.model.base.units.label(Quantity.FLOW)
    write_page(Histories(record.dates(np.arange(record.days) + 0.5), fitted, shown, unit), answer, path)


def _leaks(search: LeakStudy, found: list[Finding], pipes: gpd.GeoDataFrame, lengths: Array) -> gpd.GeoDataFrame:
    changes, units, dates = [each.change for each in found], search.model.base.units, search.model.record.dates
    own, ends = pipes.iloc[[change.cause for change in changes]], np.array([change.end for change in changes])
    is_older = np.array([each.is_older for each in found], bool)
    volume_of_an_hour = 3600 * units.factor(Quantity.VOLUME) / units.factor(Quantity.FLOW)
    first, last = np.flatnonzero(np.isfinite(search.model.record.values).any(axis=1))[[0, -1]]  # not whole days
    table = {
        "dc_id": pd.array([str(number) for number in range(1, len(found) + 1)], "str"),
        "pipe": own["dc_id"].array,
        "status": np.select(
            [np.array([c.repair is not None for c in changes], bool), np.isfinite(ends)],
            ["repaired", "ended"],
            "running",
        ),
        "onset": np.select(
            [is_older, np.array([c.peak - c.start >= 1 for c in changes], bool)], ["older", "growing"], "sudden"
        ),
        "start": dates(np.array([each.seen for each in found])),
        "earliest_start": dates(np.array([each.earliest or np.nan for each in found])),
        "end": dates(ends),
        "flow": np.array([each.flow for each in found]),
        "flow_margin": np.array([2 * each.flow_error for each in found]),
        "lost": np.array([each.flows[first : last + 1].sum() * volume_of_an_hour for each in found]),
        "search_pipes": np.array([len(each.area) for each in found], np.int64),
        "search_length": np.array([lengths[each.area].sum() for each in found]),
    }
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(midpoints(own.geometry.to_numpy()), pipes.crs))


def _search_areas(found: list[Finding], pipes: gpd.GeoDataFrame, lengths: Array) -> gpd.GeoDataFrame:
    """A repaired leak needs no search."""
    sought = {str(number): each for number, each in enumerate(found, 1) if each.change.repair is None}
    rows = np.concatenate([np.zeros(0, np.int64), *(each.area for each in sought.values())])
    areas = pipes.iloc[rows].reset_index(drop=True)
    areas["leak"] = np.repeat(np.array(list(sought), str), [len(each.area) for each in sought.values()])
    areas["rank"] = areas.groupby("leak").cumcount() + 1
    areas["likelihood"] = 100 * np.concatenate([np.zeros(0), *(each.likelihood for each in sought.values())])
    areas["length"] = lengths[rows]
    areas["length_so_far"] = areas.groupby("leak")["length"].cumsum()
    return areas


def _sites(model: DrivenModel, network: Network) -> gpd.GeoDataFrame:
    sites, role = model.record.sites, np.full(len(model.record.sites), "is compared with the model", object)
    role[model.drivers], role[model.unused] = "drives the model", "is not used"
    table = sites[["dc_id", "site", "variable"]].assign(role=role.astype(str))
    placed = gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(sites["shape"].to_numpy(), network.crs))
    return placed[placed["variable"] != "demand"].reset_index(drop=True)


def _further_loggers(search: LeakStudy, lengths: Array, count: int, network: Network) -> gpd.GeoDataFrame:
    advice = further_loggers(search, lengths, count)
    ids = search.model.base.ids["nodes"][advice["junction"].to_numpy()]
    places = network.junctions.set_index("dc_id").loc[ids, ["geometry"]].rename_axis("dc_id").reset_index()
    return places.assign(rank=np.arange(len(places)) + 1, search_left=100 * advice["share"].to_numpy())


def _dates_as_text(leaks: pd.DataFrame) -> pd.DataFrame:
    times = {name: leaks[name].dt.strftime(_TIME) for name in ("start", "earliest_start", "end")}
    return pd.DataFrame(leaks).drop(columns="geometry").assign(**times)


def _table(search: LeakStudy, leaks: pd.DataFrame) -> TextTable:
    label = search.model.base.units.label
    flow, length = f"Flow ({label(Quantity.FLOW)})", f"To search ({label(Quantity.LENGTH)})"
    rows = [
        [
            row["dc_id"],
            row["pipe"],
            row["onset"],
            row["start"],
            row["end"],
            figure_text(row["flow"]),
            "repaired" if row["status"] == "repaired" else f"{row['search_length']:,.0f}",
        ]
        for row in _dates_as_text(leaks).fillna({"end": "still running"}).to_dict("records")
    ]
    return TextTable([["Leak", "Likeliest pipe", "Onset", "Running by", "End", flow, length], *rows], 5)


def _rounded(flow: float) -> str:
    return np.format_float_positional(flow, 2, fractional=False, trim="-")


def _summary(search: LeakStudy, layers: Mapping[str, pd.DataFrame], lengths: Array, least: Array) -> dict[str, str]:
    leaks, advice, label = layers["leaks"], layers["further_loggers"], search.model.base.units.label
    running, flow = leaks[leaks["status"] == "running"], label(Quantity.FLOW)
    order = np.argsort(least)
    half, most = least[order][np.searchsorted(np.cumsum(lengths[order]), np.array([0.5, 0.9]) * lengths.sum())]
    reach = f"A new leak of {_rounded(half)} {flow} would show on half of the mains"
    reach += f", and one of {_rounded(most)} {flow} on nine tenths." if most < search.mean_flow else "."
    found = (
        f"{len(leaks):,} found. Still running: {len(running):,}, with {figure_text(running['flow'].sum())} {flow}.\n"
        f"They lost {leaks['lost'].sum():,.0f} {label(Quantity.VOLUME)} during the record."
    )
    summary = {
        "Leaks": found if len(leaks) else "None found. Smaller leaks than the loggers can see may still be there.",
        "Loggers' reach": reach if half < search.mean_flow else "",
    }
    if len(advice) and (saved := 100 - advice["search_left"].iloc[-1]) < 1:
        summary["Further loggers"] = "They would not shorten a search."
    elif len(advice):
        summary["Further loggers"] = (
            f"At {some_of(advice['dc_id'])}, they would shorten a usual search by {saved:.0f} %."
        )
    return summary


def _cause_in_words(search: LeakStudy, cause: int) -> tuple[str, str]:
    """The code and the words for a cause that is no leak."""
    model, row = search.model, cause - len(search.pipes)
    valves = model.base.ids["links"][model.snapshots.holds_pressure]
    if row < len(model.gauge_sites):
        return "logger-changed", f"a fault of the site '{model.record.sites['site'].iloc[model.gauge_sites[row]]}'"
    if (row := row - len(model.gauge_sites)) < len(valves):
        return "setting-changed", f"a new setting of the valve '{valves[row]}'"
    largest = model.base.ids["nodes"][model.groups[[row - len(valves)]].toarray().argmax()]
    return "use-changed", f"a change of use or of leakage throughout the zone of the junction '{largest}'"


def _may_be_one(leak: Finding, other: Finding) -> bool:
    """A leak at a junction, or near the end of a long pipe, may be fitted as two on the pipes that meet there."""
    begin_together = max(leak.earliest, other.earliest) <= min(leak.seen, other.seen)
    both_run = leak.change.end == other.change.end == np.inf
    return bool(begin_together and both_run and np.isin(leak.area, other.area).any())


def _leak_cautions(search: LeakStudy, found: list[Finding], lengths: Array) -> Iterator[pd.DataFrame]:
    widest = min(_WIDE_METRES * search.model.metre, _WIDE_SHARE * lengths.sum())
    for number, leak in enumerate(found, 1):
        about = partial(cautions, layer="leaks", ids=[str(number)])
        if lengths[leak.area].sum() > widest and len(leak.area) > 1:
            yield about("not-located", "the loggers cannot tell where it is. Add loggers in its search area")
        if twins := [str(n) for n, other in enumerate(found, 1) if other is not leak and _may_be_one(leak, other)]:
            yield about(
                "maybe-one-leak",
                f"it shares its start and part of its search area with leak {some_of(twins)}. They may be one leak",
            )
        if leak.rival is not None:
            yield about("maybe-no-leak", f"{_cause_in_words(search, leak.rival)[1]} would look the same")
        if leak.is_older and leak.change.end == np.inf:
            yield about("older-leak", "it ran all the time, so it may be a steady demand that the model lacks")


def _other_changes(search: LeakStudy) -> Iterator[pd.DataFrame]:
    for change in search.changes:
        if change.cause >= len(search.pipes):
            code, words = _cause_in_words(search, change.cause)
            start, end = search.model.record.dates(np.array([change.start, change.end]))
            when = f"From {start:{_TIME}}" + ("" if pd.isna(end) else f" to {end:{_TIME}}")
            yield cautions(code, f"{when}, the readings look like {words}. It was not counted as a leak.")


def _data_cautions(search: LeakStudy, unseen: pd.DataFrame) -> Iterator[pd.DataFrame]:
    model, ids, names = search.model, search.model.base.ids, search.model.record.sites["site"].to_numpy()
    gauges, length = names[model.gauge_sites], model.base.units.label(Quantity.LENGTH)
    if search.scatter > _POOR_FIT:
        yield cautions(
            "poor-fit",
            "The readings change in ways that no leak explains, so small leaks are missed and places are in doubt. "
            "Look for valves that were moved, and calibrate the model.",
        )
    texts = [
        f"the loggers show no leak before its repair on {day:%Y-%m-%d}"
        for day in model.record.dates(unseen["day"].to_numpy(float))
    ]
    yield cautions("repair-not-seen", texts, "pipes", unseen["pipe"])
    tanks = ids["nodes"][model.base.junction_count + model.free_tanks]
    yield cautions("not-logged", "its level was not logged in most hours, so leaks near it show less", "tanks", tanks)
    if len(links := ids["links"][np.append(model.transfers[model.free_transfers], model.free_lifts)]):
        yield cautions(
            "not-logged",
            f"The operation of {some_of(links)} was fitted hour by hour. Logging their flows would show smaller leaks.",
        )
    if len(gaps := model.gaps[model.gaps > 0]):
        left = counted(int((~model.is_sound & np.isfinite(model.record.values).any(axis=1)).sum()), "hours")
        yield cautions("gaps", f"The search left out {left}, for gaps at {some_of(names[gaps.index])}.")
    if search.reversed.any():
        yield cautions(
            "meter-reversed",
            f"The sign of the flows at {some_of(gauges[search.reversed])} was turned, to match the model.",
        )
    if len(model.unused):
        yield cautions(
            "not-used",
            f"The sites {some_of(names[model.unused])} were not used. They are cut off, repeat another site or have "
            "too few readings.",
        )
    for gauge in np.flatnonzero(model.is_head & (np.abs(search.errors.gauge) > _ODD_OFFSET_METRES * model.metre)):
        yield cautions(
            "logger-offset",
            f"The site '{gauges[gauge]}' reads {search.errors.gauge[gauge]:+.1f} {length} off the model. "
            "This was allowed for, but check its elevation and its unit.",
        )
    if model.is_pressure_driven:
        yield cautions(
            "demands-met",
            "Demands were taken as met in full. Where pressure is too low for that, leaks may be missed or misplaced.",
        )
