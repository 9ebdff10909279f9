"""How soon a profile answers a click on Net6, against networkx's shortest path alone: python benchmarks/profiles.py

A click is the plugin's question about the run that it keeps, with the answer as JSON. The bar is 0.2 s.
"""

import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import epagis
from epagis.tasks.commands.dock_profile import profile_values
from epagis.tasks.session import remembering
from peers import heading, packaged, row, seconds

_CLICKS = 10


def profiles() -> None:
    heading("A profile on Net6: the slowest of ten", "networkx")
    path = packaged("wntr", "Net6")
    network = epagis.read(path)
    pairs = np.random.default_rng(0).choice(network.junctions["dc_id"].to_numpy(object), (_CLICKS, 2)).tolist()
    theirs = seconds(lambda: nx.shortest_path(epagis.to_networkx(network).to_undirected(), *pairs[0], "length"))

    def click(places: list[str], position: int = 0) -> None:
        json.dumps(profile_values(path, path, places, position).data)

    with remembering(), tempfile.TemporaryDirectory() as folder:
        epagis.tasks.run(path, Path(folder, "results.gpkg"))
        row("The first click after a run", seconds(partial(click, pairs[0][::-1])), theirs)
        row("One place", max(seconds(partial(click, pair[:1])) for pair in pairs), theirs)
        row("Two places", max(seconds(partial(click, pair)) for pair in pairs), theirs)
        row("A step of the slider", max(seconds(partial(click, pairs[-1], n)) for n in range(_CLICKS)), theirs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    profiles()
