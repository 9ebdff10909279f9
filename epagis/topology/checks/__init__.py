"""Every fault of a model, with its place and its remedy."""

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.amounts import metres
from epagis.model.cells import TEXT
from epagis.model.network import Network, settled
from epagis.model.result_inputs import stale_results
from epagis.model.validation import Finding, find_faults
from epagis.topology.checks.geometry import drawing_findings
from epagis.topology.checks.grades import grade_findings
from epagis.topology.checks.subject import Subject
from epagis.topology.checks.supply import supply_findings
from epagis.topology.checks.suspects import suspect_findings
from epagis.topology.checks.ties import tie_findings


def check(network: Network, *, tolerance: str | float = 1.0) -> gpd.GeoDataFrame:
    """Find the faults of a model's graph, geometry and values.

    Parameters
    ----------
    network
        The model, which is left as it is.
    tolerance
        The widest gap between a dead end and a node or pipe that is reported: a distance such as ``"3 ft"``, or a
        number of metres.

    Returns
    -------
    geopandas.GeoDataFrame
        A point for each finding, errors first, with `severity`, `code`, `layer`, `dc_id` and `message`. An `error`
        leaves the model with no sound solution. A `warning` is likely to be a mistake. A finding on the whole model
        has no `dc_id` and no geometry.

    Raises
    ------
    DataError
        If the tolerance is no distance, or a cell cannot take its column's type.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> net.pipes.loc[net.pipes["dc_id"] == "P20", "diameter"] = 0
    >>> epagis.check(net)[["severity", "code", "dc_id"]].iloc[0].tolist()
    ['error', 'impossible-value', 'P20']
    """
    network = settled(network)
    subject = Subject(network)
    findings: list[Finding] = [
        *subject.located(find_faults(network)),
        *supply_findings(subject),
        *grade_findings(subject),
        *drawing_findings(subject, metres(tolerance)),
        *tie_findings(subject),
        *suspect_findings(subject),
    ]
    if stale := stale_results(network):
        findings.append(Finding("stale-results", "junctions", None, "", stale, "warning"))
    table = pd.DataFrame(findings, columns=list(Finding._fields))
    text = table[["severity", "code", "layer", "dc_id", "message"]].astype(TEXT)
    found = gpd.GeoDataFrame(text.mask(text == ""), geometry=np.asarray(table["geometry"], object), crs=network.crs)
    return found.sort_values(["severity", "code"], kind="stable", ignore_index=True)
