"""QGIS's styles and projects in a GeoPackage."""

from collections.abc import Sequence

from epagis.formats.stores.geopackage.database import NOW, Database
from epagis.formats.stores.presentation import (
    PROJECT,
    Presenter,
    SavedStyle,
    ShownLayer,
    is_our_project,
    is_ours,
    project_metadata,
    restyled,
)

_STYLE_COLUMNS = (
    "id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256), f_table_name"
    " TEXT(256), f_geometry_column TEXT(256), styleName TEXT, styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN,"
    f" description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME DEFAULT ({NOW})"
)


def present(database: Database, presenter: Presenter, layers: Sequence[ShownLayer], project: str | None) -> None:
    """Give the layers our styles, in place of our earlier ones. A layer that the user has styled is left alone."""
    saved: dict[str, list[SavedStyle]] = {}
    for row in database.rows("SELECT * FROM main.layer_styles") if database.has("layer_styles") else ():
        saved.setdefault(row["f_table_name"], []).append(SavedStyle(row["styleqml"] or "", bool(row["useasdefault"])))
    shown, styles = restyled(presenter, layers, saved)
    for name in styles:
        remove_ours(database, name)
        place = {"f_table_catalog": "", "f_table_schema": "", "f_table_name": name}
        place["f_geometry_column"] = database.shapes_of(name) or ""
        for style in styles[name]:
            _provide_table(database)
            cells = {"styleName": style.name, "styleQML": style.qml, "useAsDefault": style.default}
            database.insert("layer_styles", place | cells | {"description": style.description})
    if database.has("layer_styles") and database.has("gpkg_ogr_contents"):
        count = "(SELECT count(*) FROM main.layer_styles)"
        database.execute(f"UPDATE main.gpkg_ogr_contents SET feature_count = {count} WHERE table_name = 'layer_styles'")
    if project and _project_is_ours(database) and (archive := presenter.qgis_project(project, shown)):
        database.execute(
            "CREATE TABLE IF NOT EXISTS main.qgis_projects (name TEXT PRIMARY KEY, metadata BLOB, content BLOB)"
        )
        row = {"name": PROJECT, "metadata": project_metadata(archive), "content": archive.hex()}
        database.execute("DELETE FROM main.qgis_projects WHERE name = ?", [PROJECT])
        database.insert("qgis_projects", row)


def remove_ours(database: Database, name: str) -> None:
    if database.has("layer_styles"):
        saved = database.execute("SELECT rowid, styleQML FROM main.layer_styles WHERE f_table_name = ?", [name])
        database.executemany("DELETE FROM main.layer_styles WHERE rowid = ?", [[i] for i, qml in saved if is_ours(qml)])


def _project_is_ours(database: Database) -> bool:
    query = "SELECT metadata, CAST(content AS TEXT) FROM main.qgis_projects WHERE name = ?"
    saved = database.execute(query, [PROJECT]).fetchall() if database.has("qgis_projects") else []
    return all(is_our_project(metadata, content or "") for metadata, content in saved)


def _provide_table(database: Database) -> None:
    if not database.has("layer_styles"):
        database.execute(f"CREATE TABLE main.layer_styles ({_STYLE_COLUMNS})")
        row = {"table_name": "layer_styles", "data_type": "attributes", "identifier": "layer_styles", "srs_id": 0}
        database.insert("gpkg_contents", row)
