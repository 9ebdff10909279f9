"""Give a new file the owner, the group and the permissions of the one that it replaces."""

import ctypes
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

_OWNER, _GROUP, _ACCESS_LIST = 1, 2, 4  # the parts of a security descriptor on Windows


def copy_access(old: Path, new: Path) -> None:
    """`old` may be a folder where `new` is a file that it gains."""
    status = old.stat()
    is_like = old.is_dir() == new.is_dir()
    if sys.platform == "win32":
        if is_like:  # otherwise the folder's own rules have applied
            _copy_security(old, new)
        return
    mode, made = stat.S_IMODE(status.st_mode), new.stat()
    if made.st_gid != status.st_gid:
        try:
            os.chown(new, -1, status.st_gid)
        except OSError:
            if (mode >> 3) & ~mode & 0o7:
                raise OSError(f"you are not in the group of {old.name}, whose members would lose access") from None
    if made.st_uid != status.st_uid:
        with suppress(OSError):  # only an administrator may give a file away
            os.chown(new, status.st_uid, -1)
    if is_like and hasattr(os, "listxattr"):  # these hold the access lists
        with suppress(OSError):
            for name in os.listxattr(old):
                with suppress(OSError):
                    os.setxattr(new, name, os.getxattr(old, name))
    with suppress(PermissionError):  # a disk that has no modes
        new.chmod(mode if is_like else mode & 0o666)


if sys.platform == "win32":

    def _copy_security(old: Path, new: Path) -> None:
        """Each part as far as the disk and the user's rights allow."""
        system = ctypes.WinDLL("advapi32")
        for part in (_GROUP, _OWNER, _ACCESS_LIST):
            descriptor, size = ctypes.create_string_buffer(1 << 17), ctypes.c_ulong()
            if system.GetFileSecurityW(str(old), part, descriptor, len(descriptor), ctypes.byref(size)):
                system.SetFileSecurityW(str(new), part, descriptor)
