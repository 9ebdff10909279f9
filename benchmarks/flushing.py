"""A whole flushing plan, against EPANET solving just the steps that were chosen: python benchmarks/flushing.py"""

import time

from epanet import toolkit as en

import epagis
from peers import epanet, heading, packaged, row


def _compare(package: str, name: str) -> None:
    network = epagis.read(path := packaged(package, name))
    epagis.plan_flushing(network, mains=network.pipes["dc_id"][:1], at=0)  # loads the engine
    start = time.perf_counter()
    plan = epagis.plan_flushing(network, at=0)
    ours, roles, slowest = time.perf_counter() - start, plan.layers["step_pipes"], float("inf")
    with epanet(path) as project:
        en.settimeparam(project, en.DURATION, 0)
        en.addpattern(project, "steady")
        links = roles["dc_id"].map(lambda name: en.getlinkindex(project, name))
        start = time.perf_counter()
        for step in plan.layers["steps"].itertuples():
            shut, run = (links[roles["step"].eq(step.step) & roles["role"].eq(role)] for role in ("shut", "flushed"))
            hydrant = en.getnodeindex(project, step.hydrant)
            en.adddemand(project, hydrant, step.flow / en.getoption(project, en.DEMANDMULT), "steady", "")
            for link in shut:
                en.setlinkvalue(project, link, en.INITSTATUS, 0)
            en.openH(project)
            en.initH(project, en.NOSAVE)
            en.runH(project)
            slowest = min(slowest, *(en.getlinkvalue(project, link, en.VELOCITY) for link in run))
            en.closeH(project)
            for link in shut:
                en.setlinkvalue(project, link, en.INITSTATUS, 1)
            en.deletedemand(project, hydrant, en.getnumdemands(project, hydrant))
        theirs = time.perf_counter() - start
    found = "{share_cleaned:.1%} cleaned, {steps} steps, {valve_movements} valve movements".format(**plan.figures)
    row(name, ours, theirs, f"{found}; EPANET's least velocity in a run is {slowest:.2f}")


def flushing() -> None:
    heading("Planning, against a replay alone", "EPANET")
    _compare("epyt", "L-TOWN")
    _compare("wntr", "ky4")


if __name__ == "__main__":
    flushing()
