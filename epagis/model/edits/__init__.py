"""What the user changed wins: bring the columns into line with the edits made since a baseline.

Each step looks only at the features that differ from the baseline, and at their neighbours.
"""

from collections.abc import Mapping
from typing import Any

from epagis.model.baseline import Record
from epagis.model.edits.draft import Draft
from epagis.model.edits.elevations import fill_elevations
from epagis.model.edits.ends import follow_ends
from epagis.model.edits.joints import Joints
from epagis.model.edits.lengths import mark_lengths, measure_lengths
from epagis.model.edits.pieces import settle_families
from epagis.model.edits.references import follow_references
from epagis.model.edits.tees import make_tees
from epagis.model.edits.tied_points import follow_tied_points


def follow_edits(parts: Mapping[str, Any], old: Record, now: Record, metric: bool) -> Draft:
    """`parts` are those of a network, with tidied frames, which are not changed. `now` is their record."""
    draft = Draft(parts, old, now)
    joints = Joints(draft)
    mark_lengths(draft)
    links = follow_ends(draft, joints)
    settle_families(draft, joints, links)
    make_tees(draft, joints, links)
    follow_references(draft, joints)
    follow_tied_points(draft, joints)
    fill_elevations(draft, joints)
    measure_lengths(draft, metric)
    return draft
