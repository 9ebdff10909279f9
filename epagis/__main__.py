"""The process that runs a command."""

import gc
import os
import sys

from epagis.cli import main

_OBJECTS_PER_COLLECTION = 1_000_000  # more than the libraries make as they load
_OBJECTS_PER_COLLECTION_IN_SERVER = 100_000  # it lives for hours, and a few objects can hold a whole model


def start() -> None:
    # Looking for cycles among the libraries' objects, as they load and at exit, takes a quarter of a short run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION_IN_SERVER if sys.argv[1:2] == ["serve"] else _OBJECTS_PER_COLLECTION)
    # Numba colours a message for every line that it compiles, in case that line has an error.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    start()
