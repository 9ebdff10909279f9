"""The same model in other units, or in another coordinate reference system."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from epagis.errors import DataError, option, some_of, warn
from epagis.model.cells import as_number, as_text
from epagis.model.column_names import declared_fields
from epagis.model.controls import Action, Control, Premise, Rule
from epagis.model.curve_uses import CURVE_KINDS, curve_users, curve_uses, stated_kind
from epagis.model.network import Network, as_given, conformed, settled, units_of
from epagis.model.result_inputs import mark_results, stale_results
from epagis.model.result_schema import LINK_VARIABLES, NODE_VARIABLES, STATISTICS
from epagis.model.scenario_tables import with_units_stated
from epagis.model.schema import LAYERS, LINK_LAYERS, TIED_LAYERS, Column, known_columns
from epagis.model.study_columns import made_of, study_columns, study_layers
from epagis.model.unit_words import known_word
from epagis.model.units import FLOW_UNITS, METRIC_FLOW_UNITS, PRESSURE_UNITS, SETTING_QUANTITY, Quantity, Units

_DIGITS = 12  # far beyond any data, yet 12 in becomes 304.8 mm and not 304.79999999999995
_CELLS_SAMPLED = 100
_NO_AMOUNT = re.compile(
    r"^(result|epagis)_|^(.*_|object|global|facility|asset|[fo])?id$|^([xy]|easting|northing)$", re.IGNORECASE
)
_RULE_TOLERANCE = 0.001  # EPANET compares a rule's values to within this, in whatever units the model has
# Where each relation turns, from its value. It is that point that is converted, for rules to act at the same times.
_RULE_MARGINS = {"<": _RULE_TOLERANCE, ">=": _RULE_TOLERANCE, ">": -_RULE_TOLERANCE, "<=": -_RULE_TOLERANCE}
_LEAST_PRESSURE_GAP = 0.1  # between the minimum and the required pressure, in whatever units
_CUBIC_METRES_PER_MEGAGALLON = 3785.411784
# Values up to a threshold are in ft²/s or m²/s; those above it are multiples of a value in ft²/s.
_ABSOLUTE_OPTIONS = {"viscosity": (1e-3, 1.1e-5), "diffusivity": (1e-4, 1.3e-8)}
# By the words that rules and [REPORT] use.
_QUANTITY_OF_WORD = {
    **dict.fromkeys(("HEAD", "GRADE", "LEVEL", "ELEVATION", "LENGTH"), Quantity.LENGTH),
    **dict.fromkeys(("DEMAND", "FLOW"), Quantity.FLOW),
    "PRESSURE": Quantity.PRESSURE,
    "DIAMETER": Quantity.DIAMETER,
    "VELOCITY": Quantity.VELOCITY,
}


@dataclass(frozen=True)
class _Scale:
    """Takes numbers from one set of units to another."""

    old: Units
    new: Units

    def ratio(self, quantity: Quantity | None) -> float:
        return 1.0 if quantity is None else self.new.factor(quantity) / self.old.factor(quantity)

    def __call__(self, value: Any, quantity: Quantity | None) -> Any:
        return None if value is None else times_rounded(value, self.ratio(quantity))


def times_rounded(values: Any, ratio: float | np.ndarray) -> Any:
    """The product, rounded to `_DIGITS` significant digits. A ratio of 1 changes nothing."""
    product = np.asarray(values, float) * ratio
    with np.errstate(all="ignore"):
        shift = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(product))))
        rounded = np.round(product * shift) / shift
    result = np.where(np.isfinite(rounded) & (ratio != 1), rounded, product)
    return result if result.ndim else float(result)


def convert_units(network: Network, units: str, *, pressure_units: str | None = None) -> Network:
    """The same model in other units, with the same solution.

    Layers, curves, valve settings, controls, rules, options and result columns are converted, and so are the
    hydrants, isolation valves, customers, high points and loggers, and the layers and columns that studies have added.
    Coordinates, your own columns and any other layers are not. A warning names your own columns of numbers on the
    hydrants and the like, since a study may read them.

    Parameters
    ----------
    network
        The model, which is left as it is.
    units
        Flow units, such as ``"LPS"`` or ``"GPM"``. They decide whether everything else is metric or US customary.
    pressure_units
        ``"PSI"``, ``"KPA"``, ``"METERS"``, ``"BAR"`` or ``"FEET"``. By default they stay, unless the model changes
        between metric and US units: then they become metres or psi.

    Returns
    -------
    Network

    Raises
    ------
    DataError
        If a unit is unknown, or the model's own units or specific gravity are at fault.

    Examples
    --------
    >>> epagis.convert_units(epagis.read("town.inp"), "GPM").options.units
    'GPM'
    """
    network = conformed(network)
    converted = network.copy()
    old, options = units_of(converted), converted.options
    if not (old.specific_gravity > 0 and old.flow in FLOW_UNITS and old.pressure in PRESSURE_UNITS):
        raise DataError("Cannot convert the model: correct its units and its specific gravity first.")
    options.units = known_word(units, FLOW_UNITS, "a unit of flow")
    if pressure_units is not None:
        options.pressure_units = known_word(pressure_units, PRESSURE_UNITS, "a unit of pressure")
    elif old.metric != (options.units in METRIC_FLOW_UNITS):
        options.pressure_units = None
    scale = _Scale(old, units_of(converted))
    if scale.new != old:
        converted.other_layers = with_units_stated(converted.other_layers, old.flow, old.pressure)
    _convert_roughness_correlation(converted, scale)
    _convert_columns(converted, scale)
    _convert_curves(converted, scale)
    _convert_controls(converted, scale)
    _convert_settings(converted, scale)
    _convert_pressure_limits(converted, scale)
    powered = converted.pumps[converted.pumps["power"].notna() & converted.pumps["head_curve"].isna()]
    if len(powered) and scale.new.metric and not old.metric:
        warn(
            f"The power of the pumps {some_of(powered['dc_id'])} is now in kW, as epagis and EPANET 2.2 read it. "
            "EPANET 2.3.5 runs a metric pump at 1.341 times its stated power."
        )
    if converted.provenance.result_inputs and not stale_results(network):
        mark_results(converted)
    return as_given(converted)


def _convert_roughness_correlation(network: Network, scale: _Scale) -> None:
    """With D-W, EPANET divides roughness by diameter as they are written, so no one number suits both systems."""
    reactions, pipes = network.reactions, network.pipes
    if reactions.roughness_correlation and scale.old.headloss == "D-W" and scale.old.metric != scale.new.metric:
        with np.errstate(all="ignore"):
            implied = reactions.roughness_correlation / np.abs(np.log(pipes["roughness"] / pipes["diameter"]))
        pipes["wall_coefficient"] = pipes["wall_coefficient"].fillna(implied)
        reactions.roughness_correlation = 0.0
        warn(
            "The roughness correlation cannot be converted to the new units, so each pipe got its own wall coefficient."
        )
    reactions.roughness_correlation = scale(reactions.roughness_correlation, Quantity.WALL_COEFFICIENT)


def _tied_layers(network: Network) -> dict[str, pd.DataFrame]:
    return {name: frame for name, frame in network.other_layers.items() if name.lower() in TIED_LAYERS}


def _convert_columns(network: Network, scale: _Scale) -> None:
    others = {name: frame for name, frame in network.other_layers.items() if name.lower() in study_layers()}
    tables = {table: getattr(network, table) for table in (*LAYERS, "demands")} | _tied_layers(network) | others
    for name, frame in tables.items():
        layer = made_of(name.lower())
        ratios = {field: scale.ratio(column.quantity) for field, column in _declared(frame, layer).items()}
        of_results = _result_ratios(network, layer, scale)
        for field, heading in study_columns(name.lower()).items():
            quantity = heading.unit if isinstance(heading.unit, Quantity) else None
            ratios[field] = of_results.get(heading.like or "", scale.ratio(quantity) / scale.ratio(heading.per))
        for field, ratio in ratios.items():
            if field in frame and ratio != 1:
                frame[field] = _scaled_cells(frame[field], ratio)
        for column, ratio in of_results.items():
            for field in (column, *(f"{column}_{statistic}" for statistic in STATISTICS)):
                if field in frame and frame[field].dtype.kind == "f":
                    frame[field] = frame[field] * ratio
        if layer in TIED_LAYERS and scale.new != scale.old and (own := _own_numbers(frame, ratios)):
            warn(
                f"The columns {some_of(own, len(own))} of the {name} were not converted, as their units are unknown. "
                "If a study takes a flow, a size or a pressure from one, convert it first."
            )
    network.valves["setting"] = times_rounded(network.valves["setting"], _setting_ratios(network, scale))


def _declared(frame: pd.DataFrame, table: str) -> dict[str, Column]:
    """By field, the declared columns that are sure to be in the model's units."""
    columns = known_columns(table)
    if table not in TIED_LAYERS:
        return {name: column for name, column in columns.items() if name in frame}
    # A utility's own valve sizes and billed volumes are in its own units. A build gives ours their exact names.
    fields = {
        name: field for name, field in declared_fields(frame, table).items() if field == name or not columns[name].asset
    }
    if not {"demand", "pipe", "position"} <= set(frame.columns):
        fields.pop("demand", None)
    return {field: columns[name] for name, field in fields.items()}


def _scaled_cells(cells: pd.Series, ratio: float) -> pd.Series:
    """Numbers that are kept as text stay text, and a cell that is no number stays as it is."""
    scaled = pd.Series(times_rounded(as_number(cells), ratio), cells.index)
    return scaled if cells.dtype.kind in "fiu" else as_text(scaled).fillna(as_text(cells))


def _own_numbers(frame: pd.DataFrame, declared: Collection[str]) -> list[str]:
    """The user's columns of numbers, but for IDs, coordinates and flags."""

    def holds_numbers(cells: pd.Series) -> bool:
        if cells.dtype.kind == "O":
            cells = cells.dropna().head(_CELLS_SAMPLED)
        return cells.dtype.kind in "fiuO" and not as_number(cells).dropna().isin([0, 1]).all()

    own = [name for name in frame.columns if name not in declared and not _NO_AMOUNT.search(str(name))]
    return [str(name) for name in own if frame[name].dtype != "geometry" and holds_numbers(frame[name])]


def _setting_ratios(network: Network, scale: _Scale) -> np.ndarray:
    return np.array([scale.ratio(SETTING_QUANTITY.get(kind)) for kind in network.valves["type"]])


def _result_ratios(network: Network, layer: str, scale: _Scale) -> dict[str, Any]:
    variables = LINK_VARIABLES if layer in LINK_LAYERS else NODE_VARIABLES
    ratios: dict[str, Any] = {variable.column: scale.ratio(variable.quantity) for variable in variables.values()}
    if layer in ("pumps", "valves"):
        ratios["result_unit_headloss"] = scale.ratio(Quantity.LENGTH)  # they have no length to divide by
    if layer == "valves":
        ratios["result_setting"] = _setting_ratios(network, scale)
    if layer == "pumps":
        ratios["result_kwh_per_volume"] = _CUBIC_METRES_PER_MEGAGALLON ** (scale.old.metric - scale.new.metric)
    return ratios


def _convert_curves(network: Network, scale: _Scale) -> None:
    _split_shared_curves(network, scale)
    curves = network.curves
    kinds = {dc_id: stated_kind(text) for dc_id, text in curves.groupby("dc_id")["description"].first().items()}
    kinds |= {dc_id: uses[0] for dc_id, uses in curve_uses(network).items()}
    for kind, quantities in CURVE_KINDS.items():
        rows = (curves["dc_id"].map(kinds) == kind).to_numpy()
        for column, quantity in zip(("dc_x", "dc_y"), quantities, strict=True):
            curves.loc[rows, column] = scale(curves.loc[rows, column], quantity)
    unknown = [dc_id for dc_id, kind in kinds.items() if kind is None]
    if unknown and scale.old.flow != scale.new.flow:
        warn(f"The curves {some_of(unknown)} were not converted: nothing uses them, so their units are unknown.")


def _split_shared_curves(network: Network, scale: _Scale) -> None:
    """Give a curve a copy for each further use that converts in another way."""
    for dc_id, (first, *others) in curve_uses(network).items():
        for kind in others:
            if list(map(scale.ratio, CURVE_KINDS[kind])) == list(map(scale.ratio, CURVE_KINDS[first])):
                continue
            name = f"{dc_id[:20]}-{kind.lower()}"
            while (network.curves["dc_id"] == name).any():
                name += "_"
            copy = network.curves[network.curves["dc_id"] == dc_id].assign(dc_id=name)
            network.curves = pd.concat([network.curves, copy], ignore_index=True)
            frame, column, rows = curve_users(network)[kind]
            frame[column] = frame[column].mask(rows & (frame[column] == dc_id), name)
            warn(f"The curve '{dc_id}' has uses that convert differently, so it was copied as '{name}'.")


def _convert_controls(network: Network, scale: _Scale) -> None:
    valves = network.valves
    settings = {dc_id: SETTING_QUANTITY.get(kind) for dc_id, kind in zip(valves["dc_id"], valves["type"], strict=True)}
    levelled = {*network.tanks["dc_id"], *network.reservoirs["dc_id"]}
    blurred: dict[str, None] = {}

    def action(old: Action) -> Action:
        return old if isinstance(old.value, str) else replace(old, value=scale(old.value, settings.get(old.link)))

    def control(old: Control) -> Control:
        quantity = None if old.node is None else Quantity.LENGTH if old.node in levelled else Quantity.PRESSURE
        return replace(old, action=action(old.action), value=scale(old.value, quantity))

    def premise(old: Premise, rule_name: str) -> Premise:
        if isinstance(old.value, str):
            return old
        quantity = settings.get(old.dc_id) if old.attribute == "SETTING" else _QUANTITY_OF_WORD.get(old.attribute)
        ratio, margin = scale.ratio(quantity), _RULE_MARGINS.get(old.relation, 0.0)
        if not margin and old.value and _RULE_TOLERANCE * abs(1 / ratio - 1) > 0.01 * abs(old.value):
            blurred[rule_name] = None
        return replace(old, value=times_rounded(old.value + margin * (1 - 1 / ratio), ratio))

    def rule(old: Rule) -> Rule:
        return replace(
            old,
            premises=tuple(premise(each, old.name) for each in old.premises),
            actions=tuple(map(action, old.actions)),
            else_actions=tuple(map(action, old.else_actions)),
        )

    network.controls, network.rules = list(map(control, network.controls)), list(map(rule, network.rules))
    if blurred:
        warn(
            f"The rules {some_of(blurred)} may act at other times: they test for equality, to within {_RULE_TOLERANCE} "
            "in any units, and the new units change that margin by over 1 % of their values."
        )


def _convert_settings(network: Network, scale: _Scale) -> None:
    options = network.options
    options.head_error = scale(options.head_error, Quantity.LENGTH)
    options.flow_change = scale(options.flow_change, Quantity.FLOW)
    for name, (threshold, reference) in _ABSOLUTE_OPTIONS.items():
        if (value := getattr(options, name)) <= threshold:
            absolute = times_rounded(value, scale.ratio(Quantity.LENGTH) ** 2)
            relative = times_rounded(value, 1 / scale.old.factor(Quantity.LENGTH) ** 2 / reference)
            setattr(options, name, absolute if absolute <= threshold else relative)
    network.reactions.global_wall = scale(network.reactions.global_wall, Quantity.WALL_COEFFICIENT)
    for word, field in network.report.fields.items():
        field.above = scale(field.above, _QUANTITY_OF_WORD.get(word))
        field.below = scale(field.below, _QUANTITY_OF_WORD.get(word))


def _convert_pressure_limits(network: Network, scale: _Scale) -> None:
    options = network.options
    if scale.ratio(Quantity.PRESSURE) == 1:
        return
    if options.required_pressure is None and options.demand_model == "PDA":
        options.required_pressure = options.minimum_pressure + _LEAST_PRESSURE_GAP
    options.minimum_pressure = scale(options.minimum_pressure, Quantity.PRESSURE)
    options.required_pressure = required = scale(options.required_pressure, Quantity.PRESSURE)
    if required is not None and 0 < required - options.minimum_pressure < _LEAST_PRESSURE_GAP:
        options.required_pressure = None
        if options.demand_model == "PDA":
            warn(f"The required pressure was raised to {_LEAST_PRESSURE_GAP} above the minimum, the least allowed.")


def reprojected(network: Network, crs: object) -> Network:
    """A copy with every layer, the labels and the map's extent in another CRS. Pipe lengths stay as they are."""
    if (old := network.crs) is None:
        raise DataError(
            f"Cannot reproject a model that has no CRS. Say which it is in, as in {option('crs', 'EPSG:32633')}."
        )
    try:
        new = CRS.from_user_input(crs)
        transformer = Transformer.from_crs(old, new, always_xy=True)
    except ProjError:
        raise DataError(f"Cannot reproject from {old.name} to '{crs}'. Give a CRS such as EPSG:32633.") from None

    def moved(frame: pd.DataFrame, name: str) -> pd.DataFrame:
        if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name is None:
            return frame
        frame = (frame if frame.crs else frame.set_crs(old)).to_crs(new)
        if np.isinf(frame.bounds.to_numpy()).any():
            raise DataError(f"Some {name} have no place in {new.name}. Is the model really in {old.name}?")
        return frame

    twin = settled(network).copy()
    for table in (*LAYERS, "labels"):
        setattr(twin, table, moved(getattr(twin, table), table))
    twin.other_layers = {name: moved(frame, name) for name, frame in twin.other_layers.items()}
    for name, frame in _tied_layers(twin).items():
        fields = declared_fields(frame, name.lower())
        if not isinstance(frame, gpd.GeoDataFrame) and {"x", "y"} <= fields.keys():
            x, y = fields["x"], fields["y"]
            xy = np.array(transformer.transform(as_number(frame[x]).to_numpy(), as_number(frame[y]).to_numpy()))
            frame[x], frame[y] = np.where(np.isfinite(xy), xy, np.nan)
    backdrop = twin.backdrop
    if backdrop.dimensions:
        extent = transformer.transform_bounds(*backdrop.dimensions)
        backdrop.dimensions = extent if all(map(math.isfinite, extent)) else None
    if backdrop.units:
        unit = new.axis_info[0].unit_name.lower()
        backdrop.units = "DEGREES" if new.is_geographic else "FEET" if "foot" in unit else "METERS"
    return as_given(twin)
