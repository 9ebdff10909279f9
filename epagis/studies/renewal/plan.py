"""The risk of each main, the jobs of each year, and the model with the new pipes."""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, SimulationError, quietly
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.column_names import plain
from epagis.model.network import Network
from epagis.model.plane import has_shape
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.limits import service_pressure
from epagis.studies.cautions import cautions
from epagis.studies.old_results import without_results
from epagis.studies.renewal.consequence import Consequence
from epagis.studies.renewal.forecast import Forecast
from epagis.studies.renewal.jobs import choose_jobs, group_jobs
from epagis.studies.renewal.mains import PLANNED, Mains
from epagis.studies.sizing.price_list import is_nothing

_NARROWEST = 0.9  # of the old bore: the plastic pipe of the same nominal size is a little narrower
_FEW_INCHES = 50  # the usual size of a price list is below this in inches, and above it in millimetres
_FAR_WIDER = 4
_LIFE = 100  # years
_PRESSURE_DROP = 0.01  # of the service pressure: a smaller fall is no news
_CURVE_POINTS = 500
_TOTALS = ["pipes", "length", "cost", "breaks_avoided", "risk_removed"]


class Costs(NamedTuple):
    """In the currency of the price list."""

    repair: float
    customer_hour: float
    setup: float  # of each job


@dataclass(frozen=True)
class Plan:
    pipes: pd.DataFrame
    jobs: pd.DataFrame  # those that are chosen, by year and then by worth
    years: pd.DataFrame
    curve: pd.DataFrame
    network: Network | None
    cautions: list[pd.DataFrame]


def is_metric(prices: pd.DataFrame) -> bool | None:
    """Whether a price list has its sizes in millimetres, and so its costs by the metre. None if unclear."""
    sizes = next((as_number(prices[name]) for name in prices if plain(name).startswith("diameter")), None)
    return None if sizes is None or sizes.isna().all() else bool(sizes.median() >= _FEW_INCHES)


def new_pipes(mains: Mains, prices: pd.DataFrame) -> pd.DataFrame:
    """For each main, the narrowest row of the price list that is nearly as wide, or blanks."""
    prices = prices[~is_nothing(prices["diameter"].to_numpy())].reset_index(drop=True)
    size = mains.millimetres / (1.0 if mains.units.metric else 25.4)
    usual = np.nanmedian(size) if np.isfinite(size).any() else prices["diameter"].median()
    rows = np.searchsorted(prices["diameter"], _NARROWEST * np.where(np.isnan(size), usual, size) - 1e-9)
    new = prices.reindex(rows).reset_index(drop=True)
    if new["diameter"].isna().all() or prices["diameter"].min() > _FAR_WIDER * usual:
        raise DataError(
            f"The sizes of the price list are far from the {usual:g} {mains.units.label(Quantity.DIAMETER)} of the "
            "usual main. State its units in its headings, as in 'diameter (mm)' and 'unit_cost (EUR/m)'.",
            code="bad-unit",
        )
    return new


def make_plan(
    found: Forecast,
    consequence: Consequence,
    new: pd.DataFrame,
    costs: Costs,
    budgets: "pd.Series[float]",
    job_length: float,
) -> Plan:
    """`budgets` is by year."""
    mains, ids = found.mains, found.mains.layer["dc_id"]
    one_break = costs.repair + costs.customer_hour * consequence.customer_hours
    avoided = (found.breaks - found.new_rate * mains.metres / 1e5).clip(min=0)
    work = pd.DataFrame(
        {"pipes": 1, "length": mains.lengths, "cost": (new["unit_cost"] * mains.lengths).clip(lower=1e-6)}
    )
    work = work.assign(breaks_avoided=avoided, risk_removed=avoided * one_break)
    work = work[work.notna().all(axis=1) & ~mains.renewed & ~(mains.laid > found.record.until)]
    rows, (length, cost, benefit) = work.index, work[["length", "cost", "risk_removed"]].to_numpy(float).T
    ends, dearest = mains.end_nodes()[rows], budgets.max() - costs.setup
    job = pd.Series(group_jobs(ends, consequence.segment[rows], length, cost, benefit, job_length, dearest), rows)
    jobs = work.groupby(job).sum()
    jobs = jobs.assign(cost=jobs["cost"] + costs.setup, year=0)[jobs["risk_removed"] > 1e-9 * one_break.max()]
    jobs = jobs.assign(payback_years=jobs["cost"] / jobs["risk_removed"]).sort_values("payback_years", kind="stable")
    for when, budget in budgets.items():
        left = jobs[jobs["year"] == 0]
        jobs.loc[left.index[choose_jobs(left["cost"].to_numpy(), left["risk_removed"].to_numpy(), budget)], "year"] = (
            when
        )
    chosen = jobs[jobs["year"] > 0].sort_values("year", kind="stable")
    chosen.insert(
        0, "dc_id", [f"{y}_{n + 1}" for y, n in zip(chosen["year"], chosen.groupby("year").cumcount(), strict=True)]
    )
    job = job[job.isin(chosen.index)]
    risk, year = found.breaks * one_break, job.map(chosen["year"]).reindex(ids.index).astype("Int64")
    pipes = found.pipes().assign(
        **({"break_customer_hours": consequence.customer_hours.round(2)} if mains.is_model else {}),
        break_cost=one_break.round(2),
        risk=risk,
        risk_rate=(1000 * risk / mains.metres).round(2),
        renewal_job=job.map(chosen["dc_id"]).astype(TEXT),
        renewal_year=year,
        renewal_diameter=new["diameter"].where(year.notna()),
        renewal_cost=work["cost"].loc[job.index].round(2),
    )
    years = chosen.groupby("year").agg(jobs=("dc_id", "size"), **{name: (name, "sum") for name in _TOTALS})
    years = pd.concat([budgets.rename("budget"), years.reindex(budgets.index, fill_value=0)], axis=1)
    years = years.assign(risk_left=np.nansum(risk) - years["risk_removed"].cumsum()).reset_index(names="year")

    slowest = chosen["payback_years"].max() if len(chosen) else _LIFE
    too_dear = (cost > dearest) & (benefit * slowest >= cost)
    slow = chosen["dc_id"][chosen["payback_years"] > _LIFE]
    told = [
        cautions(
            "no-price", "the price list has no pipe as wide, so it is in no job", "pipes", ids[new["unit_cost"].isna()]
        ),
        cautions(
            "over-budget", "it is worth renewing, but costs more than a year's budget", "pipes", ids[rows[too_dear]]
        ),
        cautions(
            "slow-payback", f"the breaks that it avoids take over {_LIFE} years to pay for it", "renewal_jobs", slow
        ),
        cautions(
            "size-assumed",
            "it has no size, so it is priced as a typical main",
            "pipes",
            ids[year.notna() & np.isnan(mains.millimetres)],
        ),
    ]
    if (ends < 0).all():
        told.append(cautions("not-grouped", "The mains have no shapes to show which meet, so each is a job by itself."))
    if chosen.empty:
        told.append(cautions("no-jobs", "No job that would avoid a break fits the budget."))
    network = _renewed(mains, new, year) if mains.is_model else None
    if network is not None and len(chosen):
        message = "the price list has no roughness for its size, so the new pipe keeps the old one's"
        told += [cautions("old-roughness", message, "pipes", ids[year.notna() & new["roughness"].isna()])]
        told += _lower_pressures(mains.model, network)
    return Plan(pipes, _job_layer(chosen, job, mains), years, _curve(jobs), network, told)


def _job_layer(chosen: pd.DataFrame, job: pd.Series, mains: Mains) -> pd.DataFrame:
    layer = chosen[["dc_id", "year", *_TOTALS, "payback_years"]].round({"length": 2, "cost": 2, "payback_years": 1})
    layer = layer.assign(pipe_ids=mains.layer["dc_id"][job.index].groupby(job).agg(", ".join).reindex(chosen.index))
    layer = layer.astype({"dc_id": TEXT, "pipe_ids": TEXT}).reset_index(drop=True)
    if not mains.is_drawn:
        return layer
    lines, shapes = mains.fields.shapes.to_numpy()[job.index], np.full(len(chosen), None)
    parts, owner = shapely.get_parts(lines[has_shape(lines)], return_index=True)
    rows = chosen.index.get_indexer(pd.Index(job))[has_shape(lines)][owner]
    if len(rows):
        shapely.multilinestrings(parts[np.argsort(rows, kind="stable")], indices=np.sort(rows), out=shapes)
    return gpd.GeoDataFrame(layer, geometry=shapes, crs=mains.fields.shapes.crs)


def _curve(jobs: pd.DataFrame) -> pd.DataFrame:
    """The risk removed against the money spent, if all the jobs were done in the order of their worth."""
    totals = np.vstack([[0.0, 0.0], jobs[["cost", "risk_removed"]].to_numpy(float).cumsum(axis=0)])
    kept = np.unique(np.geomspace(1, len(totals), _CURVE_POINTS).round().astype(int) - 1)
    return pd.DataFrame(
        totals if len(totals) <= _CURVE_POINTS else totals[kept], columns=["spent", "risk_removed"]
    ).round(2)


def _renewed(mains: Mains, new: pd.DataFrame, year: pd.Series) -> Network:
    network, is_new = without_results(mains.model).copy(), year.notna().to_numpy()
    pipes, unit = network.pipes, mains.units.label(Quantity.DIAMETER)
    product = new["diameter"].map(lambda size: f"{size:.4g} {unit}")
    product = as_text(new["product"]).fillna(product) if "product" in new else product
    said = PLANNED + " " + year.astype(TEXT) + ": " + product.astype(TEXT)
    before = as_text(pipes["description"]).reset_index(drop=True)
    values = {
        "diameter": new["diameter"],
        "roughness": new["roughness"].fillna(mains.layer["roughness"]),
        "leak_area": pd.Series(0.0, year.index),
        "leak_expansion": pd.Series(0.0, year.index),
        "description": (before + ". " + said).fillna(said),
    }
    for name, cells in values.items():
        pipes[name] = pipes[name].mask(is_new, cells.to_numpy())
    return network


def _lower_pressures(model: Network, renewed: Network) -> list[pd.DataFrame]:
    """Run both models at the peak, since a new pipe may be narrower than the old one."""
    try:
        with quietly():
            cases = [BaseCase.at(each, None) for each in (model, renewed)]
            before, after = (case.frozen().solve().pressure[0, : case.junction_count] for case in cases)
    except SimulationError as error:
        return [cautions("not-solved", f"The model with the new pipes could not be run. {error}")]
    least, unit = service_pressure(cases[0].units), cases[0].units.label(Quantity.PRESSURE)
    low = np.flatnonzero((after < least) & (after < before - _PRESSURE_DROP * least))
    messages = [
        f"with the new pipes, its pressure at the peak falls from {before[n]:.1f} to {after[n]:.1f} {unit}" for n in low
    ]
    return [cautions("lower-pressure", messages, "junctions", cases[0].ids["nodes"][low])]
