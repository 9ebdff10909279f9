"""A water balance as an `Answer`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, option
from epagis.model.amounts import Amount, read_option
from epagis.model.cells import TEXT
from epagis.model.dates import DateOrder
from epagis.model.network import Network, settled, units_of
from epagis.model.units import Quantity, Units
from epagis.printing import TextTable, figure_text, plain_records
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.balance.days import night_hours
from epagis.studies.balance.iwa import iwa_balance
from epagis.studies.balance.readings import Readings, matched
from epagis.studies.balance.study import Balance
from epagis.studies.balance.tables import read_billed, read_districts
from epagis.studies.field_data.files import Observed
from epagis.studies.renewal.layers import unshown_points
from epagis.studies.renewal.tables import Table

_HIGHEST_EXPONENT = 3.0


@study("Water balance")
def water_balance(
    network: Network | None,
    observed: Observed | Sequence[Observed],
    *,
    districts: Table | None = None,
    billed: Table | None = None,
    night: str = "01:00-05:00",
    night_use: Amount | None = None,
    leakage_exponent: float = 1.0,
    sites: Observed | None = None,
    variable: str | None = None,
    unit: str | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    encoding: str | None = None,
) -> Answer:
    """Find how much each metered district leaks, day by day, from its night flow.

    Parameters
    ----------
    network
        The model. Its flow meters and closed valves bound the districts. With None, each meter feeds one district.
    observed
        Flows and tank levels, with any pressures and customers' meters, hourly or more often: files, folders or
        frames, as `calibrate` takes them.
    districts
        Polygons or a table, with the column `district`. Further columns may give its `meter`, `connections`,
        `population`, `night_use`, `pipe_length`, `service_length` and `mean_pressure`.
    billed
        A table with the columns `district`, `start`, `end` and `billed`, and perhaps `unbilled` and `apparent_losses`.
    night
        The hours of the night, on the local clock.
    night_use
        What one connection uses at night, such as "1.7 L/h". By default, the model's demands give the night use.
    leakage_exponent
        N1: leakage goes as pressure to this power. It is about 0.5 for bursts, and 1.5 for background leaks.
    sites, variable, unit, date_order, time_zone, encoding
        As in `calibrate`.

    Returns
    -------
    Answer
        The layer `districts` is ranked by `leakage`. `days` has a row for each district and date, `meter_faults` has
        the hours that were left out, and `district_pipes` has the district of each pipe. With billed volumes there is
        also `iwa_balance`. Its page has the trend of each district.

    Raises
    ------
    DataError
        The model has faults, a table cannot be read, or no meter bounds a district.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.water_balance(epagis.read("town.inp"), "leak_loggers.csv", sites="logger_sites.csv")
    >>> answer.figures["districts"][0]["last_rise"]
    '2025-09-09'
    """
    hours = night_hours(night)
    if not 0 <= leakage_exponent <= _HIGHEST_EXPONENT:
        raise DataError(
            f"{option('leakage_exponent')} must be from 0 to {_HIGHEST_EXPONENT:g}, not {leakage_exponent}."
        )
    model, data = matched(
        None if network is None else settled(network),
        observed,
        sites=sites,
        variable=variable,
        unit=unit,
        date_order=date_order,
        time_zone=time_zone,
        encoding=encoding,
    )
    units, readings, sources = units_of(model), Readings.of(model, data), data.samples["source"].unique()[:3]
    del data
    balance = Balance(
        model,
        readings,
        read_districts(districts, units, encoding),
        has_model=network is not None,
        night=hours,
        night_use=_per_connection(night_use, units),
        exponent=leakage_exponent,
    )
    names, days = balance.districts.names, balance.days.table
    periods, limits = None, list[pd.DataFrame]()
    if billed is not None:
        periods, limits = iwa_balance(read_billed(billed, names, units, encoding), days, balance.facts, units)
    ranked = balance.ranked(periods)
    layers = {"districts": ranked, "days": days, "iwa_balance": periods, "meter_faults": balance.faults}
    if network is not None:
        zones = pd.array(names, TEXT).take(balance.of_pipe, allow_fill=True)
        layers["district_pipes"] = pd.DataFrame({"dc_id": model.pipes["dc_id"].array, "zone": zones}).dropna()
    shown = model if network is not None else Network(options=model.options)
    return make_answer(
        MapView(shown, layers=unshown_points(), page=_write_page, draw=None if network is not None else _draw),
        {name: layer for name, layer in layers.items() if layer is not None},
        _summary(ranked, days, balance.calendar.dates[balance.calendar.has_night], units),
        conditions={
            "field_data": ", ".join(source.strip("'") for source in sources if "'" in source),
            "time": f"{days['date'].min():%Y-%m-%d} to {days['date'].max():%Y-%m-%d}",
            "night": f"{hours.start:02}:00 to {hours.stop:02}:00",
            "night_use": "; ".join(ranked["night_use_from"].dropna().unique()),
            "leakage_exponent": f"{leakage_exponent:g}" if ranked["pressure_from"].notna().any() else "",
        }
        | ({} if network is not None else {"scenario": ""}),
        cautions=[*balance.cautions(ranked), *limits],
        figures={"districts": plain_records(_dates_as_text(ranked))},
        tables=[_district_table(ranked, units), *([] if periods is None else [_iwa_table(periods, units)])],
    )


def _per_connection(night_use: Amount | None, units: Units) -> float | None:
    """A bare number is in the model's unit of flow, in which a usual figure such as 1.7 would be absurd."""
    flow = read_option("night_use", night_use, Quantity.FLOW, units)
    if flow is not None and not 0 <= flow <= read_option("night_use", "500 L/h", Quantity.FLOW, units):
        raise DataError(
            f"{option('night_use')} is {flow:g} {units.label(Quantity.FLOW)} for each connection. Give 0 to 500 L/h, "
            "with its unit, such as 1.7 L/h."
        )
    return flow


def _write_page(answer: Answer, path: Path) -> None:
    from epagis.studies.balance.page import write_page

    write_page(answer, path)


def _draw(answer: Answer, figure: object) -> None:
    from epagis.studies.balance.page import draw_trends

    draw_trends(answer, figure)  # type: ignore[arg-type]


def _dates_as_text(table: pd.DataFrame) -> pd.DataFrame:
    dates = table.select_dtypes("datetime")
    return pd.DataFrame(table).assign(**{str(name): dates[name].dt.strftime("%Y-%m-%d") for name in dates})


def _summary(ranked: pd.DataFrame, days: pd.DataFrame, nights: pd.Index, units: Units) -> dict[str, str]:
    """`nights` are the dates whose night lies within the record."""
    flow, known, rises = units.label(Quantity.FLOW), ranked.dropna(subset="leakage"), days.dropna(subset="rise")
    summary = {"Districts": f"{len(ranked):,}, of which {len(known):,} with a known leakage"}
    if len(known):
        total, inflow = known["leakage"].sum(), known["net_inflow"].sum(skipna=False)
        share = f", or {100 * total / inflow:z.0f} % of their inflow" if inflow > 0 else ""
        summary["Leakage"] = f"{figure_text(total)} {flow} at the end of the record{share}"
    if len(rises):
        last = rises.sort_values(["date", "rise"]).iloc[-1]
        summary["Rises"] = (
            f"{len(rises):,}. The last was in '{last['zone']}' on {last['date']:%Y-%m-%d}, "
            f"by {figure_text(last['rise'])} {flow}"
        )
    is_expected = days["zone"].isin(ranked["dc_id"][ranked["nights"] > 0]) & days["date"].isin(nights)
    if lacking := int(days["night_flow"][is_expected].isna().sum()):
        summary["Left out"] = f"{counted(lacking, 'nights')} of all the districts, for faults or gaps in the readings"
    return summary


def _whole(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:z,.0f}"


def _district_table(ranked: pd.DataFrame, units: Units) -> TextTable:
    flows = {"net_inflow": "Net inflow", "night_flow": "Night flow", "night_use": "Night use", "leakage": "Leakage"}
    titles = [f"{title} ({units.label(Quantity.FLOW)})" for title in flows.values()]
    rows = [
        [row["dc_id"], row["last_rise"], *(figure_text(row[name]) for name in flows), _whole(row["leakage_share"])]
        for row in _dates_as_text(ranked).fillna({"last_rise": "-"}).to_dict("records")
    ]
    return TextTable([["District", "Last rise", *titles, "Leakage (%)"], *rows], 2)


def _iwa_table(periods: pd.DataFrame, units: Units) -> TextTable:
    volumes = {
        "system_input": "Input",
        "billed": "Billed",
        "unbilled": "Unbilled",
        "apparent_losses": "Apparent losses",
        "real_losses": "Real losses",
    }
    titles = [f"{title} ({units.label(Quantity.VOLUME)})" for title in volumes.values()]
    rows = [
        [
            *(row[name] for name in ("zone", "start", "end")),
            *(_whole(row[name]) for name in (*volumes, "non_revenue_share")),
            "-" if np.isnan(row["ili"]) else f"{row['ili']:.1f}",
        ]
        for row in _dates_as_text(periods).to_dict("records")
    ]
    return TextTable([["District", "From", "To", *titles, "Non-revenue (%)", "ILI"], *rows], 3)
