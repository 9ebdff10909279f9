"""Line up the links of the three sides, though either may have cut or joined them."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.syncing.cells import MatchedRows
from epagis.building.syncing.lineage import ON_THE_LINE, Ground, Parents, additions, children, line_descent
from epagis.building.syncing.states import CUT_HERE, UNCUT, Versions
from epagis.model.cells import TEXT
from epagis.model.cutting import cut
from epagis.model.parts import label_parts
from epagis.model.plane import as_points
from epagis.model.shapes import line_ends

SHARED = ["length", "minor_loss", "spread_demand"]
_NEAR = 0.5  # metres; snapping bends a main this far to a node


@dataclass
class _Clusters:
    """Lines of the base that were joined are one cluster. The masks are by cluster, for the model and for the GIS."""

    descents: tuple[Parents, Parents]
    label: np.ndarray
    recut: list[np.ndarray]
    changed: list[np.ndarray]
    present: list[np.ndarray]

    @classmethod
    def of(
        cls, frames: Versions[gpd.GeoDataFrame], ground: Ground, known: tuple[Parents, Parents] | None = None
    ) -> "_Clusters":
        descents = known or descents_of(frames, ground)
        count = len(frames.base)
        label = label_parts(count, np.vstack([each.joined for each in descents]))

        def anywhere(of_base: np.ndarray) -> np.ndarray:
            return np.bincount(label, of_base, count) > 0

        counts = [np.bincount(each.parent[each.parent >= 0], minlength=count) for each in descents]
        intact = [np.bincount(each.parent[each.intact], minlength=count) for each in descents]
        recut = [anywhere(each != 1) for each in counts]
        changed = [cuts | anywhere(each != 1) for cuts, each in zip(recut, intact, strict=True)]
        return cls(descents, label, recut, changed, [anywhere(each > 0) for each in counts])

    @property
    def contested(self) -> np.ndarray:
        return np.asarray(
            (self.recut[0] | self.recut[1]) & self.changed[0] & self.changed[1] & self.present[0] & self.present[1]
        )

    def of_rows(self, side: int) -> np.ndarray:
        """The cluster of each row of the model (0) or the GIS (1), or -1."""
        return np.asarray(np.append(self.label, -1)[self.descents[side].parent])


def descents_of(frames: Versions[gpd.GeoDataFrame], ground: Ground) -> tuple[Parents, Parents]:
    return line_descent(frames.model, frames.base, ground, of_gis=False), line_descent(
        frames.gis, frames.base, ground, of_gis=True
    )


def link_tables(
    layer: str,
    frames: Versions[gpd.GeoDataFrame],
    descents: tuple[Parents, Parents],
    needed: pd.Index,
    ground: Ground,
    prefer_gis: bool,
) -> tuple[MatchedRows, MatchedRows, MatchedRows]:
    """The links that stay, those that go, and the pieces whose shape gave way to the other side's.

    Where both sides cut a pipe, each is first cut at the other's nodes, so that both sets of cuts hold. So is a pipe
    that one side joined across a node of `needed`, to which the other has added a link.
    """
    frames = Versions(*(frame.assign(**{UNCUT: True}) for frame in frames))
    clusters = _Clusters.of(frames, ground, descents)
    if layer == "pipes" and len(frames.base):
        at_needed = (frames.base["node1"].isin(needed) | frames.base["node2"].isin(needed)).to_numpy()
        joined = np.bincount(clusters.label, minlength=len(frames.base)) > 1
        wanted = clusters.contested | (joined & (np.bincount(clusters.label, at_needed, len(frames.base)) > 0))
        if wanted.any():
            frames = _cut_alike(frames, clusters, wanted, ground)
            clusters = _Clusters.of(frames, ground)

    count, label = len(frames.base), clusters.label
    of_model, of_gis = (each.parent for each in clusters.descents)
    in_model, in_gis = children(of_model, count), children(of_gis, count)
    lead = np.select([clusters.contested, *clusters.recut], [2 if prefer_gis else 1, 1, 2], 0)
    lead[~(clusters.present[0] & clusters.present[1])] = -1
    plain = np.flatnonzero(lead[label] == 0)
    mine, theirs = (np.flatnonzero(np.append(lead, -1)[clusters.of_rows(side)] == side + 1) for side in (0, 1))
    added = additions(frames, of_model, of_gis, ground)
    rows = Versions(
        np.r_[plain, of_model[mine], of_gis[theirs], added.base],
        np.r_[in_model[plain], mine, in_model[of_gis[theirs]], added.model],
        np.r_[in_gis[plain], in_gis[of_model[mine]], theirs, added.gis],
    )
    leads = np.repeat([0, 1, 2, 0], [len(plain), len(mine), len(theirs), len(added.base)])
    everything = MatchedRows(layer, frames, Versions(np.arange(count), in_model, in_gis), ground.slack)
    unused = ~np.isin(np.arange(count), rows.base)
    return (
        MatchedRows(layer, frames, rows, ground.slack, leads).in_order(),
        everything.only(unused & (lead[label] < 0)),
        everything.only(unused & (lead[label] > 0)),
    )


def _cut_alike(
    frames: Versions[gpd.GeoDataFrame], clusters: _Clusters, wanted: np.ndarray, ground: Ground
) -> Versions[gpd.GeoDataFrame]:
    labels = [clusters.label, clusters.of_rows(0), clusters.of_rows(1)]
    rows = [np.flatnonzero(np.append(wanted, False)[label]) for label in labels]
    ends = [
        _ends(frame.iloc[chosen], label[chosen], ground)
        for frame, label, chosen in zip(frames, labels, rows, strict=True)
    ]
    nodes = pd.concat(ends).drop_duplicates(["cluster", "node"])
    cuts: list[pd.DataFrame] = []
    for side, (frame, label, chosen) in enumerate(zip(frames, labels, rows, strict=True)):
        lacking = nodes.merge(ends[side][["cluster", "node"]].drop_duplicates(), how="left", indicator=True)
        pairs = lacking[lacking["_merge"] == "left_only"].merge(pd.DataFrame({"cluster": label[chosen], "row": chosen}))
        lines, spots = (
            ground.plane.shapes(frame.geometry.to_numpy()[pairs["row"]]),
            as_points(pairs[["x", "y"]].to_numpy(float)),
        )
        pairs = pairs.assign(
            gap=shapely.distance(spots, lines),
            along=shapely.line_locate_point(lines, spots),
            length=shapely.length(lines),
        )
        pairs = pairs.sort_values("gap").drop_duplicates(["cluster", "node"])
        # A pipe that was only moved must still pass through the other side's nodes, however far they now are.
        moved = side > 0 and ~clusters.recut[side - 1][pairs["cluster"]] & pairs["node"].isin(cuts[0]["node"])
        inside = pairs["along"].between(ON_THE_LINE, pairs["length"] - ON_THE_LINE)
        cuts.append(pairs[inside & ((pairs["gap"] <= _NEAR) | moved)].sort_values(["row", "along"]))
    return Versions(*(_with_cuts(frame, each, ground) for frame, each in zip(frames, cuts, strict=True)))


def _ends(lines: gpd.GeoDataFrame, clusters: np.ndarray, ground: Ground) -> pd.DataFrame:
    x, y = ground.plane.coordinates(line_ends(lines.geometry.to_numpy()).reshape(-1, 2)).T
    return pd.DataFrame(
        {"cluster": clusters.repeat(2), "node": lines[["node1", "node2"]].to_numpy(object).ravel(), "x": x, "y": y}
    )


def _with_cuts(lines: gpd.GeoDataFrame, cuts: pd.DataFrame, ground: Ground) -> gpd.GeoDataFrame:
    cuts = cuts[(cuts["row"].diff() != 0) | (cuts["along"].diff() > ON_THE_LINE)]
    if cuts.empty:
        return lines
    rows = cuts["row"].to_numpy()
    parts = cut(lines.geometry.to_numpy(), ground.plane, rows, (cuts["along"] / cuts["length"]).to_numpy())
    pieces = lines.iloc[parts.parent].reset_index(drop=True).set_geometry(parts.shapes, crs=lines.crs)
    before = rows + np.arange(len(rows))
    ids, starts, stops = (pieces[name].to_numpy(object, copy=True) for name in ("dc_id", "node1", "node2"))
    stops[before] = starts[before + 1] = cuts["node"].to_numpy(object)
    ids[before + 1] += CUT_HERE + stops[before]
    for name, values in (("dc_id", ids), ("node1", starts), ("node2", stops)):
        pieces[name] = pd.Series(values, dtype=TEXT)
    pieces[UNCUT] = ~np.isin(parts.parent, rows)
    share = np.where(np.diff(parts.parent, append=-1) == 0, np.roll(parts.start, -1), 1.0) - parts.start
    for name in pieces.columns.intersection(SHARED):
        pieces[name] = pieces[name] * share
    return pieces
