"""Make a scenario's changes to features, patterns, curves and demands."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.column_names import plain
from epagis.model.conform import FLAG_WORDS, conform, conform_column
from epagis.model.dates import as_dates
from epagis.model.rows import is_among
from epagis.model.schema import COLUMNS, LINK_LAYERS
from epagis.scenarios import vocabulary as words
from epagis.scenarios.differences import same_text
from epagis.scenarios.variant import Variant
from epagis.scenarios.vocabulary import ADD, COMPANIONS, EVERY, MULTIPLY, REMOVE, SET, SHAPE

_LEAKS = ("leak_area", "leak_expansion")


def change_table(variant: Variant, part: str, rows: pd.DataFrame) -> None:
    """Removals come first, then additions, new values and factors, whatever the order of the rows."""
    frame = words.frame_of(variant.network, part)
    if frame is None:
        variant.refuse(rows, f"the model has no layer {part}")
        return
    frame = frame.set_axis(words.ids_of(frame, part).rename(None))
    rows = _with_known_fields(variant, frame, part, variant.unless(rows, rows["dc_id"].isna(), "it needs a dc_id"))
    rows = _fitting(variant, frame, part, rows)
    removed = rows.loc[rows["action"] == REMOVE, "dc_id"]
    frame = frame[~is_among(frame.index, removed)]
    given = rows[rows["action"].isin([ADD, SET])]
    frame = (_with_lists if part in words.LISTS else _with_features)(variant, frame, part, given)
    for (field, factor), group in rows[rows["action"] == MULTIPLY].groupby(["field", "value"], dropna=False):
        frame = _multiplied(variant, frame, str(field), factor, group)
    _put(variant, part, frame.reset_index(drop=True))
    if part == "junctions":
        variant.network.demands = variant.network.demands[~is_among(variant.network.demands["dc_id"], removed)]


def redraw(variant: Variant, shapes: gpd.GeoDataFrame, table: str) -> None:
    """Give features the shapes that a scenario has for them."""
    for part, drawn in shapes[shapes["layer"] != words.AREAS].groupby("layer", dropna=False):
        frame = words.frame_of(variant.network, str(part)) if part in words.FEATURES else None
        if not isinstance(frame, gpd.GeoDataFrame):
            variant.misfits.append(f"In {table}, the layer of '{drawn['dc_id'].iloc[0]}' is not one of the model's.")
            continue
        ids = words.ids_of(frame, str(part))
        for dc_id in drawn["dc_id"][~is_among(drawn["dc_id"], ids)]:
            variant.misfits.append(f"In {table}, '{dc_id}' is not among the {part}, and no change adds it.")
        new = drawn.drop_duplicates("dc_id", keep="last").set_index("dc_id").geometry.reindex(ids).to_numpy()
        merged = np.where(shapely.is_missing(new), frame.geometry.to_numpy(), new)
        _put(variant, str(part), frame.set_geometry(gpd.array.GeometryArray(merged, frame.crs)))


def _put(variant: Variant, part: str, frame: pd.DataFrame) -> None:
    if part in COMPANIONS:
        variant.network.other_layers[part] = frame
    else:
        setattr(variant.network, part, frame)


def _with_known_fields(variant: Variant, frame: pd.DataFrame, part: str, rows: pd.DataFrame) -> pd.DataFrame:
    names = [*(name for name in COLUMNS.get(part, {}) if name != "dc_id"), *words.input_fields(frame, part), SHAPE]
    meant = {plain(name): name for name in reversed(names)}
    known = {field: field if field in names else meant.get(plain(field)) for field in rows["field"].dropna().unique()}
    fields = rows["field"].map(known).astype(TEXT)
    rows = variant.unless(rows, rows["field"].notna() & fields.isna(), f"the {part} have no such field")
    rows = rows.assign(field=fields[rows.index])
    rows = variant.unless(rows, (rows["action"] == REMOVE) & rows["field"].notna(), "to blank a field, use set")
    needs_field = rows["action"].isin([SET, MULTIPLY]) | rows["value"].notna()
    return variant.unless(rows, needs_field & rows["field"].isna(), "it needs a field")


def _fitting(variant: Variant, frame: pd.DataFrame, part: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that name what is there, with a row for each ID in place of `*`."""
    ids, action, noun = frame.index.dropna().unique(), rows["action"], words.noun(part)
    every = (rows["dc_id"] == EVERY) & (action != ADD) & (EVERY not in ids)
    removed, added = (rows.loc[(action == each) & ~every, "dc_id"] for each in (REMOVE, ADD))
    stored, gone, new = (is_among(rows["dc_id"], each) for each in (ids, removed, added))
    absent = ~every & np.where(action == REMOVE, ~stored, (action != ADD) & ~new & (gone | ~stored))
    # Measured leakage is saved on every pipe, so the removal of any one main would otherwise end the scenario.
    lapsed = absent & (part == "pipes") & (action == SET) & rows["field"].isin(_LEAKS) & rows["was"].notna()
    variant.doubt(rows[lapsed], "the model no longer has this pipe, so its leaks are left out")
    rows = variant.unless(rows[~lapsed], absent[~lapsed], f"the model has no such {noun}")
    rows = variant.unless(rows, ((action == ADD) & stored & ~gone)[rows.index], words.taken(part))
    values = rows[rows["action"].isin([ADD, SET])].drop_duplicates(["dc_id", "field", "value"])
    variant.refuse(values[values.duplicated(["dc_id", "field"])], "an earlier row gives this field another value")
    if part in LINK_LAYERS and (noted := rows[rows["link_ends"].notna() & ~every[rows.index]]).size:
        ends = words.link_ends(frame)
        moved = ends[~ends.index.duplicated()].reindex(noted["dc_id"]).fillna("").array != noted["link_ends"].array
        variant.doubt(noted[moved], f"the {noun} has other ends now. If it was split, only one piece is changed")
    general = rows[every[rows.index]]
    left = ids.difference(pd.Index(removed), sort=False)
    general = general.loc[general.index.repeat(len(left))].assign(dc_id=np.tile(left, len(general)), was=None)
    return pd.concat([general.astype(TEXT), rows[~every[rows.index]]])  # so a feature's own row has the last word


def _with_features(variant: Variant, frame: Any, part: str, rows: pd.DataFrame) -> Any:
    if len(added := pd.Index(rows.loc[rows["action"] == ADD, "dc_id"].unique())):
        whole = {name: frame[name].convert_dtypes().dtype for name in frame if frame[name].dtype.kind in "iub"}
        blank = frame.iloc[:0].astype(whole).reindex(added)
        frame = pd.concat([frame.astype(whole), blank.assign(dc_id=added) if "dc_id" in frame else blank])
    of_every = rows.index[rows.index.duplicated()]
    for field, group in rows[rows["field"] != SHAPE].groupby("field", sort=False):
        old = frame[field] if field in frame else pd.Series(None, frame.index, TEXT)
        group = group.drop_duplicates("dc_id", keep="last")
        if (values := _typed(variant, group["value"], old, part, str(field), group)) is None:
            continue
        now = words.spelt(old[~old.index.duplicated()].reindex(group["dc_id"])).fillna("")
        stale = [
            isinstance(was, str) and not same_text(was, text) and not same_text(text, value)
            for was, text, value in zip(group["was"], now, group["value"].fillna(""), strict=True)
        ]
        variant.overrides(group[stale])
        is_same = (now.array == words.spelt(values).fillna("").array) & (group["action"] == SET)
        variant.repeats(group[is_same & ~group.index.isin(of_every)])
        place = pd.Index(group["dc_id"]).get_indexer(frame.index)
        both = pd.concat([values.reset_index(drop=True), old.reset_index(drop=True)])
        frame = frame.assign(**{str(field): both.array[np.where(place >= 0, place, len(values) + np.arange(len(old)))]})
    return frame


def _with_lists(variant: Variant, frame: pd.DataFrame, part: str, rows: pd.DataFrame) -> pd.DataFrame:
    """A list is as long as its numbers."""
    numbers = [name for name, column in COLUMNS[part].items() if column.kind == "number"]
    positions, lists = frame.groupby("dc_id", sort=False).indices, []
    for dc_id, group in rows.dropna(subset="field").groupby("dc_id", sort=False):
        old = frame.iloc[positions.get(dc_id, [])].reset_index(drop=True)
        cells = {str(row["field"]): words.parted(row.dropna().get("value")) for _, row in group.iterrows()}
        lengths = {len(cells.get(name, old)) for name in numbers}
        if len(lengths) > 1 or not (length := lengths.pop()):
            variant.refuse(group, f"give {' and '.join(numbers)} as lists of one length, such as 1; 0.8; 1.2")
            continue
        saved = group[group["was"].notna() & group["field"].isin(old.columns)]
        now = [words.joined(words.spelt(old[field])) for field in saved["field"]]
        variant.overrides(saved[[not same_text(was, text) for was, text in zip(saved["was"], now, strict=True)]])
        new = old.reindex(range(length)).assign(dc_id=dc_id)
        for field, values in cells.items():
            text = pd.Series(values, dtype=TEXT).reindex(new.index)
            if (typed := _typed(variant, text, new.get(field, text), part, field, group)) is not None:
                new[field] = typed
        lists.append(new)
    kept = frame[~is_among(frame["dc_id"], rows["dc_id"])]
    whole: pd.DataFrame = conform(pd.concat([kept, *lists], ignore_index=True), part)
    return whole.set_index("dc_id", drop=False).rename_axis(None)


def _typed(variant: Variant, text: pd.Series, like: pd.Series, part: str, field: str, rows: pd.DataFrame) -> Any:
    """Text in the type of its column. None, with the rows refused, if some of it cannot take that type."""
    column, kind = COLUMNS.get(part, {}).get(field), str(like.dtype.kind)
    if column and not column.asset:
        kind = {"number": "f", "flag": "b"}.get(column.kind, "")
        if not kind:
            return conform_column(text.to_frame(field), part, column)
    if kind == "M":
        try:
            return as_dates(text, field).astype(like.dtype)
        except (DataError, TypeError):
            variant.refuse(rows, "the value must be a date such as 2024-12-31")
            return None
    if kind not in "fiub":
        return text
    values = as_text(text).str.upper().map(FLAG_WORDS).astype("boolean") if kind == "b" else as_number(text)
    if (unread := values.isna() & text.notna()).any():
        wanted = "YES or NO" if kind == "b" else "a number, with no mark between thousands"
        variant.refuse(
            rows[unread.to_numpy()] if text.index.equals(rows.index) else rows, f"the value must be {wanted}"
        )
        return None
    return values.convert_dtypes() if kind in "iu" else values


def _multiplied(variant: Variant, frame: Any, field: str, factor: object, rows: pd.DataFrame) -> Any:
    number = as_number(pd.Series([factor], dtype=TEXT)).iloc[0]
    if not np.isfinite(number) or field not in frame or frame[field].dtype.kind not in "fiu":
        variant.refuse(rows[~rows.index.duplicated()], "both the field and the value must be numbers")
        return frame
    times = rows["dc_id"].value_counts().reindex(frame.index, fill_value=0).to_numpy()
    return frame.assign(**{field: frame[field].array * number**times})
