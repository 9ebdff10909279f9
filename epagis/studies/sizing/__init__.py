"""Choose pipe sizes from a price list, at the least cost that meets limits on pressure and velocity."""

from collections.abc import Iterable, Mapping
from datetime import timedelta

import pandas as pd

from epagis.errors import warn
from epagis.model.amounts import Amount
from epagis.model.network import Network
from epagis.simulation.design_case import TankLevel
from epagis.simulation.limits import Limit
from epagis.studies.cautions import NOTE, as_sentences
from epagis.studies.sizing.answer import size_pipes as _answer
from epagis.studies.sizing.criteria import LimitsAt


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
    relining: pd.DataFrame | None = None,
    twins: bool = False,
    group_by: str | None = None,
    taper: bool = False,
    at: str | float | timedelta | None = None,
    whole_run: bool = False,
    fire_flows: Mapping[str, Amount] | pd.Series | None = None,
    fire_pressure: Amount | None = None,
    tank_level: TankLevel | None = None,
    pumps_out: Iterable[str] = (),
    cases: pd.DataFrame | None = None,
    target_velocity: Amount | None = None,
    effort: float = 1.0,
    seed: int = 0,
    time_limit: Amount | None = None,
    progress: bool = False,
) -> Network:
    """Choose the cheapest pipe sizes that meet the limits.

    A number is in the model's units. Text may name its own, such as `"2 bar"` or `"1.5 m/s"`.

    The search is simulated annealing, so the design is very good but is not proved to be the best. An ordinary run
    of the whole model judges it, and each failure gives a warning. `epagis.answers.size_pipes` names the features.
    On Ctrl-C, the best design so far is returned.

    Parameters
    ----------
    network
        The model, which is not changed. Every demand is met in full, even if the model is pressure-driven.
    sizes
        The price list: `diameter`, `unit_cost` for a metre or foot of pipe and, if it differs by size, `roughness`.
        A diameter of 0 lets a new pipe be left out.
    pipes
        The IDs of the pipes to size. By default, all of them.
    minimum_pressure, maximum_pressure, maximum_velocity
        One number, or a Series by ID. The default minimum is 20 psi, or 14 m in a metric model.
    limits_at
        Where a limit that is one number holds: `everywhere`; at the `customers`, which are the junctions that have a
        demand; or only in the `sized` pipes and at their ends.
    keep_existing
        Let each pipe, or the pipes with these IDs, stay as it is at no cost.
    relining, twins
        An existing main may also be relined, at the prices for its present `diameter` in this table, or get a twin.
        With either, every pipe exists, unless `keep_existing` names some.
    group_by
        A column of the pipes, such as the street. Pipes with the same value get the same size.
    taper
        Let no new pipe be fed only by narrower new ones. Without this, each such pipe is warned of.
    at
        The one time at which the limits hold. By default they hold at the highest demand. They then also hold through
        the run, and the tanks refill, as far as the widest sizes achieve that.
    whole_run
        Refuse a design that does not meet the limits at every hydraulic time step.
    fire_flows
        Flows by the ID of a hydrant, or of a junction. Each in turn is drawn on top of the demand: at the time `at`,
        or else at every time step of the run.
    fire_pressure
        What must be left during a fire, at the hydrant and wherever there is a minimum pressure. The default is 20 psi,
        or 14 m.
    tank_level, pumps_out
        The state of the tanks and pumps during the fires, as for `fire_flow`. With no fire, it is a case of its own.
    cases
        More design cases, one to a row. The columns are `name`, `at`, `demand_factor`, `hydrant`, `fire_flow`,
        `tank_level`, `pumps_out` and `minimum_pressure`, and any may be left out.
    target_velocity
        Do not search, but give each pipe the cheapest size that carries its flow at this velocity or less. Limits that
        are not met are then only warned of.
    effort
        Multiplies the length of the search.
    seed
        The same seed gives the same design, unless the time limit is reached.
    time_limit
        The most seconds that the search may take. The search is shortened to fit.
    progress
        Show a progress bar.

    Returns
    -------
    Network
        A copy with the new sizes. Its pipes have `size_action`, `size_was` and `size_cost`, and
        `other_layers["bill_of_quantities"]` has the length and the cost of each size.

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
    answer = _answer(**locals())
    for _, kind in answer.cautions[answer.cautions["code"] != NOTE].groupby("code", sort=False):
        more = f" {len(kind) - 1:,} more features have a caution of this kind." if len(kind) > 1 else ""
        warn(as_sentences(kind.head(1)).iloc[0] + more)
    assert answer.network is not None
    return answer.network
