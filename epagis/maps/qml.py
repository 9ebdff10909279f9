"""The XML of QGIS style files: symbols, renderers and the document round them. Sizes are in millimetres."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, tostring

from epagis.maps.scales import INK, Scale

_OLDEST_QGIS = "3.22.0"
_FAR = 1e30  # the open end of a class


def element(tag: str, /, *children: Element, **attributes: object) -> Element:
    made = Element(tag, {name: str(value) for name, value in attributes.items()})
    made.extend(children)
    return made


def literal(text: str) -> str:
    """Text as an expression holds it."""
    return "'{}'".format(text.replace("\\", "\\\\").replace("'", "''"))


def marker(
    shape: str, colour: str, size: float, rim: float = 0.12, /, *, outline: str = INK, **expressions: str
) -> Element:
    """A symbol layer for points. `expressions` are data-defined properties, by QGIS's names for them."""
    look = {"name": shape, "color": _rgba(colour), "size": size, "outline_color": _rgba(outline), "outline_width": rim}
    return _symbol_layer("SimpleMarker", look | {"scale_method": "diameter", "joinstyle": "miter"}, expressions)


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
    kind = "marker" if layers[0].get("class") == "SimpleMarker" else "line"
    return element("symbol", *layers, type=kind, alpha=1, clip_to_extent=0, name="")


def single(only: Element) -> Element:
    return element("renderer-v2", _numbered([only]), type="singleSymbol")


def categorized(expression: str, categories: Sequence[tuple[str, str, Element]]) -> Element:
    """A renderer from (value, label, symbol). The value "" takes all other features."""
    listed = (
        element("category", value=value, label=label, symbol=number, render="true")
        for number, (value, label, _) in enumerate(categories)
    )
    symbols = _numbered(drawn for *_, drawn in categories)
    return element("renderer-v2", element("categories", *listed), symbols, type="categorizedSymbol", attr=expression)


def graduated(field: str, scale: Scale, symbols: Sequence[Element], blank: Element, blank_label: str) -> Element:
    """A renderer with a class for blanks too, which QGIS would otherwise leave off the map."""
    # QGIS puts a value on a break in the class below; we put it in the class above.
    edges = [-_FAR, *(edge - max(abs(edge) * 1e-7, 1e-12) for edge in scale.breaks), _FAR]
    labels = [f"{label} {scale.unit}".strip() for label in scale.labels]
    classes = [*zip(edges, edges[1:], labels, strict=False), (-3 * _FAR, -1.5 * _FAR, blank_label)]
    ranges = (
        element("range", lower=lower, upper=upper, label=label, symbol=number, render="true")
        for number, (lower, upper, label) in enumerate(classes)
    )
    value = f"abs({field})" if scale.by_magnitude else field
    return element(
        "renderer-v2",
        element("ranges", *ranges),
        _numbered([*symbols, blank]),
        type="graduatedSymbol",
        graduatedMethod="GraduatedColor",
        attr=f"coalesce({value}, {-2 * _FAR})",
    )


def labelling(expression: str, shown: str, *, lines: bool) -> Element:
    """Labels with a white halo, beside each feature, while the expression `shown` holds."""
    halo = element("text-buffer", bufferDraw=1, bufferSize=0.8, bufferColor=_rgba("#ffffff"), bufferOpacity=0.9)
    font = {"fontSize": 9, "fontWeight": 75, "textColor": _rgba(INK)}
    middle = {
        "geometryGeneratorEnabled": 1,
        "geometryGeneratorType": "PointGeometry",
        "geometryGenerator": "line_interpolate_point($geometry, length($geometry) / 2)",
    }
    settings = element(
        "settings",
        element("text-style", halo, fieldName=expression, isExpression=1, **font),
        element("placement", placement=0, dist=2.8, distUnits="MM", **(middle if lines else {})),
        element("rendering", drawLabels=1),
        element("dd_properties", _data_defined({"Show": shown})),
    )
    return element("labeling", settings, type="simple")


def temporal(field: str, seconds: float) -> Element:
    """Show each feature from the time in `field`, for so many seconds."""
    return element("temporal", enabled=1, mode=1, startField=field, fixedDuration=seconds, durationUnit="s")


def document(parts: Iterable[Element], aliases: Mapping[str, str], display: str | None) -> str:
    """A whole style. `display` is the expression that names a feature in forms and lists."""
    root = element("qgis", *parts, version=_OLDEST_QGIS)
    root.set("labelsEnabled", str(int(root.find("labeling") is not None)))
    root.append(element("aliases", *(element("alias", field=name, name=alias) for name, alias in aliases.items())))
    if display:
        root.append(element("previewExpression"))
        root[-1].text = display
    return f"<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n{tostring(root, encoding='unicode')}\n"


def _numbered(symbols: Iterable[Element]) -> Element:
    listed = element("symbols", *symbols)
    for number, drawn in enumerate(listed):
        drawn.set("name", str(number))
    return listed


def _symbol_layer(kind: str, look: Mapping[str, object], expressions: Mapping[str, str]) -> Element:
    defined = element("data_defined_properties", _data_defined(expressions))
    return element("layer", _option(look), defined, **{"class": kind, "enabled": 1, "locked": 0, "pass": 0})


def _data_defined(expressions: Mapping[str, str]) -> Element:
    properties = {name: {"active": "true", "expression": text, "type": 3} for name, text in expressions.items()}
    return _option({"name": "", "properties": properties, "type": "collection"})


def _option(value: object, **name: str) -> Element:
    if isinstance(value, Mapping):
        return element("Option", *(_option(inner, name=key) for key, inner in value.items()), type="Map", **name)
    return element("Option", type="QString", value=value, **name)


def _rgba(colour: str) -> str:
    return ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")[:4]))
