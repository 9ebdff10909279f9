"""The repairs that the utility knows of. Each tells where a leak was and when it ended."""

from pathlib import Path

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.formats.spreadsheets import read_table
from epagis.model.calendar import start_of
from epagis.model.cells import as_text
from epagis.model.dates import FROM_1904, DateOrder
from epagis.studies.field_data.files import Observed
from epagis.studies.field_data.measures import simplified
from epagis.studies.field_data.record import Record
from epagis.studies.field_data.timestamps import read_times

_PIPE = ("pipe", "pipeid", "dcid", "link", "linkid")
_TIME = ("repaired", "repairedon", "repairedat", "repairdate", "datetime", "date", "time", "end")


def read_repairs(
    repairs: Observed | None, pipes: pd.Series, record: Record, date_order: DateOrder | None, encoding: str | None
) -> pd.DataFrame:
    """The `pipe` of each repair within the record, and its `day` of the record."""
    if repairs is None:
        return pd.DataFrame({"pipe": [], "day": []})
    if isinstance(repairs, pd.DataFrame):
        table, source = repairs.reset_index(drop=True), "The repairs"
    else:
        table, source = read_table(Path(repairs), encoding=encoding, expected=_PIPE + _TIME), f"'{Path(repairs).name}'"
    columns = {simplified(name): name for name in table.columns}
    pipe, time = (next((columns[word] for word in words if word in columns), None) for words in (_PIPE, _TIME))
    if pipe is None or time is None:
        raise DataError(f"{source} must have the columns pipe and repaired, but has {some_of(table.columns, 8)}.")
    ids = as_text(table[pipe])
    if len(unknown := ids[~ids.isin(pipes)]):
        raise DataError(
            f"{source}, line {unknown.index[0]}: the model has no pipe {some_of(unknown.fillna('').unique())}. "
            "Give each repair the dc_id of its pipe."
        )
    times = read_times(table[time], None, source, date_order, FROM_1904 in table.attrs)
    if (undated := times["stamp"].isna()).any():
        raise DataError(
            f"{source}, line {table.index[undated][0]}: the repair has no date. Write it as 2024-12-31 14:30.",
            code="bad-date",
        )
    stamps, zone = times["stamp"], start_of(record.times).tz
    if zone is not None:
        utc = (stamps - pd.to_timedelta(times["offset"], "h")).dt.tz_localize("UTC")
        stamps = utc.dt.tz_convert(zone).dt.tz_localize(None).fillna(stamps)
    clock = record.dates(np.arange(24 * record.days + 1) / 24).to_numpy("datetime64[s]").astype(float)
    moments = stamps.to_numpy("datetime64[s]").astype(float)
    day = np.interp(moments, np.maximum.accumulate(clock), np.arange(len(clock)) / 24, np.nan, np.nan)
    return pd.DataFrame({"pipe": ids, "day": day}).dropna().drop_duplicates().sort_values("day", ignore_index=True)
