"""Frames as the Arrow tables that a format can hold.

Where a format cannot hold a name, a type or a text, it gets a stand-in, and two small tables record the original.
Neither refers to row numbers, so they stay true when a user edits the layers.
"""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from pyproj import CRS

from epagis.formats.stores.restored_frames import StandIn
from epagis.model.cells import TEXT
from epagis.model.schema import Domain

FIELDS_TABLE = "epagis_fields"
TEXTS_TABLE = "epagis_texts"
BOOKKEEPING = (FIELDS_TABLE, TEXTS_TABLE, "layer_styles", "qgis_projects")
_ROWS_PER_BATCH = 50_000
_SHAPE_NAMES = ("points", "lines", "polygons")


@dataclass(frozen=True)
class Limits:
    """What a format cannot hold."""

    name_bytes: int = 255
    layer_name_bytes: int = 150
    plain_names: bool = False  # letters, digits and _ only
    reserved: frozenset[str] = frozenset()
    text_bytes: int | None = None
    largest_integer: int = 2**63 - 1
    lacks: frozenset[str] = frozenset()  # of flag, date, datetime, zone, bytes
    one_geometry_type: bool = False


@dataclass
class Table:
    """A layer or a table to be written."""

    name: str
    frame: pd.DataFrame
    geometry_type: str = "Point"  # used where no row has a geometry
    short_names: Mapping[str, str] = field(default_factory=dict)
    lookalikes: Collection[str] = ()  # a user's columns that a reader would take for ours, unless told
    domains: Mapping[str, Domain] = field(default_factory=dict)
    further_rows: Iterable[pd.DataFrame] | None = None  # for a table too long for memory
    sample: pd.DataFrame | None = None  # of such a table, for its styles
    role: str | None = None  # what it is styled as, if not by its name
    is_users: bool = False  # it only travels with a model


class Fitter:
    """Fits the tables of one file or folder to its limits, and keeps the record of the stand-ins."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.fields: list[StandIn] = []
        self.stubs: dict[str, str] = {}
        self._layer_names = set(BOOKKEEPING)

    def resume(self, fields: Iterable[StandIn], texts: Mapping[str, str]) -> None:
        """Carry on from the record that the target has, as the layers that stay may have stand-ins too."""
        self.fields, self.stubs = list(fields), {text: stub for stub, text in texts.items()}

    def forget(self, layer: str) -> None:
        self.fields = [row for row in self.fields if row.in_layer.casefold() != layer.casefold()]

    def is_free(self, layer: str) -> bool:
        return layer.casefold() not in self._layer_names

    def reserve(self, layer: str) -> None:
        """Keep a layer's name from the tables to come."""
        self._layer_names.add(layer.casefold())

    def fit(self, table: Table, spelling: str | None = None) -> Iterator["Fitted"]:
        """The table, or its parts. Write each before asking for the next. `spelling` is its name in other capitals."""
        limits = Limits(self.limits.layer_name_bytes, plain_names=self.limits.plain_names)
        for part in _by_geometry_type(table) if self.limits.one_geometry_type else [table]:
            name = unique_name(part.name, self._layer_names, limits, layer=True)
            self.forget(name)
            if name != table.name:
                self.fields.append(StandIn(name, None, table.name))
            elif spelling:
                name = spelling
            yield Fitted(part, name, self)

    def records(self) -> Iterator[Table]:
        """The tables that let a reader undo the stand-ins."""
        if self.fields:
            frame = pd.DataFrame(self.fields, columns=StandIn._fields, dtype=TEXT)
            yield Table(FIELDS_TABLE, frame)
        if self.stubs:
            size = (self.limits.text_bytes or 0) // 4 - 1
            # The bars keep the spaces at the ends of a piece.
            rows = [(s, f"|{text[i : i + size]}|") for text, s in self.stubs.items() for i in range(0, len(text), size)]
            yield Table(TEXTS_TABLE, pd.DataFrame(rows, columns=["stand_in", "piece"], dtype=TEXT))

    def shortened(self, texts: pa.Array) -> pa.Array:
        """The texts, with a stand-in for each that is too long or would lose the spaces at its ends."""
        limit = self.limits.text_bytes
        if limit is None:
            return texts
        unfit = pc.or_(pc.greater(pc.binary_length(texts), limit), pc.not_equal(pc.ascii_trim(texts, " "), texts))
        unfit = unfit.fill_null(False)
        stubs = [
            self.stubs.setdefault(text, f"{cut(text.strip(), limit - 16)}...#{len(self.stubs) + 1}")
            for text in texts.filter(unfit).to_pylist()
        ]
        return pc.replace_with_mask(texts, unfit, pa.array(stubs, texts.type)) if stubs else texts


class Fitted:
    """A table under the names and types that its format allows."""

    def __init__(self, table: Table, name: str, fitter: Fitter) -> None:
        frame = table.frame
        self.table, self.name, self._fitter = table, name, fitter
        self.shapes = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
        self.crs: CRS | None = getattr(frame, "crs", None) if self.shapes else None
        self.geometry_type = geometry_type_of(frame.geometry.to_numpy(), table.geometry_type) if self.shapes else None
        columns = [column for column in frame.columns if column != self.shapes]
        self.field_names = field_names(columns, table.short_names, fitter.limits)
        self.domains = {self.field_names[c]: domain for c, domain in table.domains.items() if c in self.field_names}
        self.fids: np.ndarray | None = None  # the feature IDs to keep from the layer that it replaces
        self.last_fid = 0  # the highest that the layer has ever had, which the store must not give again
        self.attributes, stand_in_types = self._attributes(frame)
        for column, stored in self.field_names.items():
            kind = stand_in_types.get(column)
            retyped = kind and not (kind == "flag" and column in table.short_names)  # the schema knows its flags
            shadows = stored != column and stored in columns  # our DIAMETER must give way to the user's on reading
            if (
                retyped
                or shadows
                or column in table.lookalikes
                or stored not in (column, table.short_names.get(column))
            ):
                fitter.fields.append(StandIn(name, stored, str(column), kind))

    def batches(self) -> Iterator[tuple[pa.Table, np.ndarray | None]]:
        """The attributes and the geometry, some rows at a time."""
        yield from self._sliced(self.table.frame, self.attributes)
        for frame in self.table.further_rows or ():
            yield from self._sliced(frame, self._attributes(frame)[0])

    def _sliced(self, frame: pd.DataFrame, attributes: pa.Table) -> Iterator[tuple[pa.Table, np.ndarray | None]]:
        shapes = frame.geometry.to_numpy() if self.shapes else None
        for start in range(0, len(frame), _ROWS_PER_BATCH):
            stop = start + _ROWS_PER_BATCH
            yield attributes[start:stop], None if shapes is None else shapes[start:stop]

    def _attributes(self, frame: pd.DataFrame) -> tuple[pa.Table, dict[str, str]]:
        arrays, fields, stand_in_types = [], [], {}
        frame = pd.DataFrame(frame, copy=False)  # gives its columns faster than a GeoDataFrame
        for column, stored in self.field_names.items():
            values = _as_arrow(frame[column], whole_days_are_dates=self.table.further_rows is None)
            values, kind = _stand_in(values, self._fitter.limits)
            if kind:
                stand_in_types[column] = kind
            arrays.append(self._fitter.shortened(values) if pa.types.is_large_string(values.type) else values)
            fields.append(pa.field(stored, values.type))
        return pa.Table.from_arrays(arrays, schema=pa.schema(fields)), stand_in_types


def field_names(columns: list[str], short_names: Mapping[str, str], limits: Limits) -> dict[str, str]:
    """A stored name for each column. Those in `short_names` are ours, and choose first."""
    taken = set(limits.reserved)
    short = limits.name_bytes <= 10
    if short:  # a user's name must not come to look like one of ours
        taken |= {name.casefold() for column, name in short_names.items() if column not in columns}
    chosen = {
        column: unique_name(short_names.get(column, column) if short else column, taken, limits)
        for column in sorted(columns, key=lambda column: column not in short_names)
    }
    return {column: chosen[column] for column in columns}


def unique_name(wanted: object, taken: set[str], limits: Limits, *, layer: bool = False) -> str:
    """A name within the limits that is not in `taken`, to which it is added."""
    name = re.sub(r"\W" if limits.plain_names else r'[\x00-\x1f/\\:*?"<>|]' if layer else r"\x00", "_", str(wanted))
    if (
        not name
        or (limits.plain_names and not name[0].isalpha())
        or name.lower().startswith(("gpkg", "gdb_", "sqlite_"))
    ):
        name = f"x{name}"
    endings = (f"_{n}" if n else "" for n in count())
    candidates = (cut(name, limits.name_bytes - len(ending)) + ending for ending in endings)
    name = next(candidate for candidate in candidates if candidate.casefold() not in taken)
    taken.add(name.casefold())
    return name


def cut(text: str, size: int) -> str:
    """As much of the text as fits in `size` bytes of UTF-8."""
    return text.encode()[:size].decode(errors="ignore")


def _as_arrow(values: pd.Series, *, whole_days_are_dates: bool) -> pa.Array:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    try:
        array = pa.array(values, from_pandas=True) if values.dtype.name != "geometry" else None
    except (pa.ArrowException, OverflowError, TypeError):
        array = None
    if array is None or pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType):
        array = pa.array(pd.Series(values.to_numpy(object)).map(_as_text, "ignore").astype(TEXT), from_pandas=True)
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    if pa.types.is_null(array.type) or pa.types.is_string(array.type):
        return array.cast(pa.large_string())
    if pa.types.is_decimal(array.type):
        return array.cast(pa.float64())
    if pa.types.is_timestamp(array.type) and array.type.tz is None:
        days = array.cast(pa.date32())
        whole = whole_days_are_dates and days.cast(array.type).equals(array)
        return days if whole else array.cast(pa.timestamp("ms"), safe=False)
    return array


def _as_text(value: object) -> str:
    plain = value.tolist() if isinstance(value, np.ndarray) else value
    return json.dumps(plain, default=str, ensure_ascii=False) if isinstance(plain, list | dict) else str(plain)


def _stand_in(values: pa.Array, limits: Limits) -> tuple[pa.Array, str | None]:
    """The values in a type that the format has, and the name of their own type if that is another."""
    kind, text = values.type, pa.large_string()
    if pa.types.is_integer(kind):
        largest = max(abs(extreme.as_py() or 0) for extreme in pc.min_max(values).values())
        if largest > limits.largest_integer:
            return (values.cast(pa.float64()) if largest < 2**53 else values.cast(text)), "integer"
        return values.cast(pa.int32() if largest < 2**31 else pa.int64()), None
    if pa.types.is_boolean(kind) and "flag" in limits.lacks:
        return values.cast(pa.int16()), "flag"
    if pa.types.is_duration(kind):
        return pa.array(values.to_pandas().dt.total_seconds(), from_pandas=True), "seconds"
    if pa.types.is_timestamp(kind) and "datetime" in limits.lacks:
        return as_iso_text(values), "datetime"
    if pa.types.is_timestamp(kind) and kind.tz and "zone" in limits.lacks:
        return values.cast(pa.timestamp("ms"), safe=False), "utc"
    if pa.types.is_date(kind) and "date" in limits.lacks:
        return values.cast(text), "datetime"
    if (pa.types.is_binary(kind) or pa.types.is_large_binary(kind)) and "bytes" in limits.lacks:
        return pa.array([value and value.hex() for value in values.to_pylist()], text), "bytes"
    return (values.cast(text) if pa.types.is_time(kind) else values), None


def as_iso_text(times: pa.Array) -> pa.Array:
    """Date-times as text; in UTC if they have a zone. Arrow's `strftime` needs a database that Windows lacks."""
    plain = pc.replace_substring(times.cast(pa.timestamp("ms"), safe=False).cast(pa.large_string()), " ", "T")
    ending, nothing = (pa.scalar(text, pa.large_string()) for text in ("Z" if times.type.tz else "", ""))
    return pc.binary_join_element_wise(plain, ending, nothing)


def geometry_type_of(shapes: np.ndarray, otherwise: str) -> str:
    codes, first = np.unique(shapely.get_type_id(shapes), return_index=True)
    names = {shapes[i].geom_type for code, i in zip(codes, first, strict=True) if code >= 0} or {otherwise}
    if len({name.removeprefix("Multi") for name in names}) > 1 or "GeometryCollection" in names:
        return "Unknown"
    return str(max(names, key=len)) + (" Z" if shapely.has_z(shapes).any() else "")


def _by_geometry_type(table: Table) -> list[Table]:
    """The table, or one for each of its points, lines and polygons. The most common keeps the name."""
    frame = table.frame
    if not isinstance(frame, gpd.GeoDataFrame) or not frame.active_geometry_name:
        return [table]
    dimensions = shapely.get_dimensions(frame.geometry.to_numpy())
    counts = np.bincount(dimensions[dimensions >= 0], minlength=3)
    if np.count_nonzero(counts) < 2:
        return [table]
    dimensions[dimensions < 0] = counts.argmax()
    names = [table.name if d == counts.argmax() else f"{table.name}_{s}" for d, s in enumerate(_SHAPE_NAMES)]
    return [replace(table, name=names[d], frame=frame[dimensions == d]) for d in np.flatnonzero(counts)]
