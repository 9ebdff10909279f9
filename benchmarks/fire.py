"""Fire flow at every junction, against a loop on EPANET's toolkit."""

import ctypes
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from epanet import toolkit as en

import epagis
from peers import best_in_turn, epanet, heading, packaged, row, seconds

_RESIDUAL_PSI, _TOLERANCE, _FLOW_CHANGE = 20.0, 0.004, 0.005


def _secant(share_at: Callable[[float], float], flow: float, share: float) -> float:
    """The flow at which a share of the spare pressure is 1, by a bracketed secant on logarithms, as in epagis."""
    low, high, power = 0.0, math.inf, 1.852
    for count in range(60):
        low, high = (flow, high) if share <= 1 else (low, flow)
        if high - low <= _TOLERANCE / 4 * low or high < 0.005 or low > 4e6:
            return low
        guess = flow * min(max(share ** (-1 / power), 0.05), 6) if share > 1e-6 else math.inf
        if count and abs(guess / flow - 1) <= _TOLERANCE and abs(share - 1) <= 2 * _TOLERANCE:
            return guess
        if not low < guess < high or (count >= 8 and count % 2 == 0):
            guess = 4 * low if high == math.inf else high / 4 if low == 0 else math.sqrt(low * high)
        earlier, share = share, share_at(guess)
        measured = math.log(share / earlier) / math.log(guess / flow) if min(share, earlier) > 0 else 0
        flow, power = guess, measured if 0.1 < measured < 100 else 1.852
    return math.nan


def _toolkit_loop(path: Path, network: epagis.Network, answers: list[float]) -> float:
    """The project stays open, each solution starts from the last, and pressures come back as one array."""
    count = len(network.junctions)
    ends = network.pipes.melt("diameter", ["node1", "node2"]).groupby("value")["diameter"].max()
    first_flows = (
        29.4 * ends.reindex(network.junctions["dc_id"], fill_value=18).clip(upper=18).to_numpy() ** 2
    )  # 12 ft/s
    with epanet(path) as project:
        buffer = en.doubleArray(en.getcount(project, en.NODECOUNT))
        pressure = np.ctypeslib.as_array((ctypes.c_double * count).from_address(int(buffer.cast())))
        en.addpattern(project, "fire")
        for node in range(1, count + 1):
            en.adddemand(project, node, 0.0, "fire", "fire")

        def solve(flow_change: float) -> None:
            en.setoption(project, en.FLOWCHANGE, flow_change)
            en.runH(project)
            en.getnodevalues(project, en.PRESSURE, buffer)

        def available(node: int, static: np.ndarray, weights: np.ndarray) -> float:
            category, latest = en.getnumdemands(project, node + 1), [0.0]

            def own_share(flow: float) -> float:
                latest[0] = flow
                en.setbasedemand(project, node + 1, category, flow)
                solve(max(_FLOW_CHANGE * flow, 0.045))
                return (static[node] - pressure[node]) / (static[node] - _RESIDUAL_PSI)

            def customer_share(flow: float | None = None) -> float:
                if flow is not None:
                    own_share(flow)
                shares = (static - pressure) * weights
                shares[node] = 0
                return shares.max()

            flow = _secant(own_share, first_flows[node], own_share(first_flows[node]))
            if (share := customer_share()) > 1 - 5 * _TOLERANCE:
                flow = min(flow, _secant(customer_share, latest[0], share))
            en.setbasedemand(project, node + 1, category, 0.0)
            return flow

        def run() -> None:
            en.openH(project)
            en.initH(project, en.NOSAVE)
            solve(0.45)
            static = pressure.copy()
            spare = static - _RESIDUAL_PSI
            to_limit = np.where(spare > 0, spare, static)  # a customer who is low already is held to 0
            weights = np.where((network.junctions["demand"] > 0) & (to_limit > 0), 1 / to_limit, 0.0)
            answers[:] = [available(node, static, weights) if spare[node] > 0 else 0.0 for node in range(count)]

        return seconds(run)


def fire() -> None:
    heading("Fire flow at every junction", "EPANET")
    for name in ("ky4", "Net6"):
        _compare(name, packaged("wntr", name))


def _compare(name: str, path: Path) -> None:
    network, answers = epagis.read(path), list[float]()
    ours = partial(epagis.fire_flow, network, at=0)
    flows = ours()["available_flow"]
    with ThreadPoolExecutor(1) as one:
        all_cores, one_core, theirs = best_in_turn(
            partial(seconds, ours),
            partial(seconds, partial(ours, executor=one)),
            partial(_toolkit_loop, path, network, answers),
        )
    agreeing = np.isclose(flows, answers, rtol=0.01, atol=1).mean()
    row(f"{name}, all cores", all_cores, theirs, f"{agreeing:.1%} of the answers within 1 %")
    row(f"{name}, one core", one_core, theirs)
