"""The IWA water balance of each billing period, and the infrastructure leakage index (ILI)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import counted
from epagis.model.amounts import to_model_units
from epagis.model.units import Quantity, Units
from epagis.studies.cautions import cautions

# The unavoidable losses, in litres a day for each metre of pressure.
_PER_KM_OF_MAIN, _PER_CONNECTION, _PER_KM_OF_SERVICE_PIPE = 18.0, 0.8, 25.0
# What that formula was made for.
_LEAST_CONNECTIONS, _PRESSURES, _LEAST_DENSITY = 5000, (25, 100), 20  # metres, and connections to a km of main
_LEAST_COVER = 0.8  # of a period's days


def iwa_balance(
    bills: pd.DataFrame, days: pd.DataFrame, facts: pd.DataFrame, units: Units
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """A row for each district and period, and the cautions. `facts` is by the name of the district."""
    told, whole = [], days["date"][days["hours"] >= 23]
    if bills["start"].isna().any():
        bills = bills.assign(start=whole.min(), end=whole.max())
        text = "The billed volumes have no dates, so they were taken to cover the whole days of the field data."
        told.append(cautions("period-assumed", text))
    table = bills[["zone", "start", "end"]].assign(days=(bills["end"] - bills["start"]).dt.days + 1)
    volume = days["net_inflow"] * days["hours"] * 3600 * units.factor(Quantity.VOLUME) / units.factor(Quantity.FLOW)
    measured = dict(list(volume.set_axis(days["date"]).groupby(days["zone"].to_numpy())))
    periods = [measured[zone][start:end] for zone, start, end in table[["zone", "start", "end"]].to_numpy(object)]
    table["days_measured"] = [period.count() for period in periods]
    is_covered = table["days_measured"] >= _LEAST_COVER * table["days"]
    table["system_input"] = (np.array([period.mean() for period in periods]) * table["days"]).where(is_covered)
    table["billed"], table["unbilled"] = bills["billed"], bills["unbilled"].fillna(0)
    table["non_revenue_water"] = table["system_input"] - table["billed"]
    table["non_revenue_share"] = 100 * table["non_revenue_water"] / table["system_input"].replace(0, np.nan)
    table["water_losses"] = table["non_revenue_water"] - table["unbilled"]
    table["apparent_losses"] = bills["apparent_losses"].fillna(0)
    table["real_losses"] = table["water_losses"] - table["apparent_losses"]
    own = _metric(facts, units).loc[table["zone"]].reset_index(drop=True)
    litres = own["metres"] * (
        _PER_KM_OF_MAIN * own["km"]
        + _PER_CONNECTION * own["connections"]
        + _PER_KM_OF_SERVICE_PIPE * own["service_km"].fillna(0)
    )
    table["unavoidable_losses"] = litres * table["days"] * to_model_units("L", Quantity.VOLUME, units)
    table["ili"] = (table["real_losses"] / table["unavoidable_losses"]).where(
        (litres > 0) & (table["real_losses"] >= 0)
    )
    for zone, rows in table.groupby("zone"):
        limits = [*_of_periods(rows, bills.loc[rows.index]), *_of_index(own.loc[rows.index[0]], rows)]
        told += [cautions(code, text, "districts", [str(zone)]) for code, text in limits]
    return table, told


def _metric(facts: pd.DataFrame, units: Units) -> pd.DataFrame:
    km, metre = to_model_units("km", Quantity.LENGTH, units), to_model_units("m", Quantity.PRESSURE, units)
    return facts[["connections"]].assign(
        km=facts["pipe_length"] / km, service_km=facts["service_length"] / km, metres=facts["mean_pressure"] / metre
    )


def _of_periods(rows: pd.DataFrame, bills: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for row in rows.to_dict("records"):
        period, lacking = f"from {row['start']:%Y-%m-%d} to {row['end']:%Y-%m-%d}", row["days"] - row["days_measured"]
        if np.isnan(row["system_input"]):
            text = f"its inflow is known on only {row['days_measured']} of the {row['days']} days"
            yield "period-not-covered", f"it has no IWA balance {period}, as {text}"
        elif lacking:
            yield "days-estimated", f"{period}, the mean inflow is used for {counted(lacking, 'days')} with gaps"
        if row["real_losses"] < 0:
            yield "negative-losses", f"{period}, more water was used than came in. Check the meters and the units"
    if (rows["start"] <= rows["end"].cummax().shift()).any():
        yield "periods-overlap", "its periods overlap, but each was balanced as if it held all the district's bills"
    words = {"unbilled": "unbilled use", "apparent_losses": "apparent losses"}
    if absent := [text for name, text in words.items() if bills[name].isna().any()]:
        yield "losses-overstated", f"its real losses include any {' and '.join(absent)}, for which no volume was given"


def _of_index(own: Any, rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    columns = {"connections": "connections", "km": "pipe_length", "metres": "mean_pressure"}
    if unknown := [column for name, column in columns.items() if not own[name] > 0]:
        yield "no-ili", f"it has no ILI. Give its {' and '.join(unknown)} in the table of districts"
        return
    limits = {
        f"it has {own['connections']:,.0f} connections, and the formula is for over {_LEAST_CONNECTIONS:,}": (
            own["connections"] < _LEAST_CONNECTIONS
        ),
        f"it has under {_LEAST_DENSITY} connections to a km of main": own["connections"] < _LEAST_DENSITY * own["km"],
        f"its pressure is outside {_PRESSURES[0]} to {_PRESSURES[1]} m": (
            not _PRESSURES[0] <= own["metres"] <= _PRESSURES[1]
        ),
        "the bills cover less than a year": rows["days"].sum() < 365,
        "no service_length was given, so it may be too high": np.isnan(own["service_km"]),
    }
    if rows["ili"].notna().any() and (broken := [text for text, applies in limits.items() if applies]):
        yield "ili-limits", f"its ILI is only a guide: {'; '.join(broken)}"
