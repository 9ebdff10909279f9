"""Read a table or a view with COPY."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import shapely
from psycopg.sql import SQL, Composable, Identifier
from pyproj import CRS

from epagis.formats.stores.postgis.catalogue import INTEGERS, SHAPES, Relation, Session, TableColumn, listed
from epagis.formats.stores.restored_frames import as_frame
from epagis.formats.stores.shapes import without_measures

_MOST_COUNTED = 1_000_000
_MILLISECONDS = "CASE WHEN isfinite({0}) THEN (1000 * extract(epoch FROM {0}))::bigint END"
# By PostgreSQL's type: what to select, the type of the answer, and the type that it stands for.
_READINGS = {
    **dict.fromkeys(INTEGERS, ("{0}", pa.int64(), pa.int64())),
    **dict.fromkeys(("float4", "float8", "numeric"), ("{0}", pa.float64(), pa.float64())),
    "bool": ("{0}::int", pa.int8(), pa.bool_()),
    "date": (_MILLISECONDS, pa.int64(), pa.timestamp("ms")),
    "timestamp": (_MILLISECONDS, pa.int64(), pa.timestamp("ms")),
    "timestamptz": (_MILLISECONDS, pa.int64(), pa.timestamp("ms", "UTC")),
    "bytea": ("encode({0}, 'hex')", pa.large_string(), pa.binary()),
}
_WHOLE_NUMERIC = re.compile(r"numeric\((\d|1[0-8]),0\)")


def count(session: Session, relation: Relation) -> int:
    return int(
        session.value("SELECT count(*) FROM (SELECT FROM {} LIMIT {}) AS some_rows", relation.sql, _MOST_COUNTED)
    )


def read(session: Session, relation: Relation) -> pd.DataFrame:
    """A key called `fid` is only the feature's ID. A key of another name is a column too."""
    drawn = relation.shapes
    columns = [each for each in relation.columns.values() if each is not drawn]
    readings = [_reading(session, column) for column in columns]
    srid = srid_of(session, relation)
    if drawn:
        readings.append((_as_plain_wkb(session, drawn, srid), pa.large_string(), pa.large_string()))
    order = (
        SQL(" ORDER BY {}").format(listed(Identifier("t", name) for name in relation.key)) if relation.key else SQL("")
    )
    query = SQL("SELECT 0, {} FROM {} AS t{}").format(listed(each[0] for each in readings), relation.sql, order)
    cells = _copy_out(session, query, [pa.int8(), *(each[1] for each in readings)]).columns
    arrays = [_as_type(values, each[2]) for values, each in zip(cells[1:], readings, strict=True)]
    frame = as_frame(pa.table(dict(zip((each.name for each in columns), arrays, strict=False))), zoned=True)
    frame = frame.reindex(range(len(cells[0])))
    if key := relation.id_column:
        frame = frame.set_axis(pd.Index((frame.pop(key) if key == "fid" else frame[key]).to_numpy(np.int64)))
    if not drawn:
        return frame
    wkb = np.array([text and bytes.fromhex(text) for text in arrays[-1].to_pylist()], object)
    shapes = gpd.array.from_shapely(without_measures(shapely.from_wkb(wkb, on_invalid="fix")), crs=_crs(session, srid))
    return gpd.GeoDataFrame(frame.rename(columns={"geometry": "geometry_1"}), geometry=shapes)


def srid_of(session: Session, relation: Relation) -> int:
    """That of the column or, where it states none, of its first shape that does."""
    if (column := relation.shapes) is None:
        return 0
    if stated := re.search(r",(\d+)\)$", column.declared):
        return int(stated[1])
    query = "SELECT {0}({1}) FROM {2} WHERE {0}({1}) > 0 LIMIT 1"
    return int(session.value(query, session.of_postgis("st_srid"), Identifier(column.name), relation.sql) or 0)


def _reading(session: Session, column: TableColumn) -> tuple[Composable, pa.DataType, pa.DataType]:
    name, text = Identifier(column.name), pa.large_string()
    if column.kind in SHAPES:
        return SQL("{}({})").format(session.of_postgis("st_asewkt"), name), text, text
    kind = "int8" if _WHOLE_NUMERIC.fullmatch(column.declared) else column.kind
    otherwise = "to_json({0})::text" if kind.startswith("_") else "{0}::text"
    expression, answer, meaning = _READINGS.get(kind, (otherwise, text, text))
    return SQL(expression).format(name), answer, meaning


def _as_plain_wkb(session: Session, column: TableColumn, srid: int) -> Composable:
    """In one CRS, and with curves drawn as short lines."""
    shape = SQL("{}::{}").format(Identifier(column.name), session.of_postgis("geometry"))
    functions = [session.of_postgis(f"st_{name}") for name in ("srid", "transform", "curvetoline", "asbinary")]
    placed = SQL("CASE WHEN {0}({2}) IN (0, {3}) THEN {2} ELSE {1}({2}, {3}) END").format(*functions[:2], shape, srid)
    return SQL("encode({}({}({})), 'hex')").format(functions[3], functions[2], placed)


def _copy_out(session: Session, query: Composable, types: list[pa.DataType]) -> pa.Table:
    text = bytearray()
    with session.connection.cursor().copy(SQL("COPY ({}) TO STDOUT (FORMAT csv)").format(query)) as copy:
        for row in copy:
            text += row
    schema = pa.schema({str(number): kind for number, kind in enumerate(types)})
    if not text:
        return schema.empty_table()
    return pyarrow.csv.read_csv(
        pa.BufferReader(pa.py_buffer(text)),
        pyarrow.csv.ReadOptions(column_names=schema.names, block_size=min(len(text) + 1, 2**30)),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=schema, null_values=[""], strings_can_be_null=True, quoted_strings_can_be_null=False
        ),
    )


def _as_type(values: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if kind == pa.binary():
        return pa.chunked_array([[None if text is None else bytes.fromhex(text) for text in values.to_pylist()]], kind)
    return values.cast(kind)


def _crs(session: Session, srid: int) -> CRS | None:
    query = "SELECT auth_name, auth_srid, srtext, proj4text FROM {} WHERE srid = {}"
    if not srid or not (row := session.run(query, session.of_postgis("spatial_ref_sys"), srid).fetchone()):
        return None
    authority, code, wkt, proj = row
    return CRS(f"{authority}:{code}" if authority in ("EPSG", "ESRI") else wkt or proj)
