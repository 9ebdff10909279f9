"""The line that each feature came from, so that a fault found later can name it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from epagis.model.network import Network

_LINES_NAMED = 3


class LineNumbers(Mapping[tuple[str, str], str]):
    """`name, line 12` by table and ID. A control goes by its link, and a rule by its name.

    Few models have a fault, so the index is made only when it is first asked for.
    """

    def __init__(self, name: str, network: Network, lines: Mapping[str, np.ndarray]) -> None:
        self._name, self._lines = name, lines
        self._ids: dict[str, Any] = {
            "controls": [control.action.link for control in network.controls],
            "rules": [rule.name for rule in network.rules],
        }
        self._ids |= {table: getattr(network, table)["dc_id"].copy() for table in lines if table not in self._ids}

    @cached_property
    def _index(self) -> dict[tuple[str, str], list[int]]:
        index: dict[tuple[str, str], list[int]] = {}
        for table, lines in self._lines.items():
            for dc_id, line in zip(np.asarray(self._ids[table], object), lines.tolist(), strict=True):
                index.setdefault((table, dc_id), []).append(line + 1)
        return index

    def __getitem__(self, key: tuple[str, str]) -> str:
        lines = sorted(set(self._index[key]))
        listed = ", ".join(map(str, lines[:_LINES_NAMED])) + " and others" * (len(lines) > _LINES_NAMED)
        return f"{self._name}, line{'s' * (len(lines) > 1)} {listed}"

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes
