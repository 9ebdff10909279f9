"""The dialog of Processing, with the model's unit beside each amount, and its scenarios in a list."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QLineEdit, QMenu, QStyle

from ..dock.model_tables import unit_settings
from ..environment import manifest
from ..language import tr
from ..project_layers import scenario_parents, stored_table
from ..scenario_parameters import scenario_parameters
from ..stored_model import StoredModel, model_at, normal
from ..unit_labels import unit_labels, unit_settings_of_inp
from ..widgets import UnitLabel

_TYPING_PAUSE = 300  # milliseconds


def dialog_for(algorithm: Any, task: Mapping[str, Any], parent: Any) -> Any:
    """None, for the usual dialog, if there is nothing to add or this QGIS makes its dialogs in another way."""
    amounts = {each["name"].upper(): each["quantity"] for each in task["parameters"] if each["quantity"]}
    scenarios = scenario_parameters(task)
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    if not amounts and not scenarios:
        return None
    dialog = AlgorithmDialog(algorithm, parent=parent)
    wrappers = getattr(dialog.mainWidget(), "wrappers", {})
    for name, about in scenarios.items():
        if name.upper() in wrappers and isinstance(box := wrappers[name.upper()].wrappedWidget(), QLineEdit):
            models = [wrappers[each.upper()] for each in about.models if each.upper() in wrappers]
            _add_scenario_list(box, models, about.takes_several)
    if amounts:
        _add_units(dialog, wrappers, amounts)
    return dialog


def _add_units(dialog: Any, wrappers: Mapping[str, Any], amounts: Mapping[str, str]) -> None:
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


def _settings_at(chosen: str) -> dict[str, Any]:
    location = model_at(chosen)
    if location.lower().endswith(".inp"):
        return unit_settings_of_inp(location)
    model = StoredModel(normal(location))
    table = model.layer("options")
    return unit_settings(stored_table(model, "options") if table is None else table)


def _add_scenario_list(box: QLineEdit, models: Sequence[Any], takes_several: bool) -> None:
    """An arrow in the box lists the scenarios of the first of `models` that is filled in. A name can still be typed."""
    menu = QMenu(box, objectName="scenarios")

    def take(name: str) -> None:
        others = [each.strip() for each in box.text().split(",")] if takes_several else []
        box.setText(",".join(filter(None, dict.fromkeys([*others, name]))))

    def show_list() -> None:
        chosen = next((value for each in models if isinstance(value := each.parameterValue(), str) and value), None)
        menu.clear()
        for name in scenario_parents(StoredModel(normal(model_at(chosen)))) if chosen else ():
            menu.addAction(name.replace("&", "&&"), partial(take, name))
        if menu.isEmpty():
            menu.addAction(tr("No scenarios were found in this model")).setEnabled(False)
        menu.setMinimumWidth(box.width())
        menu.popup(box.mapToGlobal(box.rect().bottomLeft()))

    icon = box.style().standardIcon(QStyle.StandardPixmap.SP_ArrowDown)
    arrow = box.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
    arrow.setToolTip(tr("Choose a scenario"))
    arrow.triggered.connect(lambda: show_list())
