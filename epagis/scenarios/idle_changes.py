"""Changes that were made, but that something else in the model overrules."""

import pandas as pd

from epagis.model.cells import as_text
from epagis.model.network import Network
from epagis.model.references import controlled_links
from epagis.model.rows import is_among
from epagis.model.schema import COLUMNS, LAYERS, LINK_LAYERS
from epagis.scenarios import vocabulary as words
from epagis.scenarios.variant import Variant

_OVERRULED_BY = {
    "pumps": [("speed", other) for other in ("pattern", "target_pressure", "target_flow", "lead_pump")],
    "valves": [("setting", "setting_curve"), ("setting", "target_pressure")],
    "tanks": [("diameter", "volume_curve")],
}
_REOPENED = "so it may have no effect. To keep it shut, put it out of service"


def doubt_idle_changes(variant: Variant, rows: pd.DataFrame, before: Network) -> None:
    """`rows` are those of one scenario, and `before` is the model that they were made to."""
    network, rows = variant.network, rows[rows["action"].isin([words.SET, words.MULTIPLY])]
    for layer, group in rows[rows["layer"].isin(LAYERS)].groupby("layer"):
        frame = getattr(network, str(layer)).drop_duplicates("dc_id").set_index("dc_id")
        if layer in LINK_LAYERS:
            _doubt_operation(variant, group, frame, before)
        for field, other in _OVERRULED_BY.get(str(layer), ()):
            own = words.setting(group, field, words.MULTIPLY)
            has_other = is_among(own["dc_id"], frame.index[frame[other].notna()])
            variant.doubt(own[has_other], f"it has no effect, because the {other.replace('_', ' ')} decides")
    for table in ("patterns", "curves"):
        if len(own := rows[rows["layer"] == table]):
            unused = ~is_among(own["dc_id"], [words.EVERY, *_used(network, table)])
            variant.doubt(own[unused], f"it has no effect, because nothing uses this {words.noun(table)}")
    _doubt_first_demands(variant, rows)


def _doubt_operation(variant: Variant, rows: pd.DataFrame, links: pd.DataFrame, before: Network) -> None:
    """A control that the scenario itself adds or edits is meant to act."""
    inherited = {
        part: [item for item in {*getattr(variant.network, part)} & {*getattr(before, part)} if item.enabled]
        for part in words.OPERATION
    }
    statuses = words.setting(rows, "status")
    closes = statuses["value"].str.upper().isin(["CLOSED", "SHUT"])
    is_closed = is_among(statuses["dc_id"], links.index[links["status"] == "CLOSED"])
    kept_shut = ~closes & is_closed & statuses["value"].notna()
    variant.doubt(statuses[kept_shut], "it has no effect, because the link is out of service or has a closed valve")
    reopened = closes & is_among(statuses["dc_id"], controlled_links(inherited, opened=True))
    variant.doubt(statuses[reopened], f"a control or a rule can open it again, {_REOPENED}")
    if "pattern" in links:
        started = closes & ~reopened & is_among(statuses["dc_id"], links.index[links["pattern"].notna()])
        variant.doubt(statuses[started], f"its speed pattern starts it again, {_REOPENED}")
    settings = pd.concat([words.setting(rows, field, words.MULTIPLY) for field in ("speed", "setting")])
    controlled = controlled_links(inherited)
    fixed = links.index[links["status"].isin(["CLOSED", "OPEN"] if "setting" in links else ["CLOSED"])]
    for group, ids, problem in (
        (statuses[~closes & ~kept_shut], controlled, "a control or a rule also operates it, so it may have no effect"),
        (settings, controlled_links(inherited, opened=True), "a control or a rule replaces this value when it acts"),
        (settings, fixed.difference(pd.Index(controlled)), "it has no effect with the status that the link has"),
    ):
        variant.doubt(group[is_among(group["dc_id"], ids)], problem)


def _used(network: Network, table: str) -> list[str]:
    names = [network.options.pattern, network.energy.pattern] if table == "patterns" else []
    for layer in (*LAYERS, "demands"):
        frame = getattr(network, layer)
        for name in (name for name, column in COLUMNS[layer].items() if column.refers_to == table and name in frame):
            names += as_text(frame[name]).dropna().unique().tolist()
    return [name for name in names if name]


def _doubt_first_demands(variant: Variant, rows: pd.DataFrame) -> None:
    """The junctions' column holds only the first category of each."""
    factors = words.setting(rows[rows["action"] == words.MULTIPLY], "demand", words.MULTIPLY)
    own, others = (factors[factors["layer"] == layer] for layer in ("junctions", "demands"))
    further = variant.network.demands["dc_id"][variant.network.demands["demand"] > 0]
    further = further[~is_among(further, others["dc_id"])]
    if len(further) and not (others["dc_id"] == words.EVERY).any():
        problem = (
            f"it leaves out the further categories in the table demands. To scale all, use the action {words.GROW}"
        )
        variant.doubt(own[is_among(own["dc_id"], [words.EVERY, *further])], problem)
