"""Parts of the graph that water cannot reach."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from epagis.model.units import Quantity
from epagis.model.validation import Finding
from epagis.topology.checks.subject import Subject
from epagis.topology.graph import Skeleton


def supply_findings(subject: Subject) -> Iterator[Finding]:
    skeleton = subject.skeleton
    if not skeleton.sources.any():
        return  # reported once, for the whole model
    ids = skeleton.nodes["dc_id"]
    # Links cannot name a node whose ID is blank or taken, and that is its fault, reported already.
    named = (ids.notna() & ~ids.duplicated()).to_numpy()
    idle = np.flatnonzero(skeleton.sources & named & (skeleton.degree == 0))
    yield from subject.findings("lone-source", "nodes", idle, repeat("has no link. Connect it, or delete it."))

    demand = _demand_of_nodes(subject)
    every, usable = np.ones(len(skeleton.links), bool), ~skeleton.closed | _may_open(subject)
    joined = skeleton.reached(skeleton.sources, every, every)
    open_to = skeleton.reached(skeleton.sources, usable, usable)
    inflows = skeleton.sources | (open_to & (demand < 0))
    fed = skeleton.reached(inflows, usable, usable & ~(skeleton.one_way & ~_may_open(subject, valves_only=True)))

    unfed = ~joined & (skeleton.degree > 0)
    part = skeleton.parts(every)
    # A dead end is the likeliest place for the missing connection.
    order = np.flatnonzero(unfed)[np.argsort(skeleton.degree[unfed], kind="stable")]
    rows = order[np.unique(part[order], return_index=True)[1]]
    problems = (
        f"is in a part that no link joins to a reservoir or tank ({size}). Connect the part, or delete it."
        for size in _sizes(subject, part, demand, part[rows])
    )
    yield from subject.findings("no-source", "nodes", rows, problems, severity="error")

    remedy = "is closed, and no control opens it. That cuts off {}. Open it, or feed that part another way."
    yield from _barriers(subject, "closed-off", joined & ~open_to, ~usable, demand, remedy)
    remedy = "lets water pass only away from a part that nothing else feeds ({}). Check its direction."
    yield from _barriers(subject, "wrong-way", open_to & ~fed, usable, demand, remedy)


def _barriers(
    subject: Subject, code: str, dry: np.ndarray, suspects: np.ndarray, demand: np.ndarray, problem: str
) -> Iterator[Finding]:
    """For each dry part, one of the suspect links on its edge."""
    skeleton = subject.skeleton
    dry_ends = _at_ends(skeleton, dry)
    part = skeleton.parts(dry_ends[:, 0] & dry_ends[:, 1])
    edge = np.flatnonzero(suspects & skeleton.joined & (dry_ends.sum(axis=1) == 1))
    parts, first = np.unique(part[skeleton.ends[edge][dry_ends[edge]]], return_index=True)
    yield from subject.findings(code, "links", edge[first], map(problem.format, _sizes(subject, part, demand, parts)))


def _at_ends(skeleton: Skeleton, of_nodes: np.ndarray) -> np.ndarray:
    return np.asarray(np.append(of_nodes, False)[skeleton.ends])


def _sizes(subject: Subject, part: np.ndarray, demand: np.ndarray, wanted: np.ndarray) -> Iterator[str]:
    unit = subject.units.label(Quantity.FLOW) if subject.units else ""
    for count, total in zip(np.bincount(part)[wanted], np.bincount(part, demand)[wanted], strict=True):
        yield f"{count:,} node{'s' * int(count > 1)} with {f'a demand of {total:.4g} {unit}' if total else 'no demand'}"


def _demand_of_nodes(subject: Subject) -> np.ndarray:
    columns = subject.columns
    demand = np.zeros(len(subject.skeleton.nodes))
    demand[columns.rows("junctions")] = columns.number("junctions", "demand")
    junction = columns.reference("demands", "dc_id")
    np.add.at(demand, junction[junction >= 0], columns.number("demands", "demand")[junction >= 0])
    return demand


def _may_open(subject: Subject, *, valves_only: bool = False) -> np.ndarray:
    """The links that a control, a rule or a speed pattern can open. A PRV that is fixed open passes both ways."""
    network, links = subject.network, subject.skeleton.links
    actions = [control.action for control in network.controls if getattr(control, "enabled", False)]
    for rule in network.rules:
        actions += [*rule.actions, *rule.else_actions] if getattr(rule, "enabled", False) else []
    if valves_only:
        opened = links["dc_id"].isin([str(action.link) for action in actions if action.value == "OPEN"])
        return (opened & links["type"].isin(["PRV", "PSV"])).to_numpy()
    opened = links["dc_id"].isin([str(action.link) for action in actions if action.value != "CLOSED"])
    timed = np.zeros(len(links), bool)
    timed[subject.columns.rows("pumps")] = subject.columns.reference("pumps", "pattern") >= 0
    return (opened | timed).to_numpy()
