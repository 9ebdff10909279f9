"""A model of four pipes, and ways to vary it."""

import pandas as pd

import epagis

SMALL = """\
[JUNCTIONS]
J1 10 5
J2 10 5
J3 10 5
[RESERVOIRS]
R 60
[PIPES]
Main R J1 1000 150 120
East J1 J2 400 100 120
North J1 J3 300 100 120
Cross J2 J3 500 100 120
[OPTIONS]
UNITS LPS
HEADLOSS H-W
[COORDINATES]
R 500000 5000000
J1 501000 5000000
J2 501400 5000000
J3 501000 5000300
[END]

"""


def edited(*swaps, text=SMALL):
    for old, new in swaps:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def model(folder, text=SMALL):
    (path := folder / "model.inp").write_text(text)
    return epagis.read(path, crs="EPSG:32633")


def value(frame, dc_id, column):
    return frame.loc[frame["dc_id"] == dc_id, column].item()


def with_changes(network, *rows):
    """The network with a scenario `s`, as a user would type it."""
    network = network.copy()
    network.other_layers["scenarios"] = pd.DataFrame({"scenario": ["s"]})
    changes = pd.DataFrame(rows, columns=["action", "layer", "dc_id", "field", "value"])
    network.other_layers["scenario_changes"] = changes.assign(scenario="s")
    return network
