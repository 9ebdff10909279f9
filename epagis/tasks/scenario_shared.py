"""What the tasks that compare, keep scenarios and calibrate have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, Unpack

from epagis.errors import DataError, UsageError, option
from epagis.locations import shown
from epagis.model.units import Quantity
from epagis.monitor import begin_stage
from epagis.printing import as_columns as as_columns
from epagis.printing import figure_text as figure_text
from epagis.printing import plain_records as plain_records
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.shared import Reading, read_model

if TYPE_CHECKING:
    from epagis.model.network import Network

Name: TypeAlias = Annotated[str, About("Scenario", "the scenario's name", metavar="NAME")]
ServicePressure: TypeAlias = Annotated[
    float | str | None,
    About(
        "Service pressure",
        "the minimum pressure at a junction with a demand (default: 14 m or 20 psi)",
        metavar="P",
        quantity=Quantity.PRESSURE,
    ),
]
Duration: TypeAlias = Annotated[
    str | None, About("Duration", "such as 24:00, or 0 for a snapshot (default: the model's)", metavar="TIME")
]
_UNSTATED = ("crs", "units", "headloss", "layers")


def read_either(model: Location, **reading: Unpack[Reading]) -> Network:
    """One of two models. What the user states of the files, such as their units, may be meant for the other."""
    try:
        return read_model(model, **reading)
    except DataError as error:
        if not any(reading.get(name) for name in _UNSTATED):
            raise
        rest: Any = {name: value for name, value in reading.items() if name not in _UNSTATED}
        try:
            return read_model(model, **rest)
        except DataError:
            raise error from None


def check_scenario_home(model: Location, output: Location | None = None) -> None:
    """Refuse, before any work is done, to keep a scenario where there is no place for it."""
    if suffix_of(output or model) == ".inp":
        raise UsageError(
            f"An INP file has no place for scenarios. Convert '{shown(model)}' to a GeoPackage, and use that."
            if output is None
            else f"An INP file has no place for scenarios. End {option('output')} in .gpkg."
        )


def check_save_as(model: Location, reading: Reading, done: str, instead: str) -> None:
    """Refuse to keep a study's result as a scenario if the model has no place for it, or only a part was read.

    `done` is what the study does to the model, such as "sized". `instead` is the output that can take a part.
    """
    check_scenario_home(model)
    if part := next((name for name in ("as_of", "zone") if reading.get(name) is not None), None):
        raise UsageError(f"With {option(part)}, only a part of the model is {done}. Keep it with {option(instead)}.")


def home_of_scenario(model: Location, name: str, overwrite: bool, reading: Reading) -> Network:
    """The whole model, in which a scenario of this name is to be kept."""
    from epagis.scenarios.stored import Stored

    without: Any = {**reading, "scenario": None}
    whole = read_model(model, **without)
    if (taken := Stored.of(whole).find(name)) and not overwrite:
        raise DataError(
            f"The model already has a scenario '{taken}'. Choose another name, or add {option('overwrite')}."
        )
    return whole


def store_scenarios(network: Network, model: Location, output: Location | None = None) -> Output:
    """Put the scenario tables of `network` into the stored model, or write the whole of it to `output`."""
    from epagis.model.scenario_tables import TABLES
    from epagis.outputs import update_tables, write

    begin_stage("Writing")
    if output:
        write(network, output)
        return Output(shown(output), "model")
    update_tables(model, {name: network.other_layers[name] for name in TABLES}, network=network)
    return Output(shown(model), "layers", TABLES, ": its scenario tables, and nothing else")
