"""The layers and the figures of a run with household tanks."""

from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import warn
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.studies.old_results import inputs_of
from epagis.studies.supply.layers import GAINS, LOSES, NO_CHANGE, SAME
from epagis.studies.supply.study import Plan, Supply, share_of


def layers_of(supply: Supply, plan: Plan) -> dict[str, pd.DataFrame]:
    """A junction's volumes include those of the customers that are nearer to it than to the pipe's other end."""
    places, run, network = supply.places, supply.run, supply.places.network
    count, toward = len(network.junctions), places.junction
    hours, strings = run.wet_seconds / plan.seconds_per_hour, _strings(run.is_wet)
    volumes = np.array([supply.wanted, supply.got, supply.tank])

    def with_columns(name: str, layer: pd.DataFrame, rows: slice, own: Array) -> pd.DataFrame:
        if "share" in layer:
            warn(f"The {name} have a column 'share' of their own. In the answer it is called 'asset_share'.")
        columns: dict[str, Any] = {
            "share": share_of(own[1], own[0]),
            "supply_hours": hours[rows],
            "supply_string": strings[rows],
        }
        columns |= dict(zip(("supply_wanted", "supply_received", "supply_tank"), own, strict=True))
        return inputs_of(layer).rename(columns={"share": "asset_share"}).assign(**columns)

    layers = {}
    if places.customers:
        layers["customers"] = with_columns("customers", places.customers.layer, slice(count, None), volumes[:, count:])
    totals = np.array([np.bincount(toward[toward >= 0], each[toward >= 0], count) for each in volumes])
    layers["junctions"] = with_columns("junctions", network.junctions, slice(count), totals)
    # A pipe counts while all of it is joined to a source, which is while its junctions are.
    base, pipes = supply.base, slice(len(network.pipes))
    ends = base.rows_of("nodes", np.array([base.prepared.model.start[pipes], base.prepared.model.end[pipes]]))
    layers["pipes"] = inputs_of(network.pipes).assign(
        supply_hours=run.fed_seconds[ends].min(axis=0) / plan.seconds_per_hour,
        supply_string=_strings(run.is_fed[:, ends[0]] & run.is_fed[:, ends[1]]),
    )
    return layers


def _strings(is_on: Array) -> pd.api.extensions.ExtensionArray:
    """For each column, a 0 or a 1 for each row."""
    digits = np.ascontiguousarray(is_on.T).view(np.uint8) + np.uint8(ord("0"))
    return pd.array(digits.view(f"S{len(is_on)}").ravel().astype(str), TEXT)


def with_changes(layer: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """A layer with the results of the base. Features are matched by their IDs, and those that share one by order."""
    own, others = (pd.MultiIndex.from_arrays([f["dc_id"], f.groupby("dc_id").cumcount()]) for f in (layer, before))
    share, hours = before[["share", "supply_hours"]].set_axis(others).reindex(own).to_numpy().T
    change = layer["share"].to_numpy() - share
    outcome = pd.Series(np.select([change > NO_CHANGE, change < -NO_CHANGE], [GAINS, LOSES], SAME), dtype=TEXT)
    return layer.assign(
        supply_base_share=share,
        supply_change=change,
        supply_base_hours=hours,
        supply_outcome=outcome.mask(np.isnan(change)).array,
    )


def figures_of(supply: Supply, plan: Plan) -> dict[str, float]:
    """Each household counts once. Evenness is 1 less the shares' mean deviation over their mean."""
    is_household = supply.wanted > 0
    shares = supply.share[is_household]
    mean, (tenth, ninetieth) = float(shares.mean()), np.percentile(shares, [10, 90]).tolist()
    return {
        "households": len(shares),
        "mean_share": mean,
        "tenth_percentile": tenth,
        "ninetieth_percentile": ninetieth,
        "evenness": max(0.0, 1 - float(np.abs(shares - mean).mean()) / mean) if mean else 1.0,
        "share_of_volume": float(np.minimum(supply.got, supply.wanted).sum() / supply.wanted.sum()),
        "mean_hours": float(supply.run.wet_seconds[is_household].mean() / plan.seconds_per_hour),
        "balance_error": supply.balance_error,
    }
