"""A design as the user gets it: the sized model, its bill of quantities, and what it fails to meet."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.clock import format_time
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.batch.size_search import Loading
from epagis.studies.cautions import cautions
from epagis.studies.old_results import without_results
from epagis.studies.sizing.price_list import KEPT
from epagis.studies.sizing.problem import Problem

BILL = "bill_of_quantities"


def sized_network(network: Network, problem: Problem, rows: Array, prices: pd.DataFrame, design: Array) -> Network:
    options, sized = problem.options, without_results(network).copy()
    pipes, size, cost = sized.pipes, options.of(options.size, design), options.of(options.cost, design)
    blank, diameters, roughness = (
        np.full(len(pipes), np.nan),
        *(pipes[n].to_numpy(float) for n in ("diameter", "roughness")),
    )
    for name, others, values in (
        ("size_was", blank, diameters[rows].copy()),
        ("size_cost", blank, cost),
        ("diameter", diameters, options.of(options.diameter, design)),
        ("roughness", roughness, options.of(options.roughness, design)),
    ):
        column = others.copy()
        column[rows] = values
        pipes[name] = column

    bought = pd.DataFrame({"pipes": 1, "length": pipes["length"].to_numpy(float)[rows], "cost": cost}, index=size)
    totals = bought[size != KEPT].groupby(level=0).sum().round(2)
    own = prices.drop(columns=["unit_cost", *totals.columns, "geometry"], errors="ignore").dropna(axis=1, how="all")
    bill = pd.concat([own, totals[["pipes", "length"]], prices["unit_cost"], totals["cost"]], axis=1, join="inner")
    sized.other_layers[BILL] = bill.reset_index(drop=True)
    return sized


def unmet_limits(problem: Problem, loadings: Sequence[Loading]) -> pd.DataFrame:
    """One for each feature and kind of limit, where it is breached most. The worst of each kind comes first."""
    found = [(breach, loading) for loading in loadings for breach in loading.breaches]
    found.sort(key=lambda pair: (pair[0].kind != "minimum pressure", pair[0].kind, -pair[0].size))
    base = problem.base
    unmet: dict[tuple[str, int], pd.DataFrame] = {}
    for breach, loading in found:
        is_link = breach.kind == "maximum velocity"
        quantity = Quantity.VELOCITY if is_link else Quantity.PRESSURE
        name, unit = base.ids["links" if is_link else "nodes"][breach.place], base.units.label(quantity)
        value, limit = f"{breach.value:.2f} {unit}", f"{breach.limit:.2f} {unit}"
        when = f"during the fire at '{loading.fire}'" if loading.fire else f"at {format_time(loading.time)}"
        has = "is cut off from every source" if breach.is_cut_off else f"has {value}"
        layer = ("pipes" if breach.place < base.pipe_count else "valves") if is_link else "junctions"
        if not is_link and breach.place >= base.prepared.model.junction_count:
            layer = "hydrants"
        message = f"it {has} {when}, and its {breach.kind} is {limit}"
        unmet.setdefault((breach.kind, breach.place), cautions("limit", message, layer, [name]))
    return pd.concat([cautions("limit", []), *unmet.values()])
