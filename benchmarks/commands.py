"""Whole commands, each in a new process, and reading."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

import epagis
from peers import best_in_turn, heading, packaged, row, seconds
from towns import street_town

_EPAGIS = [sys.executable, "-m", "epagis"]
_WNTR_SCRIPT = """
import sys, wntr
network = wntr.network.WaterNetworkModel(sys.argv[1])
results = wntr.sim.EpanetSimulator(network).run_sim()
layers = wntr.network.to_gis(network, crs="EPSG:32633")
for tables, add in ((results.node, layers.add_node_attributes), (results.link, layers.add_link_attributes)):
    for name, table in tables.items():
        add(table.iloc[0], f"result_{name}")
for name in ("junctions", "reservoirs", "tanks", "pipes", "pumps", "valves"):
    getattr(layers, name).to_file("wntr.gpkg", layer=name)
"""


def _measure(command: list[object], folder: object, **environment: str) -> tuple[float, float]:
    """The seconds that a command takes, and the most megabytes that it holds."""
    start, most = time.perf_counter(), 0
    with tempfile.TemporaryFile() as said:
        arguments = [str(part) for part in command]
        process = psutil.Popen(arguments, cwd=str(folder), env=os.environ | environment, stdout=said, stderr=said)
        while process.poll() is None:
            try:
                process.wait(0.01)  # just after its start, a child may still count the memory of this process
            except psutil.TimeoutExpired:
                with suppress(psutil.NoSuchProcess):
                    most = max(most, process.memory_info().rss)
        if process.returncode:
            said.seek(0)
            raise subprocess.SubprocessError(said.read().decode())
    return time.perf_counter() - start, most / 1e6


def _seconds_of(command: list[object], folder: object, **environment: str) -> float:
    return _measure(command, folder, **environment)[0]


def _run(model: object, *more: object) -> list[object]:
    return [*_EPAGIS, "run", model, "-o", "epagis.gpkg", "--overwrite", *more]


def commands() -> None:
    import wntr

    heading("Commands and reading", "peer")
    net6 = packaged("wntr", "Net6")
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = _run(net6, "--crs", "EPSG:32633"), [sys.executable, "-c", _WNTR_SCRIPT, net6]
        times = best_in_turn(*(partial(_seconds_of, command, folder) for command in (ours, theirs)))
        row("Net6, INP to GeoPackage", *times, "a WNTR script")

        town = Path(folder, "town.inp")
        epagis.write(street_town(30_300), town)
        readers = partial(epagis.read, town), partial(wntr.network.WaterNetworkModel, str(town))
        row("reading 25,000 nodes", *best_in_turn(*(partial(seconds, read) for read in readers)), "WNTR")


def scaling() -> None:
    print("\nScaling, from the command")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("inp", "gpkg"):
            times = []
            for pipes in (100_000, 1_000_000):
                epagis.write(street_town(pipes), Path(folder, f"town.{suffix}"))
                taken, megabytes = min(_measure(_run(f"town.{suffix}"), folder) for _ in range(2))
                times.append(taken)
                print(
                    f"  snapshot of {pipes:>9,} pipes, {suffix} to gpkg {taken:6.1f} s {megabytes:7,.0f} MB", flush=True
                )
            print(f"  ten times the pipes take {times[1] / times[0]:.1f} times as long")
        for more in ([], ["--series"]):
            runs = [_run(packaged("wntr", "Net6"), "--quality", "age", "--duration", h, *more) for h in (96, 960)]
            short, long = (_measure(command, folder)[1] for command in runs)
            case = " ".join(["Net6 with age", *more])
            print(f"  {case}: 96 h {short:,.0f} MB, 960 h {long:,.0f} MB, {long / short:.2f} times")


def compiling() -> None:
    print("\nCompiling on first use")
    with tempfile.TemporaryDirectory() as folder:
        town = Path(__file__).parent.parent / "sample_data" / "town.inp"
        first_run = _seconds_of(_run(town, "--map", "town.html"), folder, NUMBA_CACHE_DIR=str(Path(folder, "empty")))
        print(f"  the README's first run, in all {first_run:5.1f} s\n  and each part alone:", flush=True)
        model, cache = packaged("wntr", "Net1"), str(Path(folder, "cache"))
        run = [*_EPAGIS, "run", model, "--quality"]
        steps = {"hydraulics": [*run, "none"], "quality": [*run, "age"], "fire flow": [*_EPAGIS, "fireflow", model]}
        for name, command in steps.items():
            first, second = (_seconds_of(command, folder, NUMBA_CACHE_DIR=cache) for _ in range(2))
            print(f"  {name:<12}{first - second:5.1f} s", flush=True)
