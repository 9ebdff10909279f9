"""Run the benchmarks, or those named: python benchmarks/run.py [NAME ...]

Nothing else should be running. docs/performance.md gives the method and the current figures.
"""

import os
import platform
import sys
import warnings

import batch
import calibration
import commands
import editing
import engine
import epagis
import fire
import outages
import plugin
import postgis
import scaling_build
import scaling_sync
import services
import simplify

BENCHMARKS = {
    "hydraulics": engine.hydraulics,
    "age": engine.age,
    "commands": commands.commands,
    "batch": batch.batch,
    "fire": fire.fire,
    "outages": outages.outages,
    "calibration": calibration.calibration,
    "simplify": simplify.simplify,
    "plugin": plugin.plugin,
    "postgis": postgis.main,
    "services": services.main,
    "editing": editing.main,
    "sync": scaling_sync.main,
    "scaling": commands.scaling,
    "building": scaling_build.main,
    "compiling": commands.compiling,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    print(
        f"epagis {epagis.__version__}, Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores"
    )
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
