"""What turns one model into another, as rows of text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, some_of
from epagis.formats.inp.words import to_number
from epagis.model.cells import TEXT
from epagis.model.conversion import convert_units
from epagis.model.equality import ROUNDING, same_cells
from epagis.model.measure import units_per_metre
from epagis.model.network import Network, conformed, units_of
from epagis.model.schema import COLUMNS, LINK_LAYERS
from epagis.scenarios import vocabulary as words
from epagis.scenarios.pieces import as_piece_rows, find_pieces
from epagis.scenarios.vocabulary import ADD, REMOVE, SET, SHAPE

FIELDS = ("action", "layer", "dc_id", "field", "value", "was", "link_ends")
_SAME_WHEN_CONVERTED = 5e-5  # programs differ by this much in their factors between units
_SAME_PLACE_METRES = 0.01
_NOT_OF_THE_MODEL = (*words.UNIT_SETTINGS, "map_file", "backdrop_")


@dataclass(frozen=True)
class Differences:
    """`other` is the second model in the units and CRS of the first."""

    other: Network
    rows: pd.DataFrame  # with the FIELDS
    shapes: gpd.GeoDataFrame  # layer and dc_id, of the features that were added or redrawn
    left_out: list[str]  # the columns and layers that only the second model has

    @property
    def is_empty(self) -> bool:
        return self.rows.empty and self.shapes.empty


def differences(base: Network, other: Network, *, to_store: bool = False) -> Differences:
    """Features are matched by layer and ID. A column that only one of the models has is not compared.

    In rows `to_store`, the new pieces of a pipe are copies of it, and not pipes with values of their own.
    """
    tolerance = ROUNDING if _unit_names(base) == _unit_names(other) else _SAME_WHEN_CONVERTED
    base, other = conformed(base), in_terms_of(base, other)
    tables, shapes, left_out = [], [], []
    for part in (*words.FEATURES, *words.LISTS):
        old, new = words.frame_of(base, part), words.frame_of(other, part)
        if old is None or new is None:
            left_out += [f"the layer {part}"] if new is not None and len(new) else []
            continue
        known = words.input_fields(old, part)
        fields = [name for name in words.input_fields(new, part) if name in known]
        only_new = [name for name in words.input_fields(new, part) if name not in known and new[name].notna().any()]
        left_out += [f"the column '{name}' of the {part}" for name in only_new]
        if part in words.LISTS:
            gone = set(base.junctions["dc_id"]) - set(other.junctions["dc_id"]) if part == "demands" else set()
            tables.append(pd.DataFrame(_list_rows(part, old[~old["dc_id"].isin(gone)], new, fields, tolerance)))
        else:
            old, new = _by_id(old, part, "first"), _by_id(new, part, "second")
            drawn = _new_shapes(old, new)
            if to_store and part == "pipes" and len(hosts := find_pieces(old, new, drawn.index)):
                old = pd.concat([old, old.loc[hosts].set_axis(hosts.index)])
                tables.append(as_piece_rows(_feature_rows(part, old, new, fields, drawn.index, tolerance), hosts))
            else:
                tables.append(_feature_rows(part, old, new, fields, drawn.index, tolerance))
            shapes.append(pd.DataFrame({"layer": part, "dc_id": drawn.index, SHAPE: drawn.to_numpy()}))
    tables += [pd.DataFrame(_operation_rows(part, base, other, tolerance)) for part in words.OPERATION]
    tables.append(pd.DataFrame(_setting_rows(base, other, tolerance)))
    rows = pd.concat([table.reindex(columns=FIELDS).astype(TEXT) for table in tables], ignore_index=True)
    drawings = gpd.GeoDataFrame(pd.concat(shapes, ignore_index=True), geometry=SHAPE, crs=base.crs)
    return Differences(other, rows, drawings, left_out)


def in_terms_of(base: Network, other: Network) -> Network:
    """`other` in the units and the CRS of `base`."""
    flow, pressure = _unit_names(base)
    other = (
        conformed(other)
        if _unit_names(other) == (flow, pressure)
        else convert_units(other, flow, pressure_units=pressure)
    )
    return other.to_crs(base.crs) if base.crs and other.crs and base.crs != other.crs else other


def same_text(first: str | None, second: str | None, tolerance: float = ROUNDING) -> bool:
    """Are they the same word for word, with numbers compared as numbers?"""
    if first == second:
        return True
    these, those = ((text or "").replace(";", " ; ").split() for text in (first, second))
    pairs = [(to_number(a), to_number(b)) for a, b in zip(these, those, strict=False) if a != b]
    close = (a is not None and b is not None and math.isclose(a, b, rel_tol=tolerance) for a, b in pairs)
    return len(these) == len(those) and all(close)


def _unit_names(network: Network) -> tuple[str, str]:
    units = units_of(network)
    return units.flow, units.pressure


def _by_id(frame: pd.DataFrame, part: str, which: str) -> pd.DataFrame:
    ids = words.ids_of(frame, part)
    if ids.hasnans or not ids.is_unique:
        problem = "have no ID" if ids.hasnans else f"share the IDs {some_of(ids[ids.duplicated()].unique())}"
        raise DataError(f"Some {part} of the {which} model {problem}, so they cannot be matched. Give each its own.")
    return frame.set_axis(ids.rename(None))


def _new_shapes(old: pd.DataFrame, new: pd.DataFrame) -> pd.Series:
    """The shapes that are new or drawn otherwise, by ID. Losing a shape is no change."""
    if not isinstance(old, gpd.GeoDataFrame) or not isinstance(new, gpd.GeoDataFrame):
        return pd.Series(dtype=object)
    before, after = np.asarray(old.geometry.reindex(new.index)), np.asarray(new.geometry)
    drawn = ~shapely.is_missing(after)
    if not drawn.any():
        return pd.Series(dtype=object)
    reach = _SAME_PLACE_METRES * units_per_metre(new.geometry) if new.crs else _SAME_PLACE_METRES / 1e5
    same = shapely.equals_exact(before, after, reach) | (new.index.isin(old.index) & shapely.is_missing(before))
    changed = drawn & ~same
    return pd.Series(after[changed].tolist(), new.index[changed], object)


def _feature_rows(
    part: str, old: pd.DataFrame, new: pd.DataFrame, fields: list[str], drawn: pd.Index, tolerance: float
) -> pd.DataFrame:
    is_kept = old.index.get_indexer(new.index) >= 0
    kept, added = new.index[is_kept], new.index[~is_kept]
    before, after = (pd.DataFrame(frame).reindex(index=kept, columns=fields) for frame in (old, new))
    fresh = pd.DataFrame(new).reindex(index=added, columns=fields)
    rows = [pd.DataFrame({"action": REMOVE, "dc_id": old.index.difference(kept, sort=False)})]
    for field in fields:
        values, column = fresh[field], COLUMNS.get(part, {}).get(field)
        values = values[values.notna() & (values != column.default if column and column.default is not None else True)]
        edited = ~same_cells(before[field], after[field], tolerance)
        if len(values):
            rows.append(
                pd.DataFrame({"action": ADD, "dc_id": values.index, "field": field, "value": words.spelt(values)})
            )
        if edited.any():
            cells = {"value": words.spelt(after[field][edited]), "was": words.spelt(before[field][edited])}
            rows.append(pd.DataFrame({"action": SET, "dc_id": kept[edited], "field": field, **cells}))
    named = pd.concat([each["dc_id"] for each in rows])
    rows.append(pd.DataFrame({"action": ADD, "dc_id": added.difference(pd.Index(named), sort=False)}))
    rows.append(pd.DataFrame({"action": SET, "dc_id": drawn.intersection(kept), "field": SHAPE}))
    table = pd.concat([each.astype(TEXT) for each in rows], ignore_index=True).assign(layer=part)
    if part in LINK_LAYERS and len(table):
        table["link_ends"] = words.link_ends(old).reindex(table["dc_id"]).array
    place = new.index.get_indexer(pd.Index(table["dc_id"]))  # the rows of one feature stay together
    return table.iloc[np.argsort(place, kind="stable")]


def _list_rows(
    part: str, old: pd.DataFrame, new: pd.DataFrame, fields: list[str], tolerance: float
) -> Iterator[dict[str, str | None]]:
    if old.reset_index(drop=True).equals(new.reset_index(drop=True)):
        return
    before, after = _lists(old, fields), _lists(new, fields)
    for dc_id in (dc_id for dc_id in before if dc_id not in after):
        yield {"action": REMOVE, "layer": part, "dc_id": dc_id}
    for dc_id, cells in after.items():
        for field, value in cells.items():
            was = before.get(dc_id, {}).get(field)
            if not same_text(was, value, tolerance if _is_number(part, field) else 0):
                action = SET if dc_id in before else ADD
                yield {"action": action, "layer": part, "dc_id": dc_id, "field": field, "value": value, "was": was}


def _is_number(part: str, field: str) -> bool:
    return field in COLUMNS[part] and COLUMNS[part][field].kind == "number"


def _lists(frame: pd.DataFrame, fields: list[str]) -> dict[str, dict[str, str | None]]:
    cells = {field: words.spelt(frame[field]).to_numpy(object) for field in fields}
    return {
        str(dc_id): {field: words.joined(values[rows]) or None for field, values in cells.items()}
        for dc_id, rows in frame.groupby("dc_id", sort=False).indices.items()
    }


def _operation_rows(part: str, base: Network, other: Network, tolerance: float) -> Iterator[dict[str, str | None]]:
    """Their order can decide which one acts, so an edit keeps its place, and an addition says where it goes."""
    old, new = words.operation_texts(base, part), words.operation_texts(other, part)
    old_ids, new_ids = (
        [rule.name for rule in each.rules] if part == "rules" else [control.action.link for control in each.controls]
        for each in (base, other)
    )
    gone, come = list[int](), list[int]()
    for kind, first, last, start, end in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        pairs = SequenceMatcher(None, old_ids[first:last], new_ids[start:end], autojunk=False)
        for match, a, b, c, d in pairs.get_opcodes() if kind != "equal" else ():
            if match != "equal":
                gone += range(first + a, first + b)
                come += range(start + c, start + d)
                continue
            for was, now in zip(range(first + a, first + b), range(start + c, start + d), strict=True):
                if not same_text(old[was], new[now], tolerance):
                    yield {"action": SET, "layer": part, "dc_id": new_ids[now], "value": new[now], "was": old[was]}
    for was in gone:
        yield {"action": REMOVE, "layer": part, "dc_id": old_ids[was], "was": old[was]}
    for count, now in enumerate(come):
        field = None if len(new) - now == len(come) - count else f"position {now + 1}"
        yield {"action": ADD, "layer": part, "dc_id": new_ids[now], "field": field, "value": new[now]}


def _setting_rows(base: Network, other: Network, tolerance: float) -> Iterator[dict[str, str | None]]:
    before = words.setting_cells(base)
    for table, cells in words.setting_cells(other).items():
        for name, value in cells.items():
            if not name.startswith(_NOT_OF_THE_MODEL) and not same_text(before[table][name], value, tolerance):
                yield {"action": SET, "layer": table, "field": name, "value": value, "was": before[table][name]}
