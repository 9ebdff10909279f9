"""Layers in a folder, and the draft of them."""

import tomllib

import epagis
from epagis.building.drafting import draft
from epagis.errors import quietly


def drafted(folder, **choices):
    """The draft, its keys, and the model that it builds from its own file. The report has what the build warns of."""
    made = draft(choices.pop("sources", folder), folder, **choices)
    (folder / "r.toml").write_text(made.text, encoding="utf-8")
    with quietly():
        return made, tomllib.loads(made.text), epagis.build(folder / "r.toml")


def save(folder, name, frame):
    frame.drop(columns="dc_id", errors="ignore").to_file(folder / "gis.gpkg", layer=name)


def street(count, y=0):
    """Mains of 100 m, end to end."""
    return {f"m{n}": [(100 * n, y), (100 * n + 100, y)] for n in range(count)}


def along(count):
    """Points on a street, 40 m apart."""
    return {n: (40 * n, 0) for n in range(count)}


def told(made, *words):
    return any(all(word in sentence for word in words) for sentence in made.report)
