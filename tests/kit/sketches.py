"""Small networks and layers, drawn in a line or two."""

import geopandas as gpd
import shapely

import epagis

CRS = "EPSG:32633"
ORIGIN = (500_000, 5_000_000)


def layer(shapes, crs=CRS, **columns):
    """Geometries given in metres from the origin, in any CRS."""
    placed = gpd.GeoSeries(list(shapes), crs=CRS).translate(*ORIGIN)
    return gpd.GeoDataFrame(columns, geometry=placed.to_crs(crs))


def lines(drawn, crs=CRS, **columns):
    return layer(map(shapely.LineString, drawn.values()), crs, dc_id=list(drawn), **columns)


def points(drawn, crs=CRS, **columns):
    return layer(map(shapely.Point, drawn.values()), crs, dc_id=list(drawn), **columns)


def sketch(nodes, links, crs=CRS):
    """Nodes named R... are reservoirs and T... tanks. A link is "A-B", or "A-B PUMP", "A-B PRV", "A-B CLOSED"."""

    def nodes_named(test, **columns):
        return points({name: xy for name, xy in nodes.items() if test(name[0])}, crs).assign(**columns)

    rows = []
    for link in links:
        name, *words = link.split()
        first, second = name.split("-")
        kind = next((word for word in words if word not in ("CLOSED", "CV")), "PIPE")
        status = next((word for word in words if word in ("CLOSED", "CV")), None)
        rows.append((name, first, second, kind, status, shapely.LineString([nodes[first], nodes[second]])))
    ids, firsts, seconds, kinds, statuses, shapes = zip(*rows, strict=True)
    drawn = layer(shapes, crs, dc_id=ids, node1=firsts, node2=seconds, type=kinds, status=statuses)
    drawn["length"] = shapely.length(shapes)
    return epagis.Network(
        options=epagis.Options(units="LPS", headloss="H-W"),
        junctions=nodes_named(lambda letter: letter not in "RT", elevation=10.0, demand=1.0),
        reservoirs=nodes_named(lambda letter: letter == "R", head=60.0),
        tanks=nodes_named(lambda letter: letter == "T", elevation=50.0, initial_level=2, maximum_level=5, diameter=10),
        pipes=drawn[drawn["type"] == "PIPE"].drop(columns="type").assign(diameter=200.0, roughness=120.0),
        pumps=drawn[drawn["type"] == "PUMP"].drop(columns=["type", "length"]).assign(power=5.0),
        valves=drawn[~drawn["type"].isin(["PIPE", "PUMP"])].drop(columns="length").assign(diameter=200.0, setting=30.0),
    )
