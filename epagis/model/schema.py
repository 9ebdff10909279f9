"""Every column of the model, declared once. Readers, writers, unit conversion, checks and docs derive from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from epagis.model.units import Quantity as Q

NODE_LAYERS = ("junctions", "reservoirs", "tanks")
LINK_LAYERS = ("pipes", "pumps", "valves")
LAYERS = NODE_LAYERS + LINK_LAYERS
ENDS = ("node1", "node2")  # the columns in which a link names its nodes
SIDE_TABLES = ("demands", "patterns", "curves", "labels")
COMPANIONS = ("hydrants", "isolation_valves")  # among the other layers; the studies look for them by name
# Other layers whose points are tied to a pipe, with the metres within which a point finds its pipe.
TIED_LAYERS = {"hydrants": 50.0, "isolation_valves": 5.0, "customers": 200.0, "high_points": 5.0, "loggers": 50.0}
SHUT_WORDS = ("CLOSED", "SHUT")  # the statuses of an isolation valve that is not open
# How the ID of a new feature begins.
ID_STARTS = dict(zip((*LAYERS, *COMPANIONS), ("J", "R", "T", "P", "PU", "V", "H", "IV"), strict=True))
POINT_LAYERS = ("pumps", "valves")  # links that may be drawn as points
CONTROL_VALVES = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
PIPE_VALVES = ("SOV", "CV")


@dataclass(frozen=True)
class Column:
    """One attribute of a layer or side table."""

    kind: Literal["text", "number", "flag", "date", "code"]  # a code keeps the type that the user stored it in
    name: str
    short: str  # its name in a shapefile
    meaning: str
    quantity: Q | None = None
    default: float | str | bool | None = None  # fills blanks
    required: bool = False  # a blank is a fault
    asset: bool = False  # describes the asset, not the model: present only where the data has it
    device: bool = False  # makes a pump or valve regulate itself, or a tank fill from the top; EPANET has no such thing
    limit: Literal["positive", "non-negative", "fraction"] | None = None
    choices: tuple[str, ...] = ()
    refers_to: Literal["nodes", "junctions", "links", "pipes", "pumps", "features", "patterns", "curves"] | None = None
    inp: tuple[str, int] | None = None  # section and field, where it has a fixed place
    aliases: tuple[str, ...] = ()  # what else it may be called, in layers that lack its own name


@dataclass(frozen=True)
class Domain:
    """The codes that a column may hold and what each means, as a geodatabase or GeoPackage keeps them."""

    name: str
    labels: Mapping[str, str | None]
    description: str = ""
    field_type: int = 0  # GDAL's number for the type of the codes


_text, _number, _flag = partial(Column, "text"), partial(Column, "number"), partial(Column, "flag")
_date, _code = partial(Column, "date", asset=True), partial(Column, "code", asset=True)
_pattern, _curve = partial(_text, refers_to="patterns"), partial(_text, refers_to="curves")
_device_text, _device_number = partial(_text, device=True), partial(_number, device=True)


def _id(section: str, meaning: str = "ID") -> Column:
    return _text("dc_id", "DC_ID", meaning, required=True, inp=(section, 0), aliases=("id", "name"))


def _ends(section: str) -> tuple[Column, ...]:
    return (
        _id(section),
        _text(
            "node1", "NODE1", "Start node", required=True, refers_to="nodes", inp=(section, 1), aliases=("from_node",)
        ),
        _text("node2", "NODE2", "End node", required=True, refers_to="nodes", inp=(section, 2), aliases=("to_node",)),
    )


def _minor_loss(section: str) -> Column:
    return _number(
        "minor_loss", "MINORLOSS", "Minor loss coefficient", default=0.0, limit="non-negative", inp=(section, 6)
    )


_DESCRIPTION = _text("description", "DESCRIPTIO", "The comment that goes with it in an INP file")
_FEATURE = (
    _text("tag", "TAG", "Tag", inp=("TAGS", 2)),
    _DESCRIPTION,
    _date("installation_date", "INSTALLATI", "When it was or will be installed"),
    _date("abandon_date", "ABANDON_DA", "When it was or will be abandoned"),
    _code("dc_subtype", "DCSUBTYPE", "Subtype code"),
    _code("bitcode_zone", "BITCODEZON", "The zones it belongs to, as bits"),
)
_ELEVATION_SOURCE = _code("elevation_source", "ELEVATIONS", "Where the elevation came from")
_NODE = (
    _number(
        "initial_quality",
        "INITIALQUA",
        "Quality at the start",
        Q.QUALITY,
        0.0,
        limit="non-negative",
        inp=("QUALITY", 1),
    ),
    _text(
        "source_type",
        "SOURCETYPE",
        "Kind of quality source; blank is CONCEN",
        choices=("CONCEN", "MASS", "FLOWPACED", "SETPOINT"),
        inp=("SOURCES", 1),
    ),
    _number(
        "source_strength",
        "SOURCESTRE",
        "Source concentration, or mass per minute; blank for no source",
        inp=("SOURCES", 2),
    ),
    _pattern("source_pattern", "SOURCEPATT", "Pattern of the source strength", inp=("SOURCES", 3)),
    *_FEATURE,
    _ELEVATION_SOURCE,
)
_BULK = _number(
    "bulk_coefficient", "BULKCOEFFI", "Bulk reaction coefficient; blank takes the global one", Q.BULK_COEFFICIENT
)
_POINT_LINK = (
    *_FEATURE,
    _number("elevation", "ELEVATION", "Elevation, where it is drawn as a point", Q.LENGTH, asset=True),
    _ELEVATION_SOURCE,
)

_TARGET_PRESSURE = _device_number("target_pressure", "TARGETPRES", "Pressure to hold at the target", Q.PRESSURE)

_TABLES = {
    "junctions": (
        _id("JUNCTIONS"),
        _number("elevation", "ELEVATION", "Elevation", Q.LENGTH, required=True, inp=("JUNCTIONS", 1)),
        _number(
            "demand",
            "DEMAND",
            "Base demand of the first category",
            Q.FLOW,
            0.0,
            inp=("JUNCTIONS", 2),
            aliases=("base_demand",),
        ),
        _pattern("pattern", "PATTERN", "Demand pattern; blank takes the default one", inp=("JUNCTIONS", 3)),
        _text("demand_category", "DEMANDCATE", "Name of the first demand category"),
        _number(
            "emitter_coefficient",
            "EMITTERCOE",
            "Emitter flow at unit pressure",
            Q.EMITTER,
            0.0,
            limit="non-negative",
            inp=("EMITTERS", 1),
        ),
        *_NODE,
    ),
    "reservoirs": (
        _id("RESERVOIRS"),
        _number("head", "HEAD", "Total head", Q.LENGTH, required=True, inp=("RESERVOIRS", 1)),
        _pattern("pattern", "PATTERN", "Head pattern", inp=("RESERVOIRS", 2)),
        _number("elevation", "ELEVATION", "Ground elevation", Q.LENGTH, asset=True),
        *_NODE,
    ),
    "tanks": (
        _id("TANKS"),
        _number("elevation", "ELEVATION", "Elevation of the bottom", Q.LENGTH, required=True, inp=("TANKS", 1)),
        _number(
            "initial_level",
            "INITIALLEV",
            "Level at the start",
            Q.LENGTH,
            required=True,
            limit="non-negative",
            inp=("TANKS", 2),
        ),
        _number("minimum_level", "MINIMUMLEV", "Lowest level", Q.LENGTH, 0.0, limit="non-negative", inp=("TANKS", 3)),
        _number(
            "maximum_level",
            "MAXIMUMLEV",
            "Highest level",
            Q.LENGTH,
            required=True,
            limit="non-negative",
            inp=("TANKS", 4),
        ),
        _number(
            "diameter",
            "DIAMETER",
            "Diameter; 0 holds the level fixed",
            Q.LENGTH,
            required=True,
            limit="non-negative",
            inp=("TANKS", 5),
        ),
        _number(
            "minimum_volume",
            "MINIMUMVOL",
            "Volume at the lowest level; 0 for a plain cylinder",
            Q.VOLUME,
            0.0,
            limit="non-negative",
            inp=("TANKS", 6),
        ),
        _curve("volume_curve", "VOLUMECURV", "Curve of volume against level", inp=("TANKS", 7)),
        _flag("overflow", "OVERFLOW", "Spills when full", default=False, inp=("TANKS", 8)),
        _text(
            "mixing_model",
            "MIXINGMODE",
            "How its water mixes",
            default="MIXED",
            choices=("MIXED", "2COMP", "FIFO", "LIFO"),
            inp=("MIXING", 1),
        ),
        _number(
            "mixing_fraction",
            "MIXINGFRAC",
            "Share of the volume in the inlet zone of 2COMP",
            limit="fraction",
            inp=("MIXING", 2),
        ),
        _BULK,
        _device_text("inlet_link", "INLETLINK", "The link that fills it from the top", refers_to="links"),
        _device_number("inlet_level", "INLETLEVEL", "Level of that link's outlet", Q.LENGTH, limit="non-negative"),
        *_NODE,
    ),
    "pipes": (
        *_ends("PIPES"),
        _number("length", "LENGTH", "Length", Q.LENGTH, required=True, limit="positive", inp=("PIPES", 3)),
        _number(
            "diameter", "DIAMETER", "Inside diameter", Q.DIAMETER, required=True, limit="positive", inp=("PIPES", 4)
        ),
        _number(
            "roughness",
            "ROUGHNESS",
            "Roughness, for the model's head loss formula",
            Q.ROUGHNESS,
            required=True,
            limit="positive",
            inp=("PIPES", 5),
        ),
        _minor_loss("PIPES"),
        _text(
            "status",
            "STATUS",
            "Status at the start",
            default="OPEN",
            choices=("OPEN", "CLOSED", "CV"),
            inp=("PIPES", 7),
        ),
        _BULK,
        _number(
            "wall_coefficient",
            "WALLCOEFFI",
            "Wall reaction coefficient; blank takes the global one",
            Q.WALL_COEFFICIENT,
        ),
        _number("leak_area", "LEAKAREA", "Area of leaks", Q.LEAK_AREA, 0.0, limit="non-negative", inp=("LEAKAGE", 1)),
        _number(
            "leak_expansion",
            "LEAKEXPANS",
            "Growth of the leak area with pressure",
            Q.LEAK_EXPANSION,
            0.0,
            limit="non-negative",
            inp=("LEAKAGE", 2),
        ),
        *_FEATURE,
        _code("material", "MATERIAL", "Material code"),
        _number("spread_demand", "SPREADDEMA", "Demand along it, which its end junctions hold", Q.FLOW, asset=True),
    ),
    "pumps": (
        *_ends("PUMPS"),
        _curve("head_curve", "HEADCURVE", "Curve of head against flow"),
        _number("power", "POWER", "Constant power, for a pump with no head curve", Q.POWER, limit="non-negative"),
        _number("speed", "SPEED", "Relative speed", default=1.0, limit="non-negative"),
        _pattern("pattern", "PATTERN", "Speed pattern"),
        _text("status", "STATUS", "Status at the start", default="OPEN", choices=("OPEN", "CLOSED")),
        _curve("efficiency_curve", "EFFICIENCY", "Curve of percent efficiency against flow"),
        _number("energy_price", "ENERGYPRIC", "Price per kWh; blank takes the global one", limit="non-negative"),
        _pattern("energy_pattern", "ENERGYPATT", "Price pattern; blank takes the global one"),
        _device_text("target", "TARGET", "The node whose pressure it holds, by its speed", refers_to="nodes"),
        _TARGET_PRESSURE,
        _device_number("target_flow", "TARGETFLOW", "Flow to hold, in place of a pressure", Q.FLOW, limit="positive"),
        _device_number("minimum_speed", "MINIMUMSPE", "Least speed with a target; blank is 0.05", limit="non-negative"),
        _device_number("maximum_speed", "MAXIMUMSPE", "Greatest speed for a target; blank is 1", limit="positive"),
        _device_text("lead_pump", "LEADPUMP", "The pump with a target that it helps, when needed", refers_to="pumps"),
        *_POINT_LINK,
    ),
    "valves": (
        *_ends("VALVES"),
        _number("diameter", "DIAMETER", "Diameter", Q.DIAMETER, required=True, limit="positive", inp=("VALVES", 3)),
        _text("type", "TYPE", "Kind of valve", required=True, choices=CONTROL_VALVES + PIPE_VALVES, inp=("VALVES", 4)),
        _number(
            "setting",
            "SETTING",
            "Pressure (PRV, PSV, PBV), flow (FCV), loss coefficient (TCV) or percent open (PCV)",
            inp=("VALVES", 5),
        ),
        _minor_loss("VALVES"),
        _curve("curve", "CURVE", "Head loss curve of a GPV, or capacity curve of a PCV", inp=("VALVES", 7)),
        _text(
            "status",
            "STATUS",
            "ACTIVE follows the setting; OPEN and CLOSED fix the valve",
            default="ACTIVE",
            choices=("ACTIVE", "OPEN", "CLOSED"),
        ),
        _curve("setting_curve", "SETTINGCUR", "Curve of a PRV's setting against its flow", device=True),
        _pattern("setting_pattern", "SETTINGPAT", "Pattern of the setting, or of the target pressure", device=True),
        _device_text("target", "TARGET", "The node that a PRV holds, or a float valve's tank", refers_to="nodes"),
        _TARGET_PRESSURE,
        _device_number("open_level", "OPENLEVEL", "Level at which a float valve is fully open", Q.LENGTH),
        _device_number("shut_level", "SHUTLEVEL", "Level at which a float valve is shut", Q.LENGTH),
        *_POINT_LINK,
    ),
    "demands": (
        _text(
            "dc_id",
            "DC_ID",
            "The junction; the row adds to its own demand",
            required=True,
            refers_to="junctions",
            inp=("DEMANDS", 0),
        ),
        _number("demand", "DEMAND", "Base demand", Q.FLOW, 0.0, inp=("DEMANDS", 1)),
        _pattern("pattern", "PATTERN", "Demand pattern; blank takes the default one", inp=("DEMANDS", 2)),
        _text("demand_category", "DEMANDCATE", "Name of the category"),
    ),
    "patterns": (
        _id("PATTERNS", "The pattern; its rows are its periods, in order"),
        _number(
            "multiplier", "MULTIPLIER", "Factor for one period", required=True, inp=("PATTERNS", 1), aliases=("factor",)
        ),
        _DESCRIPTION,
    ),
    "curves": (
        _id("CURVES", "The curve; its rows are its points, in order"),
        _number("dc_x", "DC_X", "Flow, level or percent open", required=True, inp=("CURVES", 1)),
        _number(
            "dc_y",
            "DC_Y",
            "Head, efficiency, volume, head loss, pressure or percent capacity",
            required=True,
            inp=("CURVES", 2),
        ),
        _DESCRIPTION,
    ),
    "labels": (
        _text("text", "TEXT", "Text on EPANET's map", inp=("LABELS", 2)),
        _text("anchor", "ANCHOR", "The node it stays beside", refers_to="nodes", inp=("LABELS", 3)),
    ),
}

COLUMNS: dict[str, dict[str, Column]] = {table: {c.name: c for c in columns} for table, columns in _TABLES.items()}


def _placed(*columns: Column) -> dict[str, Column]:
    tie = (
        _text("pipe", "PIPE", "The pipe that it is on", refers_to="pipes"),
        _number("position", "POSITION", "Place along the pipe, from 0 at node1 to 1 at node2", limit="fraction"),
    )
    return {column.name: column for column in (*columns, *tie)}


_POINT_ID = _text("dc_id", "DC_ID", "ID")
_OWN_ELEVATION = _number("elevation", "ELEVATION", "Elevation; blank or 0 takes the ground at the main", Q.LENGTH)

# The `TIED_LAYERS` are often a utility's own. So any of these columns may be missing, or be held in another type or
# letter case, and is left so: `column_names.declared_fields` finds them. A fault in one never stops a run.
TIED_COLUMNS = {
    "hydrants": _placed(
        _POINT_ID,
        _OWN_ELEVATION,
        _number("required_flow", "REQUIRED_F", "Flow that it must give", Q.FLOW, limit="non-negative"),
        _number("lateral_length", "LATERAL_LE", "Length of the pipe from the main", Q.LENGTH, limit="non-negative"),
        _number("lateral_diameter", "LATERAL_DI", "Diameter of the pipe from the main", Q.DIAMETER, limit="positive"),
        _number("barrel_loss", "BARREL_LOS", "Minor loss coefficient", limit="non-negative"),
    ),
    "isolation_valves": _placed(
        _POINT_ID,
        _text("status", "STATUS", "Status", default="OPEN", choices=("OPEN", "CLOSED")),
        _flag("operable", "OPERABLE", "Whether it can be closed", default=True),
        _number("diameter", "DIAMETER", "Diameter", Q.DIAMETER, asset=True),
    ),
    "customers": _placed(
        _POINT_ID,
        _number("demand", "DEMAND", "Base demand, which the junctions hold", Q.FLOW),
        _text("category", "CATEGORY", "Name of the demand category"),
        _pattern("pattern", "PATTERN", "Demand pattern; blank takes the default one"),
        _OWN_ELEVATION,
        _text("node", "NODE", "The junction that supplies it, in place of a pipe", refers_to="junctions"),
        _number("distance", "DISTANCE", "Metres from its pipe, in any units", limit="non-negative"),
    ),
    "high_points": _placed(_POINT_ID, _OWN_ELEVATION),
    "loggers": _placed(
        _text("site", "SITE", "Its name in the field data"),
        _text(
            "dc_id",
            "DC_ID",
            "The node or link that it measures; blank goes by its point",
            refers_to="features",
            aliases=("node", "node_id", "junction", "link", "link_id", "model_id"),
        ),
        replace(_OWN_ELEVATION, aliases=("logger_elevation", "sensor_elevation", "gauge_elevation", "elev", "z")),
        _text("variable", "VARIABLE", "What it measures, such as pressure or flow"),
        _text("unit", "UNIT", "The unit of its readings"),
        _text("accuracy", "ACCURACY", "How far its readings may be off, such as 2 cm or 3 %"),
        _number("x", "X", "Its x, in a table with no points", aliases=("easting",)),
        _number("y", "Y", "Its y, in a table with no points", aliases=("northing",)),
    ),
}


def known_columns(layer: str) -> dict[str, Column]:
    """The declared columns of any layer or table; none for one of the user's own."""
    return COLUMNS.get(layer) or TIED_COLUMNS.get(layer, {})
