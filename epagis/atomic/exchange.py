"""Put several files in place as one step, although each needs a rename of its own.

A plan is written first. Then all the old files leave, for a folder in plain sight, and then all the new ones arrive,
so old and new are never there together. If the program is killed on the way, the next to open the folder finishes.
"""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from epagis.atomic.staging import PLAN, PREFIX, locked, staging_folders_in
from epagis.errors import DataError, EpagisError

_PATIENCE = 5  # seconds for another program's exchange to end
OLD = "old"  # the part of a staging folder that holds the files that have left
_HELD = (5, 32, 33)  # Windows: access denied, a sharing violation, a lock violation
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1, 1)  # seconds

Stamp = tuple[int, int] | None


class _Move(NamedTuple):
    name: str  # relative to the folder
    arrives: bool
    stamp: Sequence[int] | None  # of the file that is to leave


def stamp_of(path: Path) -> Stamp:
    """What changes when a file is saved."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns


def rename(old: Path, new: Path, last_check: Callable[[], None] = lambda: None) -> None:
    """Windows refuses while a virus scanner reads a new file, so it is asked again, each time after `last_check`."""
    for pause in (*_PAUSES, None):
        last_check()
        try:
            old.replace(new)
        except OSError as error:
            if pause is None or getattr(error, "winerror", None) not in _HELD:
                raise
            time.sleep(pause)
        else:
            return


def exchange(folder: Path, place: Path, arriving: Iterable[Path], leaving: Iterable[Path]) -> None:
    """Move files from the staging folder `place` into `folder`, and others out. If one refuses, all go back."""
    names = dict.fromkeys(leaving, False) | dict.fromkeys(arriving, True)
    moves = [_Move(name.as_posix(), arrives, stamp_of(folder / name)) for name, arrives in names.items()]
    with (place / "draft").open("w", encoding="utf-8") as file:
        json.dump(moves, file)
        file.flush()
        os.fsync(file.fileno())
    rename(place / "draft", place / PLAN)
    try:
        _forward(folder, place, moves)
    except BaseException:
        try:
            _backward(folder, place, moves)
        except OSError as error:
            raise EpagisError(
                f"The write to '{folder}' stopped half-way: {error.strerror or error}. Nothing is lost. Close the "
                "programs that use the folder, and open it with epagis, which will finish the write."
            ) from error
        _close(place)
        raise
    _close(place)


def finish_interrupted(folder: Path) -> None:
    """Finish any exchange in this folder that was cut off, and wait for one that is under way."""
    for place in staging_folders_in(folder):
        give_up = time.monotonic() + _PATIENCE
        try:
            while (place / PLAN).exists() and not _finish(folder, place):
                if time.monotonic() > give_up:
                    raise DataError(f"Another epagis is writing to '{folder}'. Try again when it has finished.")
                time.sleep(0.05)
        except (OSError, ValueError, TypeError) as error:
            if os.path.exists(place / PLAN):  # noqa: PTH110 (never raises)
                raise DataError(
                    f"An earlier write to '{folder}' was cut off, and cannot be finished: "
                    f"{getattr(error, 'strerror', None) or error}. To go back to the old model, move the files of "
                    f"'{_before(place).name}' back into the folder, and delete '{place.name}'."
                ) from error


def _finish(folder: Path, place: Path) -> bool:
    with locked(place) as is_free:
        if not is_free:
            return False
        moves = [_Move(*move) for move in json.loads((place / PLAN).read_bytes())]
        for move in moves:  # the plan may have come with a folder from elsewhere
            for base in (folder, place / "new", _before(place)):
                if (
                    not (base / move.name).parent.resolve().is_relative_to(folder.resolve())
                    or ".." in Path(move.name).parts
                ):
                    raise ValueError("its plan names files outside the folder")
        _forward(folder, place, moves)
        _close(place)
    shutil.rmtree(place, ignore_errors=True)
    return True


def _forward(folder: Path, place: Path, moves: list[_Move]) -> None:
    for name, _, stamp in moves:
        old, spare = folder / name, _before(place) / name
        if stamp is not None and old.exists() and not spare.exists():
            spare.parent.mkdir(parents=True, exist_ok=True)
            rename(old, spare, partial(_refuse_unless_stamped, old, tuple(stamp)))
    for name in (move.name for move in moves if move.arrives and (place / "new" / move.name).exists()):
        rename(place / "new" / name, folder / name, partial(_refuse_unless_stamped, folder / name, None))


def _refuse_unless_stamped(file: Path, stamp: object) -> None:
    if stamp_of(file) != stamp:
        raise OSError(f"another program has {'changed' if stamp else 'made'} {file.name} meanwhile")


def _backward(folder: Path, place: Path, moves: list[_Move]) -> None:
    for name in (move.name for move in moves if move.arrives and not (place / "new" / move.name).exists()):
        rename(folder / name, place / "new" / name)
    for name in (move.name for move in moves if (_before(place) / move.name).exists()):
        rename(_before(place) / name, folder / name)


def _close(place: Path) -> None:
    (place / PLAN).unlink()
    with suppress(OSError):
        rename(_before(place), place / OLD)


def _before(place: Path) -> Path:
    return place.with_name(f"epagis-before-{place.name.removeprefix(PREFIX)}")
