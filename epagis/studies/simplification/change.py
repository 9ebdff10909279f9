"""How far the pressures of a simplified model are from those of the full one."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.rows import is_among, picked, rows_of
from epagis.model.units import Quantity
from epagis.simulation.results import Results, at_positions, feature_ids, in_blocks, shown_values
from epagis.simulation.statuses import closed_links


class Change(NamedTuple):
    """The largest change in pressure."""

    size: float = 0.0
    unit: str = ""
    place: str = ""
    time: timedelta = timedelta(0)

    def __str__(self) -> str:
        return f"{self.size:.3g} {self.unit}" + (f", at {self.place} at {format_time(self.time)}" if self.size else "")


class Takers(NamedTuple):
    """For each node of the full model, the two nodes of the simplified one that stand for it, or itself twice."""

    first: Array
    second: Array
    share: Array  # that of the first
    is_gone: Array

    @classmethod
    def of(cls, record: pd.DataFrame, full_ids: pd.Index, small_ids: pd.Index) -> "Takers":
        """A node that neither the record nor the simplified model has is taken by -1."""
        gone = record[record["layer"] == "junctions"]
        row, own = rows_of(full_ids, gone["dc_id"]), rows_of(full_ids, small_ids)
        names = gone["went_to"], gone["rest_to"].fillna(gone["went_to"])
        first, second = (np.where(row < 0, own, picked(rows_of(each, small_ids), row, -1)) for each in names)
        return cls(first, second, picked(gone["share"].to_numpy(float), row, 1.0), row >= 0)

    def heads(self, small_heads: Array) -> Array:
        """The last axis is the nodes."""
        first, second = small_heads[..., self.first], small_heads[..., self.second]
        return np.where(self.share == 1, first, self.share * first + (1 - self.share) * second)


def pressure_changes(
    full: Network, small: Network, record: pd.DataFrame, before: Results, after: Results
) -> tuple[Array, Change]:
    """The largest change at each node of the full model, and at any junction that stays, demand or customer.

    What has gone is given the head of the junctions that took its demand. What is cut off has no change just then.
    """
    units, ids = units_of(full), feature_ids(before, "nodes")
    takers = Takers.of(record, ids, feature_ids(after, "nodes"))
    customers, moved = (PipePoints.of(each, "customers", units) for each in (full, small))
    names = asset_ids(full.other_layers.get("customers", pd.DataFrame()), "customer")
    stays = ~is_among(names, record["dc_id"][record["layer"] == "customers"])
    if stays.sum() != len(moved):  # their IDs do not tell them apart
        stays[:], moved = False, PipePoints.of(small, "customers", units, pd.DataFrame())
    largest, when = np.zeros(len(ids) + len(customers)), np.zeros(len(ids) + len(customers), int)
    draws, first = np.zeros(len(ids), bool), 0
    for block in in_blocks(before):
        same = at_positions(after, slice(first, first + len(block.times)))
        old, new = (shown_values(each, "nodes")("head") for each in (block, same))
        was_shut, is_shut = closed_links(block), closed_links(same)
        at_customers = customers.heads(given := takers.heads(new), was_shut)
        at_customers[:, stays] = moved.heads(new, is_shut)
        change = np.nan_to_num(np.abs(np.hstack([given - old, at_customers - customers.heads(old, was_shut)])))
        when = np.where(change.max(axis=0) > largest, first + change.argmax(axis=0), when)
        largest, first = np.maximum(largest, change.max(axis=0)), first + len(block.times)
        draws |= (block.nodes["demand"].to_numpy() > 0).any(axis=0)
    largest *= units.factor(Quantity.PRESSURE) / units.factor(Quantity.LENGTH)
    counts = (np.arange(len(ids)) < len(full.junctions)) & (draws | ~takers.is_gone)
    worst = int((counted := largest * np.append(counts, np.ones(len(customers), bool))).argmax())
    if worst < len(ids):
        place = f"{'the removed ' if takers.is_gone[worst] else ''}junction '{ids[worst]}'"
    else:
        place = f"customer '{names.iloc[worst - len(ids)]}'"
    time = pd.Timedelta(before.times[when[worst]]).to_pytimedelta()
    return largest[: len(ids)], Change(float(counted[worst]), units.label(Quantity.PRESSURE), place, time)
