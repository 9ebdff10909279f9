"""Keep a user's own fields apart from the columns of devices, in layers that were made without those columns."""

import pandas as pd

from epagis.formats.layers.about import AboutRow
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import plain, recognised
from epagis.model.devices import DEVICE_FORMS, own_column_note, own_names
from epagis.model.link_ends import Frames
from epagis.model.scenario_names import rows_as_text, scenario_tables, stored_fields


def set_own_columns_aside(frames: Frames, others: Frames, about: AboutRow, notes: list[str]) -> None:
    """Rename them in the layers, and in the scenarios among the `others`. What is stored is not changed."""
    for layer in (layer for layer in DEVICE_FORMS if layer in frames):
        frame = frames[layer]
        if about.may_have_devices and (about.written_by or _has_a_device_form(frame, layer)):
            continue
        if names := own_names(frame, layer):
            notes += [own_column_note(layer, field, names[field]) for field in names if frame[field].notna().any()]
            frames[layer] = frame.rename(columns=names)
            _rename_in_scenarios(others, layer, {plain(field): name for field, name in names.items()})


def _has_a_device_form(frame: pd.DataFrame, layer: str) -> bool:
    """Another program's layer may have one such name by chance: pgRouting gives every link a `target`."""
    columns = set(recognised(frame.columns, layer).values())
    return any(columns.issuperset(form) for form in DEVICE_FORMS[layer])


def _rename_in_scenarios(others: Frames, layer: str, names: dict[str, str]) -> None:
    for table, frame in list(scenario_tables(others)):
        if field := stored_fields(frame).get("field"):
            rows = rows_as_text(frame).set_axis(frame.index)
            new = rows["field"].map(plain, "ignore").map(names).where(rows["layer"] == layer).astype(TEXT)
            others[table] = frame.assign(**{field: new.fillna(as_text(frame[field]))})
