"""Who gets how much water when the supply runs for some hours only."""

import math
from collections.abc import Iterator
from datetime import timedelta

import pandas as pd

from epagis.errors import DataError, UsageError, counted, option
from epagis.model.amounts import Amount, read_option
from epagis.model.clock import format_time
from epagis.model.network import Network, settled, units_of
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.printing import TextTable, figure_text
from epagis.scenarios.differences import in_terms_of
from epagis.simulation.moment import seconds_of
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import as_sentences, cautions
from epagis.studies.supply.doubts import doubts_of
from epagis.studies.supply.households import Sizes
from epagis.studies.supply.layers import GAINS, LOSES, ON_MAPS
from epagis.studies.supply.rota import DAY, Rota, RotaTable, cycle_of
from epagis.studies.supply.study import FILLING_HOURS, Plan, Supply, supply_of
from epagis.studies.supply.tables import figures_of, layers_of, with_changes

_REQUIRED_METRES, _WEEK, _MOST_DAYS = 10.0, 7, 366
_STEP, _FEWEST_STEPS = 600, 24
_SHARES = {
    "mean_share": "Mean share received",
    "tenth_percentile": "Tenth percentile",
    "ninetieth_percentile": "Ninetieth percentile",
    "evenness": "Evenness",
    "share_of_volume": "Share of the whole volume",
}
_BALANCE = {
    "sources": "From the sources",
    "used": "Used by households",
    "household_tanks": "Gained by household tanks",
    "network_tanks": "Gained by the network's tanks",
    "leaks": "Leaks and emitters",
    "spilled": "Overflows, and into reservoirs",
}


@study("Intermittent supply")
def intermittent_supply(
    network: Network,
    rota: RotaTable | None = None,
    *,
    base_rota: RotaTable | None = None,
    base: Network | None = None,
    zone_column: str | None = None,
    days: int | None = None,
    warm_up: int | None = None,
    tank: Amount | None = None,
    storage_days: float | None = None,
    inlet_height: Amount | None = None,
    connection_flow: Amount | None = None,
    required_pressure: Amount | None = None,
    step: str | float | timedelta | None = None,
    encoding: str | None = None,
) -> Answer:
    """Find how much water each household gets, if it fills a tank while there is supply and uses from that tank.

    The households are the model's customers, and the junctions whose demand no customer holds. The network is not
    changed. A model that runs for less than a day is one period of supply, unless you give a rota, `days`, `warm_up`
    or `storage_days`. In one period nobody uses water, and each tank holds the demand of that period.

    Parameters
    ----------
    rota
        A table, or a CSV file or workbook, with a row for each turn. Its columns are `zone` or `valve`, `start` and
        `end`. It may also have `day` and `every`. What it does not name works as the model says.
    base_rota, base
        A rota, a model or both to compare with. The one that is left out is the same on both sides.
    zone_column
        The junctions' column that holds the zones. By default it is `zone`, or else the pressure zones are used.
    days
        How many days to count. By default it is a week, raised to whole cycles of the rota.
    warm_up
        How many days to run before those, from empty tanks. By default it is one cycle of the rota.
    tank
        The volume of each tank, such as "500 L", or a column. In a model with customers, a volume is for them alone.
    storage_days
        How many days of its mean demand any other tank holds. By default it is 1.
    inlet_height
        How far above the ground the water falls into a tank, or a column. By default a tank stands on the ground, is
        1 m deep, and fills from the bottom.
    connection_flow
        What a connection passes at the required pressure, or a column. By default it passes a day's demand in 4 hours.
        In one period of supply, it passes the mean demand.
    required_pressure
        By default it is that of a pressure-driven model, or else 10 m.
    step
        The longest time step, such as "5 min". By default it is 10 minutes, or less for a short period.
    encoding
        Of a CSV file that does not state one.

    Returns
    -------
    Answer
        The layers `junctions`, `pipes` and, if the model has them, `customers`. Households have `share`,
        `supply_hours` and `supply_string`. A comparison adds `supply_change` and `supply_outcome`.

    Raises
    ------
    DataError
        The model or the rota has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.intermittent_supply(epagis.read("town.inp"), "rota.csv", days=1)
    >>> answer.layers["junctions"]["supply_string"][0].count("1") <= 11
    True
    >>> abs(answer.figures["balance_error"]) < 0.001
    True
    """
    network, rotas = settled(network), [Rota.read(rota, encoding)]
    if base is not None or base_rota is not None:
        rotas.append(rotas[0] if base_rota is None else Rota.read(base_rota, encoding))
    sizes, cycle = Sizes(tank, inlet_height, connection_flow), cycle_of(*rotas)
    duration = round(network.times.duration.total_seconds())
    is_one_period = 0 < duration < DAY and all(each is None for each in (rota, base_rota, days, warm_up, storage_days))
    first, last = (0, duration) if is_one_period else _counted_time(days, warm_up, cycle)
    longest = min(_STEP, max(60, last // _FEWEST_STEPS)) if step is None else seconds_of(step, "step")
    if storage_days is not None and not 0 <= storage_days <= _MOST_DAYS:
        raise UsageError(f"{option('storage_days')} is {storage_days}. Give 0 to {_MOST_DAYS}.")
    plan = Plan(
        first,
        last,
        min(longest, round(network.times.hydraulic_step.total_seconds()) or longest),
        max(longest, round(network.times.report_step.total_seconds()) or 3600),
        is_one_period,
        _required_pressure(network, required_pressure),
        1.0 if storage_days is None else storage_days,
        sizes,
        zone_column,
    )
    supply = supply_of(network, rotas[0], plan)
    layers, figures = layers_of(supply, plan), figures_of(supply, plan)
    doubts = list(doubts_of(supply, plan))
    if (last - first) % (cycle * DAY) and not is_one_period:
        text = f"The rota repeats after {cycle} days, so some zones get more turns than others in the counted days."
        doubts.append(cautions("part-cycle", text))
    summary, tables = dict(_summary(supply, figures, plan)), [_balance_table(supply)]
    conditions = _conditions(plan, rotas, units_of(network))
    details: dict[str, object] = {"balance": supply.run.balance}
    if len(rotas) > 1:
        before = supply_of(network if base is None else in_terms_of(network, settled(base)), rotas[1], plan)
        details["base"] = base_figures = figures_of(before, plan)
        for name, layer in layers_of(before, plan).items():
            if name in layers and name != "pipes":
                layers[name] = with_changes(layers[name], layer)
        chief, outcomes = next((n, rows["supply_outcome"]) for n, rows in layers.items() if "supply_outcome" in rows)
        details |= {word: int(outcomes.eq(word).sum()) for word in (GAINS, LOSES)}
        summary |= {
            f"Get {how} water": counted(outcomes.eq(word).sum(), chief)
            for word, how in ((GAINS, "more"), (LOSES, "less"))
        }
        tables.insert(0, _comparison_table(base_figures, figures))
        doubts.append(_of_the_base(doubts, list(doubts_of(before, plan))))
        if base is not None:
            conditions["scenario"] = " against ".join(each.provenance.scenario or "base" for each in (network, base))
    # The households are what matters. Coloured pipes, or junctions among customers, would hide them.
    first_layer, *others = layers
    drawn = {name: getattr(network, name) for name in others}
    drawn[first_layer] = layers[first_layer].rename(columns={"share": ON_MAPS})
    return make_answer(
        MapView(network, layers=drawn),
        layers,
        summary,
        conditions=conditions,
        cautions=doubts,
        figures=figures | details,
        tables=tables,
    )


def _counted_time(days: int | None, warm_up: int | None, cycle: int) -> tuple[int, int]:
    days = math.ceil(_WEEK / cycle) * cycle if days is None else days
    warm_up = cycle if warm_up is None else warm_up
    for name, value, least in (("days", days, 1), ("warm_up", warm_up, 0)):
        if value not in range(least, _MOST_DAYS + 1):
            raise UsageError(f"{option(name)} is {value}. Give a whole number of days, from {least} to {_MOST_DAYS}.")
    return int(warm_up) * DAY, int(warm_up + days) * DAY


def _required_pressure(network: Network, given: Amount | None) -> float:
    units, options = units_of(network), network.options
    pressure = read_option("required_pressure", given, Quantity.PRESSURE, units)
    if pressure is None:
        own = options.required_pressure if options.demand_model == "PDA" else None
        return own or _REQUIRED_METRES / METRES_PER_FOOT * units.factor(Quantity.PRESSURE)
    if not 0 < pressure < math.inf:
        raise DataError(f"{option('required_pressure')} is {given}. Give more than 0.", code="bad-number")
    return pressure


def _conditions(plan: Plan, rotas: list[Rota], units: Units) -> dict[str, str]:
    def stated(value: Amount, quantity: Quantity) -> str:
        return f"'{value}'" if isinstance(value, str) else f"{value:g} {units.label(quantity)}"

    tank, inlet, flow = plan.sizes
    if plan.is_one_period:
        time = f"one period of supply of {format_time(plan.last)}, from empty tanks"
        holds, passes = "the demand of the period", "the mean demand"
    else:
        time = (
            f"{counted((plan.last - plan.first) // DAY, 'days')}, after {counted(plan.first // DAY, 'days')} to warm up"
        )
        holds, passes = f"{24 * plan.storage_days:g} hours of demand", f"a day's demand in {FILLING_HOURS} hours"
    holds = holds if tank is None else f"{stated(tank, Quantity.VOLUME)}, or else {holds}"
    passes = passes if flow is None else f"{stated(flow, Quantity.FLOW)}, or else {passes},"
    filled = "on the ground" if inlet is None else f"with inlets at {stated(inlet, Quantity.LENGTH)}"
    return {
        "rota": " against ".join(rota.name or "none" for rota in rotas),
        "time": time,
        "household_tanks": f"{filled}, holding {holds}",
        "connections": f"pass {passes} at {plan.required_pressure:.3g} {units.label(Quantity.PRESSURE)}",
    }


def _summary(supply: Supply, figures: dict[str, float], plan: Plan) -> Iterator[tuple[str, str]]:
    is_household, count = supply.wanted > 0, len(supply.places.network.junctions)
    kinds = {"customers": is_household[count:].sum(), "junctions": is_household[:count].sum()}
    yield "Households", " and ".join(counted(number, kind) for kind, number in kinds.items() if number)
    yield from ((title, f"{100 * figures[name]:.1f} %") for name, title in _SHARES.items())
    yield "Mean hours of supply", f"{figures['mean_hours']:.1f}" + ("" if plan.is_one_period else " a day")
    yield "Supply string", f"one digit for every {format_time(plan.sample_step)}, from {format_time(plan.first)}"
    yield "Water balance", f"closes to {100 * abs(figures['balance_error']):.3f} %"


def _balance_table(supply: Supply) -> TextTable:
    volumes, unit = supply.run.balance, supply.base.units.label(Quantity.VOLUME)
    least = 1e-6 * supply.wanted.sum()
    rows = [[title, figure_text(volumes[name])] for name, title in _BALANCE.items() if abs(volumes[name]) > least]
    return TextTable([["Water balance", unit], *rows])


def _comparison_table(before: dict[str, float], after: dict[str, float]) -> TextTable:
    lines = [(f"{title} (%)", 100 * before[name], 100 * after[name]) for name, title in _SHARES.items()]
    lines.append(("Mean hours of supply", before["mean_hours"], after["mean_hours"]))
    rows = [[title, f"{old:.1f}", f"{new:.1f}", f"{new - old:+.1f}"] for title, old, new in lines]
    return TextTable([["For the town", "Base", "This run", "Difference"], *rows])


def _of_the_base(told: list[pd.DataFrame], found: list[pd.DataFrame]) -> pd.DataFrame:
    """The cautions that only the base has."""
    table = pd.concat(found, ignore_index=True)
    table = table[~as_sentences(table).isin(as_sentences(pd.concat(told, ignore_index=True)))]
    of_feature = table["message"] + ", in the base"
    return table.assign(message=of_feature.where(table["dc_id"].notna(), "In the base: " + table["message"]))
