"""The IDs that epagis makes for new features and for the pieces of a pipe."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from epagis.model.rows import as_arrow, is_among
from epagis.model.schema import ID_STARTS, LINK_LAYERS, NODE_LAYERS

_LONGEST_STEM = 27  # of EPANET's 31 letters, which leaves room for a piece's number
_MADE = re.compile(rf"({'|'.join(ID_STARTS.values())}|.+_)\d+")


def id_group(layer: str) -> str:
    """The features among which an ID must be unique: "nodes", "links", or else the layer itself."""
    return "nodes" if layer in NODE_LAYERS else "links" if layer in LINK_LAYERS else layer


def looks_made(dc_id: str) -> bool:
    return _MADE.fullmatch(dc_id) is not None


class NewIds:
    """A source of IDs for one group of features. It gives none that is in a `taken` list, and none twice."""

    def __init__(self, taken: Iterable[Any]) -> None:
        self._taken: list[pa.Array] = list(map(as_arrow, taken))
        self._given: set[str] = set()

    def numbered(self, layer: str, count: int, first: int = 1) -> list[str]:
        """J7, J8 and so on."""
        return self._after([ID_STARTS[layer]] * count, first)

    def pieces_of(self, ids: Sequence[str]) -> list[str]:
        """Main_2, Main_3 and so on: one for each of the IDs."""
        return self._after([f"{dc_id[:_LONGEST_STEM]}_" for dc_id in ids], 2)

    def named(self, wanted: Sequence[str]) -> list[str]:
        """These IDs, or for one that is taken or too long, a numbered one like it."""
        names = []
        for name in wanted:
            is_taken = name in self._given or any(is_among(ids, [name]).any() for ids in self._taken)
            names.append(self.pieces_of([name])[0] if is_taken or len(name) > _LONGEST_STEM else name)
            self._given.add(names[-1])
        return names

    def _after(self, stems: list[str], first: int) -> list[str]:
        """For each stem, the next free ID that is the stem and a number."""
        found: dict[str, list[str]] = {stem: [] for stem in stems}
        wanted, numbers, spare = Counter(stems), dict.fromkeys(stems, first), 1
        while wanted:
            tried = [(s, f"{s}{n}") for s in wanted for n in range(numbers[s], numbers[s] + wanted[s] + spare)]
            numbers |= {stem: numbers[stem] + count + spare for stem, count in wanted.items()}
            names = as_arrow([name for _, name in tried])
            taken = {name for ids in self._taken for name in ids.filter(is_among(ids, names)).to_pylist()}
            for stem, name in tried:
                if wanted[stem] and name not in taken and name not in self._given:
                    found[stem].append(name)
                    self._given.add(name)
                    wanted[stem] -= 1
            wanted, spare = +wanted, 4 * spare
        queues = {stem: iter(names) for stem, names in found.items()}
        return [next(queues[stem]) for stem in stems]
