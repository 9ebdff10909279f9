"""The roughness of a model's pipes, from their material and age."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import pandas as pd

from epagis.building.drafting.vocabulary import roughness_of
from epagis.building.reading.rows import Rows
from epagis.errors import DataError, UsageError, counted, option, quietly, some_of
from epagis.model.cells import as_text
from epagis.model.network import Network
from epagis.model.schema import COLUMNS
from epagis.printing import TextTable
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.filling.shared import Ids, chosen_rows, loader_for, to_change

Value = float | str


@study("Fill in roughness")
def fill_roughness(
    network: Network,
    values: Mapping[str, Value | Mapping[int, Value]] | None = None,
    *,
    material: str = "material",
    installed: str = "installation_date",
    year: int | None = None,
    pipes: Ids = None,
    only_blank: bool = False,
) -> Answer:
    """Give pipes their roughness from their material and their age.

    Parameters
    ----------
    network
        The model, which is left as it is.
    values
        By material, a roughness, or roughnesses by age in years: ``{"PVC": 150, "CI": {0: 130, 100: 70}}``. Ages
        between are interpolated. By default, typical Hazen-Williams values, which take no account of age.
    material, installed
        The pipes' fields of the material and of the date or year of laying.
    year
        The year in which the ages are taken. By default, this one.
    pipes
        The IDs of those to change. By default, all.
    only_blank
        Keep the roughnesses that the model has.

    Returns
    -------
    Answer
        Its `network` is the changed model. A pipe of a material with no value is left as it is, with a caution.

    Raises
    ------
    DataError
        A field or an ID is unknown, or no material has a value.
    UsageError
        There are no `values`, and the model does not use Hazen-Williams.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> town.pipes["material"], town.pipes["laid"] = "CI", 1980
    >>> answer = epagis.fill_roughness(town, {"CI": {0: 130, 100: 70}}, installed="laid", year=2030)
    >>> float(answer.network.pipes["roughness"].max())
    100.0
    """
    changed = to_change(network)
    frame, mapper = changed.pipes, loader_for(changed).mapper
    chosen = chosen_rows(frame, pipes, "pipes")
    chosen = chosen & ~(frame["roughness"] > 0).to_numpy() if only_blank else chosen
    rows = Rows(frame.reset_index(drop=True), "pipes", pd.Index(frame["dc_id"]), "pipe", in_recipe=False).only(chosen)
    materials = as_text(_field(rows, material, "material"))
    if not values and changed.options.headloss != "H-W":
        raise UsageError(f"The typical values are for Hazen-Williams. Give each material's in {option('values')}.")
    table = values or {kind: value for kind in materials.dropna().unique() if (value := roughness_of(kind))}
    spec: dict[str, Any] = {"field": material, "map": table}
    if by_age := any(isinstance(value, Mapping) for value in table.values()):
        _field(rows, installed, "installed")
        spec |= {"installed": installed, "as_of": year or date.today().year}
    with quietly():  # its warning is about recipes, and the cautions name each pipe
        found = mapper.column(rows, COLUMNS["pipes"]["roughness"], spec).dropna().round(6)
    if chosen.any() and found.empty:
        listed = some_of(materials.fillna("(blank)").unique())
        raise DataError(f"None of the materials {listed} has a roughness. Give them in {option('values')}.")
    if (found <= 0).any():
        raise DataError(f"A roughness must be more than 0. Check {option('values')}.")
    frame.loc[frame.index[found.index], "roughness"] = found.to_numpy()

    ids, missed = rows.frame["dc_id"], materials.drop(found.index).fillna("")
    ageless = [row for note in mapper.notes if note.code == "no-age" for row in note.rows]
    unknown = [f"its material '{kind}' has no value, so it was left as it was" for kind in missed]
    groups = found.groupby(materials).agg(["size", "min", "max"])
    lines = [
        [str(kind), f"{n:,}", f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"]
        for kind, n, low, high in groups.itertuples()
    ]
    typical = [] if values else ["These are typical values for mains in service, whatever their age. Calibrate them."]
    return make_answer(
        MapView(changed),
        {"pipes": frame},
        {"Filled in": counted(len(found), "pipes")},
        conditions={"formula": changed.options.headloss, "ages_in": str(spec["as_of"]) if by_age else ""},
        cautions=[
            cautions("typical-values", typical),
            cautions("no-value", unknown, "pipes", ids[missed.index]),
            cautions("no-age", "it has no date, so it counts as the oldest of its material", "pipes", ids[ageless]),
        ],
        figures={"filled": len(found), "missed": len(missed)},
        tables=[TextTable([["Material", "Pipes", "Roughness"], *lines])] if lines else [],
        network=changed,
    )


def _field(rows: Rows, field: str, parameter: str) -> pd.Series:
    if rows.find(field) is None:
        own = [name for name in rows.frame if name not in (*COLUMNS["pipes"], "geometry")]
        listed = f", such as {some_of(own, 12)}" if own else ""
        raise DataError(f"The pipes have no field '{field}'. Name another in {option(parameter)}{listed}.")
    return rows.field(field)
