"""Find out whether a program has a file open.

A program that holds a file goes on using it after another has taken its name, so its next edit would be lost.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

_PAUSES = (0.1, 0.3)  # a virus scanner holds a new file for a moment


def first_held(files: Iterable[Path]) -> Path | None:
    """One of the files that some program has open, if there is any."""
    held = _held([file for file in files if file.is_file()])
    for pause in _PAUSES:
        if held:
            time.sleep(pause)
            held = _held(held)
    return next(iter(held), None)


if sys.platform == "win32":
    _READ, _OPEN_EXISTING, _SHARING_VIOLATION = 0x80000000, 3, 32

    def _held(files: Sequence[Path]) -> list[Path]:
        """Windows, and a share, give a file to us alone only if nobody else has it."""
        system = ctypes.WinDLL("kernel32", use_last_error=True)
        system.CreateFileW.restype = ctypes.c_ssize_t
        held = []
        for file in files:
            handle = system.CreateFileW(str(file), ctypes.c_ulong(_READ), 0, None, _OPEN_EXISTING, 0, None)
            if handle != -1:
                system.CloseHandle(ctypes.c_void_p(handle))
            elif ctypes.get_last_error() == _SHARING_VIOLATION:
                held.append(file)
        return held

elif sys.platform == "linux":
    import fcntl

    def _held(files: Sequence[Path]) -> list[Path]:
        answers = {file: _refuses_lease(file) for file in files}
        doubtful = [file for file, answer in answers.items() if answer is None]
        return [file for file, answer in answers.items() if answer] or (doubtful and _among_open_files(doubtful))

    def _refuses_lease(file: Path) -> bool | None:
        """Linux leases a file only if nobody else has it open. None if it cannot say."""
        try:
            with file.open("rb") as opened:
                fcntl.fcntl(opened, fcntl.F_SETSIG, signal.SIGURG)  # the usual signal would kill us
                fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        except BlockingIOError:
            return True if os.major(file.stat().st_dev) else None  # a network disk refuses for other reasons too
        except OSError:  # another user's file
            return None
        return False

    def _among_open_files(files: Sequence[Path]) -> list[Path]:
        opened = set()
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                for link in (process / "fd").iterdir():
                    with suppress(OSError):
                        opened.add(link.readlink())
        return [file for file in files if file.resolve() in opened]

else:

    def _held(files: Sequence[Path]) -> list[Path]:
        lister = shutil.which("lsof") or shutil.which("/usr/sbin/lsof")
        if not files or not lister:
            return []
        listed = subprocess.run([lister, "-Fn", "--", *files], capture_output=True, check=False).stdout
        return list(files) if listed else []
