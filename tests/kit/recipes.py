"""Recipes on small layers, and what to ask of the models that they build."""

import warnings

import epagis
from kit.sketches import lines


def recipe(drawn=None, pipes=(), **keys):
    """`drawn` is the mains, as a frame or as `lines` takes them. `pipes` adds keys to their table."""
    drawn = {"A": [(0, 0), (100, 0)]} if drawn is None else drawn
    source = lines(drawn) if isinstance(drawn, dict) else drawn
    mains = {"source": source, "diameter": 200, "roughness": 120, **dict(pipes)}
    return {"units": "LPS", "headloss": "H-W", "tolerance": "0.5 m", "pipes": mains, "elevations": {"value": 10}} | keys


def build(*arguments, **keys):
    """The model, built with no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return epagis.build(recipe(*arguments, **keys))


def repairs(network, code):
    done = network.other_layers["repairs"]
    return done[done["code"] == code]


def all_demands(network):
    """The demand of each junction that has any, by its x in metres from the origin."""
    junctions = network.junctions.set_index("dc_id")
    total = junctions["demand"].add(network.demands.groupby("dc_id")["demand"].sum(), fill_value=0)
    by_x = total.groupby((junctions.to_crs(32633).geometry.x - 500_000).round(2)).sum()
    return by_x[by_x != 0].to_dict()
