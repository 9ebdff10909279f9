"""Break rates, and a plan of renewal, as `Answer`s."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, option
from epagis.model.amounts import Amount, read_option
from epagis.model.network import Network
from epagis.model.units import Quantity, Units
from epagis.monitor import begin_stage
from epagis.printing import TextTable, plain_records
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.renewal.consequence import consequence_of
from epagis.studies.renewal.forecast import above_zero, forecast
from epagis.studies.renewal.layers import unshown_points
from epagis.studies.renewal.plan import Costs, is_metric, make_plan, new_pipes
from epagis.studies.renewal.tables import Table, rows_of_table
from epagis.studies.sizing.price_list import currency_of, price_list

# With no costs given, they are those of so many metres of new main, which holds in any currency.
_REPAIR_METRES, _CUSTOMER_HOUR_METRES = 50.0, 0.1
_USUAL_YEARS, _MOST_YEARS = 5, 100


@study("Break rates")
def break_rates(
    mains: Network | Table,
    breaks: Table,
    *,
    since: int | None = None,
    until: int | None = None,
    reach: Amount = 30.0,
    factors: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
) -> Answer:
    """Fit how often each main breaks, and test that ranking on the last years of the record.

    Parameters
    ----------
    mains
        A model, or a layer or table of mains. Their material, size and year of laying are used where they are known.
    breaks
        A layer, a table or its file. Each break needs a date, and a point or the ID of its main.
    since, until
        The first and the last year of the record to use. By default, the years in which it was kept.
    reach
        How far a break's point may lie from its main, in metres or with a unit.
    factors
        Further columns of the mains to fit on, such as the soil.
    columns
        Columns that are not found by their names. The keys are `id`, `length`, `diameter`, `material`, `laid` and
        `retired` for the mains, and `pipe` and `date` for the breaks.

    Returns
    -------
    Answer
        The layers are `pipes`, with `breaks_per_year`, `break_record`, with the reason for each break that is
        `left_out`, and `ranking_test`.

    Raises
    ------
    DataError
        A column cannot be found or read, or no break can be used.

    Examples
    --------
    >>> answer = epagis.break_rates(epagis.build("town.toml"), "breaks.csv")
    >>> answer.conditions["years"]
    '2005 to 2024'
    """
    found = forecast(mains, breaks, since, until, reach, factors, columns)
    return make_answer(
        MapView(found.mains.model, layers=unshown_points(), page=_write_page),
        {"pipes": found.pipes()} | found.tables(),
        found.summary(),
        conditions=found.conditions() | ({} if found.mains.is_model else {"scenario": ""}),
        cautions=found.cautions(),
        figures=found.figures(),
        tables=found.text_tables(),
    )


@study("Renewal")
def plan_renewal(
    network: Network | Table,
    breaks: Table,
    prices: Table,
    *,
    budget: float | Sequence[float],
    years: int | None = None,
    first_year: int | None = None,
    repair_cost: float | None = None,
    customer_hour_cost: float | None = None,
    setup_cost: float = 0.0,
    repair_duration: str | float | timedelta | None = None,
    weight: str | None = None,
    job_length: Amount = "200 m",
    since: int | None = None,
    until: int | None = None,
    reach: Amount = 30.0,
    factors: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    progress: bool = False,
) -> Answer:
    """Choose the mains to renew with each year's budget, so that the most risk is removed.

    Risk is the breaks to expect in a year, times the cost of one. All money is in the currency of the prices.

    Parameters
    ----------
    network
        A model, or a layer of mains. With a layer, a break costs only its repair.
    breaks, since, until, reach, factors, columns
        As for `break_rates`.
    prices
        A price list of new pipes, as for `size_pipes`.
    budget
        The money for each year, or a list with one amount for each year.
    years, first_year
        How many years to plan, and the first. By default five, from the year after the record.
    repair_cost, customer_hour_cost
        The cost of one repair, and of one hour without water for one customer. By default, those of 50 m and of 0.1 m
        of the usual new main.
    setup_cost
        What each job costs, apart from its pipes.
    repair_duration
        How long a break shuts off its segment. The model is then run through each repair. By default 8 hours are
        taken, in which every tank lasts.
    weight
        A column of the customers: how many ordinary customers each counts for, such as 100 for a hospital.
    job_length
        The length that a job should reach, where its neighbours are worth renewing too.

    Returns
    -------
    Answer
        It has the layers of `break_rates`, and `renewal_jobs`, `renewal_years` and `risk_curve`. `network` is the model
        with all the new pipes.

    Raises
    ------
    DataError
        The model, the record, the price list or an argument is at fault.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> plan = epagis.plan_renewal(epagis.build("town.toml"), "breaks.csv", "prices.csv", budget=60_000, years=2)
    >>> plan.layers["renewal_years"]["year"].tolist()
    [2025, 2026]
    """
    amounts = _budgets(budget, years)
    for name, cost in (
        ("repair_cost", repair_cost),
        ("customer_hour_cost", customer_hour_cost),
        ("setup_cost", setup_cost),
    ):
        if cost is not None and not 0 <= cost < np.inf:
            raise DataError(f"{option(name)} is {cost:g}. Give a cost of 0 or more.")
    if not isinstance(network, Network) and (weight or repair_duration is not None or customer_hour_cost):
        name = "weight" if weight else "customer_hour_cost" if customer_hour_cost else "repair_duration"
        raise DataError(f"{option(name)} needs a hydraulic model, to find who is cut off. Give one, or leave it out.")
    listed = rows_of_table(prices, "the price list")
    sizes = listed.frame.set_axis(listed.labels).rename_axis(listed.noun)
    found = forecast(network, breaks, since, until, reach, factors, columns, is_metric(sizes))
    mains, units = found.mains, found.mains.units
    new, currency = new_pipes(mains, price_list(sizes, units)), currency_of(sizes)
    wanted = above_zero("job_length", read_option("job_length", job_length, Quantity.LENGTH, units))
    per_metre = float((new["unit_cost"] * mains.lengths / mains.metres).median())
    costs = Costs(
        _REPAIR_METRES * per_metre if repair_cost is None else repair_cost,
        _CUSTOMER_HOUR_METRES * per_metre if customer_hour_cost is None else customer_hour_cost,
        setup_cost,
    )
    consequence = consequence_of(mains, repair_duration, weight, progress=progress)
    begin_stage("Choosing the jobs")
    start = found.record.until + 1 if first_year is None else int(above_zero("first_year", first_year))
    plan = make_plan(found, consequence, new, costs, pd.Series(amounts, range(start, start + len(amounts))), wanted)

    def money(value: float) -> str:
        return f"{value:,.{0 if value >= 100 else 2}f} {currency}".strip()

    stated = {"repair_cost": (repair_cost, f"{money(costs.repair)} for a repair")}
    if mains.is_model:
        stated["customer_hour_cost"] = (customer_hour_cost, f"{money(costs.customer_hour)} for a customer-hour")
    assumed = [
        f"A cost of {text} was assumed. Give your own as {option(n)}."
        for n, (given, text) in stated.items()
        if given is None
    ]
    setup = [f"{money(setup_cost)} to set up a job"] if setup_cost else []
    risk, totals = float(plan.pipes["risk"].sum()), plan.years.sum()
    removed = float(totals["risk_removed"])
    source = "as the young mains have" if found.is_new_rate_fitted else "assumed, for lack of young mains"
    return make_answer(
        MapView(mains.model, layers=unshown_points() | {"break_record": pd.DataFrame()}, page=_write_page),
        {"pipes": plan.pipes, "renewal_jobs": plan.jobs, "renewal_years": plan.years, "risk_curve": plan.curve}
        | found.tables(),
        found.summary()
        | {
            "Risk": f"{money(risk)} a year",
            "Plan": f"{counted(len(plan.jobs), 'jobs')} renew {totals['length']:,.0f} {units.label(Quantity.LENGTH)} "
            f"for {money(totals['cost'])}",
            "Risk removed": f"{money(removed)} a year, or {100 * removed / (risk or 1):.0f} %",
        },
        conditions=found.conditions()
        | ({} if mains.is_model else {"scenario": ""})
        | {
            "design_case": consequence.condition + (f", with customers weighted by {weight}" if weight else ""),
            "costs": ", ".join([text for _, text in stated.values()] + setup),
            "prices": f"for each {units.label(Quantity.LENGTH)}, with sizes in {'mm' if units.metric else 'inches'}, "
            "unless the list states its units",
            "new_pipes": f"{found.new_rate:.1f} breaks per 100 km a year, {source}",
        },
        cautions=[cautions("cost-assumed", assumed), *found.cautions(), *consequence.cautions, *plan.cautions],
        figures=found.figures()
        | {"risk": risk, "cost": float(totals["cost"]), "risk_removed": removed}
        | {"currency": currency, "years": plain_records(plan.years)},
        tables=[*found.text_tables(), _years_text(plan.years, units)],
        network=plan.network,
        writes_network=False,
    )


def _budgets(budget: float | Sequence[float], years: int | None) -> list[float]:
    given: Any = [budget] if isinstance(budget, Real | str) else budget
    amounts = pd.to_numeric(pd.Series(list(given), dtype=object), errors="coerce").astype(float).tolist()
    if not all(0 <= each < np.inf for each in amounts) or not any(amounts):
        raise DataError(f"{option('budget')} is {budget}. Give a number above 0.")
    if years is not None and not 1 <= years <= _MOST_YEARS:
        raise DataError(f"{option('years')} is {years}. Give a number from 1 to {_MOST_YEARS}.")
    if len(amounts) > 1 and years not in (None, len(amounts)):
        raise DataError(f"There are {len(amounts)} budgets for {years} years. Give one for all, or one for each.")
    return amounts if len(amounts) > 1 else amounts * (years or _USUAL_YEARS)


def _years_text(years: pd.DataFrame, units: Units) -> TextTable:
    titles = {
        "budget": "Budget",
        "jobs": "Jobs",
        "length": f"Length ({units.label(Quantity.LENGTH)})",
        "cost": "Cost",
        "risk_removed": "Risk removed a year",
        "risk_left": "Risk left a year",
    }
    rows = [[f"{row['year']:.0f}", *(f"{row[name]:z,.0f}" for name in titles)] for _, row in years.iterrows()]
    return TextTable([["Year", *titles.values()], *rows])


def _write_page(answer: Answer, path: Any) -> None:
    from epagis.studies.renewal.page import write_report

    write_report(answer, path)
