"""EPANET 2.3's answers for a model, and how near ours must be."""

import shutil
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from epanet import toolkit

from kit.inp_files import epanet

NODE_VARIABLES = ["demand", "head", "pressure", "quality"]
LINK_VARIABLES = [
    "flow",
    "velocity",
    "unit_headloss",
    "quality",
    "status",
    "setting",
    "reaction_rate",
    "friction_factor",
]
ENERGY_VARIABLES = ["utilization", "efficiency", "kwh_per_volume", "mean_kw", "peak_kw", "daily_cost"]


def wntr_network(name):
    """A public model that comes with the wntr package."""
    return next(Path(find_spec("wntr").origin).parent.glob(f"library/networks/{name}.inp"))


def give_power_in_kilowatts(project):
    """EPANET 2.3 converts a metric POWER twice."""
    if toolkit.getflowunits(project) >= toolkit.LPS:
        for link in range(1, toolkit.getcount(project, toolkit.LINKCOUNT) + 1):
            if toolkit.getlinktype(project, link) == toolkit.PUMP and not toolkit.getheadcurveindex(project, link):
                power = toolkit.getlinkvalue(project, link, toolkit.PUMP_POWER)
                toolkit.setlinkvalue(project, link, toolkit.PUMP_POWER, power * 0.7457)


def epanet_answers(path, folder):
    """The tables of EPANET's binary output, read here and not by the code under test."""
    copy = Path(shutil.copy(path, folder / "reference.inp"))
    with epanet(copy) as project:
        give_power_in_kilowatts(project)
        toolkit.settimeparam(project, toolkit.STATISTIC, toolkit.SERIES)
        toolkit.solveH(project)
        toolkit.solveQ(project)
        tolerance = toolkit.getoption(project, toolkit.TOLERANCE)
        mass_ratio = toolkit.getstatistic(project, toolkit.MASSBALANCE)
        toolkit.close(project)
    data = copy.with_suffix(".out").read_bytes()
    _, _, nodes, tanks, links, pumps, *_, start, step, _ = np.frombuffer(data, "i4", 15).tolist()
    ids = [_decoded(name) for name in np.frombuffer(data, "S32", nodes + links, 884)]
    node_ids, link_ids = ids[:nodes], ids[nodes:]
    after_network = 884 + 36 * nodes + 52 * links + 8 * tanks
    energy = np.frombuffer(data, [("link", "i4"), ("values", "f4", 6)], pumps, after_network)
    values = np.frombuffer(data[after_network + 28 * pumps : -12], "f4").astype(float)
    rows = values[1:-4].reshape(-1, 4 * nodes + 8 * links)
    times = pd.to_timedelta(start + step * np.arange(len(rows)), unit="s")

    def tables(block, names, ids):
        parts = np.split(block, len(names), axis=1)
        return {name: pd.DataFrame(part, times, ids) for name, part in zip(names, parts, strict=True)}

    return SimpleNamespace(
        nodes=tables(rows[:, : 4 * nodes], NODE_VARIABLES, node_ids),
        links=tables(rows[:, 4 * nodes :], LINK_VARIABLES, link_ids),
        energy=pd.DataFrame(energy["values"], [link_ids[link - 1] for link in energy["link"]], ENERGY_VARIABLES),
        demand_charge=values[0],
        mass_rates=dict(zip(["bulk", "wall", "tank", "source"], values[-4:], strict=True)),
        mass_ratio=mass_ratio,
        tolerance=tolerance,
    )


def _decoded(name):
    name = name.partition(b"\0")[0]
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252")


def assert_near(found, wanted, *, absolute, relative=1e-3, share=0.0, where=None):
    """All of a table but `share` of it is within the tolerance."""
    assert list(found.index) == list(wanted.index)
    excess = (
        (found[wanted.columns].set_axis(wanted.columns, axis=1) - wanted).abs() - relative * wanted.abs() - absolute
    )
    excess = excess.fillna(np.inf) if where is None else excess.fillna(np.inf).where(where, 0.0)
    if (excess > 0).mean(axis=None) > share:
        time, name = excess.stack().idxmax()
        raise AssertionError(f"{name} at {time} is {found.at[time, name]}, not {wanted.at[time, name]}")


def assert_same_hydraulics(results, answers):
    """Heads within 0.01 of the length unit, and flows within 0.1 % plus 0.01 % of the largest."""
    least_flow = 1e-4 * answers.links["flow"].abs().max(axis=None) + 1e-6
    assert_near(results.nodes["head"], answers.nodes["head"], absolute=0.01, relative=1e-6)
    assert_near(results.nodes["pressure"], answers.nodes["pressure"], absolute=0.01)
    assert_near(results.nodes["demand"], answers.nodes["demand"], absolute=least_flow)
    assert_near(results.links["flow"], answers.links["flow"], absolute=least_flow)
    assert_near(results.links["velocity"], answers.links["velocity"], absolute=0.01)


def assert_same_quality(results, answers):
    """99 % of the values within 1 % of the largest, plus twice the tolerance by which parcels merge."""
    absolute = 0.01 * answers.nodes["quality"].max(axis=None) + 2 * answers.tolerance
    for kind in ("nodes", "links"):
        found, wanted = getattr(results, kind)["quality"], getattr(answers, kind)["quality"]
        assert_near(found, wanted, absolute=absolute, relative=0, share=0.01)
