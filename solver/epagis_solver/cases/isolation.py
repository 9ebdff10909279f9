"""The network with some links shut off, as cases for the Solver's lanes."""

from typing import NamedTuple

import numpy as np

from epagis_solver.batch.block import Block
from epagis_solver.batch.cases import Cases, change_of
from epagis_solver.batch.output import Output, Table, Trouble
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.timeloop import solve_cases
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.cases.moment import kept_shut, shut_devices
from epagis_solver.compiling import Array
from epagis_solver.records import NONE


class Delivery(NamedTuple):
    """The first two are by report time, watched node and case."""

    pressure: Array
    outflow: Array
    solved: Array


def solve_without(plan: Plan, block: Block, shut: Array, watched: Array, factors: Array, time_count: int) -> Delivery:
    """`shut` masks the links, which must all be devices, by case. `factors` multiplies the `watched` nodes' demands."""
    schedule = plan.schedule
    named = np.unique(
        np.concatenate([orders["link"] for orders in (plan.pressure_controls, schedule.controls, schedule.actions)])
    )
    # Lanes share their controls, so cases that shut a controlled link are solved apart, with that control put out.
    groups, group_of = np.unique(shut[:, named], axis=0, return_inverse=True)
    delivery = Delivery(*np.empty((2, time_count, len(watched), len(shut)), np.float32), np.zeros(len(shut), bool))
    for number, group in enumerate(groups):
        cases = np.flatnonzero(group_of.ravel() == number) if len(groups) > 1 else slice(None)
        part = _solve(
            _with_links_kept_shut(plan, named[group]), block, shut[cases], watched, factors[cases], time_count
        )
        for whole, values in zip(delivery, part, strict=True):
            whole[..., cases] = values
    return delivery


def _with_links_kept_shut(plan: Plan, links: Array) -> Plan:
    if len(links) == 0:
        return plan
    on_pressure, controls, actions = (
        kept_shut(orders, links, plan.devices["kind"])
        for orders in (plan.pressure_controls, plan.schedule.controls, plan.schedule.actions)
    )
    return plan._replace(
        pressure_controls=on_pressure, schedule=plan.schedule._replace(controls=controls, actions=actions)
    )


def _solve(plan: Plan, block: Block, shut: Array, watched: Array, factors: Array, time_count: int) -> Delivery:
    count, none = len(shut), np.zeros(0, np.int64)
    rows, changed = np.flatnonzero(shut.any(axis=0)), np.flatnonzero((factors != 1).any(axis=0))
    devices = np.tile(plan.devices[rows], (count, 1))
    shut_devices(devices, np.nonzero(shut[:, rows]))
    demands = change_of(watched[changed], np.ascontiguousarray(factors[:, changed], float))
    cases = Cases(count, rows, devices, none, np.zeros((count, 0), plan.tanks.dtype), demand_factor=demands)

    blocks = -(-count // LANES)
    pressure, outflow, nothing = (
        Table(nodes, np.ones(len(nodes), np.float32), vectors(time_count * len(nodes) * blocks))
        for nodes in (watched, watched, none)
    )
    troubles, solved = np.full((blocks * LANES, len(Trouble)), NONE, np.int32), np.zeros(blocks * LANES, bool)
    solve_cases(
        plan, block, cases, Output(blocks, pressure, outflow, *[nothing] * 4, troubles, solved), 0, np.zeros(1, bool)
    )
    shape = time_count, len(watched), blocks * LANES
    return Delivery(*(table.values.reshape(shape)[..., :count] for table in (pressure, outflow)), solved[:count])
