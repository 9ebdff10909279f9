"""The network with some links shut off, as cases for the Solver's lanes."""

import numpy as np

from epagis_solver.batch.block import Block
from epagis_solver.batch.cases import Cases, change_of
from epagis_solver.batch.output import Output, Table, Trouble
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.timeloop import solve_cases
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.cases.moment import kept_shut, shut_devices
from epagis_solver.jit import Array
from epagis_solver.records import NONE


def solve_without(plan: Plan, block: Block, shut: Array, watched: Array, factors: Array, time_count: int) -> Array:
    """The pressure heads of the `watched` nodes, by report time, node and case. A case that fails is NaN.

    `shut` masks the links by case, and all must be devices. `factors` multiplies the watched nodes' demands.
    """
    schedule = plan.schedule
    named = np.unique(
        np.concatenate([orders["link"] for orders in (plan.pressure_controls, schedule.controls, schedule.actions)])
    )
    # Lanes share their controls, so cases that shut a controlled link are solved apart, with that control put out.
    groups, group_of = np.unique(shut[:, named], axis=0, return_inverse=True)
    pressure = np.empty((time_count, len(watched), len(shut)), np.float32)
    for number, group in enumerate(groups):
        cases = np.flatnonzero(group_of.ravel() == number) if len(groups) > 1 else slice(None)
        own_plan = _with_links_kept_shut(plan, named[group])
        pressure[..., cases] = _solve(own_plan, block, shut[cases], watched, factors[cases], time_count)
    return pressure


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


def _solve(plan: Plan, block: Block, shut: Array, watched: Array, factors: Array, time_count: int) -> Array:
    count, none = len(shut), np.zeros(0, np.int64)
    rows, changed = np.flatnonzero(shut.any(axis=0)), np.flatnonzero((factors != 1).any(axis=0))
    devices = np.tile(plan.devices[rows], (count, 1))
    shut_devices(devices, np.nonzero(shut[:, rows]))
    demands = change_of(watched[changed], np.ascontiguousarray(factors[:, changed], float))
    cases = Cases(count, rows, devices, none, np.zeros((count, 0), plan.tanks.dtype), demand_factor=demands)

    blocks = -(-count // LANES)
    pressure, nothing = (
        Table(nodes, np.ones(len(nodes), np.float32), vectors(time_count * len(nodes) * blocks))
        for nodes in (watched, none)
    )
    troubles, solved = np.full((blocks * LANES, len(Trouble)), NONE, np.int32), np.zeros(blocks * LANES, bool)
    output = Output(blocks, pressure, nothing, nothing, nothing, nothing, nothing, troubles, solved)
    solve_cases(plan, block, cases, output, 0, np.zeros(1, bool))
    return np.where(solved, pressure.values.reshape(time_count, len(watched), len(solved)), np.nan)[..., :count]
