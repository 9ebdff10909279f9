"""Programs written for each release still run, and its files still open. Never edit those files here; add new ones."""

import subprocess
import sys
from pathlib import Path

import pytest

SLOW = ["check_signatures.py --self-test", "compat_v1.py", "compat_v2.py"]


@pytest.mark.parametrize(
    "script", ["check_signatures.py", *(pytest.param(script, marks=pytest.mark.slow) for script in SLOW)]
)
def test_what_was_released_still_works(script):
    name, *flags = script.split()
    done = subprocess.run([sys.executable, Path(__file__).with_name(name), *flags], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
