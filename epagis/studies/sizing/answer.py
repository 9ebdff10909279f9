"""A design as an `Answer`."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import DataError, Fault, counted, option, warn
from epagis.model.amounts import Amount, read_option, read_seconds
from epagis.model.clock import format_time
from epagis.model.network import Network, settled, units_of
from epagis.model.units import Quantity, Units
from epagis.printing import TextTable, figure_text, plain_records
from epagis.simulation.limits import Limit
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import as_sentences
from epagis.studies.sizing.designer import Designer
from epagis.studies.sizing.outcome import BILL, sized_network, unmet_limits
from epagis.studies.sizing.price_list import price_list
from epagis.studies.sizing.problem_of_network import Criteria, LimitsAt, problem_of
from epagis.studies.sizing.quick_rule import by_velocity


@study("Sizing")
def size_pipes(
    network: Network,
    sizes: pd.DataFrame,
    *,
    pipes: Iterable[str] | None = None,
    minimum_pressure: Limit = None,
    maximum_pressure: Limit = None,
    maximum_velocity: Limit = None,
    limits_at: LimitsAt = "everywhere",
    keep_existing: bool | Iterable[str] = False,
    at: str | float | timedelta | None = None,
    whole_run: bool = False,
    fire_flows: Mapping[str, Amount] | pd.Series | None = None,
    fire_pressure: Amount | None = None,
    target_velocity: Amount | None = None,
    effort: float = 1.0,
    seed: int = 0,
    time_limit: Amount | None = None,
    progress: bool = False,
) -> Answer:
    """Choose the cheapest pipe sizes that meet the limits, as `epagis.size_pipes` does.

    Returns
    -------
    Answer
        `network` is the sized model. The layers are `bill_of_quantities` and `pipes`.

    Raises
    ------
    DataError
        The price list, a limit or an ID is at fault, or no design was found that meets the limits.
    SimulationError
        The model cannot be solved, even with the widest sizes.

    Examples
    --------
    >>> import pandas as pd
    >>> answer = epagis.answers.size_pipes(epagis.read("town.inp"), pd.read_csv("prices.csv"), target_velocity=1.0)
    >>> answer.figures["cost"] > 0
    True
    """
    given = locals()
    criteria = Criteria(**{field.name: given[field.name] for field in fields(Criteria)})
    network = settled(network)
    units, time_limit = units_of(network), read_seconds("time_limit", time_limit)
    target_velocity = read_option("target_velocity", target_velocity, Quantity.VELOCITY, units)
    for name, value in (("target_velocity", target_velocity), ("effort", effort), ("time_limit", time_limit)):
        if value is not None and not 0 < value < np.inf:
            raise DataError(f"{option(name)} is {value}. Give a number above 0.")
    if seed < 0:
        raise DataError(f"{option('seed')} is {seed}. Give a whole number of 0 or more.")
    prices = price_list(sizes, units)
    with compile_notice(progress):
        problem, rows = problem_of(network, prices, criteria)
        if target_velocity is not None:
            choice = by_velocity(problem, target_velocity)
            loadings, evaluations, was_cut_short = problem.review(choice), 0, False
        else:
            designer = Designer(problem, seed, effort, time_limit)
            with progress_bar("Searching", 1.0, progress) as show:
                designer.run(show)
            choice, loadings = designer.best.design, list(designer.best.loadings)
            evaluations, was_cut_short = designer.evaluations, designer.was_cut_short
    if was_cut_short:
        message = "The search was cut short. A longer one may find a better design, and another run may not repeat it."
        warn(message)
    sized, unmet = sized_network(network, problem, rows, prices, choice), unmet_limits(problem, loadings)
    bill, cost = sized.other_layers[BILL], problem.options.cost_of(choice)
    laid = int(bill["pipes"].sum())
    when = "through the whole run" if whole_run else f"at {format_time(problem.time)}"
    answer = make_answer(
        MapView(sized),
        {BILL: bill, "pipes": sized.pipes},
        {
            "Cost": f"{cost:,.0f}",
            "Pipes": f"{laid:,} new" + (f", {len(rows) - laid:,} kept as they are" if laid < len(rows) else ""),
            "Limits": f"{len(unmet):,} not met {when}" if len(unmet) else f"met {when}",
            "Designs tried": f"{evaluations:,}" if evaluations else "",
        },
        conditions={"design_case": counted(len(problem.fires), "fires") if problem.fires else ""},
        cautions=[unmet],
        figures={"cost": cost, "evaluations": evaluations, "bill": plain_records(bill)},
        tables=[_bill_text(bill, units)] if len(bill) else [],
        network=sized,
        studied=network,
    )
    if len(unmet) and target_velocity is None:
        raise _no_design(answer.cautions[answer.cautions["code"] == "limit"])
    return answer


def _no_design(unmet: pd.DataFrame) -> DataError:
    sentences = as_sentences(unmet)
    error = DataError(
        f"No sizes were found that meet the limits. The nearest design breaches {len(unmet):,} of them. Add sizes to "
        f"the price list, size more pipes, ease the limits, or let them hold in fewer places with "
        f"{option('limits_at')}.",
        sentences.tolist(),
        code="no-design",
    )
    error.located = [
        Fault("error", text, "limit", layer, name, *(spot.coords[0][:2] if spot else ()))
        for text, layer, name, spot in zip(sentences, unmet["layer"], unmet["dc_id"], unmet["geometry"], strict=True)
    ]
    return error


def _bill_text(bill: pd.DataFrame, units: Units) -> TextTable:
    titles = f"Diameter ({units.label(Quantity.DIAMETER)})", "Pipes", f"Length ({units.label(Quantity.LENGTH)})", "Cost"
    figures = bill[["diameter", "pipes", "length", "cost"]].to_numpy(float)
    return TextTable([titles, *([f"{size:g}", *(figure_text(round(n)) for n in rest)] for size, *rest in figures)], 0)
