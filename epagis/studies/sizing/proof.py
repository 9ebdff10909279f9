"""Judge a finished design on the whole model: in each design case, and through the whole run."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import SimulationError, quietly, some_of
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.network import Network
from epagis.model.schema import LINK_LAYERS
from epagis.model.units import Quantity
from epagis.model.warned_features import warned_features
from epagis.printing import figure_text
from epagis.simulation.base_case import BaseCase
from epagis.simulation.limits import Breach, Limits
from epagis.simulation.refill import Refill
from epagis.simulation.run import simulate
from epagis.simulation.solution import Solution
from epagis.studies.cautions import cautions
from epagis.studies.sizing.criteria import Criteria
from epagis.studies.sizing.problem import at_every_time, live_pressures, snapshots
from epagis.studies.sizing.requirements import Case, Requirements

LIMIT, _IN_RUN = "limit", "limit-in-run"
_MOST_TANKS, _SAME_PRESSURE = 8, 1e-3
FAILURES = (LIMIT, _IN_RUN, "low-pressure", "vacuum", "tank-empty", "tank-not-refilled", "run-stopped")
_JUDGED_HERE = ("cut-off", "negative-pressure", "high-point", "water-balance")  # kinds of a run's warnings


class Proof(NamedTuple):
    cautions: pd.DataFrame
    lowest_pressure: Array  # of each junction, in any case or at any time
    duration: int
    cases: list[str]  # each further design case in words, as it is at its worst time


class _Finding(NamedTuple):
    code: str
    size: float
    layer: str
    dc_id: str
    kind: str
    message: str


def prove(sized: Network, rows: Array, twinned: Sequence[int], criteria: Criteria) -> Proof:
    """`rows` are the pipes that were sized. Each feature is told of once for each kind of limit, at its worst."""
    with quietly():  # what there is to say of the model was said when it was sized
        needs = Requirements.of(sized, BaseCase.of(sized), rows, criteria, twinned).tapped(sized, only_critical=False)
        others = list(_run_warnings(sized))
    base, untimed = needs.base, {case.given.name for case in needs.untimed}
    findings: dict[tuple[str, str, str], _Finding] = {}
    worst: dict[str, tuple[float, Case, BaseCase, Solution]] = {}
    lowest = np.full(base.node_count, np.nan)

    def judge(case: Case, solution: Solution, when: Sequence[str], code: str) -> None:
        np.fmin(lowest, np.fmin.reduce(live_pressures(solution)), out=lowest)
        for each in _findings(sized, needs, case, solution, when, code):
            key = each.layer, each.dc_id, each.kind
            findings[key] = min(findings.get(key, each), each, key=_gravest_first)

    for code, (case, snapshot) in chain(
        ((LIMIT, each) for each in snapshots(base, needs.cases)),
        ((_IN_RUN, each) for each in at_every_time(base, needs.untimed)),
    ):
        name, solution = case.given.name, snapshot.solve()
        judge(case, solution, [f"at {format_time(case.time)} {name}".strip()], code)
        spare = _spare_pressure(case, base, solution)
        if name and (name not in worst or spare < worst[name][0] - _SAME_PRESSURE):
            worst[name] = spare, case, snapshot, solution
    if base.duration:
        times = [f"at {format_time(time)}" for time in base.report_times]
        judge(needs.cases[0], run := base.solve(), times, LIMIT if criteria.whole_run else _IN_RUN)
        others += _tanks(base, run)
    if base.has_tanks and Refill.of(base).last_day is None:
        others.append(
            cautions("short-run", "The run is shorter than a day, so it does not show that the tanks refill.")
        )
    found = pd.DataFrame(sorted(findings.values(), key=_gravest_first), columns=_Finding._fields)
    table = pd.concat([found.assign(severity="warning"), *others], ignore_index=True)
    return Proof(
        table[["severity", "code", "layer", "dc_id", "message"]].astype(TEXT),
        lowest[: len(sized.junctions)],
        base.duration,
        [_case_text(*each[1:], is_untimed=name in untimed) for name, each in worst.items()],
    )


def _gravest_first(finding: _Finding) -> tuple[int, float]:
    return FAILURES.index(finding.code), -finding.size


def _spare_pressure(case: Case, base: BaseCase, solution: Solution) -> float:
    """At the hydrant, or with no fire, at the junction that is nearest to its minimum."""
    pressure = live_pressures(solution)[0]
    if case.hydrant < 0:
        return float(np.fmin.reduce(pressure - case.limits.least, initial=np.inf))
    return float((pressure[base.points.node] - base.point_height - case.at_points)[case.hydrant])


def _case_text(case: Case, snapshot: BaseCase, solution: Solution, *, is_untimed: bool) -> str:
    """What a design case asks for, and the state of the tanks and pumps at its time."""
    given, units, ids = case.given, snapshot.units, snapshot.ids

    def amount(value: float, quantity: Quantity) -> str:
        return f"{figure_text(round(value, 2))} {units.label(quantity)}"

    asked = [f"{given.demand_factor:g} times the demand"] if given.demand_factor != 1 else []
    state = []
    if given.hydrant is not None:
        asked.append(f"fire flow {amount(given.fire_flow, Quantity.FLOW)}")
        left = _spare_pressure(case, snapshot, solution) + case.at_points[case.hydrant]
        state.append(f"{amount(left, Quantity.PRESSURE)} left at '{given.hydrant}'")
    if given.pressure is not None:
        asked.append(f"minimum pressure {amount(given.pressure, Quantity.PRESSURE)}")
    tanks = Refill.of(snapshot).tanks
    for name, level in list(zip(ids["nodes"][tanks], _depths(solution, tanks, snapshot)[0], strict=True))[:_MOST_TANKS]:
        state.append(f"tank '{name}' at {amount(level, Quantity.LENGTH)}")
    if len(tanks) > _MOST_TANKS:
        state.append(f"{len(tanks) - _MOST_TANKS} more not listed")
    pumps = snapshot.prepared.ids["links"][snapshot.prepared.columns.rows("pumps")]
    is_off = pumps.isin(snapshot.closed_links)
    for word, some in (("on", pumps[~is_off]), ("off", pumps[is_off])):
        if len(some):
            state.append(f"{'pumps' if len(some) > 1 else 'pump'} {some_of(some)} {word}")
    when = f"{'Worst at' if is_untimed else 'At'} {format_time(case.time)}"
    return ". ".join(
        ": ".join(filter(None, [head, ", ".join(facts)])) for head, facts in ((given.name, asked), (when, state))
    )


def _depths(solution: Solution, tanks: Array, base: BaseCase) -> Array:
    """The levels of tanks, by time."""
    units = base.units
    return np.asarray(solution.pressure[:, tanks] * units.factor(Quantity.LENGTH) / units.factor(Quantity.PRESSURE))


def _findings(
    sized: Network, needs: Requirements, case: Case, solution: Solution, when: Sequence[str], code: str
) -> Iterator[_Finding]:
    base, limits, pressure = needs.base, case.limits, live_pressures(solution)
    count, nodes, per_foot = len(sized.junctions), base.points.node, base.units.factor(Quantity.PRESSURE)
    # The junctions, then the points, then the junctions again for a vacuum.
    values = np.hstack([pressure[:, :count], pressure[:, nodes] - base.point_height, pressure[:, :count]])
    least = np.concatenate([limits.least[:count], case.at_points, np.zeros(count)])
    most = np.append(limits.most[:count], np.full(len(least) - count, np.nan))
    layers = np.concatenate([["junctions"] * count, needs.points["layer"], ["junctions"] * count])
    ids = np.concatenate([base.ids["nodes"][:count], needs.points["dc_id"], base.ids["nodes"][:count]])
    link_layers = np.repeat(LINK_LAYERS, [base.pipe_count, len(sized.pumps), len(sized.valves)])
    for kind, excess in Limits(least, most, limits.fastest, base.units).excesses(values, solution.velocity):
        is_link = kind == "maximum velocity"
        unit = base.units.label(Quantity.VELOCITY if is_link else Quantity.PRESSURE)
        for place in np.flatnonzero(excess.any(axis=0)).tolist():
            row = excess[:, place].argmax()
            if is_link:
                value, limit, own = solution.velocity[row, place], limits.fastest[place], code
                feature = link_layers[place], base.ids["links"][place]
            else:
                value, limit = values[row, place], (least if kind == "minimum pressure" else most)[place]
                own = code if place < count or layers[place] == "hydrants" else "low-pressure" if limit else "vacuum"
                feature = layers[place], ids[place]
                if feature[0] == "hydrants" and (node := nodes[place - count]) < count and ids[node] == ids[place]:
                    feature = "junctions", ids[place]
            has = (
                "is cut off from every source"
                if Breach(kind, place, value, limit, per_foot).is_cut_off
                else f"has {value:.2f} {unit}"
            )
            limited = "which is a vacuum" if own == "vacuum" else f"and its {kind} is {limit:.2f} {unit}"
            yield _Finding(own, excess[row, place], *feature, kind, f"it {has} {when[int(row)]}, {limited}")


def _tanks(base: BaseCase, run: Solution) -> Iterator[pd.DataFrame]:
    refill, units = Refill.of(base), base.units
    levels, ids, times = run.pressure[:, refill.tanks], base.ids["nodes"][refill.tanks], base.report_times
    is_empty, is_unfilled = (lack > refill.margin / 20 for lack in refill.lacks(levels))  # the rest is rounding
    for tank in np.flatnonzero(is_empty.any(axis=0)).tolist():
        message = f"it is empty at {format_time(times[is_empty[:, tank].argmax()])}"
        yield cautions("tank-empty", message, "tanks", [ids[tank]])
    depths, unit = _depths(run, refill.tanks, base), units.label(Quantity.LENGTH)
    for tank in np.flatnonzero(is_unfilled).tolist():
        first, last = (f"{depths[row, tank]:.2f} {unit} at {format_time(times[row])}" for row in refill.last_day or ())
        yield cautions(
            "tank-not-refilled", f"it does not refill: it falls from {first} to {last}", "tanks", [ids[tank]]
        )


def _run_warnings(sized: Network) -> Iterator[pd.DataFrame]:
    """What a run with the model's own options says, as of a pump that cannot deliver."""
    try:
        warnings = simulate(sized, quality=False).warnings
    except SimulationError as error:
        yield cautions("run-stopped", str(error))
        return
    warnings = warnings[~warnings["kind"].isin(_JUDGED_HERE)]
    unnamed = warnings["message"].str.replace(r"^\w+ '.*?' ", "it ", regex=True)
    layers = warned_features(sized, warnings)[0]
    yield warnings.assign(
        severity="warning",
        code=warnings["kind"],
        layer=layers,
        message=unnamed.where(pd.notna(layers), warnings["message"]),
    )
