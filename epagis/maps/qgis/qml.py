"""The XML of QGIS style files: symbols, renderers and the document round them. Sizes are in millimetres."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple
from uuid import UUID

from epagis.maps.qgis.markup import Xml, element, option
from epagis.maps.scales import AREA_OPACITY, INK, class_edges

OLDEST_QGIS = "3.22.0"
_FAR = 1e30  # the open end of a class
_MIDDLE = {
    "geometryGeneratorEnabled": 1,
    "geometryGeneratorType": "PointGeometry",
    "geometryGenerator": "line_interpolate_point($geometry, length($geometry) / 2)",
}


class Part(NamedTuple):
    """One layer of a symbol."""

    xml: Xml
    colour: str
    kind: str  # "marker", "line" or "fill"


class Renderer(NamedTuple):
    """A renderer, and each entry's label and colour as QGIS reports them: `label=#rrggbb|...`."""

    xml: Xml
    record: str
    breaks: str = ""  # the upper bound of each class


Symbol = Sequence[Part]  # the first at the bottom
Entry = tuple[str, Symbol]  # with its label
Label = tuple[str, Xml]  # what it is for, and its settings


def literal(text: str) -> str:
    """Text as an expression holds it."""
    return "'{}'".format(text.replace("\\", "\\\\").replace("'", "''"))


def quoted(field: str) -> str:
    """A field as an expression refers to it."""
    return '"{}"'.format(field.replace('"', '""'))


def marker(
    shape: str, colour: str, size: float, rim: float = 0.12, /, *, outline: str = INK, turn: int = 0, **expressions: str
) -> Part:
    """A symbol layer for points. `expressions` are data-defined properties, by QGIS's names for them."""
    look = {"name": shape, "color": _rgba(colour), "size": size, "outline_color": _rgba(outline), "outline_width": rim}
    look |= {"angle": turn, "scale_method": "diameter", "joinstyle": "miter"}
    return Part(_symbol_layer("SimpleMarker", look, expressions), colour, "marker")


def stroke(colour: str, width: float, **expressions: str) -> Part:
    """A symbol layer for lines."""
    look = {"line_color": _rgba(colour), "line_width": width, "capstyle": "round", "joinstyle": "round"}
    return Part(_symbol_layer("SimpleLine", look, expressions), colour, "line")


def fill(colour: str) -> Part:
    """A symbol layer for polygons, with no outline."""
    look = {"color": _rgba(f"{colour}{round(255 * AREA_OPACITY):02x}"), "style": "solid", "outline_style": "no"}
    return Part(_symbol_layer("SimpleFill", look, {}), colour, "fill")


def at_middle(*markers: Part) -> Part:
    """A symbol layer that draws markers halfway along a line, turned to follow it."""
    where = {"placement": "centralpoint", "placements": "CentralPoint"}  # as QGIS 3.22 and later ones spell it
    layer = _symbol_layer("MarkerLine", where | {"rotate": "1"}, {}, _symbol(markers, ""))
    return Part(layer, markers[0].colour, "line")


def single(only: Symbol) -> Renderer:
    """A renderer with one symbol."""
    return _renderer([("", only)], type="singleSymbol")


def categorized(expression: str, keys: Sequence[str], entries: Sequence[Entry]) -> Renderer:
    """A renderer with an entry for each key. The key "" takes all other features."""
    listed = (
        element("category", value=key, label=label, symbol=number, render="true")
        for number, (key, (label, _)) in enumerate(zip(keys, entries, strict=True))
    )
    return _renderer(entries, element("categories", *listed), type="categorizedSymbol", attr=expression)


def graduated(
    value: str,
    breaks: Sequence[float],
    classes: Sequence[Entry],
    blank: Entry,
    apart: Sequence[tuple[str, str, Symbol]] = (),
) -> Renderer:
    """A renderer with a class for blanks too, which QGIS would otherwise leave off the map.

    `apart` holds (condition, label, symbol) for features that are not classed by their value.
    """
    edges = [-_FAR, *class_edges(breaks), _FAR]
    codes = [-(2 + number) * _FAR for number in range(1 + len(apart))]  # beyond every real value
    bounds = [*pairwise(edges), *((code - _FAR / 4, code + _FAR / 4) for code in codes)]
    entries = [*classes, blank, *((label, drawn) for _, label, drawn in apart)]
    ranges = (
        element("range", lower=lower, upper=upper, label=label, symbol=number, render="true")
        for number, ((lower, upper), (label, _)) in enumerate(zip(bounds, entries, strict=True))
    )
    value = f"coalesce({value}, {codes[0]:g})"
    if cases := " ".join(f"WHEN {test} THEN {code:g}" for (test, *_), code in zip(apart, codes[1:], strict=True)):
        value = f"CASE {cases} ELSE {value} END"
    kind = {"type": "graduatedSymbol", "graduatedMethod": "GraduatedColor"}
    made = _renderer(entries, element("ranges", *ranges), **kind, attr=value)
    return made._replace(breaks="|".join(f"{upper:.5g}" for _, upper in bounds))


def text_label(expression: str, shown: str, *, lines: bool) -> Label:
    """Labels with a white halo, beside each feature, while the expression `shown` holds."""
    halo = element("text-buffer", bufferDraw=1, bufferSize=0.8, bufferColor=_rgba("#ffffff"), bufferOpacity=0.9)
    font = {"fontSize": 9, "fontWeight": 75, "textColor": _rgba(INK)}
    settings = element(
        "settings",
        element("text-style", halo, fieldName=expression, isExpression=1, **font),
        element("placement", placement=0, dist=2.8, distUnits="MM", **(_MIDDLE if lines else {})),
        element("rendering", drawLabels=1),
        element("dd_properties", data_defined({"Show": shown})),
    )
    return "Names", settings


def symbol_label(drawn: Symbol, size: float, shown: str, *, has_crs: bool, height: str) -> Label:
    """A label that is only a symbol, halfway along a line and turned to follow it. A greater `height` is on top."""
    line = "geometry($currentfeature)"
    line = f"coalesce(transform({line}, @layer_crs, @map_crs), {line})" if has_crs else line
    turn = f"with_variable('l', {line}, line_interpolate_angle(@l, length(@l) / 2)) - 90 + coalesce(@map_rotation, 0)"
    sized = {"shapeSizeType": 1, "shapeSizeX": size, "shapeSizeY": size, "shapeSizeUnit": "MM"}
    backing = element(
        "background",
        _symbol(drawn, "markerSymbol"),
        shapeDraw=1,
        shapeType=5,
        shapeOpacity=1,
        shapeRotationType=2,
        **sized,
    )
    always = {"overlapHandling": "AllowOverlapAtNoCost", "allowDegraded": 1}
    defined = {"Show": shown, "ShapeRotation": f"({turn} + 360) % 360", "ZIndex": height}
    settings = element(
        "settings",
        element("text-style", backing, fieldName="'.'", isExpression=1, fontSize=1, textOpacity=0),
        element("placement", placement=1, quadOffset=4, **always, **_MIDDLE),
        element("rendering", drawLabels=1, displayAll=1, obstacle=0),
        element("dd_properties", data_defined(defined)),
    )
    return "Symbol over the junctions", settings


def labelling(labels: Sequence[Label]) -> Xml:
    """A layer's labels."""
    keys = (f"{{{UUID(int=number)}}}" for number in range(1, len(labels) + 2))
    rules = [element("rule", settings, description=purpose, key=next(keys)) for purpose, settings in labels]
    return element("labeling", element("rules", *rules, key=next(keys)), type="rule-based")


def temporal(field: str, seconds: float) -> Xml:
    """Show each feature from the time in `field`, for so many seconds."""
    return element("temporal", enabled=1, mode=1, startField=field, fixedDuration=seconds, durationUnit="s")


def root(tag: str, parts: Iterable[Xml], **attributes: object) -> Xml:
    """The element round a layer's style: `qgis` in a style file, and `maplayer` in a project."""
    parts = list(parts)
    return element(tag, *parts, **attributes, labelsEnabled=int(any(part.startswith("<labeling") for part in parts)))


def style(parts: Iterable[Xml]) -> Xml:
    """A whole style."""
    return root("qgis", parts, version=OLDEST_QGIS)


def document(top: Xml) -> str:
    """The text of a style or a project."""
    return f"<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n{top}\n"


def data_defined(expressions: Mapping[str, str]) -> Xml:
    """Properties that expressions decide, by QGIS's names for them."""
    properties = {name: {"active": "true", "expression": text, "type": 3} for name, text in expressions.items()}
    return option({"name": "", "properties": properties, "type": "collection"})


def _renderer(entries: Sequence[Entry], *classes: Xml, **attributes: str) -> Renderer:
    symbols = element("symbols", *(_symbol(drawn, str(number)) for number, (_, drawn) in enumerate(entries)))
    record = "|".join(f"{label}={drawn[0].colour.lower()}" for label, drawn in entries)
    return Renderer(element("renderer-v2", *classes, symbols, **attributes), record)


def _symbol(parts: Symbol, name: str) -> Xml:
    return element("symbol", *(part.xml for part in parts), type=parts[0].kind, alpha=1, clip_to_extent=0, name=name)


def _symbol_layer(kind: str, look: Mapping[str, object], expressions: Mapping[str, str], *inner: Xml) -> Xml:
    defined = [element("data_defined_properties", data_defined(expressions))] if expressions else []
    return element(
        "layer", option(dict(look)), *defined, *inner, **{"class": kind, "enabled": 1, "locked": 0, "pass": 0}
    )


def _rgba(colour: str) -> str:
    return ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")[:4]))
