"""Change some cells and features of a table."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from psycopg.sql import SQL, Composable, Identifier, Literal

from epagis.formats.stores.changes import Cells, Change, NewFeature, by_features
from epagis.formats.stores.postgis.catalogue import Relation, Session, listed
from epagis.formats.stores.postgis.layers import as_hex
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
    srid = srid_of(session, table)
    groups = by_features(change.fields)
    if change.shapes and table.shapes:
        shapes = as_hex(np.array(list(change.shapes.values()), object), srid)
        groups.append((np.array(list(change.shapes)), {table.shapes.name: shapes}))
    with session.without_users_triggers(table):
        features, joined = _by_feature_id(session, table)
        for fids, columns in groups:
            _set(session, table, features, joined, fids, columns, types)
        for new in change.added:
            _add(session, table, features, joined, new, srid)
        if len(change.removed):
            removed = [int(fid) for fid in change.removed]
            session.run(
                "DELETE FROM {} AS t USING {} WHERE {} AND k.fid = ANY ({})", table.sql, features, joined, removed
            )
        session.run("DROP TABLE {}", _KEYS)


def _provide_fields(session: Session, table: Relation, fields: Mapping[str, Cells]) -> dict[str, str]:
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
    if steps:
        session.run("ALTER TABLE {} {}", table.sql, listed(steps))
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
    session: Session, table: Relation, features: Composable, joined: Composable, new: NewFeature, srid: int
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
        cells[table.shapes.name] = Literal(as_hex(np.array([new.shape], object), srid)[0].as_py())
    session.run("INSERT INTO {} ({}) SELECT {} {}", table.sql, listed(cells), listed(cells.values()), source)
