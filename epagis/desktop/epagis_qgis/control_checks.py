"""The features that controls may name, as the map has them now, and the check of a control's text against them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from typing import Any

from qgis.core import Qgis, QgsExpression, QgsFeatureRequest, QgsVariantUtils
from qgis.PyQt.QtCore import QObject, QTimer

from . import environment
from .session import Session
from .stored_model import LINK_LAYERS, NODE_LAYERS, StoredModel, field_index

_TYPING_PAUSE = 200  # milliseconds
_TELLING = {"pipes": ("status",), "valves": ("type",)}  # the columns that say what a control may do to a link


def features_of(model: StoredModel, role: str, ids: Collection[str] | None = None) -> list[dict[str, Any]]:
    """The cells of a layer that bear on controls, with pending edits: of all its features, or of those with the IDs."""
    layer = model.layer(role)
    if layer is None or field_index(layer, "dc_id") < 0 or (ids is not None and not ids):
        return []
    fields = {name: index for name in ("dc_id", *_TELLING.get(role, ())) if (index := field_index(layer, name)) >= 0}
    request = QgsFeatureRequest().setFlags(Qgis.FeatureRequestFlag.NoGeometry)
    request.setSubsetOfAttributes(list(fields.values()))
    if ids is not None:
        field = layer.fields().at(fields["dc_id"])
        column = QgsExpression.quotedColumnRef(field.name())
        column = f"to_string({column})" if field.isNumeric() else column
        request.setFilterExpression(f"{column} IN ({', '.join(map(QgsExpression.quotedString, ids))})")
    rows = ({name: _text(row.attribute(index)) for name, index in fields.items()} for row in layer.getFeatures(request))
    return [row for row in rows if row["dc_id"]]


def _text(cell: Any) -> str | None:
    if QgsVariantUtils.isNull(cell):
        return None
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def read_controls(session: Session, table: str, text: str, then: Callable[[dict[str, Any]], None]) -> None:
    """Ask for the `faults` of some "controls" or "rules", and for what was `read`."""
    if session.model is None or not environment.is_ready():
        return
    words = {word.strip('"') for word in re.findall(r'"[^"\n]*"|[^\s;]+', text)}
    features = {role: features_of(session.model, role, words) for role in (*NODE_LAYERS, *LINK_LAYERS)}
    arguments = {"table": table, "text": text, "features": features}
    session.engine.ask("check_controls", arguments, then, lambda error: then({"faults": [str(error)], "read": []}))


def typing_pause(parent: QObject, then: Callable[[], None]) -> QTimer:
    """Start it at each change. It calls `then` when the changes pause."""
    return QTimer(parent, objectName="typing", singleShot=True, interval=_TYPING_PAUSE, timeout=then)
