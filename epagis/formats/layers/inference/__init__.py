"""What the user changed wins: bring the columns into line with the edits made since a baseline.

Each step looks only at the features that differ from the baseline, and at their neighbours.
"""

from collections.abc import Mapping
from typing import Any

from epagis.formats.layers.inference.draft import Draft
from epagis.formats.layers.inference.elevations import fill_elevations
from epagis.formats.layers.inference.ends import follow_ends
from epagis.formats.layers.inference.joints import Joints
from epagis.formats.layers.inference.lengths import mark_lengths, measure_lengths
from epagis.formats.layers.inference.pieces import settle_families
from epagis.formats.layers.inference.references import follow_references
from epagis.formats.layers.inference.tees import make_tees
from epagis.formats.layers.inference.tied_points import follow_tied_points
from epagis.model.baseline import Record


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
