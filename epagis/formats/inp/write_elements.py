"""Write the sections that hold features, patterns and curves. Each function gives the lines of its sections."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from epagis.formats.inp.draft_layers import columns_in
from epagis.formats.inp.keywords import PUMP_COLUMNS, PUMP_ENERGY_COLUMNS, REACTION_COLUMNS
from epagis.formats.inp.layout import fitted, table
from epagis.formats.inp.words import format_number
from epagis.model.curve_uses import curve_uses, stated_kind
from epagis.model.network import Network
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS

_MULTIPLIERS_PER_LINE = 6
_HEADINGS = {"dc_id": "ID", "dc_x": "X-Value", "dc_y": "Y-Value"}


def stacked(network: Network, layers: Iterable[str], columns: Iterable[str]) -> pd.DataFrame:
    """Some columns of several layers, as one table."""
    frames = [pd.DataFrame(getattr(network, layer), copy=False) for layer in layers]  # quicker than GeoDataFrames
    return pd.DataFrame({name: pd.concat([frame[name] for frame in frames], ignore_index=True) for name in columns})


def _placed(frame: pd.DataFrame, layer: str, section: str, **instead: Any) -> dict[str, Any]:
    """The ID and the columns that the schema places in a section, in order, under their headings."""
    names = ["dc_id", *(column.name for _, column in sorted(columns_in(layer, section).items()))]
    return {_HEADINGS.get(name) or name.title().replace("_", ""): instead.get(name, frame[name]) for name in names}


def _defined(network: Network, layer: str, **instead: Any) -> list[str]:
    frame = getattr(network, layer)
    return table(_placed(frame, layer, layer.upper(), **instead), frame["description"])


def features(network: Network) -> dict[str, list[str]]:
    tanks, valves = network.tanks, network.valves
    general = valves["type"] == "GPV"
    return {
        "JUNCTIONS": _defined(network, "junctions"),
        "RESERVOIRS": _defined(network, "reservoirs"),
        "TANKS": _defined(
            network,
            "tanks",
            volume_curve=tanks["volume_curve"].mask(tanks["overflow"] & tanks["volume_curve"].isna(), "*"),
            overflow=np.where(tanks["overflow"], "YES", None),  # type: ignore[call-overload]
        ),
        "PIPES": _defined(network, "pipes"),
        "PUMPS": _pumps(network.pumps),
        "VALVES": _defined(
            network,
            "valves",
            setting=np.where(general, valves["curve"], [format_number(s) for s in valves["setting"].fillna(0)]),
            curve=valves["curve"].where(valves["type"] == "PCV"),
        ),
    }


def _pumps(pumps: pd.DataFrame) -> list[str]:
    settings = pumps[list(PUMP_COLUMNS.values())].assign(speed=pumps["speed"].mask(pumps["speed"] == 1))
    fields = [
        [
            text
            for word, value in zip(PUMP_COLUMNS, row, strict=True)
            if pd.notna(value)
            for text in (word, _text(value))
        ]
        for row in settings.itertuples(index=False)
    ]
    return table(_placed(pumps, "pumps", "PUMPS") | _ragged("Parameters", fields), pumps["description"])


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else format_number(value)


def _ragged(heading: str, rows: list[list[str]]) -> dict[str, Any]:
    """Rows of unequal length as columns, of which only the first has a heading."""
    return {" " * i or heading: list(column) for i, column in enumerate(zip_longest(*rows))}


def attributes(network: Network) -> dict[str, list[str]]:
    """The sections that list only the features that differ from the default."""
    junctions, tanks, pipes = network.junctions, network.tanks, network.pipes
    quality = ["dc_id", "initial_quality", "source_type", "source_strength", "source_pattern"]
    nodes = stacked(network, NODE_LAYERS, quality)
    sources = nodes[nodes["source_strength"].notna()].fillna({"source_type": "CONCEN"})
    mixed = (tanks["mixing_model"] == "MIXED") & tanks["mixing_fraction"].isna()
    links = stacked(network, ("pumps", "valves"), ["dc_id", "status"])
    fixed = links[np.append(network.pumps["status"] != "OPEN", network.valves["status"] != "ACTIVE")]
    leaking = (pipes["leak_area"] != 0) | (pipes["leak_expansion"] != 0)
    return {
        "TAGS": _tags(network),
        "DEMANDS": _demands(network),
        "STATUS": table({"ID": fixed["dc_id"], "Status": fixed["status"]}),
        "EMITTERS": table(_placed(junctions[junctions["emitter_coefficient"] != 0], "junctions", "EMITTERS")),
        "LEAKAGE": table(_placed(pipes[leaking], "pipes", "LEAKAGE")),
        "QUALITY": table(_placed(nodes[nodes["initial_quality"] != 0], "junctions", "QUALITY")),
        "SOURCES": table(_placed(sources, "junctions", "SOURCES")),
        "MIXING": table(_placed(tanks[~mixed], "tanks", "MIXING")),
    }


def _tags(network: Network) -> list[str]:
    kinds = {"NODE": NODE_LAYERS, "LINK": LINK_LAYERS}
    tags = pd.concat([stacked(network, layers, ["dc_id", "tag"]).assign(kind=kind) for kind, layers in kinds.items()])
    tags = tags[tags["tag"].notna()]
    return table({"Kind": tags["kind"], "ID": tags["dc_id"], "Tag": fitted(tags["tag"], "tag")})


def _demands(network: Network) -> list[str]:
    """A junction's first line here replaces its own demand, so a junction that has any lists them all."""
    junctions, further = network.junctions, network.demands
    columns = ["dc_id", "demand", "pattern", "demand_category"]
    listed = junctions["demand_category"].notna() | junctions["dc_id"].isin(further["dc_id"])
    demands = pd.concat([junctions.loc[listed, columns], further[columns]], ignore_index=True)
    demands = _grouped(demands)
    return table(_placed(demands, "demands", "DEMANDS"), demands["demand_category"])


def _grouped(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[np.argsort(pd.factorize(frame["dc_id"])[0], kind="stable")]


def pump_energy(network: Network) -> list[str]:
    rows = [
        ["PUMP", dc_id, word, _text(value)]
        for word, column in PUMP_ENERGY_COLUMNS.items()
        for dc_id, value in network.pumps[["dc_id", column]].dropna().itertuples(index=False)
    ]
    frame = pd.DataFrame(rows, columns=["Kind", "ID", "Parameter", "Value"])
    return table({heading: frame[heading] for heading in frame.columns})


def reaction_coefficients(network: Network) -> list[str]:
    frame = pd.concat(
        getattr(network, layer)[["dc_id", column]].dropna().rename(columns={column: "value"}).assign(kind=word)
        for word, (layer, column) in REACTION_COLUMNS.items()
    )
    return table({"Kind": frame["kind"], "ID": frame["dc_id"], "Coefficient": frame["value"]})


def patterns(network: Network) -> list[str]:
    rows = _grouped(network.patterns)
    first = ~rows["dc_id"].duplicated().to_numpy()
    # A multiplier with a description starts a line, for the description to go beside.
    runs = np.cumsum(first | rows["description"].notna().to_numpy())
    places = rows.groupby(runs).cumcount().to_numpy() % _MULTIPLIERS_PER_LINE
    starts = places == 0
    grid = np.full((_MULTIPLIERS_PER_LINE, starts.sum()), np.nan)
    grid[places, np.cumsum(starts) - 1] = rows["multiplier"]
    columns = {"ID": rows["dc_id"][starts]} | {" " * i or "Multipliers": values for i, values in enumerate(grid)}
    descriptions = rows["description"][starts]
    return table(columns, descriptions.mask(first[starts]), above=descriptions.where(first[starts]))


def curves(network: Network) -> list[str]:
    """EPANET's window learns each curve's kind from the comment above it."""
    rows, uses = _grouped(network.curves), curve_uses(network)
    first = ~rows["dc_id"].duplicated().to_numpy()
    above = np.full(len(rows), None)
    for row, dc_id, text in zip(
        np.flatnonzero(first), rows["dc_id"][first], rows["description"][first].fillna(""), strict=True
    ):
        above[row] = f"{uses[dc_id][0]}: {text}".strip() if dc_id in uses and not stated_kind(text) else text or None
    return table(_placed(rows, "curves", "CURVES"), rows["description"].mask(first), above)
