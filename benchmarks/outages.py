"""An outage of every pipe, against a loop on EPANET's toolkit."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from epanet import toolkit as en

import epagis
from peers import best_in_turn, epanet, heading, packaged, row, seconds

_REQUIRED_PSI, _FLOW_CHANGE_GPM = 20.0, 0.045


def _toolkit_loop(path: Path, network: epagis.Network, answers: list[float]) -> float:
    """The project stays open, each solution starts from the last, and the deficits come back as one array.

    It finds only the demand that is lost. It does not find the valves, or who is cut off. The toolkit cannot close a
    check valve, so those few pipes are left out.
    """
    with epanet(path) as project:
        buffer = en.doubleArray(en.getcount(project, en.NODECOUNT))
        values = np.ctypeslib.as_array((ctypes.c_double * len(network.junctions)).from_address(int(buffer.cast())))
        en.setdemandmodel(project, en.PDA, 0.0, _REQUIRED_PSI, 0.5)
        en.setoption(project, en.FLOWCHANGE, _FLOW_CHANGE_GPM)
        en.setoption(project, en.TRIALS, 100)

        def deficit() -> float:
            en.runH(project)
            en.getnodevalues(project, en.DEMANDDEFICIT, buffer)
            return values.sum()

        def without(pipe: int) -> float:
            if en.getlinktype(project, pipe) == en.CVPIPE:
                return np.nan
            status = en.getlinkvalue(project, pipe, en.STATUS)
            en.setlinkvalue(project, pipe, en.STATUS, 0)
            lost = deficit()
            en.setlinkvalue(project, pipe, en.STATUS, status)
            return lost

        def run() -> None:
            en.openH(project)
            en.initH(project, en.NOSAVE)
            before = deficit()
            for control in range(1, en.getcount(project, en.CONTROLCOUNT) + 1):
                en.setcontrolenabled(project, control, 0)
            answers[:] = [without(en.getlinkindex(project, name)) - before for name in network.pipes["dc_id"]]

        return seconds(run)


def outages() -> None:
    heading("An outage of every pipe", "EPANET")
    for name in ("ky4", "Net6"):
        path = packaged("wntr", name)
        network, answers = epagis.read(path), list[float]()
        ours = partial(epagis.outages, network, at=0)
        lost = ours()["outage_total"]
        with ThreadPoolExecutor(1) as one:
            all_cores, one_core, theirs = best_in_turn(
                partial(seconds, ours),
                partial(seconds, partial(ours, executor=one)),
                partial(_toolkit_loop, path, network, answers),
                rounds=2,
            )
        agreeing = np.isclose(lost, answers, rtol=0.01, atol=0.5)[~np.isnan(answers)].mean()
        row(f"{name}, all cores", all_cores, theirs, f"{agreeing:.1%} of the answers within 1 % or 0.5 gpm")
        row(f"{name}, one core", one_core, theirs)
