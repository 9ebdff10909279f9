"""Move pipes into and out of PostGIS, beside ogr2ogr, on a server that this script starts.

    python benchmarks/postgis.py [PIPES] [REPEATS]

Both programs run as commands, so starting Python counts against epagis. Both take the same GeoPackage: the pipes,
their junctions and the model's other tables. Both use COPY and build spatial indexes. epagis also stores styles.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psycopg

import epagis
from towns import street_town

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from kit.postgres_server import running_server


def seconds(*command: object) -> float:
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main(pipes: int = 100_000, repeats: int = 3) -> None:
    ours = (sys.executable, "-m", "epagis", "convert")
    times: dict[str, list[tuple[float, float]]] = {"GeoPackage to PostGIS": [], "PostGIS to GeoPackage": []}
    with tempfile.TemporaryDirectory() as folder, running_server(durable=True) as port:
        database, model = f"postgresql://postgres@127.0.0.1:{port}/postgres", Path(folder, "town.gpkg")
        epagis.write(street_town(pipes), model)
        with psycopg.connect(database, autocommit=True) as connection:
            for run in range(repeats):
                connection.execute(f"CREATE SCHEMA theirs{run}")
                address, theirs = f"{database}?schema=ours{run}", ("-lco", f"SCHEMA=theirs{run}")
                into = seconds(*ours, model, address), seconds("ogr2ogr", "-f", "PostgreSQL", database, model, *theirs)
                back = ("ogr2ogr", Path(folder, f"theirs{run}.gpkg"), database, "-oo", f"SCHEMAS=theirs{run}")
                out = (
                    seconds(*ours, address, Path(folder, f"ours{run}.gpkg")),
                    seconds(*back, "-oo", "LIST_ALL_TABLES=YES"),
                )
                for kept, pair in zip(times.values(), (into, out), strict=True):
                    kept.append(pair)
                for schema in (f"ours{run}", f"theirs{run}"):
                    assert connection.execute(f"SELECT count(geom) FROM {schema}.pipes").fetchone() == (pipes,)
    print(
        f"{pipes:,} pipes, mean of {repeats}\n\n| Job | epagis | ogr2ogr | Ratio of times (range) |\n|---|---|---|---|"
    )
    for job, pairs in times.items():
        ratios = [mine / peers for mine, peers in pairs]
        means = " | ".join(f"{statistics.mean(each):.1f} s" for each in zip(*pairs, strict=True))
        print(f"| {job} | {means} | {statistics.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
