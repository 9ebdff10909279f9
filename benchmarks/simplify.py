"""Simplifying, against WNTR's skeletonize, and on towns of any size: python benchmarks/simplify.py [PIPES ...]

epagis's time includes its runs of both models: over their whole duration, as by default, and at one moment. WNTR
solves one moment of the full model, and none of the small one. The error is the mean change in head at the junctions
that stay, over the first six hours.
"""

import sys
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import chdir
from functools import partial
from pathlib import Path

import wntr

import epagis
from peers import best_in_turn, heading, packaged, row, seconds
from towns import street_town

_INCHES = 12


def _remark(full: epagis.Network, small: epagis.Network) -> str:
    kept = small.junctions["dc_id"]
    before, after = (epagis.simulate(each, duration=6, quality=False).nodes["head"][kept] for each in (full, small))
    return f"{len(kept):,} junctions, {(after - before).abs().to_numpy().mean():.3f} ft"


def simplify(sizes: Sequence[int] = (10_000, 100_000, 1_000_000)) -> None:
    heading(f"Simplifying up to {_INCHES} inches", "WNTR")
    for name in ("ky4", "Net6"):
        path = packaged("wntr", name)
        network, peer = epagis.read(path), wntr.network.WaterNetworkModel(str(path))
        ours = {
            name: partial(epagis.simplify, network, _INCHES),
            f"{name}, one moment": partial(epagis.simplify, network, _INCHES, duration=0),
        }
        theirs = partial(wntr.morph.skeletonize, peer, _INCHES * 0.0254)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):  # WNTR leaves its files where it runs
            wntr.network.write_inpfile(theirs(), "theirs.inp")
            remark = _remark(network, epagis.read(Path("theirs.inp")))
            *times, their_time = best_in_turn(*(partial(seconds, call) for call in (*ours.values(), theirs)))
        for (case, call), taken in zip(ours.items(), times, strict=True):
            row(case, taken, their_time, f"{_remark(network, call())} against {remark}")
    print("\nSimplifying a town up to 200 mm")
    for size in sizes:
        taken = seconds(partial(epagis.simplify, street_town(size), 200))
        print(f"  {size:>9,} pipes{taken:9.2f} s{taken / size * 1e6:8.1f} µs a pipe", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    simplify(*[[int(size) for size in sys.argv[1:]]] * (len(sys.argv) > 1))
