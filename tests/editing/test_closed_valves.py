"""A closed isolation valve shuts its pipe, however it reached the model."""

import pandas as pd
import pytest

import epagis
from editing.test_identity import ENDS, PLACES, heads, loop
from epagis import Action, Control
from kit.sketches import lines, points
from kit.stored_layers import METRIC, read_quietly, store

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from:epagis.EpagisWarning")
VALVES = {
    "drawn": lambda: points({"V": (1200, 0)}, status="CLOSED"),
    "in other words": lambda: points({"V": (1200, 1)}, STATUS="shut").to_crs(4326),
    "tied": lambda: points({"V": (1200, 0)}, status="CLOSED", pipe="P2", position=0.5),
    "not drawn": lambda: pd.DataFrame({"dc_id": ["V"], "status": "closed", "pipe": "P2"}),
}


def flow(network):
    return float(epagis.simulate(network).links["flow"]["P2"].iloc[0])


def shut_heads():
    return heads(loop(pipes=loop().pipes.assign(status=["OPEN", "CLOSED", "OPEN", "OPEN"])))


@pytest.mark.slow
@pytest.mark.parametrize("valves", VALVES)
@pytest.mark.parametrize("pipe_is", ["plain", "a check valve", "opened by a control"])
@pytest.mark.parametrize("later", [False, True])
def test_given_to_the_constructor_or_later(valves, pipe_is, later):
    routes = {name: [PLACES[node] for node in ends] for name, ends in ENDS.items()}
    pipes = lines(routes, length=[1000, 400, 300, 500], diameter=[200.0, 80, 150, 50], roughness=120.0)
    pipes["status"] = ["OPEN", "CV" if pipe_is == "a check valve" else "OPEN", "OPEN", "OPEN"]
    controls = [Control(Action("P2", "OPEN"), "TIME", 0)] if pipe_is == "opened by a control" else []
    others = {"isolation_valves": VALVES[valves]()}
    network = loop(pipes=pipes, controls=controls, other_layers={} if later else others)
    if later:
        network.other_layers = others
    assert heads(network)["J2"] == pytest.approx(shut_heads()["J2"], abs=1e-3)


def test_a_control_that_is_added_later_does_not_open_it():
    network = loop(other_layers={"isolation_valves": VALVES["tied"]()})
    network.controls.append(Control(Action("P2", "OPEN"), "TIME", 0))
    assert flow(network) == pytest.approx(0, abs=1e-3)


def test_opening_it_again_opens_the_pipe():
    network = loop(other_layers={"isolation_valves": VALVES["drawn"]()})
    network.other_layers["isolation_valves"]["status"] = "OPEN"
    assert flow(network) == pytest.approx(flow(loop()))


@pytest.mark.filterwarnings("ignore:An INP file has no place:epagis.EpagisWarning")
def test_in_another_programs_file_and_in_the_written_inp(tmp_path):
    layers = {name: getattr(loop(), name) for name in ("reservoirs", "junctions", "pipes")}
    store(layers | {"isolation_valves": VALVES["drawn"]()}, path := tmp_path / "m.gpkg")
    epagis.write(read_quietly(path, **METRIC), tmp_path / "m.inp")
    assert heads(epagis.read(tmp_path / "m.inp")) == pytest.approx(shut_heads(), abs=1e-3)


@pytest.mark.slow
def test_a_valve_that_is_not_in_service_shuts_nothing(tmp_path):
    valves = VALVES["tied"]().assign(installation_date="2030-01-01")
    epagis.write(loop(other_layers={"isolation_valves": valves}), path := tmp_path / "m.gpkg")
    flows = [flow(read_quietly(path, as_of=day)) for day in ("2029-01-01", "2031-01-01")]
    assert flows == pytest.approx([flow(loop()), 0])
