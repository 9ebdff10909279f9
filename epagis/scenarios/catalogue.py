"""Save, apply, list and remove the scenarios of a model."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, quietly, some_of, warn
from epagis.model.cells import TEXT, as_text
from epagis.model.network import Network, settled
from epagis.model.result_schema import PREFIX
from epagis.model.scenario_tables import CHANGES, LINES, POINTS, SCENARIOS
from epagis.model.schema import LAYERS
from epagis.model.unconfirmed import unconfirmed_in, with_marks
from epagis.scenarios import vocabulary as words
from epagis.scenarios.applying import make_changes
from epagis.scenarios.differences import differences
from epagis.scenarios.growth import outline_of
from epagis.scenarios.made_ids import make_way
from epagis.scenarios.stored import Stored, without_scenarios
from epagis.scenarios.variant import Variant

BASE = "base"  # the name of the model with no scenario
_DOUBTS_TOLD = 5


def save_scenario(
    base: Network, name: str, edited: Network, *, parent: str | None = None, note: str = "", replace: bool = False
) -> Network:
    """A copy of `base` that holds, as a scenario, how `edited` differs from it.

    Parameters
    ----------
    base
        The model, which is left as it is.
    name
        What to call the scenario.
    edited
        The model as it is to be, in any units and CRS. Features are matched by `dc_id`.
    parent
        A scenario to build on. Only the differences from it are stored, so that its later changes reach this one.
    note
        What the scenario is for.
    replace
        Replace a scenario of the same name.

    Raises
    ------
    DataError
        The name is taken, or the parent is unknown or no longer fits.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> wider = town.copy()
    >>> wider.pipes.loc[wider.pipes["dc_id"] == "P1", "diameter"] = 400
    >>> town = epagis.save_scenario(town, "upsize", wider)
    >>> town.other_layers["scenario_changes"][["dc_id", "field", "was", "value"]].values.tolist()
    [['P1', 'diameter', '250', '400']]
    """
    base = settled(base)
    stored, name = Stored.of(base), _usable_name(name)
    if not replace:
        _refuse_if_taken(stored, name, "Choose another name, or replace it.")
    parent = _parent_named(stored, parent)
    if parent and stored.find(name) in stored.lineage(parent):
        raise DataError(f"'{parent}' cannot be the parent of '{name}', since it would then descend from itself.")
    # With the other scenarios at hand, what was drawn since gets no ID that one of them adds.
    others = Stored(dict(stored.tables))
    others.drop(name)
    edited = without_scenarios(edited)
    edited.other_layers |= others.tables
    before = apply_scenario(base, parent) if parent else base
    found = differences(before, without_scenarios(settled(edited)), to_store=True)
    if found.left_out:
        warn(f"The scenario does not hold {', '.join(found.left_out)}, which the base lacks. Add them to the base.")
    if found.rows.empty:
        warn(f"The scenario '{name}' changes nothing: the two models are the same. Were the edits saved?")
    note = note or next(iter(stored.rows(SCENARIOS, name)["note"].dropna()), "")
    inherited = unconfirmed_in(before.title)
    note = with_marks(note, [mark for mark in unconfirmed_in(edited.title) if mark not in inherited], " ")
    stored.drop(name)
    stored.add(SCENARIOS, name, pd.DataFrame({"parent": [parent], "note": [note or None]}))
    stored.add_differences(name, found)
    return _with_doubts_told(stored.put_into(base), name)


def add_to_scenario(
    network: Network,
    name: str,
    *,
    out_of_service: Iterable[str] | str = (),
    growth: float | None = None,
    category: str | None = None,
    area: gpd.GeoDataFrame | shapely.Geometry | None = None,
    parent: str | None = None,
    note: str = "",
) -> Network:
    """A copy of the model in which a scenario also has growth, or links that are out of service.

    Parameters
    ----------
    network
        The model, which is left as it is.
    name
        The scenario. It is made if the model has none of this name.
    out_of_service
        The IDs of pipes, pumps or valves. They are closed, and no control, rule or speed pattern opens them.
    growth
        A factor on all the demands of each junction, such as 1.2. It is kept as a factor, so it follows the base.
    category
        Only the demands of this category grow.
    area
        Only the junctions in these polygons grow. A bare shape is in the model's CRS.
    parent, note
        As in `save_scenario`, for a scenario that is new.

    Raises
    ------
    DataError
        There is nothing to add, a link is unknown, or the scenario would not fit the model.

    Examples
    --------
    >>> town = epagis.add_to_scenario(epagis.read("town.inp"), "2040", growth=1.2, out_of_service=["P116"])
    >>> town.other_layers["scenario_changes"][["action", "layer", "dc_id"]].values.tolist()
    [['out of service', 'pipes', 'P116'], ['grow', 'junctions', '*']]
    """
    network = settled(network)
    stored, name = Stored.of(network), _usable_name(name)
    ids = as_text(
        pd.Series([out_of_service] if isinstance(out_of_service, str) else list(out_of_service), dtype=object)
    )
    if growth is None and (category or area is not None or ids.empty):
        raise DataError("Give a factor of growth." if len(ids) else "Give a factor of growth, or links to take out.")
    if growth is not None and not 0 <= growth < np.inf:
        raise DataError(f"The growth is {growth}. Give a factor, such as 1.2 for 20 % more.")
    parent = _parent_named(stored, parent)
    if not stored.find(name):
        stored.add(SCENARIOS, name, pd.DataFrame({"parent": [parent], "note": [note or None]}))
    elif parent and parent not in stored.lineage(name)[-2:-1]:
        raise DataError(f"The scenario '{name}' exists, and does not build on '{parent}'. Choose another name.")
    name = stored.require(name)
    if len(ids):
        layers = _variant_of(network, stored, name).network.links().drop_duplicates("dc_id").set_index("dc_id")["layer"]
        if len(unknown := ids[~ids.isin(layers.index)]):
            raise DataError(f"The model has no pipe, pump or valve called {some_of(unknown)}. Check the IDs.")
        stored.add(
            CHANGES, name, pd.DataFrame({"action": words.OUT_OF_SERVICE, "layer": ids.map(layers), "dc_id": ids})
        )
    if growth is not None:
        where = {"layer": "junctions", "dc_id": words.EVERY}
        if area is not None:
            lines = stored.rows(LINES, name)
            taken = set(lines["dc_id"][lines["layer"] == words.AREAS])
            where = {"layer": words.AREAS, "dc_id": next(a for n in count(1) if (a := f"Area-{n}") not in taken)}
            rings = gpd.GeoDataFrame(geometry=list(outline_of(area, network)), crs=network.crs)
            stored.add(LINES, name, rings.assign(**where))
        row = {"action": words.GROW, **where, "field": category or None, "value": f"{growth:.12g}"}
        stored.add(CHANGES, name, pd.DataFrame([row]))
    apply_scenario(changed := stored.put_into(network), name)  # it refuses what does not fit, and tells the doubts
    return changed


def with_new_scenario(network: Network, name: str, *, parent: str | None = None, note: str = "") -> Network:
    """A copy of the model with one more scenario, which changes nothing yet."""
    stored, name = Stored.of(network), _usable_name(name)
    _refuse_if_taken(stored, name)
    stored.add(SCENARIOS, name, pd.DataFrame({"parent": [_parent_named(stored, parent)], "note": [note or None]}))
    return stored.put_into(network)


def with_scenario_renamed(network: Network, name: str, new_name: str) -> Network:
    """A copy of the model in which a scenario has another name. Its children still build on it."""
    stored = Stored.of(network)
    name, new_name = stored.require(name), _usable_name(new_name)
    if stored.find(new_name) != name:
        _refuse_if_taken(stored, new_name)
    for table, field in (*((table, "scenario") for table in stored.tables), (SCENARIOS, "parent")):
        rows = stored.tables[table]
        stored.tables[table] = rows.assign(**{field: rows[field].mask(stored.belong(table, name, field), new_name)})
    return stored.put_into(network)


def _refuse_if_taken(stored: Stored, name: str, remedy: str = "Choose another name.") -> None:
    if taken := stored.find(name):
        raise DataError(f"The model already has a scenario '{taken}'. {remedy}", code="name-taken")


def _parent_named(stored: Stored, parent: str | None) -> str | None:
    return None if parent is None or parent.casefold() == BASE else stored.require(parent)


def _usable_name(name: str) -> str:
    if not (name := str(name).strip()) or name.casefold() == BASE:
        raise DataError(f"A scenario needs a name, and '{BASE}' stands for the model itself. Choose another.")
    return name


def _with_doubts_told(network: Network, name: str) -> Network:
    with quietly():
        variant = _variant_of(network, Stored.of(network), name)
    for note in _doubt_notes(variant, name):
        warn(note)
    return network


def _doubt_notes(variant: Variant, name: str) -> list[str]:
    untold = len(variant.doubts) - _DOUBTS_TOLD
    doubts = variant.doubts[:_DOUBTS_TOLD] + ([f"{untold} more rows are like these."] if untold > 0 else [])
    return [f"Scenario '{name}': {doubt}" for doubt in doubts]


def apply_scenario(network: Network, name: str) -> Network:
    """The model as a scenario has it: a new network, with no results and no scenarios of its own.

    The changes of its parents come first. Where the base has changed under a value that the scenario sets, the
    scenario's value holds, and a warning says so. A change that has no effect gets a warning too. The name ``"base"``
    gives the model with no scenario.

    Raises
    ------
    DataError
        There is no such scenario, or it no longer fits the model. The message lists each row at fault.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> town = epagis.save_scenario(town, "summer", summer)
    >>> epagis.apply_scenario(town, "summer").options.demand_multiplier
    1.3
    """
    network = settled(network)
    stored = Stored.of(network)
    variant = _variant_of(network, stored, name)
    if variant.misfits:
        raise DataError(
            f"The scenario '{name}' does not fit the model. Correct or delete these rows of {CHANGES}, or save the "
            "scenario again:",
            variant.misfits,
        )
    if name.casefold() != BASE:
        for each in stored.lineage(name):
            for note in stored.rows(SCENARIOS, each)["note"].dropna():
                variant.network.title = with_marks(variant.network.title, unconfirmed_in(note))
    notes = [*_doubt_notes(variant, name), *stored.strays()]
    variant.network.notes = [*variant.network.notes, *notes]
    for note in notes:
        warn(note)
    return variant.network


def list_scenarios(network: Network) -> pd.DataFrame:
    """A row for each scenario: its `parent`, its `note`, how many `changes` it has, and whether it `fits`.

    `problems` says which rows no longer fit, what would stop a run, and where the base has changed under a row. A
    warning names any rows that belong to no scenario.

    Raises
    ------
    DataError
        The table of scenarios has one name twice.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> epagis.list_scenarios(epagis.save_scenario(town, "summer", summer))[["changes", "fits"]].to_dict("index")
    {'summer': {'changes': 1, 'fits': True}}
    """
    network = settled(network)
    stored = Stored.of(network)
    table: pd.DataFrame = stored.tables[SCENARIOS].dropna(subset="scenario").set_index("scenario")[["parent", "note"]]
    found = _problems(network, stored)
    for sentence in stored.strays():
        warn(sentence)
    return table.assign(
        changes=[len(stored.rows(CHANGES, name)) for name in table.index],
        fits=[not found[name][0] for name in table.index],
        problems=pd.Series(
            ["\n".join([*found[name][0], *found[name][1]]) or None for name in table.index], table.index, TEXT
        ),
    )


def misfits(network: Network) -> dict[str, list[str]]:
    """Why each scenario that cannot be run no longer fits."""
    network = settled(network)
    return {name: faults for name, (faults, _) in _problems(network, Stored.of(network)).items() if faults}


def remove_scenario(network: Network, name: str) -> Network:
    """A copy of the model without one of its scenarios.

    Raises
    ------
    DataError
        There is no such scenario, or others build on it.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> town = epagis.save_scenario(town, "summer", summer)
    >>> len(epagis.list_scenarios(epagis.remove_scenario(town, "summer")))
    0
    """
    network = settled(network)
    stored = Stored.of(network)
    name = stored.require(name)
    if len(children := stored.tables[SCENARIOS]["scenario"][stored.belong(SCENARIOS, name, "parent")]):
        raise DataError(f"'{name}' is the parent of {some_of(children)}. Remove those first, or change their parent.")
    stored.drop(name)
    return stored.put_into(network)


def adopt_scenario(network: Network, name: str) -> Network:
    """A copy of the model with a scenario made part of the base, as when the planned works have been built.

    Its parents are adopted with it. The other scenarios are kept, and build on the new base. To look at a scenario and
    leave the base as it is, use `apply_scenario`.

    Raises
    ------
    DataError
        There is no such scenario, or it no longer fits the model.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> town = epagis.adopt_scenario(epagis.save_scenario(town, "summer", summer), "summer")
    >>> town.options.demand_multiplier, len(epagis.list_scenarios(town))
    (1.3, 0)
    """
    network = settled(network)
    stored, adopted = Stored.of(network), apply_scenario(network, name)
    make_way(stored, stored.lineage(name), adopted)
    for each in stored.lineage(name):
        stored.drop(each)
        listed = stored.tables[SCENARIOS]
        stored.tables[SCENARIOS] = listed.assign(parent=listed["parent"].mask(stored.belong(SCENARIOS, each, "parent")))
    adopted.provenance = replace(adopted.provenance, part=network.provenance.part, scenario=None)
    return stored.put_into(adopted)


def _problems(network: Network, stored: Stored) -> dict[str, tuple[list[str], list[str]]]:
    """The faults and the doubts of each scenario. The faults that the base has too are not its own."""
    from epagis.model.validation import find_faults

    found: dict[str, tuple[list[str], list[str]]] = {}
    of_base = {fault.message for fault in find_faults(network)} if stored.names else set()
    for name in stored.names:
        try:
            variant = _variant_of(network, stored, name)
            faults = variant.misfits or [f.message for f in find_faults(variant.network) if f.message not in of_base]
            found[name] = faults, variant.doubts
        except DataError as error:
            found[name] = [str(error)], []
    return found


def _variant_of(network: Network, stored: Stored, name: str) -> Variant:
    line = [] if str(name).casefold() == BASE and not stored.find(name) else stored.lineage(name)
    variant = Variant(without_scenarios(network).copy())
    # Nothing may take these changes for edits to store in the base's own layers.
    part = f"the scenario '{line[-1]}'" if line else "the base without its scenarios" if stored.names else None
    before = variant.network.provenance
    scenario = line[-1] if line else before.scenario
    variant.network.provenance = replace(before, origin=None, part=part or before.part, scenario=scenario)
    variant.network.result_time = None
    for layer in LAYERS:
        frame = getattr(variant.network, layer)
        setattr(variant.network, layer, frame.drop(columns=[n for n in frame.columns if str(n).startswith(PREFIX)]))
    for each in line:
        make_changes(variant, *(stored.rows(table, each) for table in (CHANGES, POINTS, LINES)))
    return variant
