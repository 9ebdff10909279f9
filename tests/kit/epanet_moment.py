"""One moment of a model in EPANET, to put a study's answers back into."""

import shutil
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
from epanet import toolkit as en

from kit import SAMPLE
from kit.epanet_answers import wntr_network
from kit.inp_files import epanet

# Each model's file, the hour to study, and a metre of water in its pressure unit.
MODELS = {"town": (SAMPLE / "town.inp", 7, 1.0), "ky4": (wntr_network("ky4"), 0, 0.4333 / 0.3048)}


class EpanetMoment(ExitStack):
    """The model run to a time. Tank and time controls are then switched off, and the solutions made tight."""

    def __init__(self, path, hours, folder, keep_controls=False):
        super().__init__()
        self.project = project = self.enter_context(epanet(Path(shutil.copy(path, folder / "moment.inp"))))
        en.addpattern(project, "steady")
        self.nodes = [en.getnodeid(project, k + 1) for k in range(en.getcount(project, en.NODECOUNT))]
        self.junctions = self.nodes[: len(self.nodes) - en.getcount(project, en.TANKCOUNT)]
        for node in range(1, len(self.junctions) + 1):
            en.adddemand(project, node, 0.0, "steady", "fire")
        en.openH(project)
        en.initH(project, en.NOSAVE)
        while en.runH(project) < 3600 * hours:
            en.nextH(project)
        for control in range(1, en.getcount(project, en.CONTROLCOUNT) + 1):
            en.setcontrolenabled(project, control, int(keep_controls))
        en.setoption(project, en.ACCURACY, 1e-5)
        en.setoption(project, en.TRIALS, 200)

    def values(self, code):
        en.runH(self.project)
        return pd.Series([en.getnodevalue(self.project, k + 1, code) for k in range(len(self.nodes))], self.nodes)

    def pressures(self):
        return self.values(en.PRESSURE)

    def drawing(self, node, flow):
        """The pressures with an extra flow at a junction."""
        index = en.getnodeindex(self.project, node)
        category = en.getnumdemands(self.project, index)
        en.setbasedemand(self.project, index, category, flow)
        pressures = self.pressures()
        en.setbasedemand(self.project, index, category, 0.0)
        return pressures

    def delivered(self, closed_pipes, required_pressure):
        """Each junction's pressure-driven demand, with some pipes closed."""
        project = self.project
        en.setdemandmodel(project, en.PDA, 0.0, required_pressure, 0.5)
        en.setoption(project, en.FLOWCHANGE, 1e-3)  # ACCURACY alone leaves a trickle at junctions that are cut off
        links = [en.getlinkindex(project, name) for name in closed_pipes]
        before = [en.getlinkvalue(project, link, en.STATUS) for link in links]
        for link in links:
            en.setlinkvalue(project, link, en.STATUS, 0)
        # A pump of constant power that is shut in builds miles of head, which forces demands past their full value.
        demands = self.values(en.DEMANDFLOW).clip(upper=self.values(en.FULLDEMAND))[self.junctions]
        for link, status in zip(links, before, strict=True):
            en.setlinkvalue(project, link, en.STATUS, status)
        return demands

    def undelivered(self, pipe, hours):
        """The cubic metres that customers miss, if a model in L/s runs on with a pipe closed.

        It is the demand less what the reservoirs and tanks gave. EPANET's own deficit is too small, since its tanks
        go on supplying for a step after they are empty.
        """
        project, missed, passed = self.project, 0.0, 0
        en.setdemandmodel(project, en.PDA, 0.0, 14.0, 0.5)
        en.settimeparam(project, en.HYDSTEP, 900)
        en.setlinkvalue(project, en.getlinkindex(project, pipe), en.STATUS, 0)
        is_reservoir = [en.getnodetype(project, k + 1) == en.RESERVOIR for k in range(len(self.nodes))]
        stored = self.values(en.TANKVOLUME).sum()
        while passed < 3600 * hours:
            rate = self.values(en.FULLDEMAND)[self.junctions].sum() + self.values(en.DEMAND)[is_reservoir].sum()
            step = en.nextH(project)
            missed, passed = missed + rate * step / 1000, passed + step
        return missed - (stored - self.values(en.TANKVOLUME).sum())
