"""What the user changed wins: bring the columns into line with the edits made since a baseline.

Each step looks only at the features that differ from the baseline, and at their neighbours. All of it works on frames,
beneath `Network`.
"""

from epagis.model.baseline import Baseline
from epagis.model.closed_valves import VALVES
from epagis.model.edits.draft import Draft
from epagis.model.edits.elevations import fill_elevations
from epagis.model.edits.ends import follow_ends
from epagis.model.edits.joints import Joints
from epagis.model.edits.lengths import mark_lengths, measure_lengths
from epagis.model.edits.pieces import settle_families
from epagis.model.edits.references import follow_references
from epagis.model.edits.splits import follow_splits
from epagis.model.edits.tees import make_tees
from epagis.model.edits.tied_points import follow_loggers, tie_points, trace_points
from epagis.model.edits.valves import follow_valves
from epagis.model.references import Parts
from epagis.model.schema import TIED_LAYERS
from epagis.model.units import METRIC_FLOW_UNITS


def follow_edits(parts: Parts, old: Baseline, now: Baseline) -> Draft:
    """`parts` are those of a network, with tidied frames, which are not changed. `now` is their baseline."""
    draft = Draft(parts, old, now)
    joints = Joints(draft)
    trace_points(draft)
    mark_lengths(draft)
    links = follow_ends(draft, joints)
    settle_families(draft, joints, links)
    make_tees(draft, joints, links)
    follow_references(draft)
    tie_points(draft, joints, VALVES)
    follow_valves(draft, joints)  # it may cut pipes, so the other points come after it
    for layer in TIED_LAYERS:
        if layer != VALVES:
            tie_points(draft, joints, layer)
    follow_loggers(draft)
    follow_splits(draft)
    fill_elevations(draft, joints)
    measure_lengths(draft, parts["options"].units in METRIC_FLOW_UNITS)
    return draft
