"""Rank the mains by their breaks, and plan their renewal."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Unpack

from epagis.errors import DataError, UsageError, option, warn
from epagis.model.units import Quantity
from epagis.tasks.guards import check_page, split_layer
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import check_scenario_home, home_of_scenario, store_scenarios
from epagis.tasks.shared import (
    MODEL_SUFFIXES,
    LayersOutput,
    MapOutput,
    Overwrite,
    PointsCrs,
    Reading,
    check_study_outputs,
    read_model,
)
from epagis.tasks.tables import named_table


@task("Plan renewal of mains", "Maintain")
def renewal(
    breaks: Annotated[
        Location,
        About("Break record", "points, or a table with pipe IDs; each break needs a date", "layer", metavar="BREAKS"),
    ],
    output: LayersOutput = None,
    *,
    model: Annotated[
        Location | None,
        About("Model", "the model whose pipes broke; without one, give the mains", "model", MODEL_SUFFIXES),
    ] = None,
    mains: Annotated[
        Location | None,
        About("Mains", "a layer or table of mains, to use in place of a model", "layer", metavar="FILE[:LAYER]"),
    ] = None,
    prices: Annotated[
        Location | None,
        About(
            "Price list",
            "new pipes, with the columns diameter, unit_cost and roughness (default: only rank the mains)",
            "file",
            (".csv", ".xlsx"),
            metavar="FILE",
        ),
    ] = None,
    budget: Annotated[
        str | None,
        About("Budget for a year", "such as 500000, or one for each year with semicolons between", metavar="MONEY"),
    ] = None,
    years: Annotated[int | None, About("Years to plan", "how many (default: 5)", metavar="N")] = None,
    repair_cost: Annotated[
        float | None,
        About(
            "Cost of a repair",
            "the cost to repair one break (default: that of 50 m of new main)",
            metavar="MONEY",
            quantity="none",
        ),
    ] = None,
    customer_hour_cost: Annotated[
        float | None,
        About(
            "Cost of a customer-hour",
            "the cost of one hour without water for one customer (default: that of 0.1 m of new main)",
            metavar="MONEY",
            quantity="none",
        ),
    ] = None,
    weight: Annotated[
        str | None,
        About(
            "Weight of each customer",
            "a column of the customers, such as 100 for a hospital",
            metavar="COLUMN",
        ),
    ] = None,
    save_as: Annotated[
        str | None, About("Save as scenario", "keep the new pipes in the model, as this scenario", metavar="NAME")
    ] = None,
    report: Annotated[
        Location | None,
        About(
            "Report", "a page with the test of the ranking, the maps and the plan", "output", (".html",), metavar="FILE"
        ),
    ] = None,
    map: MapOutput = None,
    since: Annotated[
        int | None,
        About(
            "First year of the record",
            "the first to use (default: when it was first kept)",
            advanced=True,
            metavar="YEAR",
        ),
    ] = None,
    until: Annotated[
        int | None,
        About(
            "Last year of the record", "the last to use (default: when it was last kept)", advanced=True, metavar="YEAR"
        ),
    ] = None,
    first_year: Annotated[
        int | None,
        About(
            "First year of the plan", "such as 2030 (default: the year after the record)", advanced=True, metavar="YEAR"
        ),
    ] = None,
    repair_duration: Annotated[
        str | None,
        About(
            "Repair duration",
            "run the model through repairs of this length (default: 8:00, and tanks do not run empty)",
            advanced=True,
            metavar="TIME",
        ),
    ] = None,
    job_length: Annotated[
        float | str,
        About(
            "Length of a job",
            "the length that a job should reach",
            advanced=True,
            metavar="L",
            quantity=Quantity.LENGTH,
        ),
    ] = "200 m",
    setup_cost: Annotated[
        float,
        About(
            "Cost to set up a job",
            "what a job costs, apart from its pipes",
            advanced=True,
            metavar="MONEY",
            quantity="none",
        ),
    ] = 0.0,
    reach: Annotated[
        float | str,
        About("Reach", "how far a break's point may lie from its main", advanced=True, metavar="L", quantity="m"),
    ] = 30.0,
    factors: Annotated[
        Sequence[str],
        About(
            "Further factors",
            "more columns of the mains to fit on, such as the soil",
            advanced=True,
            metavar="COLUMN,COLUMN",
        ),
    ] = (),
    columns: Annotated[
        Mapping[str, str] | None,
        About(
            "Column names",
            "columns that are not found by their names, such as laid=YR; the meanings are "
            "id, length, diameter, material, laid, retired, pipe or date",
            advanced=True,
            metavar="MEANING=COLUMN",
        ),
    ] = None,
    points_crs: PointsCrs = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Rank the mains by the breaks to expect, and choose those to renew with each year's budget.

    The ranking is tested on the last years of your own record. Give a price list and a budget for a plan. With a model,
    the customers that a break cuts off count too. Without a model, give a layer of mains.

    Raises
    ------
    DataError
        The model, the mains, the record or the price list has faults.

    Examples
    --------
    >>> epagis.tasks.renewal("breaks.csv", mains="assets.gpkg:wMain").data["until"]
    2024
    """
    from epagis import break_rates, plan_renewal, save_scenario
    from epagis.tasks.answered import outcome_of

    if model is None and mains is None:
        raise UsageError(f"Give the pipes that broke, as {option('model')} or as {option('mains')}.")
    if (prices is None) != (budget is None) or (save_as and budget is None):
        raise UsageError(f"A plan needs both {option('prices')} and {option('budget')}.")
    check_page("report", report, "The report is a page.")
    if model and mains:  # a dialog fills in the open model unasked
        warn(f"The layer of mains was used in place of the model. To use the model, leave out {option('mains')}.")
    if mains and (name := "save_as" if save_as else next(filter(reading.get, ("scenario", "as_of", "zone")), None)):
        raise UsageError(f"{option(name)} needs a model. Leave out {option('mains')}.")
    check_study_outputs(output, map)
    home = None
    if model and save_as:
        check_scenario_home(model)
        if reading.get("as_of") or reading.get("zone"):
            raise UsageError(f"A scenario is of the whole model. Leave out {option('as_of')} and {option('zone')}.")
        home = home_of_scenario(model, save_as, overwrite, reading)
    encoding = reading.get("encoding")
    source = named_table(mains, encoding, reading.get("crs")) if mains else read_model(model or "", **reading)
    record = named_table(breaks, encoding, points_crs)
    fitting: dict[str, Any] = {"since": since, "until": until, "reach": reach, "factors": factors, "columns": columns}
    if prices is None:
        answer = break_rates(source, record, **fitting)
    else:
        answer = plan_renewal(
            source,
            record,
            named_table(prices, encoding, None),
            budget=_amounts(budget),
            years=years,
            first_year=first_year,
            repair_cost=repair_cost,
            customer_hour_cost=customer_hour_cost,
            setup_cost=setup_cost,
            repair_duration=repair_duration,
            weight=weight,
            job_length=job_length,
            progress=True,
            **fitting,
        )
    if map and answer._view.model.pipes.empty:
        raise DataError(f"The mains have no shapes to draw. Leave out {option('map')}.")
    outcome = outcome_of(answer, output, report)
    outputs = [*outcome.outputs, *outcome_of(answer.as_map(), map).outputs]
    if model and home and save_as and answer.network:
        note = f"Renewal from {Path(split_layer(breaks)[0]).name}: {answer.summary['Plan']}"
        kept = save_scenario(home, save_as, answer.network, parent=reading.get("scenario"), note=note, replace=True)
        outputs.append(store_scenarios(kept, model))
    return replace(outcome, outputs=outputs)


def _amounts(budget: object) -> list[float]:
    """Money, with marks between its thousands or none. No budget has three decimals."""
    from epagis.model.cells import typed_number

    parts = budget if isinstance(budget, list | tuple) else str(budget).split(";")
    amounts = [typed_number(re.sub(r"(?<=\d)[,. '](?=\d{3}(?!\d))", "", str(part).strip())) for part in parts]
    if any(map(math.isnan, amounts)):
        raise UsageError(f"{option('budget')} must be a number, such as 500000 or 400000;600000, not {budget!r}.")
    return amounts
