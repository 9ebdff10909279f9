"""The speeds and settings that a run found for its devices, as timed controls."""

import numpy as np

from epagis.errors import SimulationError, quietly
from epagis.model.controls import Action, Control
from epagis.model.network import Network
from epagis.simulation.background import ahead
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.prepared import prepare
from epagis.simulation.translation.links import setting_units
from epagis.simulation.troubles import failure_of
from epagis_solver.codes import LinkKind, Status
from epagis_solver.records import NO_SETTING


def solved_settings(network: Network) -> list[Control]:
    """A control for each change, at every hydraulic step. Raises the errors of a run."""
    with quietly():
        prepared = prepare(network, quality=False)
    run = HydraulicRun(prepared.model, every_step=True, structure=prepared.structure())
    devices = np.flatnonzero(run.system.devices["is_regulated"])
    links = run.device_link[devices]
    kinds, ids = prepared.model.link_kinds()[links], prepared.ids["links"][links]
    controls, latest = [], dict[str, str | float]()
    for steps, solutions in ahead(run.chunks(), run.interrupt):
        settings, statuses = solutions.setting[:, devices], solutions.status[:, devices]
        is_fixed = settings == np.float32(NO_SETTING)
        is_closed = (statuses == Status.CLOSED) & (is_fixed | np.isin(kinds, [LinkKind.PUMP, LinkKind.TCV]))
        settings = settings * setting_units(kinds, prepared.units)
        for at in np.ndindex(settings.shape):
            value = "CLOSED" if is_closed[at] else "OPEN" if is_fixed[at] else float(f"{settings[at]:.7g}")
            if latest.get(link := ids[at[1]]) != value:
                latest[link] = value
                controls.append(Control(Action(link, value), "TIME", int(steps["time"][at[0]]) / 3600))
    if failure := failure_of(run, prepared.ids):
        raise SimulationError(failure)
    return controls
