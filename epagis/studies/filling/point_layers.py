"""A model's layers of hydrants, isolation valves, customers and loggers, empty or from a layer of the user's."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, get_args

import geopandas as gpd
import pandas as pd

from epagis.building.connecting.ids import with_sound_ids
from epagis.building.connecting.stages import Joining, tie_companions
from epagis.building.drafting import vocabulary as words
from epagis.building.filling.customers import customers_of
from epagis.building.filling.demands import allocate_meters
from epagis.building.reading.assets import stacked
from epagis.building.reading.rows import Rows
from epagis.building.repairs import repairs_of
from epagis.errors import DataError, UsageError, counted, option, some_of
from epagis.model.amounts import metres
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import declared_fields, declared_text
from epagis.model.customer_lines import customer_lines
from epagis.model.empty import empty_points
from epagis.model.network import Network, require_network, settled, units_of, with_closed_valves
from epagis.model.plane import in_crs_of, midpoints
from epagis.model.schema import TIED_LAYERS
from epagis.model.units import Quantity
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.filling.shared import repair_cautions, rows_of_source, to_change, with_fields_set_aside
from epagis.studies.old_results import without_results

PointLayer: TypeAlias = Literal["hydrants", "isolation_valves", "customers", "loggers"]
_MADE = ("pipe", "position", "node", "distance", "demand", "pattern", "status")


@study("Add a layer")
def add_point_layer(
    network: Network,
    layer: PointLayer,
    source: gpd.GeoDataFrame | None = None,
    *,
    id_field: str | None = None,
    status_field: str | None = None,
    closed: Iterable[str] = (),
    reach: float | str | None = None,
    existing: Literal["keep", "replace"] | None = None,
) -> Answer:
    """Give a model a layer of hydrants, isolation valves, customers or loggers.

    Parameters
    ----------
    network
        The model, which is left as it is.
    layer
        The layer to add.
    source
        Its features, in any CRS. They keep their fields. With none, the layer is empty, to draw on.
    id_field
        The field that names each feature. For loggers, it holds the names that the field data has.
    status_field, closed
        The field that says which valves are closed, and its values that mean so. By default these are a field called
        status, and the usual words for closed.
    reach
        How far from a pipe a feature may be.
    existing
        Whether to `keep` or to `replace` the features that the model has in this layer.

    Returns
    -------
    Answer
        Its `network` is the changed model. A closed valve closes its pipe. Customers bring no demand.

    Raises
    ------
    DataError
        A field or a status is unknown, no feature is near a pipe, or `existing` is needed and not given.

    Examples
    --------
    >>> import geopandas as gpd
    >>> hydrants = gpd.read_file("assets.gpkg", layer="wHydrant")
    >>> answer = epagis.add_point_layer(epagis.read("town.inp"), "hydrants", hydrants, id_field="FACILITYID")
    >>> len(answer.network.other_layers["hydrants"])
    85
    """
    require_network(network)
    if layer not in get_args(PointLayer):
        raise UsageError(f"{option('layer')} must be one of {', '.join(get_args(PointLayer))}, not {layer!r}.")
    if layer != "isolation_valves" and (status_field or closed):
        raise UsageError(f"{option('status_field')} and {option('closed')} are for isolation valves.")
    changed = without_results(settled(network)) if source is None else to_change(network)
    old: Any = changed.other_layers.get(layer, ())
    noun = layer.replace("_", " ")
    if len(old) and existing not in ("keep", "replace"):
        ways = f"{option('existing', 'keep')} or {option('existing', 'replace')}"
        raise DataError(f"The model already has {counted(len(old), noun)}. Use {ways}.", code="name-taken")
    parts = []
    if len(old) and existing == "keep":
        names = {field: name for name, field in declared_fields(old, layer).items()}
        parts.append(in_crs_of(old, changed.pipes).rename(columns=names))
    points, told, used = empty_points(layer, changed.crs), [], ""
    if source is not None:
        rows = rows_of_source(source, changed)
        points = _named(rows, layer, id_field)
        if layer == "isolation_valves" and (field := status_field or rows.find("status")):
            points["status"] = _statuses(rows, field, closed)
        own = [
            field for name, field in declared_fields(points, layer).items() if name not in ("dc_id", "site", "x", "y")
        ]
        used = f"{', '.join(own)} (numbers are taken to be in the model's units)" if own else ""
        if layer != "loggers":
            taken = declared_text(parts[0], layer, "dc_id").dropna() if parts else ()
            named, renamed = with_sound_ids({layer: points}, taken)
            points, repairs = _tied(changed, layer, named[layer], reach)
            told = [*repair_cautions([renamed, repairs], {"demands": layer})]
        if layer == "customers":
            told.append(cautions("no-demands", "These customers bring no demand. To give them one, fill in demands."))
    whole, were_closed = stacked([*parts, points]), changed.pipes["status"].eq("CLOSED").sum()
    if layer == "isolation_valves":
        if existing == "replace" and len(old) and were_closed:
            told.append(cautions("still-closed", "Pipes that were closed stay closed. Check their status."))
        changed = with_closed_valves(changed, whole)
    else:
        changed.other_layers[layer] = whole
    if layer == "customers" and (len(whole) or "customer_lines" in changed.other_layers):
        changed.other_layers["customer_lines"] = customer_lines(whole, changed.pipes)
    shut = changed.pipes["status"].eq("CLOSED").sum() - were_closed
    summary = {
        "Added": counted(len(points), noun) if len(points) else f"an empty layer of {noun}, to draw on",
        "Fields used": used,
        "Closed by valves": counted(shut, "pipes") if shut else "",
    }
    return make_answer(
        MapView(changed),
        {layer: changed.other_layers[layer]},
        summary,
        conditions={},
        cautions=told,
        figures={"added": len(points)},
        network=changed,
    )


def _named(rows: Rows, layer: str, id_field: str | None) -> Any:
    """The features as points, with their IDs. A field from the GIS that names a pipe is not trusted."""
    key = "site" if layer == "loggers" else "dc_id"
    ids = as_text(rows.field(id_field)) if id_field else declared_text(rows.frame, layer, key)
    if layer == "loggers" and ids.isna().all():
        raise UsageError(f"Give {option('id_field')}: the field with the loggers' names, as the field data has them.")
    source: Any = rows.frame
    points = with_fields_set_aside(
        source.drop(columns=key) if key in source and not id_field else source, layer, (key, *_MADE)
    )
    return points.assign(**{key: ids.array}).set_geometry(midpoints(source.geometry.to_numpy()), crs=source.crs)


def _statuses(rows: Rows, field: str, closed: Iterable[str]) -> pd.Series:
    values = as_text(rows.field(field))
    kinds, given = (
        values.dropna().unique(),
        {str(each).casefold() for each in ([closed] if isinstance(closed, str) else closed)},
    )
    if absent := given - {kind.casefold() for kind in kinds}:
        raise DataError(f"No valve has {some_of(sorted(absent))} in {field}. It holds {some_of(kinds, 12)}.")
    shut = [kind for kind in kinds if (kind.casefold() in given if given else words.means(words.CLOSED, kind))]
    understood = f"{words.CLOSED}|{words.OPEN}|{words.IN_USE}"
    if not given and (unknown := [kind for kind in kinds if not words.means(understood, kind)]):
        raise DataError(
            f"It is not clear whether {some_of(unknown)} in {field} means closed. List the values that do in "
            f"{option('closed')}, or name another field in {option('status_field')}."
        )
    return values.isin(shut).map({True: "CLOSED", False: "OPEN"}).astype(TEXT)


def _tied(network: Network, layer: str, points: Any, reach: float | str | None) -> tuple[Any, gpd.GeoDataFrame]:
    """The points with their pipes, and the repairs."""
    limit = TIED_LAYERS[layer] if reach is None else metres(reach, units_of(network).label(Quantity.LENGTH))
    if layer == "customers":
        metered = allocate_meters(points.assign(demand=0.0), network.pipes, network.junctions, limit)
        own = {name: points.pop(field) for name, field in declared_fields(points, layer).items() if name == "elevation"}
        points = customers_of(points.assign(demand=float("nan")), metered.places, metered.pipe_ids, metered.nodes)
        points = points.assign(**own)
        repairs = repairs_of("out-of-reach", points[points["pipe"].isna()], layer=layer)
    else:
        layers = {"pipes": network.pipes, "hydrants": points[:0], "isolation_valves": points[:0], layer: points}
        repairs = tie_companions(layers, Joining(0.0, False, False, {layer: limit}))
        points = layers[layer]
    if points["pipe"].isna().all():
        raise DataError(
            f"No feature is within {limit:g} m of a pipe. Check the layer's CRS, or raise {option('reach')}."
        )
    return points, repairs
