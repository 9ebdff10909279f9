"""The hashes in stored models. The expected values are those of pandas 3.1, by which format 2 was written."""

import numpy as np
import pyarrow as pa

from epagis.model.stable_hashes import mixed, text_hashes

HASHES = {
    "": 1760245841805064774,
    "J1": 10914159551762886454,
    "Pipe-001": 16678386573593193145,
    "Hauptstraße 12, 水": 11894203775340574077,
    "x" * 300: 5409414451339645028,
}


def test_text_has_the_hashes_that_were_stored_wherever_it_stands_in_a_column():
    column = pa.array([*HASHES, *map(str, range(20_000)), None])
    assert text_hashes(column)[[0, 1, 2, 3, 4, -1]].tolist() == [*HASHES.values(), HASHES[""]]
    assert text_hashes(column[::-1])[:-6:-1].tolist() == list(HASHES.values())


def test_numbers_have_the_hashes_that_were_stored():
    assert mixed(np.array([1, 2], np.uint64)).tolist() == [6238072747940578789, 15839785061582574730]
