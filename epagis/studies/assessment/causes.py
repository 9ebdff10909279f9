"""Why a feature fails: the main that loses the head, or the source that sets it."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from epagis.errors import counted
from epagis.model.arrays import Array
from epagis.model.parts import label_parts
from epagis.model.units import Quantity, still_flow
from epagis.simulation.results import at_positions, shown_values
from epagis.simulation.statuses import closed_links
from epagis.simulation.tanks_and_pumps import percent_full
from epagis.studies.assessment.solved import DAY, Solved
from epagis.studies.assessment.tables import number_text

_AGAINST_THE_FLOW = 10.0  # the cost of a link, where that of one which carries no flow is 1
_TIMES_TRACED = 24  # of the last day, to find the tanks that supply a customer
_AT_ITS_MINIMUM = 0.1  # per cent of a tank's depth


class Causes:
    """Gives failures the columns `cause_layer`, `cause_id` and `reason`. Those with all three alike are one group.

    A reason is a sentence, or in lower case, the rest of one that begins with the name of the cause.

    Nodes and links are numbered as one list, with the links after the nodes.
    """

    def __init__(self, solved: Solved, tanks: pd.DataFrame, zones: pd.DataFrame) -> None:
        self._storage_zone = zones.set_index("zone")["storage_zone"]
        self._solved, self._tanks, skeleton = solved, tanks, solved.skeleton
        self._nodes, self._ends = len(skeleton.nodes), skeleton.ends
        features = pd.concat([skeleton.nodes[["layer", "dc_id"]], skeleton.links[["layer", "dc_id"]]])
        self._layers, self._ids = (features[name].to_numpy(object) for name in ("layer", "dc_id"))
        first, second = solved.zone[self._ends].T
        self._sets_grade = skeleton.links["layer"].eq("pumps") | skeleton.links["layer"].eq("valves") & (
            first != second
        )
        self._rows = pd.Index(solved.times_of(np.arange(len(solved.seconds))))
        self._trees: dict[int, tuple[Array, Array, Array, Array]] = {}

    @cached_property
    def _main(self) -> Array:
        """For each link, the first of its main: a run of pipes of one size that no other of that size joins."""
        pipes = len(self._solved.network.pipes)
        sizes = np.tile(self._solved.network.pipes["diameter"].to_numpy(float), 2)
        ends = pd.DataFrame({"node": self._ends[:pipes].T.ravel(), "size": sizes, "link": np.tile(range(pipes), 2)})
        ends = ends[ends["node"] < len(self._solved.network.junctions)]
        met = ends.groupby(["node", "size"])["link"].agg(["first", "last", "count"])
        main = label_parts(len(self._ends), met[met["count"] == 2][["first", "last"]].to_numpy(np.int64))
        return np.asarray(np.unique(main, return_index=True)[1][main])

    def _tree(self, row: int) -> tuple[Array, Array, Array, Array]:
        """By node, at a report time: its head, the node and the link that its water comes by, and its source."""
        if row not in self._trees:
            solved, moment = self._solved, at_positions(self._solved.results, [row])
            head = shown_values(moment, "nodes")("head")[0].astype(float)
            flow = np.nan_to_num(shown_values(moment, "links")("flow")[0][solved.link_columns].astype(float))
            is_open, still = ~closed_links(moment)[0][solved.link_columns], still_flow(solved.units)
            source = np.where(solved.skeleton.sources, np.arange(self._nodes), -1)
            feeding = np.flatnonzero(self._sets_grade & is_open & (flow > still))
            feeding = feeding[source[self._ends[feeding, 1]] < 0]
            source[self._ends[feeding, 1]] = self._nodes + feeding
            links = np.tile(np.flatnonzero(is_open & ~self._sets_grade), 2)
            sign = np.repeat([1, -1], len(links) // 2)
            start, end = np.where(sign > 0, self._ends[links].T, self._ends[links].T[::-1])
            along = sign * flow[links]
            cost = np.where(along > -still, still / (still + along.clip(min=0)), _AGAINST_THE_FLOW)
            order = np.argsort(cost, kind="stable")
            keys, kept = np.unique((start * self._nodes + end)[order], return_index=True)  # of twins, the busier
            kept = order[kept]
            graph = csr_array((cost[kept], (start[kept], end[kept])), (self._nodes, self._nodes))
            _, parent, root = dijkstra(graph, True, np.flatnonzero(source >= 0), True, min_only=True)
            by, fed = np.full(self._nodes, -1), np.flatnonzero(parent >= 0)
            by[fed] = links[kept[np.searchsorted(keys, parent[fed].astype(np.int64) * self._nodes + fed)]]
            self._trees = {row: (head, parent, by, np.where(root >= 0, source[root.clip(min=0)], -1))}
        return self._trees[row]

    def _ways(self, nodes: Array, times: pd.Series) -> pd.DataFrame:
        """For each node, at its time: its `source`, the `loss` from there, and the `main` that loses most of it."""
        source, main = np.full((2, len(nodes)), -1)
        total, most = np.zeros((2, len(nodes)))
        rows = self._rows.get_indexer(pd.Index(times))
        for row in np.unique(rows[rows >= 0]):
            head, parent, by, sources = self._tree(row)
            which = np.flatnonzero(rows == row)
            at, source[which] = nodes[which], sources[nodes[which]]
            last, run = np.full(len(which), -1), np.zeros(len(which))
            while (goes_on := parent[at] >= 0).any():
                which, at, last, run = which[goes_on], at[goes_on], last[goes_on], run[goes_on]
                loss, here = head[parent[at]] - head[at], self._main[by[at]]
                run = np.where(here == last, run, 0) + loss
                total[which] += loss
                main[which], most[which] = np.where(run > most[which], here, main[which]), np.fmax(run, most[which])
                at, last = parent[at], here
        per_length = self._solved.units.pressure_per_length
        return pd.DataFrame({"source": source, "loss": total * per_length, "main": main, "most": most * per_length})

    def of_service(self, name: str, failures: pd.DataFrame, nodes: Array, cut_off: Array, ages: Array) -> pd.DataFrame:
        """`nodes` and `cut_off` are those of the failures, and `ages` has the water age of every node."""
        if name == "water_age":
            return self._of_age(failures, nodes, ages)
        ways, value, limit = self._ways(nodes, failures["time"]), failures["value"].to_numpy(), failures["limit"]
        cause = ways["source"].to_numpy(copy=True)
        text, by_main = {
            "minimum_pressure": ("stands too low to serve this ground", value + ways["loss"] >= limit.to_numpy()),
            "maximum_pressure": ("sets a head that is too high for this ground", np.zeros(len(cause), bool)),
            "pressure_swing": ("gives a head that varies too much", ways["loss"] >= value / 2),
        }[name]
        reason = np.full(len(cause), text, object)
        if name == "minimum_pressure":
            reason[np.isin(self._layers[cause], ["pumps", "valves"])] = "gives too little head for this ground"
        by_main = np.asarray(by_main & (ways["main"] >= 0))
        cause[by_main] = self._nodes + ways["main"][by_main]
        losses = ways[by_main].groupby("main")["most"].transform("max")
        unit = self._solved.units.label(Quantity.PRESSURE)
        losing = [f" loses up to {number_text(loss)} {unit}, the most on the way from the source" for loss in losses]
        reason[by_main] = self._mains_in_words(ways["main"][by_main].to_numpy()) + np.array(losing, object)
        if name == "minimum_pressure":
            cause[cut_off], reason[cut_off] = -1, "The supply is cut off by closed links"
        if name != "maximum_pressure":
            self._blame_empty_tanks(failures, cause, reason)
        return self._columns(failures, cause, reason)

    def _blame_empty_tanks(self, failures: pd.DataFrame, cause: Array, reason: Array) -> None:
        rows, nodes = self._rows.get_indexer(pd.Index(failures["time"])), self._solved.nodes_of("tanks")
        for number in np.flatnonzero(self._tanks["lowest_share"] < _AT_ITS_MINIMUM):
            tank = self._tanks.iloc[number]
            levels = self._solved.node_series("head", nodes[[number]])[:, 0] - tank["elevation"]
            is_empty = percent_full(levels, tank["minimum_level"], tank["maximum_level"]) < _AT_ITS_MINIMUM
            blamed = failures["zone"].map(self._storage_zone).isin([tank["zone"]]).to_numpy() & is_empty[rows]
            cause[blamed], reason[blamed] = nodes[number], "is empty at that time"

    def _of_age(self, failures: pd.DataFrame, nodes: Array, ages: Array) -> pd.DataFrame:
        """The oldest tank that supplies the customer, if its own water is too old. Or else the zone's mains."""
        seconds, cause = self._solved.seconds, np.full(len(nodes), -1)
        tanks, oldest = self._solved.nodes_of("tanks"), failures["limit"].to_numpy(float, copy=True)
        held_age = np.zeros(len(self._ids) + 1)  # the last stands for no source
        held_age[tanks] = np.nan_to_num(ages[tanks])
        last_day = np.flatnonzero(seconds > seconds[-1] - DAY)
        if held_age.max() > oldest.min(initial=np.inf):
            for row in last_day[:: -(-len(last_day) // _TIMES_TRACED)].tolist():
                source = self._tree(row)[3][nodes]
                cause, oldest = np.where(held_age[source] > oldest, source, cause), np.fmax(held_age[source], oldest)
        slow = "The water reaches the zone '" + failures["zone"] + "' old, or moves slowly in its mains"
        held = [f"holds water that is up to {age:,.0f} h old" for age in ages[cause]]
        return self._columns(failures, cause, np.where(cause >= 0, np.array(held, object), slow.to_numpy(object)))

    def of_pipes(self, failures: pd.DataFrame, rows: Array) -> pd.DataFrame:
        mains = self._main[rows]
        return self._columns(failures, self._nodes + mains, self._mains_in_words(mains) + " is too small for its flow")

    def of_hydrants(self, failures: pd.DataFrame, tested: pd.DataFrame, pipes: Array) -> pd.DataFrame:
        """Those that a customer or a high point limits are grouped by it, and the others by the size of their main."""
        sizes, unit = self._solved.network.pipes["diameter"].to_numpy(), self._solved.units.label(Quantity.DIAMETER)
        reasons = []
        for pipe, zone, hydrant in zip(pipes, failures["zone"], tested.itertuples(), strict=True):
            if hydrant.outcome != "solved":
                reasons.append(f"The hydrant gives no flow: {hydrant.outcome}")
            elif hydrant.limit == "hydrant pressure":
                reasons.append(f"Hydrants on {sizes[pipe]:.4g} {unit} mains in the zone '{zone}' lose their pressure")
            elif pd.notna(hydrant.limiting_node):
                reasons.append(f"A fire draws the pressure at '{hydrant.limiting_node}' too low")
            else:
                reasons.append("The network cannot carry the flow")
        return self._columns(failures, np.full(len(failures), -1), np.array(reasons, object))

    def _mains_in_words(self, mains: Array) -> Array:
        pipes, units, ids = self._solved.network.pipes, self._solved.units, self._ids[self._nodes :]
        counts, lengths = np.bincount(self._main), np.bincount(self._main[: len(pipes)], pipes["length"])
        distinct, which = np.unique(mains, return_inverse=True)
        words = [
            f"The {pipes['diameter'].iloc[main]:.4g} {units.label(Quantity.DIAMETER)} main '{ids[main]}' "
            f"({counted(int(counts[main]), 'pipes')}, {lengths[main]:,.0f} {units.label(Quantity.LENGTH)})"
            if main < len(pipes)
            else f"The valve '{ids[main]}'"
            for main in distinct
        ]
        return np.asarray(np.array(words, object)[which])

    def _columns(self, failures: pd.DataFrame, cause: Array, reason: Array) -> pd.DataFrame:
        layers, ids = (np.where(cause < 0, np.array(None), each[cause]) for each in (self._layers, self._ids))
        is_fragment = np.array([text[0].islower() for text in reason], bool) & (cause < 0)
        return failures.assign(
            cause_layer=layers, cause_id=ids, reason=np.where(is_fragment, "No cause was found", reason)
        )
