"""What following a user's edits adds to the time of reading a model.

    python benchmarks/editing.py [PIPES]

A GeoPackage of a million pipes, by default, is read three ways: with its record of edits taken out, unedited, and after
20 edits. Each figure is the processor time of the best of five reads. Reads differ by a tenth or more by chance, so the
work on the record is also timed inside the read of the unedited model, to which it may add at most 10 %. Edits cost
more, but only until a run has stored what was inferred.
"""

import cProfile
import gc
import pstats
import shutil
import sqlite3
import statistics
import sys
import tempfile
import time
import warnings
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pyogrio
import shapely
from shapely.ops import substring

import epagis
from epagis.formats.layers.record_table import StoredBaseline
from towns import street_town

MOST_ADDED = 0.10
_OF_EACH_KIND = 5


def edit(path: Path) -> None:
    """Split pipes, reverse some, delete some, and draw branches off the sides of others."""
    pipes = pyogrio.read_dataframe(path, layer="pipes", fid_as_index=True)
    chosen = pipes.sample(4 * _OF_EACH_KIND, random_state=0)
    split, turned, _, teed = (chosen.iloc[kind::4] for kind in range(4))
    halves = [[substring(line, *span, normalized=True) for line in split.geometry] for span in ((0, 0.5), (0.5, 1))]
    middles = shapely.get_coordinates(teed.interpolate(0.5, normalized=True))
    branches = gpd.GeoDataFrame(geometry=[shapely.LineString([xy, xy + 9]) for xy in middles], crs=pipes.crs)
    with closing(sqlite3.connect(path)) as database, database:
        database.executemany("DELETE FROM pipes WHERE fid = ?", [(int(f),) for f in chosen.index.drop(teed.index)])
    for added in (
        *(split.set_geometry(lines, crs=pipes.crs) for lines in halves),
        turned.set_geometry(turned.reverse()),
        branches.assign(diameter=100.0, roughness=120.0),
    ):
        pyogrio.write_dataframe(added, path, layer="pipes", append=True)


def seconds_to_read(path: Path) -> float:
    gc.collect()
    start = time.process_time()
    network = epagis.read(path)
    seconds = time.process_time() - start
    assert bool(network.provenance.inferred) == (path.stem == "edited")
    return seconds


def added_by_the_record(path: Path) -> float:
    """The time spent in opening the record and comparing with it, as a share of the rest of the read."""
    profile = cProfile.Profile(time.process_time)
    profile.runcall(epagis.read, path)
    calls = pstats.Stats(profile).stats
    codes = (each.__code__ for each in (epagis.read, StoredBaseline.__init__, StoredBaseline.is_still))
    whole, *parts = (calls[code.co_filename, code.co_firstlineno, code.co_name][3] for code in codes)
    return sum(parts) / (whole - sum(parts))


def main(pipes: int = 1_000_000) -> int:
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    with tempfile.TemporaryDirectory() as folder:
        bare, unedited, edited = paths = [Path(folder, f"{name}.gpkg") for name in ("bare", "unedited", "edited")]
        epagis.write(street_town(pipes), unedited)
        edit(Path(shutil.copy(unedited, edited)))
        with closing(sqlite3.connect(shutil.copy(unedited, bare))) as database, database:
            database.execute("DROP TABLE epagis_record")
            database.execute("DELETE FROM gpkg_contents WHERE table_name = 'epagis_record'")
        rounds = [[seconds_to_read(path) for path in paths] for _ in range(5)]
        added = [added_by_the_record(unedited) for _ in range(5)]
    base, *others = map(min, zip(*rounds, strict=True))
    print(f"{pipes:,} pipes, with no record: {base:.2f} s")
    for name, seconds in zip(("unedited", f"after {4 * _OF_EACH_KIND} edits"), others, strict=True):
        print(f"{name}: {seconds:.2f} s, {seconds / base - 1:+.1%}")
    print(f"the record, inside a read: {statistics.mean(added):+.1%}, from {min(added):+.1%} to {max(added):+.1%}")
    return int(statistics.mean(added) > MOST_ADDED)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
