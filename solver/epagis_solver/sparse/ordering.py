"""SuperLU's multiple minimum degree order. SciPy gives it only with a factorisation, so we ask for the cheapest.

Importing `scipy.sparse.linalg` takes a tenth of a short command. So the one library that is needed is loaded by itself.
SciPy does not promise where that lies or how it is called. If either has changed, the public function serves.
"""

import sys
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from epagis_solver.jit import Array

_LIBRARY = "scipy.sparse.linalg._dsolve._superlu"
_CHEAPEST: dict[str, Any] = {
    "ColPerm": "MMD_AT_PLUS_A",
    "ILU_DropTol": 1.0,
    "ILU_FillFactor": 1.0,
    "DiagPivotThresh": 0.0,
    "PanelSize": 1,
    "Relax": 1,
    "SymmetricMode": True,
    "Equil": False,
}


def minimum_degree_order(first: Array, columns: Array) -> Array:
    """The place of each row of a lower triangle. Row i has the rising `columns[first[i]:first[i + 1]]`, i included."""
    size = len(first) - 1
    rows = np.repeat(np.arange(size), np.diff(first))
    is_new = np.append(True, (columns[1:] != columns[:-1]) | (rows[1:] != rows[:-1]))  # parallel pipes repeat
    values = np.where(columns == rows, 1.0, 1e-9)[is_new]
    triangle = values, columns[is_new].astype(np.intc), np.append(0, np.cumsum(is_new))[first].astype(np.intc)
    with suppress(AttributeError, ImportError, TypeError):
        factors = _superlu().gstrf(size, len(values), *triangle, csc_construct_func=None, ilu=True, options=_CHEAPEST)
        return np.array(factors.perm_c, np.int64)

    from scipy.sparse import csc_array
    from scipy.sparse.linalg import spilu

    return spilu(csc_array(triangle, shape=(size, size)), options=_CHEAPEST).perm_c.astype(np.int64)


@cache
def _superlu() -> Any:
    """The library, or None."""
    if _LIBRARY in sys.modules:
        return sys.modules[_LIBRARY]
    spec = PathFinder.find_spec(_LIBRARY, [str(Path(scipy.__path__[0], *_LIBRARY.split(".")[1:-1]))])
    if spec is None or spec.loader is None:
        return None
    spec.loader.exec_module(library := module_from_spec(spec))
    return library
