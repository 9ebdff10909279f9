"""Where the water of a run came from and went, for the status report."""

from epagis_solver.codes import OutletKind
from epagis_solver.jit import Array, Record, vectorised
from epagis_solver.records import record

# Flows times hours. `returned` went into reservoirs, and `stored` is the tanks' net gain.
LEDGER = record(
    hours=float,
    inflow=float,
    demand=float,
    deficit=float,
    emitted=float,
    leaked=float,
    returned=float,
    stored=float,
)


@vectorised
def enter_flows(ledger: Record, demand: Array, outlets: Array, tanks: Array, hours: float) -> None:
    """Add a solution that holds for so many hours. `demand` is each node's, in full."""
    ledger.hours += hours
    drawn, given = 0.0, 0.0
    for node in range(len(demand)):
        drawn += demand[node] if demand[node] > 0.0 else 0.0
        given -= demand[node] if demand[node] < 0.0 else 0.0
    ledger.demand += drawn * hours
    ledger.inflow += given * hours
    for outlet in outlets:
        if outlet.kind == OutletKind.EMITTER:
            ledger.emitted += outlet.flow * hours
        elif outlet.kind == OutletKind.LEAK:
            ledger.leaked += outlet.flow * hours
        elif outlet.reference > 0.0:
            ledger.demand -= (outlet.reference - outlet.flow) * hours
            ledger.deficit += max(outlet.reference - outlet.flow, 0.0) * hours
    for tank in tanks:
        if tank.area > 0.0:
            ledger.stored += tank.inflow * hours
        else:
            ledger.returned += max(tank.inflow, 0.0) * hours
            ledger.inflow -= min(tank.inflow, 0.0) * hours
