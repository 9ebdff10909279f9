"""Solve a network over time."""

import os
from collections.abc import Sequence
from contextlib import closing, nullcontext
from datetime import timedelta
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from epagis.errors import EpagisError, SimulationError, quietly
from epagis.model.network import Network
from epagis.model.result_inputs import SolvedInputs
from epagis.model.schema import NODE_LAYERS
from epagis.model.volume_curves import doubtful_volume_curves
from epagis.simulation import accounts, hydraulics_file
from epagis.simulation.along_pipes import high_point_warnings
from epagis.simulation.background import ahead
from epagis.simulation.chatter import ChatterWatch
from epagis.simulation.chunks import Hydraulics, is_quick, report_times
from epagis.simulation.conservation import Trouble, mass_troubles
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.prepared import Prepared, prepare
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.simulation.quality_run import QualityRun
from epagis.simulation.results import Results, Run, time_index, warning_table
from epagis.simulation.translation.quality import quality_model
from epagis.simulation.troubles import failure_of, troubles_of
from epagis.simulation.variables import EngineSource
from epagis.simulation.velocities import velocity_troubles
from epagis_solver.jit import Array

_LIBRARY_MEMORY = 2 * 2**30


def simulate(
    network: Network,
    *,
    quality: bool | str = True,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
    output_folder: str | os.PathLike[str] | None = None,
) -> Results:
    """Solve the hydraulics, and the water quality if the model asks for it. The network is not changed.

    Parameters
    ----------
    quality
        True runs the model's own quality analysis, and False or `"none"` leaves it out. `"age"`, `"chemical"`, or
        `"trace:"` and a node's ID run that analysis instead.
    duration
        In place of the model's: `"24:00"`, hours, or a timedelta. 0 gives a snapshot.
    progress
        Show a progress bar if the run is long, and say when the engine is being compiled.
    output_folder
        Where the file of the option HYDRAULICS SAVE goes. With none, it is not saved.

    Raises
    ------
    DataError
        The model has faults. The message lists them all.
    SimulationError
        The network cannot be solved. The error's `results` hold the report times reached.
    TypeError
        `network` is a path. Read it first.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> results = epagis.simulate(net, duration="6:00", quality="age")
    >>> len(results.times)
    7
    >>> bool(results.nodes["quality"].iloc[-1].max() > 5)
    True
    """
    with compile_notice(progress):
        prepared = prepare(network, duration=duration, quality=quality)
        return solve(prepared, progress=progress, output_folder=output_folder)


def solve(
    prepared: Prepared,
    *,
    progress: bool = False,
    output_folder: str | os.PathLike[str] | None = None,
    memory: int = _LIBRARY_MEMORY,
) -> Results:
    """Results that would take more than `memory` bytes are kept in temporary files."""
    return solve_qualities([prepared], progress=progress, output_folder=output_folder, memory=memory)[0]


def solve_qualities(
    analyses: Sequence[Prepared],
    *,
    progress: bool = False,
    output_folder: str | os.PathLike[str] | None = None,
    memory: int = _LIBRARY_MEMORY,
) -> list[Results]:
    """The results of models that differ only in their water quality analysis. The hydraulics are solved once."""
    prepared = analyses[0]
    model, options = prepared.model, prepared.columns.network.options
    tables = 1 if options.quality == "NONE" else 1 + len(analyses)
    row_bytes = 4 * (2 * len(model.elevation) + len(model.start)) * tables
    on_disk = len(report_times(model)) * row_bytes > memory
    notes: list[Trouble] = [(None, "input", None, note) for note in prepared.columns.network.notes]
    for row, problem in doubtful_volume_curves(prepared.columns):
        tank = prepared.columns.id_of("tanks", row)
        notes.append((None, "volume-curve", tank, f"Tank '{tank}' {problem}"))
    save_to = _place_to_save(prepared, output_folder, notes)

    full = np.zeros(len(model.tanks), bool)
    hydraulics, routers = _run(analyses, full, save_to, progress, on_disk)
    if routers and isinstance(hydraulics, HydraulicRun):
        # EPANET routes quality after all the hydraulics, and takes a tank that ends full to be full throughout.
        full = hydraulics.system.tanks["volume"] >= model.tanks["most_volume"]
        if routers[0].depends_on(full):
            with quietly():  # the first run has warned
                hydraulics, routers = _run(analyses, full, None, progress, on_disk)

    results = [_results(each, hydraulics, router, [*notes]) for each, router in zip_longest(analyses, routers)]
    if isinstance(hydraulics, HydraulicRun) and (failure := failure_of(hydraulics, prepared.ids)):
        raise SimulationError(failure, results[0])
    return results


def _place_to_save(prepared: Prepared, folder: str | os.PathLike[str] | None, notes: list[Trouble]) -> Path | None:
    options = prepared.columns.network.options
    if options.hydraulics != "SAVE":
        return None
    name = hydraulics_file.bare_name(options.hydraulics_file, ".hyd")
    if folder is None:
        notes.append((None, "input", None, f"HYDRAULICS SAVE did not write '{name}', as the run has no output folder."))
        return None
    path = Path(folder, name)
    if path.exists() and not hydraulics_file.is_hydraulics_file(path):
        raise EpagisError(f"HYDRAULICS SAVE would replace '{path}', which is no hydraulics file. Give it another name.")
    return path


def _run(
    analyses: Sequence[Prepared], full: Array, save_to: Path | None, progress: bool, on_disk: bool
) -> tuple[Hydraulics, list[QualityRun]]:
    """Hydraulics and quality each have a thread, so quality follows a few chunks behind on the second core."""
    prepared = analyses[0]
    model, network = prepared.model, prepared.columns.network
    routed = network.options.quality != "NONE"
    routers = [
        QualityRun(model, quality_model(each.columns, model), full, on_disk=on_disk) for each in analyses if routed
    ]
    hydraulics: Hydraulics
    with routers[0].compiling() if routers else nullcontext():
        if network.options.hydraulics == "USE":
            hydraulics = hydraulics_file.SavedHydraulics(model, prepared.ids, _file_to_use(network), on_disk=on_disk)
        else:
            every_step = routed or save_to is not None
            hydraulics = HydraulicRun(model, on_disk=on_disk, every_step=every_step, structure=prepared.structure())

    def interrupt() -> None:
        hydraulics.interrupt()
        for router in routers:
            router.interrupt()

    chunks = hydraulics.chunks()
    if routers or not is_quick(model):
        chunks = ahead(chunks, interrupt)
    for router in routers:
        chunks = router.routed(chunks)
    if routers:
        chunks = ahead(chunks, interrupt)
    if save_to:
        chunks = hydraulics_file.saved(chunks, model, hydraulics.device_link, save_to)
    if isinstance(hydraulics, HydraulicRun):
        chunks = ChatterWatch(hydraulics, prepared.ids, [rule.name for rule in network.rules]).over(chunks)
    with closing(chunks), progress_bar("Solving", model.options["duration"][0], progress) as show:
        for chunk in chunks:
            show(chunk.steps["time"].max(initial=0))
    return hydraulics, routers


def _file_to_use(network: Network) -> Path:
    """Beside the model, under the name that it gives or, since models move between machines, its last part."""
    name = network.options.hydraulics_file or ""
    folder = Path() if network.path is None else network.path if network.path.is_dir() else network.path.parent
    as_given = folder / name.replace("\\", "/")
    is_local = not name.startswith(("\\\\", "//"))  # merely looking at a network share sends the user's credentials
    return as_given if is_local and as_given.is_file() else folder / hydraulics_file.bare_name(name, ".hyd")


def _results(prepared: Prepared, hydraulics: Hydraulics, router: QualityRun | None, notes: list[Trouble]) -> Results:
    model, ids, units, columns = prepared.model, prepared.ids, prepared.units, prepared.columns
    options = columns.network.options
    tables = hydraulics.tables | (router.tables if router else {})
    details: dict[str, Any] = {"warnings": partial(warning_table, notes)}
    ever_cut_off = True
    if isinstance(solver := hydraulics, HydraulicRun):
        charge, rates = columns.network.energy.demand_charge, router.mass_rates() if router else {}
        rule_names = {number: rule.name for number, rule in enumerate(columns.network.rules)}
        layers = {layer: columns.rows(layer) for layer in NODE_LAYERS}
        ever_cut_off = bool(solver.alerts.cut_off["steps"].any())
        details = {
            "warnings": lambda: warning_table(
                [
                    *notes,
                    *troubles_of(solver, ids, units, [*rule_names.values()]),
                    *velocity_troubles(solver, ids, units),
                ]
            ),
            "energy": partial(accounts.energy_table, solver, ids["links"], units, charge),
            "log": partial(accounts.log_of, solver, ids, layers, units, rule_names, rates),
        }
    source = EngineSource(model, units, tables, hydraulics.device_link, ever_cut_off)
    if router:
        substance = {"AGE": "water age", "TRACE": "the traced water"}.get(options.quality, options.chemical_name)
        notes += mass_troubles(router, source, ids, substance)
    run = Run(
        source=source,
        ids=ids,
        has_quality=router is not None,
        analysis=(options.quality, options.trace_node) if router else None,
        units=(units.flow, units.pressure),
        mass_balance=router.mass_balance() if router else {},
        inputs=SolvedInputs(prepared.given, columns),
        **details,
    )
    results = Results(run, time_index(report_times(model)[: tables["head"].length]))
    notes += high_point_warnings(results, columns.network)  # the table of warnings is made from them later
    return results
