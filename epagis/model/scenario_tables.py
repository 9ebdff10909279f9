"""The four tables in which a model keeps its scenarios. They travel among its other layers."""

import pandas as pd

from epagis.model.cells import as_text

SCENARIOS, CHANGES, POINTS, LINES = "scenarios", "scenario_changes", "scenario_points", "scenario_lines"
# Every field is text, and its name fits a shapefile.
FIELDS = {
    SCENARIOS: ("scenario", "parent", "note"),
    CHANGES: ("scenario", "action", "layer", "dc_id", "field", "value", "was", "link_ends", "units"),
    POINTS: ("scenario", "layer", "dc_id"),
    LINES: ("scenario", "layer", "dc_id"),
}
TABLES = tuple(FIELDS)
_IN_TITLE = "Scenario: "


def title_naming(title: str, scenario: str) -> str:
    """The title of a scenario's working copy, which is a whole model and has only this to tell it from a base."""
    return "\n".join(filter(None, [title, _IN_TITLE + scenario]))


def scenario_in(title: str) -> str | None:
    """The scenario that `title_naming` has put into a title."""
    last = title.rpartition("\n")[2]
    return last.removeprefix(_IN_TITLE) if last.startswith(_IN_TITLE) else None


def with_units_stated(other_layers: dict[str, pd.DataFrame], flow: str, pressure: str) -> dict[str, pd.DataFrame]:
    """A change with blank units is in the model's. So it must name them before the model takes others."""
    stated = dict(other_layers)
    for name, changes in other_layers.items():
        fields = {str(field).lower(): field for field in changes.columns}
        if name.lower() == CHANGES and "scenario" in fields:
            units = fields.get("units", "units")
            given = as_text(changes.get(units, pd.Series(None, changes.index, object)))
            stated[name] = changes.assign(**{units: given.fillna(f"{flow} {pressure}")})
    return stated
