"""Writes that either finish or leave the target as it was."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from epagis.atomic.access import copy_access
from epagis.atomic.exchange import OLD, exchange, finish_interrupted, rename, stamp_of
from epagis.atomic.staging import as_write_error, staging_folder
from epagis.errors import EpagisError

__all__ = [
    "SavedMeanwhile",
    "as_write_error",
    "finish_interrupted",
    "replacing",
    "replacing_files",
    "staging_folder",
    "unchanged_since_now",
]


class SavedMeanwhile(EpagisError):
    """Another program saved the target while a write was being prepared."""

    def __init__(self, target: object) -> None:
        super().__init__(
            f"Cannot write '{target}': another program saved it meanwhile. Nothing was changed. Try again when nobody "
            "is editing it, or write under another name.",
            code="changed-since-read",
        )


def unchanged_since_now(file: Path) -> Callable[[], None]:
    """A `last_check` that refuses if the file is saved from now on."""
    stamp = stamp_of(file)

    def check() -> None:
        if stamp_of(file) != stamp:
            raise SavedMeanwhile(file)

    return check


@contextmanager
def replacing(
    target: str | os.PathLike[str],
    *,
    last_check: Callable[[], None] = lambda: None,
    keep_old: Callable[[Path], None] = lambda folder: None,
) -> Iterator[Path]:
    """Give a scratch path to write a file or a folder to; it takes the target's place if the block succeeds.

    The scratch path has the target's name, in a folder beside it, so that drivers see the right suffix and the
    final rename stays on one disk. `last_check` is called just before that rename, and may refuse it. `keep_old` is
    given a folder that has been replaced, and may move it away before it is deleted.
    """
    path = Path(os.path.realpath(target))
    with as_write_error(target), staging_folder(path.parent) as place:
        scratch = place / "new" / path.name
        yield scratch
        if path.exists() and path.is_dir() != scratch.is_dir():
            raise OSError(f"a {'folder' if path.is_dir() else 'file'} has that name")
        _flush(scratch)
        if path.is_dir():
            for inner in scratch.rglob("*"):
                old = path / inner.relative_to(scratch)
                copy_access(old if old.exists() else path, inner)
        _succeed(path, scratch)
        if path.is_dir():
            last_check()
            exchange(path.parent, place, [Path(path.name)], [])
            keep_old(place / OLD / path.name)
        else:
            rename(scratch, path, last_check)


@contextmanager
def replacing_files(
    target: str | os.PathLike[str], *, outdated: Callable[[], Iterable[Path]] = tuple
) -> Iterator[Path]:
    """Give a scratch folder; if the block succeeds, its files all go into the target folder, or none does.

    The target's other files stay, but for those that `outdated` names. It is called last, and may refuse.
    """
    folder = Path(os.path.realpath(target))
    if not os.path.isdir(folder):  # noqa: PTH112 (never raises)
        with replacing(target) as scratch:
            scratch.mkdir()
            yield scratch
        return
    with as_write_error(target):
        finish_interrupted(folder)
        with staging_folder(folder) as place:
            new = place / "new"
            yield new
            _flush(new)
            arriving = [file.relative_to(new) for file in sorted(new.rglob("*")) if file.is_file()]
            for name in arriving:
                _succeed(folder / name, new / name)
            exchange(folder, place, arriving, [file.relative_to(target) for file in outdated()])


def _succeed(old: Path, new: Path) -> None:
    if old.exists():
        if not os.access(old, os.W_OK):  # a rename would not mind
            raise OSError(f"{old.name} is read-only")
        copy_access(old, new)


def _flush(path: Path) -> None:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as opened:
                os.fsync(opened.fileno())
