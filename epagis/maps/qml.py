"""The XML of QGIS style files: symbols, renderers and the document round them. Sizes are in millimetres."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from uuid import UUID
from xml.etree.ElementTree import Element, tostring

from epagis.maps.scales import INK, class_edges

OLDEST_QGIS = "3.22.0"
_FAR = 1e30  # the open end of a class
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MIDDLE = {
    "geometryGeneratorEnabled": 1,
    "geometryGeneratorType": "PointGeometry",
    "geometryGenerator": "line_interpolate_point($geometry, length($geometry) / 2)",
}

Entry = tuple[str, Element]  # a label and its symbol


def element(tag: str, /, *children: Element, **attributes: object) -> Element:
    """An element, with its attributes as text."""
    made = Element(tag, {name: str(value) for name, value in attributes.items()})
    made.extend(children)
    return made


def text_element(tag: str, text: object, /, **attributes: object) -> Element:
    """An element that holds only text."""
    made = element(tag, **attributes)
    made.text = str(text)
    return made


def literal(text: str) -> str:
    """Text as an expression holds it."""
    return "'{}'".format(text.replace("\\", "\\\\").replace("'", "''"))


def quoted(field: str) -> str:
    """A field as an expression refers to it."""
    return '"{}"'.format(field.replace('"', '""'))


def marker(
    shape: str, colour: str, size: float, rim: float = 0.12, /, *, outline: str = INK, turn: int = 0, **expressions: str
) -> Element:
    """A symbol layer for points. `expressions` are data-defined properties, by QGIS's names for them."""
    look = {"name": shape, "color": _rgba(colour), "size": size, "outline_color": _rgba(outline), "outline_width": rim}
    look |= {"angle": turn, "scale_method": "diameter", "joinstyle": "miter"}
    return _symbol_layer("SimpleMarker", look, expressions)


def stroke(colour: str, width: float, **expressions: str) -> Element:
    """A symbol layer for lines."""
    look = {"line_color": _rgba(colour), "line_width": width, "capstyle": "round", "joinstyle": "round"}
    return _symbol_layer("SimpleLine", look, expressions)


def at_middle(*markers: Element) -> Element:
    """A symbol layer that draws markers halfway along a line, turned to follow it."""
    where = {"placement": "centralpoint", "placements": "CentralPoint"}  # as QGIS 3.22 and later ones spell it
    layer = _symbol_layer("MarkerLine", where | {"rotate": "1"}, {})
    layer.append(symbol(*markers))
    return layer


def symbol(*layers: Element) -> Element:
    """A symbol, with its first layer at the bottom."""
    kind = "marker" if layers[0].get("class") == "SimpleMarker" else "line"
    return element("symbol", *layers, type=kind, alpha=1, clip_to_extent=0, name="")


def single(only: Element) -> Element:
    """A renderer with one symbol."""
    return element("renderer-v2", _numbered([only]), type="singleSymbol")


def categorized(expression: str, keys: Sequence[str], entries: Sequence[Entry]) -> Element:
    """A renderer with an entry for each key. The key "" takes all other features."""
    listed = (
        element("category", value=key, label=label, symbol=number, render="true")
        for number, (key, (label, _)) in enumerate(zip(keys, entries, strict=True))
    )
    symbols = _numbered(drawn for _, drawn in entries)
    return element("renderer-v2", element("categories", *listed), symbols, type="categorizedSymbol", attr=expression)


def graduated(
    value: str,
    breaks: Sequence[float],
    classes: Sequence[Entry],
    blank: Entry,
    apart: Sequence[tuple[str, str, Element]] = (),
) -> Element:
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
    parts = element("ranges", *ranges), _numbered(drawn for _, drawn in entries)
    return element("renderer-v2", *parts, type="graduatedSymbol", graduatedMethod="GraduatedColor", attr=value)


def legend_record(renderer: Element) -> str:
    """Each entry's label and colour, as QGIS reports them: `label=#rrggbb|...`."""
    labels = [entry.attrib["label"] for entry in renderer.iterfind("*/*[@label]")] or [""]
    settings = (drawn.findall("layer[1]/Option/Option") for drawn in renderer.iterfind("symbols/symbol"))
    colours = (s.attrib["value"] for each in settings for s in each if s.get("name") in ("color", "line_color"))
    hexes = (bytes(map(int, colour.split(",")[:3])).hex() for colour in colours)
    return "|".join(f"{label}=#{colour}" for label, colour in zip(labels, hexes, strict=True))


def text_label(expression: str, shown: str, *, lines: bool) -> Element:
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
    return element("rule", settings, description="Names")


def symbol_label(drawn: Element, size: float, shown: str, *, has_crs: bool) -> Element:
    """A label that is only a symbol, halfway along a line and turned to follow it."""
    line = "geometry($currentfeature)"
    line = f"coalesce(transform({line}, @layer_crs, @map_crs), {line})" if has_crs else line
    turn = f"with_variable('l', {line}, line_interpolate_angle(@l, length(@l) / 2)) - 90 + coalesce(@map_rotation, 0)"
    drawn.set("name", "markerSymbol")
    sized = {"shapeSizeType": 1, "shapeSizeX": size, "shapeSizeY": size, "shapeSizeUnit": "MM"}
    backing = element("background", drawn, shapeDraw=1, shapeType=5, shapeOpacity=1, shapeRotationType=2, **sized)
    always = {"overlapHandling": "AllowOverlapAtNoCost", "allowDegraded": 1}
    settings = element(
        "settings",
        element("text-style", backing, fieldName="'.'", isExpression=1, fontSize=1, textOpacity=0),
        element("placement", placement=1, quadOffset=4, **always, **_MIDDLE),
        element("rendering", drawLabels=1, displayAll=1, obstacle=0),
        element("dd_properties", data_defined({"Show": shown, "ShapeRotation": f"({turn} + 360) % 360"})),
    )
    return element("rule", settings, description="Symbol over the junctions")


def labelling(rules: Sequence[Element]) -> Element:
    """A layer's labels, from `text_label` and `symbol_label`."""
    root = element("rules", *rules)
    for number, rule in enumerate([root, *rules], 1):
        rule.set("key", f"{{{UUID(int=number)}}}")
    return element("labeling", root, type="rule-based")


def temporal(field: str, seconds: float) -> Element:
    """Show each feature from the time in `field`, for so many seconds."""
    return element("temporal", enabled=1, mode=1, startField=field, fixedDuration=seconds, durationUnit="s")


def root(tag: str, parts: Iterable[Element], **attributes: object) -> Element:
    """The element round a layer's style: `qgis` in a style file, and `maplayer` in a project."""
    made = element(tag, *parts, **attributes)
    made.set("labelsEnabled", str(int(made.find("labeling") is not None)))
    return made


def style(parts: Iterable[Element]) -> Element:
    """A whole style."""
    return root("qgis", parts, version=OLDEST_QGIS)


def document(top: Element) -> str:
    """The text of a style or a project."""
    text = _NOT_XML.sub("\ufffd", tostring(top, encoding="unicode"))
    return f"<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n{text}\n"


def data_defined(expressions: Mapping[str, str]) -> Element:
    """Properties that expressions decide, by QGIS's names for them."""
    properties = {name: {"active": "true", "expression": text, "type": 3} for name, text in expressions.items()}
    return option({"name": "", "properties": properties, "type": "collection"})


def option(value: object, **name: str) -> Element:
    """A value as QGIS stores its settings: a mapping, a list, a flag or text."""
    if isinstance(value, Mapping):
        return element("Option", *(option(inner, name=key) for key, inner in value.items()), type="Map", **name)
    if isinstance(value, list):
        return element("Option", *map(option, value), type="List", **name)
    if isinstance(value, bool):
        return element("Option", type="bool", value=str(value).lower(), **name)
    return element("Option", type="QString", value=value, **name)


def _numbered(symbols: Iterable[Element]) -> Element:
    listed = element("symbols", *symbols)
    for number, drawn in enumerate(listed):
        drawn.set("name", str(number))
    return listed


def _symbol_layer(kind: str, look: Mapping[str, object], expressions: Mapping[str, str]) -> Element:
    defined = [element("data_defined_properties", data_defined(expressions))] if expressions else []
    return element("layer", option(look), *defined, **{"class": kind, "enabled": 1, "locked": 0, "pass": 0})


def _rgba(colour: str) -> str:
    return ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")[:4]))
