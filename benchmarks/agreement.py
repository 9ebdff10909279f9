"""How many public models agree with EPANET, and which do not: python benchmarks/agreement.py [FILE_OR_FOLDER ...]

By default it takes every model that comes with the packages wntr and, if it is installed, epyt. Agreement is what the
tests mean by it; docs/epanet-differences.md gives the limits.
"""

import sys
import tempfile
import warnings
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import epagis

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from kit.epanet_answers import assert_same_hydraulics, assert_same_quality, epanet_answers

_MOST_VALUES = 30_000_000  # of one variable; EPANET's output for a longer run takes gigabytes


def public_models() -> list[Path]:
    specs = [spec for package in ("wntr", "epyt") if (spec := find_spec(package)) and spec.origin]
    return [path for spec in specs for path in sorted(Path(str(spec.origin)).parent.rglob("*.inp"))]


def verdict(path: Path) -> tuple[str, str]:
    """What came of the comparison, and any detail."""
    network = None
    try:
        network = epagis.read(path)
        results, refusal = epagis.simulate(network), ""
    except epagis.EpagisError as error:
        results, refusal = None, str(error).splitlines()[0]
    if results and len(results.times) * results.links["flow"].shape[1] > _MOST_VALUES:
        return "too long to compare", ""
    with tempfile.TemporaryDirectory() as folder:
        try:
            answers = epanet_answers(path, Path(folder))
        except Exception as error:  # the toolkit raises no narrower class
            return ("solved by epagis alone" if results else "refused by both"), str(error)
    if results is None:
        reached = answers.nodes["head"].index
        stopped = network and (reached.empty or reached[-1] + network.times.report_step <= network.times.duration)
        return ("stopped early in both" if stopped else "solved by EPANET alone"), refusal.split(". ")[0]
    tests = {"hydraulics": assert_same_hydraulics, "quality": assert_same_quality}
    if len(results.times) == 1:  # a snapshot has no water quality
        del tests["quality"]
    for name, assert_same in tests.items():
        try:
            assert_same(results, answers)
        except AssertionError as error:
            kinds = ", ".join(sorted(set(results.warnings["kind"]) - {"input"})) or "nothing"
            return f"differ in {name}", f"{str(error) or 'other report times'}; epagis warns of {kinds}"
    return "agree", ""


def main(*given: str) -> None:
    paths = [file for name in given for file in (sorted(Path(name).glob("*.inp")) or [Path(name)])]
    distinct = {path.read_bytes(): path for path in paths or public_models()}
    counts: Counter[str] = Counter()
    for path in distinct.values():
        with warnings.catch_warnings(action="ignore"):
            outcome, detail = verdict(path)
        counts[outcome] += 1
        if outcome != "agree":
            print(f"  {path.name}: {outcome}. {detail}", flush=True)
    print(f"Of {len(distinct)} models: " + ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))


if __name__ == "__main__":
    main(*sys.argv[1:])
