"""QGISRed's layers. They are in EPANET's units, name no end nodes, and draw demands and sources as points on nodes."""

import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError
from epagis.formats.peers.common import Peer, renamed, text
from epagis.model.assembly import tidied
from epagis.model.cells import as_number
from epagis.model.column_names import plain
from epagis.model.link_ends import REACH_METRES, Frames, node_places
from epagis.model.measure import units_per_metre
from epagis.model.schema import LAYERS, NODE_LAYERS
from epagis.model.units import Units

_ANY_LAYER = {
    "description": "Descrip",
    "initial_quality": "IniQuality",
    "status": "IniStatus",
    "minor_loss": "LossCoeff",
}
# Each column's names, the newer first.
_NAMES = {
    "junctions": {
        "dc_id": "JunctionID Id",
        "demand": "BaseDem",
        "pattern": "DemPattID IdPattDem",
        "emitter_coefficient": "EmittCoef",
    },
    "reservoirs": {"dc_id": "ReservID Id", "head": "TotalHead", "pattern": "HeadPattID HedPattID IdHeadPatt"},
    "tanks": {
        "dc_id": "TankID Id",
        "initial_level": "IniLevel",
        "minimum_level": "MinLevel",
        "maximum_level": "MaxLevel",
        "minimum_volume": "MinVolume",
        "volume_curve": "VolCurveID IdVolCurve",
        "mixing_model": "MixingMod",
        "bulk_coefficient": "ReactCoef",
    },
    "pipes": {
        "dc_id": "PipeID Id",
        "roughness": "RoughCoeff",
        "installation_date": "InstalDate",
        "bulk_coefficient": "BulkCoeff",
        "wall_coefficient": "WallCoeff",
    },
    "pumps": {
        "dc_id": "PumpID Id",
        "head_curve": "PumpCurvID IdHFCurve",
        "pattern": "SpeedPatID IdSpeedPat",
        "efficiency_curve": "EffiCurvID IdEffiCur",
        "energy_pattern": "PricePatID IdPricePat",
    },
    "valves": {"dc_id": "ValveID Id", "type": "ValveType Type", "curve": "HeadLossID IdHeadLoss"},
    "demands": {
        "demand": "BaseDem BaseDemand BaseValue",
        "pattern": "DemPattID IdPattern IdDemPatt",
        "demand_category": "Category",
    },
    "sources": {
        "source_type": "SourceType",
        "source_strength": "SourceQual BaseValue",
        "source_pattern": "QualPattID IdPattern IdQualPatt",
    },
    "isolation_valves": {"dc_id": "IsoValveID Id", "status": "Status"},
    "patterns": {"dc_id": "PatternID Id", "multiplier": "Factor", "order": "Order"},
    "curves": {"dc_id": "CurveID Id", "dc_x": "Xvalue", "dc_y": "Yvalue"},
}


def _translate(stored: Frames, others: Frames, units: Units, notes: list[str]) -> Frames:
    frames = {role: _renamed(frame, role) for role, frame in stored.items()}
    frames |= {
        name: frame for name, frame in tidied({n: frames.get(n) for n in LAYERS}, notes).items() if name in LAYERS
    }
    if "order" in frames.get("patterns", ()):
        patterns = frames["patterns"]
        order = np.lexsort([as_number(patterns["order"]).to_numpy(), pd.factorize(patterns["dc_id"])[0]])
        frames["patterns"] = patterns.iloc[order].drop(columns="order")
    if "demand" in frames.get("demands", ()) and "geometry" in frames["demands"]:
        frames["junctions"], frames["demands"] = _with_demands(frames)
    for name in list(others):
        if plain(name).endswith("sources") and "source_strength" in (sources := _renamed(others[name], "sources")):
            frames |= _with_sources(frames, sources)
            del others[name]
        elif plain(name).endswith("serviceconnections") and len(others[name]):
            notes.append(f"The service connections in '{name}' are no part of the model, nor are their demands.")
    return frames


def _renamed(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    if role not in _NAMES:
        return frame
    names = [*_NAMES[role].items(), *(_ANY_LAYER.items() if role in (*LAYERS, "isolation_valves") else ())]
    return renamed(frame, {theirs: ours for ours, spellings in names for theirs in spellings.split()})


def _nodes_under(points: pd.DataFrame, frames: Frames, what: str) -> np.ndarray:
    places, shapes = node_places(frames), points["geometry"].to_numpy()
    reach = REACH_METRES * units_per_metre(frames["pipes"].geometry)
    point, node = shapely.STRtree(places.to_numpy()).query_nearest(shapes, reach, all_matches=False)
    if len(point) < len(points):
        astray = [f"{shape}" for shape in np.delete(shapes, point)]
        raise DataError(f"QGISRed's {what} must lie on nodes. Snap or delete these:", astray)
    return np.asarray(places.index.to_numpy()[node])


def _with_demands(frames: Frames) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As in an INP file, a junction's categories take the place of its own demand."""
    points, junctions = frames["demands"], frames["junctions"]
    demands = pd.DataFrame({name: text(points, name) for name in ("demand", "pattern", "demand_category")})
    demands = demands.assign(dc_id=_nodes_under(points, frames, "demands"))
    is_first = ~demands["dc_id"].duplicated() & demands["dc_id"].isin(junctions["dc_id"])
    return _filled(junctions, demands[is_first]), demands[~is_first]


def _with_sources(frames: Frames, points: pd.DataFrame) -> Frames:
    sources = pd.DataFrame({name: text(points, name) for name in _NAMES["sources"]})
    sources = sources.assign(dc_id=_nodes_under(points, frames, "sources")).drop_duplicates("dc_id", keep="last")
    return {layer: _filled(frames[layer], sources) for layer in NODE_LAYERS}


def _filled(nodes: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    given = rows.set_index("dc_id").reindex(nodes["dc_id"]).set_axis(nodes.index)
    chosen = nodes["dc_id"].isin(rows["dc_id"])
    return nodes.assign(**{name: text(nodes, name).mask(chosen, given[name]) for name in given.columns})


QGISRED = Peer("QGISRed", "their numbers are in EPANET's units for {units}.", _translate)
