"""A model in other units, or another CRS, has the same solution in EPANET."""

import warnings

import numpy as np
import pytest
from pyproj import Transformer

import epagis
from epagis.cli import main
from kit.inp_files import EVERYTHING, NETWORKS, SMALL, epanet_output, saved
from kit.stored_layers import read_quietly

# From the definitions of the units, in litres per second.
FLOWS = {"CFS": 28.3168, "GPM": 0.0630902, "MGD": 43.8126, "IMGD": 52.6168, "AFD": 14.2764, "LPS": 1, "LPM": 1 / 60}
FLOWS |= {"MLD": 11.5741, "CMH": 1 / 3.6, "CMD": 1 / 86.4, "CMS": 1000}
US = ("CFS", "GPM", "MGD", "IMGD", "AFD")


def solution(network, path):
    """EPANET's heads in metres, flows in litres per second, and quality."""
    epagis.write(network, path)
    results, units = epagis.read_results(epanet_output(path)), network.options.units
    head = results.nodes["head"] * (0.3048 if units in US else 1)
    return head, results.links["flow"] * FLOWS[units], results.nodes["quality"]


def converted(network, units, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epagis.EpagisWarning)
        return epagis.convert_units(network, units, **more)


def assert_same_solution(first, second, folder):
    before, after = solution(first, folder / "before.inp"), solution(second, folder / "after.inp")
    np.testing.assert_allclose(after[0], before[0], atol=0.002)
    np.testing.assert_allclose(after[1], before[1], rtol=3e-4, atol=0.002)  # EPANET's flow factors have 4 or 5 digits
    np.testing.assert_allclose(after[2], before[2], rtol=1e-3, atol=0.002)


@pytest.mark.parametrize(("units", "pressure"), [("GPM", None), ("CFS", "FEET"), ("CMS", "BAR"), ("CMD", "KPA")])
def test_every_section_converts(tmp_path, units, pressure):
    # EPANET 2.3.5 misreads a metric POWER, so that pump gets a curve.
    network = epagis.read(saved(tmp_path, EVERYTHING.replace("POWER 4.5", "HEAD HC")))
    assert_same_solution(network, converted(network, units, pressure_units=pressure), tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No water quality was run")
@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("dw-laminar-viscosity", "AFD"),
        ("roughness-correlation-dw", "MGD"),
        ("wall-order-1-diffusivity", "IMGD"),
        ("rules-flow-status-setting", "CMS"),
        ("rules-node-attributes", "LPS"),
        ("units-gpm-pressure-feet", "MLD"),
        ("units-imgd-pressure-meters", "CMH"),
        ("units-mgd", "LPM"),
    ],
)
def test_other_models_convert(tmp_path, name, units):
    network = read_quietly(NETWORKS / f"{name}.inp")
    assert network.options.units != units
    assert_same_solution(network, converted(network, units), tmp_path)


def test_values_are_those_of_a_hand_calculation(tmp_path):
    network = epagis.read(saved(tmp_path, SMALL.replace("LPS", "GPM") + "[PUMPS]\nPU R1 J1 POWER 10"))
    network.pipes["depth"] = 3.0
    with pytest.warns(epagis.EpagisWarning, match="'PU' is now in kW"):
        metric = epagis.convert_units(network, "lps")
    assert metric.pipes.loc[0, ["length", "diameter", "roughness", "depth"]].tolist() == [30.48, 5080, 120, 3]
    assert metric.pumps["power"][0] == 7.457
    assert network.pipes["length"][0] == 100


@pytest.mark.slow
def test_result_columns_convert_to_what_epanet_gives_in_the_new_units(tmp_path):
    def attached(network):
        epagis.write(network, tmp_path / "run.inp")
        return epagis.read_results(epanet_output(tmp_path / "run.inp")).attach(network, at="4:00")

    network = epagis.read(saved(tmp_path, EVERYTHING.replace("POWER 4.5", "HEAD HC")))
    ours, theirs = converted(attached(network), "GPM"), attached(converted(network, "GPM"))
    for layer in ("junctions", "tanks", "pipes", "pumps", "valves"):
        got, wanted = (getattr(each, layer).filter(like="result_").select_dtypes(float) for each in (ours, theirs))
        np.testing.assert_allclose(got, wanted, rtol=2e-3, atol=0.01, err_msg=layer)


def test_a_curve_with_two_uses_is_copied_and_an_unused_one_is_named(tmp_path):
    more = "[PUMPS]\nPU R1 J1 HEAD C\n[CURVES]\nC 10 50\nSPARE 1 1\n[ENERGY]\nPUMP PU EFFIC C"
    with pytest.warns(epagis.EpagisWarning) as caught:
        network = epagis.convert_units(epagis.read(saved(tmp_path, SMALL + more)), "CFS")
    heights = network.curves.set_index("dc_id")["dc_y"]
    assert heights[network.pumps["head_curve"][0]] == pytest.approx(50 / 0.3048)
    assert heights[network.pumps["efficiency_curve"][0]] == 50
    assert any("'SPARE' were not converted" in str(warning.message) for warning in caught)


def test_the_command_converts_units_and_crs(tmp_path, capsys):
    source, target = saved(tmp_path, EVERYTHING), tmp_path / "feet.inp"
    arguments = ["convert", str(source), str(target), "--crs", "EPSG:32633", "--to-crs", "EPSG:4326", "--units", "gpm"]
    assert main(arguments) == 0
    assert "9 junctions, 1 reservoir, 2 tanks, 9 pipes, 3 pumps, 7 valves; GPM; WGS 84" in capsys.readouterr().out
    network, project = epagis.read(target), Transformer.from_crs(32633, 4326, always_xy=True).transform
    assert network.pipes.geometry[0].coords[1] == pytest.approx(project(500300, 5000150), abs=1e-10)
    assert network.labels.geometry[0].coords[0] == pytest.approx(project(500000, 5000050), abs=1e-10)
    assert network.pipes["length"][0] == pytest.approx(660.5 / 0.3048)
    assert (network.backdrop.units, round(network.backdrop.dimensions[0])) == ("DEGREES", 15)
    assert main(arguments) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("target", "flags", "message"),
    [
        ("out.inp", ["--to-crs", "EPSG:4326"], "has no CRS"),
        ("out.inp", ["--crs", "EPSG:32633", "--to-crs", "nonsense"], "Give a CRS such as"),
        ("out.inp", ["--crs", "EPSG:4326", "--to-crs", "EPSG:32633"], "Is the model really in WGS 84"),
        ("out.docx", [], "out.docx"),
    ],
)
def test_the_command_refuses_clearly(tmp_path, capsys, target, flags, message):
    assert main(["convert", str(saved(tmp_path, EVERYTHING)), str(tmp_path / target), *flags]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / target).exists()
