"""Where further pressure loggers would shorten the search for a leak most."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from epagis.simulation.snapshots import Gauges
from epagis.studies.field_data.record import Array
from epagis.studies.leaks.study import LeakStudy

_MOST_PLACES, _MOST_LEAKS = 200, 250  # more are sampled
_USUAL_SCORE = 100.0  # of the leak that is tried, on the median pipe; such a leak is clearly seen


def further_loggers(study: LeakStudy, lengths: Array, count: int) -> pd.DataFrame:
    """The `junction` of each logger in turn, and the `share` of today's mean search length that is left with it.

    Two pipes are searched together as far as leaks on them would look alike at the day's highest flows.
    """
    model, random = study.model, np.random.default_rng(0)
    free = np.flatnonzero(model.has_water[: model.base.junction_count])
    free = np.setdiff1d(free, model.gauges.heads.indices)
    places = np.sort(random.permutation(free)[: max(_MOST_PLACES, count)])
    if count == 0 or len(places) == 0:
        return pd.DataFrame({"junction": np.zeros(0, np.int64), "share": np.zeros(0)})
    leaks = np.searchsorted(np.cumsum(lengths), (np.arange(_MOST_LEAKS) + 0.5) / _MOST_LEAKS * lengths.sum())
    added = csr_array((np.ones(len(places)), (np.arange(len(places)), places)), (len(places), model.base.node_count))
    none = csr_array((len(places), model.base.link_count))
    gauges = Gauges(vstack([model.gauges.heads, added], "csr"), vstack([model.gauges.flows, none], "csr"))
    state = max(study.states, key=lambda each: np.abs(each.flow).sum())
    response = model.adjusted(study.errors).response(state, gauges)
    noise = np.append(study.misfit, np.full(len(places), np.median(study.misfit[model.is_head])))[:, None]
    effects = response.to_demand @ study.at_junctions[leaks].T / noise
    unknown, used, rows = model.by_unknown(response) * study.spread / noise, len(model.is_head), []

    def overlaps(chosen: list[int]) -> Array:
        """Of the leaks' effects, less what the unknowns of an hour could give."""
        own, other = effects[chosen], unknown[chosen]
        return np.asarray(own.T @ np.linalg.solve(np.eye(len(chosen)) + other @ other.T, own))

    chosen = list(range(used))
    scale = _USUAL_SCORE / max(np.median(overlaps(chosen).diagonal()), 1e-30)

    def searched(chosen: list[int]) -> float:
        shared = overlaps(chosen) * scale
        own = shared.diagonal() + 1e-12
        return float(np.exp(-(own[:, None] - shared.clip(min=0) ** 2 / own).clip(0, 60) / 2).mean())

    today = searched(chosen)
    for _ in range(min(count, len(places))):
        share, best = min((searched([*chosen, row]), row) for row in range(used, len(effects)) if row not in chosen)
        chosen.append(best)
        rows.append((places[best - used], share / today))
    return pd.DataFrame(rows, columns=["junction", "share"])
