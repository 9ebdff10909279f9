"""Which layer is what."""

from collections.abc import Mapping
from dataclasses import replace

import geopandas as gpd
import pandas as pd
import shapely

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.choices import Choices
from epagis.building.drafting.evidence import Mains, find_tank_fields, height_field, role_by_values
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.kinds import Use, in_service, parts_of, plural
from epagis.building.drafting.schemas import ROLES, KnownLayer
from epagis.building.drafting.survey import Found
from epagis.building.drafting.vocabulary import says
from epagis.errors import DataError
from epagis.model.places import nearest_places
from epagis.model.plane import Plane, in_crs_of, midpoints

_SAMPLE = 200
_SAME_PLACE = 0.05  # metres
_SURE = 2  # signs of being mains


def uses_of(
    layers: list[Found], stated: Mapping[str, str | None], schemas: list[KnownLayer], choices: Choices
) -> tuple[list[Use], dict[str, str]]:
    """The uses in the order of a recipe, and why each other layer has none. `stated` roles outrank the guesses."""
    if unknown := set(stated.values()) - {*ROLES, None}:
        raise DataError(f"There is no role '{unknown.pop()}'. Choose from {', '.join(ROLES)}.")
    parts, reasons = [], {}
    for layer in layers:
        found, reasons[layer.name] = _uses_by_name(Fields(layer), stated, schemas)
        for field in (chosen := choices.of(layer.name)).statuses:
            layer.in_service.setdefault(field, {}).update(chosen.in_service(field))
        parts += [part for part in map(in_service, found) if len(part.fields.shapes)]
    if not any(part.role == "pipes" for part in parts) and (lines := [p for p in parts if p.role == "lines"]):
        longest = max(lines, key=lambda part: (_signs_of_mains(part.fields), len(part.fields.shapes)))
        doubt = "It was taken for the mains only because no other layer of lines is likelier."
        parts = [in_service(replace(part, role="pipes", doubt=doubt)) if part is longest else part for part in parts]

    uses: list[Use] = []
    for part in sorted(parts, key=lambda part: -_signs_of_mains(part.fields) if part.role == "pipes" else 0):
        name = part.fields.found.name
        fault = _why_not(part, uses) if part.role in ROLES and name not in stated else None
        reasons[name] = fault or reasons[name]
        uses += [part] if part.role in ROLES and not fault else []
    if any(use.role == "pipes" for use in uses):
        used = {use.fields.found.name for use in uses}
        unnamed = [part for part in parts if part.role in ("points", "lines") and part.fields.found.name not in used]
        uses += _uses_by_values(unnamed, uses, reasons)
    used = {use.fields.found.name for use in uses}
    unused = {name: reason or "nothing in it is needed" for name, reason in reasons.items() if name not in used}
    return sorted(uses, key=lambda use: ROLES.index(use.role)), unused


def _uses_by_name(fields: Fields, stated: Mapping[str, str | None], schemas: list[KnownLayer]) -> tuple[list[Use], str]:
    """The uses of a layer, and the reason to give if none of them is taken."""
    found = fields.found
    # Sewers and cables are kept in the same schemas, so their fields alone are not enough.
    is_other = _is_of_another_utility(found)
    known = next((each for each in schemas if (each.names or not is_other) and each.fits(fields)), None)
    if known:
        known.describe(fields)
        found.schema = known.schema
    if found.name in stated:
        return [Use(stated[found.name] or "", fields)], "it was left out by choice"
    if known and (any(known.kind) or known.kinds):
        reason = f"it holds {known.kind.leave_out or 'no kind of asset that a model needs'}"
        return [*parts_of(Use(known.kind.role or "", fields), known)], reason
    role, reason = _role_of(fields)
    return [*parts_of(Use(role or "", fields), None)], reason


def _uses_by_values(unnamed: list[Use], uses: list[Use], reasons: dict[str, str]) -> list[Use]:
    """The roles that no name has filled. Of several layers that could be the customers, the largest is taken."""
    mains, taken, more = Mains([use.fields for use in uses if use.role == "pipes"]), {use.role for use in uses}, []
    points = [use.fields for use in (*uses, *unnamed) if use.role not in ("tanks", "reservoirs", "pumps", "valves")]
    points = [each for each in points if not each.dimension and len(each.shapes) > 10]
    heights = [each.numbers(field).values for each in points if (field := height_field(each))]
    ground = pd.concat([pd.Series(dtype=float), *heights]).loc[lambda values: values.notna() & (values != 0)]
    for use in (use for use in uses if use.role == "tanks" and len(ground) and not use.fields.found.schema):
        find_tank_fields(use.fields, ground)
    for part in sorted(unnamed, key=lambda part: -len(part.fields.shapes)):
        name, (role, evidence) = part.fields.found.name, role_by_values(part.fields, mains, ground)
        if role and role not in taken:
            doubt = f"It was taken for the {plural(role)} by its values alone: {evidence}."
            found = parts_of(replace(part, role=role, doubt=doubt), None)
            more += [each for each in map(in_service, found) if len(each.fields.shapes)]
            taken |= {role} - {"elevations"}
        elif evidence:
            reasons[name] = f"another layer gives the {plural(role)}, though {evidence}" if role else evidence
    return more


def _signs_of_mains(fields: Fields) -> int:
    name, material = fields.found.name, fields.material_field()
    signs = (says(words.MAINS, name), says(words.WATER, name), fields.size_fields() or fields.size_codes())
    known = material and fields.values_that(material, words.roughness_of)
    return sum(map(bool, (*signs, known))) + _SURE * bool(fields.found.schema)


def _why_not(use: Use, earlier: list[Use]) -> str | None:
    """Lines with few signs of being mains must join the surer ones, and not follow them."""
    others = [each for each in earlier if each.role == use.role and each.fields.found is not use.fields.found]
    if twin := next((each for each in others if _repeats(use, each)), None):
        return f"it repeats {twin.fields.found.name}"
    if use.role == "pipes" and others and _signs_of_mains(use.fields) < min(_SURE, _signs_of_mains(others[0].fields)):
        mains = Mains([each.fields for each in others])
        if mains.is_alongside(use.fields):
            return "its lines follow the mains, as trenches and casings do"
        if not mains.is_met_by(use.fields):
            return "its lines join no main, and little else says that they are mains"
    return None


def _is_of_another_utility(found: Found) -> bool:
    name = found.name.rpartition("/")[2]
    in_other_place = says(words.OTHER_UTILITY, found.context) and not says(
        words.WATER,
        " ".join(word for word in words.folded(found.context).split() if not says(words.OTHER_UTILITY, word)),
    )
    return says(words.OTHER_UTILITY, name) or (in_other_place and not says(words.WATER, name))


def _role_of(fields: Fields) -> tuple[str | None, str]:
    """The role, or why there is none. `lines` are taken for mains only if nothing better is there."""
    name = fields.found.name.rpartition("/")[2]
    if _is_of_another_utility(fields.found):
        return None, "its name is that of another utility"
    if fields.dimension == 1:
        return _role_of_lines(fields, name, says(words.WATER, name))
    role = words.role_in(name, "points")
    if says(words.VALVES, name) and (what := words.no_main_valve(name)):
        return None, f"it holds {what}"
    if role == "points" and fields.dimension == 0 and says(words.SPOT_HEIGHTS, name):
        return "elevations", ""
    if role == "reservoirs" and says("reservoir", name):
        has_head = fields.number_field("head") not in (None, fields.number_field("overflow"))
        is_sized = any(map(fields.number_field, ("capacity", "maximum_level", "overflow")))
        role = "tanks" if is_sized and not has_head else role
    if fields.dimension == 2 and role not in ("tanks", "reservoirs", "demands", "structures", "points"):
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
        role = words.role_in(name)
        if role in ("pumps", "valves", "isolation_valves"):
            return "pumps" if role == "pumps" else "valves", ""
    if says(words.SERVICE_LINES, name) and not says(r"main|in ?service|en ?service", name):
        return "lines", "it holds service lines, and customers are tied to the mains"
    if not of_water and any(says(words.OTHER_UTILITY_FIELDS, field) for field in fields.filled):
        return None, "its fields are those of another utility"
    if described or (says(words.MAINS, name) and of_water):
        return "pipes", ""
    return "lines", "it has no size or material"


def _repeats(use: Use, earlier: Use) -> bool:
    """Is it a copy, as when a folder has the same mains in two formats?"""
    if use.role == "elevations" or use.fields.dimension != earlier.fields.dimension:
        return False
    theirs = gpd.GeoDataFrame(geometry=earlier.fields.shapes)
    sample = use.fields.shapes.to_numpy()[:: max(1, len(use.fields.shapes) // _SAMPLE)]
    ours = in_crs_of(gpd.GeoDataFrame(geometry=midpoints(sample), crs=use.fields.shapes.crs), theirs)
    if use.fields.dimension == 1:
        return bool((nearest_places(ours, theirs, _SAME_PLACE).row >= 0).mean() > 0.8)
    plane = Plane.of(theirs)
    met = shapely.STRtree(plane.shapes(theirs)).query(plane.shapes(ours), "dwithin", _SAME_PLACE)[0]
    return len(set(met)) > 0.8 * len(ours)
