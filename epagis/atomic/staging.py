"""The hidden folder in which a write is prepared."""

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epagis.errors import EpagisError

PREFIX = ".epagis-"
PLAN = "plan.json"  # is there while files change places
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_LEAST_ROOM = 2**20  # bytes
_ABANDONED_AFTER = 24 * 3600  # seconds. A lock alone may not show from another computer


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`, with an empty folder `new` in it. It is locked while the block lasts.

    `tempfile` will not do. On Windows, what is made in its folders can be read only by its author, even after a
    rename, and it tries two billion names in a folder that refuses writes.
    """
    parent.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(parent)
    place = parent / f"{PREFIX}{secrets.token_hex(4)}"
    place.mkdir()
    try:
        with locked(place):
            (place / "new").mkdir()
            yield place
    except Exception as error:
        # GDAL and SQLite tell of a full disk in many ways. It shows only now, before our files are cleared away.
        if not isinstance(error, EpagisError) and _is_full(parent):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise
    finally:
        if not (place / PLAN).exists():
            shutil.rmtree(place, ignore_errors=True)


@contextmanager
def locked(place: Path) -> Iterator[bool]:
    """Lock a staging folder, and say whether it was free. The system lifts the lock when its holder dies."""
    with (place / "lock").open("ab") as file:
        is_free = True
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # any other error is of a disk that has no locks
            is_free = not isinstance(error, BlockingIOError | PermissionError)
        yield is_free


@contextmanager
def as_write_error(target: object) -> Iterator[None]:
    """Tell of a failure in the user's terms."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise EpagisError(
                f"Cannot write '{target}': the disk is full. Nothing was changed. Make room on it, or write to another "
                "disk. A write needs room for a whole new copy beside the old one.",
                code="disk-full",
            ) from error
        raise EpagisError(
            f"Cannot write '{target}': {str(error.strerror or error).rstrip('.')}. Nothing was changed. Check that the "
            "disk has room, that you may write there, and that no other program has the file open."
        ) from error


def staging_folders_in(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            return [Path(e.path) for e in entries if e.name.startswith(PREFIX) and e.is_dir(follow_symlinks=False)]
    except OSError:
        return []


def _is_full(folder: Path) -> bool:
    try:
        return shutil.disk_usage(folder).free < _LEAST_ROOM
    except OSError:
        return False


def _clear_abandoned(parent: Path) -> None:
    for place in staging_folders_in(parent):
        with suppress(OSError):
            if time.time() - (place / "lock").stat().st_mtime > _ABANDONED_AFTER and not (place / PLAN).exists():
                with locked(place) as is_free:
                    pass
                if is_free:
                    shutil.rmtree(place)
