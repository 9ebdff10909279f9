"""A flushing plan as an `Answer`."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, counted, option, some_of
from epagis.locations import AnyLocation
from epagis.model.amounts import Amount
from epagis.model.arrays import Array
from epagis.model.cells import as_text
from epagis.model.clock import format_time
from epagis.model.network import Network, settled
from epagis.model.places import is_layer
from epagis.model.plane import in_crs_of, midpoints
from epagis.model.shapes import point_coordinates
from epagis.model.simplified import warn_if_simplified
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.fire.watched import NOUNS
from epagis.studies.flushing.criteria import STIRRING, Criteria
from epagis.studies.flushing.decisions import decisions_of, earlier_steps
from epagis.studies.flushing.layers import SHUT, Reason
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.planner import Planner
from epagis.studies.flushing.shapes import Shapes
from epagis.studies.flushing.steps import Step, in_working_order
from epagis.studies.flushing.tables import plan_layers
from epagis.studies.flushing.trials import Trial
from epagis.studies.hydrants import find_hydrants
from epagis.topology.segments import companion


@study("Flushing")
def plan_flushing(
    network: Network,
    *,
    mains: pd.DataFrame | Iterable[str] | None = None,
    velocity: Amount | None = None,
    shear: float | None = None,
    turnovers: float = 3.0,
    minimum_pressure: Amount | None = None,
    maximum_diameter: Amount | None = None,
    maximum_length: Amount | None = None,
    outlets: int = 2,
    at: str | float | timedelta | None = None,
    hydrants: gpd.GeoDataFrame | Iterable[str] | None = None,
    valves: gpd.GeoDataFrame | None = None,
    avoid: Iterable[str] = (),
    earlier: Answer | pd.DataFrame | AnyLocation | None = None,
    fix: Iterable[int | str] = (),
    forbid: Iterable[int | str] = (),
) -> Answer:
    """Plan the unidirectional flushing of the mains, from the sources outward.

    Each step shuts some valves and opens a hydrant, so that clean water scours a run of main. An ordinary run of the
    whole model proves every step.

    Parameters
    ----------
    network
        The model.
    mains
        The mains to clean: their IDs, some rows of the pipes, or polygons around them. By default, all.
    velocity
        The velocity to reach. By default 1.5 m/s or 5 ft/s, or none if a `shear` is given.
    shear
        The shear stress to reach on the wall, in pascals.
    turnovers
        How many times the water in a run is replaced.
    minimum_pressure
        The pressure that every customer keeps. By default 14 m or 20 psi.
    maximum_diameter
        Wider mains are not flushed. By default 305 mm or 12 in.
    maximum_length
        The length of a run, unless its nearest hydrants are farther. By default 450 m or 1,500 ft.
    outlets
        How many outlets of 65 mm (2.5 in) may be open on one hydrant.
    at
        The time in the run whose demands and tank levels are used. By default, that of the highest demand.
    hydrants
        A point layer, or IDs of junctions. By default the model's hydrants, or else every junction.
    valves
        A point layer. By default the model's isolation valves, or else both ends of every pipe.
    avoid
        IDs of hydrants and valves that no step may use.
    earlier
        An earlier plan, the path of its layers, or a table like its `steps` in the model's units. Steps whose
        `decision` is "fix" are kept as they are. The hydrant of a step whose `decision` is "forbid" flushes none of
        that step's mains.
    fix, forbid
        Numbers of further steps of the earlier plan to treat in those ways.

    Returns
    -------
    Answer
        It has the layers `steps`, `not_cleaned`, `flushed_mains` and `step_valves`, and the tables `step_pipes`,
        `step_customers` and `forbidden_steps`. Written as `.html`, it is the field book.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved up to that time.

    Examples
    --------
    >>> plan = epagis.plan_flushing(epagis.read("town.inp"), mains=["P20", "P21"], at=0)
    >>> plan.figures["share_cleaned"]
    1.0
    >>> plan.write("field-book.html")
    """
    network = settled(network)
    warn_if_simplified(network)
    moment = BaseCase.at(network, at)
    criteria = Criteria.of(
        moment.units,
        velocity=velocity,
        shear=shear,
        minimum_pressure=minimum_pressure,
        maximum_diameter=maximum_diameter,
        maximum_length=maximum_length,
        turnovers=turnovers,
        outlets=outlets,
    )
    is_chosen, avoided = _chosen_pipes(network, mains), _listed(avoid)
    has_no_hydrants = hydrants is None and _own_layer(network, "hydrants") is None
    found = find_hydrants(network, network.junctions["dc_id"] if has_no_hydrants else hydrants)
    pieces = Mains(
        network, moment, found, _own_layer(network, "isolation_valves") if valves is None else valves, criteria, avoided
    )
    decisions = decisions_of(pieces, earlier_steps(earlier, moment.units), fix, forbid)
    chosen = np.append(is_chosen, False)[pieces.pipe]
    plan, shapes = Planner(pieces, chosen, list(decisions.fixed), decisions.forbidden).plan(), Shapes(pieces)
    places = point_coordinates(shapes.hydrants[[step.trial.run.hydrant for step in plan.steps]])
    steps = in_working_order(plan.steps, shapes.plane.coordinates(places))
    layers = plan_layers(pieces, shapes, steps, np.where(chosen, plan.reasons, np.array(None)), decisions.fixed)
    layers["forbidden_steps"] = decisions.forbidden_steps

    assumed = {
        "hydrants-assumed": "The model has no hydrants, so every junction was taken to have one."
        if has_no_hydrants
        else "",
        "valves-assumed": "The model has no isolation valves, so every pipe was taken to have one at each end."
        if pieces.valve_layer is None
        else "",
    }
    told = [cautions(code, f"{text} Check each step on the ground.") for code, text in assumed.items() if text]
    left_out = [f"The fixed step {decisions.fixed[trial]} was left out: {_fault_of(trial)}." for trial in plan.failed]
    figures = _figures(layers, pieces.length[chosen & ~pieces.is_too_wide].sum())

    def write_book(answer: Answer, path: Any) -> None:
        from epagis.studies.flushing.book import write_field_book

        write_field_book(answer, pieces, shapes, steps, path)

    return make_answer(
        MapView(
            network, closed=moment.closed_links, layers={"step_valves": layers["step_valves"][:0]}, page=write_book
        ),
        layers,
        _summary(layers, figures, criteria),
        conditions={
            "time": format_time(moment.time),
            "mains": "" if mains is None else f"{is_chosen.sum():,} of {counted(len(is_chosen), 'pipes')}",
            "limits": str(criteria),
            "avoided": some_of(avoided, 20),
        },
        cautions=[*told, cautions("fixed-step-fails", left_out), *_cautions(pieces, steps)],
        figures=figures,
    )


def _fault_of(fixed: Trial) -> str:
    return (
        "its flow and valves do not scour its run, or cut a part off"
        if fixed.reason is Reason.NO_VALVES
        else str(fixed.reason)
    )


def _listed(names: Iterable[str]) -> list[str]:
    return as_text(pd.Series([names] if isinstance(names, str) else list(names), dtype=object)).tolist()


def _own_layer(network: Network, name: str) -> gpd.GeoDataFrame | None:
    layer = companion(network, name)
    return layer if layer is not None and len(layer) else None


def _chosen_pipes(network: Network, mains: pd.DataFrame | Iterable[str] | None) -> Array:
    """By pipe. Polygons choose the pipes whose middle they hold, so that zones side by side share none."""
    pipes, ids = network.pipes, as_text(network.pipes["dc_id"])
    if mains is None:
        return np.ones(len(pipes), bool)
    if isinstance(mains, pd.DataFrame) and is_layer(mains) and (shapely.get_dimensions(mains.geometry) == 2).any():
        middles = shapely.STRtree(midpoints(pipes.geometry.to_numpy()))
        inside = middles.query(in_crs_of(mains, pipes).geometry.to_numpy(), "intersects")[1]
        if not len(inside):
            raise DataError(f"No pipe lies in the polygons of {option('mains')}. Check the CRS of both layers.")
        return np.isin(np.arange(len(pipes)), inside)
    if isinstance(mains, pd.DataFrame):
        if "dc_id" not in (mains := mains.rename(columns=str.lower)):
            raise DataError(f"{option('mains')} has no polygons and no column dc_id. Select from the model's pipes.")
        mains = mains["dc_id"]
    if not (names := _listed(mains)):
        raise DataError(f"{option('mains')} is empty. Select some pipes, or leave it out to flush them all.")
    if unknown := sorted(map(str, set(names).difference(ids))):
        raise DataError(f"The model has no pipes {some_of(unknown)}. Check the IDs of the mains to flush.")
    return ids.isin(names).to_numpy()


def _figures(layers: Mapping[str, pd.DataFrame], to_clean: float) -> dict[str, Any]:
    steps, left = layers["steps"], layers["not_cleaned"]
    missed = left.loc[left["reason"] != Reason.TOO_WIDE.value, "length"].sum()
    return {
        "steps": len(steps),
        "length_cleaned": float(steps["length"].sum()),
        "share_cleaned": round(float(max(1 - missed / to_clean, 0)), 4) if to_clean else 0.0,
        "valve_movements": 2 * int(layers["step_valves"]["action"].eq(SHUT).sum()),
        "volume": float(steps["volume"].sum()),
        "minutes": int(steps["minutes"].sum()),
    }


def _summary(layers: Mapping[str, pd.DataFrame], figures: Mapping[str, Any], criteria: Criteria) -> dict[str, str]:
    length, volume = (criteria.units.label(each) for each in (Quantity.LENGTH, Quantity.VOLUME))
    left = layers["not_cleaned"].groupby("reason")["length"].sum().sort_values(ascending=False)
    share = np.floor(1000 * figures["share_cleaned"] + 1e-6) / 10
    return {
        "Cleaned": f"{figures['length_cleaned']:,.0f} {length}, or {share:g} % of the mains that are not too wide",
        "Steps": f"{figures['steps']:,}, with {counted(figures['valve_movements'], 'valve movements')}. Every valve "
        "ends as it was",
        "Water": f"{figures['volume']:,.0f} {volume}, in {counted(figures['minutes'], 'minutes')} of flow",
        "Not cleaned": "\n".join(f"{total:,.0f} {length}: {reason}" for reason, total in left.items()),
    }


def _cautions(mains: Mains, steps: Sequence[Step]) -> Iterable[pd.DataFrame]:
    units, watched, numbers = mains.base.units, mains.watched, np.arange(1, len(steps) + 1).astype(str)
    is_unflushed, stirring = mains.pipe >= 0, {}
    rise = f"{STIRRING * units.factor(Quantity.VELOCITY):.2g} {units.label(Quantity.VELOCITY)}"
    for number, step in zip(numbers, steps, strict=True):
        is_unflushed[step.trial.run.links] = False
        if len(links := step.stirred[is_unflushed[step.stirred]]):
            names = some_of(mains.base.ids["links"][links].unique(), 3)
            stirring[number] = (
                f"it speeds up {names} by over {rise}. No step cleans there, so flush until the water is clear"
            )
    yield cautions("stirs-unflushed", stirring.values(), "steps", stirring)
    for code, texts in mains.hydrants.cautions.items():
        own = texts[[step.trial.run.hydrant for step in steps]]
        yield cautions(
            code, [f"check its hydrant, as {text}" for text in own[pd.notna(own)]], "steps", numbers[pd.notna(own)]
        )
    for layer in NOUNS:
        low = watched.ids[mains.is_low & (watched.layer == layer)]
        yield cautions(
            "low-already",
            "its pressure is too low with no flushing, so each step may lower it only a little",
            layer,
            low,
        )
