"""A break record: the year and the main of each break, or the reason why it is left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.errors import DataError, counted, option, some_of
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.column_names import plain
from epagis.model.dates import DAY, FROM_1904, as_dates, days_of, read_years
from epagis.model.places import in_metres, nearest_among
from epagis.model.plane import has_shape, in_crs_of, midpoints
from epagis.model.rows import picked
from epagis.studies.cautions import cautions
from epagis.studies.renewal.mains import Mains
from epagis.studies.renewal.tables import OF_BREAKS, Table, fields_of, named_columns, rows_of_table, stated

_BREAK = r"break|burst|fail|leak|incident|event|occur|bruch|schaden|casse|fuite|rotura|averia|rottura|storing|awari"
_WHEN = r"date|\bdt\b|time|year|\byr\b|datum|jahr|annee|fecha|\bdata\b|\ban+o\b|jaar|when|reported|occurred"
_OTHER_DATES = r"inst|laid|built|constr|updat|edit|modif|export|load|baujahr|pose|posa|return|clos|\bage\b"
_PIPE = rf"{words.MAINS}|asset|^dc id$|\blink"
_KIND = r"type|kind|asset|class|categ|component|element|\bart\b|typ|tipo|objet|objekt"
_NO_MAIN = rf"(water)?({words.SERVICE_LINES}|hausanschl|hydrant|valve|curbstop|communication|private)[a-z]*"
_CANCELLED = r"cancel[a-z]*|void(ed)?|duplicate[a-z]*|falsealarm|no(leak|break)(found)?|annul[a-z]*|anulad.|storn[a-z]*"
_SAME_STREET = 3.0  # metres: a main that is this much further from a break than the nearest may still be its own
_THIN = 0.25  # of the usual year's breaks: a year with fewer was hardly recorded
_TELLING = 8  # breaks: so many would not be missing by chance


@dataclass(frozen=True)
class Record:
    """The breaks that count. One that names a main of several pieces, and has no point, is shared by length."""

    layer: pd.DataFrame  # every row, with `break_pipe`, `break_year` and `left_out`
    columns: dict[str, str]
    since: int
    until: int
    last_share: float  # of the last year, that the record covers
    main: Array  # these three have a value for each share of a break
    year: Array
    share: Array
    asset: Array  # for each main, a number that the pieces of one main have in common
    cautions: list[pd.DataFrame]

    @property
    def left_out(self) -> dict[str, int]:
        return {str(reason): int(count) for reason, count in self.layer["left_out"].value_counts().items()}

    def counts(self, first: int, last: int) -> Array:
        """The breaks of each main in these years."""
        within = (self.year >= first) & (self.year <= last)
        return np.bincount(self.main[within], self.share[within], len(self.asset))


def read_record(
    table: Table, mains: Mains, since: int | None, until: int | None, reach: float, columns: Mapping[str, str] | None
) -> Record:
    fields = fields_of(rows_of_table(table, "the break record"), named_columns(columns, OF_BREAKS))
    if fields.rows.frame.empty:
        raise DataError(f"There are no breaks in {fields.rows.name}.")
    when = stated(fields, "date") or _date_field(fields)
    years, told = _years(fields, when)
    key, pipe = _id_pair(fields, mains)
    spots = gpd.GeoDataFrame(geometry=midpoints(fields.shapes.to_numpy()), crs=fields.shapes.crs)
    is_placed = has_shape(spots.geometry.to_numpy()) & mains.is_drawn
    if pipe is None and not is_placed.any():
        raise DataError(
            f"No column of {fields.rows.name} holds the IDs of the mains, and the breaks cannot be placed by their "
            f"points, as {'they have none' if mains.is_drawn else 'the mains have no shapes'}. Name the two columns "
            f"of IDs, as in {option('columns', 'pipe=COLUMN,id=COLUMN')}."
        )
    key = key or next((name for name in mains.id_fields if plain(name) == "assetid"), None)
    own = _keys(mains.fields.text(key)) if key else pd.Series(np.nan, mains.layer.index, TEXT)
    named = _keys(fields.text(pipe)) if pipe else pd.Series(np.nan, spots.index, TEXT)
    pairs = pd.merge(
        pd.DataFrame({"row": spots.index, "key": named}).dropna(),
        pd.DataFrame({"main": own.index, "key": own}).dropna(),
    )
    is_named = np.isin(spots.index, pairs["row"])
    gaps = np.zeros(len(spots))
    if is_placed.any():
        pairs, gaps = _by_place(pairs, spots, is_placed, mains, years, reach)
    row, main = pairs["row"].to_numpy(int), pairs["main"].to_numpy(int)
    stood = _stood(mains, main, years[row])

    def has(test: Array) -> Array:
        return np.isin(spots.index, row[test])

    is_lost, is_void = ~has(row >= 0), _marked(fields, r"stat|state|etat|estado|result|outcome", _CANCELLED)
    is_other = _marked(fields, _KIND, _NO_MAIN)
    since, until = _period(years[~is_void & ~is_other], since, until)
    reasons = {
        "cancelled": is_void,
        "on a service or a fitting": is_other,
        "no date": np.isnan(years),
        "outside the years": (years < since) | (years > until),
        "near no main": is_lost & is_placed,
        "no main has its ID": is_lost & named.notna().to_numpy(),
        "no pipe ID and no place": is_lost,
        "older than its pipe": ~has(stood) & has(years[row] < mains.laid[main]),
        "in the year its pipe was laid": ~has(stood) & has(years[row] == mains.laid[main]),
        "on a main that is out of use": ~has(stood),
    }
    left_out = pd.Series(np.select(list(reasons.values()), list(reasons), ""), dtype=TEXT).replace("", np.nan)
    used = left_out.isna().to_numpy()
    if not used.any():
        why = ", ".join(f"{count:,} {reason}" for reason, count in left_out.value_counts().items())
        raise DataError(f"No break can be used: {why}. Check the years, the IDs and the CRS of both layers.")
    host = np.full(len(spots), -1)
    host[row], host[row[stood]] = main, main[stood]
    row, main = row[stood & used[row]], main[stood & used[row]]
    days = _days(fields, when, used)
    asset = pd.factorize(own)[0]
    asset = np.where(asset < 0, asset.max() + np.cumsum(asset < 0), asset)
    layer = pd.DataFrame(fields.rows.frame).assign(
        break_pipe=mains.layer["dc_id"].reindex(host).array, break_year=pd.array(years, "Int64"), left_out=left_out
    )
    if has_shape(spots.geometry.to_numpy()).any() or mains.is_drawn:
        lines = gpd.GeoDataFrame(geometry=mains.fields.shapes)
        points = in_crs_of(spots, lines) if mains.is_drawn else spots
        on_main = midpoints(picked(lines.geometry.to_numpy(), host, None))
        shapes = np.where(has_shape(points.geometry.to_numpy()), points.geometry.to_numpy(), on_main)
        attributes = layer.drop(
            columns=[name for name in layer if name not in (*fields.found.fields, *layer.columns[-3:])]
        )
        layer = gpd.GeoDataFrame(attributes.drop(columns="geometry", errors="ignore"), geometry=shapes, crs=points.crs)
    told += _doubts(left_out, years, since, until)
    if moved := int((used & ~is_named & named.notna().to_numpy()).sum()):
        told.append(
            cautions("placed-by-point", f"Breaks with an unknown ID, which were put on the nearest main: {moved:,}.")
        )
    if far := int((used & is_named & (gaps > reach)).sum()):
        message = f"Breaks whose point is over {reach:g} m from the main that they name: {far:,}. The ID was used."
        told.append(cautions("far-from-pipe", f"{message} Check the CRS, and that {pipe} holds the IDs of mains."))
    if twice := int(pd.DataFrame({"main": host, "day": days})[used].dropna().duplicated().sum()):
        told.append(
            cautions(
                "same-day", f"Breaks on the same main and day as another: {twice:,}. All count, so delete any copy."
            )
        )
    return Record(
        layer=layer,
        columns={"date": when} | ({"pipe": f"{pipe}, matched to {key}"} if pipe else {}),
        since=since,
        until=until,
        last_share=_last_share(days, years[used], until),
        main=main,
        year=years[row].astype(int),
        share=mains.metres[main] / np.bincount(row, mains.metres[main])[row],
        asset=asset,
        cautions=told,
    )


def _stood(mains: Mains, main: Array, year: Array) -> Array:
    """Whether each main was in use. A break in the year of its laying is most often the one that had it renewed."""
    return np.asarray(~(year <= mains.laid[main]) & (year <= mains.retired[main]))


def _keys(ids: pd.Series) -> pd.Series:
    """IDs without what a spreadsheet or an export changes: the letter case, braces, leading zeros and a final .0."""
    return ids.str.upper().str.strip("{}").str.replace(r"^0*(\d+)(?:\.0+)?$", r"\1", regex=True)


def _id_pair(fields: Fields, mains: Mains) -> tuple[str | None, str | None]:
    """The column of the mains and that of the breaks that have the most IDs in common."""
    own = {name: _keys(mains.fields.text(name)).dropna() for name in mains.id_fields}
    matches = {}
    for column in [named] if (named := stated(fields, "pipe")) else fields.filled:
        ids = fields.text(column).dropna()
        says_pipe = named or (
            words.says(_PIPE, column) and not words.says(rf"{_WHEN}|size|diam|depth|len|\bage", column)
        )
        # Some mains break twice. A column whose numbers never repeat is the break's own ID, whatever it is called.
        is_alike = plain(column) in map(plain, own) and not ids.is_unique
        for name, keys in own.items():
            is_coded = not keys.str.fullmatch(r"[\d.]+").any()
            if says_pipe or is_coded or (is_alike and plain(column) == plain(name)):
                matches[name, column] = int(_keys(ids).isin(keys).sum())

    def likelihood(pair: tuple[str, str]) -> tuple[int, bool, bool]:
        """The first piece of a main keeps its `dc_id`, but only its `asset_id` stands for all the pieces."""
        return matches[pair], plain(pair[0]) == plain(pair[1]), plain(pair[0]) == "assetid"

    best = max(matches, key=likelihood, default=None)
    if best is None or not (named or matches[best] > 0.1 * fields.text(best[1]).count()):
        return None, None
    return best


def _by_place(
    pairs: pd.DataFrame, spots: gpd.GeoDataFrame, is_placed: Array, mains: Mains, years: Array, reach: float
) -> tuple[pd.DataFrame, Array]:
    """The pairs of breaks and mains, in which a point has only its nearest main, and the metres from each to that."""
    points, lines = in_metres(spots, gpd.GeoDataFrame(geometry=mains.fields.shapes))
    loose, tree = np.flatnonzero(is_placed & ~np.isin(spots.index, pairs["row"])), shapely.STRtree(lines)
    (near, _), gaps = tree.query_nearest(points[loose], reach, return_distance=True, all_matches=False)
    point, line = tree.query(points[loose[near]], "dwithin", gaps + _SAME_STREET)
    measured = is_placed[pairs["row"]] & has_shape(lines[pairs["main"]])
    row = np.concatenate([pairs["row"][measured], loose[near][point]])
    main = np.concatenate([pairs["main"][measured], line])
    # An old main and its successor lie side by side, so the one that was in use comes first.
    stood = _stood(mains, main, years[row])
    chosen = stood | ~np.isin(row, row[stood])
    found, _, distance = nearest_among(points, lines, row[chosen], main[chosen])
    placed = pd.DataFrame({"row": spots.index, "main": found})[found >= 0]
    return pd.concat([pairs.loc[found[pairs["row"]] < 0, ["row", "main"]], placed]), distance


def _marked(fields: Fields, columns: str, values: str) -> Array:
    """Which rows have one of these values, in a column that is named for such values."""
    marked = np.zeros(len(fields.shapes), bool)
    for column in fields.kinds:
        if words.says(columns, column) and not words.says(r"repair|cause|work|request|plan", column):
            found = fields.values_that(
                column, lambda value: words.means(values, value) and not words.says("main", value)
            )
            marked |= fields.text(column).isin(found).to_numpy()
    return marked


def _date_field(fields: Fields) -> str:
    def is_dated(column: str) -> bool:
        cells = fields.text(column).dropna().head(500)
        return bool((~read_years(cells)[1] | cells.str.lower().str.match(DAY)).mean() > 0.5)

    frame = fields.rows.frame
    named = [name for name in fields.filled if words.says(f"{_WHEN}|{_BREAK}", name) or frame[name].dtype.kind == "M"]
    named = [name for name in named if words.says(_WHEN, name) or frame[name].dtype.kind not in "iuf"]
    dated = [name for name in named if not words.says(rf"{_OTHER_DATES}|\b(id|no|nr)$", name) and is_dated(name)]
    if not dated:
        raise DataError(
            f"Cannot tell which column of {fields.rows.name} has the date of a break. It has "
            f"{some_of(fields.filled, 40)}. Name it, as in {option('columns', 'date=COLUMN')}."
        )
    fullest = max(fields.text(name).count() for name in dated)
    return min(
        dated,
        key=lambda name: (
            fields.text(name).count() < 0.5 * fullest,
            not (words.says(_BREAK, name) or plain(name) == "date"),
            not words.says("report", name),
        ),
    )


def _years(fields: Fields, column: str) -> tuple[Array, list[pd.DataFrame]]:
    cells, told = fields.text(column), []
    years, unread = read_years(cells, FROM_1904 in fields.rows.frame.attrs)
    # No break lies in the future, which settles the century of a year of two digits.
    parts = cells[unread].astype(object).str.lower().str.extract(f"^{DAY}").dropna()
    parts = parts[parts["c"].str.len() == 2]
    short = days_of(parts, "day-first", str).fillna(days_of(parts, "month-first", str)).dt.year.dropna()
    if len(short):
        years = years.fillna(short.where(short <= date.today().year, short - 100))
        example = f"'{cells[short.index[0]]}' was taken to be in {years[short.index[0]]:.0f}"
        told.append(cautions("short-years", f"Some dates have a year of two digits: {example}."))
    if (unread := unread & years.isna()).any():
        first = cells.index[unread][0]
        place = f"'{cells[first]}' in {fields.rows.noun} {fields.rows.labels[first]}"
        message = (
            f"The {column} of {counted(unread.sum(), 'breaks')} is no date, such as {place}. Write it as 2024-12-31."
        )
        if unread.sum() > years.count():
            raise DataError(message, code="bad-date")
        told.append(cautions("bad-date", message))
    return years.to_numpy(float), told


def _days(fields: Fields, column: str, used: Array) -> pd.Series:
    """The day of each break that is used. It is blank if the record gives only years, or leaves the day in doubt."""
    cells = fields.text(column).where(used)
    try:
        return as_dates(cells.mask(cells.str.len() <= 4), column)
    except DataError:
        return pd.Series(pd.NaT, cells.index, "datetime64[s]")


def _usual_count(counts: pd.Series) -> float:
    """Of the year that the middle break is in, so that stray dates do not lower it."""
    return float(np.median(np.repeat(counts.to_numpy(), counts.to_numpy())))


def _period(years: Array, since: int | None, until: int | None) -> tuple[int, int]:
    """By default, the years in which the record was kept. A few remembered breaks often come long before them."""
    counts = pd.Series(years).dropna().astype(int).value_counts()
    if counts.empty:
        raise DataError("No break on a main has a date. Check the record's columns.", code="bad-date")
    usual = _usual_count(counts)
    kept = counts.index[counts >= (_THIN * usual if usual >= _TELLING else 0)]
    since = int(kept.min()) if since is None else since
    until = int(kept.max() + (kept.max() + 1 in counts.index)) if until is None else until
    if not 0 <= until - since < 200:
        raise DataError(f"The years would run from {since} to {until}. Check {option('since')} and {option('until')}.")
    return since, until


def _last_share(days: pd.Series, years: Array, until: int) -> float:
    """A record that stops well before the end of its last year covers only a part of it."""
    last = days[days.dt.year == until].max()
    if pd.isna(last):
        return 1.0
    share = min(last.day_of_year / 365, 1.0)
    yearly = max((years == until - 1).sum(), (years == until).sum())
    return float(max(share, 1 / 12)) if (1 - share) * yearly >= _TELLING else 1.0


def _doubts(left_out: pd.Series, years: Array, since: int, until: int) -> list[pd.DataFrame]:
    told, used = [], left_out.isna()
    counts = pd.Series(years[used]).value_counts().reindex(range(since, until + 1), fill_value=0)
    if (usual := _usual_count(counts)) >= _TELLING / (1 - _THIN) and len(thin := counts.index[counts < _THIN * usual]):
        told.append(
            cautions(
                "thin-years",
                f"The record has few breaks or none in {some_of(thin)}, and {usual:.0f} in a usual year. If it was "
                f"not kept then, leave those years out with {option('since')} or {option('until')}.",
            )
        )
    lost = left_out.isin(["near no main", "no main has its ID", "no pipe ID and no place", "no date"]).sum()
    if lost > 0.05 * (lost + used.sum()):
        message = "have no main or no date. If they were on mains that are still in use, the rates are too low."
        told.append(cautions("breaks-unplaced", f"{100 * lost / (lost + used.sum()):.0f} % of the breaks {message}"))
    if (older := left_out.eq("older than its pipe").sum()) > 0.05 * (older + used.sum()):
        message = "The mains that they were on have been renewed, so old kinds of pipe look better than they were."
        told.append(cautions("renewed-since", f"Breaks that are older than their pipe: {older:,}. {message}"))
    return told
