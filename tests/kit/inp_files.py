"""INP text for the tests of the reader and the writer, and what EPANET makes of it."""

import re
import warnings
from contextlib import contextmanager
from dataclasses import fields

import pandas as pd
from epanet import toolkit

from kit import TESTS

NETWORKS = TESTS / "networks"
EVERYTHING = (TESTS / "inp" / "everything.inp").read_text(encoding="utf-8")
SMALL = """\
[JUNCTIONS]
J1 10 1
J2 12 2
[RESERVOIRS]
R1 60
[PIPES]
P1 R1 J1 100 200 120
P2 J1 J2 100 150 120
[OPTIONS]
UNITS LPS
"""


def saved(folder, text, name="model.inp"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def assert_same_model(first, second):
    for name in (field.name for field in fields(first) if field.name not in ("notes", "path", "provenance")):
        one, other = getattr(first, name), getattr(second, name)
        if isinstance(one, pd.DataFrame):
            pd.testing.assert_frame_equal(as_plain(one), as_plain(other), check_exact=True, check_like=True, obj=name)
        else:
            assert one == other, name
    assert first.crs == second.crs


def as_plain(frame):
    return frame.to_wkb() if "geometry" in frame else frame


@contextmanager
def epanet(path):
    """The model, open in EPANET 2.3, with its report and its binary output beside it."""
    project = toolkit.createproject()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            toolkit.open(project, str(path), str(path.with_suffix(".rpt")), str(path.with_suffix(".out")))
            yield project
    finally:
        toolkit.deleteproject(project)


def epanet_output(path):
    """Run EPANET, and give the path of its binary output. Its text report is beside that."""
    with epanet(path) as project:
        toolkit.solveH(project)
        toolkit.solveQ(project)
        toolkit.report(project)
    return path.with_suffix(".out")


def epanet_view(path):
    """The model as EPANET itself saves it: each section's lines, sorted where their order means nothing."""
    with epanet(path) as project:
        toolkit.saveinpfile(project, str(path.with_suffix(".saved")))
    parts = re.split(r"(?m)^\[(\w+)\]", path.with_suffix(".saved").read_text(encoding="utf-8", errors="replace"))
    view = {}
    for name, text in zip(parts[1::2], parts[2::2], strict=True):
        lines = [" ".join(line.split()) for line in text.splitlines() if line.strip() and not line.startswith(";")]
        ordered = name in ("TITLE", "CONTROLS", "RULES")
        view[name] = lines if ordered else sorted(lines, key=lambda line: line.split()[0])
    return view
