"""The symbols of ArcGIS Pro, in Esri's Cartographic Information Model (CIM). Sizes are given in millimetres."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Json = dict[str, Any]
_POINTS_PER_MM = 72 / 25.4


def _polygon(corners: int, *reaches: float) -> list[tuple[float, float]]:
    angles = 2 * np.pi * np.arange(corners) / corners
    reach = np.resize(reaches, corners)
    return list(
        zip((reach * np.sin(angles)).round(3).tolist(), (reach * np.cos(angles)).round(3).tolist(), strict=True)
    )


# Clockwise, as Esri's outer rings are, within a frame from -1 to 1.
_OUTLINES: dict[str, Sequence[tuple[float, float]]] = {
    "circle": _polygon(16, 1),
    "square": [(-0.9, -0.9), (-0.9, 0.9), (0.9, 0.9), (0.9, -0.9)],
    "triangle": [(-1, -0.8), (0, 1), (1, -0.8)],
    "diamond": _polygon(4, 1),
    "pentagon": _polygon(5, 1),
    "star": _polygon(10, 1, 0.4),
    "arrow": [(1, 0), (-0.7, -0.8), (-0.7, 0.8)],
    "bow tie": [(-1, -0.8), (-1, 0.8), (0, 0.1), (1, 0.8), (1, -0.8), (0, -0.1)],
}


def points(millimetres: float) -> float:
    """A size in the printer's points that ArcGIS uses."""
    return round(millimetres * _POINTS_PER_MM, 2)


def stroke(colour: str, width: float) -> Json:
    """A symbol layer for lines and outlines."""
    look = {"capStyle": "Round", "joinStyle": "Round", "miterLimit": 10, "width": points(width)}
    return {"type": "CIMSolidStroke", "enable": True, **look, "color": _colour(colour)}


def marker(shape: str, colour: str, size: float, outline: str, *, at_middle: bool = False) -> Json:
    """A symbol layer for points or, `at_middle`, one that stands halfway along a line and follows it."""
    ring = [*_OUTLINES[shape], _OUTLINES[shape][0]]
    painted = {"type": "CIMPolygonSymbol", "symbolLayers": [stroke(outline, 0.12), _fill(colour)]}
    placement = {"type": "CIMMarkerPlacementOnLine", "angleToLine": True, "relativeTo": "LineMiddle"}
    return {
        "type": "CIMVectorMarker",
        "enable": True,
        "anchorPointUnits": "Relative",
        "size": points(size),
        "frame": {"xmin": -1, "ymin": -1, "xmax": 1, "ymax": 1},
        "markerGraphics": [{"type": "CIMMarkerGraphic", "geometry": {"rings": [ring]}, "symbol": painted}],
        "respectFrame": True,
        **({"markerPlacement": placement} if at_middle else {}),
    }


def symbol(*layers: Json) -> Json:
    """A reference to a symbol. Its first layer is on top."""
    kind = "CIMLineSymbol" if layers[-1]["type"] == "CIMSolidStroke" else "CIMPointSymbol"
    return {"type": "CIMSymbolReference", "symbol": {"type": kind, "symbolLayers": list(layers)}}


def area(colour: str, opacity: float) -> Json:
    """A reference to a symbol for polygons, with no outline."""
    painted = {"type": "CIMPolygonSymbol", "symbolLayers": [_fill(colour, opacity)]}
    return {"type": "CIMSymbolReference", "symbol": painted}


def label_class(field: str, colour: str, *, lines: bool) -> Json:
    """Labels with a white halo, beside each feature."""
    text = {
        "type": "CIMTextSymbol",
        "fontFamilyName": "Tahoma",
        "fontStyleName": "Bold",
        "height": 9,
        "letterWidth": 100,
        "wordSpacing": 100,
        "haloSize": 1,
        "haloSymbol": {"type": "CIMPolygonSymbol", "symbolLayers": [_fill("#ffffff")]},
        "symbol": {"type": "CIMPolygonSymbol", "symbolLayers": [_fill(colour)]},
    }
    kind = "Line" if lines else "Point"
    beside = {"pointPlacementMethod": "AroundPoint", "linePlacementMethod": "OffsetHorizontalFromLine"}
    offset = {"primaryOffset": 7, "primaryOffsetUnit": "Point"}
    return {
        "type": "CIMLabelClass",
        "name": "Names",
        "expression": f"$feature.{field}",
        "expressionEngine": "Arcade",
        "featuresToLabel": "AllVisibleFeatures",
        "maplexLabelPlacementProperties": {
            "type": "CIMMaplexLabelPlacementProperties",
            "featureType": kind,
            **beside,
            **offset,
        },
        "standardLabelPlacementProperties": {"type": "CIMStandardLabelPlacementProperties", "featureType": kind},
        "textSymbol": {"type": "CIMSymbolReference", "symbol": text},
        "priority": -1,
        "visibility": True,
        "iD": -1,
    }


def arcade(expression: str) -> Json:
    """An expression in Arcade, Esri's language for them."""
    return {"type": "CIMExpressionInfo", "title": "Custom", "expression": expression, "returnType": "Default"}


def _fill(colour: str, opacity: float = 1.0) -> Json:
    return {"type": "CIMSolidFill", "enable": True, "color": _colour(colour, opacity)}


def _colour(colour: str, opacity: float = 1.0) -> Json:
    return {"type": "CIMRGBColor", "values": [*bytes.fromhex(colour[1:7]), round(100 * opacity)]}
