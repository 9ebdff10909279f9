"""Writes that either finish or leave the target as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epagis.errors import EpagisError


@contextmanager
def replacing(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path to write a file to; it takes the target's place if the block succeeds.

    The scratch path has the target's name, in a folder beside it, so that drivers see the right suffix and the
    final rename stays on one disk.
    """
    path = Path(target).resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".epagis-", dir=path.parent, ignore_cleanup_errors=True) as folder:
            scratch = Path(folder, path.name)
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if path.is_file():
                shutil.copymode(path, scratch)
            scratch.replace(path)
    except OSError as error:
        raise EpagisError(
            f"Cannot write '{target}': {error.strerror or error}. Nothing was changed. Check that the disk has room, "
            "that you may write there, and that no other program has the file open."
        ) from error
