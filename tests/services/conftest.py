import os
from contextlib import ExitStack

import pytest

from epagis.formats.services import client
from kit.web_services import serving


@pytest.fixture(autouse=True)
def pauses(monkeypatch, tmp_path):
    """The seconds that epagis would have waited. The machine's own proxy, token and passwords are put out of reach."""
    for name in list(os.environ):
        if name.lower().endswith(("_proxy", "_ca_bundle")) or name.startswith(("EPAGIS_ARCGIS", "EPAGIS_SERVICE")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    waited = []
    monkeypatch.setattr(client, "sleep", waited.append)
    return waited


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(serving(*arguments))
