"""Unpack a zip, within limits that no real set of layers comes near."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from epagis.errors import DataError

MOST_FILES = 20_000
MOST_BYTES = 32 * 2**30
# A .dbf is mostly spaces and can shrink a few hundred times, so the ratio counts only for large contents.
LARGE_BYTES, MOST_RATIO = 2**30, 300


def unpack(path: Path, folder: Path) -> None:
    """Unpack into `folder`. Python keeps each file inside it, and to the size that the zip declares."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if "__MACOSX" not in PurePosixPath(m.filename).parts]
            size = sum(member.file_size for member in members)
            swollen = size > max(LARGE_BYTES, MOST_RATIO * path.stat().st_size)
            if len(members) > MOST_FILES or size > min(MOST_BYTES, shutil.disk_usage(folder).free) or swollen:
                raise DataError(
                    f"'{path}' would unpack to {size / 2**30:.1f} GB in {len(members)} files, which is more than "
                    "epagis unpacks. If you trust it, unpack it yourself and give the folder."
                )
            for member in members:
                member.filename = member.filename.replace("\\", "/")  # as old Windows tools write it
                archive.extract(member, folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise DataError(f"Cannot unpack '{path}': {error}. Unpack it yourself and give the folder.") from error
