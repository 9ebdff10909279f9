"""The layers of a comparison: the model's own with the results of both runs, and what was changed."""

from dataclasses import replace

import pandas as pd

from epagis.maps.catalogue import ADDED, REMOVED
from epagis.maps.compared_run import CHANGE_IN, COMPARED, ResultChange
from epagis.maps.declarations import Heading, LayerStyle
from epagis.maps.privacy import CUSTOMER_COLUMNS
from epagis.maps.scales import AMBER, BLUE, NO_VALUE, RED, VIOLET
from epagis.maps.themes import BOLD, Categories, Legend, Mark, Theme
from epagis.model.result_schema import PREFIX
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS
from epagis.model.units import Quantity, Units

FALLS, RISES, STAYS = "falls below", "rises above", "stays below"
_SERVICE = {
    FALLS: Mark("Falls below the service pressure", RED, "diamond", BOLD),
    RISES: Mark("Rises above the service pressure", BLUE, "triangle", BOLD),
    STAYS: Mark("Stays below the service pressure", AMBER, "square", 2.6),
}
_MARKS = {"added": ADDED, "removed": REMOVED, "edited": Mark("Edited", VIOLET, "circle", BOLD)}
_CHANGES = Categories("change", "Changes", _MARKS)
_CHANGE = {"change": Heading("Change")}
_WORDINGS = {
    "base_{}": "{} in the base model",
    "other_{}": "{} in the other model",
    "diff_{}": CHANGE_IN,
    "diff_{}_worst": "Largest change in {}",
}


class _Service(Categories):
    """A user's layer may have a column `service` of its own, so this theme asks for a comparison's too."""

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        return super().fit(layer, frame, units) if "other_lowest" in frame else None


def without_customers_values(changes: pd.DataFrame) -> pd.DataFrame:
    """The changes, with nothing of a customer's own fields. A feature that is added lists all its values."""
    if not {"layer", "field"} <= set(changes.columns):
        return changes
    is_private = changes["layer"].isin(["customers"]) & ~changes["field"].isin(CUSTOMER_COLUMNS)
    return changes.assign(**{name: changes[name].mask(is_private) for name in ("base", "other") if name in changes})


def _results(like: str) -> dict[str, Heading]:
    return _CHANGE | {
        column.format(name): Heading(wording, like=PREFIX + name)
        for name in COMPARED[like]
        for column, wording in _WORDINGS.items()
    }


def _differences(layer: str) -> list[Theme]:
    columns = ("diff_{}", "diff_{}_worst")
    return [
        ResultChange(name, column.format(name), _WORDINGS[column]) for name in COMPARED[layer] for column in columns
    ]


_JUDGED = {
    "service": Heading("Service"),
    "cut_off": Heading("Model in which it is ever cut off"),
    "base_lowest": Heading("Lowest pressure in the base model", Quantity.PRESSURE),
    "other_lowest": Heading("Lowest pressure in the other model", Quantity.PRESSURE),
}
_AT_CUSTOMERS = {word: replace(mark, size=2.0) for word, mark in _SERVICE.items()}
_VACUUM = {
    word: replace(mark, label=f"{word.capitalize()} zero pressure", shape="star") for word, mark in _SERVICE.items()
}

LAYERS = {
    "customers": LayerStyle(
        [_Service("service", "Service pressure", _AT_CUSTOMERS, Mark("Other customers", NO_VALUE))], _JUDGED
    ),
    "high_points": LayerStyle(
        [_Service("service", "High points", _VACUUM, Mark("Other high points", NO_VALUE))], _JUDGED
    ),
    **{layer: LayerStyle(columns=_results("junctions")) for layer in NODE_LAYERS},
    **{layer: LayerStyle(columns=_results("pipes")) for layer in LINK_LAYERS},
    "junctions": LayerStyle(
        themes=[
            *_differences("junctions"),
            _Service("service", "Service pressure", _SERVICE, Mark("Other junctions", NO_VALUE)),
        ],
        columns=_JUDGED | _results("junctions"),
    ),
    "pipes": LayerStyle(themes=_differences("pipes"), columns=_results("pipes")),
    "changes": LayerStyle(
        themes=[replace(_CHANGES, column="feature_change"), _CHANGES],
        columns=_CHANGE
        | {
            "feature_change": Heading("Change to the feature"),
            "field": Heading("Field"),
            "base": Heading("Before"),
            "other": Heading("After"),
        },
        feature="Changed",
        for_page=without_customers_values,
    ),
    "changed_links": LayerStyle(themes=[_CHANGES], columns=_CHANGE, feature="Changed", lines=True),
}
