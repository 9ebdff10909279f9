"""Which layer is what."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import shapely

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.survey import Found
from epagis.building.drafting.vocabulary import means, says
from epagis.building.reading.filters import sql_list, sql_name
from epagis.building.recipe import ASSET_LAYERS
from epagis.errors import DataError
from epagis.model.places import nearest_places
from epagis.model.plane import Plane, in_crs_of, midpoints
from epagis.model.schema import CONTROL_VALVES

ROLES = ("pipes", *(name for name in ASSET_LAYERS if name != "pipes"), "demands", "elevations")
_KINDS = r"typ|kind|class|categ|func|fonc|funk|funz|\bart\b|nature|tipo|genre|soort|rodzaj|layer|subt|descr|role|group"
_WIRES = r"\bbonding|\bwires?\b|test lead|\banode"  # against corrosion; they are kept among the mains
_SAMPLE = 200
_SAME_PLACE = 0.05  # metres


@dataclass
class Use:
    """Some rows of a layer in one role, and the SQL conditions that choose them, each with its reason."""

    role: str
    fields: Fields
    conditions: list[tuple[str, str]] = field(default_factory=list)

    def narrowed(self, name: str, values: list[str], reason: str, *, keep: bool, role: str | None = None) -> "Use":
        """With only the rows that have these values, or with only the others."""
        column, among = sql_name(name), self.fields.text(name).isin(values).to_numpy()
        test = (
            f"{column} IN {sql_list(values)}" if keep else f"({column} IS NULL OR {column} NOT IN {sql_list(values)})"
        )
        if keep and self.fields.text(name).isna().any():
            test = f"{column} IS NOT NULL AND {test}"
        return self._with(among == keep, (test, reason), role)

    def without_dates(self, name: str) -> "Use":
        condition = (f"{sql_name(name)} IS NULL", "leaves out what has a date of removal")
        return self._with(self.fields.text(name).isna().to_numpy(), condition, None)

    def _with(self, kept: np.ndarray, condition: tuple[str, str], role: str | None) -> "Use":
        found = self.fields.found
        chosen = found.rows.frame.index.isin(self.fields.rows.frame.index[kept])
        return Use(role or self.role, Fields(found, chosen), [*self.conditions, condition])


def uses_of(layers: list[Found], stated: Mapping[str, str | None]) -> tuple[list[Use], dict[str, str]]:
    """The uses in the order of a recipe, and why each other layer has none. `stated` roles outrank the guesses."""
    if unknown := set(stated.values()) - {*ROLES, None}:
        raise DataError(f"There is no role '{unknown.pop()}'. Choose from {', '.join(ROLES)}.")
    fields = {layer.name: Fields(layer) for layer in layers}
    guessed = {name: _role_of(each) for name, each in fields.items() if name not in stated}
    if "pipes" not in (*stated.values(), *(role for role, _ in guessed.values())):
        fallbacks = [name for name, (role, _) in guessed.items() if role == "lines"]
        guessed |= {max(fallbacks, key=lambda name: len(fields[name].shapes)): ("pipes", "")} if fallbacks else {}
    uses: list[Use] = []
    unused = {}
    for name, each in fields.items():
        role, reason = (stated[name], "it was left out by choice") if name in stated else guessed[name]
        whole = Use(role or "", each)
        parts = [whole] if name in stated else list(_parts(whole))
        parts = [part for part in map(_in_use, parts) if part.role in ROLES and len(part.fields.shapes)]
        twin = next((use for use in uses for part in parts if name not in stated and _repeats(part, use)), None)
        if twin or not parts:
            unused[name] = f"it repeats {twin.fields.found.name}" if twin else reason or "nothing in it is needed"
        else:
            uses += parts
    return sorted(uses, key=lambda use: ROLES.index(use.role)), unused


def _role_of(fields: Fields) -> tuple[str | None, str]:
    """The role, or why there is none. `lines` are taken for mains only if nothing better is there."""
    found = fields.found
    name = found.name.rpartition("/")[2]
    of_water = says(words.WATER, name) and not says(words.OTHER_UTILITY, name)
    in_other_place = says(words.OTHER_UTILITY, found.context) and not says(
        words.WATER,
        " ".join(word for word in words.folded(found.context).split() if not says(words.OTHER_UTILITY, word)),
    )
    if says(words.OTHER_UTILITY, name) or (in_other_place and not of_water):
        return None, "its name is that of another utility"
    if found.dimension == 1:
        return _role_of_lines(fields, name, of_water)
    role = next((role for pattern, role in words.POINT_ROLES.items() if says(pattern, name)), "points")
    if role == "points" and found.dimension == 0 and says(words.SPOT_HEIGHTS, name):
        return "elevations", ""
    if role == "reservoirs" and says("reservoir", name) and not fields.number_field("head"):
        role = "tanks" if any(map(fields.number_field, ("capacity", "maximum_level", "overflow"))) else role
    if found.dimension == 2 and role not in ("tanks", "reservoirs", "demands", "structures"):
        role = None
    return role, "it does not seem to hold an asset that a model needs"


def _role_of_lines(fields: Fields, name: str, of_water: bool) -> tuple[str | None, str]:
    if says(words.CONTOURS, name):
        return "elevations", ""
    if says(words.NOT_IN_SERVICE, name):
        return None, "its name is not that of mains in service"
    described = bool(fields.size_fields() or fields.size_codes() or fields.material_field())
    if says(words.OTHER_LINES, name) and not (described and says(f"{words.MAINS}|{words.WATER}", name)):
        return None, "its name is not that of mains"
    if not says(words.MAINS, name):
        role = next((role for pattern, role in words.POINT_ROLES.items() if says(pattern, name)), None)
        if role in ("pumps", "valves", "isolation_valves"):
            return "pumps" if role == "pumps" else "valves", ""
    if says(words.SERVICE_LINES, name) and not says(r"main|in ?service|en ?service", name):
        return "lines", "it holds service lines, and customers are tied to the mains"
    if not of_water and any(says(words.OTHER_UTILITY_FIELDS, field) for field in fields.filled):
        return None, "its fields are those of another utility"
    if described or (says(words.MAINS, name) and of_water):
        return "pipes", ""
    return "lines", "it has no size or material"


def _parts(use: Use) -> Iterator[Use]:
    """A layer may hold several kinds of asset, and tell them apart in a field."""
    fields = use.fields
    typed = [name for name in fields.kinds if says(_KINDS, name)]
    if use.role in ("isolation_valves", "valves") and fields.found.dimension == 0:
        yield from _valve_parts(use, typed)
        return
    for name in typed if use.role == "pipes" else ():
        if wires := use.fields.values_that(name, lambda value: says(_WIRES, value) and not words.roughness_of(value)):
            use = use.narrowed(name, wires, "leaves out wires", keep=False)
    if use.role not in ("structures", "points", "junctions") or fields.found.dimension == 1:
        yield use
        return

    def role_of(value: str) -> str | None:
        role = next((role for pattern, role in words.POINT_ROLES.items() if says(pattern, value)), None)
        return "tanks" if "réservoir" in value.lower() else role

    roles = {name: {value: role_of(value) for value in fields.kinds[name].index} for name in typed}
    wanted = [role for role in ROLES if role not in ("junctions", "demands")]
    counts = {name: len(set(of_values.values()) & set(wanted)) for name, of_values in roles.items()}
    best = max(counts, key=counts.__getitem__, default=None)
    if best and counts[best] >= (2 if use.role == "points" else 1):
        for role in wanted:
            if values := sorted(value for value, its in roles[best].items() if its == role):
                part = use.narrowed(best, values, f"takes the {role.replace('_', ' ')}", keep=True, role=role)
                yield from _valve_parts(part, typed) if role == "isolation_valves" else [part]
    yield use


def _valve_parts(use: Use, typed: list[str]) -> Iterator[Use]:
    for name in typed:
        fields = use.fields
        if air := fields.values_that(name, lambda v: says(words.AIR_VALVES, v) or says(words.CHECK_VALVES, v)):
            use = use.narrowed(name, air, "leaves out air valves and check valves", keep=False)
        working = fields.values_that(name, lambda v: v.upper() in CONTROL_VALVES or says(words.REDUCERS, v))
        if working and use.role == "isolation_valves":
            if fields.text(name).isin(working).all():
                use = Use("valves", use.fields, use.conditions)
                continue
            yield use.narrowed(name, working, "takes the control valves", keep=True, role="valves")
            use = use.narrowed(name, working, "leaves out the control valves", keep=False)
    yield use


def _in_use(use: Use) -> Use:
    if use.role not in ROLES or use.role == "elevations":
        return use
    for name, values in Fields(use.fields.found).idle_values().items():
        if use.fields.text(name).isin(values).any():
            other = any(means(words.NOT_DRINKING_WATER, value) for value in values)
            reason = "leaves out other utilities" if other else "leaves out what is not in service"
            use = use.narrowed(name, values, reason, keep=False)
    return use.without_dates(dated) if (dated := use.fields.removal_field()) else use


def _repeats(use: Use, earlier: Use) -> bool:
    """Is it a copy, as when a folder has the same mains in two formats?"""
    if (
        use.role != earlier.role
        or use.role == "elevations"
        or use.fields.found.dimension != earlier.fields.found.dimension
    ):
        return False
    theirs = gpd.GeoDataFrame(geometry=earlier.fields.shapes)
    sample = use.fields.shapes.to_numpy()[:: max(1, len(use.fields.shapes) // _SAMPLE)]
    ours = in_crs_of(gpd.GeoDataFrame(geometry=midpoints(sample), crs=use.fields.shapes.crs), theirs)
    if use.fields.found.dimension == 1:
        return bool((nearest_places(ours, theirs, _SAME_PLACE).row >= 0).mean() > 0.8)
    plane = Plane.of(theirs)
    met = shapely.STRtree(plane.shapes(theirs)).query(plane.shapes(ours), "dwithin", _SAME_PLACE)[0]
    return len(set(met)) > 0.8 * len(ours)
