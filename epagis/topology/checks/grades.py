"""What the levels of the sources rule out: a PRV that faces uphill, and a high point that water cannot climb."""

from collections.abc import Iterator

import numpy as np

from epagis.model.cells import as_number, as_text
from epagis.model.rows import rows_of
from epagis.model.shapes import point_coordinates
from epagis.model.units import Quantity
from epagis.model.validation import Finding
from epagis.topology.checks.subject import Subject


def grade_findings(subject: Subject) -> Iterator[Finding]:
    skeleton, network, columns = subject.skeleton, subject.network, subject.columns
    links, ends = skeleton.links, skeleton.ends
    points = network.other_layers.get("high_points")
    if subject.units is None or (points is None and not links["type"].eq("PRV").any()):
        return
    actions = [getattr(control, "action", None) for control in network.controls]
    actions += [
        each for rule in network.rules for part in ("actions", "else_actions") for each in getattr(rule, part, ())
    ]
    worked = links["dc_id"].isin([str(getattr(action, "link", "")) for action in actions]).to_numpy()
    reducing = (links["type"].eq("PRV") & links["status"].eq("ACTIVE")).to_numpy() & ~worked & skeleton.joined
    pumps = links["layer"].eq("pumps").to_numpy() & skeleton.joined
    one_way = skeleton.one_way & ~worked | pumps
    zone = skeleton.parts(~one_way & (~skeleton.closed | worked))
    # A control may shut a source off, so only what is always joined to a source is sure to have its level.
    firm = skeleton.parts(~skeleton.one_way & ~skeleton.closed & ~worked)

    low, high = _source_levels(subject)
    limit = np.full(len(links), np.inf)  # the highest head that each link passes on
    valves, per_pressure = (
        columns.rows("valves"),
        subject.units.factor(Quantity.LENGTH) / subject.units.factor(Quantity.PRESSURE),
    )
    ground = np.full(len(skeleton.nodes) + 1, np.inf)
    ground[columns.rows("junctions")] = columns.number("junctions", "elevation")
    limit[valves] = ground[ends[valves, 1]] + columns.number("valves", "setting") * per_pressure
    limit[~reducing | np.isnan(limit)] = np.inf

    most = _greatest(zone, high)
    most[zone[ends[pumps, 1]]] = np.inf
    passing = one_way & skeleton.joined
    most = _passed_on(most, zone[ends[passing]], limit[passing])[zone]
    held = _passed_on(_greatest(firm, low), firm[ends[reducing]], limit[reducing])[firm]

    rows = np.flatnonzero(reducing)
    rows = rows[np.isfinite(most[ends[rows, 0]]) & (held[ends[rows, 1]] > most[ends[rows, 0]])]
    unit = subject.units.label(Quantity.LENGTH)
    problems = (
        f"is a PRV that cannot open: the head before it is at most {before:,.1f} {unit}, and the sources behind it "
        f"hold {behind:,.1f} {unit}. Check its direction."
        for before, behind in zip(most[ends[rows, 0]], held[ends[rows, 1]], strict=True)
    )
    yield from subject.findings("prv-never-opens", "links", rows, problems)

    if points is not None and {"pipe", "elevation", "geometry"} <= set(points.columns):
        points = points.assign(elevation=as_number(points["elevation"])).sort_values("elevation", ascending=False)
        points = points.drop_duplicates("pipe")
        rows = rows_of(as_text(points["pipe"]), links["dc_id"][: subject.pipe_count])
        grade = np.append(np.append(most, np.inf)[ends].max(axis=1), np.inf)[rows]
        above = np.where(np.isfinite(grade), points["elevation"].to_numpy() - grade, np.nan)
        dry = above > 0
        problems = (
            f"rises {height:,.1f} {unit} above the highest level that feeds it, between its ends. Water cannot climb "
            "there. Check the elevations, the route and the source's level."
            for height in above[dry]
        )
        at = point_coordinates(points["geometry"].to_numpy())[dry]
        yield from subject.findings("high-point", "links", rows[dry], problems, at=at)


def _source_levels(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest head that each node can supply by itself."""
    columns = subject.columns
    low, high = np.full((2, len(subject.skeleton.nodes)), -np.inf)
    floor, tanks, reservoirs = columns.number("tanks", "elevation"), columns.rows("tanks"), columns.rows("reservoirs")
    low[tanks], high[tanks] = (floor + columns.number("tanks", name) for name in ("minimum_level", "maximum_level"))
    steady, head = columns.reference("reservoirs", "pattern") < 0, columns.number("reservoirs", "head")
    low[reservoirs], high[reservoirs] = np.where(steady, head, -np.inf), np.where(steady, head, np.inf)
    high[columns.rows("junctions")][columns.number("junctions", "demand") < 0] = np.inf  # an inflow rises to any head
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _greatest(zone: np.ndarray, heads: np.ndarray) -> np.ndarray:
    of_zone = np.full(zone.max(initial=-1) + 1, -np.inf)
    np.maximum.at(of_zone, zone, heads)
    return of_zone


def _passed_on(heads: np.ndarray, pairs: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The heads of the zones, once each has been passed down the one-way links, up to their limits."""
    while True:
        raised = heads.copy()
        np.maximum.at(raised, pairs[:, 1], np.minimum(heads[pairs[:, 0]], limits))
        if (raised == heads).all():
            return raised
        heads = raised
