"""Hand over the sample town."""

import shutil
from pathlib import Path
from typing import Annotated

from epagis.atomic import replacing_files
from epagis.tasks.guards import refuse_existing
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Overwrite

_PACKAGE = Path(__file__).parents[2]
_HOMES = (_PACKAGE / "_sample_data", _PACKAGE.parent / "sample_data")  # installed, or in a checkout


@task("Copy the sample town", "Set-up")
def sample(
    folder: Annotated[
        Location,
        About("Folder", "where to put it; it is made if need be", "output", ("",), guarded=False, metavar="DIR"),
    ],
    *,
    overwrite: Overwrite = False,
) -> Outcome:
    """Copy the sample town to a folder.

    It has a model (town.inp), and asset layers with the recipe (town.toml) that builds a model from them.

    Raises
    ------
    EpagisError
        The folder already holds the sample, or cannot be written.

    Examples
    --------
    >>> "town.inp" in epagis.tasks.sample("copy").data["files"]
    True
    """
    home = next(place for place in _HOMES if place.is_dir())
    names = [path.name for path in sorted(home.iterdir()) if path.is_file() and path.suffix != ".py"]
    refuse_existing(*(Path(folder, name) for name in names), overwrite=overwrite)
    with replacing_files(Path(folder)) as scratch:
        for name in names:
            shutil.copyfile(home / name, scratch / name)  # without its mode, which may be read-only
    note = f": {', '.join(names)}. The model is town.inp."
    return Outcome(outputs=[Output(str(folder), "file", note=note)], data={"files": names})
