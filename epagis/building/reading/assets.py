"""Each layer of a recipe as a frame with the model's columns beside the user's own."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from epagis.building.reading.filters import matching, warn_of_new_values
from epagis.building.reading.geometry import COORDINATE_FIELDS, in_model_crs, model_crs, shapes_of
from epagis.building.reading.keys import as_table, get, within
from epagis.building.reading.mapper import Mapper
from epagis.building.reading.rows import SOURCE_KEYS, Rows, read_rows
from epagis.building.reading.stand_ins import ABOVE_GROUND, SOURCE_ROW, STAND_INS, columns_stood_for, with_stand_ins
from epagis.building.recipe import Entry
from epagis.building.repairs import repairs_of
from epagis.errors import DataError, some_of, warn
from epagis.model.amounts import quantity_of_setting
from epagis.model.cells import TEXT, as_text
from epagis.model.schema import COLUMNS, Column
from epagis.model.units import SETTING_QUANTITY, Quantity

_NOT_COLUMNS = ("source", *SOURCE_KEYS, "where", "known_values", "crs", "x", "y", "reach", "corrections")
_DEMAND_KEYS = ("total", "by", "pipes")
_MADE = ("node1", "node2", "asset_id", "geometry")
_FILLED_LATER = ("dc_id", "node1", "node2", "length", "elevation")


def _columns(*columns: Column) -> dict[str, Column]:
    return {column.name: column for column in columns}


def _text(name: str) -> Column:
    return Column("text", name, "", "")


_ID, _DIRECTION = COLUMNS["pipes"]["dc_id"], _columns(_text("outlet"), Column("flag", "reverse", "", ""))
_SIZE = replace(COLUMNS["valves"]["diameter"], required=False)  # a valve takes the size of its pipe
_TARGETS = COLUMNS | {
    "pumps": COLUMNS["pumps"] | _DIRECTION,
    "valves": COLUMNS["valves"] | _DIRECTION | _columns(_SIZE),
    "hydrants": _columns(_ID, COLUMNS["pumps"]["elevation"]),
    "isolation_valves": _columns(_ID, _SIZE, COLUMNS["pumps"]["status"], Column("flag", "operable", "", "")),
    "demands": _columns(
        _ID,
        replace(COLUMNS["demands"]["demand"], required=True),
        COLUMNS["demands"]["pattern"],
        *map(_text, ("category", "node", "pipe")),
    ),
}


@dataclass
class Loader:
    """Reads the entries of one recipe. The first that it reads, the pipes, settles `crs`."""

    mapper: Mapper
    correct: bool = True
    crs: CRS | None = None
    repairs: list[gpd.GeoDataFrame] = field(default_factory=list)
    waiting: dict[str, dict[str, object]] = field(default_factory=dict)  # by layer: corrections of IDs not yet met

    def layer(self, name: str) -> gpd.GeoDataFrame:
        """All the entries of a layer as one frame, which may be empty."""
        entries = [entry for entry in self.mapper.recipe.entries(name) if name != "junctions" or "source" in entry.keys]
        frames = [self.entry(name, entry) for entry in entries]
        if not frames:
            return gpd.GeoDataFrame({"dc_id": pd.array([], TEXT)}, geometry=[], crs=self.crs)
        return stacked(frames)

    def entry(self, layer: str, entry: Entry) -> gpd.GeoDataFrame:
        keys = entry.keys
        with within(entry.place):
            rows, shapes = self.placed_rows(keys, optional=layer == "demands" and bool(keys.keys() & {"node", "pipe"}))
            if layer == "demands" and rows.frame.empty:
                reason = "has no row that meets the where" if "where" in keys else "has no rows"
                warn(f"'{rows.name}' {reason}, so it gives no demand.")
            mapped = with_stand_ins(layer, self.mapped(layer, rows, keys))
            notes, self.mapper.notes = self.mapper.notes, []
            self._warn_of_unused_fields(layer, rows, keys, mapped)
            frame = gpd.GeoDataFrame(pd.DataFrame(mapped | _own_columns(layer, rows, mapped)), geometry=shapes)
            if layer == "demands":
                labels = as_text(pd.Series(rows.labels[frame.index], frame.index))
                frame[SOURCE_ROW] = f"{rows.noun} " + labels + f" of '{rows.name}'"
            frame = self.corrected(layer, frame, self.corrections(keys))
            for code, column, index, missed in notes:
                noted = frame.loc[frame.index.intersection(index)]
                if code == "no-value":
                    noted = noted[noted[column].isna() & (ABOVE_GROUND not in frame)]
                self.repairs.append(repairs_of(code, noted, layer=layer, subject=column, detail=missed))
        return frame.reset_index(drop=True)

    def placed_rows(self, keys: Mapping[str, Any], *, optional: bool = False) -> tuple[Rows, gpd.GeoSeries]:
        """The rows of a source that meet its condition, and their geometry in the model's CRS."""
        recipe = self.mapper.recipe
        rows = read_rows(recipe, keys, expected=[*_fields_in(keys), *(n for pair in COORDINATE_FIELDS for n in pair)])
        if condition := get(keys, "where", str):
            rows = rows.only(matching(rows, condition))
        with within("known_values"):
            warn_of_new_values(rows, as_table(keys.get("known_values", {})))
        shapes = shapes_of(rows, keys)
        if shapes is None and not optional:
            raise DataError(f'\'{rows.name}\' has no geometry. Name its coordinates: x = "FIELD" and y = "FIELD".')
        shapes = gpd.GeoSeries(np.full(len(rows.frame), None), rows.frame.index) if shapes is None else shapes
        if self.crs is None:
            self.crs = model_crs(recipe.keys.get("crs"), shapes, rows.name, self.mapper.units.label(Quantity.LENGTH))
        return rows, in_model_crs(shapes, self.crs, rows.name)

    def mapped(self, layer: str, rows: Rows, keys: Mapping[str, Any]) -> dict[str, pd.Series]:
        """The columns that the keys describe."""
        targets = _TARGETS[layer] | STAND_INS.get(layer, {})
        reserved = _NOT_COLUMNS + (_DEMAND_KEYS if layer == "demands" else ())
        specs = {name: spec for name, spec in keys.items() if name not in reserved}
        specs = {"dc_id": "dc_id"} | specs if "dc_id" in rows.frame else specs
        _refuse_odd_columns(layer, specs, rows)
        mapped = {"dc_id": pd.Series(None, rows.frame.index, TEXT)}
        for name, spec in sorted(specs.items(), key=lambda item: (layer, item[0]) == ("valves", "setting")):
            column = targets.get(name, Column("code", name, "", ""))
            with within(name):
                if (layer, name) == ("valves", "setting"):
                    column = _setting_column(spec, mapped["type"])
                mapped[name] = self.mapper.column(rows, column, spec)
        return mapped

    def corrections(self, keys: Mapping[str, Any]) -> dict[str, object]:
        with within("corrections"):
            return as_table(keys.get("corrections", {})) if self.correct else {}

    def corrected_again(self, layer: str, frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """With the corrections that name IDs which the build has made since the source was read."""
        with within(f"[{layer}]"):
            return self.corrected(layer, frame, self.waiting.pop(layer, {}))

    def warn_of_unused_corrections(self) -> None:
        for layer, corrections in self.waiting.items():
            if corrections:
                message = (
                    f"The corrections of {some_of(sorted(corrections))} were not used: the {layer} have no such ID."
                )
                warn(message)

    def _warn_of_unused_fields(
        self, layer: str, rows: Rows, keys: Mapping[str, Any], mapped: Mapping[str, pd.Series]
    ) -> None:
        """A field with the name of a model's column, which the recipe does not use at all, but could."""
        used = {*_fields_in(keys), *re.findall(r"\w+", str(keys.get("where", "")))}
        for name in rows.frame.columns.intersection(_modelled(layer)).difference([*mapped, *_MADE, *used]):
            column = _TARGETS[layer][name]
            if column.refers_to and not set(as_text(rows.frame[name]).dropna()) <= set(self.mapper.names):
                continue
            try:
                replace(self.mapper, notes=[]).column(rows, column, {"field": name})
            except DataError:
                continue  # it holds something else than the model's column would
            message = f"The field {name} of '{rows.name}' is not in the recipe, so the model does not use it. "
            warn(f'{message}To use it, add {name} = "{name}".')

    def corrected(self, layer: str, frame: gpd.GeoDataFrame, corrections: Mapping[str, object]) -> gpd.GeoDataFrame:
        """The frame with the corrections of its IDs. The others wait."""
        present = set(frame["dc_id"] if corrections else ())
        self.waiting.setdefault(layer, {}).update({i: c for i, c in corrections.items() if i not in present})
        corrections = {dc_id: change for dc_id, change in corrections.items() if dc_id in present}
        frame = frame.copy() if corrections else frame
        for dc_id, change in corrections.items():
            chosen = frame["dc_id"] == dc_id
            if isinstance(change, str) and change == "drop":
                self.repairs.append(repairs_of("dropped", frame[chosen], layer=layer))
                frame = frame[~chosen].copy()
                continue
            with within(f"corrections of '{dc_id}'"):
                for name, value in as_table(change).items():
                    if name in _MADE or name not in _TARGETS[layer] or _TARGETS[layer][name].kind in ("date", "code"):
                        raise DataError(f"'{name}' is not a column of the {layer} that can be corrected.")
                    values = replace(self.mapper, notes=[]).column(
                        Rows(frame, "", frame.index), _TARGETS[layer][name], {"value": value}
                    )
                    frame[name] = values.where(chosen, frame[name]) if name in frame else values.where(chosen)
                    self.repairs.append(repairs_of("corrected", frame[chosen], layer=layer, subject=name))
        return frame


def stacked(frames: list[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    """Frames end to end. Whole numbers stay whole where only some frames have their column."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    shared = set.intersection(*(set(frame.columns) for frame in frames))
    joined: gpd.GeoDataFrame = pd.concat([ready_for_blanks(frame, but=shared) for frame in frames], ignore_index=True)
    for name in shared:  # one source may keep as text what another keeps as numbers
        if joined[name].dtype == object and len({frame[name].dtype for frame in frames}) > 1:
            joined[name] = as_text(joined[name])
    return joined


def ready_for_blanks(frame: Any, but: Collection[str] = ()) -> Any:
    """The frame with whole numbers and flags in the types that can be blank, lest they turn into floats."""
    whole = [name for name, kind in frame.dtypes.items() if kind.kind in "iub" and name not in but]
    return frame.astype(frame[whole].convert_dtypes().dtypes.to_dict()) if whole else frame


def _fields_in(keys: Mapping[str, Any]) -> Iterator[str]:
    for name, spec in keys.items():
        if isinstance(spec, Mapping):
            spec = None if "table" in spec else spec.get("field")
        if isinstance(spec, str) and name not in ("source", *SOURCE_KEYS):
            yield spec


def _refuse_odd_columns(layer: str, specs: Mapping[str, Any], rows: Rows) -> None:
    targets = _TARGETS[layer]
    for name in specs:
        if name in _MADE or (name == "position" and layer in ("hydrants", "isolation_valves")):
            raise DataError(f"{name} comes from the geometry and the IDs, and cannot be given. Remove it.")
        # Recipes from before there were devices may give columns of their own with names like those.
        known = [*(each for each, column in targets.items() if not column.device), *_NOT_COLUMNS]
        close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5 if layer == "demands" else 0.8)
        if name not in (*targets, *STAND_INS.get(layer, ())) and (close or layer == "demands"):
            raise DataError(
                f"There is no column '{name}'. " + (f"Did you mean '{close[0]}'?" if close else "Remove it.")
            )
    for name, column in targets.items():
        if column.required and name not in (*specs, *_FILLED_LATER, *columns_stood_for(layer, specs)):
            example = f'"{rows.find(name) or "FIELD"}"'
            example = f'{{ field = {example}, unit = "…" }}' if column.quantity and name != "roughness" else example
            other = (
                ' Or give capacity = "FIELD".'
                if (layer, name) == ("tanks", "diameter") and "capacity" not in specs
                else ""
            )
            raise DataError(f"It gives no {name}. Add {name} = {example}, or one value for all.{other}")


def _setting_column(spec: object, types: pd.Series) -> Column:
    """What a valve's setting measures depends on its type, so a unit must suit every valve that it is given for."""
    unit = spec.get("unit", spec.get("value")) if isinstance(spec, Mapping) else spec
    quantity = quantity_of_setting(unit)
    if quantity and (others := [kind for kind in types.dropna().unique() if SETTING_QUANTITY.get(kind) != quantity]):
        raise DataError(f"'{unit}' does not suit a {others[0]}. Give each type its own [[valves]], using where.")
    return replace(COLUMNS["valves"]["setting"], quantity=quantity)


def _modelled(layer: str) -> list[str]:
    return [name for name, column in _TARGETS[layer].items() if not column.asset or column.kind == "number"]


def _own_columns(layer: str, rows: Rows, mapped: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """The source's columns. One whose name the model needs becomes `asset_NAME`, unless it was taken as it is."""
    taken = {*mapped, *_MADE, *_modelled(layer), *(("pipe", "position") if layer not in COLUMNS else ())}
    taken -= {"tag", "description"} - mapped.keys()
    own = {}
    for name in rows.frame.columns:
        values = rows.frame[name]
        if values.dtype == "geometry" or (name in mapped and as_text(mapped[name]).equals(as_text(values))):
            continue
        kept = name
        while kept in taken or (kept != name and kept in rows.frame):
            kept = f"asset_{kept}"
        own[kept] = values
    return own
