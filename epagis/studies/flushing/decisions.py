"""The steps of an earlier plan that the user has fixed or forbidden."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError, UsageError, option, some_of
from epagis.formats.sources import open_source
from epagis.locations import AnyLocation
from epagis.model.cells import TEXT, as_number, as_text, is_blank
from epagis.model.network import units_of
from epagis.model.units import FLOW_UNITS, Quantity, Units
from epagis.studies.answer import Answer
from epagis.studies.flushing.layers import FIX, FORBID, SEPARATOR
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.runs import Run
from epagis.studies.flushing.trials import Trial
from epagis.studies.stored import about_tables, facts_of

_NEEDED = ("hydrant", "mains")
_COLUMNS = ("step", *_NEEDED, "valves", "flow", "decision")


@dataclass(frozen=True)
class Decisions:
    """`fixed` gives each trial its name in the earlier plan. `forbidden` has pairs of a hydrant's and a pipe's row."""

    fixed: dict[Trial, str]
    forbidden: set[tuple[int, int]]
    forbidden_steps: pd.DataFrame  # to carry on to the next plan


def earlier_steps(earlier: Answer | pd.DataFrame | AnyLocation | None, units: Units) -> pd.DataFrame | None:
    """The steps of a plan, with those that were forbidden before it. Their flows are in these units."""
    if earlier is None or isinstance(earlier, pd.DataFrame):
        return earlier
    if isinstance(earlier, Answer):
        return _steps_in(units, earlier.layers, units_of(earlier._view.model).flow)
    return stored_steps(earlier, units)


def stored_steps(
    path: AnyLocation, units: Units, layer: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The same of a stored plan. A table that states no units is in the model's."""
    with open_source(path, encoding=encoding) as source:
        layers = {"steps": source.read(source.require(layer or ("steps" if source.find("steps") else None)))}
        if forbidden := source.find("forbidden_steps"):
            layers["forbidden_steps"] = source.read(forbidden)
        stated = [facts_of(about, "units").get("flow", "") for about in about_tables(source, "flushing")]
    return _steps_in(units, layers, stated[0] if stated and stated[0] in FLOW_UNITS else units.flow)


def _steps_in(units: Units, layers: Mapping[str, pd.DataFrame], flow_units: str) -> pd.DataFrame:
    tables = [pd.DataFrame(layers[name]) for name in ("steps", "forbidden_steps") if name in layers]
    steps = pd.concat([table.rename(columns=str.lower) for table in tables], ignore_index=True)
    if flow_units != units.flow and "flow" in steps:
        flow = as_number(steps["flow"]) * units.factor(Quantity.FLOW)
        flow /= replace(units, flow=flow_units).factor(Quantity.FLOW)
        steps["flow"] = flow.astype(object).where(flow.notna(), steps["flow"])  # what is no number is refused later
    return steps


def decisions_of(
    mains: Mains, earlier: pd.DataFrame | None, fix: Iterable[int | str], forbid: Iterable[int | str]
) -> Decisions:
    """From the column `decision` of a table of steps, and from the numbers of further steps."""
    steps = _decided(earlier, {FIX: list(fix), FORBID: list(forbid)})
    hydrants, pipes = pd.Index(mains.hydrants.layer["dc_id"]), pd.Index(as_text(mains.network.pipes["dc_id"]))
    forbidden = steps.loc[steps["decision"] == FORBID, [*_NEEDED, "decision"]].drop_duplicates(ignore_index=True)
    pairs = {
        (int(hydrant), int(pipe))
        for name, names in zip(forbidden["hydrant"], forbidden["mains"], strict=True)
        for hydrant in np.flatnonzero(hydrants == name)
        for pipe in pipes.get_indexer(pd.Index(_names(names)))
    }
    fixed = {_trial_of(mains, step): str(step.name) for step in steps[steps["decision"] == FIX].itertuples()}
    return Decisions(fixed, pairs, forbidden)


def _decided(earlier: pd.DataFrame | None, numbers: dict[str, list[int | str]]) -> pd.DataFrame:
    if earlier is None and any(numbers.values()):
        raise UsageError(f"To fix or forbid a step, give the plan that has it as {option('earlier')}.")
    given = pd.DataFrame(columns=_COLUMNS) if earlier is None else pd.DataFrame(earlier).rename(columns=str.lower)
    if lacking := [name for name in _NEEDED if name not in given]:
        raise DataError(f"The earlier plan has no column {some_of(lacking)}. Give the layer 'steps' of a plan.")
    given = given.reindex(columns=_COLUMNS).reset_index(drop=True)
    steps = given.assign(**{name: as_text(given[name]).fillna("") for name in (*_NEEDED, "valves", "decision")})
    steps["decision"], number = steps["decision"].str.strip().str.lower(), as_number(given["step"])
    steps["name"] = [
        f"at hydrant '{at}'" if pd.isna(n) else f"{n:g}" for n, at in zip(number, steps["hydrant"], strict=True)
    ]
    wanted = {word: as_number(pd.Series(each, dtype=object)) for word, each in numbers.items()}
    for word, each in wanted.items():
        if (unknown := ~each.isin(number.dropna())).any():
            raise DataError(f"The earlier plan has no step {some_of(np.array(numbers[word])[unknown])} to {word}.")
        steps.loc[number.isin(each), "decision"] = word
    if len(both := wanted[FIX][wanted[FIX].isin(wanted[FORBID])]):
        raise UsageError(f"Step {both.iloc[0]:g} is both fixed and forbidden. Choose one.")
    if len(odd := steps[~steps["decision"].isin(["", FIX, FORBID])]):
        raise DataError(
            f"Step {odd['name'].iloc[0]} has the decision '{odd['decision'].iloc[0]}'. Write {FIX} or {FORBID}, or "
            "leave it blank."
        )
    steps["flow"] = as_number(given["flow"])
    if len(odd := steps[(steps["decision"] == FIX) & ~steps["flow"].between(1e-9, 1e9) & ~is_blank(given["flow"])]):
        raise DataError(f"The flow of step {odd['name'].iloc[0]} is no number above 0. Correct it, or leave it blank.")
    return steps.astype(dict.fromkeys((*_NEEDED, "decision"), TEXT))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(SEPARATOR.strip()) if name.strip()]


def _trial_of(mains: Mains, step: Any) -> Trial:
    piece_of, valves = dict(zip(mains.valves["dc_id"], mains.valves["piece"], strict=True)), _names(step.valves)
    if unknown := [name for name in valves if name not in piece_of]:
        raise DataError(f"Step {step.name} is fixed, but its valves {some_of(unknown)} cannot be shut or are unknown.")
    rows = [row for row in np.flatnonzero(mains.hydrants.layer["dc_id"] == step.hydrant) if mains.is_usable[row]]
    if not rows:
        raise DataError(f"Step {step.name} is fixed, but its hydrant '{step.hydrant}' cannot be used or is unknown.")
    names = _names(step.mains)
    first = np.flatnonzero(mains.is_main & mains.base.ids["links"].isin(names[:1]))
    for start in filter(mains.is_joint, [*mains.base.start[first].tolist(), *mains.base.end[first].tolist()]):
        if run := _run_along(mains, start, names, int(rows[0])):
            return Trial(run, is_fixed=True, shut=sorted({piece_of[name] for name in valves}), flow=step.flow)
    raise DataError(
        f"Step {step.name} is fixed, but its mains '{step.mains}' are no open way to the hydrant '{step.hydrant}'. "
        f"List them in the order of the flow, with '{SEPARATOR.strip()}' between."
    )


def _run_along(mains: Mains, start: int, names: list[str], hydrant: int) -> Run | None:
    """The run from a node along these pipes, if that leads to the hydrant."""
    links, nodes, ids = list[int](), [start], mains.base.ids["links"]
    for count, name in enumerate(names, 1):
        before = len(links)
        while ways := [
            (link, other)
            for link, other, _ in mains.links_at[nodes[-1]]
            if mains.is_main[link] and ids[link] == name and other not in nodes
        ]:
            links.append(ways[0][0])
            nodes.append(ways[0][1])
            if count == len(names) and nodes[-1] == mains.hydrant_node[hydrant] and mains.length[links].any():
                return Run(np.array(links), np.array(nodes), hydrant)
        if len(links) == before:
            break
    return None
