"""Warnings for a model that has just been read, where what is drawn is not what will be solved."""

import numpy as np

from epagis.errors import some_of
from epagis.model.measure import ground_lengths
from epagis.model.network import Network
from epagis.topology.checks.geometry import end_findings
from epagis.topology.checks.subject import Subject
from epagis.topology.checks.ties import tie_findings

_AGREEING = 0.01
_FOLLOWING = 1 / 3  # if this share of the lengths agree with their lines, they were once measured from them
_FAR = 0.05
_SLACK = 1.0  # metres
_TROUBLES = {
    "end-mismatch": "are not drawn from their node1 to their node2, and are solved by those columns",
    "valve-mismatch": "disagree with the status of their pipes, and the pipes are solved as they are",
    "tie-mismatch": "lie nearer to another pipe than to the one that their column `pipe` names",
}


def disagreements(network: Network) -> list[str]:
    """A sentence for each kind of disagreement between the drawing and the columns of a settled network."""
    if (origin := network.provenance.origin) is None:  # the lines of an INP file are made from its columns
        return []
    subject, found = Subject(network), dict[tuple[str, str], list[str]]()
    for finding in (*(() if origin.ends_meet else end_findings(subject)), *tie_findings(subject, with_cells=False)):
        found.setdefault((finding.code, finding.layer), []).append(finding.dc_id)
    told = [
        f"The {layer.replace('_', ' ')} {some_of(ids)} {_TROUBLES[code]}. A check of the model shows where."
        for (code, layer), ids in found.items()
    ]
    if origin.unrecorded and len(rows := _left_behind(subject)):
        told.append(
            f"The pipes {some_of(network.pipes['dc_id'].iloc[rows])} have a length that differs from their lines, and "
            "are solved with that length. If you have redrawn them, clear their lengths to have them measured."
        )
    if told and origin.unrecorded:
        told[0] = f"These layers have no record of what was edited, so their columns were taken as they are. {told[0]}"
    return told


def _left_behind(subject: Subject) -> np.ndarray:
    """The pipes whose lengths are not those of their lines, in a model where many are."""
    stated = subject.columns.number("pipes", "length") * subject.metres_per_length
    drawn = ground_lengths(subject.network.pipes.geometry)
    drawn = drawn if subject.network.crs else drawn * subject.metres_per_length
    off = abs(stated - drawn)
    if not len(off) or np.mean(off <= _AGREEING * stated) < _FOLLOWING:
        return np.empty(0, int)
    return np.flatnonzero((off > _FAR * stated) & (off > _SLACK + _AGREEING))
