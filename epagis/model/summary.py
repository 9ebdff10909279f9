"""A network in a few words, for the terminal and for notebooks."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from epagis.errors import counted
from epagis.model.clock import format_time
from epagis.model.schema import LAYERS

if TYPE_CHECKING:
    from epagis.model.network import Network

_NOTES_SHOWN = 10


def features_of(network: Network) -> str:
    return _listed({layer: len(getattr(network, layer)) for layer in LAYERS}) or "no features"


def operating_data_of(network: Network) -> str:
    tables = {table: getattr(network, table)["dc_id"].nunique() for table in ("patterns", "curves")}
    return _listed(tables | {"controls": len(network.controls), "rules": len(network.rules)})


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(counted(count, name) for name, count in counts.items() if count)


def network_html(network: Network) -> str:
    facts = {
        "features": features_of(network),
        "operation": operating_data_of(network),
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
