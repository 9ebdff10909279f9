"""What the QGIS plugin asks for while controls and rules are typed."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any, Literal

from epagis.errors import DataError, quietly
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About
from epagis.tasks.registry import task

if TYPE_CHECKING:
    from epagis.model.network import Network


@task("Check controls or rules", "Edit", listed=False)
def check_controls(
    table: Annotated[Literal["controls", "rules"], About("Table", "which of the two the text holds")],
    features: Annotated[dict[str, Any], About("Features", "by layer, the cells of the features that the text names")],
    text: Annotated[str | None, About("Text", "in EPANET's words")] = None,
) -> Outcome:
    """Give the `faults` that a run would find in the text, and the controls or rules that were `read` from it.

    No model is read, so the answer is quick, and holds for features that have not been saved yet.
    """
    from epagis.formats.inp.control_text import parse_controls, parse_rules
    from epagis.model.columns import Columns
    from epagis.model.validation.operation import operation_faults

    try:
        read = parse_controls(text or "") if table == "controls" else parse_rules(text or "")
    except DataError as error:
        return Outcome(data={"faults": list(error.faults), "read": []})
    network = _network_of(features)
    setattr(network, table, read)
    faults = [fault.message for fault in operation_faults(Columns(network))]
    return Outcome(data={"faults": faults, "read": [_for_boxes(asdict(each)) for each in read]})


def _network_of(features: dict[str, Any]) -> Network:
    import pandas as pd

    from epagis.model.conform import conform
    from epagis.model.network import Network

    network = Network(units="LPS", headloss="H-W")
    with quietly():
        for layer, rows in features.items():
            setattr(network, layer, conform(pd.DataFrame(rows).drop_duplicates(), layer))
    return network


def _for_boxes(parts: dict[str, Any]) -> dict[str, Any]:
    """With each value as it would be typed."""
    from epagis.formats.inp.control_text import format_value

    for name, part in parts.items():
        if isinstance(part, dict | tuple):
            for each in [part] if isinstance(part, dict) else part:
                _for_boxes(each)
        elif name in ("value", "priority"):
            parts[name] = format_value(part, parts.get("condition") or parts.get("attribute"))
    return parts
