"""Fire flow at every junction and an outage of every pipe, in towns: python benchmarks/city.py [PIPES ...]

The peer of fire flow is the full solution at every junction, timed on a sample.
"""

import sys
import time
import warnings

import numpy as np

import epagis
from peers import heading, row
from towns import street_town

_SAMPLE = 32  # so few hydrants are solved in full


def _fire(network: epagis.Network) -> None:
    ids = network.junctions["dc_id"]
    start = time.perf_counter()
    flows = epagis.fire_flow(network).set_index("dc_id")["available_flow"]
    ours, sample = time.perf_counter() - start, ids[:: len(ids) // _SAMPLE][:_SAMPLE]
    start = time.perf_counter()
    epagis.fire_flow(network, [])
    middle = time.perf_counter()
    full = epagis.fire_flow(network, sample)["available_flow"].to_numpy()
    theirs = (time.perf_counter() - middle - (middle - start)) * len(ids) / _SAMPLE
    worst = np.abs(flows[sample] / full - 1).max()
    row(f"Fire flow, {len(network.pipes):,} pipes", ours, theirs, f"the sample differs by at most {worst:.2%}")


def _outages(network: epagis.Network) -> None:
    start = time.perf_counter()
    epagis.outages(network)
    print(f"  {f'Outages, {len(network.pipes):,} pipes':<34}{time.perf_counter() - start:9.3f} s", flush=True)


def main(*sizes: int) -> None:
    for study in (epagis.fire_flow, epagis.outages):  # this loads or compiles the engine
        study(street_town(6_400))
    heading("Studies of a whole town", "in full")
    for network in map(street_town, sizes or (10_000, 30_000)):
        _fire(network)
        _outages(network)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    main(*map(int, sys.argv[1:]))
