"""The copy that is kept beside a geodatabase, since ArcGIS has not yet been seen to open one that epagis changed.

It is the geodatabase as another program last saved it. A copy from one run earlier would be our own work too.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from epagis.atomic.exchange import Stamp, rename
from epagis.errors import warn

_LEFT_AS = "epagis.json"  # the stamps of the geodatabase's files after our last write


def keep_backup(geodatabase: Path, old: Path, before: Mapping[str, Stamp], after: Mapping[str, Stamp]) -> None:
    """`old` is the folder that has just been replaced. It is in a staging folder, which is about to be deleted."""
    real = Path(os.path.realpath(geodatabase))
    backup = real.with_name(f"{real.name}.backup")
    record = backup / _LEFT_AS
    try:
        if backup.exists() and not record.is_file():
            raise OSError("something of yours has that name")
        if not backup.exists() or record.read_bytes() != _as_json(before):
            (old / _LEFT_AS).touch()
            if backup.exists():
                rename(backup, old.with_name(backup.name))
            rename(old, backup)
        record.write_bytes(_as_json(after))
    except OSError as error:
        warn(f"'{geodatabase}' was written, but its backup '{backup.name}' was not: {error.strerror or error}.")


def _as_json(stamps: Mapping[str, Stamp]) -> bytes:
    return json.dumps(stamps, sort_keys=True).encode()
