"""How QGIS signed in to a PostGIS database, in the words by which epagis can do the same."""

from __future__ import annotations

from contextlib import suppress
from urllib.parse import quote, urlencode

from qgis.core import QgsCredentials, QgsDataSourceUri

_CERTIFICATES = ("sslcert", "sslkey", "sslrootcert")
_let_in: set[str] = set()


def address_of(uri: QgsDataSourceUri) -> str:
    """The address of a layer's schema. It never holds a password."""
    mode = "" if uri.sslMode() == QgsDataSourceUri.SslMode.SslPrefer else uri.encodeSslMode(uri.sslMode())
    user = _expanded(uri).username()
    query = {"service": uri.service(), "host": uri.host(), "port": uri.port(), "user": user, "sslmode": mode}
    query = {name: value for name, value in query.items() if value} | {"schema": uri.schema() or "public"}
    return f"postgresql:///{quote(uri.database())}?{urlencode(query, quote_via=quote)}"


def login_variables(uri: QgsDataSourceUri) -> dict[str, str]:
    """What a process needs besides the address: from the layer, from QGIS's vault, or as the user typed it."""
    whole = _expanded(uri)
    variables = {f"PG{name.upper()}": whole.param(name) for name in _CERTIFICATES if whole.param(name)}
    if whole.password():
        return variables | {"PGPASSWORD": whole.password()}
    return variables if _lets_in(uri.connectionInfo(True)) else variables | _typed_login(uri)


def _expanded(uri: QgsDataSourceUri) -> QgsDataSourceUri:
    return QgsDataSourceUri(uri.uri(True))


def _typed_login(uri: QgsDataSourceUri) -> dict[str, str]:
    """QGIS keeps it apart from the layer, until it closes. If it has none, it asks for one."""
    credentials, realm = QgsCredentials.instance(), uri.connectionInfo(False)
    is_given, user, secret = credentials.get(realm, uri.username(), "")
    if not is_given:
        return {}
    credentials.put(realm, user, secret)  # some versions of QGIS forget what they have handed out
    if uri.username() not in ("", user):  # the address names someone else, whose account wrong passwords may lock
        return {}
    return {"PGUSER": user, "PGPASSWORD": secret}


def _lets_in(connection: str) -> bool:
    """QGIS cannot say whether it holds a typed login without asking the user for one. So the server is tried first."""
    try:
        import psycopg2
    except ImportError:  # it comes with QGIS, but a system's packages may leave it out
        return True
    if connection not in _let_in:
        with suppress(psycopg2.Error):
            psycopg2.connect(connection, connect_timeout=5).close()
            _let_in.add(connection)
    return connection in _let_in
