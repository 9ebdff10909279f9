"""Where layers are kept: a path, the address of a schema in PostGIS, or that of a web service."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import quote, unquote, urlsplit

from epagis.errors import DataError, import_extra

if TYPE_CHECKING:
    import psycopg

# `Path` turns the two slashes into one, and on Windows into a backslash.
_SCHEME = re.compile(r"postgres(?:ql)?:(?://|[/\\](?![/\\]))", re.IGNORECASE)
_WEB_SCHEME = re.compile(r"(https?):(?://|[/\\](?![/\\]))", re.IGNORECASE)
# The user's part ends at the last @ before the options, so a password may hold / and @ as it was typed.
_PARTS = re.compile(
    r"(?:(?P<user>[^:/?]*)(?::(?P<password>(?:(?![?&]\w+=).)*))?@)?(?P<hosts>[^/?@]*)(?:/(?P<dbname>[^?@]*))?"
    r"(?:\?(?P<query>.*))?",
    re.DOTALL,
)
_HOST = re.compile(r"(?:\[(?P<bracketed>[^\]]*)\]|(?P<host>[^:]*))(?::(?P<port>\d*))?")
_LAYER_OF_A_MODEL = re.compile(
    r"(junction|reservoir|tank|pipe|pump|valve|hydrant|demand|pattern|curve|label|control|rule|option|time|report)s?$",
    re.IGNORECASE,
)
_DATABASES = (".gpkg", ".gdb", ".geojson", ".parquet")
_SECRETS = ("password", "sslpassword", "oauth_client_secret", "scram_client_key", "scram_server_key")
_FORM = "Write it as postgresql://user@host/database?schema=town, and keep the password in .pgpass or PGPASSWORD."


@dataclass(frozen=True, repr=False)
class Address:
    """A schema in a PostgreSQL database. Neither `str` nor `repr` shows the password."""

    settings: tuple[tuple[str, str], ...]  # libpq's keywords
    schema: str = "public"
    secrets: Mapping[str, str] = field(default_factory=dict, compare=False)

    suffix = ""

    @property
    def name(self) -> str:
        return self.schema

    @property
    def stem(self) -> str:
        return self.schema

    def absolute(self) -> Self:
        return self

    def __str__(self) -> str:
        rest = dict(self.settings)
        user = f"{quote(rest.pop('user'), safe='')}@" if "user" in rest else ""
        server = ""
        if re.fullmatch(r"[\w.-]+", rest.get("host", "")):
            server = rest.pop("host") + (f":{rest.pop('port')}" if "port" in rest else "")
        database = f"/{quote(rest.pop('dbname'), safe='')}" if "dbname" in rest else ""
        query = "&".join(f"{key}={quote(value)}" for key, value in (*rest.items(), ("schema", self.schema)))
        return f"postgresql://{user}{server}{database}?{query}"

    def __reduce__(self) -> tuple[object, ...]:
        """A pickled network may be saved, or sent to workers, so it leaves the password behind."""
        return Address, (self.settings, self.schema)

    def __repr__(self) -> str:
        return f"Address('{self}')"


@dataclass(frozen=True)
class WebAddress:
    """A web service of features, which can only be read. It holds no token and no password."""

    url: str

    suffix = ""

    @property
    def name(self) -> str:
        """The URL without its parameters, for a message."""
        return self.url.partition("?")[0]

    @property
    def stem(self) -> str:
        return self.name.rstrip("/").rpartition("/")[2]

    def absolute(self) -> Self:
        return self

    def __str__(self) -> str:
        return self.url


Location = Path | Address | WebAddress
AnyLocation = str | os.PathLike[str] | Address | WebAddress


def is_address(location: AnyLocation) -> bool:
    """Is this the address of a database or of a web service, and not a path?"""
    if isinstance(location, Address | WebAddress):
        return True
    return any(scheme.match(os.fspath(location).lstrip()) for scheme in (_SCHEME, _WEB_SCHEME))


def as_location(location: AnyLocation) -> Location:
    """The path or the address that a text names."""
    if isinstance(location, Address | WebAddress):
        return location
    if _WEB_SCHEME.match(os.fspath(location).lstrip()):
        return _web_address(os.fspath(location).strip())
    return _parsed(os.fspath(location).strip()) if is_address(location) else Path(location)


def shown(location: AnyLocation) -> str:
    """The location for a message or a file, with no password."""
    if not is_address(location):
        return str(location)
    try:
        return str(as_location(location))
    except DataError:
        return f"{str(location).strip().partition(':')[0]}://..."


def folder_of(location: AnyLocation) -> Path | None:
    """The folder that a model's file or folder is in. An address has none."""
    place = as_location(location)
    return Path(os.path.realpath(place)).parent if isinstance(place, Path) else None


def same_store(one: AnyLocation, other: AnyLocation) -> bool:
    """Could writing to one of these change what the other holds, however the two are spelt?

    That is so for two names of one file, for a folder and the layers in it, and for two addresses of one schema. To
    compare addresses that differ, it asks their servers.
    """
    first, second = as_location(one), as_location(other)
    if isinstance(first, Address) and isinstance(second, Address):
        return first.schema == second.schema and (first == second or _database_of(first) == _database_of(second))
    if not isinstance(first, Path) or not isinstance(second, Path):
        return False
    first, second = Path(os.path.realpath(first)), Path(os.path.realpath(second))
    return _same_file(first, second) or _is_part_of(first, second) or _is_part_of(second, first)


def connect(address: Address) -> "psycopg.Connection":
    """A connection to the address's database. libpq finds the service file, .pgpass and the PG variables."""
    driver = import_extra("psycopg", "postgis", "PostGIS")
    patience = {} if "PGCONNECT_TIMEOUT" in os.environ else {"connect_timeout": "15"}
    settings = {"fallback_application_name": "epagis", **patience, **dict(address.settings), **address.secrets}
    try:
        connection: psycopg.Connection = driver.connect(**settings | {"client_encoding": "UTF8"})
    except driver.Error as error:
        reason = str(error).strip().splitlines()[0].rstrip(".")
    else:
        return connection
    # Raised out here, as psycopg's error keeps the connection's settings.
    raise DataError(
        f"Cannot connect to '{address}': {reason}. Check the address, that the server is running, and the password "
        "in your .pgpass file or in the variable PGPASSWORD."
    )


def _database_of(address: Address) -> object:
    with connect(address) as connection:
        query = "SELECT extract(epoch FROM pg_postmaster_start_time()), current_database()"
        return connection.execute(query).fetchone()


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.normcase(one) == os.path.normcase(other)


def _is_part_of(part: Path, whole: Path) -> bool:
    """A file in a geodatabase, or a layer's file in a folder of layers."""
    suffix = part.suffix.lower()
    if whole.suffix.lower() == ".gdb":
        return any(_same_file(folder, whole) for folder in part.parents)
    if whole.suffix.lower() == ".parquet":
        return suffix == ".parquet" and _same_file(part.parent, whole)
    if suffix in (".shp", ".dbf"):
        is_of_a_model = _LAYER_OF_A_MODEL.search(part.stem) is not None
        return _same_file(part.with_suffix(".shp"), whole) or (is_of_a_model and _is_found_in(part, whole, ()))
    if suffix in _DATABASES:
        return os.path.exists(part) and _is_found_in(part, whole, (".shp",))  # noqa: PTH110 (never raises)
    return _has_any(part, (".shp",)) and _is_found_in(part, whole, (".shp", *_DATABASES))


def _is_found_in(part: Path, folder: Path, rivals: tuple[str, ...]) -> bool:
    """A reader looks at a folder's databases only if it has no shapefiles, and deeper only if it has neither."""
    depth = next((number for number, each in enumerate(part.parents[:4]) if _same_file(each, folder)), None)
    return depth is not None and not _has_any(folder, (".shp", *_DATABASES) if depth else rivals)


def _has_any(folder: Path, suffixes: tuple[str, ...]) -> bool:
    try:
        return any(entry.suffix.lower() in suffixes for entry in folder.iterdir())
    except OSError:
        return False


def _web_address(text: str) -> WebAddress:
    url = _WEB_SCHEME.sub(lambda scheme: f"{scheme[1].lower()}://", text.replace("\\", "/"), count=1).partition("#")[0]
    # The text is not quoted, as it may hold a secret.
    if re.match(r"\w+://[^/?]*@", url) or re.search(r"(?i)[?&](token|access_token|password)=", url):
        raise DataError(
            "The address of the service holds a token or a password, which would be stored with the recipe. Take it "
            "out. Put a token in the variable EPAGIS_ARCGIS_TOKEN, or a user and a password in your .netrc file."
        )
    with suppress(ValueError):
        if urlsplit(url).hostname and urlsplit(url).port != 0:
            return WebAddress(url)
    raise DataError("The address of the service cannot be understood. Copy it again from your browser.")


def _parsed(text: str) -> Address:
    scheme = _SCHEME.match(text)
    assert scheme is not None
    rest = text[scheme.end() :]
    parts = _PARTS.fullmatch(rest.replace("\\", "/") if scheme[0].endswith("\\") else rest)
    hosts = [_HOST.fullmatch(each) for each in parts["hosts"].split(",")] if parts else []
    pairs = [pair.partition("=") for pair in (parts["query"] or "").split("&") if pair] if parts else []
    if not parts or not all(hosts) or not all(re.fullmatch(r"\w+", key) and mark for key, mark, _ in pairs):
        # The text is not quoted: nobody can say which part of it is the password.
        raise DataError(f"The PostgreSQL address cannot be understood. {_FORM}")
    settings = {name: parts[name] for name in ("user", "password", "dbname")}
    settings["host"] = ",".join(host["bracketed"] or host["host"] for host in hosts if host)
    settings["port"] = ",".join(host["port"] or "" for host in hosts if host)
    settings |= {key.lower(): value for key, _, value in pairs}
    settings = {key: unquote(value) for key, value in settings.items() if value and value.strip(",")}
    schema = settings.pop("schema", "public")
    secrets = {key: settings.pop(key) for key in _SECRETS if key in settings}
    return Address(tuple(sorted(settings.items())), schema, secrets)
