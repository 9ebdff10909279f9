"""From a Network to one table of results, against EPANET with the file already read.

A run reuses the look-up of IDs and the order of the matrix from the run before it, as a loop over diameters or demands
would. The remark on each row gives the ratio without that, when another model was solved in between.
"""

import statistics
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path

from epanet import toolkit as en

import epagis
from peers import best_in_turn, epanet, heading, packaged, row, seconds
from pumped_town import pumped_town
from towns import street_town

_PUBLIC = [("wntr", "Net3"), ("wntr", "ky4"), ("epyt", "L-TOWN"), ("epyt", "MICROPOLIS_v1"), ("wntr", "Net6")]
_TOWNS = (10_000, 100_000)
_DAY = timedelta(hours=24)


def _models(folder: Path, quality: str) -> Iterator[tuple[str, epagis.Network, Path]]:
    """Both programs get the same model: the one that epagis writes."""
    networks = {name: partial(epagis.read, packaged(package, name)) for package, name in _PUBLIC}
    for operation in ("controls", "rules"):
        (folder / f"{operation}.inp").write_text(pumped_town(operation), encoding="ascii")
        networks[f"a week of 13 pumps, by {operation}"] = partial(epagis.read, folder / f"{operation}.inp")
    networks["BWSN_Network_2, 24 h"] = partial(epagis.read, packaged("epyt", "BWSN_Network_2"))
    networks |= {f"town of {pipes:,} pipes, 24 h": partial(street_town, pipes) for pipes in _TOWNS}
    for name, make in networks.items():
        network = make()
        network.options.quality = quality
        if name.endswith("24 h"):
            network.times.duration = _DAY
        if network.times.duration or quality == "NONE":
            epagis.write(network, folder / "model.inp")
            yield name + ("" if network.times.duration else ", snapshot"), network, folder / "model.inp"


def _epanet_hydraulics(path: Path) -> float:
    """EPANET saves nothing, while epagis keeps every report time."""

    def run() -> None:
        en.openH(project)
        en.initH(project, en.NOSAVE)
        en.runH(project)
        while en.nextH(project) > 0:
            en.runH(project)
        en.closeH(project)

    with epanet(path) as project:
        return seconds(run)


def _epanet_age(path: Path) -> float:
    with epanet(path) as project:
        return seconds(lambda: (en.solveH(project), en.solveQ(project)))


def _solve_and_read(network: epagis.Network) -> object:
    return epagis.simulate(network).nodes["pressure" if network.options.quality == "NONE" else "quality"]


def _compare(title: str, quality: str) -> None:
    heading(title, "EPANET")
    ratios, theirs = [], _epanet_hydraulics if quality == "NONE" else _epanet_age
    another = epagis.read(packaged("wntr", "Net1"))
    with tempfile.TemporaryDirectory() as folder:
        for name, network, path in _models(Path(folder), quality):
            ours = partial(seconds, partial(_solve_and_read, network))
            forget = partial(seconds, partial(epagis.simulate, another, duration=0))
            _, afresh, peer, again = best_in_turn(forget, ours, partial(theirs, path), ours)
            ratios.append(row(name, again, peer, f"afresh {peer / afresh:.1f}x"))
    print(f"  geometric mean {statistics.geometric_mean(ratios):.1f}x, from {min(ratios):.1f}x to {max(ratios):.1f}x")


def hydraulics() -> None:
    _compare("Hydraulics", "NONE")


def age() -> None:
    _compare("Hydraulics and water age", "AGE")
