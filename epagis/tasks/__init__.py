"""Whole jobs, from files to files. Each is also a command, a QGIS algorithm and an ArcGIS tool.

A task returns an `Outcome`. To follow or cancel it, call it inside a `Monitor`.
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from epagis.errors import Fault, UsageError
from epagis.monitor import Cancelled, Monitor
from epagis.tasks.outcome import Outcome, Output

if TYPE_CHECKING:
    from epagis.tasks.commands.assess import assess as assess
    from epagis.tasks.commands.assess import criteria as criteria
    from epagis.tasks.commands.balance import balance as balance
    from epagis.tasks.commands.build import build as build
    from epagis.tasks.commands.calibrate import calibrate as calibrate
    from epagis.tasks.commands.check import check as check
    from epagis.tasks.commands.compare import compare as compare
    from epagis.tasks.commands.contours import contours as contours
    from epagis.tasks.commands.convert import convert as convert
    from epagis.tasks.commands.fill import add_point_layer as add_point_layer
    from epagis.tasks.commands.fill import fill_demands as fill_demands
    from epagis.tasks.commands.fill import fill_elevations as fill_elevations
    from epagis.tasks.commands.fill import fill_roughness as fill_roughness
    from epagis.tasks.commands.fireflow import fireflow as fireflow
    from epagis.tasks.commands.flush import flush as flush
    from epagis.tasks.commands.info import info as info
    from epagis.tasks.commands.leaks import leaks as leaks
    from epagis.tasks.commands.map import map as map
    from epagis.tasks.commands.new import new as new
    from epagis.tasks.commands.outages import outages as outages
    from epagis.tasks.commands.plugin import plugin_arcgis as plugin_arcgis
    from epagis.tasks.commands.plugin import plugin_qgis as plugin_qgis
    from epagis.tasks.commands.pressure import pressure as pressure
    from epagis.tasks.commands.profile import profile as profile
    from epagis.tasks.commands.renewal import renewal as renewal
    from epagis.tasks.commands.repair import repair as repair
    from epagis.tasks.commands.run import run as run
    from epagis.tasks.commands.sample import sample as sample
    from epagis.tasks.commands.scenario import scenario_add as scenario_add
    from epagis.tasks.commands.scenario import scenario_apply as scenario_apply
    from epagis.tasks.commands.scenario import scenario_list as scenario_list
    from epagis.tasks.commands.scenario import scenario_new as scenario_new
    from epagis.tasks.commands.scenario import scenario_remove as scenario_remove
    from epagis.tasks.commands.scenario import scenario_rename as scenario_rename
    from epagis.tasks.commands.scenario import scenario_run as scenario_run
    from epagis.tasks.commands.scenario import scenario_save as scenario_save
    from epagis.tasks.commands.simplify import results_on_assets as results_on_assets
    from epagis.tasks.commands.simplify import simplify as simplify
    from epagis.tasks.commands.size import size as size
    from epagis.tasks.commands.sources import source_shares as source_shares
    from epagis.tasks.commands.supply import supply as supply
    from epagis.tasks.commands.sync import sync as sync
    from epagis.tasks.commands.system_curve import system_curve as system_curve
    from epagis.tasks.commands.trace import trace as trace
else:

    def __getattr__(name: str) -> Any:
        if name != "__all__" and (name.startswith("_") or find_spec(f"{__name__}.{name}")):
            raise AttributeError(name)
        from epagis.tasks.registry import all_tasks

        listed = {task.name: task.function for task in all_tasks().values() if task.listed}
        if name == "__all__":
            return sorted([*listed, *(kind.__name__ for kind in _CLASSES)])
        if name not in listed:
            raise AttributeError(f"module 'epagis.tasks' has no attribute {name!r}")
        return listed[name]


_CLASSES = (Cancelled, Fault, Monitor, Outcome, Output, UsageError)
