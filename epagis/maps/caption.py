"""What a page or a picture says of itself: what was run, what was found, and what could mislead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

from epagis.errors import Fault
from epagis.locations import shown
from epagis.model.network import Network
from epagis.model.scenario_tables import scenario_in
from epagis.printing import TextTable


@dataclass(frozen=True)
class Caption:
    """The words beside a map. A caution with a feature leads to it."""

    conditions: Mapping[str, str]
    summary: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[TextTable] = ()
    cautions: Sequence[Fault] = ()
    caution_count: int = 0  # of all cautions, of which only the first may be listed


def model_conditions(network: Network) -> dict[str, str]:
    """The conditions that say which model a network is: its file, its scenario, and its extent if it is a part."""
    scenario, part = network.provenance.scenario, network.provenance.part
    is_whole = part is None or part == f"the scenario '{scenario}'"
    file = PurePath(shown(network.path)).name if network.path else ""
    name = scenario or scenario_in(network.title) or "base"
    return {"model": file, "scenario": name, "extent": "" if is_whole else str(part)}


def labelled(conditions: Mapping[str, str]) -> dict[str, str]:
    """The conditions under their names in words, such as `Design case`."""
    return {name.replace("_", " ").capitalize(): text for name, text in conditions.items() if text}
