"""QGIS's styles and projects in PostGIS."""

from collections.abc import Sequence

from psycopg.sql import SQL, Identifier

from epagis.formats.stores.postgis.catalogue import Session
from epagis.formats.stores.presentation import (
    PROJECT,
    Presenter,
    SavedStyle,
    ShownLayer,
    is_our_project,
    project_metadata,
    restyled,
)
from epagis.locations import Address

_STYLES = Identifier("public", "layer_styles")  # where QGIS looks
_STYLE_COLUMNS = SQL(
    "id serial PRIMARY KEY, f_table_catalog varchar, f_table_schema varchar, f_table_name varchar, f_geometry_column"
    " varchar, stylename text, styleqml xml, stylesld xml, useasdefault boolean, description text, owner varchar(63)"
    " DEFAULT current_user, ui xml, update_time timestamp DEFAULT current_timestamp, type varchar"
)
_QGIS_SETTINGS = ("service", "dbname", "host", "port", "user", "sslmode")


def data_source(address: Address, table: str, key: str, shapes: str | None) -> str:
    """QGIS's name for a table. It has no password: QGIS finds that as we did, or asks."""
    settings = {name: value for name, value in address.settings if name in _QGIS_SETTINGS} | {"key": key}
    escaped = {name: value.replace("\\", "\\\\").replace("'", "\\'") for name, value in settings.items()}
    schema, name = (part.replace("\\", "\\\\").replace('"', '\\"') for part in (address.schema, table))
    column = "" if shapes is None else " (" + shapes.replace("\\", "\\\\").replace(")", "\\)") + ")"
    return " ".join(f"{each}='{value}'" for each, value in escaped.items()) + f' table="{schema}"."{name}"{column}'


def present(
    session: Session, schema: str, presenter: Presenter, layers: Sequence[ShownLayer], *, with_project: bool
) -> None:
    """Give the layers our styles, in place of our earlier ones. A layer that the user has styled is left alone."""
    if not _exists(session, _STYLES):
        session.run("CREATE TABLE {} ({})", _STYLES, _STYLE_COLUMNS)
    here = SQL("f_table_catalog = current_database() AND f_table_schema = {}").format(schema)
    saved: dict[str, list[SavedStyle]] = {}
    for name, *style in session.run(
        "SELECT f_table_name, styleqml::text, useasdefault FROM {} WHERE {}", _STYLES, here
    ):
        saved.setdefault(name, []).append(SavedStyle(style[0] or "", bool(style[1])))
    shown, styles = restyled(presenter, layers, saved)
    shapes = {each.name: each.shapes and each.shapes.name for each in session.relations(schema)}
    insert = (
        "INSERT INTO {} (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, stylename, styleqml,"
        " useasdefault, description) VALUES (current_database(), {}, {}, {}, {}, xmlparse(DOCUMENT {}), {}, {})"
    )
    for name in styles:
        session.run("DELETE FROM {} WHERE {} AND f_table_name = {}", _STYLES, here, name)
        for each in styles[name]:
            session.run(
                insert, _STYLES, schema, name, shapes[name], each.name, each.qml, each.default, each.description
            )
    projects = Identifier(schema, "qgis_projects")
    if with_project and _project_is_ours(session, projects) and (archive := presenter.qgis_project(schema, shown)):
        if not _exists(session, projects):
            session.run("CREATE TABLE {} (name text PRIMARY KEY, metadata jsonb, content bytea)", projects)
        session.run("DELETE FROM {} WHERE name = {}", projects, PROJECT)
        row = "INSERT INTO {} (name, metadata, content) VALUES ({}, {}, {})"
        session.run(row, projects, PROJECT, project_metadata(archive), archive)


def _exists(session: Session, table: Identifier) -> bool:
    return session.value("SELECT to_regclass({})", table.as_string(session.connection)) is not None


def _project_is_ours(session: Session, projects: Identifier) -> bool:
    query = "SELECT metadata, encode(content, 'hex') FROM {} WHERE name = {}"
    saved = session.run(query, projects, PROJECT).fetchall() if _exists(session, projects) else []
    return all(is_our_project(metadata, content or "") for metadata, content in saved)
