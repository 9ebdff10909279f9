"""Fire flows and hydrant curves as `Answer`s."""

from collections.abc import Iterable
from concurrent.futures import Executor
from datetime import timedelta
from pathlib import Path
from typing import Any, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import counted
from epagis.locations import AnyLocation, as_location
from epagis.model.amounts import Amount
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.simulation.design_case import TankLevel
from epagis.simulation.result_columns import rounded
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.fire.layers import FAIL, PASS, WAIVED
from epagis.studies.fire.study import Conditions, FireFlows, FireStudy, find_fire_flows
from epagis.studies.fire.watched import NOUNS
from epagis.studies.old_results import inputs_of

_LOWEST_SHOWN, _SAMPLE = 5, 5  # both are proved
_COUNTED = {"pass": PASS, "waived": WAIVED, "fail": FAIL}
_FACILITIES = ("tanks", "reservoirs", "pumps", "valves")
_NO_FLOW = {
    "near no pipe": "it is near no pipe",
    "cut off": "it is cut off from every source",
    "low pressure": "it is under the residual pressure with no fire",
    "did not converge": "the network did not balance with its fire",
}


@study("Fire flow")
def fire_flow(
    network: Network,
    hydrants: gpd.GeoDataFrame | Iterable[str] | None = None,
    *,
    at: str | float | timedelta | None = None,
    residual: Amount | None = None,
    minimum_pressure: Amount | None = None,
    required: Amount | None = None,
    maximum_velocity: Amount | None = None,
    maximum_flow: Amount | None = None,
    demand_factor: float = 1.0,
    tank_level: TankLevel | None = None,
    pumps_out: Iterable[str] = (),
    fire_duration: str | float | timedelta | None = None,
    lateral_length: Amount | None = None,
    lateral_diameter: Amount | None = None,
    barrel_loss: Amount | None = None,
    minimum: Amount | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Answer:
    """Find the flow that each hydrant can give, as `epagis.fire_flow` does, and prove some by ordinary runs.

    Returns
    -------
    Answer
        The layer `fire_flow` has the hydrants, and the pipes, sources, tanks, pumps and valves are their background.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved up to that time.

    Examples
    --------
    >>> answer = epagis.answers.fire_flow(epagis.read("town.inp"), ["J40", "J100"], required=45)
    >>> answer.figures["pass"], answer.figures["fail"]
    (1, 1)
    """
    fire, found = find_fire_flows(**locals())
    layer, unit = _with_proofs(fire, found), units_of(fire.network).label(Quantity.FLOW)
    flows, ids = layer["available_flow"].dropna(), layer["dc_id"]
    is_disproved, tried = ~layer["proved"].fillna(True), layer["proved"].count()
    counts = {"hydrants": len(layer), "cautions": int((layer["caution"].notna() | is_disproved).sum())}
    verdicts = ""
    if "verdict" in layer:
        counts |= {name: int(layer["verdict"].eq(verdict).sum()) for name, verdict in _COUNTED.items()}
        waived = f"{counts['waived']:,} pass only with a limit waived, " if counts["waived"] else ""
        verdicts = f"{counts['pass']:,} pass, {waived}{counts['fail']:,} fail"
    left_out = {
        "the loss in the hydrant and its lateral": not fire.has_laterals,
        "how long the tanks last": fire_duration is None and len(fire.network.tanks) > 0,
    }
    summary = {
        "Hydrants": ", ".join(f"{count:,} {kind}" for kind, count in layer["outcome"].value_counts().items()) or "none",
        "Available flow": f"{flows.min():,.1f} to {flows.max():,.1f} {unit}, median {flows.median():,.1f}"
        if len(flows)
        else "",
        "Required flow": verdicts,
        "Lowest": "\n".join(
            f"'{row.dc_id}': {row.available_flow:,.1f} {unit}, {_reason(row)}"
            for row in layer.loc[flows.nsmallest(_LOWEST_SHOWN).index].itertuples()
        ),
        "Proved": f"{layer['proved'].sum():,} of {counted(tried, 'flows')}, by ordinary runs of the whole model"
        + (". These are the lowest and a sample" if tried < (flows > 0).sum() else "")
        if tried
        else "",
        "Method": fire.shortcut.in_words(
            "hydrants",
            "were solved in their neighbourhoods",
            f"the flows differ by at most {100 * fire.shortcut.difference:.2f} %",
        ),
        "With a caution": counted(counts["cautions"], "hydrants") if counts["cautions"] else "",
        "Not counted": "; ".join(text for text, applies in left_out.items() if applies),
    }
    layers, names = fire.watched.layer[found.low], fire.watched.ids[found.low]
    told = [cautions("not-proved", "an ordinary run at its flow breaks a limit", "fire_flow", ids[is_disproved])]
    told += [
        cautions(code, texts[pd.notna(texts)], "fire_flow", ids[pd.notna(texts)])
        for code, texts in found.cautions.items()
    ]
    told += [
        cautions(outcome.replace(" ", "-"), text, "fire_flow", ids[layer["outcome"] == outcome])
        for outcome, text in _NO_FLOW.items()
    ]
    told += [
        cautions("low-already", "its pressure is too low with no fire", name, names[layers == name]) for name in NOUNS
    ]
    told.append(cautions("vacuum-already", "it is under a vacuum with no fire", "junctions", fire.in_vacuum))
    facilities = {name: inputs_of(rows) for name in _FACILITIES if len(rows := getattr(fire.network, name))}
    return make_answer(
        MapView(fire.network, closed=fire.closed_links),
        {"fire_flow": layer, **facilities, "pipes": inputs_of(fire.network.pipes)},
        summary,
        conditions=fire.conditions | {"limits": found.limits},
        cautions=told,
        figures=counts,
    )


def _with_proofs(fire: FireStudy, found: FireFlows) -> gpd.GeoDataFrame:
    """An ordinary run takes as long as the search for many hydrants, so only the lowest and a sample have one."""
    flows = found.layer["available_flow"]
    ranked = flows[flows > 0].sort_values(kind="stable").index.to_numpy()
    lowest, others = np.split(ranked, [_LOWEST_SHOWN])
    sample = others[np.linspace(len(others) - 1, 0, min(_SAMPLE, len(others))).round().astype(int)]
    proved, pressure = pd.array([pd.NA] * len(flows), "boolean"), np.full(len(flows), np.nan)
    for hydrant in (*lowest, *sample):
        proved[hydrant], pressure[hydrant] = fire.prove(found, hydrant)
    return found.layer.assign(proved=proved, lowest_pressure=rounded(pressure))


def _reason(hydrant: Any) -> str:
    if hydrant.outcome != "solved":
        return str(hydrant.outcome)
    return {
        "velocity": f"limited by the velocity in pipe '{hydrant.limiting_pipe}'",
        "maximum flow": "the maximum flow",
    }.get(hydrant.limit, f"limited by the pressure at '{hydrant.limiting_node}'")


class _CurvesAnswer(Answer):
    """Its picture is a chart, and not a map."""

    def write(self, path: AnyLocation) -> None:
        if as_location(path).suffix.lower() not in (".png", ".svg", ".pdf"):
            return super().write(path)
        from epagis.studies.fire.chart import write_curves

        return write_curves(self.layers["hydrant_curves"], units_of(self._view.model), self.conditions, Path(str(path)))


@study("Hydrant curves")
def hydrant_curves(
    network: Network, hydrants: gpd.GeoDataFrame | Iterable[str] | None = None, **conditions: Unpack[Conditions]
) -> Answer:
    """Find the pressure at each hydrant against its flow, as `epagis.hydrant_curves` does.

    Returns
    -------
    Answer
        It has the table `hydrant_curves`. Its picture is a chart of the ten weakest hydrants.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved up to that time.

    Examples
    --------
    >>> epagis.answers.hydrant_curves(epagis.read("town.inp"), ["J40"]).write("curve.png")
    """
    fire = FireStudy(network, hydrants, conditions)
    curves = fire.curves()
    count = curves["dc_id"].nunique()
    answer = make_answer(
        MapView(fire.network, closed=fire.closed_links),
        {"hydrant_curves": curves},
        {"Curves": counted(count, "hydrants"), "Not counted": "the pressure at the customers"},
        conditions=fire.conditions,
        figures={"hydrants": count},
    )
    return _CurvesAnswer(**vars(answer))
