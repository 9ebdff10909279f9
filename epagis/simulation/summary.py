"""A run in a few lines."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.model.clock import format_time
from epagis.simulation.results import Results, feature_ids, in_blocks, shown_values

_WARNINGS_SHOWN = 10


class Extreme(NamedTuple):
    value: float
    dc_id: str
    time: pd.Timedelta


def pressure_extremes(results: Results, node_ids: Sequence[str]) -> tuple[Extreme, Extreme] | None:
    """The lowest and highest pressure at some nodes, while they have a source."""
    ids = pd.Index(node_ids)
    positions, found = feature_ids(results, "nodes").get_indexer(ids), []
    for block in in_blocks(results):
        pressure = shown_values(block, "nodes")("pressure")[:, positions]
        if not np.isnan(pressure).all():
            for place in (np.nanargmin(pressure), np.nanargmax(pressure)):
                row, column = divmod(int(place), len(ids))
                found.append(Extreme(float(pressure[row, column]), ids[column], block.times[row]))
    return (min(found, key=lambda e: e.value), max(found, key=lambda e: e.value)) if found else None


def results_html(results: Results) -> str:
    """For notebooks."""
    times, warnings = results.times, results.warnings
    span = f" from {format_time(times[0])} to {format_time(times[-1])}" if len(times) else ""
    facts = {"report times": f"{len(times)}{span}", "warnings": str(len(warnings))}
    for kind in ("nodes", "links"):
        facts[kind] = f"{len(feature_ids(results, kind))}: {', '.join(getattr(results, kind))}"
    rows = "".join(f'<tr><th>{name}</th><td style="text-align:left">{fact}</td></tr>' for name, fact in facts.items())
    items = "".join(f"<li>{escape(message)}</li>" for message in warnings["message"].head(_WARNINGS_SHOWN))
    return f"<div><b>Results</b><table>{rows}</table><ul>{items}</ul></div>"
