"""Choose pipe sizes from a price list, at the least cost that meets limits on pressure and velocity."""

from collections.abc import Iterable, Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, option, warn
from epagis.model.amounts import Amount, read_option, read_seconds
from epagis.model.network import Network, settled, units_of
from epagis.model.units import Quantity
from epagis.simulation.limits import Limit
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.studies.sizing.designer import Designer
from epagis.studies.sizing.outcome import Design, sized_network, unmet_limits
from epagis.studies.sizing.price_list import price_list
from epagis.studies.sizing.problem_of_network import Criteria, LimitsAt, problem_of
from epagis.studies.sizing.quick_rule import by_velocity


def size_pipes(
    network: Network,
    sizes: pd.DataFrame,
    *,
    pipes: Iterable[str] | None = None,
    minimum_pressure: Limit = None,
    maximum_pressure: Limit = None,
    maximum_velocity: Limit = None,
    limits_at: LimitsAt = "everywhere",
    keep_existing: bool | Iterable[str] = False,
    at: str | float | timedelta | None = None,
    whole_run: bool = False,
    fire_flows: Mapping[str, Amount] | pd.Series | None = None,
    fire_pressure: Amount | None = None,
    target_velocity: Amount | None = None,
    effort: float = 1.0,
    seed: int = 0,
    time_limit: Amount | None = None,
    progress: bool = False,
) -> Network:
    """Choose the cheapest pipe sizes that meet the limits.

    A number is in the model's units. Text may name its own, such as `"2 bar"` or `"1.5 m/s"`.

    The search is simulated annealing, so the design is very good but is not proved to be the best. An ordinary run
    checks it. On Ctrl-C, the best design so far is returned.

    Parameters
    ----------
    network
        The model, which is not changed. Every demand is met in full, even if the model is pressure-driven.
    sizes
        The price list: `diameter`, `unit_cost` for a metre or foot of pipe and, if it differs by size, `roughness`.
    pipes
        The IDs of the pipes to size. By default, all of them.
    minimum_pressure, maximum_pressure, maximum_velocity
        One number, or a Series by ID. The default minimum is 20 psi, or 14 m in a metric model.
    limits_at
        Where a limit that is one number holds: `everywhere`; at the `customers`, which are the junctions that have a
        demand; or only in the `sized` pipes and at their ends.
    keep_existing
        Let each pipe, or the pipes with these IDs, stay as it is at no cost.
    at
        The time at which the limits hold. By default, the time of the highest demand.
    whole_run
        Make the limits hold at every hydraulic time step as well.
    fire_flows
        Flows by the ID of a hydrant, or of a junction. Each in turn is drawn on top of the demand at that time.
    fire_pressure
        What must be left during a fire, at the hydrant and wherever there is a minimum pressure. The default is 20 psi,
        or 14 m.
    target_velocity
        Do not search, but give each pipe the cheapest size that carries its flow at this velocity or less. Limits that
        are not met are then only warned of.
    effort
        Multiplies the length of the search.
    seed
        The same seed gives the same design, unless the time limit is reached.
    time_limit
        The most seconds that the search may take. It cools faster if it has to.
    progress
        Show a progress bar.

    Returns
    -------
    Network
        A copy with the new sizes. Its pipes have `size_was` and `size_cost`, and `other_layers["bill_of_quantities"]`
        has the length and the cost of each size.

    Raises
    ------
    DataError
        The price list, a limit or an ID is at fault, or no design was found that meets the limits. The error then names
        the junctions and pipes at which the nearest design fails.
    SimulationError
        The model cannot be solved, even with the widest sizes.

    Examples
    --------
    >>> import pandas as pd
    >>> town = epagis.read("town.inp")
    >>> sizes = pd.DataFrame({"diameter": [80, 100, 150, 200, 300], "unit_cost": [60, 70, 95, 130, 210]})
    >>> estate = town.pipes["dc_id"][-20:]
    >>> sized = epagis.size_pipes(town, sizes, pipes=estate, minimum_pressure=20, limits_at="sized", effort=0.01)
    >>> int(sized.other_layers["bill_of_quantities"]["pipes"].sum())
    20
    """
    criteria = Criteria(
        pipes=pipes,
        minimum_pressure=minimum_pressure,
        maximum_pressure=maximum_pressure,
        maximum_velocity=maximum_velocity,
        limits_at=limits_at,
        keep_existing=keep_existing,
        at=at,
        whole_run=whole_run,
        fire_flows=fire_flows,
        fire_pressure=fire_pressure,
    )
    design = find_design(network, sizes, criteria, target_velocity, effort, seed, time_limit, progress)
    if design.unmet and target_velocity is None:
        raise DataError(no_design_message(design), [each.message for each in design.unmet])
    if design.unmet:
        message = f"The sizes breach {counted(len(design.unmet), 'limits')}. {design.unmet[0].message}"
        warn(message)
    return design.network


def find_design(
    network: Network,
    sizes: pd.DataFrame,
    criteria: Criteria,
    target_velocity: Amount | None = None,
    effort: float = 1.0,
    seed: int = 0,
    time_limit: Amount | None = None,
    progress: bool = False,
) -> Design:
    """The best design that was found, even if it does not meet the limits."""
    network = settled(network)
    units, time_limit = units_of(network), read_seconds("time_limit", time_limit)
    target_velocity = read_option("target_velocity", target_velocity, Quantity.VELOCITY, units)
    for name, value in (("target_velocity", target_velocity), ("effort", effort), ("time_limit", time_limit)):
        if value is not None and not 0 < value < np.inf:
            raise DataError(f"{option(name)} is {value}. Give a number above 0.")
    if seed < 0:
        raise DataError(f"{option('seed')} is {seed}. Give a whole number of 0 or more.")
    prices = price_list(sizes, units)
    with compile_notice(progress):
        problem, rows = problem_of(network, prices, criteria)
        if target_velocity is not None:
            choice = by_velocity(problem, target_velocity)
            loadings, evaluations, was_cut_short = problem.review(choice), 0, False
        else:
            designer = Designer(problem, seed, effort, time_limit)
            with progress_bar("Searching", 1.0, progress) as show:
                designer.run(show)
            choice, loadings = designer.best.design, list(designer.best.loadings)
            evaluations, was_cut_short = designer.evaluations, designer.was_cut_short
    if was_cut_short:
        message = "The search was cut short. A longer one may find a better design, and another run may not repeat it."
        warn(message)
    sized, cost = sized_network(network, problem, rows, prices, choice), problem.options.cost_of(choice)
    return Design(sized, cost, unmet_limits(problem, loadings), problem.time, evaluations, was_cut_short)


def no_design_message(design: Design) -> str:
    return (
        f"No sizes were found that meet the limits. The nearest design breaches {len(design.unmet):,} of them. Add "
        f"sizes to the price list, size more pipes, ease the limits, or let them hold in fewer places with "
        f"{option('limits_at')}."
    )
