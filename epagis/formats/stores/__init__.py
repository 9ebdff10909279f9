"""The GIS formats, behind one protocol. They store tables, and know nothing of water.

This is the one place where a location's suffix chooses a format.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from epagis.atomic import finish_interrupted
from epagis.errors import EpagisError, import_extra
from epagis.locations import Address, AnyLocation, Location, WebAddress, as_location

if TYPE_CHECKING:
    from epagis.formats.stores.protocol import Store

Kind = Literal[
    "postgis", "service", "geopackage", "geodatabase", "geoparquet", "geojson", "zip", "folder", "shapefile", "other"
]
_KINDS: dict[str, Kind] = {
    ".gpkg": "geopackage",
    ".gdb": "geodatabase",
    ".parquet": "geoparquet",
    ".geoparquet": "geoparquet",
    ".geojson": "geojson",
    ".json": "geojson",
    ".zip": "zip",
    ".shp": "shapefile",
    ".dbf": "shapefile",
}


def kind_of(location: Location) -> Kind:
    """The format that a location names, whether or not it exists."""
    if isinstance(location, Address):
        return "postgis"
    if isinstance(location, WebAddress):
        return "service"
    kind = _KINDS.get(location.suffix.lower(), "other")
    if os.path.isdir(location):  # noqa: PTH112 (never raises)
        return kind if kind in ("geodatabase", "geoparquet") else "folder"
    return kind if location.suffix or os.path.exists(location) else "folder"  # noqa: PTH110 (never raises)


def open_store(location: AnyLocation, *, encoding: str | None = None, as_target: bool = False) -> "Store":
    """The store at a location. Close it after use.

    To be read, a folder is searched for layers of any format. `as_target`, it is a folder of shapefiles, and a store
    that can only be replaced as a whole counts as empty.
    """
    place = as_location(location)
    if isinstance(place, WebAddress):
        if as_target:
            raise EpagisError(f"epagis reads web services, but cannot write to '{place.name}'. Write to a file.")
        from epagis.formats.services import open_service

        return open_service(place)
    if isinstance(place, Address):
        import_extra("psycopg", "postgis", "PostGIS")
        from epagis.formats.stores.postgis import PostGIS

        return PostGIS(place, must_exist=not as_target)
    from epagis.formats.stores import folders, geodatabase, geojson, geopackage, ogr, shapefiles

    real = Path(os.path.realpath(place))
    if not os.path.lexists(real) or kind_of(place) == "shapefile" or real.parent.suffix.lower() == ".parquet":
        finish_interrupted(real.parent)
    finish_interrupted(real)
    match kind_of(place):
        case "geopackage":
            return geopackage.GeoPackage(place, as_target=as_target)
        case "geodatabase":
            return geodatabase.Geodatabase(place, as_target=as_target)
        case "geoparquet":
            from epagis.formats.stores.geoparquet import GeoParquet  # only it needs Arrow's Parquet, which loads slowly

            return GeoParquet(place)
        case "geojson":
            return geojson.GeoJSON(place, as_target=as_target)
        case "shapefile":
            return shapefiles.Shapefiles(place.parent, None if as_target else [place], encoding)
        case "zip":
            return folders.Zip(place, encoding, as_target=as_target)
        case "folder":
            return shapefiles.Shapefiles(place, None, encoding) if as_target else folders.Folder(place, encoding)
        case _:
            return ogr.OgrFile(place)
