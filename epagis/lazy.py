"""Public names that load on first use, so that `epagis --help` does not wait for GeoPandas and Numba."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_names(module_name: str) -> tuple[list[str], Callable[[str], Any]]:
    """A module's `__all__` and `__getattr__`, from the lines `from HOME import NAME as NAME` that type checkers read.

    Those lines are the body of the module's `if TYPE_CHECKING:`, so each public name is written once.
    """
    module = sys.modules[module_name]
    statements = ast.parse(Path(str(module.__file__)).read_bytes()).body
    block = next(each for each in statements if isinstance(each, ast.If)).body
    homes = {
        alias.asname: (str(line.module), alias.name)
        for line in block
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
        if alias.asname
    }

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        home, name_there = homes[name]
        is_submodule = home == module_name
        value = import_module(f"{home}.{name_there}") if is_submodule else getattr(import_module(home), name_there)
        setattr(module, name, value)
        return value

    return sorted(homes), load
