"""Change some cells and features of a table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import shapely
from psycopg.sql import SQL, Composable, Identifier, Literal
from shapely.geometry.base import BaseGeometry

from epagis.formats.stores.changes import Change, FieldValues, NewFeature, by_features
from epagis.formats.stores.postgis.catalogue import Relation, Session, listed
from epagis.formats.stores.postgis.layers import as_hex
from epagis.formats.stores.postgis.measures import with_measures
from epagis.formats.stores.postgis.reader import srid_of

_KEYS, _CELLS = Identifier("pg_temp", "epagis_keys"), Identifier("pg_temp", "epagis_cells")


def refuse_unfit(session: Session, table: Relation) -> None:
    if not table.is_table:
        raise OSError(f"{table.name} is a view, and only a table can take results")
    if not table.key:
        raise OSError(f"the table {table.name} has no primary key to tell its features by")
    if not session.value("SELECT has_table_privilege({}::oid, 'UPDATE')", table.oid):
        raise OSError(f"you may not update the table {table.name}")


def update(session: Session, table: Relation, change: Change) -> None:
    refuse_unfit(session, table)
    types = _provide_fields(session, table, change.fields)
    groups = by_features(change.fields)
    with session.without_users_triggers(table):
        features, joined = _by_feature_id(session, table)
        redrawn = [*change.shapes.items(), *((new.copy_of, new.shape) for new in change.added)]
        shapes = _as_column_holds(session, table, features, joined, redrawn)
        if change.shapes and table.shapes:
            groups.append((np.array(list(change.shapes)), {table.shapes.name: pa.array(shapes[: len(change.shapes)])}))
        for fids, columns in groups:
            _set(session, table, features, joined, fids, columns, types)
        for new, shape in zip(change.added, shapes[len(change.shapes) :], strict=True):
            _add(session, table, features, joined, new, shape)
        if len(change.removed):
            removed = [int(fid) for fid in change.removed]
            session.run(
                "DELETE FROM {} AS t USING {} WHERE {} AND k.fid = ANY ({})", table.sql, features, joined, removed
            )
        session.run("DROP TABLE {}", _KEYS)


def _provide_fields(session: Session, table: Relation, fields: Mapping[str, FieldValues]) -> dict[str, str]:
    """Returns the type of each column, without its length, as a cast would cut a text to that in silence."""
    types = {
        name: each.declared.partition("(")[0] if "char" not in each.kind else "text"
        for name, each in table.columns.items()
    }
    steps = []
    for name, cells in fields.items():
        fitting = ("text", "varchar") if cells.is_text else ("float8", "float4", "numeric")
        if cells.is_ours and (name not in table.columns or table.columns[name].kind not in fitting):
            types[name] = "text" if cells.is_text else "float8"
            step = "ALTER COLUMN {} TYPE {} USING NULL" if name in table.columns else "ADD COLUMN {} {}"
            steps.append(SQL(step).format(Identifier(name), SQL(types[name])))
    session.alter(table, steps)
    return types


def _by_feature_id(session: Session, table: Relation) -> tuple[Composable, Composable]:
    """A table `k` of each feature's ID and key as they were read, and the condition that joins it to `t`."""
    keys = [(Identifier(name), Identifier(f"key{number}")) for number, name in enumerate(table.key)]
    fid = (
        Identifier(table.id_column)
        if table.id_column
        else SQL("row_number() OVER (ORDER BY {}) - 1").format(listed(table.key))
    )
    selected = listed(SQL("{} AS {}").format(*pair) for pair in keys)
    session.run("CREATE TABLE {} AS SELECT {} AS fid, {} FROM {}", _KEYS, fid, selected, table.sql)
    session.run("CREATE INDEX ON {0} (fid); ANALYZE {0}", _KEYS)
    return SQL("{} AS k").format(_KEYS), listed((SQL("t.{} = k.{}").format(*pair) for pair in keys), " AND ")


def _as_column_holds(
    session: Session,
    table: Relation,
    features: Composable,
    joined: Composable,
    redrawn: Sequence[tuple[int | None, BaseGeometry | None]],
) -> list[str | None]:
    """Shapes as text for the table's column, curved or measured as that is. Each comes with its feature's ID."""
    if not redrawn or table.shapes is None:
        return [None] * len(redrawn)
    geometry, srid = session.of_postgis("geometry"), srid_of(session, table)
    kind = table.shapes.declared.partition("(")[2].partition(",")[0].rstrip(")")  # such as MultiCurveZM
    stored = SQL("t.{}::{}").format(Identifier(table.shapes.name), geometry)
    functions = (session.of_postgis(f"st_{name}") for name in ("asbinary", "curvetoline", "zmflag"))
    query = "SELECT k.fid, {1}({2}({0})) FROM {4} AS t, {5} WHERE {6} AND k.fid = ANY ({7}) AND {3}({0}) IN (1, 3)"
    fids = [int(fid) for fid, _ in redrawn if fid is not None]
    measured = dict(session.run(query, stored, *functions, table.sql, features, joined, fids).fetchall())
    shapes = [
        with_measures(shape, shapely.from_wkb(measured.get(fid)))
        if shape is not None and (fid in measured or kind.endswith("M"))
        else shape
        for fid, shape in redrawn
    ]
    texts: list[str | None] = as_hex(np.array(shapes, object), srid, with_m=True).to_pylist()
    if "Curve" not in kind:
        return texts
    query = "SELECT {}(shape::{})::text FROM unnest({}::text[]) WITH ORDINALITY AS given (shape, place) ORDER BY place"
    return [text for (text,) in session.run(query, session.of_postgis("st_forcecurve"), geometry, texts)]


def _set(
    session: Session,
    table: Relation,
    features: Composable,
    joined: Composable,
    fids: np.ndarray,
    columns: Mapping[str, pa.Array],
    types: Mapping[str, str],
) -> None:
    staged = [f"cell{number}" for number in range(len(columns))]
    session.run(
        "CREATE TABLE {} (fid bigint, {})", _CELLS, listed(SQL("{} text").format(Identifier(n)) for n in staged)
    )
    session.copy_in(_CELLS, ["fid", *staged], [pa.table([fids, *columns.values()], ["fid", *staged])])
    pairs = zip(columns, staged, strict=True)
    cells = listed(SQL("{} = c.{}::{}").format(Identifier(n), Identifier(s), SQL(types[n])) for n, s in pairs)
    statement = "UPDATE {} AS t SET {} FROM {} JOIN {} AS c USING (fid) WHERE {}"
    if session.run(statement, table.sql, cells, features, _CELLS, joined).rowcount != len(fids):
        raise OSError(f"some rows of {table.name} may not be updated, or their key is among what has to change")
    session.run("DROP TABLE {}", _CELLS)


def _add(
    session: Session, table: Relation, features: Composable, joined: Composable, new: NewFeature, shape: str | None
) -> None:
    cells: dict[str, Composable] = {}
    source: Composable = SQL("")
    if new.copy_of is not None:
        copied = (each.name for each in table.columns.values() if not each.is_unique and not each.is_generated)
        cells = {name: Identifier("t", name) for name in copied}
        source = SQL("FROM {} AS t, {} WHERE {} AND k.fid = {}").format(table.sql, features, joined, new.copy_of)
    # A literal in quotes takes the type of its column.
    cells |= {name: Literal(None if value is None else str(value)) for name, value in new.values.items()}
    if table.shapes:
        cells[table.shapes.name] = Literal(shape)
    session.run("INSERT INTO {} ({}) SELECT {} {}", table.sql, listed(cells), listed(cells.values()), source)
