"""The QGIS project that a GeoPackage holds: the layers in order and styled, with snapping and topological editing."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import PurePath
from xml.etree.ElementTree import ParseError, fromstring, tostring

import numpy as np
import pandas as pd
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from epagis.maps.catalogue import SERIES, is_close_up, is_shown_at_first
from epagis.maps.qgis import qml
from epagis.maps.qgis.form import Lookup
from epagis.maps.qgis.markup import Xml, element, text_element
from epagis.maps.qgis.styles import style_parts
from epagis.maps.styled import Styled
from epagis.model.schema import LAYERS

_SNAPPED = (*LAYERS, "hydrants", "isolation_valves")
_VERTEX, _SEGMENT = 1, 2
_PIXELS, _EACH_LAYER = 1, 3
_BASE_MAP = "type=xyz&url=https://tile.openstreetmap.org/%7Bz%7D/%7Bx%7D/%7By%7D.png&zmax=19&zmin=0"
_BASE_MAP_ID = "epagis_openstreetmap"


def layer_id(name: str) -> str:
    """A layer's ID in the project. QGIS wants plain characters, and more than ten of them."""
    return f"epagis_{sha256(name.encode()).hexdigest()[:16]}"


def project_archive(file_name: str, layers: Sequence[Styled], lookups: Mapping[str, Lookup]) -> bytes:
    """A `.qgz` of the layers, the first on top. The same layers always give the same bytes."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr(zipfile.ZipInfo("epagis.qgs"), _project(file_name, layers, lookups), zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def _project(file_name: str, layers: Sequence[Styled], lookups: Mapping[str, Lookup]) -> str:
    title = PurePath(file_name).stem
    drawn = [each for each in layers if each.drawn]
    crs = next((each.shown.crs for each in drawn if each.shown.crs), None)
    base_maps = [_base_map()] if crs and (crs.is_projected or crs.is_geographic) else []
    close_up = is_close_up([each.shown.role for each in drawn])
    framed = [each for each in drawn if each.shown.crs == crs and not (close_up and each.shown.role in LAYERS)]
    extent = _extent(framed, crs, 0.5 if close_up else 0.05)
    canvas = element("extent", *(text_element(side, at) for side, at in extent.items()))
    settings = (
        element("Digitizing", text_element("TopologicalEditing", 1, type="int")),
        element("epagis", text_element("file", file_name, type="QString")),  # the plugin tells a copy by this
        element("Paths", text_element("Absolute", "false", type="bool")),
        element("SpatialRefSys", text_element("ProjectionsEnabled", 1, type="int")),
    )
    project = element(
        "qgis",
        text_element("title", title),
        element("projectCrs", _crs(crs)),
        _tree(layers, base_map=bool(base_maps)),
        _snapping(drawn),
        element("mapcanvas", canvas, element("destinationsrs", _crs(crs)), name="theMapCanvas"),
        element("projectlayers", *(_map_layer(each, lookups) for each in layers), *base_maps),
        element("properties", *settings),
        element("ProjectViewSettings", element("DefaultViewExtent", _crs(crs), **extent)),
        *_time_settings(drawn),
        projectname=title,
        version=qml.OLDEST_QGIS,
    )
    return qml.document(project)


def _tree(layers: Sequence[Styled], *, base_map: bool) -> Xml:
    def node(tag: str, name: str, *children: Xml, on: bool, is_open: bool = False, **more: object) -> Xml:
        checked = "Qt::Checked" if on else "Qt::Unchecked"
        return element(f"layer-tree-{tag}", *children, name=name, checked=checked, expanded=int(is_open), **more)

    roles = [each.shown.role for each in layers]
    drawn: list[Xml] = []
    tables: list[Xml] = []
    for each in layers:
        role = each.shown.role
        on = is_shown_at_first(role, roles)
        is_open = on and len(each.shown.frame) > 0
        made = node("layer", each.title, on=on, is_open=is_open, id=layer_id(each.shown.name))
        (drawn if each.drawn else tables).append(made)
    groups = (
        [node("group", "Patterns, curves and settings" if "options" in roles else "Tables", *tables, on=True)]
        if tables
        else []
    )
    under = [node("layer", "OpenStreetMap", on=False, id=_BASE_MAP_ID)] if base_map else []
    return element("layer-tree-group", *drawn, *groups, *under)


def _map_layer(styled: Styled, lookups: Mapping[str, Lookup]) -> Xml:
    shown = styled.shown
    styles = style_parts(styled, lookups)
    if shown.users_qml:
        with suppress(ParseError):
            styles = {"Your style": _users_parts(shown.users_qml), **styles}
    current, *others = list(styles) or ["default"]
    further = (element("map-layer-style", qml.style(styles[name]), name=name) for name in others)
    parts = [
        text_element("id", layer_id(shown.name)),
        text_element("datasource", shown.source),
        text_element("layername", styled.title),
        element("srs", _crs(shown.crs)),
        text_element("provider", shown.provider),
        element("map-layer-style-manager", element("map-layer-style", name=current), *further, current=current),
        *styles.get(current, ()),
    ]
    return qml.root("maplayer", parts, type="vector", readOnly=int(shown.role in SERIES))


def _users_parts(text: str) -> list[Xml]:
    style = fromstring(text)
    kept = (part for part in style if part.tag != "labeling" or style.get("labelsEnabled") != "0")
    return [Xml(tostring(part, encoding="unicode")) for part in kept]


def _base_map() -> Xml:
    return element(
        "maplayer",
        text_element("id", _BASE_MAP_ID),
        text_element("datasource", _BASE_MAP),
        text_element("layername", "OpenStreetMap"),
        text_element("attribution", "© OpenStreetMap contributors", href="https://www.openstreetmap.org/copyright"),
        element("srs", _crs(CRS.from_epsg(3857))),
        text_element("provider", "wms"),
        type="raster",
    )


def _crs(crs: CRS | None) -> Xml:
    if crs is None:
        return element("spatialrefsys")
    return element("spatialrefsys", text_element("wkt", crs.to_wkt()), nativeFormat="Wkt")


def _snapping(layers: Sequence[Styled]) -> Xml:
    """To the model's own layers alone, so that no pipe ends on a customer or a finding."""
    reach = {"tolerance": 12, "minScale": 0, "maxScale": 0}
    each_layer = (
        element(
            "layer-setting",
            id=layer_id(each.shown.name),
            enabled=int(each.shown.role in _SNAPPED),
            type=_VERTEX + _SEGMENT * (each.shown.role == "pipes"),
            units=_PIXELS,
            **reach,
        )
        for each in layers
    )
    listed = element("individual-layer-settings", *each_layer)
    return element("snapping-settings", listed, enabled=1, mode=_EACH_LAYER, type=3, unit=_PIXELS, **reach)


def _extent(layers: Sequence[Styled], crs: CRS | None, margin: float) -> dict[str, float]:
    """The box round the features, with a margin. An empty model opens on a town's worth of ground to draw on."""
    boxes = [each.drawn.frame.total_bounds for each in layers if each.drawn and len(each.drawn.shapes)]
    corners = np.reshape([box for box in boxes if np.isfinite(box).all()] or _middle(crs), (-1, 2))
    low, high = corners.min(axis=0), corners.max(axis=0)
    margin = margin * (high - low).max() or (0.01 if crs and crs.is_geographic else 1000)
    return dict(zip(("xmin", "ymin", "xmax", "ymax"), map(float, (*(low - margin), *(high + margin))), strict=True))


def _middle(crs: CRS | None) -> tuple[float, float]:
    """The middle of the area that a CRS is meant for."""
    if crs is not None and (area := crs.area_of_use) is not None:
        east = area.east + 360 * (area.east < area.west)
        middle = ((area.west + east) / 2 + 180) % 360 - 180, (area.south + area.north) / 2
        with suppress(ProjError):
            return Transformer.from_crs(4326, crs, always_xy=True).transform(*middle, errcheck=True)
    return 0.0, 0.0


def _time_settings(layers: Sequence[Styled]) -> Iterator[Xml]:
    """The Temporal Controller's range and step, so that a series plays with one click."""
    if clock := next((each.clock for each in layers if each.clock and each.clock.seconds), None):
        ends = {"start": clock.first, "end": clock.last + pd.Timedelta(seconds=clock.seconds)}
        span = element("TemporalRange", *(text_element(end, time.isoformat()) for end, time in ends.items()))
        yield element("ProjectTimeSettings", span, timeStep=clock.seconds / 60, timeStepUnit="min", frameRate=4)
