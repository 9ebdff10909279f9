"""A network in a few lines, for notebooks."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from epagis.model.clock import format_time
from epagis.model.schema import LAYERS

if TYPE_CHECKING:
    from epagis.model.network import Network

_NOTES_SHOWN = 10


def network_html(network: Network) -> str:
    counts = {layer: len(getattr(network, layer)) for layer in LAYERS}
    operation = {table: getattr(network, table)["dc_id"].nunique() for table in ("patterns", "curves")}
    operation |= {"controls": len(network.controls), "rules": len(network.rules)}
    facts = {
        "features": _counted(counts) or "none",
        "operation": _counted(operation),
        "units": f"{network.options.units}, {network.options.headloss}",
        "CRS": network.crs.name if network.crs else "none",
        "duration": format_time(network.times.duration),
        "other layers": ", ".join(network.other_layers),
        "results at": network.result_time,
    }
    cell = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
    rows = "".join(cell.format(name, escape(fact)) for name, fact in facts.items() if fact)
    items = "".join(f"<li>{escape(note)}</li>" for note in network.notes[:_NOTES_SHOWN])
    title = escape(network.title.partition("\n")[0])
    return f"<div><b>Network</b> {title}<table>{rows}</table><ul>{items}</ul></div>"


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name if count > 1 else name[:-1]}" for name, count in counts.items() if count)
