"""Give the demands and emitters of the junctions that go to those that stay."""

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.cells import TEXT
from epagis.model.conform import conform
from epagis.simulation.prepared import Prepared
from epagis.studies.simplification.fates import NodeFates
from epagis.studies.simplification.reduction import Fate
from epagis_solver.jit import Array

_KEY = ["node", "pattern", "demand_category"]
_LEAST_PRESSURE_RATIO, _MOST_PRESSURE_RATIO = 0.1, 10.0


def with_moved_demands(
    junctions: gpd.GeoDataFrame, demands: pd.DataFrame, prepared: Prepared, fates: NodeFates, pressure: Array
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """The junctions that stay, and their further demands. Those of one pattern and category are added together."""
    count, columns = len(junctions), prepared.columns
    stays = fates.fate[:count] == Fate.KEPT
    own, further = (
        pd.DataFrame(
            {
                "node": nodes,
                "demand": columns.number(table, "demand"),
                **{name: pd.array(columns.text(table, name), TEXT).fillna("") for name in _KEY[1:]},
            }
        )
        for table, nodes in (("junctions", np.arange(count)), ("demands", columns.reference("demands", "dc_id")))
    )
    loose = pd.concat([own[~stays], further[~stays[further["node"]]]])
    share = fates.share[loose["node"]]
    parts = [
        loose.assign(node=takers[loose["node"]], demand=loose["demand"] * part)
        for takers, part in ((fates.first, share), (fates.second, 1 - share))
    ]
    arriving = pd.concat(parts).query("demand != 0").groupby(_KEY, as_index=False)["demand"].sum()

    # A junction's own columns take the category that matches them or, if it has no demand, the first to arrive.
    adopted = arriving[own["demand"].to_numpy()[arriving["node"]] == 0].drop_duplicates("node")
    junctions = junctions.copy()
    for name in _KEY[1:]:
        own.loc[adopted["node"].to_numpy(), name] = adopted[name].to_numpy()
        junctions[name] = own[name].mask(own[name] == "").array
    matches = (arriving[_KEY[1:]].to_numpy() == own[_KEY[1:]].to_numpy()[arriving["node"]]).all(axis=1)
    added = np.bincount(arriving["node"][matches], arriving["demand"][matches], count)
    junctions["demand"] = own["demand"].to_numpy() + added
    junctions["emitter_coefficient"] = _emitters(prepared, fates, pressure)

    rest = arriving[~matches]
    rest = rest.assign(
        dc_id=prepared.ids["nodes"][rest["node"]].array, **{n: rest[n].mask(rest[n] == "") for n in _KEY[1:]}
    )
    tables = [demands[stays[further["node"]]], conform(rest.drop(columns="node"), "demands")]
    return junctions[stays].reset_index(drop=True), pd.concat(tables, ignore_index=True)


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
