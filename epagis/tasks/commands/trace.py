"""Follow the network from a feature, or find its pressure zones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

from epagis.errors import UsageError, option, some_of, warn
from epagis.locations import same_store, shown
from epagis.model.schema import LAYERS, LINK_LAYERS
from epagis.tasks.guards import refuse_existing
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    LAYER_SUFFIXES,
    Model,
    Overwrite,
    Reading,
    layers_output,
    read_model,
)

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

_WAYS = {
    "upstream": "find where its water comes from",
    "downstream": "find where its water goes",
    "zones": "with no ID: give the model a column pressure_zone",
}


@task("Trace the network", "Operate")
def trace(
    model: Model,
    start: Annotated[
        str | None,
        About(
            "Start",
            "the node, link or hydrant to start from",
            metavar="ID",
            positional=True,
            picks=(*LAYERS, "hydrants"),
            layer_in="layer",
        ),
    ] = None,
    output: Annotated[
        Location | None,
        About(
            "Trace",
            "write the trace, or the model with its zones",
            "output",
            LAYER_SUFFIXES,
            guarded=False,
            metavar="OUT",
        ),
    ] = None,
    *,
    direction: Annotated[
        Literal["connected", "upstream", "downstream", "zones"],
        About("Direction", "what to find; the pressure zones need no start", switches=_WAYS),
    ] = "connected",
    stop_at: Annotated[
        Sequence[str],
        About(
            "Stop at",
            "pumps, valves, tanks, reservoirs, isolation_valves, or a type such as PRV; commas between several",
            metavar="KINDS",
        ),
    ] = (),
    through_closed: Annotated[bool, About("Pass closed links", "pass closed links and valves")] = False,
    layer: Annotated[
        str | None,
        About(
            "Layer of the start", "the layer of the ID, if a node and a link share it", advanced=True, flag="--id-in"
        ),
    ] = None,
    at: Annotated[
        str | None, About("Time", "the time whose flows to follow (default: peak demand)", metavar="TIME")
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find what is connected to, upstream or downstream of a feature.

    It can also give every feature its pressure zone.

    Raises
    ------
    DataError
        The model has no feature with that ID.

    Examples
    --------
    >>> "J40" in epagis.tasks.trace("town.inp", "J100").data["junctions"]
    True
    """
    if (direction == "zones") == (start is not None):
        raise UsageError(f"Give either the ID to start from, or {option('direction', 'zones')}.")
    if at and direction not in ("upstream", "downstream"):
        ways = f"{option('direction', 'upstream')} or {option('direction', 'downstream')}"
        raise UsageError(f"{option('at')} goes with {ways}.")
    if output and start is not None and same_store(output, model):
        raise UsageError(f"The trace cannot replace the model. Give {option('output')} another name.")
    refuse_existing(output, overwrite=overwrite)
    network = read_model(model, **reading)
    if start is None or direction == "zones":
        return _zones(network, output)

    from epagis.model.result_inputs import stale_results
    from epagis.topology.traces import has_flows, trace

    layer = layer and layer.lower()
    found = trace(
        network, start, direction=direction, layer=layer, stop_at=stop_at, through_closed=through_closed, at=at
    )
    heading = f"{direction.capitalize()} {'to' if direction == 'connected' else 'of'} '{start}'" + (
        f", at {at}" if at else ""
    )
    stale = stale_results(network)
    if direction != "connected" and at is None and not stale and has_flows(network):
        heading += f", by the stored results{f' for {network.result_time}' if network.result_time else ''}"
    elif stale and (direction == "connected" or at is not None):  # otherwise the trace has said so
        warn(stale)
    return _traced(found, f"{heading}:", output)


def _traced(found: pd.DataFrame, heading: str, output: Location | None) -> Outcome:
    from epagis.outputs import write_layers

    ids = {str(layer): group["dc_id"].tolist() for layer, group in found.groupby("layer", sort=False)}
    lines = [heading, *(f"  {len(names):>7,}  {layer:<16}  {some_of(names)}" for layer, names in ids.items())]
    for layer, group in found[found["stop"]].groupby("layer", sort=False):
        lines.append(f"Stopped at the {str(layer).replace('_', ' ')} {some_of(group['dc_id'], 20)}.")
    is_line = found["layer"].isin(LINK_LAYERS)
    layers = {"trace_points": found[~is_line], "trace_lines": found[is_line]}
    if output:
        write_layers(layers, output)
    return Outcome("\n".join(lines), [layers_output(output, *layers)] if output else [], data=ids)


def _zones(network: Network, output: Location | None) -> Outcome:
    from epagis.maps.catalogue import ZONES
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.outputs import write
    from epagis.topology.zones import pressure_zones

    zoned, unit = pressure_zones(network), units_of(network).label(Quantity.LENGTH)
    junctions = zoned.junctions.groupby("pressure_zone")["elevation"].agg(["size", "min", "max"])
    width = max([4, *map(len, junctions.index)])
    lines = [f"{'Zone':<{width}}  Junctions  Elevation ({unit})"]
    for name, count, low, high in junctions.sort_values("size", ascending=False, kind="stable").itertuples():
        lines.append(f"{name:<{width}}  {count:>9,}  {low:.1f} to {high:.1f}")
    if output:
        write(zoned, output, themes={"junctions": [ZONES], "pipes": [ZONES]})
    return Outcome("\n".join(lines), [Output(shown(output), "model")] if output else [])
