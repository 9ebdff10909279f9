"""What could mislead in a run with household tanks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epagis.errors import counted, option
from epagis.model.clock import format_time
from epagis.model.controls import timed_count
from epagis.model.units import Quantity
from epagis.printing import figure_text
from epagis.studies.cautions import cautions
from epagis.studies.supply.study import Plan, Supply

_EMPTY_MAINS = (
    "The filling of empty mains is left out: water reaches everyone as soon as a valve opens. Far and high customers "
    "get less than is shown, most of all when the supply is short."
)
_OF_FEATURES = {
    "cut-off": "it is never joined to a source",
    "odd-elevation": "it is far above or below its main, so check its elevation",
    "tank-empty": "it is empty at times, so the hours of supply of its customers are rough",
    "siphon": "it carries water on from a place below zero pressure. If air gets in there, less will pass",
}
_BALANCE, _FROM_STORAGE = 1e-3, 0.02


def doubts_of(supply: Supply, plan: Plan) -> Iterator[pd.DataFrame]:
    yield cautions("empty-mains", _EMPTY_MAINS)
    yield from _of_the_run(supply, plan)
    yield from _of_features(supply)
    for name, share in supply.blocked.items():
        text = (
            f"The zone '{name}' is cut off for {100 * share:.0f} % of its turns. Its water may have to pass a zone or "
            "a link that is shut then, or come from a tank that is empty."
        )
        yield cautions("zone-blocked", text)


def _of_the_run(supply: Supply, plan: Plan) -> Iterator[pd.DataFrame]:
    run, network = supply.run, supply.places.network
    if abs(supply.balance_error) > _BALANCE:
        text = f"The water balance is out by {100 * abs(supply.balance_error):.2g} %. Shorten {option('step')}."
        yield cautions("water-balance", text)
    if run.unsettled:
        steps = f"{counted(len(run.unsettled), 'steps')}, first at {format_time(run.unsettled[0])}"
        yield cautions("unbalanced", f"The flows did not settle in {steps}. The results may be off.")
    if texts := [text for _, kind, _, text in run.troubles if kind != "unbalanced"]:
        yield cautions("run-warnings", texts)
    if plan.is_one_period:
        return
    stored = run.balance["household_tanks"] + run.balance["network_tanks"]
    if abs(stored) > _FROM_STORAGE * run.balance["used"] > 0:
        how, later = ("lose", "worse") if stored < 0 else ("gain", "better")
        volume = f"{figure_text(abs(stored))} {supply.base.units.label(Quantity.VOLUME)}"
        text = (
            f"The tanks {how} {volume} over the counted days, which is {100 * abs(stored) / run.balance['used']:.0f} % "
            f"of what is used. Later days may be {later}. Raise {option('warm_up')}."
        )
        yield cautions("not-steady", text)
    if plan.last > network.times.duration.total_seconds() and timed_count(network.controls, network.rules):
        text = (
            "Some controls or rules act at a time of the run, so they do not repeat on the later days. "
            "Give them clock times, or put them in the rota."
        )
        yield cautions("timed-controls", text)


def _of_features(supply: Supply) -> Iterator[pd.DataFrame]:
    places, run, ids = supply.places, supply.run, supply.base.ids
    count = len(places.network.junctions)
    is_cut_off = (supply.wanted > 0) & (run.fed_seconds[places.node] == 0)
    sucked = ids["links"][np.flatnonzero(run.is_sucked)].unique()
    found: list[tuple[str, str, pd.Index | pd.Series]] = [
        ("cut-off", "junctions", places.network.junctions["dc_id"][is_cut_off[:count]]),
        ("tank-empty", "tanks", ids["nodes"][run.ran_empty]),
        ("siphon", "pipes", sucked[sucked.isin(places.network.pipes["dc_id"])]),
    ]
    if places.customers:
        names = places.customers.layer["dc_id"]
        found.append(("cut-off", "customers", names[is_cut_off[count:]]))
        found.append(("odd-elevation", "customers", names[places.customers.points.has_odd_elevation]))
    yield from (cautions(code, _OF_FEATURES[code], layer, named) for code, layer, named in found if len(named))
