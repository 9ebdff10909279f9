"""Two copies of a model make the same IDs for what is drawn in them, so two scenarios may add one ID."""

import pandas as pd
import shapely

from epagis.errors import some_of, warn
from epagis.model.ids import NewIds, id_group, looks_made
from epagis.model.network import Network
from epagis.model.scenario_names import scenario_ids, with_scenarios_renamed
from epagis.model.scenario_tables import CHANGES, LINES, POINTS
from epagis.scenarios import vocabulary as words
from epagis.scenarios.stored import Stored


def make_way(
    stored: Stored, adopted: list[str], base: Network, *, among: list[str] | None = None, holder: str = "The base"
) -> None:
    """Rename what the other scenarios add under an ID that was made for another feature of the `adopted` ones.

    `base` is the model with those adopted. An ID that someone chose stays, as does a feature that is drawn alike.
    `among` are the scenarios to look at, if not all, and `holder` is what the warning calls `base`.
    """
    for name in (name for name in among or stored.names if name not in adopted):
        renames: dict[str, dict[str, str]] = {}
        theirs = {key: shape for each in adopted for key, shape in _added(stored, each).items()}
        for (group, dc_id), shape in _added(stored, name).items():
            if looks_made(dc_id) and (group, dc_id) in theirs and not shapely.equals(shape, theirs[group, dc_id]):
                renames.setdefault(group, {})[dc_id] = dc_id
        for group, ids in renames.items():
            frames = {part: words.frame_of(base, part) for part in words.FEATURES if id_group(part) == group}
            in_base = (words.ids_of(frame, part) for part, frame in frames.items() if frame is not None)
            ids |= zip(list(ids), NewIds([*in_base, scenario_ids(stored.tables, group)]).pieces_of([*ids]), strict=True)
            warn(f"{holder} now has {some_of(ids)}, so the scenario '{name}' adds its own as {some_of(ids.values())}.")
        for heir in (each for each in stored.names if renames and name in stored.lineage(each)):
            own = {table: stored.rows(table, heir) for table in (CHANGES, POINTS, LINES)}
            for table, rows in with_scenarios_renamed(own, renames).items():
                stored.tables[table].loc[rows.index] = rows


def _added(stored: Stored, name: str) -> dict[tuple[str, str], shapely.Geometry | None]:
    """The shape of each feature that a scenario adds and does not replace, by its `id_group` and ID."""

    def keys(rows: pd.DataFrame) -> list[tuple[str, str]]:
        return list(zip(map(id_group, rows["layer"]), map(str, rows["dc_id"]), strict=True))

    shapes: dict[tuple[str, str], shapely.Geometry] = {}
    for drawn in (stored.rows(table, name) for table in (POINTS, LINES)):
        shapes |= dict(zip(keys(drawn), drawn.geometry, strict=True))
    rows = stored.rows(CHANGES, name)
    added, removed = (keys(rows[rows["action"] == action]) for action in (words.ADD, words.REMOVE))
    return {key: shapes.get(key) for key in added if key not in removed and key[0] not in words.LISTS}
