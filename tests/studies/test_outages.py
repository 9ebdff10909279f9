"""Outages, put back into EPANET."""

import numpy as np
import pytest

import epagis
from epanet_moment import MODELS, EpanetMoment
from sketches import points, sketch


def scattered_valves(network):
    """A valve at one end or the other of about half the plain pipes."""
    random, pipes = np.random.default_rng(0), network.pipes.query("status == 'OPEN'")
    pipes = pipes[random.random(len(pipes)) < 0.55]
    valves = pipes[["dc_id", "geometry"]].assign(pipe=pipes["dc_id"], position=random.choice([0.01, 0.99], len(pipes)))
    return valves.assign(dc_id="V" + valves["pipe"], geometry=pipes.centroid)


@pytest.mark.parametrize("with_valves", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_shutting_the_reported_valves_leaves_the_reported_shortfall_in_epanet(tmp_path, name, with_valves):
    path, hours, metre = MODELS[name]
    network, required = epagis.read(path), 32 * metre
    valves = scattered_valves(network) if with_valves else None
    pipes = epagis.outages(network, valves, at=hours, required_pressure=required)
    assert (pipes["outage_outcome"] == "solved").all()
    segments = pipes.drop_duplicates("outage_segment").sort_values("outage_rank")
    assert segments["outage_total"].is_monotonic_decreasing
    assert (segments["outage_shortfall"] > 0).sum() > 5
    worst_shortfalls = segments.nlargest(15, "outage_shortfall")
    compared = 0
    with EpanetMoment(path, hours, tmp_path) as epanet:
        before = epanet.delivered([], required)
        full = epanet.delivered([], 0.11)
        for segment in [*worst_shortfalls.itertuples(), *segments.iloc[::25].itertuples()]:
            burst = epagis.outages(network, valves, at=hours, pipe=segment.dc_id, required_pressure=required)
            assert burst["outage_shortfall"].iloc[0] == segment.outage_shortfall
            dry = burst.attrs["inside"] + burst.attrs["downstream"]
            # A segment that holds a tank or reservoir still feeds its own junctions in EPANET, but a burst drains it.
            shut = {valve[1:] if with_valves else valve.partition("@")[0] for valve in burst.attrs["valves"]}
            after = epanet.delivered(shut, required)
            if after[burst.attrs["inside"]].sum() < 0.01:
                assert after[dry].sum() < 0.01
                compared += 1
            assert segment.outage_demand == pytest.approx(full[dry].sum(), rel=1e-3, abs=0.01)
            shortfall = max((before - after).drop(dry).sum(), 0)
            assert segment.outage_shortfall == pytest.approx(shortfall, rel=0.005, abs=1e-3 * full.max())
    assert compared > 15


def test_by_hand_what_is_cut_off_inside_and_downstream():
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0), "D": (400, 0), "E": (200, 100)}
    network = sketch(nodes, ["R-A", "A-B", "B-C", "C-D", "B-E", "E-A CV"])  # the check valve runs away from E
    valves = points({"V1": (110, 0), "V2": (290, 0), "V3": (200, 90)})
    burst = epagis.outages(network, valves, pipe="A-B")
    assert burst["dc_id"].tolist() == ["A-B", "B-C", "B-E"]
    assert burst.attrs == {"time": "0:00", "valves": ["V1", "V2", "V3"], "inside": ["B"], "downstream": ["C", "D", "E"]}
    assert burst.iloc[0][["outage_demand", "outage_demand_downstream", "outage_shortfall"]].tolist() == [4, 3, 0]
    assert epagis.outages(network, valves).set_index("dc_id")["outage_rank"][["R-A", "A-B", "C-D"]].tolist() == [
        1,
        2,
        3,
    ]


def test_an_unknown_pipe_is_named():
    with pytest.raises(epagis.DataError, match="no pipe 'Z'"):
        epagis.outages(sketch({"R": (0, 0), "A": (100, 0)}, ["R-A"]), pipe="Z")
