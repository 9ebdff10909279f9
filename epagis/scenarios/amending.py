"""Add edits to a scenario, which keeps its factors, its growth and its links out of service as they are."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from epagis.errors import DataError, quietly, warn
from epagis.formats.inp.words import to_number
from epagis.model.cells import TEXT
from epagis.model.network import Network
from epagis.model.scenario_tables import CHANGES, LINES, POINTS, SCENARIOS
from epagis.model.schema import LINK_LAYERS
from epagis.scenarios import vocabulary as words
from epagis.scenarios.catalogue import BASE, apply_scenario
from epagis.scenarios.differences import Differences, differences
from epagis.scenarios.pieces import are_shares
from epagis.scenarios.stored import Stored, without_scenarios

_STANDING = (words.MULTIPLY, words.GROW, words.OUT_OF_SERVICE)  # a difference between two models cannot show these


def amended(base: Network, name: str, edits: Differences) -> Stored:
    """The scenario tables, in which one scenario also has `edits`: differences from what it gave until now."""
    stored = Stored.of(base)
    if edits.is_empty:
        return stored
    rows, wanted = stored.rows(CHANGES, name), edits.other
    with quietly():
        parent = apply_scenario(base, [BASE, *stored.lineage(name)][-2])
        if not (standing := rows[rows["action"].isin(_STANDING) & ~are_shares(rows)]).empty:
            with suppress(DataError):
                plain = Stored(stored.tables | {CHANGES: stored.tables[CHANGES].drop(standing.index)})
                values, kept = apply_scenario(plain.put_into(base), name), _still_holding(standing, wanted)
                for _ in range(2):  # the second time makes up for the factors that act on the new values
                    values = _changed(values, edits)
                    result = _rewritten(stored, name, differences(parent, values, to_store=True), kept)
                    gap = differences(apply_scenario(result.put_into(base), name), wanted, to_store=True)
                    if gap.is_empty:
                        return result
                    edits = replace(gap, rows=_without_factors(gap.rows))
    if not standing.empty:
        warn(
            f"The scenario '{name}' now holds its growth, its factors and its links out of service as plain values, "
            "because your edits could not be kept beside them. Those values no longer follow corrections of the base."
        )
    return _rewritten(stored, name, differences(parent, wanted, to_store=True), standing[:0])


def _still_holding(standing: pd.DataFrame, edited: Network) -> pd.DataFrame:
    """Without the rows whose feature has been deleted, or whose link has been opened again."""
    holds = (standing["dc_id"] == words.EVERY) | (standing["layer"] == words.AREAS)
    for (action, part), rows in standing[~holds].groupby(["action", "layer"]):
        if (frame := words.frame_of(edited, str(part))) is not None:
            is_shut = action == words.OUT_OF_SERVICE and part in LINK_LAYERS
            ids = words.ids_of(frame[frame["status"] == "CLOSED"] if is_shut else frame, str(part))
            holds[rows.index] = rows["dc_id"].isin(ids)
    return standing.loc[holds]


def _changed(network: Network, changes: Differences) -> Network:
    stored = Stored.of(bare := without_scenarios(network))
    stored.add(SCENARIOS, "edits", pd.DataFrame({"parent": [None]}))
    stored.add_differences("edits", changes)
    return apply_scenario(stored.put_into(bare), "edits")


def _rewritten(stored: Stored, name: str, changes: Differences, standing: pd.DataFrame) -> Stored:
    result, lines = Stored(dict(stored.tables)), stored.rows(LINES, name)
    result.drop(name, (CHANGES, POINTS, LINES))
    result.add_differences(name, changes)
    result.add(CHANGES, name, standing)
    result.add(LINES, name, lines[(lines["layer"] == words.AREAS) & lines["dc_id"].isin(standing["dc_id"])])
    return result


def _without_factors(gap: pd.DataFrame) -> pd.DataFrame:
    """Each `value` was stored, and a factor turned it into `was`. So the value over that factor is the one to store."""

    def divided(value: str | None, was: str | None) -> str | None:
        wanted, found = ([to_number(cell or "") for cell in words.parted(text)] for text in (value, was))
        if not wanted or len(wanted) != len(found) or None in wanted:
            return value
        return words.joined(f"{a * a / b if a and b else a:.15g}" for a, b in zip(wanted, found, strict=True))

    cells = gap[["value", "was"]].astype(object).where(gap[["value", "was"]].notna(), None)
    return gap.assign(value=pd.array([divided(*row) for row in cells.to_numpy()], TEXT))
