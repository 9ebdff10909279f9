"""A connection, and what the database says of its tables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import psycopg
import pyarrow as pa
import pyarrow.csv
from psycopg.sql import SQL, Composable, Identifier

# LOCAL, since a pooler such as PgBouncer hands the connection to someone else after each transaction.
_SETTINGS = (
    "SET LOCAL extra_float_digits = 3; SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = UTC;"
    " SET LOCAL bytea_output = hex; SET LOCAL standard_conforming_strings = on; SET LOCAL lock_timeout = '10s'"
)
# The tables and views of a schema, but for PostGIS's own and for partitions, with a row for each column.
_COLUMNS = """
SELECT c.relname, c.oid, c.relkind IN ('r', 'p'), a.attname, coalesce(b.typname, t.typname),
       format_type(a.atttypid, a.atttypmod), a.attgenerated <> '' OR a.attidentity = 'a',
       EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisprimary AND a.attnum = ANY (i.indkey)),
       EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique AND a.attnum = ANY (i.indkey))
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
JOIN pg_type t ON t.oid = a.atttypid LEFT JOIN pg_type b ON b.oid = t.typbasetype
WHERE n.nspname = {} AND c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
ORDER BY c.relname, a.attnum
"""
# A row that is saved gets the number of its transaction, xmin, which is later than any before it.
_STAMP = """
SELECT count(*), sum(xmin::text::bigint),
       (SELECT string_agg(concat_ws(' ', attrelid, attname, atttypid), ',' ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = {}::regclass AND NOT attisdropped)
FROM {}
"""
INTEGERS = ("int2", "int4", "int8")
SHAPES = ("geometry", "geography")
_TRIGGER_MODES = {"O": "", "A": "ALWAYS", "R": "REPLICA"}


@dataclass(frozen=True)
class TableColumn:
    name: str
    kind: str  # such as int4, or _text for an array
    declared: str  # as SQL, such as numeric(8,2)
    is_generated: bool
    is_key: bool
    is_unique: bool


@dataclass(frozen=True)
class Relation:
    """A table or a view."""

    schema: str
    name: str
    oid: int
    is_table: bool
    columns: dict[str, TableColumn]

    @property
    def sql(self) -> Identifier:
        return Identifier(self.schema, self.name)

    @property
    def key(self) -> list[str]:
        return [column.name for column in self.columns.values() if column.is_key]

    @property
    def id_column(self) -> str | None:
        """The key, if it is one whole number. Otherwise a feature's ID is its place in the order of the key."""
        return self.key[0] if len(self.key) == 1 and self.columns[self.key[0]].kind in INTEGERS else None

    @property
    def shapes(self) -> TableColumn | None:
        """Of several geometry columns, the one with a usual name, or else the first."""
        drawn = [column for column in self.columns.values() if column.kind in SHAPES]
        return min(drawn, key=lambda column: column.name not in ("geom", "geometry", "the_geom"), default=None)


class Session:
    """Names and values reach SQL only through psycopg's quoting: a plain argument of `run` is a value."""

    def __init__(self, connection: psycopg.Connection) -> None:
        self.connection = connection
        self.postgis: str | None = None  # the schema of its functions

    def begin(self) -> None:
        """Take a snapshot to read from, unless a transaction is under way."""
        if self.connection.info.transaction_status != psycopg.pq.TransactionStatus.IDLE:
            return
        self.connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        self.run(_SETTINGS)
        query = (
            "SELECT nspname FROM pg_extension e JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'postgis'"
        )
        self.postgis = self.value(query)

    def begin_writing(self) -> None:
        """Leave the snapshot that was read, so that a table is seen as it is once it has been locked."""
        self.connection.commit()
        self.connection.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
        self.run(_SETTINGS)

    def stamp(self, table: Identifier) -> object:
        """A value that changes with any row or column of a table."""
        return self.run(_STAMP, table.as_string(self.connection), table).fetchone()

    def of_postgis(self, name: str) -> Identifier:
        """One of PostGIS's functions, types or tables, which need not be on the user's search path."""
        return Identifier(self.postgis or "public", name)

    def run(self, statement: str, *parts: object) -> psycopg.Cursor[Any]:
        return self.connection.execute(SQL(statement).format(*parts), prepare=False)

    def value(self, query: str, *parts: object) -> Any:
        """The first cell of the answer, or None."""
        row = self.run(query, *parts).fetchone()
        return row and row[0]

    def schemas(self) -> list[str]:
        query = "SELECT nspname FROM pg_namespace WHERE has_schema_privilege(oid, 'USAGE') ORDER BY 1"
        return [name for (name,) in self.run(query) if not name.startswith(("pg_", "information_schema"))]

    def relations(self, schema: str) -> list[Relation]:
        tables = groupby(self.run(_COLUMNS, schema), lambda row: row[:3])
        return [
            Relation(schema, name, oid, is_table, {row[3]: TableColumn(*row[3:]) for row in rows})
            for (name, oid, is_table), rows in tables
        ]

    def alter(self, table: Relation, steps: Sequence[Composable]) -> None:
        """Change a table's columns, which no grant allows to anyone but its owner."""
        if not steps:
            return
        query = "SELECT relowner::regrole::text FROM pg_class WHERE oid = {} AND NOT pg_has_role(relowner, 'USAGE')"
        if owner := self.value(query, table.oid):
            raise OSError(
                f"the table {table.name} needs other columns, and only its owner, {owner}, may change them. Ask "
                f"{owner} to do this once, or to give the tables to a role that you both belong to"
            )
        self.run("ALTER TABLE {} {}", table.sql, listed(steps))

    def copy_in(self, table: Identifier, names: Iterable[str], batches: Iterable[pa.Table]) -> None:
        """Arrow quotes every text and no blank, which is how COPY tells the two apart."""
        statement = SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(table, listed(names))
        with self.connection.cursor().copy(statement) as copy:
            for batch in batches:
                sink = pa.BufferOutputStream()
                pyarrow.csv.write_csv(batch, sink, pyarrow.csv.WriteOptions(include_header=False))
                copy.write(memoryview(sink.getvalue()))

    @contextmanager
    def without_users_triggers(self, relation: Relation) -> Iterator[None]:
        """Switch off the triggers, which would stamp every feature as edited. No other session sees that."""
        query = "SELECT tgname, tgenabled FROM pg_trigger WHERE tgrelid = {} AND NOT tgisinternal AND tgenabled <> 'D'"
        triggers = self.run(query, relation.oid).fetchall()
        for name, _ in triggers:
            self.run("ALTER TABLE {} DISABLE TRIGGER {}", relation.sql, Identifier(name))
        yield
        self.run("SET CONSTRAINTS ALL IMMEDIATE")
        for name, mode in triggers:
            self.run("ALTER TABLE {} ENABLE {} TRIGGER {}", relation.sql, SQL(_TRIGGER_MODES[mode]), Identifier(name))


def listed(parts: Iterable[str | Composable], separator: str = ", ") -> Composable:
    """Names, or pieces of SQL, in a row."""
    return SQL(separator).join(Identifier(part) if isinstance(part, str) else part for part in parts)


def reason_of(error: Exception) -> str:
    """The first line of the server's message."""
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
