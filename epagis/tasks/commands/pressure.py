"""Find PRV settings, and places for more PRVs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Unpack

from epagis.errors import UsageError, option, quietly
from epagis.locations import shown
from epagis.model.units import Quantity
from epagis.tasks.guards import split_layer
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import check_save_as, home_of_scenario, store_scenarios
from epagis.tasks.shared import (
    MAP_SUFFIXES,
    MODEL_SUFFIXES,
    FireFlows,
    FirePressure,
    LayersOutput,
    Model,
    Overwrite,
    Reading,
    check_study_outputs,
    read_model,
)


@task("Manage pressure", "Operate")
def pressure(
    model: Model,
    output: LayersOutput = None,
    *,
    links: Annotated[
        Sequence[str] | None,
        About(
            "Valves and pipes",
            "PRVs to set, and pipes that get a new PRV (default: all the PRVs)",
            metavar="ID,ID",
            picks=("valves", "pipes"),
        ),
    ] = None,
    mode: Annotated[
        Literal["fixed", "day-night", "timed"],
        About("Settings", "one setting for each valve, one for the day and one for the night, or one for each period"),
    ] = "fixed",
    minimum_pressure: Annotated[
        float | str | None,
        About(
            "Minimum pressure",
            "at the customers: a number, or a column of the junctions (default: 14 m or 20 psi)",
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    fire: FireFlows = None,
    places: Annotated[
        int | None,
        About("Places to rank", "for one more PRV (default: none, or 5 if there is no valve to set)", metavar="N"),
    ] = None,
    leakage: Annotated[
        float | str | None,
        About("Measured leakage", "the mean flow that the whole model loses", metavar="FLOW", quantity=Quantity.FLOW),
    ] = None,
    district_leakage: Annotated[
        Location | None,
        About(
            "Leakage by district",
            "the output of a water balance, or a table or polygons with the columns zone and leakage",
            "layer",
            metavar="LAYER",
        ),
    ] = None,
    district_column: Annotated[
        str | None,
        About(
            "District of each pipe",
            "a column of the pipes, for a plain table (default: zone)",
            metavar="COLUMN",
            field_of="pipes",
        ),
    ] = None,
    leakage_in_demands: Annotated[
        bool, About("Demands include the leakage", "take the measured leakage out of the model's demands")
    ] = False,
    save_as: Annotated[
        str | None,
        About("Save as scenario", "keep the valves and settings in the model, as this scenario", metavar="NAME"),
    ] = None,
    managed_model: Annotated[
        Location | None,
        About("Managed model", "a copy of the model with the new settings", "output", MODEL_SUFFIXES, metavar="FILE"),
    ] = None,
    map: Annotated[
        Location | None,
        About(
            "Report or map", "a report (.html) or a picture (.png, .svg, .pdf)", "output", MAP_SUFFIXES, metavar="FILE"
        ),
    ] = None,
    night: Annotated[
        str | None,
        About("Night", "for day-night, such as 22:00-6:00 (default: the best hours)", advanced=True, metavar="FROM-TO"),
    ] = None,
    interval: Annotated[
        str | None,
        About(
            "Length of a period", "for timed, such as 2:00 (default: the patterns' step)", advanced=True, metavar="TIME"
        ),
    ] = None,
    fire_pressure: FirePressure = None,
    tank_reserve: Annotated[
        float,
        About(
            "Tank reserve", "the per cent of its depth that a tank keeps", advanced=True, metavar="N", quantity="none"
        ),
    ] = 25.0,
    leakage_exponent: Annotated[
        float,
        About("Leakage exponent", "N1, from 0.5 to 1.5", advanced=True, metavar="N1", quantity="none"),
    ] = 1.0,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find the PRV settings that lower the mean pressure most, and the best places for one more PRV.

    Every customer keeps the minimum pressure, the tanks still fill, and the stated fire flows hold. With measured
    leakage, the saving is given in cubic metres a day. An ordinary run of the whole model judges the settings.

    Raises
    ------
    DataError
        The model, an ID or a limit is at fault, or a new valve cuts off service even when it is wide open.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.pressure("town.inp", "pressure.gpkg", links=["P31"], minimum_pressure=20)
    >>> outcome.data["mean_pressure"] < outcome.data["mean_pressure_before"]
    True
    """
    from epagis import add_leakage, manage_pressure, outputs
    from epagis.model.amounts import read_option_or_column
    from epagis.model.network import units_of
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    check_study_outputs(output, map)
    if managed_model:
        outputs.check_output(managed_model)
    if leakage is not None and district_leakage:
        raise UsageError(f"Give either {option('leakage')} or {option('district_leakage')}, not both.")
    if save_as:
        check_save_as(model, reading, "studied", "managed_model")
    network = read_model(model, **reading)
    measured: Any = leakage
    if district_leakage:
        measured = network.other_layers.get(str(district_leakage), split_layer(district_leakage))
    spread: dict[str, Any] = {
        "districts": district_column or None,
        "leakage_exponent": leakage_exponent,
        "leakage_in_demands": leakage_in_demands,
        "encoding": reading.get("encoding"),
    }
    home = home_of_scenario(model, save_as, overwrite, reading) if save_as else None
    if save_as and measured is not None:
        home_of_scenario(model, _with_leaks(save_as), overwrite, reading)
    junctions = network.junctions.set_index("dc_id")
    least: Any = read_option_or_column(
        "minimum_pressure", minimum_pressure, Quantity.PRESSURE, units_of(network), junctions
    )
    with locating_faults(network):
        answer = manage_pressure(
            network,
            links or None,
            minimum_pressure=junctions.get(least, least) if isinstance(least, str) else least,
            mode=mode,
            night=night,
            interval=interval,
            fire_flows=fire,
            fire_pressure=fire_pressure,
            tank_reserve=tank_reserve,
            places=places,
            leakage=measured,
            progress=True,
            **spread,
        )
    outcome, managed = outcome_of(answer, output, map), answer.network
    assert managed is not None
    written, advice = list(outcome.outputs), ""
    if managed_model:
        outputs.write(managed, managed_model)
        written.append(Output(shown(managed_model), "model"))
    if "prvs" not in answer.layers:
        advice = f"No valve was set, so there is no scenario. Name a pipe with {option('links')}."
    elif home and save_as:
        from epagis import list_scenarios, save_scenario

        parent = None if reading.get("scenario") == "base" else reading.get("scenario")
        if measured is not None:  # so that the settings can be compared with today's, under the same leaks
            with quietly():
                leaky = add_leakage(network, measured, **spread)
            note = "Today's settings, with the measured leakage"
            home = save_scenario(home, _with_leaks(save_as), leaky, parent=parent, note=note, replace=True)
            parent = _with_leaks(save_as)
        elif _with_leaks(save_as) in list_scenarios(home).index and parent != _with_leaks(save_as):
            advice = f"Do not compare '{save_as}' with '{_with_leaks(save_as)}', which has the leaks of an earlier run."
        note = f"PRV settings, {answer.conditions['settings']}: {answer.conditions['limits']}"
        written.append(
            store_scenarios(save_scenario(home, save_as, managed, parent=parent, note=note, replace=True), model)
        )
    elif not managed_model:
        advice = (
            f"The model was not changed. To keep the settings, add {option('save_as')} or {option('managed_model')}."
        )
    return replace(outcome, outputs=written, summary=f"{outcome.summary}\n\n{advice}".strip())


def _with_leaks(scenario: str) -> str:
    return f"{scenario}-before"
