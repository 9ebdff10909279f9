"""What a draft did not understand, and what in its trial model is not physically possible."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.kinds import Use
from epagis.building.drafting.text import Section
from epagis.errors import counted, some_of
from epagis.model.amounts import size_of
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.topology.graph import Skeleton

_LISTED = 8  # values of a field
_MEANINGS = {  # what a field would have to mean for a section to want it
    "pipes": ("inside", "diameter", "roughness", "material"),
    "junctions": ("elevation",),
    "reservoirs": ("head", "overflow"),
    "tanks": ("floor", "overflow", "capacity", "diameter", "minimum_level", "maximum_level", "initial_level"),
    "pumps": ("duty_flow", "duty_head", "power"),
    "valves": ("setting",),
    "isolation_valves": ("open", "closed", "operable"),
    "demands": ("demand", "category"),
}


def note_what_is_unused(section: Section, use: Use, *, in_dialog: bool) -> None:
    fields, keys = use.fields, repr(section.keys())
    section.doubts += use.doubts([*section.offered.values()])
    position = section.offered.get("status")
    unknown = fields.unknown_statuses(position)
    for field, values in unknown.items():
        taken = "open" if field == position else "in service"
        listed = _counts(fields, field, values)
        remedy = " Give their meanings in the tab Status values." if in_dialog else ""
        section.doubts.append(f"In {field}, these values were not understood, and count as {taken}: {listed}.{remedy}")
    if use.role == "isolation_valves" and position in fields.kinds:
        section.doubts += _always_closed(
            fields, position, section, "in the tab Status values" if in_dialog else "with where"
        )

    unused = [name for name in fields.filled if not (repr(name) in keys or f"[{name}]" in keys or name in unknown)]
    likely = {name for meaning in _MEANINGS.get(use.role, ()) for name in fields.called(meaning)}
    likely |= set(fields.measures if use.role in _MEANINGS else ())
    if use.role in ("pipes", "isolation_valves", "valves"):
        likely |= set(_sorting_fields(fields))
    if notes := [f"{name} ({_summary(fields, name)})" for name in unused if name in likely]:
        section.remarks.append(f"these fields were not used, and may matter: {'; '.join(notes)}")


def _sorting_fields(fields: Fields) -> list[str]:
    """Those that part the features into a few kinds."""
    return [
        name
        for name, counts in fields.kinds.items()
        if 1 < len(counts) <= min(_LISTED + 4, counts.sum() - 1) and not words.says(words.NOT_CODES, name)
        if fields.rows.frame[name].dtype.kind in "Oiub"
    ]


def _always_closed(fields: Fields, position: str, section: Section, how: str) -> Iterator[str]:
    """In any language, a washout is a kind of valve that is always closed."""
    listed = section.lines["status"].value["map"] if "status" in section.lines else {}
    words_for_closed = [{"true": "1", "false": "0"}.get(key, key) for key in listed if listed[key] == "CLOSED"]
    closed = fields.text(position).isin(words_for_closed)
    for name in (name for name in _sorting_fields(fields) if name != position and not fields.closed_values(name)):
        shares = closed.groupby(fields.text(name)).mean()
        if values := [*shares.index[shares >= 0.8]]:
            yield (
                f"The valves whose {name} is {_counts(fields, name, values)} are nearly all closed, and shut their "
                f"mains. If they are washouts, leave them out {how}."
            )


def _counts(fields: Fields, field: str, values: list[str]) -> str:
    return ", ".join(f"'{value}' ({count:,})" for value, count in fields.kinds[field][values].items())


def _summary(fields: Fields, field: str) -> str:
    if field in fields.measures and fields.text(field).nunique() > 3:
        return f"{fields.numbers(field).values.min():g} to {fields.numbers(field).values.max():g}"
    return some_of(fields.text(field).value_counts().index, _LISTED)


def impossible(network: Network) -> Iterator[str]:
    """A sentence for each kind of value that no real network has. Most come from a wrong field or a wrong unit."""
    units, pipes, tanks, pumps = units_of(network), network.pipes, network.tanks, network.pumps
    metre, bore, flow = (size_of(units.label(q), q) for q in (Quantity.LENGTH, Quantity.DIAMETER, Quantity.FLOW))
    bore, flow = bore / size_of("m", Quantity.DIAMETER), flow / size_of("m3/s", Quantity.FLOW)
    ends = pd.concat(pipes.assign(node=pipes[a], far=pipes[b]) for a, b in (("node1", "node2"), ("node2", "node1")))
    area = np.pi / 4 * (ends.groupby("node")["diameter"].max() * bore) ** 2
    ground = network.junctions.set_index("dc_id")["elevation"] * metre

    duty = pumps["head_curve"].map(network.curves.groupby("dc_id")["dc_x"].max()).astype(float) * flow
    speed: pd.Series = duty / np.fmax(pumps["node1"].map(area).astype(float), pumps["node2"].map(area).astype(float))
    near = ends[ends["node"].isin(tanks["dc_id"]) & (ends["length"] * metre <= 100)]
    beside = near["far"].map(ground).astype(float).groupby(near["node"]).max()
    height = tanks["elevation"] * metre - tanks["dc_id"].map(beside).astype(float)
    rise = (pipes["node1"].map(ground).astype(float) - pipes["node2"].map(ground).astype(float)).abs()
    valves = network.valves[network.valves["type"].isin(["PRV", "PSV"])]
    pressure = size_of(units.label(Quantity.PRESSURE), Quantity.PRESSURE) / size_of("m", Quantity.PRESSURE)
    faults: list[tuple[pd.DataFrame, pd.Series, str, str]] = [
        (pumps, speed > 5, "pumps", "the duty flow would pass the pipe at over 5 m/s. Check its unit, and the pipe"),
        (tanks, ~(tanks["diameter"] * metre).between(0.5, 200), "tanks", "the width is not possible. Check the units"),
        (tanks, (height > 100) | (height < -30), "tanks", "the floor is far from the ground. Check both elevations"),
        (pipes, rise > pipes["length"] * metre + 20, "pipes", "the rise is more than the length. Check the elevations"),
        (valves, valves["setting"] * pressure > 250, "valves", "the setting is over 25 bar. Check its unit"),
    ]
    for frame, wrong, noun, fault in faults:
        if wrong.any():
            yield f"At {counted(int(wrong.sum()), noun)} ({some_of(frame['dc_id'][wrong], 3)}), {fault}."

    demand = (network.junctions["demand"].sum() + network.demands["demand"].sum()) * flow
    if demand > 5 * area.reindex([*tanks["dc_id"], *network.reservoirs["dc_id"]]).sum() > 0:
        yield "The demand is more than the pipes at the sources could carry at 5 m/s. Check its field and its unit."
    levels = pd.concat([network.reservoirs["head"], tanks["elevation"] + tanks["maximum_level"]]) * metre
    if pumps.empty and (dry := (ground > levels.max()).mean()) > 0.2:
        yield f"There is no pump, and {dry:.0%} of the junctions are above every source. Check the sources' levels."
    yield from _shut_in(network)


def _shut_in(network: Network) -> Iterator[str]:
    skeleton, lengths = Skeleton.of(network), network.pipes["length"].to_numpy(float)

    def fed(links: np.ndarray) -> np.ndarray:
        part = skeleton.parts(links)
        return np.asarray(np.isin(part[skeleton.ends[: len(lengths)]], part[len(network.junctions) :]).any(axis=1))

    share = lengths[fed(np.ones(len(skeleton.links), bool)) & ~fed(~skeleton.closed)].sum() / lengths.sum()
    if share > 0.01:
        yield f"Closed valves cut {share:.0%} of the length off from every source. Check that they are on the mains."
