"""Values that can be solved, but are probably wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epagis.model.schema import COLUMNS, NODE_LAYERS
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.model.validation import Finding
from epagis.model.volume_curves import doubtful_volume_curves
from epagis.topology.checks.subject import Subject

_USUAL_ROUGHNESS = {"H-W": (20.0, 200.0), "D-W": (0.0, 50.0), "C-M": (0.005, 0.1)}
_REAL_METRES = (  # the least and the most
    ("pipes", "length", 0.0, 200_000.0),
    ("valves", "diameter", 0.0125, np.inf),
    ("tanks", "maximum_level", 0.0, 150.0),
    ("tanks", "diameter", 0.3, np.inf),
)
_MANY = 20  # more suspects than this, if they are also a quarter of the pipes, have one cause and get one finding
_HILL = 15.0  # metres
_NARROWING = (np.inf, 5.0, 2.5)  # the ratio that is suspect, by the number of ends at which the main breaks off


def suspect_findings(subject: Subject) -> Iterator[Finding]:
    if subject.units is None:
        return
    diameter = subject.columns.number("pipes", "diameter")
    odd = _in_another_unit(subject, diameter, subject.units)
    unit = subject.units.label(Quantity.DIAMETER)
    other = "inches or metres" if subject.units.metric else "millimetres, metres or feet"
    too_wide = odd & (diameter > 48) & subject.units.metric
    for chosen, problem in ((odd & ~too_wide, f"looks like {other}."), (too_wide, "is wider than any main.")):
        yield from _of_pipes(subject, "diameter", chosen, f"{problem} Give diameters in {unit}.", "diameter-unit")
    yield from _odd_sizes(subject, subject.units)

    formula, roughness = subject.units.headloss, subject.columns.number("pipes", "roughness")
    least, most = _USUAL_ROUGHNESS[formula]
    unusual = (roughness > 0) & ((roughness < least) | (roughness > most))
    problem = f"does not suit {formula}, where it lies from {least:g} to {most:g}. Correct it, or the formula."
    yield from _of_pipes(subject, "roughness", unusual, problem, "roughness-formula")
    yield from _zero_elevations(subject)
    yield from _unfinished_tanks(subject)
    for row, problem in doubtful_volume_curves(subject.columns):
        yield from subject.findings(
            "volume-curve", "nodes", np.array([subject.columns.rows("tanks").start + row]), [problem]
        )
    yield from _bottlenecks(subject, np.where(odd | ~(diameter > 0), np.nan, diameter))


def _in_another_unit(subject: Subject, diameter: np.ndarray, units: Units) -> np.ndarray:
    sized = (diameter > 0) & np.isfinite(diameter)
    if not sized.any():
        return np.asarray(sized)
    usual, inches = np.median(diameter[sized]), diameter * 12 / units.factor(Quantity.DIAMETER)
    # Modellers join a tank with a short, very wide pipe on purpose.
    stub = subject.columns.number("pipes", "length") / units.factor(Quantity.LENGTH) <= inches
    if units.metric:
        # Pipes of 16 or 20 mm exist, but not as the mains of a whole town.
        return np.asarray(sized & ((diameter <= (48 if usual <= 24 else 12)) | ((diameter >= 3800) & ~stub)))
    # Nor has a whole town mains of 50 in.
    is_town = usual >= 50 and sized.sum() > _MANY
    return np.asarray(sized & ((diameter < 0.5) | ((diameter >= (50 if is_town else 100)) & (is_town | ~stub))))


def _odd_sizes(subject: Subject, units: Units) -> Iterator[Finding]:
    """Sizes that nothing real has. Modellers give a valve or a tank a huge diameter on purpose, so those pass."""
    for layer, name, least, most in _REAL_METRES:
        quantity = COLUMNS[layer][name].quantity
        assert quantity is not None
        values = subject.columns.number(layer, name)
        metres = values / units.factor(quantity) * METRES_PER_FOOT
        rows = np.flatnonzero((values > 0) & np.isfinite(values) & ((metres < least) | (metres > most)))
        problems = (f"has {name} {values[row]:g} {units.label(quantity)}. Check its unit." for row in rows)
        group = "nodes" if layer in NODE_LAYERS else "links"
        yield from subject.findings("odd-size", group, subject.columns.rows(layer).start + rows, problems)


def _of_pipes(subject: Subject, column: str, odd: np.ndarray, problem: str, code: str) -> Iterator[Finding]:
    values, rows = subject.columns.number("pipes", column), np.flatnonzero(odd)
    if len(rows) > max(_MANY, len(odd) / 4):
        example = f"{subject.name('links', rows[0])} has {values[rows[0]]:g}"
        message = f"The {column} of {len(rows):,} of the {len(odd):,} pipes ({example}) {problem}"
        yield Finding(code, "pipes", None, "", message, "warning")
    else:
        problems = (f"has {column} {values[row]:g}, which {problem}" for row in rows)
        yield from subject.findings(code, "links", rows, problems)


def _zero_elevations(subject: Subject) -> Iterator[Finding]:
    """Patches of junctions at exactly 0 whose neighbours are all far from 0."""
    skeleton, junctions = subject.skeleton, subject.columns.rows("junctions")
    elevation = np.full(len(skeleton.nodes) + 1, np.nan)
    elevation[junctions] = subject.columns.number("junctions", "elevation")
    zero = elevation == 0
    if zero.sum() > junctions.stop / 2:
        return  # a flat model
    patch = skeleton.parts(zero[skeleton.ends].all(axis=1))
    inside, outside = np.vstack([skeleton.ends, skeleton.ends[:, ::-1]]).T
    edge = zero[inside] & ~zero[outside]
    around = pd.Series(abs(elevation[outside[edge]])).groupby(patch[inside[edge]]).min()
    height = around.reindex(patch).to_numpy() * subject.metres_per_length
    rows = np.flatnonzero(zero[:-1] & (height >= _HILL))
    problems = (
        f"has elevation 0, while the junctions around it are {subject.length_text(height[row])} or more from that. "
        "Give it its true elevation."
        for row in rows
    )
    yield from subject.findings("zero-elevation", "nodes", rows, problems)


def _unfinished_tanks(subject: Subject) -> Iterator[Finding]:
    """A run takes a tank of diameter 0 for a fixed head and ignores its limits, so only here do they show."""
    level, high, diameter = (subject.columns.number("tanks", n) for n in ("initial_level", "maximum_level", "diameter"))
    rows = np.flatnonzero((diameter == 0) & (level > high))
    problems = (
        f"starts at level {level[row]:g}, above its maximum {high[row]:g}, and has diameter 0, so it never fills or "
        "empties. Give it its size, or make it a reservoir."
        for row in rows
    )
    first = subject.columns.rows("tanks").start
    yield from subject.findings("tank-levels", "nodes", first + rows, problems, severity="error")


def _bottlenecks(subject: Subject, diameter: np.ndarray) -> Iterator[Finding]:
    """Thin pipes between wide ones. A thin link between two mains that both run on past it is by design."""
    pipes = np.flatnonzero(subject.skeleton.joined[: len(diameter)] & np.isfinite(diameter))
    ends = subject.skeleton.ends[pipes]
    nodes, sizes = ends.ravel(), diameter[pipes].repeat(2)
    order = np.lexsort((-sizes, nodes))
    nodes, sizes = nodes[order], sizes[order]
    rank = np.arange(len(nodes)) - np.searchsorted(nodes, nodes)
    widest, second = np.zeros((2, len(subject.skeleton.nodes)))
    widest[nodes[rank == 0]], second[nodes[rank == 1]] = sizes[rank == 0], sizes[rank == 1]
    trunk = widest[ends].min(axis=1)
    breaks = (second[ends] < 0.75 * trunk[:, None]).sum(axis=1)
    thin = trunk >= np.array(_NARROWING)[breaks] * diameter[pipes]
    thin &= ~subject.skeleton.closed[pipes] & ~_bypasses(subject, ends)
    problems = (
        f"has diameter {diameter[row]:g}, in a main of {size:g}. Check it for a typing error."
        for row, size in zip(pipes[thin], trunk[thin], strict=True)
    )
    yield from subject.findings("bottleneck", "links", pipes[thin], problems)


def _bypasses(subject: Subject, ends: np.ndarray) -> np.ndarray:
    """Which of these pipes have another link between the same two nodes."""
    key = [len(subject.skeleton.nodes) + 1, 1]
    every = pd.Series(np.sort(subject.skeleton.ends, axis=1) @ key)
    return np.isin(np.sort(ends, axis=1) @ key, every[every.duplicated()])
