"""Give the demands and emitters of the junctions that go to those that stay."""

import geopandas as gpd
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.conform import conform
from epagis.simulation.prepared import Prepared
from epagis.studies.simplification.fates import NodeFates
from epagis.studies.simplification.reduction import Fate

_TABLES = ("junctions", "demands")
_LEAST_PRESSURE_RATIO, _MOST_PRESSURE_RATIO = 0.1, 10.0


def with_moved_demands(
    junctions: gpd.GeoDataFrame, demands: pd.DataFrame, prepared: Prepared, fates: NodeFates, pressure: Array
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """The junctions that stay, and their further demands. Those of one pattern and category are added together."""
    count, columns = len(junctions), prepared.columns
    stays = fates.fate[:count] == Fate.KEPT
    # One row for each demand: first the junctions' own, and then the further ones.
    node = np.concatenate([np.arange(count), columns.reference("demands", "dc_id")])
    demand = np.concatenate([columns.number(table, "demand") for table in _TABLES])
    kind, names = _kinds(prepared)

    loose = np.flatnonzero(~stays[node])
    share = fates.share[node[loose]]
    takers = np.concatenate([fates.first[node[loose]], fates.second[node[loose]]])
    parts = np.concatenate([share, 1 - share]) * np.tile(demand[loose], 2)
    kinds = int(kind.max(initial=0)) + 1
    keys, group = np.unique((takers * kinds + np.tile(kind[loose], 2))[parts != 0], return_inverse=True)
    arriving, (taker, arriving_kind) = np.bincount(group, parts[parts != 0], len(keys)), np.divmod(keys, kinds)

    # A junction's own columns take the category that matches them or, if it has no demand, the first to arrive.
    own_kind, first = kind[:count].copy(), np.unique(taker, return_index=True)[1]
    adopted = first[demand[taker[first]] == 0]
    own_kind[taker[adopted]] = arriving_kind[adopted]
    matches = arriving_kind == own_kind[taker]
    own = {
        "demand": demand[:count] + np.bincount(taker[matches], arriving[matches], count),
        "emitter_coefficient": _emitters(prepared, fates, pressure),
        **{name: words[own_kind] for name, words in names.items()},
    }
    kept = junctions.take(np.flatnonzero(stays))
    kept.index = pd.RangeIndex(len(kept))
    for name, values in own.items():
        kept[name] = values[stays]

    rest = {
        "dc_id": prepared.ids["nodes"][taker[~matches]].array,
        "demand": arriving[~matches],
        **{name: words[arriving_kind[~matches]] for name, words in names.items()},
    }
    return kept, pd.concat([demands[stays[node[count:]]], conform(pd.DataFrame(rest), "demands")], ignore_index=True)


def _kinds(prepared: Prepared) -> tuple[Array, dict[str, ExtensionArray]]:
    """A number for the pattern and category of each demand, and by column the text that each number stands for."""
    texts = {
        name: pd.concat([pd.Series(prepared.columns.text(table, name), dtype=TEXT) for table in _TABLES]).array
        for name in ("pattern", "demand_category")
    }
    pattern, category = (pd.factorize(text, sort=True)[0] + 1 for text in texts.values())  # a blank is 0
    _, example, kind = np.unique(pattern * (len(category) + 1) + category, return_index=True, return_inverse=True)
    return kind, {name: text[example] for name, text in texts.items()}


def _emitters(prepared: Prepared, fates: NodeFates, pressure: Array) -> Array:
    """A moved emitter gives the same flow as before, at the mean pressures."""
    coefficient = prepared.columns.number("junctions", "emitter_coefficient")
    nodes, total = np.flatnonzero(coefficient), np.zeros(len(pressure))
    for takers, part in ((fates.first[nodes], fates.share[nodes]), (fates.second[nodes], 1 - fates.share[nodes])):
        is_known = (pressure[nodes] > 0) & (pressure[takers] > 0)
        ratio = np.divide(pressure[nodes], pressure[takers], out=np.ones(len(nodes)), where=is_known)
        ratio = ratio.clip(_LEAST_PRESSURE_RATIO, _MOST_PRESSURE_RATIO)
        np.add.at(total, takers, coefficient[nodes] * part * ratio**prepared.units.emitter_exponent)
    return total[: len(coefficient)]
