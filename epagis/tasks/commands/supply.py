"""Intermittent supply, with household tanks and a rota."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Unpack

from epagis.model.units import Quantity
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import LayersOutput, MapOutput, Model, Overwrite, Reading, check_study_outputs, read_model

_TABLES = (".csv", ".xlsx")


@task("Intermittent supply", "Operate")
def supply(
    model: Model,
    output: LayersOutput = None,
    *,
    rota: Annotated[
        Location | None,
        About("Rota", "a table with the columns zone or valve, start and end", "file", _TABLES, metavar="FILE"),
    ] = None,
    zone_column: Annotated[
        str | None,
        About("Zone field", "the junctions' field of zones (default: zone, or else pressure zones)", metavar="FIELD"),
    ] = None,
    tank: Annotated[
        float | str | None,
        About(
            "Household tank",
            "a volume such as 500 L, or a field (default: by the days of storage)",
            metavar="V",
            quantity=Quantity.VOLUME,
        ),
    ] = None,
    storage_days: Annotated[
        float | None,
        About(
            "Days of storage",
            "the size of a tank with no volume, in days of demand (default: 1)",
            metavar="N",
            quantity="none",
        ),
    ] = None,
    inlet_height: Annotated[
        float | str | None,
        About(
            "Height of the inlets",
            "for roof tanks: the height above the ground, or a field (default: tanks stand on the ground)",
            metavar="H",
            quantity=Quantity.LENGTH,
        ),
    ] = None,
    connection_flow: Annotated[
        float | str | None,
        About(
            "Flow of a connection",
            "its flow at the required pressure, or a field (default: a day's demand in 4 hours)",
            metavar="Q",
            quantity=Quantity.FLOW,
        ),
    ] = None,
    required_pressure: Annotated[
        float | str | None,
        About(
            "Required pressure",
            "the pressure at which a connection gives that flow (default: a pressure-driven model's, or else 10 m)",
            advanced=True,
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    days: Annotated[
        int | None,
        About("Days", "how many days to count (default: a week, in whole cycles)", metavar="N", quantity="none"),
    ] = None,
    warm_up: Annotated[
        int | None,
        About(
            "Days to warm up",
            "days that are run first and not counted (default: one cycle of the rota)",
            advanced=True,
            metavar="N",
            quantity="none",
        ),
    ] = None,
    step: Annotated[
        str | None, About("Time step", "the longest step, such as 0:05 (default: 0:10)", advanced=True, metavar="TIME")
    ] = None,
    base_rota: Annotated[
        Location | None, About("Base rota", "a rota to compare with", "file", _TABLES, metavar="FILE")
    ] = None,
    base_scenario: Annotated[
        str | None, About("Base scenario", "a scenario to compare with, or base", metavar="NAME")
    ] = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find how much water each customer gets when the supply follows a rota.

    Each customer, or each junction, fills a household tank while there is supply, and uses from it. Give a base rota
    or a base scenario to see who gains and who loses.

    Raises
    ------
    DataError
        The model or the rota has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.supply("town.inp", "supply.gpkg", rota="rota.csv", days=1)
    >>> outcome.data["tenth_percentile"] < outcome.data["mean_share"]
    True
    """
    from epagis import intermittent_supply
    from epagis.simulation.progress import compile_notice
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    check_study_outputs(output, map)
    network = read_model(model, **reading)
    of_base: Any = {**reading, "scenario": base_scenario}
    base = read_model(model, **of_base) if base_scenario else None
    with locating_faults(network), compile_notice(True):
        answer = intermittent_supply(
            network,
            Path(rota) if rota else None,
            base_rota=Path(base_rota) if base_rota else None,
            base=base,
            zone_column=zone_column,
            days=days,
            warm_up=warm_up,
            tank=tank,
            storage_days=storage_days,
            inlet_height=inlet_height,
            connection_flow=connection_flow,
            required_pressure=required_pressure,
            step=step,
            encoding=reading.get("encoding"),
        )
    return outcome_of(answer, output, map)
