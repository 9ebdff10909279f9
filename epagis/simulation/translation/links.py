"""Pipes, pumps and valves."""

from enum import IntEnum

import numpy as np

from epagis.model.columns import Columns, from_text
from epagis.model.schema import COLUMNS
from epagis.model.units import Quantity, Units
from epagis.simulation.translation.curves_and_patterns import CurveStore, pattern_or
from epagis_solver import records as r
from epagis_solver.codes import LinkKind, PumpLaw, Status
from epagis_solver.hydraulics.pump import HEAD_FLOW_PER_HORSEPOWER
from epagis_solver.jit import Array
from epagis_solver.pump_curve import fit_power_function, is_power_function


class Word(IntEnum):
    """What a `status` column may hold."""

    CLOSED = 0
    OPEN = 1
    ACTIVE = 2
    CV = 3


def status_words(columns: Columns, layer: str) -> Array:
    words = np.array([Word[word] for word in COLUMNS[layer]["status"].choices], np.int8)
    return np.asarray(words[columns.choice(layer, "status")])


def link_states(kind: Array | int, word: Array) -> tuple[Array, Array]:
    """The engine's kind and status of links that have these status words."""
    active = (word == Word.ACTIVE) & (kind != LinkKind.GPV)
    status = np.where(active, Status.ACTIVE, np.where(word == Word.CLOSED, Status.CLOSED, Status.OPEN))
    kinds = np.where(word == Word.CV, LinkKind.CHECK_VALVE, np.maximum(kind, LinkKind.PIPE))
    return kinds.astype(np.int8), status.astype(np.int8)


def words_of(kind: Array, status: Array, setting: Array) -> Array:
    """The reverse: the status words of the engine's links. One that only the heads keep shut is not CLOSED."""
    regulates = (kind > LinkKind.PUMP) & (kind != LinkKind.GPV) & (setting != r.NO_SETTING)
    tests = [kind == LinkKind.CHECK_VALVE, regulates, status == Status.CLOSED]
    return np.select(tests, [Word.CV, Word.ACTIVE, Word.CLOSED], Word.OPEN).astype(np.int8)


def set_states(rows: Array, kind: Array, word: Array, setting: Array, units: Units) -> None:
    """Give DEVICE rows their kind, status and setting. A pump's setting is its speed."""
    rows["kind"], rows["status"] = link_states(kind, word)
    setting = setting / setting_units(kind, units)
    of_valve = np.where(rows["status"] == Status.ACTIVE, np.nan_to_num(setting), r.NO_SETTING)  # a device needs none
    rows["setting"] = np.where(kind > LinkKind.PUMP, of_valve, np.where(word == Word.CLOSED, 0.0, setting))


def set_losses(rows: Array, diameter: Array, coefficient: Array) -> None:
    """Give DEVICE rows of valves their minor loss. The diameter is in feet."""
    rows["minor_per_coefficient"] = loss_per_coefficient(diameter)
    rows["minor"] = rows["throttled"] = coefficient * rows["minor_per_coefficient"]


def diameters(columns: Columns, units: Units) -> Array:
    pipes, valves = (columns.number(layer, "diameter") for layer in ("pipes", "valves"))
    return np.asarray(
        np.concatenate([pipes, np.full(columns.size("pumps"), np.inf), valves]) / units.factor(Quantity.DIAMETER)
    )


def loss_per_coefficient(diameter: Array) -> Array:
    """Head loss / flow² for a minor loss coefficient of 1."""
    return 0.02517 / np.square(np.square(diameter))


def setting_units(kinds: Array, units: Units) -> Array:
    """The factors from the engine's settings to the model's, for links of these kinds."""
    by_kind = np.ones(LinkKind.PCV + 1)
    by_kind[[LinkKind.PRV, LinkKind.PSV, LinkKind.PBV]], by_kind[LinkKind.FCV] = (
        units.factor(Quantity.PRESSURE),
        units.factor(Quantity.FLOW),
    )
    return by_kind[kinds]


@from_text
def pipe_states(columns: Columns) -> tuple[Array, Array]:
    """Each pipe's kind and status."""
    return link_states(LinkKind.PIPE, status_words(columns, "pipes"))


def initial_flows(diameter: Array, pipe_status: Array, machines: Array, design_flow: Array) -> Array:
    """1 ft/s in pipes and valves, the design flow in pumps, and a trickle in whatever is closed."""
    flow = np.pi / 4 * diameter**2
    flow[len(pipe_status) :][: len(design_flow)] = design_flow * machines["setting"][: len(design_flow)]
    flow[np.append(pipe_status, machines["status"]) == Status.CLOSED] = r.TINY
    return np.asarray(flow)


def pumps(columns: Columns, units: Units, curves: CurveStore) -> tuple[Array, Array]:
    """DEVICE rows, and each pump's design flow at full speed."""
    rows, design_flow = np.zeros(columns.size("pumps"), r.DEVICE), np.ones(columns.size("pumps"))
    if len(rows) == 0:
        return rows, design_flow
    kind = np.full(len(rows), LinkKind.PUMP)
    set_states(rows, kind, status_words(columns, "pumps"), columns.number("pumps", "speed"), units)
    rows["pattern"] = columns.reference("pumps", "pattern")
    rows["law"], rows["most_flow"] = PumpLaw.CONSTANT_POWER, np.inf
    rows["coefficient"] = HEAD_FLOW_PER_HORSEPOWER * columns.number("pumps", "power") / units.factor(Quantity.POWER)

    flow_unit, head_unit = units.factor(Quantity.FLOW), units.factor(Quantity.LENGTH)
    head_curves = columns.reference("pumps", "head_curve")
    for row in np.flatnonzero(head_curves >= 0):
        pump, (flows, heads) = rows[row], columns.curve(head_curves[row])
        if is_power_function(flows) and (fit := fit_power_function(flows, heads)):
            shutoff, coefficient, exponent = fit
            pump["law"], pump["exponent"] = PumpLaw.POWER_FUNCTION, exponent
            pump["coefficient"] = coefficient * flow_unit**exponent / head_unit
            design, most = flows[len(flows) // 2], (shutoff / coefficient) ** (1 / exponent)
        else:
            pump["law"], pump["curve"] = PumpLaw.SEGMENTS, curves.add(head_curves[row], flow_unit, head_unit)
            shutoff, design, most = heads[0], (flows[0] + flows[-1]) / 2, flows[-1]
        pump["shutoff_head"], pump["most_flow"] = shutoff / head_unit, most / flow_unit
        design_flow[row] = design / flow_unit
    return rows, design_flow


def valve_kinds(columns: Columns) -> Array:
    return LinkKind.PRV + columns.choice("valves", "type")  # the schema lists them in the engine's order


def valves(columns: Columns, units: Units, curves: CurveStore, diameter: Array) -> Array:
    rows = np.zeros(len(diameter), r.DEVICE)
    if len(rows) == 0:
        return rows
    kind, rows["pattern"] = valve_kinds(columns), r.NONE
    set_states(rows, kind, status_words(columns, "valves"), columns.number("valves", "setting"), units)
    set_losses(rows, diameter, columns.number("valves", "minor_loss"))
    valve_curves = columns.reference("valves", "curve")
    for row in np.flatnonzero(valve_curves >= 0):
        in_units = (units.factor(Quantity.FLOW), units.factor(Quantity.LENGTH)) if kind[row] == LinkKind.GPV else ()
        rows["curve"][row] = curves.add(valve_curves[row], *in_units)
    return rows


def pump_energy(
    columns: Columns, units: Units, curves: CurveStore, efficiency: float, usual_price: float, price_pattern: str | None
) -> Array:
    rows = np.zeros(columns.size("pumps"), r.PUMP_ENERGY)
    if len(rows) == 0:
        return rows
    price = columns.number("pumps", "energy_price")
    rows["link"] = columns.size("pipes") + np.arange(len(rows))
    rows["efficiency"], rows["price"] = efficiency, np.where(price > 0, price, usual_price)
    rows["pattern"] = pattern_or(columns, "pumps", "energy_pattern", price_pattern)
    efficiency_curves = columns.reference("pumps", "efficiency_curve")
    for row in np.flatnonzero(efficiency_curves >= 0):
        rows["curve"][row] = curves.add(efficiency_curves[row], units.factor(Quantity.FLOW))
    return rows
