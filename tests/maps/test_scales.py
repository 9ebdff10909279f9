"""Class breaks and colours."""

import numpy as np
import pandas as pd
import pytest

from epagis.maps.scales import COOL, UNCHANGED, WARM, diverging_scale, ramp, scale_for
from epagis.maps.themes import Graduated
from epagis.model.units import Units
from kit.legends import holds

METRIC = Units("LPS", "METERS", "H-W", quality="h")
# Shares of linear red, green and blue in the lightness that is seen with full colour vision, and with no long-wave or
# no medium-wave cones (the M and L rows of Viénot, Brettel and Mollon's 1999 matrix).
EYES = [(0.2126, 0.7152, 0.0722), (3.456, 27.155, 3.867), (17.882, 43.516, 4.119)]


@pytest.mark.parametrize("anchors", [WARM, COOL])
@pytest.mark.parametrize("eye", EYES)
def test_ramps_darken_at_every_step_for_colour_blind_readers(anchors, eye):
    colours = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp(anchors, 8)]) / 255
    lightness = 116 * np.cbrt(colours**2.2 @ eye / sum(eye)) - 16
    assert (np.diff(lightness) < -5).all()


@pytest.mark.parametrize("column", ["result_head", "result_flow", "result_quality", "mine"])
@pytest.mark.parametrize("size", [1e-4, 0.7, 130, 4e5])
def test_breaks_are_round_and_labels_hold_their_values(column, size):
    values = np.float32(size * np.random.default_rng(0).lognormal(0, 1, 200))
    scale = scale_for("pipes" if column == "result_flow" else "junctions", column, values, METRIC)
    assert 2 <= len(scale.breaks) <= 6
    assert all(float(f"{edge:.2g}") == edge for edge in scale.breaks)
    assert all(map(holds, np.array(scale.labels)[scale.classify(values)], values))


def test_pressure_has_customary_breaks_and_a_class_for_negative_values():
    assert scale_for("junctions", "result_pressure", [35, 55], METRIC).breaks == (20, 30, 40, 50, 60, 80)
    assert scale_for("junctions", "result_pressure", [-2, 35, 55], METRIC).labels[:2] == ["< 0", "0 – 20"]


def test_customary_breaks_give_way_where_they_would_show_nothing():
    values = np.linspace(2, 12, 50)
    assert len(set(scale_for("junctions", "result_pressure", values, METRIC).classify(values))) > 3


@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [7.5, 7.5], [np.inf, 1]])
def test_values_with_no_spread_still_have_a_legend(values):
    scale = scale_for("junctions", "result_head", values, METRIC)
    assert len(scale.labels) == len(scale.colours) > 0


@pytest.mark.parametrize("largest", [1e-5, 0.3, 7, 4000])
def test_a_diverging_scale_mirrors_about_zero_and_leaves_the_dead_band_grey(largest):
    scale = diverging_scale("Change", "m", np.linspace(-largest / 3, largest, 50), 0.1)
    assert scale.breaks == tuple(-edge for edge in reversed(scale.breaks))
    assert len(set(scale.colours)) == len(scale.breaks) + 1 <= 9
    assert list(scale.colour([-0.09, 0, 1e-5, 0.09])) == [UNCHANGED] * 4
    assert UNCHANGED not in scale.colour([-0.11, 0.11])


def test_each_pipe_size_can_have_a_class_of_its_own():
    pipes = pd.DataFrame({"diameter": [304.8, 1016.0, 406.4, 304.8, np.nan]})
    legend = Graduated("diameter", each_value=True).fit("pipes", pipes, Units("LPS", "METERS", "H-W"))
    labels = [[*legend.marks, legend.other][number].label for number in legend.classify(pipes)]
    assert labels == ["Diameter 304.8 mm", "Diameter 1016 mm", "Diameter 406.4 mm", "Diameter 304.8 mm", "No value"]
