"""What a network knows of where it came from. None of it is part of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from epagis.locations import Location
from epagis.model.as_read import AsRead
from epagis.model.baseline import Baseline
from epagis.model.controls import Control, Rule
from epagis.model.schema import Domain

FEATURE_ID = "epagis feature ID"  # a column, while a reader puts the model together
ByFeature = Mapping[tuple[str, str], str]  # by layer and ID


@dataclass(frozen=True, eq=False)
class StoredLayer:
    """A layer as it was read, and what has to change in it for it to hold the edits that were inferred."""

    name: str
    file: Location
    frame: pd.DataFrame  # as the source gave it, by feature ID
    fids: np.ndarray
    ids: Any  # the dc_id that each of those features has in the network, or None if the layer has no IDs
    id_field: str | None
    changed: Sequence[pd.Series] = ()  # each is named for its column, and indexed by feature ID
    added: pd.DataFrame | None = None
    added_like: Sequence[int | None] = ()  # the feature that each added one is a piece of
    removed: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Origin:
    """The store that a network was read from, so that results and inferred edits can go back to it."""

    path: Location
    encoding: str | None
    layers: Mapping[str, StoredLayer]
    about: Any = None  # the store's own table `epagis_model`
    baseline: Baseline | None = None  # of all the stored layers once they hold the edits; None if they can keep none
    controls: Sequence[Control] | None = None  # these two only where an edit has changed them
    rules: Sequence[Rule] | None = None
    redrawn: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # layers of ours that follow from edited ones
    settings: str = ""  # the digest of the stored settings, which a run may have overridden
    unrecorded: bool = False  # the layers came with no record, so nobody knows what was edited before
    ends_meet: bool = False  # the record shows that every line ends on its nodes, and that none was edited
    has_passed_on_ids: bool = False  # an ID means one feature in the stored tables, and another in the network


@dataclass(frozen=True)
class Unresolved:
    """What the layers left unclear. A check turns it into faults."""

    conflicts: ByFeature = field(default_factory=dict)  # edits that contradict each other
    deleted: Mapping[str, str] = field(default_factory=dict)  # the layer of each deleted ID that is still named
    loose_points: ByFeature = field(default_factory=dict)  # why a pump or valve had to stay a point


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where a network came from, and how it stood when its edits were last followed. Copies of a network share it."""

    baseline: Baseline | None = None  # whatever differs from it is an edit
    unresolved: Unresolved = Unresolved()
    result_inputs: str | None = None  # digests of the inputs that gave the result columns

    read_from: Location | None = None  # the file, folder or schema, as an absolute path
    as_read: AsRead | None = None  # what that held then, so that a write can tell whether it has changed
    part: str | None = None  # if it is not the whole of that model, what it is: such as "the scenario 'summer'"
    scenario: str | None = None  # the name of the scenario that was applied
    out_of_service: frozenset[str] = frozenset()  # the links that this scenario keeps shut
    origin: Origin | None = None  # the stored layers
    places: ByFeature = field(default_factory=dict)  # the line of each feature in an INP file
    domains: Mapping[tuple[str, str], Domain] = field(default_factory=dict)  # coded values, by layer and column

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        """The stored layers would double the size of a pickle."""
        return vars(self) | {"origin": None}
