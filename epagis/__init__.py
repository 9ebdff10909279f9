"""Drinking-water network models as GIS layers.

The names in ``__all__`` are the public interface. Every other submodule is private and may change.
"""

from typing import TYPE_CHECKING

from epagis._version import __version__ as __version__
from epagis.lazy import lazy_names

if TYPE_CHECKING:
    from epagis import answers as answers
    from epagis import plot as plot
    from epagis import steps as steps
    from epagis import tasks as tasks
    from epagis.building.pipeline import build as build
    from epagis.building.syncing.merge import Synced as Synced
    from epagis.building.syncing.merge import sync as sync
    from epagis.errors import DataError as DataError
    from epagis.errors import EpagisError as EpagisError
    from epagis.errors import EpagisWarning as EpagisWarning
    from epagis.errors import SimulationError as SimulationError
    from epagis.errors import UsageError as UsageError
    from epagis.formats.epanet_output import read_results as read_results
    from epagis.formats.model_input import read as read
    from epagis.formats.report import write_report as write_report
    from epagis.model.controls import Action as Action
    from epagis.model.controls import Control as Control
    from epagis.model.controls import Premise as Premise
    from epagis.model.controls import Rule as Rule
    from epagis.model.conversion import convert_units as convert_units
    from epagis.model.empty import new as new
    from epagis.model.network import Network as Network
    from epagis.model.options import Backdrop as Backdrop
    from epagis.model.options import Energy as Energy
    from epagis.model.options import Options as Options
    from epagis.model.options import Reactions as Reactions
    from epagis.model.options import Report as Report
    from epagis.model.options import ReportField as ReportField
    from epagis.model.options import Times as Times
    from epagis.scenarios.catalogue import add_to_scenario as add_to_scenario
    from epagis.scenarios.catalogue import adopt_scenario as adopt_scenario
    from epagis.scenarios.catalogue import apply_scenario as apply_scenario
    from epagis.scenarios.catalogue import list_scenarios as list_scenarios
    from epagis.scenarios.catalogue import remove_scenario as remove_scenario
    from epagis.scenarios.catalogue import save_scenario as save_scenario
    from epagis.simulation.batch import Batch as Batch
    from epagis.simulation.batch import Solver as Solver
    from epagis.simulation.results import Results as Results
    from epagis.simulation.run import simulate as simulate
    from epagis.studies.answer import Answer as Answer
    from epagis.studies.assessment.answer import assess as assess
    from epagis.studies.assessment.answer import design_criteria as design_criteria
    from epagis.studies.balance.answer import water_balance as water_balance
    from epagis.studies.calibration.study import Calibration as Calibration
    from epagis.studies.calibration.study import calibrate as calibrate
    from epagis.studies.comparison import Comparison as Comparison
    from epagis.studies.comparison import compare as compare
    from epagis.studies.contouring.answer import contours as contours
    from epagis.studies.filling.demands import fill_demands as fill_demands
    from epagis.studies.filling.elevations import fill_elevations as fill_elevations
    from epagis.studies.filling.point_layers import add_point_layer as add_point_layer
    from epagis.studies.filling.roughness import fill_roughness as fill_roughness
    from epagis.studies.fire import fire_flow as fire_flow
    from epagis.studies.fire import hydrant_curves as hydrant_curves
    from epagis.studies.flushing.answer import plan_flushing as plan_flushing
    from epagis.studies.leaks.answer import find_leaks as find_leaks
    from epagis.studies.outage import outages as outages
    from epagis.studies.outage import valve_failures as valve_failures
    from epagis.studies.pressure.answer import manage_pressure as manage_pressure
    from epagis.studies.pressure.leaks import add_leakage as add_leakage
    from epagis.studies.profiles.answer import profile as profile
    from epagis.studies.renewal.answer import break_rates as break_rates
    from epagis.studies.renewal.answer import plan_renewal as plan_renewal
    from epagis.studies.repairing.answer import repair as repair
    from epagis.studies.scenario_runs import run_scenarios as run_scenarios
    from epagis.studies.simplification import simplify as simplify
    from epagis.studies.simplification.on_assets import results_on_assets as results_on_assets
    from epagis.studies.sizing import size_pipes as size_pipes
    from epagis.studies.sources.answer import source_shares as source_shares
    from epagis.studies.supply.answer import intermittent_supply as intermittent_supply
    from epagis.studies.system_curves.answer import system_curve as system_curve
    from epagis.topology.checks import check as check
    from epagis.topology.graph import to_networkx as to_networkx
    from epagis.topology.traces import trace as trace
    from epagis.topology.zones import pressure_zones as pressure_zones
    from epagis.writing import write as write
else:  # hidden from type checkers, which would otherwise accept any misspelt name
    __all__, __getattr__ = lazy_names(__name__)

    def __dir__() -> list[str]:
        return __all__
