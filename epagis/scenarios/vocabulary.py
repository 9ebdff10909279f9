"""How a change names a part of the model, and how it spells a value."""

import csv
import io
from collections.abc import Iterable

import pandas as pd

from epagis.formats.inp.control_text import format_control, format_rules
from epagis.formats.layers import settings
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import asset_ids, plain
from epagis.model.network import Network
from epagis.model.result_schema import PREFIX
from epagis.model.schema import COLUMNS, LAYERS

ACTIONS = ("add", "remove", "set", "multiply", "grow", "out of service")
ADD, REMOVE, SET, MULTIPLY, GROW, OUT_OF_SERVICE = ACTIONS
EVERY = "*"  # in place of an ID
SHAPE = "geometry"
PIECE_OF = "piece_of"  # the field of a row that adds a piece of a pipe
AREAS = "areas"  # in place of a layer, for growth
_COMPANION_NOUNS = {"hydrants": "hydrant", "isolation_valves": "valve", "customers": "customer", "high_points": "point"}
COMPANIONS = tuple(_COMPANION_NOUNS)  # the other layers that are tied to pipes, or that studies read
FEATURES = (*LAYERS, *COMPANIONS)  # a row for each ID
LISTS = ("patterns", "curves", "demands")  # several rows for each ID, in order
OPERATION = ("controls", "rules")
SETTINGS = settings.TABLES
PARTS = (*FEATURES, *LISTS, *OPERATION, *SETTINGS)
UNIT_SETTINGS = ("units", "pressure_units")


def noun(part: str) -> str:
    return "demand list" if part == "demands" else part.removesuffix("s").replace("_", " ")


def taken(part: str) -> str:
    return f"the model already has that {noun(part)}. If the two are different, give the one in the base another ID"


def setting(rows: pd.DataFrame, field: str, *other_actions: str) -> pd.DataFrame:
    """The rows that set a field, however they spell it."""
    spellings = [name for name in rows["field"].dropna().unique() if plain(name) == plain(field)]
    return rows[rows["action"].isin([SET, *other_actions]) & rows["field"].isin(spellings)]


def frame_of(network: Network, part: str) -> pd.DataFrame | None:
    return network.other_layers.get(part) if part in COMPANIONS else getattr(network, part)


def ids_of(frame: pd.DataFrame, part: str) -> pd.Index:
    ids = asset_ids(frame, _COMPANION_NOUNS[part]) if part in COMPANIONS else as_text(frame["dc_id"])
    if part in COMPANIONS and not ids.is_unique:  # nothing in a model needs them to be
        ids = ids.reset_index(drop=True)
        repeat = ids.groupby(ids).cumcount() + 1
        ids = ids.where(repeat == 1, ids + " (" + as_text(repeat) + ")")
    index: pd.Index = pd.Index(ids)
    return index


def input_fields(frame: pd.DataFrame, part: str) -> list[str]:
    """The columns that a change can name. Those that every such layer can have count even where they are absent."""
    always = ["status"] if part == "isolation_valves" else [n for n, c in COLUMNS.get(part, {}).items() if not c.asset]
    names = dict.fromkeys([*always, *(name for name in frame.columns if isinstance(name, str))])
    return [name for name in names if name not in ("dc_id", SHAPE) and not name.startswith((PREFIX, "epagis_"))]


def spelt(values: pd.Series) -> pd.Series:
    """Text that reads back as the same values."""
    if values.dtype.kind == "b":
        return values.map({True: "YES", False: "NO"}).astype(TEXT)
    return as_text(values).str.removesuffix(" 00:00:00") if len(values) else values.astype(TEXT)


def joined(cells: Iterable[object]) -> str:
    """The cells of a pattern, a curve or a junction's further demands, as `1; 0.8; 1.2`."""
    texts = ["" if pd.isna(cell) else str(cell) for cell in cells]
    return "; ".join('"{}"'.format(t.replace('"', '""')) if set(t) & set(';"\r\n') else t for t in texts).rstrip("; ")


def parted(text: str | None) -> list[str | None]:
    rows = csv.reader(io.StringIO(text or "", newline=""), delimiter=";", skipinitialspace=True)
    return [cell.strip() or None for row in rows for cell in row]


def operation_texts(network: Network, part: str) -> list[str]:
    return format_rules(network) if part == "rules" else list(map(format_control, network.controls))


def setting_cells(network: Network) -> dict[str, dict[str, str | None]]:
    """Each setting as the options, times and report tables hold it."""
    return {
        table: {str(name): None if pd.isna(cell) else cell for name, cell in frame.iloc[0].items()}
        for table, frame in settings.to_tables(network).items()
    }


def link_ends(frame: pd.DataFrame) -> pd.Series:
    """The end nodes of each link, whichever way it runs."""
    first, second = (as_text(frame[end]).fillna("") for end in ("node1", "node2"))
    return (first + " " + second).where(first <= second, second + " " + first)
