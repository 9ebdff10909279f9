"""The overlays of the web map, as page/overlays.js reads them."""

import numpy as np
import shapely

from epagis.maps.catalogue import feature_kind, symbol_of
from epagis.maps.drawing import Drawing
from epagis.maps.overlays import Overlay
from epagis.maps.scales import AREA_OPACITY
from epagis.maps.web.data import Json, attribute_texts, legend_variable, line_arrays, pack
from epagis.model.network import units_of

_MOST_SHOWN_UNASKED = 20_000


def overlay_data(drawing: Drawing) -> list[Json]:
    """Each overlay in the form of the groups of nodes and links, from top to bottom."""
    return [_group(drawing, each, f"overlay-{number}") for number, each in enumerate(drawing.overlays)]


def _group(drawing: Drawing, overlay: Overlay, key: str) -> Json:
    frame, shapes, symbol = overlay.frame, overlay.shapes, symbol_of(overlay.name)
    places = shapely.line_interpolate_point(shapes, 0.5, normalized=True) if overlay.is_lines else shapes
    x, y = shapely.bounds(places)[:, :2].T
    naming = next((column for column in (symbol.label, "dc_id") if column in frame), None)
    ids = frame[naming].astype("string").fillna("").tolist() if naming else [""] * len(frame)
    columns = attribute_texts(overlay.name, frame.drop(columns=naming or []), units_of(drawing.network))
    layer = {"name": overlay.name, "kind": feature_kind(overlay.name), "start": 0, "end": len(frame)}
    variables = [legend_variable(legend, frame) for legend in overlay.legends]
    would_crowd = overlay.name == "customers" or len(frame) > _MOST_SHOWN_UNASKED
    return {
        "name": key,
        "title": overlay.title,
        "ids": ids,
        "x": pack(np.ascontiguousarray(x)),
        "y": pack(np.ascontiguousarray(y)),
        "layers": [layer | {"columns": columns, "results": []}],
        "variables": variables,
        "first": variables[0]["name"],
        "notes": overlay.notes,
        "alerts": frame[symbol.alert].astype("string").fillna("").tolist() if symbol.alert in frame else [],
        "isLines": overlay.is_lines,
        "opacity": AREA_OPACITY if overlay.is_areas else None,  # of areas, which are filled
        "onTop": overlay.asked_for,
        "visible": overlay.asked_for or not (would_crowd or drawing.shows_a_study),
        "symbol": {
            "shape": symbol.shape,
            "smallest": symbol.smallest,
            "largest": symbol.largest,
            "width": symbol.line_width,
        },
        **(line_arrays(shapes) if overlay.is_lines else {}),
    }
