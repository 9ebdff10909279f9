"""A design as an `Answer`."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import DataError, Fault, counted, option, warn
from epagis.model.amounts import Amount, read_option, read_seconds
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.devices import DEVICE_COLUMNS, device_rows
from epagis.model.network import Network, settled, units_of
from epagis.model.units import Quantity, Units
from epagis.printing import TextTable, figure_text, plain_records
from epagis.simulation.batch.size_search import widenings
from epagis.simulation.design_case import TankLevel
from epagis.simulation.limits import Limit, service_pressure
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import as_sentences, caution_table, cautions
from epagis.studies.sizing.criteria import Criteria, LimitsAt
from epagis.studies.sizing.designer import Designer
from epagis.studies.sizing.options import ACTIONS, TWIN, does
from epagis.studies.sizing.outcome import BILL, LABELS, bill_of, size_labels, sized_network
from epagis.studies.sizing.price_list import currency_of, price_list
from epagis.studies.sizing.problem import Judged, Problem, problem_of
from epagis.studies.sizing.proof import FAILURES, LIMIT, prove
from epagis.studies.sizing.quick_rule import by_velocity
from epagis.studies.sizing.requirements import POINT_LAYERS

_CAUTIONS = "design_cautions"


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
    relining: pd.DataFrame | None = None,
    twins: bool = False,
    group_by: str | None = None,
    taper: bool = False,
    at: str | float | timedelta | None = None,
    whole_run: bool = False,
    fire_flows: Mapping[str, Amount] | pd.Series | None = None,
    fire_pressure: Amount | None = None,
    tank_level: TankLevel | None = None,
    pumps_out: Iterable[str] = (),
    cases: pd.DataFrame | None = None,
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
        `network` is the sized model. The layers are `bill_of_quantities`, `pipes` and `junctions`.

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
    prices, relining = price_list(sizes, units), None if relining is None else _relining_prices(relining, units)
    criteria = replace(
        criteria, relining=relining, pumps_out=[pumps_out] if isinstance(pumps_out, str) else [*pumps_out]
    )
    with compile_notice(progress):
        problem, evaluations = problem_of(network, prices, criteria), 0
        if target_velocity is not None:
            best = problem.review(by_velocity(problem, target_velocity))
        else:
            designer = Designer(problem, seed, effort, time_limit)
            with progress_bar("Searching", 1.0, progress) as show:
                designer.run(show)
            best, evaluations = designer.best, designer.evaluations
            if designer.was_cut_short:
                warn("The search was cut short. A longer one may do better, and another run may not repeat it.")
    rows, chosen = problem.options.rows, problem.options.chosen(best.design)
    sized = sized_network(network, rows, chosen)
    proof = prove(sized, rows, rows[does(chosen, TWIN)].tolist(), criteria)
    customers = {
        name: frame.assign(dc_id=asset_ids(frame, POINT_LAYERS[name]))
        for name, frame in sized.other_layers.items()
        if name in POINT_LAYERS
    }
    found = caution_table([proof.cautions, _widenings(problem, best), *_held_devices(sized)], customers, sized)
    if target_velocity is None and (found["code"] == LIMIT).any():
        raise _no_design(found[found["code"] == LIMIT])

    sized.junctions["size_pressure"] = proof.lowest_pressure
    bill = bill_of(chosen, network.pipes["length"].to_numpy(float)[rows], prices, relining)
    sized.other_layers.pop(_CAUTIONS, None)
    drawn = sized.copy()
    sized.other_layers[BILL] = bill
    placed = {_CAUTIONS: found[found["geometry"].notna()]} if found["geometry"].notna().any() else {}
    currency = currency_of(sizes)
    counts = np.bincount(chosen["action"], minlength=len(ACTIONS))
    failed = found[found["code"].isin(FAILURES)]
    when = f"at {format_time(problem.time)}" + (
        f", and from 0:00 to {format_time(proof.duration)}" if proof.duration else ""
    )
    return make_answer(
        MapView(drawn, layers={LABELS: size_labels(sized)}),
        {BILL: bill, "pipes": sized.pipes, "junctions": sized.junctions} | placed,
        {
            "Cost": f"{best.cost:,.0f} {currency}".strip(),
            "Pipes": ", ".join(f"{count:,} {action}" for action, count in zip(ACTIONS, counts, strict=True) if count),
            "Verdict": f"the design FAILS {counted(len(failed), 'checks')}: see the cautions"
            if len(failed)
            else "every limit is met",
            "Designs tried": f"{evaluations:,}" if evaluations else "",
        },
        conditions={
            "time": when,
            "limits": _limits_text(criteria, units),
            "design_case": "\n".join(proof.cases),
        },
        cautions=[found],
        figures={"cost": best.cost, "evaluations": evaluations, "failures": len(failed), "bill": plain_records(bill)},
        tables=[_bill_text(bill, units, currency)] if len(bill) else [],
        network=sized,
        studied=network,
    )


def _relining_prices(table: pd.DataFrame, units: Units) -> pd.DataFrame:
    try:
        prices = price_list(table, units)
    except DataError as error:
        raise DataError(f"In the prices of relining: {error}", code=error.code) from None
    if prices["roughness"].isna().any() or prices["diameter"].duplicated().any():
        raise DataError("The prices of relining need one row for each diameter, with the roughness after relining.")
    return prices


def _widenings(problem: Problem, best: Judged) -> pd.DataFrame:
    widens = widenings(problem.base, problem.sizes, best.design[None], best.loadings)[0] > 0
    ids = problem.base.ids["links"][problem.sizes.pieces[widens]].unique()
    return cautions("widening", "it is wider than the new pipe that feeds it", "pipes", ids)


def _held_devices(network: Network) -> list[pd.DataFrame]:
    message = "the search did not let this device regulate. The final check did, but a cheaper design may exist"
    frames = {layer: getattr(network, layer) for layer in DEVICE_COLUMNS}
    return [
        cautions("device", message, name, frame["dc_id"][device_rows(frame, name)]) for name, frame in frames.items()
    ]


def _limits_text(criteria: Criteria, units: Units) -> str:
    least = service_pressure(units) if criteria.minimum_pressure is None else criteria.minimum_pressure
    parts = []
    for words, limit, quantity in (
        ("minimum pressure", least, Quantity.PRESSURE),
        ("maximum pressure", criteria.maximum_pressure, Quantity.PRESSURE),
        ("maximum velocity", criteria.maximum_velocity, Quantity.VELOCITY),
    ):
        if isinstance(limit, Mapping | pd.Series):
            parts.append(f"{words} by feature")
        elif limit is not None:
            parts.append(f"{words} {read_option(words, limit, quantity, units):.4g} {units.label(quantity)}")
    places = {"everywhere": "everywhere", "customers": "at the customers", "sized": "along the sized pipes"}
    return f"{', '.join(parts)}, {places[criteria.limits_at]}"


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


def _bill_text(bill: pd.DataFrame, units: Units, currency: str) -> TextTable:
    titles = [
        "Work",
        f"Diameter ({units.label(Quantity.DIAMETER)})",
        "Pipes",
        f"Length ({units.label(Quantity.LENGTH)})",
    ]
    work = bill[["size_action", "diameter", "pipes", "length", "cost"]].itertuples(index=False)
    rows = ([action, f"{size:g}", *(figure_text(round(n)) for n in rest)] for action, size, *rest in work)
    return TextTable([[*titles, f"Cost ({currency})" if currency else "Cost"], *rows])
