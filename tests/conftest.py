"""Which tests are slow, and settings that make every test quicker."""

import gc
import os

import pytest

# These fixtures start QGIS, a browser or a server.
SLOW_FIXTURES = {"running", "qgis", "older_qgis", "browser", "port"}

# Each core has a test process already, so more threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
gc.set_threshold(100_000)  # as in the command


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        cases = item.callspec.params if hasattr(item, "callspec") else {}
        if SLOW_FIXTURES & set(item.fixturenames) or str(cases.get("place")) == "postgis":
            item.add_marker("slow")


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests stay to the end, so the collector need not look at them again
