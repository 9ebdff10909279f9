"""The search for fire flows in the lanes, and the solution with no fire that it starts from."""

from dataclasses import replace

import numpy as np

from epagis.simulation.batch.translation import unchanged_cases
from epagis.simulation.batch.widening import BASE_ACCURACY
from epagis.simulation.batch.worker import Lanes
from epagis.simulation.fallback import solve_alone
from epagis_solver.batch.vectors import LANES
from epagis_solver.cases import fire
from epagis_solver.cases.draw_search import MOST_DRAW, SEARCH
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import TINY

_NO_NODES = np.zeros(0, np.int64)


def search_in_lanes(
    lanes: Lanes, solution: fire.BaseSolution, limits: fire.Limits, hydrants: Array, nodes: Array = _NO_NODES
) -> tuple[Array, Array]:
    """The HYDRANT rows with their answers, and the falls of head at some `nodes`, by draw, node and hydrant.

    The draws are `fire.ALONE`, `AVAILABLE` and `REQUIRED`.
    """
    count = -(-len(hydrants) // LANES)
    rows = np.zeros(count * LANES, fire.HYDRANT)
    rows["required"] = np.nan
    rows[: len(hydrants)] = hydrants
    cases, searches = unchanged_cases(lanes.plan, LANES), np.zeros(LANES, SEARCH)
    noted = fire.Noted(nodes.astype(np.int64), np.zeros((count, 3, len(nodes), LANES), np.float32))
    with lanes.block() as block:
        fire.find_fire_flows(lanes.plan, block, cases, solution, limits, searches, rows.reshape(-1, LANES), noted)
    falls = noted.falls.transpose(1, 2, 0, 3).reshape(3, len(nodes), len(rows))
    return rows[: len(hydrants)], falls[..., : len(hydrants)]


def is_unsettled(hydrants: Array) -> Array:
    """Which of these HYDRANT rows lack an answer, because a solution did not balance."""
    lacks_required = (hydrants["required"] >= 0) & np.isnan(hydrants["head_at_required"])
    return np.asarray(np.isnan(hydrants["alone"] + hydrants["available"]) | lacks_required)


def base_solution(lanes: Lanes) -> fire.BaseSolution | None:
    """As exact as the lanes can make it."""
    return _base_solution(lanes, BASE_ACCURACY) or _base_solution(lanes, lanes.plan.options["accuracy"][0])


def no_limits(greatest_flow: float) -> fire.Limits:
    none, nothing = np.zeros(0, np.int64), np.zeros(0)
    margins = fire.Margins(none, nothing, none, nothing, nothing)
    return fire.Limits(margins, margins, nothing, greatest_flow)


def _first_guess(lanes: Lanes) -> fire.BaseSolution:
    plan = lanes.plan
    with lanes.block() as block:
        head, load = np.zeros(len(block.nodes.head)), block.nodes.load[:, 0].astype(float)
    outlet_flow, cause = plan.outlets["flow"].copy(), plan.devices["cause"].copy()
    return fire.BaseSolution(head, load, plan.strands.flow, outlet_flow, plan.devices, plan.tanks, cause)


def _base_solution(lanes: Lanes, accuracy: float) -> fire.BaseSolution | None:
    """The case of a trickle drawn at a source, which changes nothing. So it needs no kernel of its own."""
    plan, options, guess = lanes.plan, lanes.plan.options.copy(), _first_guess(lanes)
    options["accuracy"], guess.load[:] = accuracy, 0.0
    trickles = np.zeros(LANES, fire.HYDRANT)
    trickles["node"], trickles["spare"], trickles["first_draw"] = plan.tanks["node"][0], np.inf, MOST_DRAW
    trickles["required"] = [0.0] + [np.nan] * (LANES - 1)  # lane 0 is solved again after the rules have been tried
    trickles = search_in_lanes(replace(lanes, plan=plan._replace(options=options)), guess, no_limits(TINY), trickles)[0]
    if np.isnan(trickles["head_at_required"][0]):
        return None
    with lanes.block() as block:
        head, load, flow, outlet_flow = (
            values[:, 0].astype(float)
            for values in (block.nodes.head, block.nodes.load, block.strands.flow, block.outlets.flow)
        )
        devices, tanks, cause = block.devices[0].copy(), block.tanks[0].copy(), block.devices[1]["cause"].copy()
    return fire.BaseSolution(head, load, flow, outlet_flow, devices, tanks, cause)


def base_solution_alone(model: Model, lanes: Lanes, stop: Array) -> fire.BaseSolution | None:
    """From the ordinary engine, which has regulating devices, and holds the heads that placeholder diameters lose."""
    run, has_balanced = solve_alone(model, stop)
    if not has_balanced:
        return None
    guess, place, state = _first_guess(lanes), lanes.numbering, lanes.plan.state[0]
    head, flow, load = guess.head, np.empty(len(place.link)), np.zeros(len(guess.load))
    head[place.node] = run.system.nodes.head[run.numbering.node]
    flow[place.link] = run.system.links.flow[run.numbering.link] * run.numbering.sign * place.sign
    strands = flow[state["first_strand"] :]
    load[state["first_hanging"] :] = flow - np.append(strands, 0.0)[lanes.plan.pipes.strand]
    tanks = guess.tanks.copy()
    tanks["inflow"] = run.system.tanks["inflow"]
    return guess._replace(load=load, flow=strands, tanks=tanks)
