"""Writes that either finish or leave the target as it was."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epagis.errors import EpagisError


@contextmanager
def replacing(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path to write a file or a folder to; it takes the target's place if the block succeeds.

    The scratch path has the target's name, in a folder beside it, so that drivers see the right suffix and the
    final rename stays on one disk.
    """
    path = Path(target).resolve()
    with _workshop(target, path.parent) as workshop:
        scratch = workshop / path.name
        yield scratch
        _flush(scratch)
        if path.exists() and path.is_dir() != scratch.is_dir():
            raise OSError(f"a {'folder' if path.is_dir() else 'file'} has that name")
        if path.exists():
            shutil.copymode(path, scratch)
        if not path.is_dir():
            scratch.replace(path)
            return
        # No system swaps two folders in one step. The old one waits in plain sight until the new one is in place.
        old = path.with_name(f"{path.stem}-before{workshop.name.removeprefix('.')}{path.suffix}")
        try:
            path.rename(old)
            scratch.rename(path)
        finally:
            if old.exists():
                old.rename(workshop / old.name if path.exists() else path)


@contextmanager
def replacing_files(
    target: str | os.PathLike[str], *, outdated: Callable[[Path], bool] = lambda file: False
) -> Iterator[Path]:
    """Give a scratch folder; if the block succeeds, its files all go into the target folder, or none does.

    The target's other files stay, but for those that are `outdated`.
    """
    folder = Path(target).resolve()
    if not folder.is_dir():
        with replacing(target) as scratch:
            scratch.mkdir()
            yield scratch
        return
    with _workshop(target, folder) as workshop:
        new, old = workshop / "new", workshop / "old"
        new.mkdir()
        old.mkdir()
        yield new
        _flush(new)
        arriving = [file.relative_to(new) for file in sorted(new.rglob("*")) if file.is_file()]
        leaving = [Path(file.name) for file in folder.iterdir() if file.is_file() and outdated(file)]
        _exchange(folder, new, old, arriving, leaving)


def _exchange(folder: Path, new: Path, old: Path, arriving: list[Path], leaving: list[Path]) -> None:
    """Move files in and out of `folder`, and undo it all if one of them fails, as an open file does on Windows."""
    spares = {name: old / str(i) for i, name in enumerate([*arriving, *leaving]) if (folder / name).exists()}
    for name, spare in spares.items():
        try:
            spare.hardlink_to(folder / name)
        except OSError:
            shutil.copy2(folder / name, spare)
    touched = []
    try:
        for name in (name for name in leaving if name not in arriving):
            touched.append(name)
            (folder / name).unlink()
        for name in arriving:
            touched.append(name)
            if (folder / name).exists():
                shutil.copymode(folder / name, new / name)
            (new / name).replace(folder / name)
    except BaseException:
        for name in reversed(touched):
            with suppress(OSError):  # the file that refused to go is still there
                spares[name].replace(folder / name) if name in spares else (folder / name).unlink()
        raise


@contextmanager
def _workshop(target: str | os.PathLike[str], parent: Path) -> Iterator[Path]:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".epagis-", dir=parent, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    except OSError as error:
        raise EpagisError(
            f"Cannot write '{target}': {str(error.strerror or error).rstrip('.')}. Nothing was changed. Check that the "
            "disk has room, that you may write there, and that no other program has the file open."
        ) from error


def _flush(path: Path) -> None:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as opened:
                os.fsync(opened.fileno())
