"""Pin the libraries that set-up installs to the versions in this Python environment.

Upgrade the environment, run the tests in it, and then run this script. It writes nothing unless every library has a
wheel for each system and each Python that set-up supports.
"""

import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from epagis.desktop.epagis_qgis.installation import CONSTRAINTS, EXTRAS, PYTHONS

PROJECT = Path(__file__).resolve().parents[1]
SYSTEMS = ("x86_64-pc-windows-msvc", "x86_64-manylinux_2_28")
HEADING = "# The versions that set-up installs. packaging/renew_constraints.py writes this file.\n"


def resolved(tested: Path, system: str, python: str) -> set[str]:
    """Such as `numpy==2.4.6`, for each library that this system needs."""
    command = [
        sys.executable,
        "-m",
        "uv",
        "pip",
        "compile",
        "pyproject.toml",
        "--quiet",
        "--no-header",
        "--no-annotate",
    ]
    command += ["--only-binary", ":all:", "--python-platform", system, "--python-version", python]
    command += ["--constraint", tested.as_uri(), *(f"--extra={extra}" for extra in EXTRAS)]
    return set(subprocess.check_output(command, cwd=PROJECT, text=True).split())


def main() -> None:
    installed = {f"{each.name}=={each.version}" for each in metadata.distributions() if each.name != "epagis"}
    pins = {f"uv=={metadata.version('uv')}"}
    with tempfile.TemporaryDirectory() as folder:
        tested = Path(folder, "tested.txt")
        for system in SYSTEMS:
            for python in PYTHONS:
                tested.write_text("\n".join(installed | pins), encoding="utf-8")
                pins |= resolved(tested, system, python)
    lines = "".join(f"{pin}\n" for pin in sorted(pins))
    (PROJECT / "epagis/desktop/epagis_qgis" / CONSTRAINTS).write_text(HEADING + lines, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
