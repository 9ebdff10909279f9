"""The flow that each hydrant can give."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Unpack

from epagis.errors import UsageError, option
from epagis.tasks.outcome import Outcome, as_lines
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    LayersOutput,
    Model,
    Overwrite,
    Reading,
    Scheduler,
    read_model,
    read_points,
    write_study_layers,
)

if TYPE_CHECKING:
    import pandas as pd

_LOWEST_SHOWN = 5


@task("Fire flow", "Studies")
def fireflow(
    model: Model,
    output: LayersOutput = None,
    *,
    hydrants: Annotated[
        Location | None,
        About(
            "Hydrants",
            "a point layer (default: the model's layer `hydrants`, or else every junction)",
            "layer",
            metavar="FILE[:LAYER]",
        ),
    ] = None,
    junctions: Annotated[
        Sequence[str] | None,
        About("Junctions", "these junctions or, with no IDs, all of them", metavar="ID", spaced=True),
    ] = None,
    residual: Annotated[
        float | None, About("Residual pressure", "pressure left at the hydrant (20 psi or 14 m)", metavar="P")
    ] = None,
    minimum: Annotated[
        float | None, About("Minimum pressure", "pressure left at every customer (the residual)", metavar="P")
    ] = None,
    required: Annotated[
        float | str | None, About("Required flow", "a flow to test, or a column of them", metavar="FLOW")
    ] = None,
    at: Annotated[
        str | None, About("Time", "the time in the run, such as 18:00 (default: peak demand)", metavar="TIME")
    ] = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find the fire flow available at each hydrant."""
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.outputs import check_output
    from epagis.studies.fire import fire_flow

    if hydrants and junctions is not None:
        raise UsageError(f"Give either {option('hydrants')} or {option('junctions')}, not both.")
    if output:
        check_output(output, model=False)
    network = read_model(model, **reading)
    points = read_points(hydrants, network, reading.get("encoding"))
    if junctions is not None:
        points = junctions or network.junctions["dc_id"]
    layer = fire_flow(
        network,
        points,
        progress=True,
        at=at,
        residual=residual,
        minimum=minimum,
        required=required,
        scheduler=scheduler,
    )
    outputs = write_study_layers({"fire_flow": layer, "pipes": network.pipes}, output, network)
    return Outcome(_describe(layer, units_of(network).label(Quantity.FLOW)), outputs)


def _describe(layer: pd.DataFrame, unit: str) -> str:
    flows = layer["available_flow"].dropna()
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in layer["outcome"].value_counts().items())
    facts = {"Time": layer.attrs["time"], "Hydrants": outcomes or "none"}
    if len(flows):
        facts["Available flow"] = f"{flows.min():,.1f} to {flows.max():,.1f} {unit}, median {flows.median():,.1f}"
    if "passes" in layer:
        facts["Required flow"] = f"{layer['passes'].sum():,} pass, {(~layer['passes']).sum():,} fail"
    lowest = layer[layer["outcome"] == "solved"].nsmallest(_LOWEST_SHOWN, "available_flow")
    lines = [
        f"  '{name}': {flow:,.1f} {unit}, limited by the pressure at '{node}'"
        for name, flow, node in zip(lowest["dc_id"], lowest["available_flow"], lowest["limiting_node"], strict=True)
    ]
    return "\n".join([as_lines(facts), *(["Lowest", *lines] if lines else [])])
