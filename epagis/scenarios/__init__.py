"""Scenarios: named differences from a model, which are stored with it."""

from epagis.scenarios.catalogue import (
    add_to_scenario,
    adopt_scenario,
    apply_scenario,
    list_scenarios,
    misfits,
    remove_scenario,
    save_scenario,
)

__all__ = [
    "add_to_scenario",
    "adopt_scenario",
    "apply_scenario",
    "list_scenarios",
    "misfits",
    "remove_scenario",
    "save_scenario",
]
