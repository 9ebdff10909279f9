"""What the QGIS plugin must know of epagis before it can run it. This is stored in the plugin's zip."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from epagis._version import __version__
from epagis.formats.layers import settings
from epagis.maps.catalogue import drawing_order, layer_title
from epagis.maps.forms import form_of
from epagis.model.column_names import short_names
from epagis.model.network import Network, units_of
from epagis.model.options import Options, Times
from epagis.model.schema import COMPANIONS, LAYERS, SIDE_TABLES, known_columns
from epagis.model.units import FLOW_UNITS, PRESSURE_UNITS, Quantity
from epagis.tasks.registry import declarations

_OTHER_LAYERS = "findings repairs customers customer_lines set_aside node_series link_series sites high_points"
_TIME = "hours, or hours and minutes such as 0:30"

_CONVERT = "to change this, and the numbers with it, choose Plugins > epagis > Change the units"
_WORDS = {
    "H-W": "Hazen-Williams",
    "D-W": "Darcy-Weisbach",
    "C-M": "Chezy-Manning",
    "DDA": "Always met in full",
    "PDA": "Depend on pressure",
    "AGE": "Water age",
    "TRACE": "Share from one node",
    **{code: label for code, (_, label) in FLOW_UNITS.items()},
}
# The settings of the dock, by group: the field in the model's table, its label, and its help.
_SETTINGS = {
    "Times": (
        ("duration", "Duration", f"{_TIME}; 0 solves one moment"),
        ("hydraulic_step", "Hydraulic step", _TIME),
        ("pattern_step", "Pattern step", _TIME),
        ("report_step", "Report step", f"how often results are kept, in {_TIME}"),
        ("start_clocktime", "Time of day at the start", "such as 6:00"),
        ("start_date", "Start date", "such as 2030-06-21, to line the results up with loggers"),
        ("time_zone", "Time zone", "such as Europe/London or UTC+02:00"),
    ),
    "Hydraulics": (
        ("units", "Flow units", _CONVERT),
        ("headloss", "Head loss formula", "each formula has its own kind of roughness"),
        ("pattern", "Default pattern", "for demands that name none"),
        ("demand_multiplier", "Demand multiplier", "it scales every demand"),
        ("demand_model", "Demands", "whether a demand falls when its pressure is low"),
        ("minimum_pressure", "Minimum pressure", "at or below this, a demand that depends on pressure stops"),
        ("required_pressure", "Required pressure", "at or above this, it is met in full"),
    ),
    "Water quality": (
        ("quality", "Analysis", "what is followed through the network"),
        ("trace_node", "Node to trace from", "its ID"),
        ("quality_step", "Quality step", f"{_TIME}; blank is a tenth of the hydraulic step"),
        ("chemical_name", "Chemical", "its name"),
        ("chemical_units", "Chemical's units", "mg/L or ug/L"),
        ("global_bulk", "Bulk coefficient", "per day; negative for decay"),
        ("global_wall", "Wall coefficient", "negative for decay"),
        ("bulk_order", "Bulk order", "the order of the reaction in the water"),
        ("wall_order", "Wall order", "0 or 1"),
        ("tank_order", "Tank order", "the order of the reaction in tanks"),
        ("limiting_potential", "Limiting concentration", "the level that growth or decay approaches"),
        ("roughness_correlation", "Roughness correlation", "it derives wall coefficients from roughness"),
        ("diffusivity", "Diffusivity", "relative to that of chlorine"),
        ("tolerance", "Quality tolerance", "the least difference that makes a new parcel of water"),
    ),
    "Energy": (
        ("energy_efficiency", "Pump efficiency (%)", "for pumps with no efficiency curve"),
        ("energy_price", "Price per kWh", "for pumps with no price of their own"),
        ("energy_pattern", "Price pattern", "the ID of a pattern"),
        ("energy_demand_charge", "Charge per peak kW", "on all pumps together"),
    ),
    "Advanced": (
        ("pattern_start", "Pattern start", f"how far into the patterns the run begins, in {_TIME}"),
        ("report_start", "Report start", f"when the first results are kept, in {_TIME}"),
        ("rule_step", "Rule step", f"{_TIME}; blank is a tenth of the hydraulic step"),
        ("statistic", "Stored statistic", "what the result fields hold; with none, the time of peak demand"),
        ("pressure_exponent", "Pressure exponent", "of demands that depend on pressure"),
        ("emitter_exponent", "Emitter exponent", "0.5 for a nozzle"),
        ("specific_gravity", "Specific gravity", "relative to water"),
        ("viscosity", "Viscosity", "relative to water at 20 °C"),
        ("trials", "Most trials", "for each time step"),
        ("accuracy", "Accuracy", "the relative change in flows at which the trials stop"),
        ("unbalanced", "If a step does not converge", "stop the run, or go on with a warning"),
        ("damp_limit", "Damping limit", "the accuracy at which damping begins; 0 for none"),
    ),
}


def manifest() -> dict[str, Any]:
    drawn = [*LAYERS, *COMPANIONS, *_OTHER_LAYERS.split()]
    short = {name: each for table in settings.TABLES for name, each in settings.short_names(table).items()}
    short |= {name: each for table in (*LAYERS, *SIDE_TABLES) for name, each in short_names(table).items()}
    named = [*drawn, *SIDE_TABLES, *settings.TABLES, "controls", "rules"]
    return {
        "version": __version__,
        "tasks": declarations(),
        "settings": list(_settings()),
        **_unit_tables(),
        "short_names": short,
        "listed_in": _listed_in(named),
        "drawing_order": drawing_order(drawn),
        "titles": {name: layer_title(name) for name in named},
    }


def _listed_in(layers: Sequence[str]) -> dict[str, list[tuple[str, str]]]:
    """For the tables of patterns and curves, each layer and column whose box in a form lists their IDs."""
    found: dict[str, list[tuple[str, str]]] = {}
    for layer in dict.fromkeys(layers):
        columns = list(dict.fromkeys([*known_columns(layer), "pattern"]))
        for box in form_of(layer, pd.DataFrame(columns=columns), None):
            if box.refers_to:
                found.setdefault(box.refers_to, []).append((layer, box.column))
    return found


def _unit_tables() -> dict[str, Any]:
    """For each of the flow units, the unit of each quantity; and the label of each unit of pressure."""
    model, labels = Network(units="LPS", headloss="D-W"), {}
    for code in FLOW_UNITS:
        model.options.units = code
        labels[code] = {str(quantity): units_of(model).label(quantity) for quantity in Quantity}
    return {"units": labels, "pressure_units": {code: label for code, (_, label) in PRESSURE_UNITS.items()}}


def _settings() -> Iterator[dict[str, Any]]:
    choices = {each.name: each.metadata.get("choices", ()) for kind in (Options, Times) for each in fields(kind)}
    usual = settings.to_tables(Network(units="LPS", headloss="H-W"))
    for group, listed in _SETTINGS.items():
        for name, label, meaning in listed:
            table = "times" if name in usual["times"] else "options"
            default = usual[table][name].iloc[0]
            words = [(word, _WORDS.get(word, word.capitalize())) for word in choices.get(name, ())]
            is_unset = name in ("units", "headloss")  # these are never assumed
            yield {
                "group": group,
                "table": table,
                "name": name,
                "label": label,
                "help": f"{meaning[0].upper()}{meaning[1:]}.",
                "choices": [(None, "Not stated")] * is_unset + words,
                "default": default if isinstance(default, str) and not is_unset else None,
                "quantity": settings.QUANTITIES.get(name),
                "locked": name == "units",  # to change it alone would change what every number means
            }
