"""Valve segments: the smallest parts of a network that can be shut off."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from epagis.errors import DataError, some_of, warn
from epagis.model.cells import TEXT
from epagis.model.column_names import asset_ids, declared_text
from epagis.model.conform import FLAG_WORDS
from epagis.model.network import Network
from epagis.model.parts import label_parts
from epagis.model.pipe_points import is_shut
from epagis.model.places import places_on_pipes
from epagis.model.rows import as_arrow
from epagis.model.schema import ENDS, TIED_LAYERS
from epagis.topology.graph import Skeleton

_REACH = TIED_LAYERS["isolation_valves"]


class Stretches(NamedTuple):
    """The parts into which valves divide the links, in order along each. `start` and `stop` run from 0 to 1."""

    link: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    segment: np.ndarray
    before_valve: np.ndarray  # for each valve, the stretch on its node1 side; the next is on its other side

    def at(self, link: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The stretch at each position on a link, or -1 for the link -1."""
        along = link + np.nan_to_num(position).clip(1e-7, 1 - 1e-7)
        # Of a stretch with no length and the next, which begin at one place, this takes the next.
        return np.where(link < 0, -1, np.searchsorted(self.link + self.start, along, side="right") - 1)


@dataclass(frozen=True)
class Segments:
    """Segments, numbered from 0. Nodes and links are in the order of `Network.nodes()` and `Network.links()`.

    Valves divide a link into stretches, which may lie in different segments. The link belongs to the segment of its
    longest stretch, where a burst is likeliest; of equal stretches, to the one nearest `node1`. So a segment may own
    no link: a junction with a valve on each of its pipes is one.
    """

    of_node: np.ndarray
    of_link: np.ndarray
    valves: pd.DataFrame  # dc_id, link (a row), position (0 to 1 from node1), closed, row (in the valves' layer)
    stretches: Stretches
    _to_shut: csr_array

    def __len__(self) -> int:
        return int(self._to_shut.shape[0])

    def valves_to_shut(self, segment: int) -> np.ndarray:
        """The rows in `valves` of the open valves between a segment and the others."""
        return _row(self._to_shut, segment)

    def valve_lists(self, segments: np.ndarray) -> tuple[Any, np.ndarray]:
        """For each segment: the IDs of its `valves_to_shut` as one text, and how many they are."""
        around = self._to_shut[segments]
        ids = pa.LargeListArray.from_arrays(around.indptr, as_arrow(self.valves["dc_id"]).take(around.indices))
        texts = pc.binary_join(ids, pa.scalar(", ", pa.large_string()))
        return pd.array(texts, TEXT), np.diff(around.indptr).astype(int)


def valve_segments(
    network: Network, valves: gpd.GeoDataFrame | None, *, reach: float = _REACH, skeleton: Skeleton | None = None
) -> Segments:
    """Divide a network at its isolation valves.

    Valves are tied to pipes by `places_on_pipes`, within `reach` metres. Those whose `operable` is false are passed
    over, unless they are closed. The model's SOV valves count too. With None, each link has a valve at both ends.
    A caller that has the network's `skeleton` may pass it.
    """
    skeleton = skeleton or Skeleton.of(network)
    if not skeleton.joined.all():
        raise DataError(f"The links {some_of(skeleton.links['dc_id'][~skeleton.joined])} lack a node. Check the model.")
    if valves is None:
        table = _valves_at_both_ends(skeleton)
    else:
        table = pd.concat([_valves_of_layer(network, valves, reach), _shut_off_valves(skeleton)])
    return _divide(skeleton, table.sort_values(["link", "position"], kind="stable", ignore_index=True))


def companion(network: Network, name: str) -> gpd.GeoDataFrame | None:
    """The model's hydrants, isolation valves or customers. A table that only names their pipes gets empty shapes."""
    layer = network.other_layers.get(name)
    if layer is None or isinstance(layer, gpd.GeoDataFrame):
        return layer
    return gpd.GeoDataFrame(layer, geometry=np.full(len(layer), None), crs=network.crs)


def _divide(skeleton: Skeleton, valves: pd.DataFrame) -> Segments:
    nodes, links = len(skeleton.nodes), len(skeleton.links)
    host, position = valves["link"].to_numpy(int), valves["position"].to_numpy(float)
    counts = np.bincount(host, minlength=links) + 1
    link_of_stretch = np.repeat(np.arange(links), counts)
    first = np.cumsum(counts) - counts
    before = host + np.arange(len(valves))

    outer = nodes + np.column_stack([first, first + counts - 1])
    labels = label_parts(nodes + counts.sum(), np.column_stack([skeleton.ends.ravel(), outer.ravel()]))
    of_stretch, count = labels[nodes:], labels.max(initial=-1) + 1

    starts, stops = np.zeros(len(of_stretch)), np.ones(len(of_stretch))
    stops[before] = starts[before + 1] = position
    longest = np.lexsort(((starts - stops).round(9), link_of_stretch))[first]

    sides = of_stretch[np.column_stack([before, before + 1])]
    needed = np.flatnonzero((sides[:, 0] != sides[:, 1]) & ~valves["closed"].to_numpy(bool))
    return Segments(
        of_node=labels[:nodes],
        of_link=of_stretch[longest],
        valves=valves,
        stretches=Stretches(link_of_stretch, starts, stops, of_stretch, before),
        _to_shut=_membership(sides[needed].ravel(), needed.repeat(2), (count, len(valves))),
    )


def _valves_of_layer(network: Network, layer: gpd.GeoDataFrame, reach: float) -> pd.DataFrame:
    layer = layer.reset_index(drop=True)
    ids = asset_ids(layer, "valve")
    places = places_on_pipes(network, layer, reach)
    lost = places.row < 0
    if len(layer) and lost.all():
        raise DataError(f"No isolation valve is within {reach:g} m of a pipe. Check the CRS of both layers.")
    if lost.any():
        message = f"The isolation valves {some_of(ids[lost])} are over {reach:g} m from any pipe, and were left out."
        warn(message)
    closed = is_shut(layer)
    is_stuck = declared_text(layer, "isolation_valves", "operable").str.upper().map(FLAG_WORDS).eq(False).to_numpy()
    table = pd.DataFrame({"dc_id": ids, "link": places.row, "position": places.position, "closed": closed})
    return pd.DataFrame(table.assign(row=layer.index)[~lost & (closed | ~is_stuck)])


def _shut_off_valves(skeleton: Skeleton) -> pd.DataFrame:
    rows = np.flatnonzero(skeleton.links["type"] == "SOV")
    ids = skeleton.links["dc_id"].array[rows]
    return pd.DataFrame({"dc_id": ids, "link": rows, "position": 0.5, "closed": skeleton.closed[rows]})


def _valves_at_both_ends(skeleton: Skeleton) -> pd.DataFrame:
    count, mark = len(skeleton.links), pa.scalar("@", pa.large_string())
    links, *ends = (as_arrow(skeleton.links[name]) for name in ("dc_id", *ENDS))
    ids = pd.array(pa.concat_arrays([pc.binary_join_element_wise(links, end, mark) for end in ends]), TEXT)
    rows, positions = np.tile(np.arange(count), 2), np.repeat([0.0, 1.0], count)
    return pd.DataFrame({"dc_id": ids, "link": rows, "position": positions, "closed": False})


def _membership(segments: np.ndarray, members: np.ndarray, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(members), bool), (segments, members)), shape=shape)


def _row(matrix: csr_array, row: int) -> np.ndarray:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]])
