"""What utilities call their layers, fields and materials. Only a draft recipe relies on these, and it says so."""

import re

import pandas as pd

from epagis.model.naming import ID_FIELDS, plain

# In order: the first pattern that a layer's name holds decides. None is for what a model does not need.
_LINE_ROLES = {
    "lateral|service|casing|sewer|storm|gravity|drain|road|street|contour|abandon": None,
    "pump": "pumps",
    "valve": "valves",
    "main|pipe|line|conduit|leitung|tuber|canalis": "pipes",
}
_POINT_ROLES = {
    "curb|airrel|airvalve|blow|sewer|storm|manhole": None,
    "controlvalve|prv|regulat|reducing": "valves",
    "valve|schieber|vanne": "isolation_valves",
    "hydrant": "hydrants",
    "pump|booster": "pumps",
    "tank|storage|tower": "tanks",
    "reservoir|source|well|intake|plants?$": "reservoirs",
    "structure|facilit": "structures",
    "meter|customer|serviceconn|billing|demand|consum": "demands",
    "junction|node": "junctions",
}
STRUCTURES = {"tanks": "stor|tank|tower", "reservoirs": "well|plant|source|intake|reservoir|spring"}
_FIELDS = {
    "dc_id": " ".join([*ID_FIELDS, "meter meterid account label code globalid"]),
    "diameter": "diameter diam dia dn nominal nominaldiameter size pipesize durchmesser diametro tank_diameter",
    "roughness": "roughness rough cfactor c_factor hwc roughcoeff",
    "material": "material mat pipematerial matl werkstoff",
    "installed": "installdate installation_date installed instaldate yearbuilt installyear year baujahr",
    "life": "lifecyclestatus lifecycle activeflag enabled",
    "status": "curropen normallyopen presentstatus normalstatus status initial_status",
    "operable": "operable available",
    "type": "type valvetype valve_type",
    "setting": "setting setpoint pressure",
    "elevation": "elevation elev floorelev baseelev bottom",
    "head": "head totalhead base_head hgl level waterlevel",
    "initial_level": "initial_level init_level inilevel initlevel level",
    "minimum_level": "minimum_level min_level minlevel",
    "maximum_level": "maximum_level max_level maxlevel height",
    "power": "power",
    "head_curve": "head_curve curve pump_curve",
    "demand": "demand base_demand consumption usage use volume flow m3_per_year",
    "category": "category class customertype usetype",
    "structure": "structtype type assettype",
}
# Typical Hazen-Williams values for mains in service.
_MATERIALS = {
    r"PVC.*|U-?PVC|(HD|MD|LD)?PE\d*|POLY.*|PLASTIC|GRP": 145,
    r"DIP?|DUCTILE.*|GGG": 125,
    r"CIP?|CAS|CAST.*|GG|GP|GI|GALV.*": 100,
    r"ACP?|ASBESTOS.*|AZ": 130,
    r"ST|STL|SP|STEEL.*": 120,
    r"CON.*|P?CCP|RCP": 120,
    r"COP.*|CU": 135,
}


def role_of(name: str, dimension: int, *, default: str | None = None) -> str | None:
    """The recipe section that a layer of lines (1), or of points or polygons, probably belongs in."""
    roles = _LINE_ROLES if dimension == 1 else _POINT_ROLES
    role = next((role for pattern, role in roles.items() if re.search(pattern, plain(name))), default)
    return role if dimension < 2 or role in ("tanks", "reservoirs", "demands") else None


def field_for(meaning: str, frame: pd.DataFrame) -> str | None:
    """The likeliest field that has any values. A shapefile cuts names to ten letters."""
    present = {plain(name): name for name in frame.columns if name != "geometry" and frame[name].notna().any()}
    names = [form for name in _FIELDS[meaning].split() for form in (plain(name), plain(name[:10]))]
    return next((present[name] for name in names if name in present), None)


def roughness_of(material: str) -> int | None:
    return next((value for pattern, value in _MATERIALS.items() if re.fullmatch(pattern, material.upper())), None)
