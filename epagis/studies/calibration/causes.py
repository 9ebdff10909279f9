"""Faults that a fitted roughness would make up for: a logger's elevation or clock, a shut pipe, a leak."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.simulation.results import Results
from epagis.studies.calibration.noise import Noise, steady_errors
from epagis.studies.calibration.predictions import HydraulicPredictor, computed, true_hours
from epagis.studies.calibration.unknowns import Floats, loss_cells
from epagis.studies.field_data.measures import HEIGHTS, QUANTITIES

_CONVINCING = 3.0  # a log of odds, after allowing for the number of places that were tried
_CLOCK_SHIFTS = np.outer([1, -1], [0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 10]).ravel()
_NEARLY_SHUT = 1e5  # a loss coefficient
_LEAK_SHARE = 0.1  # of the mean demand
_MOST_WORK, _FEWEST_TRIED, _MOST_TRIED = 4e7, 64, 1500  # the work is in links times steps times cases
_AT_ONCE = 128


class Cause(NamedTuple):
    """`text` tells of the feature `name` without naming it. With no `layer`, it tells of all the data."""

    code: str
    layer: str | None
    name: str | None
    text: str

    def __str__(self) -> str:
        text = self.text if self.layer in (None, "sites") else f"{self.layer[:-1]} '{self.name}': {self.text}"
        return f"{text[0].upper()}{text[1:]}."


UNEXPLAINED = Cause(
    "unexplained",
    None,
    None,
    "no single cause was found for the errors that are left. Check the loggers' elevations and clocks, the valves and "
    "the demands",
)


class _Trials(NamedTuple):
    """Faults of one kind, with a column of binned `effects` for each. `cause` takes a column and a multiple of it."""

    effects: Floats
    cause: Callable[[int, float], Cause]
    allows: Callable[[Floats], Floats]  # the log of the odds of each multiple
    least: float = 1.0  # the effect, in usual errors, that is worth telling of


def likeliest_cause(network: Network, samples: pd.DataFrame, solver: HydraulicPredictor, noise: Noise) -> Cause | None:
    """The one fault that best explains the errors of the fitted `network`, if chance does not explain them.

    It is `UNEXPLAINED` if that fault would still leave more than noise.
    """
    logged = samples["hydrant"].isna().to_numpy()
    shifts = _CLOCK_SHIFTS if samples["hours"][logged].nunique() > 3 else _CLOCK_SHIFTS[:0]
    moved = [samples.assign(hours=true_hours(samples["hours"].to_numpy(), shift))[logged] for shift in shifts]
    values, run = computed(network, pd.concat([samples, *moved]))
    (now, shifted), clocks = np.split(values, [len(samples)]), np.zeros((len(samples), len(shifts)))
    clocks[logged] = (shifted.reshape(len(shifts), logged.sum()) - now[logged]).T
    kinds = [*_logger_faults(network, samples, noise, noise.binned(clocks))]
    if not noise.is_scatter:
        kinds += _network_faults(network, noise, solver, run)
    found = []
    for effects, cause, allows, least in (kind for kind in kinds if kind.effects.shape[1]):
        sizes, odds = noise.sizes(effects)
        allowed = np.where(np.abs(sizes * effects).max(axis=0) > least, allows(sizes), -np.inf)
        for best in np.argsort(-odds - allowed)[:3]:
            if odds[best] > 1 and np.isfinite(allowed[best]):
                evidence, is_enough = noise.evidence_for(sizes[best] * effects[:, best])
                evidence += allowed[best] - np.log(len(sizes))
                found.append((evidence, cause(best, sizes[best]) if is_enough else UNEXPLAINED))
    evidence, likeliest = max(found, key=lambda each: each[0], default=(0.0, None))
    return likeliest if evidence > _CONVINCING else None


def _near_whole(sizes: Floats) -> Floats:
    """A valve may be partly shut, but is likelier to be shut."""
    return np.where((sizes > 0) & (sizes < 3), -np.minimum(2 * np.log(sizes.clip(1e-9)) ** 2, 4), -np.inf)


def _logger_faults(network: Network, samples: pd.DataFrame, noise: Noise, clocks: Floats) -> Iterator[_Trials]:
    units, (site, names) = units_of(network), pd.factorize(samples["site"])
    steady = steady_errors(samples)
    is_site = noise.binned(samples["usual"].to_numpy()[:, None] * (site[:, None] == np.arange(len(names)))) > 0

    def offset(column: int, size: float) -> Cause:
        own = samples[site == column]
        name, variable, way = names[column], own["variable"].iloc[0], "high" if size > 0 else "low"
        amount = f"{abs(size) * own['usual'].iloc[0]:.2g} {units.label(QUANTITIES[variable])}"
        if variable not in HEIGHTS:
            return Cause("meter-error", "sites", name, f"the meter '{name}' may read about {amount} too {way}")
        remedy = "Check its elevation, or fit the logger's offset"
        return Cause("logger-elevation", "sites", name, f"the logger '{name}' may read {amount} too {way}. {remedy}")

    def clock(column: int, _: float) -> Cause:
        number, shift = divmod(column, len(_CLOCK_SHIFTS))
        text = f"may be {abs(_CLOCK_SHIFTS[shift]):g} h {'ahead' if _CLOCK_SHIFTS[shift] > 0 else 'behind'}"
        remedy = "Check the time zone, or fit the loggers' clocks"
        if number == len(names):
            return Cause("logger-clock", None, None, f"the clocks of all loggers {text}. {remedy}")
        return Cause("logger-clock", "sites", names[number], f"the clock of '{names[number]}' {text}. {remedy}")

    yield _Trials(noise.binned(steady[:, None]) * is_site, offset, np.zeros_like, 2.0)
    yield _Trials(np.hstack([*(clocks * each[:, None] for each in is_site.T), clocks]), clock, _near_whole)


def _network_faults(network: Network, noise: Noise, solver: HydraulicPredictor, run: Results) -> Iterator[_Trials]:
    """In a large model, the links that carry the most water are tried, and junctions that are spread evenly."""
    units, flows = units_of(network), run.links["flow"].abs().mean()
    most = int(np.clip(_MOST_WORK / len(flows) / len(run.times), _FEWEST_TRIED, _MOST_TRIED))
    base = solver.solve({}, 1)

    def effects(cells: pd.DataFrame) -> Floats:
        """Each row, with its `key`, `dc_id` and `start`, is `raised` in a case of its own."""
        found = [np.zeros((0, base.shape[1]))]
        for part in (cells.iloc[at : at + _AT_ONCE] for at in range(0, len(cells), _AT_ONCE)):
            table = pd.DataFrame(part["start"].to_numpy(float) + np.diag(part["raised"]), columns=part["dc_id"])
            tables = {key: table.loc[:, (part["key"] == key).to_numpy()] for key in part["key"].unique()}
            found.append(np.nan_to_num(solver.solve(tables, len(part)) - base))
        return noise.binned(np.concatenate(found).T)

    cells = loss_cells(network)
    links = pd.DataFrame(
        [cells[name] for name in flows[list(cells)].nlargest(most).index], columns=["key", "dc_id", "start"]
    )

    def shut(column: int, _: float) -> Cause:
        key, name, _ = links.iloc[column]
        text = "it or one near it may be shut or throttled. Check on site, or fit its loss as a suspect valve"
        return Cause("shut-link", key.partition(".")[0], name, text)

    yield _Trials(effects(links.assign(raised=_NEARLY_SHUT)), shut, _near_whole)

    junctions = network.junctions.iloc[:: 1 + len(network.junctions) // most]
    pressures = run.nodes["pressure"][junctions["dc_id"]].mean().to_numpy() / units.factor(Quantity.PRESSURE)
    junctions, feet = junctions[pressures > 1], pressures[pressures > 1]
    leak = _LEAK_SHARE * float(run.nodes["demand"][network.junctions["dc_id"]].clip(lower=0).sum(axis=1).mean())
    raised = leak / units.factor(Quantity.FLOW) / feet**units.emitter_exponent * units.factor(Quantity.EMITTER)
    emitters = {"dc_id": junctions["dc_id"], "start": junctions["emitter_coefficient"].fillna(0), "raised": raised}

    def leaking(column: int, size: float) -> Cause:
        text = (
            f"about {size * leak:.2g} {units.label(Quantity.FLOW)} may leak here or nearby, or be drawn without record"
        )
        return Cause("leak", "junctions", junctions["dc_id"].iloc[column], text)

    leaks = effects(pd.DataFrame(emitters).assign(key="junctions.emitter_coefficient"))
    yield _Trials(leaks, leaking, lambda sizes: np.where((sizes > 0) & (sizes < 30), 0.0, -np.inf))
