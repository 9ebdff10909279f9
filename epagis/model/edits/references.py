"""Controls, rules and demands follow a feature that was renamed or merged, and notice one that was deleted."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from epagis.model.controls import LINK_SUBJECTS, Action, Premise
from epagis.model.edits.draft import Draft
from epagis.model.edits.ends import ENDS
from epagis.model.edits.joints import Joints
from epagis.model.edits.lineage import as_arrow, is_among, text_of
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS


def follow_references(draft: Draft, joints: Joints) -> None:
    """A name that some feature still has means that feature."""
    nodes, links = (_still_free(draft, *each) for each in (("nodes", NODE_LAYERS), ("links", LINK_LAYERS)))

    def action(old: Action) -> Action:
        return replace(old, link=links.get(old.link, old.link))

    def premise(old: Premise) -> Premise:
        return replace(old, dc_id=(links if old.subject in LINK_SUBJECTS else nodes).get(old.dc_id, old.dc_id))

    if draft.named["nodes"] & nodes.keys() or draft.named["links"] & links.keys():
        draft.controls = [replace(c, action=action(c.action), node=nodes.get(c.node, c.node)) for c in draft.controls]
        draft.rules = [
            replace(
                rule,
                premises=tuple(map(premise, rule.premises)),
                actions=tuple(map(action, rule.actions)),
                else_actions=tuple(map(action, rule.else_actions)),
            )
            for rule in draft.rules
        ]
    rows = np.flatnonzero(is_among(draft.text("demands", "dc_id"), nodes))
    draft.set("demands", "dc_id", rows, np.array([nodes[i] for i in draft.cells("demands", "dc_id", rows)], object))
    _find_deleted(draft)


def _still_free(draft: Draft, group: str, layers: tuple[str, ...]) -> dict[str | None, str]:
    former = as_arrow(draft.renamed[group])
    present = (draft.text(layer, "dc_id") for layer in layers if len(former))
    used = {name for ids in present for name in ids.filter(is_among(ids, former)).to_pylist()}
    return {old: new for old, new in draft.renamed[group].items() if old is not None and old not in used}


def _find_deleted(draft: Draft) -> None:
    for layer, parent in draft.parent.items():
        old = draft.old[layer]
        gone = text_of(old, "dc_id").filter(np.bincount(parent + 1, minlength=len(old) + 1)[1:] == 0)
        if len(gone):
            naming = [as_arrow(draft.named["nodes" if layer in NODE_LAYERS else "links"])]
            if layer in NODE_LAYERS:
                naming += [draft.text("demands", "dc_id"), *(draft.text(n, end) for n in LINK_LAYERS for end in ENDS)]
            names = pa.concat_arrays(naming)
            draft.deleted |= dict.fromkeys(names.filter(is_among(names, gone)).to_pylist(), layer)
