"""The dialog of Processing, with the model's unit beside each amount, lists to choose from, and IDs from the map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QLineEdit

from ..dock.model_tables import unit_settings
from ..environment import manifest
from ..language import tr
from ..project_layers import scenario_parents, stored_table
from ..scenario_parameters import scenario_parameters
from ..stored_model import StoredModel, model_at, normal
from ..unit_labels import unit_labels, unit_settings_of_inp
from ..widgets import UnitLabel
from .map_boxes import IdBox, add_field_list, add_list

_TYPING_PAUSE = 300  # milliseconds


def dialog_for(algorithm: Any, task: Mapping[str, Any], session: Any, parent: Any) -> Any:
    """None, for the usual dialog, if there is nothing to add or this QGIS makes its dialogs in another way."""
    amounts = {each["name"].upper(): each["quantity"] for each in task["parameters"] if each["quantity"]}
    scenarios = scenario_parameters(task)
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    from_map = [each for each in task["parameters"] if session is not None and (each["picks"] or each["field_of"])]
    if not amounts and not scenarios and not from_map:
        return None
    dialog = AlgorithmDialog(algorithm, parent=parent)
    wrappers = getattr(dialog.mainWidget(), "wrappers", {})
    for name, about in scenarios.items():
        if name.upper() in wrappers and isinstance(box := wrappers[name.upper()].wrappedWidget(), QLineEdit):
            models = [wrappers[each.upper()] for each in about.models if each.upper() in wrappers]
            _add_scenario_list(box, models, about.takes_several)
    for declared in (each for each in from_map if each["name"].upper() in wrappers):
        if declared["field_of"]:
            add_field_list(dialog, wrappers, declared, session)
            continue
        ids = IdBox(dialog, wrappers, declared, session)
        # Elsewhere, a selection that was left on the map would change the question.
        if declared["required"] or declared["layer_in"] or (task["group"] == "Edit" and not declared["advanced"]):
            ids.offer_selection()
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

    def names() -> list[str]:
        chosen = next((value for each in models if isinstance(value := each.parameterValue(), str) and value), None)
        return list(scenario_parents(StoredModel(normal(model_at(chosen))))) if chosen else []

    none = tr("No scenarios were found in this model")
    add_list(box, "scenarios", tr("Choose a scenario"), names, none, takes_several)
