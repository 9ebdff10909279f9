"""Repair the faults that a check finds in a model's drawing."""

from collections.abc import Iterable, Sequence

import numpy as np
import shapely

from epagis.building.mending import MENDERS, findings_to_mend
from epagis.errors import DataError, counted, option, some_of
from epagis.model.amounts import metres
from epagis.model.network import Network, conformed
from epagis.model.plane import SAME_PLACE, Plane, as_points
from epagis.model.validation import Finding
from epagis.printing import TextTable
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions

_USUAL = ("coincident-nodes", "near-miss", "missed-tee")  # the other findings may be right as they are
_PRINTED = 10  # of each kind


@study("Repair")
def repair(
    network: Network,
    kinds: Iterable[str] | str = (),
    *,
    ids: Iterable[str] | str = (),
    at: Sequence[tuple[float, float]] = (),
    tolerance: str | float = 1.0,
) -> Answer:
    """Repair findings of a check, as a build would.

    Parameters
    ----------
    network
        The model, which is left as it is.
    kinds
        The codes of the findings: `coincident-nodes`, `near-miss` and `missed-tee`, which are the default, and
        `crossing`, `lone-source`, `duplicate-pipe` and `lone-node`.
    ids, at
        Only the findings of these features, and only those at these coordinates.
    tolerance
        As for `check`.

    Returns
    -------
    Answer
        Its `network` is the repaired model, `figures["changes"]` lists each change, and `cautions` say what was left.

    Raises
    ------
    DataError
        A kind has no repair, or two features share an ID.

    Examples
    --------
    >>> epagis.repair(epagis.read("town.inp")).summary["Repaired"]
    '0 findings'
    """
    codes, wanted = ({each} if isinstance(each, str) else set(each) for each in (kinds, ids))
    if unknown := sorted(codes - MENDERS.keys()):
        raise DataError(f"There is no repair for {some_of(unknown)}. In {option('kinds')}, use {', '.join(MENDERS)}.")
    changed, reach = conformed(network), metres(tolerance)
    done: list[Finding] = []
    left: list[Finding] = []
    rows, unmet = [], set(wanted)
    for code in (code for code in MENDERS if code in (codes or _USUAL)):
        found = [each for each in findings_to_mend(changed, code, reach) if not wanted or each.dc_id in wanted]
        if found := _only_at(found, at, changed):
            unmet -= {each.dc_id for each in found}
            changed, made, refused = MENDERS[code](changed, found)
            done, left = done + made, left + refused
            rows += [[code, each.message] for each in made[:_PRINTED]]
            rows += [[code, f"and {len(made) - _PRINTED:,} more"]] if len(made) > _PRINTED else []
    reasons = [each.message for each in left]
    if unmet:
        reasons.append(f"A check gives no such finding for {some_of(sorted(unmet))} at a tolerance of {reach:g} m.")
    return make_answer(
        MapView(changed),
        {"pipes": changed.pipes},
        {"Repaired": counted(len(done), "findings"), "Left": counted(len(left), "findings") if left else ""},
        conditions={"tolerance": f"{reach:g} m"},
        cautions=[cautions("not-repaired", reasons)],
        figures={"repaired": len(done), "left": len(left), "changes": [_change(each) for each in done]},
        tables=[TextTable([["Finding", "Change"], *rows], left=2)] if rows else [],
        network=changed,
    )


def _only_at(found: list[Finding], places: Sequence[tuple[float, float]], network: Network) -> list[Finding]:
    if not found or not len(places):
        return found
    plane = Plane.of(network.pipes)
    tree = shapely.STRtree(plane.shapes(np.array([each.geometry for each in found], object)))
    rows = tree.query(plane.shapes(as_points(np.array(places, float))), "dwithin", SAME_PLACE)[1]
    return [found[row] for row in np.unique(rows)]


def _change(finding: Finding) -> dict[str, object]:
    x, y = (None, None) if finding.geometry is None else (finding.geometry.x, finding.geometry.y)
    return {"code": "repaired", "message": finding.message, "layer": finding.layer, "id": finding.dc_id, "x": x, "y": y}
