"""System curves, pump curves and operating points, as tables."""

from collections.abc import Sequence
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError, some_of
from epagis.model.cells import TEXT
from epagis.model.column_names import field_numbers
from epagis.model.network import Network
from epagis.model.units import Quantity, still_flow
from epagis.monitor import begin_stage
from epagis.simulation.base_case import BaseCase
from epagis.simulation.pump_duty import PumpCurve, has_free_head, inlet_lifts, system_heads, top_speeds, with_pumps
from epagis.simulation.results import Results, feature_ids, in_blocks, shown_values
from epagis.simulation.statuses import closed_links

_FLOWS, _CURVE_POINTS, _MOST_TIMES = 32, 60, 25
_BEYOND_THE_DUTY = 1.5  # how far the curves reach, against the largest operating flow
_SAME_CURVE = 0.005  # of the range of head


class Station:
    """Pumps in parallel, at one time of a run. They are taken in the order given, those that run then first."""

    def __init__(
        self, network: Network, pumps: Sequence[str], results: Results, at: str | float | timedelta | None
    ) -> None:
        self.network, self.results, self.whole = network, results, BaseCase.of(network)
        known = pd.Index(network.pumps["dc_id"])
        rows = known.get_indexer(pd.Index(list(dict.fromkeys(pumps)), dtype=known.dtype))
        if not len(rows) or (rows < 0).any():
            wrong = some_of(name for name in pumps if name not in known)
            fault = f"The model has no pump {wrong}." if wrong else "Name a pump."
            raise DataError(f"{fault} Its pumps are {some_of(known, 20) or 'none'}.")
        self.snapshot = self.whole.resumed_at(self.whole.seconds_at(at)).frozen()
        is_off = known[rows].isin(self.snapshot.closed_links)
        rows = rows[np.argsort(is_off, kind="stable")]
        self.rows, self.ids, self.links = rows, known[rows], self.whole.pipe_count + rows
        self.units = self.whole.units
        self.holds_target = np.isfinite(top_speeds(self.whole, self.links))
        self.curves = [PumpCurve(self.whole, *each) for each in zip(self.links, self._speeds(), strict=True)]

    def _speeds(self) -> np.ndarray:
        """A pump that is off at the time gets its highest speed of the run, or else its own.

        One that holds a target gets its highest speed, which shows the most that it can do.
        """
        speeds = self.snapshot.model.initial_settings()[self.links] * ~self.ids.isin(self.snapshot.closed_links)
        own = field_numbers(self.network.pumps, "speed")[self.rows]
        for other in (self._run["speed"].max(axis=0), own, 1.0):
            speeds = np.where(speeds > 0, speeds, other)
        return np.where(self.holds_target, top_speeds(self.whole, self.links), speeds)

    @cached_property
    def _run(self) -> dict[str, np.ndarray]:
        """By report time and pump: the flow, the speed (0 while it is off), and the head across it."""
        links = feature_ids(self.results, "links").get_indexer(self.ids)
        ends = self.network.pumps[["node1", "node2"]].iloc[self.rows]
        suction, delivery = (feature_ids(self.results, "nodes").get_indexer(pd.Index(ends[end])) for end in ends)
        if min(links.min(), suction.min(), delivery.min()) < 0:
            raise DataError("The results are of another model. Run this one again.")
        tanks = self.network.tanks.dropna(subset="inlet_link").drop_duplicates("inlet_link").set_index("inlet_link")
        inlets = (tanks["elevation"] + tanks["inlet_level"]).reindex(self.ids).to_numpy(float)
        blocks = []
        for block in in_blocks(self.results):
            of_links, head = shown_values(block, "links"), shown_values(block, "nodes")("head")
            runs = ~closed_links(block)[:, links]
            flow, speed = (np.nan_to_num(of_links(name)[:, links]) * runs for name in ("flow", "setting"))
            blocks.append((flow, speed, np.fmax(head[:, delivery], inlets) - head[:, suction]))
        parts = (np.vstack(part).astype(float) for part in zip(*blocks, strict=True))
        return dict(zip(("flow", "speed", "head"), parts, strict=True))

    @cached_property
    def run_points(self) -> pd.DataFrame:
        """Where the station works in the ordinary run, at each report time at which it gives water."""
        flow, head = self._run["flow"], self._run["head"]
        flow = np.where(flow > still_flow(self.units), flow, 0.0)
        gives = flow.any(axis=1)
        table = {
            "hours": self.results.times.total_seconds().to_numpy()[gives] / 3600,
            "pumps_running": np.count_nonzero(flow[gives], axis=1),
            "flow": flow[gives].sum(axis=1),
            "head": _by_flow(head[gives], flow[gives]),
        }
        return pd.DataFrame(table)

    @cached_property
    def operating_points(self) -> pd.DataFrame:
        """A row for each pump that runs, with one, two and more running. Each case is an ordinary solution."""
        speeds, rows = np.array([curve.speed for curve in self.curves]), []
        for count in range(1, len(self.ids) + 1):
            case = with_pumps(self.snapshot, self.links[count:], self.links[:count], speeds[:count])
            try:
                solved = case.solve()
                flows = solved.flow[0, self.links]
                heads = solved.pressure[0] / self.units.pressure_per_length + case.elevation
                flows = np.where(flows > still_flow(self.units), flows, 0.0)
            except SimulationError:
                flows, heads = np.full(len(self.ids), np.nan), np.full(case.node_count, np.nan)
            gains = heads[case.end[self.links]] - heads[case.start[self.links]] + inlet_lifts(case, self.links)
            for name, gain, curve, flow in zip(self.ids[:count], gains, self.curves, flows, strict=False):
                gives = flow > 0
                rows.append(
                    {
                        "pumps_running": count,
                        "dc_id": name,
                        "station_flow": flows[:count].sum(),
                        "flow": flow,
                        "head": gain if gives else np.nan,
                        "speed": curve.speed,
                        "efficiency": curve.efficiency(np.array([flow]))[0] if gives else np.nan,
                        "best_flow_share": 100 * flow / curve.best_flow if gives else np.nan,
                    }
                )
        return pd.DataFrame(rows).astype({"dc_id": TEXT})

    @cached_property
    def usual_flows(self) -> np.ndarray:
        """From none to well past the operating points or, if there are none, to the end of the pumps' curves."""
        duties = np.nan_to_num(np.r_[self.operating_points["station_flow"], self.run_points["flow"]])
        most = np.nan_to_num([curve.most_flow for curve in self.curves], posinf=0).sum()
        top = max(_BEYOND_THE_DUTY * duties.max(), min(most, 3 * duties.max())) or most
        return flows_up_to(top or self.units.factor(Quantity.FLOW))

    @cached_property
    def pump_curves(self) -> pd.DataFrame:
        """The head of one, two and more pumps together. Their flows add up at each head."""
        alone = []
        for curve in self.curves:
            is_endless = np.isinf(curve.most_flow)  # a pump of constant power has no end, and no head at no flow
            reach = self.usual_flows[-1] if is_endless else curve.most_flow
            flows = np.linspace(0.1 * reach / len(self.curves) if is_endless else 0, reach, _CURVE_POINTS)
            alone.append((curve.head(flows)[::-1], flows[::-1]))
        tables = []
        for count in range(1, len(alone) + 1):
            heads = np.unique(np.concatenate([heads for heads, _ in alone[:count]]))[::-1]
            heads = heads[heads >= max(each[0] for each, _ in alone[:count])]
            flows = np.array([np.interp(heads, *each, right=0) for each in alone[:count]])
            shares = [flow / curve.efficiency(flow) for flow, curve in zip(flows, self.curves, strict=False)]
            total = flows.sum(axis=0)
            efficiency = total / np.where(total > 0, np.sum(shares, axis=0), np.nan)
            tables.append(
                pd.DataFrame({"pumps_running": count, "flow": total, "head": heads, "efficiency": efficiency})
            )
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def free_sides(self) -> tuple[bool, bool]:
        return has_free_head(self.snapshot, self.links)

    @cached_property
    def band_times(self) -> np.ndarray:
        """In seconds. Of many report times, they are those that span the heads and the demands of the run."""
        seconds = self.results.times.total_seconds().to_numpy().astype(int)
        if len(seconds) <= _MOST_TIMES:
            return seconds
        lift = np.nan_to_num(self._run["head"][:, 0])
        is_off = ~self._run["flow"].any(axis=1)
        chosen = [self.whole.seconds_at(None)]
        for rows in (rows for rows in (np.flatnonzero(is_off), np.flatnonzero(~is_off)) if len(rows)):
            ranked = rows[np.argsort(lift[rows], kind="stable")]
            chosen += seconds[ranked[np.linspace(0, len(rows) - 1, _MOST_TIMES // 2).round().astype(int)]].tolist()
        return np.unique(chosen)

    def system_curves(self, flows: np.ndarray) -> pd.DataFrame:
        """The curve of all the pumps, with its band, and those of fewer pumps if their own pipes make them differ."""
        count = len(self.ids)
        if not all(self.free_sides):
            flows = flows[:0]
        heads = {n: self._heads(self.snapshot, flows, n) for n in range(1, count + 1)}
        begin_stage("Solving the system curve over the run")
        snapshots = self.whole.resumed_at_each(self.band_times.tolist()) if len(flows) else ()
        band = np.array([heads[count], *(self._heads(each.frozen(), flows, count) for each in snapshots)])
        close = _SAME_CURVE * np.nan_to_num(pd.Series(heads[count]).abs().max())
        tables = [
            pd.DataFrame({"flow": flows, "head": head, "pumps_running": n})
            for n, head in heads.items()
            if n == count or not np.allclose(head, heads[count], 0, close, equal_nan=True)
        ]
        tables[-1] = tables[-1].assign(head_min=np.fmin.reduce(band), head_max=np.fmax.reduce(band))
        return pd.concat(tables, ignore_index=True)

    def _heads(self, snapshot: BaseCase, flows: np.ndarray, count: int) -> np.ndarray:
        """The first pumps share each flow as they do at their operating point."""
        if not len(flows) or not all(has_free_head(snapshot, self.links)):
            return np.full(len(flows), np.nan)
        points = self.operating_points
        duty = np.nan_to_num(points["flow"][points["pumps_running"] == count].to_numpy())
        shares = np.pad(duty / duty.sum() if duty.any() else np.full(count, 1 / count), (0, len(self.ids) - count))
        return _by_flow(system_heads(snapshot, self.links, np.outer(flows, shares)), shares)


def flows_up_to(top: float) -> np.ndarray:
    """The flows at which a curve is solved."""
    return np.linspace(0, top, _FLOWS)


def _by_flow(heads: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """The head of a station: that of its pumps, weighted by their flows."""
    return np.asarray(np.where(flows > 0, heads * flows, 0).sum(axis=-1) / flows.sum(axis=-1))


def station_points(points: pd.DataFrame) -> pd.DataFrame:
    """The `flow`, `head` and `efficiency` of the station, by the number of pumps that run."""
    giving = points[points["flow"] > 0]
    sums = giving.assign(work=giving["flow"] * giving["head"])
    sums = (
        sums.assign(power=sums["work"] / sums["efficiency"]).groupby("pumps_running")[["flow", "work", "power"]].sum()
    )
    return sums[["flow"]].assign(head=sums["work"] / sums["flow"], efficiency=sums["work"] / sums["power"])
