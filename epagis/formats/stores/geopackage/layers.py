"""Whole layers of a GeoPackage: take one in from the attached database `new`, describe it, or drop it."""

from collections.abc import Mapping

from epagis.formats.stores.geopackage.database import Database, quoted, with_srs_id
from epagis.formats.stores.ogr import OUR_DOMAINS
from epagis.model.schema import Domain

# The tables that have rows about a layer. The first four get ours when it is replaced; the others keep the user's.
_COPIED = ("gpkg_contents", "gpkg_geometry_columns", "gpkg_ogr_contents", "gpkg_extensions")
_KEPT = ("gpkg_data_columns", "gpkg_metadata_reference")
_SCHEMA_TABLES = {
    "gpkg_data_columns": "table_name TEXT NOT NULL, column_name TEXT NOT NULL, name TEXT, title TEXT, description TEXT,"
    " mime_type TEXT, constraint_name TEXT, CONSTRAINT pk_gdc PRIMARY KEY (table_name, column_name),"
    " CONSTRAINT gdc_tn UNIQUE (table_name, name)",
    "gpkg_data_column_constraints": "constraint_name TEXT NOT NULL, constraint_type TEXT NOT NULL, value TEXT,"
    " min NUMERIC, min_is_inclusive BOOLEAN, max NUMERIC, max_is_inclusive BOOLEAN, description TEXT,"
    " CONSTRAINT gdcc_ntv UNIQUE (constraint_name, constraint_type, value)",
}
_EXTENSIONS = (
    "table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL, scope TEXT NOT NULL,"
    " CONSTRAINT ge_tce UNIQUE (table_name, column_name, extension_name)"
)


def listed(database: Database) -> list[tuple[str, bool]]:
    """The name of each vector layer and plain table, and whether it has shapes."""
    query = (
        "SELECT table_name, data_type = 'features' FROM gpkg_contents JOIN sqlite_master ON lower(name) ="
        " lower(table_name) WHERE data_type IN ('features', 'attributes', 'aspatial')"
    )
    return [(name, bool(drawn)) for name, drawn in database.execute(query)]


def take_in(database: Database, name: str, replaced: str | None) -> None:
    """Copy a layer. It gets the indexes, the description and the metadata of the one that it replaces."""
    query = "SELECT sql FROM main.sqlite_master WHERE type = 'index' AND tbl_name = ? AND sql IS NOT NULL"
    indexes = database.execute(query, [replaced]).fetchall()
    titles = database.rows("SELECT identifier, description FROM main.gpkg_contents WHERE table_name = ?", replaced)
    if replaced:
        _drop_table(database, replaced)
    if database.has(name):
        raise OSError(f"it has a raster or another table called {name}")
    srs_id = _copy_table(database, name)
    for table in (table for table in _COPIED if database.has(table, "new")):
        _provide(database, table)
        for row in database.rows(f"SELECT * FROM new.{table} WHERE table_name = ?", name):
            database.insert(table, row | ({} if srs_id is None else {"srs_id": srs_id}) | next(iter(titles), {}))
    for (statement,) in database.execute(
        "SELECT sql FROM new.sqlite_master WHERE type = 'trigger' AND tbl_name = ?", [name]
    ).fetchall():
        database.execute(statement)
    for (statement,) in indexes:
        database.execute(statement)
    for table in filter(database.has, _KEPT):
        database.execute(f"UPDATE main.{table} SET table_name = ? WHERE table_name = ?", [name, replaced])
        gone = "lower(column_name) NOT IN (SELECT lower(name) FROM pragma_table_info(?, 'main'))"
        database.execute(f"DELETE FROM main.{table} WHERE table_name = ? AND {gone}", [name, name])


def drop(database: Database, name: str) -> None:
    query = "SELECT 1 FROM gpkgext_relations WHERE ? IN (base_table_name, related_table_name, mapping_table_name)"
    if database.has("gpkgext_relations") and database.value(query, name):
        return  # the user has built on it, so it is theirs now
    _drop_table(database, name)
    for table in filter(database.has, (*_KEPT, "gpkg_extensions")):
        database.execute(f"DELETE FROM main.{table} WHERE table_name = ?", [name])


def last_feature_ids(database: Database) -> dict[str, int]:
    """The highest ID that each table has given, as SQLite counts for a key that is AUTOINCREMENT."""
    query = "SELECT name, max(seq) FROM main.sqlite_sequence GROUP BY name"
    return dict(database.execute(query)) if database.has("sqlite_sequence") else {}


def reserve_feature_ids(database: Database, name: str, last: int) -> None:
    """SQLite forgets its count when a table is dropped, and a GIS would then give the IDs of deleted features."""
    database.execute("DELETE FROM main.sqlite_sequence WHERE name = ?", [name])
    database.execute("INSERT INTO main.sqlite_sequence VALUES (?, ?)", [name, last])


def make_z_optional(database: Database, name: str) -> None:
    database.execute("UPDATE main.gpkg_geometry_columns SET z = 2 WHERE table_name = ?", [name])


def add_domains(database: Database, name: str, domains: Mapping[str, Domain]) -> None:
    """Tie fields to their domains. A domain of the user's that the file has already stays as it is."""
    if not domains:
        return
    database.execute(f"CREATE TABLE IF NOT EXISTS main.gpkg_extensions ({_EXTENSIONS})")
    for table, columns in _SCHEMA_TABLES.items():
        if not database.has(table):
            database.execute(f"CREATE TABLE main.{table} ({columns})")
            extension = [
                table,
                None,
                "gpkg_schema",
                "http://www.geopackage.org/spec121/#extension_schema",
                "read-write",
            ]
            database.execute("INSERT INTO main.gpkg_extensions VALUES (?, ?, ?, ?, ?)", extension)
    codes = "main.gpkg_data_column_constraints"
    for field, domain in domains.items():
        note = f"_{domain.name}_domain_description"  # GDAL's place for it
        if domain.name.startswith(OUR_DOMAINS):
            database.execute(f"DELETE FROM {codes} WHERE constraint_name IN (?, ?)", [domain.name, note])
        if not database.value(f"SELECT 1 FROM {codes} WHERE constraint_name = ?", domain.name):
            rows = [(domain.name, code, label) for code, label in domain.labels.items()]
            rows += [(note, "", domain.description)] if domain.description else []
            insert = (
                f"INSERT INTO {codes} (constraint_name, constraint_type, value, description) VALUES (?, 'enum', ?, ?)"
            )
            database.executemany(insert, rows)
        place = "table_name = ? AND column_name = ?"
        if not database.value(f"SELECT 1 FROM main.gpkg_data_columns WHERE {place}", name, field):
            database.insert("gpkg_data_columns", {"table_name": name, "column_name": field})
        database.execute(
            f"UPDATE main.gpkg_data_columns SET constraint_name = ? WHERE {place}", [domain.name, name, field]
        )


def _drop_table(database: Database, name: str) -> None:
    if shapes := database.shapes_of(name):
        database.execute(f"DROP TABLE IF EXISTS main.{quoted(f'rtree_{name}_{shapes}')}")
    database.execute(f"DROP TABLE main.{quoted(name)}")
    for table in filter(database.has, _COPIED):
        only_shapes = " AND (extension_name = 'gpkg_rtree_index' OR extension_name LIKE 'gpkg_geom%')"
        database.execute(
            f"DELETE FROM main.{table} WHERE table_name = ?{only_shapes if table == 'gpkg_extensions' else ''}", [name]
        )


def _copy_table(database: Database, name: str) -> int | None:
    """The table and its spatial index. Returns the number that its CRS has here, if it has shapes."""
    drawn = database.rows("SELECT column_name, srs_id FROM new.gpkg_geometry_columns WHERE table_name = ?", name)
    srs_id = _srs_id(database, drawn[0]["srs_id"]) if drawn else None
    cells = {column: quoted(column) for column in database.columns_of(name, "new")}
    if drawn and srs_id != drawn[0]["srs_id"]:  # each shape names it too
        database.create_function("with_srs_id", 2, with_srs_id)
        cells[drawn[0]["column_name"]] = f"with_srs_id({quoted(drawn[0]['column_name'])}, {srs_id})"
    copied = {name: ", ".join(cells.values())} | {f"rtree_{name}_{each['column_name']}": "*" for each in drawn}
    for table, selected in copied.items():
        if _provide(database, table):
            database.execute(f"INSERT INTO main.{quoted(table)} SELECT {selected} FROM new.{quoted(table)}")
    return srs_id


def _provide(database: Database, table: str) -> bool:
    """Make a table as the attached database has it. False if that has none."""
    statement = database.value("SELECT sql FROM new.sqlite_master WHERE name = ?", table)
    if statement and not database.has(table):
        database.execute(statement)
    return bool(statement)


def _srs_id(database: Database, attached: int) -> int:
    (row,) = database.rows("SELECT * FROM new.gpkg_spatial_ref_sys WHERE srs_id = ?", attached)
    known = database.rows("SELECT * FROM main.gpkg_spatial_ref_sys")
    is_coded = row["organization"].upper() != "NONE" or attached <= 0
    keys = ("organization", "organization_coordsys_id") if is_coded else ("definition", "definition_12_063")
    for each in known:
        if all(str(each.get(key, "undefined")).upper() == str(row.get(key, "undefined")).upper() for key in keys):
            return int(each["srs_id"])
    taken = {each["srs_id"] for each in known}
    srs_id = attached if attached not in taken else max(100_000, *taken) + 1
    numbers = {"srs_id": srs_id} | ({} if is_coded else {"organization_coordsys_id": srs_id})
    database.insert("gpkg_spatial_ref_sys", {"definition_12_063": "undefined"} | row | numbers)
    return srs_id
