"""Faults that take several cells or features to see."""

from collections.abc import Iterator

import numpy as np

from epagis.model.columns import BLANK, EQUIPMENT, Columns, from_parts, from_text
from epagis.model.validation.devices import device_faults, is_given
from epagis.model.validation.fault import Finding, fault_at
from epagis_solver.pump_curve import fit_power_function, is_power_function

# Pairs of valve ends that may not share a node, since both valves would decide its head or flow.
_FORBIDDEN_JOINTS = [
    (("PRV", "node2"), ("PRV", "node2")),
    (("PRV", "node2"), ("PRV", "node1")),
    (("PSV", "node1"), ("PSV", "node1")),
    (("PSV", "node1"), ("PSV", "node2")),
    (("PRV", "node2"), ("PSV", "node1")),
    (("PRV", "node2"), ("FCV", "node1")),
    (("PSV", "node1"), ("FCV", "node2")),
]


@from_parts(*EQUIPMENT)
def feature_faults(columns: Columns) -> list[Finding]:
    finders = (_layout_faults, _curve_faults, _tank_faults, _pump_faults, _valve_faults, device_faults)
    return [fault for find in finders for fault in find(columns)]


@from_text
def _layout_faults(columns: Columns) -> list[Finding]:
    return [*_connection_faults(columns), *_valve_arrangement_faults(columns)]


@from_text
def _curves_in_use(columns: Columns, *users: tuple[str, str]) -> list[int]:
    return sorted({curve for user in users for curve in columns.reference(*user).tolist() if curve >= 0})


def _connection_faults(columns: Columns) -> Iterator[Finding]:
    if columns.size("reservoirs") + columns.size("tanks") == 0:
        yield Finding("no-source", "reservoirs", None, "", "The model has no reservoir or tank. Add one.")
    if columns.size("links") == 0:
        yield Finding("no-links", "pipes", None, "", "The model has no pipes, pumps or valves. Add them.")
    start, end = columns.reference("links", "node1"), columns.reference("links", "node2")
    for link in np.flatnonzero((start == end) & (start >= 0)):
        problem = f"starts and ends at node '{columns.id_of('nodes', start[link])}'. Split it, or delete it."
        yield fault_at(columns, "self-loop", "links", link, problem)
    linked = np.zeros(columns.size("nodes") + 2, bool)  # the last two take the blank and unknown ends
    linked[start] = linked[end] = True
    first = columns.first_with_same_id("nodes")[columns.rows("junctions")]
    for row in np.flatnonzero(~linked[first] & (first >= 0)):
        yield fault_at(columns, "lone-node", "junctions", row, "has no link. Connect it, or delete it.")


def _curve_faults(columns: Columns) -> Iterator[Finding]:
    users = [("tanks", "volume_curve"), ("pumps", "head_curve"), ("pumps", "efficiency_curve"), ("valves", "curve")]
    users.append(("valves", "setting_curve"))
    rows, first = columns.grouped("curves")
    backward = np.flatnonzero(np.diff(columns.number("curves", "dc_x")[rows]) <= 0) + 1
    owners = np.searchsorted(first, backward, "right") - 1
    for curve in sorted(set(owners[first[owners] != backward].tolist()) & set(_curves_in_use(columns, *users))):
        problem = "has points whose x does not rise. List them in order of x, each once."
        yield fault_at(columns, "curve-order", "curves", rows[first[curve]], problem)


def _tank_faults(columns: Columns) -> Iterator[Finding]:
    low, level, high = (columns.number("tanks", f"{which}_level") for which in ("minimum", "initial", "maximum"))
    stores = columns.number("tanks", "diameter") != 0
    for row in np.flatnonzero(stores & ((level < low) | (level > high))):
        problem = f"starts at level {level[row]:g}, outside its minimum {low[row]:g} and maximum {high[row]:g}."
        yield fault_at(columns, "tank-levels", "tanks", row, f"{problem} Correct one of the three.")
    curves = columns.reference("tanks", "volume_curve")
    for row in np.flatnonzero(stores & (curves >= 0)):
        levels, _ = columns.curve(curves[row])
        if low[row] < levels[0] or high[row] > levels[-1]:
            problem = (
                f"has levels from {low[row]:g} to {high[row]:g}, but its volume curve covers only {levels[0]:g} to "
                f"{levels[-1]:g}. Extend the curve."
            )
            yield fault_at(columns, "tank-levels", "tanks", row, problem)


def _pump_faults(columns: Columns) -> Iterator[Finding]:
    curves = columns.reference("pumps", "head_curve")
    for row in np.flatnonzero((curves == BLANK) & ~(columns.number("pumps", "power") > 0)):
        yield fault_at(columns, "pump-curve", "pumps", row, "has neither a head_curve nor a power. Give it one.")
    for curve in _curves_in_use(columns, ("pumps", "head_curve")):
        flows, heads = columns.curve(curve)
        if fit_power_function(flows, heads) if is_power_function(flows) else (heads[1:] < heads[:-1]).all():
            continue
        problem = (
            f"cannot use curve '{columns.ids('curves')[curve]}'. Its head must be positive and fall as flow rises."
        )
        for row in np.flatnonzero(curves == curve):
            yield fault_at(columns, "pump-curve", "pumps", row, problem)


def _valve_faults(columns: Columns) -> Iterator[Finding]:
    if columns.size("valves") == 0:
        return
    setting, curves = columns.number("valves", "setting"), columns.reference("valves", "curve")
    is_set = columns.is_one_of("valves", "type", "PRV", "PSV", "PBV", "FCV", "TCV", "PCV")
    is_set = is_set & ~is_given(columns, "valves", "setting_curve") & ~is_given(columns, "valves", "target_pressure")
    for row in np.flatnonzero(is_set & columns.is_one_of("valves", "status", "ACTIVE") & np.isnan(setting)):
        yield fault_at(columns, "missing-value", "valves", row, "has no setting. Fill it in, or make its status OPEN.")
    for row in np.flatnonzero(columns.is_one_of("valves", "type", "GPV")):
        if curves[row] == BLANK or (curves[row] >= 0 and len(columns.curve(curves[row])[0]) < 2):
            yield fault_at(
                columns, "undefined-curve", "valves", row, "is a GPV. Give it a curve of two or more points."
            )


def _valve_arrangement_faults(columns: Columns) -> Iterator[Finding]:
    if columns.size("valves") == 0:
        return
    ends = {end: columns.reference("valves", end) for end in ("node1", "node2")}
    rows = {kind: np.flatnonzero(columns.is_one_of("valves", "type", kind)) for kind in ("PRV", "PSV", "FCV")}
    at_fixed_head = np.maximum(*ends.values()) >= columns.size("junctions")
    for kind, valves in rows.items():
        for row in valves[at_fixed_head[valves]]:
            problem = f"is a {kind} joined straight to a tank or reservoir. Put a short pipe between them."
            yield fault_at(columns, "valve-arrangement", "valves", row, problem)
    for (kind, end), (other_kind, other_end) in _FORBIDDEN_JOINTS:
        holder = dict(zip(ends[end][rows[kind]].tolist(), rows[kind].tolist(), strict=True))
        for valve, node in zip(rows[other_kind].tolist(), ends[other_end][rows[other_kind]].tolist(), strict=True):
            if node >= 0 and holder.get(node, valve) != valve:
                problem = (
                    f"meets {kind} '{columns.id_of('valves', holder[node])}' at node '{columns.id_of('nodes', node)}', "
                    "whose pressure that valve holds. Put a short pipe between them."
                )
                yield fault_at(columns, "valve-arrangement", "valves", valve, problem)
