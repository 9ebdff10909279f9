"""`epagis sample DIR`: hand over the sample town."""

import argparse
import shutil
from pathlib import Path

from epagis.atomic import replacing_files
from epagis.cli.common import add_overwrite_argument, refuse_existing

_PACKAGE = Path(__file__).parent.parent
_HOMES = (_PACKAGE / "_sample_data", _PACKAGE.parent / "sample_data")  # installed, or in a checkout


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to put it; made if need be")
    add_overwrite_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    home = next(folder for folder in _HOMES if folder.is_dir())
    files = [path for path in sorted(home.iterdir()) if path.is_file() and path.suffix != ".py"]
    refuse_existing(arguments, *(arguments.folder / file.name for file in files))
    with replacing_files(arguments.folder) as scratch:
        for file in files:
            shutil.copyfile(file, scratch / file.name)  # without its mode, which may be read-only
    print(f"Wrote {', '.join(file.name for file in files)} to {arguments.folder}")
    print(f'Try: epagis run "{arguments.folder / "town.inp"}" -o town.gpkg --map town.html')
    return 0
