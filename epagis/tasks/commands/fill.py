"""Fill in a model's elevations, demands and roughness, and give it layers of points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, Unpack, get_args

from epagis.errors import DataError, UsageError, option
from epagis.model.units import Quantity
from epagis.tasks.changed_model import ChangedModel, Changing, InPlace, change_model
from epagis.tasks.ground import GroundRaster
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Model, PointsCrs, read_points

if TYPE_CHECKING:
    from epagis import Answer
    from epagis.model.network import Network

_RASTERS = get_args(GroundRaster)[1].suffixes
Junctions: TypeAlias = Annotated[
    Sequence[str], About("Junctions to change", "their IDs (default: all)", metavar="IDS", picks=("junctions",))
]
OnlyBlank: TypeAlias = Annotated[bool, About("Only where it is blank", "keep the values that the model has")]


def _field(label: str, help: str, layer: str, *, advanced: bool = False) -> About:
    return About(label, help, metavar="FIELD", field_of=layer, advanced=advanced)


def _reach(default: str) -> About:
    help = f"how far from a pipe a point may be (default: {default})"
    return About("Reach", help, advanced=True, metavar="DISTANCE", quantity=Quantity.LENGTH)


@task("Fill in elevations", "Edit", command="fill elevations")
def fill_elevations(
    model: Model,
    output: ChangedModel = None,
    *,
    raster: Annotated[
        Location | None, About("Raster", "a raster of the ground's height", "file", _RASTERS, metavar="FILE")
    ] = None,
    contours: Annotated[
        Location | None, About("Contours or spot heights", "a layer, in place of a raster", "layer", metavar="LAYER")
    ] = None,
    field: Annotated[
        str | None,
        _field("Field of heights", "the field of that layer that holds the heights (default: its Z)", "contours"),
    ] = None,
    unit: Annotated[Literal["m", "ft"] | None, About("Unit of the heights", "a raster may state its own")] = None,
    junctions: Junctions = (),
    only_blank: OnlyBlank = False,
    offset: Annotated[
        float | str | None,
        About(
            "Offset",
            "added to the ground; negative for the depth of the mains",
            advanced=True,
            quantity=Quantity.LENGTH,
        ),
    ] = None,
    in_place: InPlace = False,
    points_crs: PointsCrs = None,
    **changing: Unpack[Changing],
) -> Outcome:
    """Give junctions their elevations from a raster, contours or spot heights.

    The customers and the high points on their pipes are updated too. A tank gets an elevation only if it has none.

    Raises
    ------
    DataError
        The ground cannot be read, or has no height at any of the junctions.

    Examples
    --------
    >>> epagis.tasks.fill_elevations("town.inp", "on_ground.gpkg", raster="dem.tif").data["missed"]
    0
    """
    from epagis import fill_elevations

    if (raster is None) == (contours is None):
        raise UsageError(f"Give either {option('raster')} or {option('contours')}.")

    def change(network: Network) -> Answer:
        ground: Any = raster or read_points(contours, network, changing.get("encoding"), points_crs, [field])
        return fill_elevations(
            network, ground, field=field, unit=unit, offset=offset or 0.0, junctions=junctions, only_blank=only_blank
        )

    return change_model(change, model, output, in_place, **changing)


@task("Fill in demands", "Edit", command="fill demands")
def fill_demands(
    model: Model,
    source: Annotated[Location, About("Meters, houses or polygons", "a layer, or a table with coordinates", "layer")],
    output: ChangedModel = None,
    *,
    field: Annotated[
        str | None, _field("Field", "each feature's demand, or a count such as its people", "source")
    ] = None,
    unit: Annotated[str | None, About("Unit of the field", "for a field of demands, such as m3/yr or gal/d")] = None,
    each: Annotated[
        float | str | None,
        About(
            "Demand of each",
            "the demand of one feature, or of one unit of the field, such as one person",
            metavar="FLOW",
            quantity=Quantity.FLOW,
        ),
    ] = None,
    total: Annotated[
        float | str | None, About("Total", "scale the new demands to this sum", metavar="FLOW", quantity=Quantity.FLOW)
    ] = None,
    category: Annotated[str | None, About("Category", "a name for the new demands", metavar="NAME")] = None,
    pattern: Annotated[str | None, About("Pattern", "its ID (default: the model's default)", metavar="ID")] = None,
    replace: Annotated[
        Literal["category", "all", "nothing"],
        About("Replace", "the demands to replace: those of the same category, all, or nothing"),
    ] = "category",
    junctions: Junctions = (),
    pipes: Annotated[
        Sequence[str],
        About(
            "Pipes that supply customers", "their IDs (default: all)", advanced=True, metavar="IDS", picks=("pipes",)
        ),
    ] = (),
    by: Annotated[
        Literal["area", "length"] | None,
        About(
            "Share polygons by",
            "the area nearest to each junction, or the length of pipe (default: area)",
            advanced=True,
        ),
    ] = None,
    reach: Annotated[float | str | None, _reach("any distance")] = None,
    id_field: Annotated[
        str | None, _field("Field of IDs", "the field that names each customer", "source", advanced=True)
    ] = None,
    in_place: InPlace = False,
    points_crs: PointsCrs = None,
    **changing: Unpack[Changing],
) -> Outcome:
    """Give junctions their demands from meters, houses or polygons.

    A point's demand goes to the two ends of its nearest pipe, and the point becomes a customer of the model. Give a
    field with its unit, or the demand of each feature, or a total.

    Raises
    ------
    DataError
        A field, an ID or the pattern is unknown, or no demand reaches the junctions.

    Examples
    --------
    >>> outcome = epagis.tasks.fill_demands("town.inp", "assets.gpkg:wHydrant", "flushed.gpkg", total=2, category="use")
    >>> round(outcome.data["allocated"], 6)
    2.0
    """
    from epagis import fill_demands

    def change(network: Network) -> Answer:
        features: Any = read_points(source, network, changing.get("encoding"), points_crs, [field])
        return fill_demands(
            network,
            features,
            field=field,
            unit=unit,
            each=each,
            total=total,
            category=category,
            pattern=pattern,
            replace=replace,
            junctions=junctions,
            pipes=pipes,
            by=by,
            reach=reach,
            id_field=id_field,
        )

    return change_model(change, model, output, in_place, **changing)


@task("Fill in roughness", "Edit", command="fill roughness")
def fill_roughness(
    model: Model,
    output: ChangedModel = None,
    *,
    values: Annotated[
        Mapping[str, str] | None,
        About(
            "Roughness of each material",
            "such as PVC=150,CI:0=130,CI:100=70, with an age in years after a colon (default: typical values)",
            metavar="MATERIAL=VALUE",
        ),
    ] = None,
    material: Annotated[str, _field("Field of materials", "of the pipes", "pipes")] = "material",
    installed: Annotated[str, _field("Field of dates", "when each pipe was laid", "pipes")] = "installation_date",
    year: Annotated[int | None, About("Year", "the year in which the ages are taken (default: this one)")] = None,
    pipes: Annotated[
        Sequence[str], About("Pipes to change", "their IDs (default: all)", metavar="IDS", picks=("pipes",))
    ] = (),
    only_blank: OnlyBlank = False,
    in_place: InPlace = False,
    **changing: Unpack[Changing],
) -> Outcome:
    """Give pipes their roughness from their material and their age.

    Values between two ages are interpolated. A pipe of a material that has no value is left as it is.

    Raises
    ------
    DataError
        A field or an ID is unknown, or no material has a value.

    Examples
    --------
    >>> _ = epagis.tasks.build("town.toml", "aged.gpkg")
    >>> epagis.tasks.fill_roughness("aged.gpkg", values={"CI": "90"}, in_place=True).data["filled"] > 0
    True
    """
    from epagis import fill_roughness

    table = _by_material_and_age(values or {})

    def change(network: Network) -> Answer:
        return fill_roughness(
            network, table, material=material, installed=installed, year=year, pipes=pipes, only_blank=only_blank
        )

    return change_model(change, model, output, in_place, **changing)


def _by_material_and_age(pairs: Mapping[str, str]) -> dict[str, Any]:
    from epagis.model.amounts import is_amount
    from epagis.model.cells import typed_number

    table: dict[str, dict[int, float | str]] = {}
    for key, value in pairs.items():
        name, _, age = (part.strip() for part in key.partition(":"))
        try:
            table.setdefault(name.upper(), {})[int(age or 0)] = value if is_amount(value) else typed_number(str(value))
        except (ValueError, DataError):
            raise UsageError(
                f"Write {option('values')} as CI=100, or with an age as CI:40=100, not {key}={value}."
            ) from None
    return {name: ages if len(ages) > 1 else next(iter(ages.values())) for name, ages in table.items()}


@task("Add hydrants, valves, customers or loggers", "Edit", command="add-layer")
def add_point_layer(
    model: Model,
    layer: Annotated[
        Literal["hydrants", "isolation_valves", "customers", "loggers"], About("Layer to add", "what the points are")
    ],
    output: ChangedModel = None,
    *,
    source: Annotated[
        Location | None,
        About(
            "Your layer",
            "points, or a table with coordinates (default: an empty layer, to draw on)",
            "layer",
            metavar="LAYER",
        ),
    ] = None,
    id_field: Annotated[str | None, _field("Field of IDs", "the field that names each feature", "source")] = None,
    status_field: Annotated[
        str | None,
        _field(
            "Field of the valves' status", "the field that says which valves are closed (default: status)", "source"
        ),
    ] = None,
    closed: Annotated[
        Sequence[str],
        About(
            "Values for closed",
            "the values of that field that mean closed (default: the usual words)",
            metavar="VALUES",
        ),
    ] = (),
    existing: Annotated[
        Literal["keep", "replace"] | None, About("If the model has some", "whether to keep or to replace those")
    ] = None,
    reach: Annotated[float | str | None, _reach("50 m for hydrants, 5 m for valves, 200 m for customers")] = None,
    in_place: InPlace = False,
    points_crs: PointsCrs = None,
    **changing: Unpack[Changing],
) -> Outcome:
    """Give a model a layer of hydrants, isolation valves, customers or loggers.

    The layer is empty, to draw on, or a copy of a layer of yours with all its fields. A closed valve closes its pipe.

    Raises
    ------
    DataError
        A field or a status is unknown, or no feature is near a pipe.

    Examples
    --------
    >>> epagis.tasks.add_point_layer("town.inp", "hydrants", "fitted.gpkg", source="assets.gpkg:wHydrant").data
    {'added': 85}
    """
    from epagis import add_point_layer

    def change(network: Network) -> Answer:
        points = read_points(source, network, changing.get("encoding"), points_crs)
        return add_point_layer(
            network,
            layer,
            points,
            id_field=id_field,
            status_field=status_field,
            closed=closed,
            reach=reach,
            existing=existing,
        )

    return change_model(change, model, output, in_place, **changing)
