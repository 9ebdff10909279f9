"""Whatever names a feature follows it to a new ID or into a merged pipe, and notices that it was deleted."""

import numpy as np
import pyarrow as pa

from epagis.errors import some_of
from epagis.model.edits.draft import DELETED, Draft
from epagis.model.ids import id_group
from epagis.model.references import EITHER, Reference, digest, of_either, operation_with, renamed
from epagis.model.rows import is_among, text_of
from epagis.model.scenario_names import renamed_cells, scenario_ids, scenario_tables
from epagis.model.schema import ENDS, LINK_LAYERS, NODE_LAYERS


def follow_references(draft: Draft) -> None:
    """A name means the feature that had it in the record, unless the user has already put the new IDs in its place."""
    draft.mark_reused_ids("links")
    if any(draft.renamed.values()):
        node_ids = pa.concat_arrays([text_of(draft.old[layer], "dc_id") for layer in NODE_LAYERS])
        renames = draft.renamed | {EITHER: of_either(draft.renamed, node_ids)}
        of_operation = {}
        for reference, names in draft.references.items():
            new = renamed(names, _to_follow(draft, reference, names, renames[reference.group]))
            if reference.holder in draft.operation:
                of_operation[reference] = new
            else:
                rows = np.flatnonzero(is_among(names, renames[reference.group]))
                draft.set(reference.holder, reference.field, rows, new.take(rows).to_numpy(zero_copy_only=False))
        draft.operation = operation_with(draft.operation, of_operation)
        _follow_in_scenarios(draft)
    _find_deleted(draft)


def _to_follow(draft: Draft, reference: Reference, names: pa.Array, new_ids: dict[str, str]) -> dict[str, str]:
    """The renames that one column or setting still needs.

    It matters only for an ID that has passed from one feature to another, as in a swap or a shifted renumbering.
    """
    if reference.field == "pipe":
        draft.former_ties[reference.holder] = names
    passed_on, recorded = new_ids.keys() & new_ids.values(), draft.old_references.get(str(reference))
    if not passed_on or digest(names) == recorded:
        return new_ids
    as_it_was = renamed(names, {new: old for old, new in new_ids.items()})
    if digest(as_it_was) == recorded:
        if reference.field == "pipe":
            draft.former_ties[reference.holder] = as_it_was
        return {old: new for old, new in new_ids.items() if old not in passed_on}
    if doubtful := names.filter(is_among(names, passed_on)).unique().to_pylist():
        draft.notes.append(
            f"The {reference.holder.replace('_', ' ')} name {some_of(doubtful)}, and those IDs have passed to other "
            "features. Each was taken to mean the feature that had it before, and was changed to that feature's new "
            "ID. Check any that you typed after you changed the IDs."
        )
    return new_ids


def _follow_in_scenarios(draft: Draft) -> None:
    """A feature that a scenario adds gives up its ID to one of the base, or their rows could not be told apart."""
    others, renames = draft.parts["other_layers"], {}
    for group, new_ids in draft.renamed.items():
        taken = set(new_ids.values()) - new_ids.keys()
        giving_way = [i for i in dict.fromkeys(scenario_ids(others, group, added=True)) if i in taken] if taken else []
        moved = dict(zip(giving_way, draft.piece_ids(group, giving_way), strict=True))
        renames[group] = new_ids | moved
        if moved:
            draft.notes.append(
                f"The IDs {some_of(moved)} are now those of features of the base. The features that scenarios add "
                f"under those IDs are now called {some_of(moved.values())}."
            )
    for table, frame in scenario_tables(others):
        for field, cells in renamed_cells(frame, renames).items():
            draft.set(table, field, np.arange(len(frame)), cells)


def _find_deleted(draft: Draft) -> None:
    for layer in draft.parent:
        if len(gone := draft.deleted_ids(layer)):
            names = draft.named(id_group(layer))
            if layer in NODE_LAYERS:
                names = pa.concat_arrays([names, *(draft.text(name, end) for name in LINK_LAYERS for end in ENDS)])
            gone = renamed(gone, {o: n for o, n in draft.renamed[id_group(layer)].items() if n.endswith(DELETED)})
            draft.deleted |= dict.fromkeys(names.filter(is_among(names, gone)).to_pylist(), layer)
