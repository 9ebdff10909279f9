"""Faults of devices: pumps and valves that regulate themselves, and tanks that fill from the top."""

from collections.abc import Iterator

import numpy as np

from epagis.model.arrays import Array
from epagis.model.columns import BLANK, Columns
from epagis.model.devices import DEVICE_FORMS
from epagis.model.schema import COLUMNS
from epagis.model.validation.fault import Finding, fault_at

_Problems = Iterator[tuple[Array, str]]  # the rows, and the rest of a sentence that begins with the feature


def device_faults(columns: Columns) -> Iterator[Finding]:
    for layer, find in (("pumps", _pump_problems), ("valves", _valve_problems), ("tanks", _tank_problems)):
        if columns.size(layer) == 0:
            continue
        given = {name: is_given(columns, layer, name) for form in DEVICE_FORMS[layer] for name in form}
        if any(rows.any() for rows in given.values()):
            for rows, problem in find(columns, given):
                yield from (fault_at(columns, "bad-device", layer, row, problem) for row in np.flatnonzero(rows))


def is_given(columns: Columns, layer: str, name: str) -> Array:
    """Which cells of a column are filled in."""
    if COLUMNS[layer][name].kind == "number":
        return np.asarray(~np.isnan(columns.number(layer, name)))
    return np.asarray(columns.reference(layer, name) != BLANK)


def _target_problems(columns: Columns, layer: str, given: dict[str, Array]) -> _Problems:
    yield given["target_pressure"] & ~given["target"], "has a target_pressure but no target. Name the node."
    is_fixed = np.zeros(columns.size("nodes") + 2, bool)  # the last two take the blank and unknown names
    is_fixed[columns.rows("reservoirs")] = True
    is_fixed[columns.rows("tanks")] = columns.number("tanks", "diameter") == 0
    yield (
        is_fixed[columns.reference(layer, "target")],
        "has a target whose head is fixed. Name a junction, or a tank whose level can move.",
    )


def _pump_problems(columns: Columns, given: dict[str, Array]) -> _Problems:
    yield from _target_problems(columns, "pumps", given)
    yield given["target"] & ~given["target_pressure"], "has a target but no target_pressure. Fill it in."
    yield given["target"] & given["target_flow"], "has both a target and a target_flow. Clear one."
    leads = given["target"] | given["target_flow"]
    yield leads & given["lead_pump"], "has a lead_pump, whose target it follows. Clear its own target, or lead_pump."
    lead = columns.reference("pumps", "lead_pump")
    yield (
        (lead >= 0) & ~leads[lead.clip(0)],
        "has a lead_pump that holds no target. Name the first pump of the station, and give that one a target.",
    )
    least, most = speed_limits(columns)
    yield leads & (least > most), "has a minimum_speed above its maximum_speed, which is 1 if blank. Correct one."


def speed_limits(columns: Columns) -> tuple[Array, Array]:
    """Each pump's least and greatest speed."""
    least, most = (columns.number("pumps", f"{which}_speed") for which in ("minimum", "maximum"))
    return np.where(np.isnan(least), 0.0, least), np.where(np.isnan(most), 1.0, most)


def _valve_problems(columns: Columns, given: dict[str, Array]) -> _Problems:
    yield from _target_problems(columns, "valves", given)
    is_prv, is_tcv = (columns.is_one_of("valves", "type", kind) for kind in ("PRV", "TCV"))
    for name in ("target_pressure", "setting_curve"):
        yield given[name] & ~is_prv, f"has a {name}, which only a PRV can follow. Clear it, or change the type."
    yield (
        given["setting_pattern"] & ~columns.is_one_of("valves", "type", "PRV", "PSV", "FCV"),
        "has a setting_pattern, which only a PRV, PSV or FCV can follow. Clear it, or change the type.",
    )
    yield given["target"] & given["setting_curve"], "has both a target and a setting_curve. Clear one."
    floats = given["open_level"] | given["shut_level"]
    yield (
        given["target"] & ~given["target_pressure"] & ~floats,
        "has a target. Give a PRV a target_pressure too, or a TCV an open_level and a shut_level.",
    )
    yield floats & ~is_tcv, "has the levels of a float valve. Clear them, or make it a TCV."
    floats = floats & is_tcv
    target, tanks = columns.reference("valves", "target"), columns.rows("tanks")
    yield floats & (target >= BLANK) & (target < tanks.start), "is a float valve. Name its tank as its target."
    low, high = (columns.number("valves", f"{which}_level") for which in ("open", "shut"))
    yield floats & ~(low < high), "is a float valve. Give it an open_level, and a shut_level above that."
    highest = np.append(np.inf, columns.number("tanks", "maximum_level"))[(target - tanks.start + 1).clip(0)]
    yield floats & (high > highest), "has a shut_level above the maximum_level of its tank. Correct one."
    yield (
        floats & (columns.number("valves", "setting") <= 0),
        "is a float valve, whose setting is its loss coefficient when fully open. Give it one above 0.",
    )


def _tank_problems(columns: Columns, given: dict[str, Array]) -> _Problems:
    yield given["inlet_link"] != given["inlet_level"], "needs both an inlet_link and an inlet_level, or neither."
    link, tanks = columns.reference("tanks", "inlet_link"), columns.rows("tanks")
    if (link >= 0).any():
        ends = np.array([columns.reference("links", end)[link.clip(0)] for end in ("node1", "node2")])
        yield (
            (link >= 0) & (ends != np.arange(tanks.start, tanks.stop)).all(axis=0),
            "has an inlet_link that does not touch it. Name the link that fills it.",
        )
        yield (link >= 0) & (np.bincount(link + 2)[link + 2] > 1), "has the inlet_link of another tank. Clear one."
