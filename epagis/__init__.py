"""Drinking-water network models as GIS layers.

The names in ``__all__`` are the public interface. Every submodule but `plot` is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epagis._version import __version__ as __version__

# Names load on first use, so that `epagis --help` does not wait for GeoPandas and Numba.
_HOMES = {
    "errors": ["DataError", "EpagisError", "EpagisWarning", "SimulationError"],
    "model.controls": ["Action", "Control", "Premise", "Rule"],
    "model.network": ["Network"],
    "model.options": ["Backdrop", "Energy", "Options", "Reactions", "Report", "ReportField", "Times"],
    "formats.reading": ["read"],
    "formats.writing": ["write"],
    "formats.epanet_output": ["read_results"],
    "formats.report": ["write_report"],
    "model.conversion": ["convert_units"],
    "simulation.results": ["Results"],
    "simulation.run": ["simulate"],
    "topology.checking": ["check"],
    "topology.graph": ["to_networkx"],
    "topology.tracing": ["trace"],
    "topology.zones": ["pressure_zones"],
    "building.pipeline": ["build"],
    "studies.fire": ["fire_flow"],
    "studies.outage": ["outages"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted([*_MODULE_OF, "plot", "steps"])

if TYPE_CHECKING:
    from epagis import plot as plot
    from epagis import steps as steps
    from epagis.model.network import Network as Network


def __getattr__(name: str) -> Any:
    if name in ("plot", "steps"):
        return import_module(f"epagis.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'epagis' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"epagis.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
