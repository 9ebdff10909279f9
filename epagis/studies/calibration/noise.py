"""What is left over after a fit, as the sum of errors that field data always has.

Each source of error has a usual size and a scale, which is 1 at that size. The scales are weighed by how likely they
make the errors that were found. The fitted values are unknown in that sum, so they cannot hide an error.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtr, softmax

from epagis.studies.calibration.unknowns import Floats
from epagis.studies.field_data.measures import HEIGHTS, RESIDUAL

Z95 = 1.96
_LOG_SCALES = np.arange(-14, 11) * 0.4
_USUAL = 14  # the place of the scale 1
_BELOW, _ABOVE = 2.0, 0.6  # the doubt about the log of a scale: far less error than usual is likelier than far more
_BELOW_FOR_DEMANDS = 1.2  # loggers can be nearly exact, but demands hardly ever are
_SPIKE = 8  # times the median distance of an error from its site's median
_NOT_CHANCE = 3.0  # a log of odds
_UNUSUAL = 3.0  # a scale
# What a fault may leave: this many usual errors, or this share of the squares, as its effect is only a linear estimate.
_NEAR_NOISE, _SHARE_LEFT = 1.25, 0.2


class Noise:
    """Errors are averaged by site and hour of the day, since readings minutes apart tell little more than one does.

    Parameters
    ----------
    samples, errors
        Each sample has its `usual` error.
    slopes, moved
        By each fitted value that is free to move, and how far it has moved. Both are in units of its spread.
    sources
        By name, the usual effects on the samples, with a column for each that varies by itself. Two more sources are
        added for each kind of reading: a steady offset of each site, and scatter from one reading to the next.
    """

    def __init__(
        self, samples: pd.DataFrame, errors: Floats, slopes: Floats, moved: Floats, sources: Mapping[str, Floats]
    ) -> None:
        samples = samples.reset_index(drop=True)
        variable, usual, count = samples["variable"], samples["usual"].to_numpy(float), len(samples)
        hour = (samples["hours"].clip(lower=0) % 24 // 1).mask(samples["hydrant"].notna(), -1.0 - samples.index)
        self._bin = samples.groupby([samples["site"], variable, hour], sort=False).ngroup().to_numpy()
        self._sum = sparse.csr_array((np.ones(count), (self._bin, np.arange(count))))
        self._usual, self._counts = usual, np.bincount(self._bin)
        first = np.unique(self._bin, return_index=True)[1]
        self._kind, self.kinds = pd.factorize(variable.mask(variable.isin(HEIGHTS) & (variable != RESIDUAL), "head"))
        self._kind = self._kind[first]
        self._site = samples.groupby(["site", "variable"]).ngroup().to_numpy()[first]

        error = pd.Series(np.nan_to_num(errors) / usual)
        middle = error.groupby(self._site[self._bin]).transform("median")
        reach = np.maximum(_SPIKE * (error - middle).abs().groupby(self._site[self._bin]).transform("median"), 2)
        self._left = self.binned(error.clip(middle - reach, middle + reach).to_numpy()[:, None] * usual[:, None])[:, 0]

        offsets = self.binned(steady_errors(samples)[:, None]) * (self._site[:, None] == np.unique(self._site))
        by_kind = (offsets[:, np.unique(self._site[self._kind == kind])] for kind in range(len(self.kinds)))
        self._sources = [*by_kind, *map(self.binned, sources.values())]
        below = [_BELOW_FOR_DEMANDS if name == "demands" else _BELOW for name in sources]
        self._below = np.array([_BELOW] * 2 * len(self.kinds) + below)
        self._fixed = self.binned(slopes)
        self._before = self._left - self._fixed @ moved
        self._use(self._fixed)
        self._evidence, self._places = self._climb(np.full(len(self.kinds) + len(self._sources), _USUAL - 1))

    def binned(self, effects: Floats) -> Floats:
        """From samples by columns to hourly means, in units of the usual error."""
        return np.asarray(self._sum @ (effects / self._usual[:, None]) / self._counts[:, None])

    def _use(self, fixed: Floats) -> None:
        self._columns = np.hstack([*self._sources, fixed])
        self._widths = [each.shape[1] for each in (*self._sources, fixed)]
        both = np.column_stack([self._columns, self._before])
        self._grams = np.array([(own := both[self._kind == kind]).T @ own for kind in range(len(self.kinds))])

    def _factored(self, places: np.ndarray) -> tuple[Floats, Floats, Floats, tuple[Floats, bool]]:
        """`places` are on `_LOG_SCALES`: first for the scatter of each kind, then for each source."""
        scatter, scales = np.split(np.exp(_LOG_SCALES[places]), [len(self.kinds)])
        scales = np.repeat([*scales, 1.0], self._widths)
        gram = np.tensordot(scatter**-2, self._grams, 1)
        inner = gram[:-1, :-1] * np.outer(scales, scales)
        inner[np.diag_indices_from(inner)] = 1 + inner.diagonal() * (1 + 1e-12)
        return scatter, scales, gram[-1], cho_factor(inner, check_finite=False)

    def _likelihood(self, places: np.ndarray) -> float:
        scatter, scales, products, factor = self._factored(places)
        along = products[:-1] * scales
        misfit = products[-1] - along @ cho_solve(factor, along, check_finite=False)
        return float(-misfit / 2 - np.log(factor[0].diagonal()).sum() - np.log(scatter)[self._kind].sum())

    def _belief(self, places: np.ndarray) -> float:
        logs = _LOG_SCALES[places]
        return self._likelihood(places) - float(np.sum((logs / np.where(logs < 0, self._below, _ABOVE)) ** 2)) / 2

    def _climb(self, places: np.ndarray) -> tuple[float, np.ndarray]:
        best, before = self._belief(places), -np.inf
        while best > before + 0.05:
            before = best
            for move in (step * each for each in np.eye(len(places), dtype=int) for step in (-4, 1, -1)):
                while (belief := self._belief(tried := (places + move).clip(0, len(_LOG_SCALES) - 1))) > best:
                    best, places = belief, tried
        return best, places

    @property
    def is_unusual(self) -> bool:
        """Whether some source must be far greater than usual to explain the errors."""
        return _is_unusual(self._places)

    @property
    def is_scatter(self) -> bool:
        """Whether the errors are small, and have no pattern by site or by time."""
        kinds, alone = len(self.kinds), np.zeros_like(self._places)
        squares = np.bincount(self._kind, self._left**2) / np.bincount(self._kind)
        alone[:kinds] = np.abs(np.exp(2 * _LOG_SCALES)[:, None] - squares).argmin(axis=0)
        return alone.max() <= _USUAL and self._likelihood(self._places) - self._likelihood(alone) < _NOT_CHANCE

    def sample_errors(self) -> Floats:
        """The error that each sample would have, were the samples independent and the data equally good."""
        scatter, offset = np.exp(_LOG_SCALES[self._places[: 2 * len(self.kinds)]]).reshape(2, -1)[:, self._kind]
        of_site = np.bincount(self._site, self._counts)[self._site]
        found = (np.bincount(self._kind, self._left**2) / np.bincount(self._kind))[self._kind]
        return np.asarray(
            np.sqrt(np.maximum(scatter**2 * self._counts + offset**2 * of_site, found))[self._bin] * self._usual
        )

    def variances(self, response: Floats) -> Floats:
        """Of values that move by `response` for an error in each sample. `Z95` of their roots hold 95 % of cases.

        Few loggers leave a scale in doubt, so each source counts at every scale that the errors allow.
        """
        response = (self._sum @ (response * self._usual).T).T
        parts = [(response[:, self._kind == kind] ** 2).sum(axis=1) for kind in range(len(self.kinds))]
        parts += [((response @ source) ** 2).sum(axis=1) for source in self._sources]
        total, scales = np.zeros(len(response)), np.exp(_LOG_SCALES)
        ends = np.geomspace(scales[0], 3 * scales[-1], 400)
        for number, part in enumerate(parts):
            tried = np.tile(self._places, (len(scales), 1))
            tried[:, number] = np.arange(len(scales))
            within = ndtr(ends[:, None] / scales) @ softmax([self._belief(places) for places in tried])
            total += part * (ends[np.argmax(within >= ndtr(Z95))] / Z95) ** 2
        return total

    def sizes(self, effects: Floats) -> tuple[Floats, Floats]:
        """For each binned effect: the multiple of it that best cancels the errors, and the log of its odds."""
        scatter, scales, _, factor = self._factored(self._places)
        both = np.column_stack([effects, self._before])
        weighted, columns = both / scatter[self._kind, None] ** 2, self._columns * scales
        along = columns.T @ weighted
        solved = cho_solve(factor, along)
        own = np.maximum((both * weighted).sum(axis=0) - (along * solved).sum(axis=0), 1e-12)[:-1]
        shared = (self._before @ weighted - along[:, -1] @ solved)[:-1]
        return -shared / own, shared**2 / own / 2

    def evidence_for(self, effect: Floats) -> tuple[float, bool]:
        """The log of the odds that the errors hold about this binned effect, and whether it leaves little but noise."""
        self._use(fixed := np.column_stack([self._fixed, effect]))
        evidence, places = self._climb(self._places)
        self._use(self._fixed)
        left = self._left - fixed @ np.linalg.lstsq(fixed, self._left, rcond=None)[0]
        is_small = np.mean(left**2) < _NEAR_NOISE**2 and not _is_unusual(places)
        return evidence - self._evidence, bool(is_small or left @ left < _SHARE_LEFT * self._left @ self._left)


def _is_unusual(places: np.ndarray) -> bool:
    return bool(np.exp(_LOG_SCALES[places].max()) > _UNUSUAL)


def steady_errors(samples: pd.DataFrame) -> Floats:
    """A usual lasting error of each sample's logger. That of a height is an offset, and any other is a share."""
    size = (samples["observed"] ** 2).groupby([samples["site"], samples["variable"]]).transform("mean") ** 0.5
    share = (samples["observed"] / size).fillna(1.0).mask(samples["variable"].isin(HEIGHTS), 1.0)
    return np.asarray(share * samples["usual"], float)
