"""The demand of each pressure zone, the flows between zones, and the table of zones."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.units import still_flow
from epagis.simulation.result_columns import rounded
from epagis.studies.assessment.solved import Solved
from epagis.topology.zones import zone_lines

_MOST_NAMED = 6


@dataclass(frozen=True)
class ZoneFlows:
    """Flows by report time and zone, or by report time and link."""

    drawn: Array  # by the junctions, with their leaks
    injected: Array  # at the junctions whose demand is negative
    stored: Array  # into the tanks
    links: Array  # the rows of the pumps, and of the other links between two zones
    flow: Array  # of those links
    sides: Array  # by those links and their ends: the zone

    @classmethod
    def of(cls, solved: Solved) -> Self:
        junctions, tanks = solved.nodes_of("junctions"), solved.nodes_of("tanks")
        parts = []
        for _, block in solved.blocks():
            demand = block.nodes["demand"].to_numpy()
            signed = (demand[:, junctions].clip(min=0), -demand[:, junctions].clip(max=0))
            parts.append(
                [*(solved.by_zone(junctions, each) for each in signed), solved.by_zone(tanks, demand[:, tanks])]
            )
        drawn, injected, stored = np.concatenate(parts, axis=1)
        sides = solved.zone[solved.skeleton.ends]
        links = np.union1d(np.flatnonzero(sides[:, 0] != sides[:, 1]), solved.links_of("pumps"))
        return cls(drawn, injected, stored, links, solved.link_series("flow", links), sides[links])

    def transfers(self, solved: Solved) -> pd.DataFrame:
        """The links that bring water into a zone over the run: `link`, `giver`, `taker` and the mean `flow`."""
        mean = self.flow.mean(axis=0)
        giver, taker = np.where(mean > 0, self.sides.T, self.sides.T[::-1])
        table = pd.DataFrame({"link": self.links, "giver": giver, "taker": taker, "flow": np.abs(mean)})
        return table.iloc[np.flatnonzero((giver != taker) & (np.abs(mean) > still_flow(solved.units)))]


def zone_table(solved: Solved, flows: ZoneFlows, service: pd.DataFrame, storage: pd.DataFrame) -> gpd.GeoDataFrame:
    """A row for each zone, with its pipes as its shape. `storage` has further columns, in the order of the zones."""
    network, nodes, links = solved.network, solved.skeleton.nodes, solved.skeleton.links
    count, names = len(solved.zone_names), pd.Index(solved.zone_names)
    of_pipe = solved.zone[solved.skeleton.ends[: len(network.pipes), 0]]
    served = service.groupby("zone")
    transfers = flows.transfers(solved).sort_values("flow", ascending=False)
    feeds = links.iloc[transfers["link"]].assign(zone=transfers["taker"].to_numpy())
    given = pd.concat([nodes.assign(zone=solved.zone)[nodes["layer"].eq("reservoirs")], feeds])
    sources = (given["layer"].str.removesuffix("s") + " " + given["dc_id"]).groupby(given["zone"].to_numpy())
    tanks = nodes["dc_id"][is_tank := nodes["layer"].eq("tanks").to_numpy()].groupby(solved.zone[is_tank])

    table = pd.DataFrame(
        {
            "zone": pd.array(solved.zone_names, TEXT),
            "mean_demand": rounded((flows.drawn - flows.injected).mean(axis=0)),
            "mean_drawn": rounded(flows.drawn.mean(axis=0)),
            "peak_drawn": rounded(flows.drawn.max(axis=0)),
            "customers": served.size().reindex(names, fill_value=0).to_numpy(),
            "pipe_length": rounded(np.bincount(of_pipe, network.pipes["length"], count)),
            "lowest_pressure": served["lowest_pressure"].min().reindex(names).to_numpy(),
            "highest_pressure": served["highest_pressure"].max().reindex(names).to_numpy(),
            "sources": sources.agg(_listed).reindex(range(count)).astype(TEXT).array,
            "tanks": tanks.agg(_listed).reindex(range(count)).astype(TEXT).array,
        }
    ).join(storage)
    layer = gpd.GeoDataFrame(table, geometry=zone_lines(network, of_pipe, count))
    return layer.sort_values("mean_drawn", ascending=False, kind="stable", ignore_index=True)


def _listed(names: pd.Series) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names.iloc[:_MOST_NAMED]) + more
