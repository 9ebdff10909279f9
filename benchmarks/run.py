"""Run the benchmarks, or those named: python benchmarks/run.py [NAME ...]

Nothing else should be running. docs/performance.md gives the method and the current figures.
"""

import os
import platform
import sys
import warnings

import commands
import engine
import epagis
import fire
import scaling_build

BENCHMARKS = {
    "hydraulics": engine.hydraulics,
    "age": engine.age,
    "commands": commands.commands,
    "fire": fire.fire,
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
