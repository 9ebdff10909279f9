"""One fit from start to end: the search, the doubt about each value, and which values are worth keeping."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epagis.errors import warn
from epagis.model.network import Network
from epagis.studies.calibration.causes import UNEXPLAINED, Cause, likeliest_cause
from epagis.studies.calibration.noise import Z95, Noise
from epagis.studies.calibration.predictions import (
    FINE_ACCURACY,
    HydraulicPredictor,
    Predict,
    QualityPredictor,
    corrected,
)
from epagis.studies.calibration.search import MOST_TRIALS, BestFit, robust_misfit, search, slopes_at
from epagis.studies.calibration.stalls import past_stalls
from epagis.studies.calibration.unknowns import CORRECTIONS, DECAYS, Floats, Unknown, with_positions
from epagis.studies.calibration.verdicts import Estimate, bound_at, is_narrow, without_idle_losses
from epagis.studies.field_data.measures import RESIDUAL

# Usual errors, as shares: of one junction's demand, of all demand in one hour, and of the flow of a hydrant test.
_DEMAND_SCATTER, _HOURLY_SCATTER, _TEST_FLOW_ERROR = 0.2, 0.05, 0.05
_DEMAND_PROBES, _PROBE_STEP = 30, 0.03
_FINEST = 0.02  # no data is trusted beyond this share of the usual error
_WORTH_KEEPING = 0.1  # the share by which the squared errors must grow without a value
_FAR_WORSE = 2.0  # times the misfit


@dataclass
class Fitter:
    """Fits either decay or the hydraulics to samples that have their `usual` error and any stated `accuracy`."""

    network: Network
    samples: pd.DataFrame
    unknowns: Sequence[Unknown]

    def __post_init__(self) -> None:
        network, samples, self._is_decay = self.network, self.samples, self.unknowns[0].kind in DECAYS
        self._jumps = not self._is_decay and bool(network.controls or network.rules or len(network.tanks))
        self._spreads = np.array([unknown.spread for unknown in self.unknowns])
        self._accuracy: float | None = min(FINE_ACCURACY, network.options.accuracy)
        self._predict: Predict
        if self._is_decay:
            self._predict = QualityPredictor(network, samples, self.unknowns)
        else:
            self._predict = fine = HydraulicPredictor(network, samples, self.unknowns, self._accuracy)
            start = fine.solve({}, 1)
            if fine.failure:
                self._accuracy = None
                self._predict = fine = HydraulicPredictor(network, samples, self.unknowns, None)
                start = fine.solve({}, 1)
            if (samples["variable"] == RESIDUAL).any():  # a test is no better than its measured flow
                by_flow = np.nan_to_num(fine.solve({}, 1, 1 + _TEST_FLOW_ERROR) - start)[0]
                self.samples = samples.assign(usual=np.hypot(samples["usual"], by_flow))
        self._scales = self.samples["usual"].to_numpy(float)

    def search(self, start: Floats, free: np.ndarray | None = None, within: Sequence[Unknown] = ()) -> BestFit:
        """Of the `free` unknowns, while the others stay at their starting values. `within` has narrower ranges."""
        chosen = np.ones(len(start), bool) if free is None else free
        spread_out, observed = np.eye(len(start))[chosen], self.samples["observed"].to_numpy()
        own = [unknown for unknown, is_free in zip(within or self.unknowns, chosen, strict=True) if is_free]
        return search(
            lambda rows: self._predict(rows @ spread_out), observed, self._scales, own, start[chosen], jumps=self._jumps
        )

    def best_fit(self, start: Floats) -> BestFit:
        """A search can stall where results jump, or where a clock matches the wrong peak of the day."""
        found = self.search(start)
        if not self._jumps and all(unknown.kind != "clock" for unknown in self.unknowns):
            return found
        return past_stalls(
            found, self.unknowns, self._scales, self._errors, self.search, lambda fit: self._noise(fit, {}).is_scatter
        )

    def estimates(self, start: Floats) -> tuple[list[Estimate], Cause | None]:
        """Each value with its doubt, and the likeliest fault if the errors are more than noise."""
        found, usual = self.best_fit(start), self._scales
        noise = self._noise(found, sources := self._sources(found))
        for _ in range(3):  # data that proves better than was assumed deserves a weaker pull toward the start
            finer = np.where(
                self.samples["accuracy"].notna(), usual, noise.sample_errors().clip(_FINEST * usual, usual)
            )
            if np.median(finer / self._scales) > 0.6:
                break
            self._scales = finer
            noise = self._noise(found := self.search(found.positions), sources)
        if not found.converged:
            warn(f"The fit was still improving after {MOST_TRIALS} trials. Calibrate its result again to go on.")
        cause = None if self._is_decay else likeliest_cause(*self._fitted(found), noise)

        weighted = (found.slopes * self._spreads).T * found.weights
        inverse = np.linalg.inv(weighted @ (found.slopes * self._spreads) + np.eye(len(start)))
        errors = self._spreads * np.sqrt(noise.variances(inverse @ weighted) + (inverse**2).sum(axis=1))
        cause = cause or (UNEXPLAINED if noise.is_unusual else None)
        kept = self._restrained(self._kept(found, errors, inverse), found, errors, cause, noise.is_scatter)
        kept = without_idle_losses(self.unknowns, kept, found.slopes / noise.sample_errors()[:, None])
        rows = zip(self.unknowns, kept, found.positions, errors, strict=True)
        return [Estimate(*row, is_withheld=cause is not None) for row in rows], cause

    def _fitted(self, found: BestFit) -> tuple[Network, pd.DataFrame, HydraulicPredictor]:
        network = with_positions(self.network, self.unknowns, found.positions)
        samples = corrected(self.samples, self.unknowns, found.positions)
        return network, samples, HydraulicPredictor(network, samples, (), self._accuracy)

    def _noise(self, found: BestFit, sources: dict[str, Floats]) -> Noise:
        """A value at a bound can take up no more of the errors. A valve's loss is likely to be anywhere."""
        free = np.array([not bound_at(each, at) for each, at in zip(self.unknowns, found.positions, strict=True)])
        moved = np.where([each.kind == "valve" for each in self.unknowns], 0, found.positions / self._spreads)
        return Noise(self.samples, found.errors, (found.slopes * self._spreads)[:, free], moved[free], sources)

    def _sources(self, found: BestFit) -> dict[str, Floats]:
        """What usual errors in the demands, and in the flows of hydrant tests, do to the samples.

        With many junctions, a few random mixes of their errors stand for all.
        """
        if self._is_decay:
            return {}
        network, samples, solver = self._fitted(found)
        ids = network.junctions["dc_id"]
        is_many = len(ids) > _DEMAND_PROBES
        mixes = (
            np.random.default_rng(0).choice([-1.0, 1.0], (_DEMAND_PROBES, len(ids))) if is_many else np.eye(len(ids))
        )
        mixes = np.vstack([mixes, np.ones(len(ids))])

        def predict(rows: Floats) -> Floats:
            return solver.solve({"junctions.demand_factor": pd.DataFrame(1 + rows @ mixes, columns=ids)}, len(rows))

        ones = np.ones(len(mixes))
        base, slopes = slopes_at(predict, 0 * ones, _PROBE_STEP * ones, -ones, ones, self._jumps)
        hour = samples["hours"].to_numpy() % 24 // 1
        sources = {
            "demands": _DEMAND_SCATTER * slopes[:, :-1] / (np.sqrt(_DEMAND_PROBES) if is_many else 1),
            "hours": _HOURLY_SCATTER * slopes[:, -1:] * (hour[:, None] == np.unique(hour)),
        }
        if (is_test := (samples["variable"] == RESIDUAL).to_numpy()).any():
            by_flow = np.nan_to_num(solver.solve({}, 1, 1 + _TEST_FLOW_ERROR) - base).T
            sources["tests"] = by_flow * (np.arange(len(samples))[:, None] == np.flatnonzero(is_test))
            sources["flow gauge"] = by_flow / 2
        return sources

    def _kept(self, found: BestFit, errors: Floats, inverse: Floats) -> Floats:
        """Values that the data does not determine go back to their start, unless the fit would be clearly worse."""

        def misfit(errors: Floats) -> float:
            return float(found.weights @ np.nan_to_num(errors, nan=np.inf) ** 2)

        doubtful = np.array(
            [
                each.kind != "valve" and not is_narrow(each, error)
                for each, error in zip(self.unknowns, errors, strict=True)
            ]
        )
        least, spare = misfit(found.errors), max(len(found.errors) - len(errors), 1)
        squares = found.weights * found.errors**2  # a spike must not make a loose fit look good enough
        allowed = squares.clip(max=25 * np.median(squares)).sum() * (_WORTH_KEEPING + 4 / spare) + 1e-3
        moved, free, slopes = found.positions / self._spreads, np.ones(len(errors), bool), found.slopes * self._spreads
        start = moved
        while len(left := np.flatnonzero(doubtful & free)):
            tried = moved - (inverse[left] * (moved[left] / inverse[left, left])[:, None])
            costs = [misfit(found.errors + slopes @ (each - start)) - least for each in tried]
            if min(costs) > allowed:
                break
            best = left[np.argmin(costs)]
            moved, free[best] = tried[np.argmin(costs)], False
            inverse = inverse - np.outer(inverse[best], inverse[best]) / inverse[best, best]
        positions = np.where(free, found.positions, 0.0)
        if free.all() or misfit(self._errors(positions)) < least + allowed / 10:
            return positions
        if free.any():
            positions[free] = self.search(moved * self._spreads, free).positions
        return positions if misfit(self._errors(positions)) < least + 2 * allowed else found.positions

    def _restrained(
        self, kept: Floats, found: BestFit, errors: Floats, cause: Cause | None, is_scatter: bool
    ) -> Floats:
        """Values that are not confirmed stay near their start, as they may only be making up for a fault.

        The others are then fitted again, within their intervals. Limits are in spreads, and a narrow interval earns one
        more.
        """
        narrow = np.array([is_narrow(each, error) for each, error in zip(self.unknowns, errors, strict=True)])
        is_exempt = np.array([each.kind in ("valve", *CORRECTIONS) for each in self.unknowns])
        is_exempt |= narrow & (cause is None)
        least, most = np.array([each.bounds for each in self.unknowns]).T
        proven = np.abs(found.positions) - Z95 * errors if cause is None else np.zeros(len(kept))

        def limited(limit: int, may_move: np.ndarray) -> Floats:
            reach = np.maximum((limit + narrow) * self._spreads, proven)
            low = np.where(is_exempt, kept - Z95 * errors, -reach).clip(least, most)
            high = np.where(is_exempt, kept + Z95 * errors, reach).clip(least, most)
            positions, free = np.where(kept == 0, 0.0, kept.clip(low, high)), may_move & (high - low > 1e-6)
            if free.any() and not np.allclose(positions, kept):
                within = [
                    replace(each, least=each.value(a), most=each.value(b))
                    for each, a, b in zip(self.unknowns, low, high, strict=True)
                ]
                positions[free] = self.search(positions, free, within).positions
            return positions

        if cause not in (None, UNEXPLAINED):
            return limited(0, kept != 0)
        if not is_scatter and not self._is_decay:
            if np.allclose(near := limited(1, kept != 0), kept):
                return near
            misfit, unlimited = robust_misfit(self._errors(np.array([near, kept])), self._scales)
            if misfit < _FAR_WORSE * unlimited:
                return near
        return limited(2, (kept != 0) | ~is_exempt)

    def _errors(self, positions: Floats) -> Floats:
        """For one case, or for rows of them."""
        errors = self._predict(np.atleast_2d(positions)) - self.samples["observed"].to_numpy()
        return np.asarray(errors if positions.ndim > 1 else errors[0])
