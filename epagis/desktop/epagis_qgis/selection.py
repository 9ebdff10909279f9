"""The map's selection as the value of a parameter that takes IDs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .child import TaskFailed
from .dock.features import Found, selected
from .language import tr
from .stored_model import StoredModel, model_at, normal

SELECTED = "(selected on the map)"  # a box cannot hold thousands of IDs, so it holds this until the tool runs


def on_the_map(models: list[StoredModel], location: object) -> StoredModel | None:
    """The model at a location as the map shows it, which may be one of its scenarios."""
    wanted = StoredModel(normal(model_at(location))) if isinstance(location, str) and location else None
    return next((each for each in models if wanted in (each, each.base)), None)


def selected_features(model: StoredModel | None, declared: Mapping[str, Any]) -> list[Found]:
    """Raises `TaskFailed` if the selection does not suit the parameter."""
    label, layers = declared["label"], ", ".join(role.replace("_", " ") for role in declared["picks"])
    if not (found := selected(model, declared["picks"]) if model else []):
        raise TaskFailed(tr("{label}: nothing is selected among this model's {layers}.", label=label, layers=layers))
    if any(each.dc_id is None for each in found):
        raise TaskFailed(tr("{label}: a selected feature has no ID yet. Type one, or press Run.", label=label))
    if declared["kind"] == "text" and len(found) > 1:
        raise TaskFailed(tr("{label} takes one feature, and {count} are selected.", label=label, count=len(found)))
    return found


def selection_arguments(model: StoredModel | None, declared: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that the selection stands for."""
    found = selected_features(model, declared)
    ids = list(dict.fromkeys(each.dc_id for each in found))
    layer = {declared["layer_in"]: found[0].role} if declared["layer_in"] else {}
    return {declared["name"]: ids[0] if declared["kind"] == "text" else ids, **layer}
