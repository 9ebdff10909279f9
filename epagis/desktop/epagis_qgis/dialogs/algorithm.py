"""The dialog of Processing, with the model's unit in each box that takes an amount."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis.core import QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QLineEdit

from ..dock.model_tables import unit_settings
from ..environment import manifest
from ..project_layers import stored_layers
from ..stored_model import StoredModel, model_at, normal, role_of
from ..unit_labels import unit_labels, unit_settings_of_inp
from ..widgets import UnitLabel

_TYPING_PAUSE = 300  # milliseconds


def with_units(algorithm: Any, declared: Sequence[Mapping[str, Any]], parent: Any) -> Any:
    """None, for the usual dialog, if no box takes an amount or this QGIS makes its dialogs in another way."""
    amounts = {each["name"].upper(): each["quantity"] for each in declared if each["quantity"]}
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    if not amounts:
        return None
    dialog = AlgorithmDialog(algorithm, parent=parent)
    wrappers = getattr(dialog.mainWidget(), "wrappers", {})
    boxes = {name: wrappers[name].wrappedWidget() for name in amounts if name in wrappers}
    labels = {name: UnitLabel(box) for name, box in boxes.items() if isinstance(box, QLineEdit)}
    deciding = {name: wrappers[name.upper()] for name in ("model", "units", "headloss") if name.upper() in wrappers}

    def show_units() -> None:
        given = {name: wrapper.parameterValue() for name, wrapper in deciding.items()}
        stored = _settings_at(given["model"]) if isinstance(given.get("model"), str) and given["model"] else {}
        units = unit_labels(given | {name: value for name, value in stored.items() if value}, manifest())
        for name, label in labels.items():
            label.show_unit((units | {"m": "m", "s": "s"}).get(amounts[name], ""))

    pause = QTimer(dialog, singleShot=True, interval=_TYPING_PAUSE, timeout=show_units)
    for wrapper in deciding.values():
        wrapper.widgetValueHasChanged.connect(lambda *_: pause.start())
    show_units()
    return dialog


def _settings_at(chosen: str) -> dict[str, Any]:
    location = model_at(chosen)
    if location.lower().endswith(".inp"):
        return unit_settings_of_inp(location)
    table = StoredModel(normal(location)).layer("options")
    if table is None:
        sources = (source for name, source in stored_layers(location).items() if role_of(name) == "options")
        table = next((QgsVectorLayer(source, "", "ogr") for source in sources), None)
    return unit_settings(table)
