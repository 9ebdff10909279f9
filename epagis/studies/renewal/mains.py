"""The mains of a model or of a plain layer, with the attributes that their breaks are fitted on."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.ids import made_unique
from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.building.reading.rows import Rows
from epagis.errors import DataError, counted, option, warn
from epagis.model.amounts import size_of
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.column_names import declared_text, plain
from epagis.model.dates import FROM_1904, read_years
from epagis.model.measure import ground_lengths, model_lengths
from epagis.model.network import Network, settled, units_of
from epagis.model.plane import Plane, has_shape
from epagis.model.shapes import line_ends
from epagis.model.stated_amounts import stated_amounts
from epagis.model.units import Quantity, Units
from epagis.studies.cautions import cautions
from epagis.studies.old_results import inputs_of
from epagis.studies.renewal.layers import OF_PIPES
from epagis.studies.renewal.tables import OF_MAINS, Table, fields_of, named_columns, rows_of_table, stated

PLANNED = "Planned renewal"  # in the description of a new pipe, which a scenario can hold
_LENGTH = (
    "(pipe|main|seg(ment)?|shape|st|geom)?(length|leng?|longueur|longitud|lange|laenge|lengte|lunghezza|comprimento)"
    "(k?m|ft|feet|met(er|re)s|mi|miles?)?|shapestlength|shapestle"
)
_LONG_UNITS = {r"\bkm$": "km", r"\b(mi|miles?)$": "mi", r"\bmet(er|re)s$": "m"} | words.LENGTHS
_LAID = r"(year|yr|date)?(of)?(inst|constr|built|laid|lay|inservice|commission)[a-z]*"
_JOINED = 0.5  # metres: the grid on which the ends of a layer's lines meet


@dataclass(frozen=True)
class Mains:
    """The arrays have a value for each row of `layer`, or NaN where it is unknown."""

    layer: pd.DataFrame  # the user's columns, with a unique `dc_id`
    model: Network  # for a plain layer, only its units and its drawing
    is_model: bool
    fields: Fields
    columns: dict[str, str]  # by meaning, the column that was read
    id_fields: list[str]  # the columns by which a break may name its main
    metres: Array
    millimetres: Array
    material: pd.Series
    laid: Array
    retired: Array  # infinite while it is in use, and minus infinity if it went out of use in an unknown year
    renewed: Array  # which are the new pipes of an earlier plan
    cautions: list[pd.DataFrame]

    @property
    def units(self) -> Units:
        return units_of(self.model)

    @property
    def lengths(self) -> Array:
        """In the model's unit."""
        return np.asarray(self.metres / size_of(self.units.label(Quantity.LENGTH), Quantity.LENGTH))

    @property
    def is_drawn(self) -> bool:
        return bool(has_shape(self.fields.shapes.to_numpy()).any())

    def in_use(self, year: int) -> Array:
        return np.asarray(self.retired > year)

    def end_nodes(self) -> Array:
        """By main and end, a number for the node there; -1 for a main that is not drawn."""
        ends = self.model.pipes.set_index("dc_id")[["node1", "node2"]].reindex(self.layer["dc_id"])
        return np.asarray(pd.factorize(ends.to_numpy(object).ravel())[0].reshape(-1, 2))


def read_mains(source: Network | Table, columns: Mapping[str, str] | None, metric: bool | None = None) -> Mains:
    """`metric` chooses the units of the answer for a plain layer. By default its own sizes and lengths do."""
    network = settled(source) if isinstance(source, Network) else None
    rows = rows_of_table(network.pipes if network else source, "the mains")  # type: ignore[arg-type]
    layer = inputs_of(rows.frame).drop(columns=[*OF_PIPES, "caution"], errors="ignore")
    if layer.empty:
        raise DataError(f"There are no pipes in {rows.name}. Give a model or a layer that has some.")
    rows = Rows(layer, rows.name, rows.labels, rows.noun, in_recipe=False)
    fields = fields_of(rows, named_columns(columns, OF_MAINS))
    shapes = fields.shapes.to_numpy()
    if has_shape(shapes).any() and fields.dimension != 1:
        if isinstance(layer, gpd.GeoDataFrame):
            raise DataError(f"The mains must be lines, and those of {rows.name} are not. Choose another layer.")
        fields.shapes = gpd.GeoSeries(np.full(len(layer), None))  # a table's x and y only label its mains
    found = {
        "id": "dc_id" if "dc_id" in layer else stated(fields, "id") or fields.id_field(),
        "material": stated(fields, "material") or fields.material_field() or next(fields.called("material"), None),
        "laid": stated(fields, "laid") or _laid_field(fields),
        "retired": stated(fields, "retired") or fields.removal_field(),
    }
    if network:
        units = units_of(network)
        metres = layer["length"].to_numpy(float) * size_of(units.label(Quantity.LENGTH), Quantity.LENGTH)
        millimetres = (
            layer["diameter"].to_numpy(float) * 1000 * size_of(units.label(Quantity.DIAMETER), Quantity.LENGTH)
        )
        found |= {"length": "length", "diameter": "diameter"}
    else:
        found["diameter"] = size = stated(fields, "diameter") or next(iter(fields.size_fields()), None)
        size_unit = fields.size_unit(size) if size else "mm"
        millimetres = _millimetres(fields, size, size_unit)
        found["length"], metres, is_metric = _metres(fields, "ft" if size_unit == "in" else "m")
        ids = fields.text(found["id"]) if found["id"] else pd.Series(np.nan, layer.index, TEXT)
        ids = ids.where(ids.notna(), "main " + pd.Series(rows.labels).astype(TEXT))
        layer = layer.assign(dc_id=made_unique(ids).astype(TEXT))
        if not isinstance(layer, gpd.GeoDataFrame) and has_shape(fields.shapes.to_numpy()).any():
            layer = gpd.GeoDataFrame(layer.drop(columns="geometry", errors="ignore"), geometry=fields.shapes)
    if not (metres > 0).any():
        raise DataError(f"The mains have no lengths. Name their column, as in {option('columns', 'length=COLUMN')}.")
    material = fields.text(found["material"]).str.upper() if found["material"] else pd.Series(np.nan, layer.index, TEXT)
    laid, retired = _years(fields, found["laid"]), _years(fields, found["retired"])
    is_idle = np.zeros(len(layer), bool)
    for field, values in ({} if network else fields.idle_values()).items():
        is_idle |= fields.text(field).isin(values).to_numpy() & (field not in found.values())
    told = _missing(
        layer["dc_id"], {"material": material.isna(), "laid": np.isnan(laid), "diameter": ~(millimetres > 0)}
    )
    unmeasured = "it has no length, so it was given that of a typical main"
    told.append(cautions("no-length", unmeasured, "pipes", layer["dc_id"][~(metres > 0)]))
    return Mains(
        layer=layer,
        model=network or _drawing(layer["dc_id"], fields.shapes, is_metric=is_metric if metric is None else metric),
        is_model=network is not None,
        fields=fields,
        columns={meaning: column for meaning in OF_MAINS if (column := found[meaning])},
        id_fields=[named] if (named := stated(fields, "id")) else _id_fields(fields),
        metres=np.where(metres > 0, metres, np.median(metres[metres > 0])),
        millimetres=np.where(millimetres > 0, millimetres, np.nan),
        material=material,
        laid=laid,
        retired=np.where(np.isnan(retired), np.where(is_idle, -np.inf, np.inf), retired),
        renewed=declared_text(layer, "pipes", "description").str.contains(rf"{PLANNED} \d+: ").to_numpy(bool),
        cautions=told,
    )


def _id_fields(fields: Fields) -> list[str]:
    """The pieces of one main may share its ID, but a street's or a zone's ID is shared by many."""
    named = [name for name in fields.called("dc_id") if not words.says(words.NO_ID, name)]
    certain = [name for name in named if plain(name) in ("dcid", "assetid", "facilityid")]
    unique = [name for name in named if fields.text(name).nunique() >= 0.9 * fields.text(name).count()]
    return list(dict.fromkeys(filter(None, [*certain, *unique, fields.id_field()])))


def _laid_field(fields: Fields) -> str | None:
    named = [*fields.called("installed"), *(name for name in fields.filled if words.means(_LAID, name))]
    dated = [name for name in named if read_years(fields.text(name).dropna().head(500))[1].mean() < 0.5]
    return max(dated, key=lambda name: fields.text(name).count(), default=None)


def _years(fields: Fields, column: str | None) -> Array:
    if column is None:
        return np.full(len(fields.shapes), np.nan)
    years, unread = read_years(fields.text(column), FROM_1904 in fields.rows.frame.attrs)
    if unread.any():
        warn(
            f"The {column} of {counted(unread.sum(), 'mains')} is no date with a year of four digits, such as "
            f"'{fields.text(column)[unread].iloc[0]}'. It counts as unknown."
        )
    return years.to_numpy(float)


def _millimetres(fields: Fields, column: str | None, unit: str) -> Array:
    if column is None:
        return np.full(len(fields.shapes), np.nan)
    factor = 1000 * size_of(unit, Quantity.LENGTH)
    own = stated_amounts(fields.text(column), Quantity.DIAMETER, Units("LPS", "METERS", "H-W"), factor)
    return (fields.numbers(column, sizes=True).values * factor).fillna(own).to_numpy(float)


def _metres(fields: Fields, usual_unit: str) -> tuple[str | None, Array, bool]:
    """The column of lengths, the lengths, and whether the layer is metric. A CRS leaves no doubt of the unit."""
    drawn = ground_lengths(fields.shapes)
    named = (name for name in fields.filled if words.means(_LENGTH, name) and fields.is_numeric(name))
    column = stated(fields, "length") or max(named, key=lambda name: fields.text(name).count(), default=None)
    if fields.shapes.crs is not None and (drawn > 0).any() and not stated(fields, "length"):
        return "as drawn", drawn, usual_unit == "m"
    unit = words.unit_in(column or "", _LONG_UNITS)
    if unit is None and usual_unit != "m":
        warn(
            "The sizes of the mains are in inches, so their lengths were taken to be in feet. If they are in metres, "
            "put them in a column called length_m."
        )
    unit = unit or usual_unit
    if column and fields.numbers(column).in_doubt:
        fields.rows.mark(column)  # raises the error that names the cell
    given = fields.numbers(column).values.to_numpy(float) if column else drawn
    return column or "as drawn", given * size_of(unit, Quantity.LENGTH), not re.fullmatch("ft|mi", unit)


def _missing(ids: pd.Series, blanks: Mapping[str, "Array | pd.Series"]) -> list[pd.DataFrame]:
    told = []
    for meaning, blank in blanks.items():
        what = "year of laying" if meaning == "laid" else meaning
        if blank.all():
            remedy = f"If a column holds it, name that, as in {option('columns', f'{meaning}=COLUMN')}."
            told.append(cautions("no-attribute", f"No main has a {what}, so the fit does without it. {remedy}"))
        else:
            message = f"its {what} is unknown, so it is judged with the other mains that lack one"
            told.append(cautions("missing-attribute", message, "pipes", ids[np.asarray(blank)]))
    return told


def _drawing(ids: pd.Series, shapes: gpd.GeoSeries, *, is_metric: bool) -> Network:
    """A network that only draws a layer's mains, and tells which of them meet."""
    drawn, units = has_shape(shapes.to_numpy()), "LPS" if is_metric else "GPM"
    if not drawn.any():
        return Network(units=units, headloss="H-W")
    lines = shapes.to_numpy()[drawn]
    ends = line_ends(lines).reshape(-1, 2)
    cells = (Plane.of(shapes).coordinates(ends) / _JOINED).round()
    _, first, node = np.unique(cells[:, 0] + 1j * cells[:, 1], return_index=True, return_inverse=True)
    names = pd.array(np.arange(len(first)).astype(str), TEXT)
    pipes: dict[str, object] = {"dc_id": ids.array[drawn], "node1": names[node[::2]], "node2": names[node[1::2]]}
    pipes["length"] = model_lengths(shapes, is_metric)[drawn]
    return Network(
        units=units,
        headloss="H-W",
        title="Mains",
        junctions=gpd.GeoDataFrame({"dc_id": names}, geometry=shapely.points(ends[first]), crs=shapes.crs),
        pipes=gpd.GeoDataFrame(pipes, geometry=lines, crs=shapes.crs),
    )
