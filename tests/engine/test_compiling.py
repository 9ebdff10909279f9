"""How kernels are compiled, cached and debugged. A failure here after an upgrade of Numba means that something which
`epagis_solver/numba_internals.py` relies on has moved."""

import importlib
import operator
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import scipy.sparse.linalg

import epagis
import epagis_solver
from epagis_solver import jit, numba_internals
from epagis_solver.codes import Status
from epagis_solver.hydraulics.tank import volume_at
from epagis_solver.records import OPTIONS, TANK
from epagis_solver.second_core import compiling_beside
from epagis_solver.sparse import ordering
from epagis_solver.sparse.analysis import analyse
from kit.epanet_answers import assert_same_hydraulics, assert_same_quality, epanet_answers
from kit.inp_files import NETWORKS, saved

ENGINE = Path(epagis_solver.__file__).parent
KERNELS = """
import numpy as np
from epagis_solver.codes import Status
from epagis_solver.jit import entry, kernel

@kernel
def opened(status):
    return Status.OPEN if status <= Status.CLOSED else status

@entry
def open_first(statuses):
    return opened(statuses[0])

@entry
def allocate(size):
    return len(np.zeros(size))
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """A module that nothing has compiled yet."""
    name = f"kernels_{tmp_path.name}"
    (tmp_path / f"{name}.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return importlib.import_module(name)


def test_only_the_entry_becomes_machine_code_and_codes_are_integers(kernels):
    compiled = []
    with numba_internals.on_compiling(lambda: compiled.append(1)):
        assert kernels.open_first(np.array([Status.HELD_CLOSED], np.int8)) == 3
    assert len(compiled) == 2
    (inner,), (outer,) = kernels.opened.overloads.values(), kernels.open_first.overloads.values()
    assert " alloca " in inner.library.get_llvm_str(), "Numba optimises inner kernels again, which takes a long time"
    assert outer.library.get_pointer_to_function(outer.fndesc.llvm_func_name)


def test_functions_are_left_unoptimised_only_while_an_entry_compiles():
    library = numba.core.codegen.CPUCodeLibrary
    usual = library._optimize_functions
    assert "_optimize_functions" in library.add_llvm_module.__code__.co_names
    with numba_internals.optimising_once():
        assert library._optimize_functions is not usual
    assert library._optimize_functions is usual


def test_operators_are_looked_up_once_and_only_while_an_entry_compiles():
    context = numba.njit(lambda: 0).typingctx
    context.refresh()
    add, usual = context.resolve_value_type(operator.add), numba.types.Function.get_call_type
    with numba_internals.remembering_operators():
        first, second = (add.get_call_type(context, (numba.float64, numba.int8), {}) for _ in range(2))
        assert numba.types.Function.get_call_type is not usual
    assert first is second and first.return_type == numba.float64
    assert numba.types.Function.get_call_type is usual


def test_this_numba_has_all_that_makes_compiling_quick():
    assert numba_internals.SKIPS_INNER_CODE and numba_internals.REMEMBERS_OPERATORS and numba_internals.LOADS_ALONE


# Numba's own source is changed as it is imported, as a new release might change it.
WITH_ANOTHER_NUMBA = r"""
import re, sys
from importlib.machinery import SourceFileLoader

MOVED = re.compile(rb"\b(_optimize_functions|_library_class|get_impl_key|_load_index|_nrt(?!_))\b")
usual = SourceFileLoader.get_code

def get_code(self, name):
    if name.startswith("numba.") and MOVED.search(source := self.get_data(self.path)):
        return compile(MOVED.sub(rb"\1_renamed", source), self.path, "exec")
    return usual(self, name)

SourceFileLoader.get_code = get_code
"""
PLAIN_KERNELS = """
from epagis_solver import numba_internals
from epagis_solver.batch.vectors import load, store, vectors
from epagis_solver.hydraulics.tank import volume_at
from epagis_solver.records import OPTIONS, TANK

@kernel
def squared(vector):
    return vector * vector

@entry
def volume_and_squares(options, tanks, curves, lanes):
    store(lanes, 0, squared(load(lanes, 0)))
    return volume_at(options[0], tanks[0], curves, 102.0)

assert not (numba_internals.SKIPS_INNER_CODE or numba_internals.REMEMBERS_OPERATORS)
assert "_nrt" not in numba_internals.WITHOUT_RUNTIME and not numba_internals.is_cached(open_first)
assert open_first(np.array([Status.HELD_CLOSED], np.int8)) == 3
tanks, lanes = np.zeros(1, TANK), vectors(1)
tanks["area"], tanks["lowest_head"], tanks["least_volume"], lanes[:] = 10, 100, 5, 3
assert volume_and_squares(np.zeros(1, OPTIONS), tanks, np.zeros((2, 0)), lanes) == 25 and (lanes == 9).all()
"""


@pytest.mark.slow
def test_kernels_compile_plainly_once_numba_has_renamed_its_private_parts(tmp_path):
    (script := tmp_path / "plain.py").write_text(WITH_ANOTHER_NUMBA + KERNELS + PLAIN_KERNELS)
    subprocess.run([sys.executable, script], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)


def test_numbas_runtime_is_off(kernels):
    with pytest.raises(numba.TypingError, match="zeros"):
        kernels.allocate(3)


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs a second core")
def test_another_process_fills_the_cache(kernels):
    statuses = np.array([Status.ACTIVE], np.int8)
    assert not numba_internals.is_cached(kernels.open_first)
    with compiling_beside(kernels.open_first, statuses):
        assert not jit.is_loaded(kernels.open_first)
    assert numba_internals.is_cached(kernels.open_first)
    with numba_internals.on_compiling(pytest.fail):
        assert kernels.open_first(statuses) == 4


@pytest.mark.parametrize(
    ("edited", "hydraulics", "quality"),
    [("hydraulics/pump.py", True, False), ("hydraulics/rules.py", True, False), ("quality/tanks.py", False, True)],
)
def test_an_edit_gives_a_new_cache_to_the_entries_that_reach_it(monkeypatch, edited, hydraulics, quality):
    def digests():
        return np.array([jit.source_digest(ENGINE / part / "timeloop.py") for part in ("hydraulics", "quality")])

    def with_edit(path, read=jit._source_and_imports):
        source, imports = read(path)
        return source + b"#" * (path == ENGINE / edited), imports

    before = digests()
    monkeypatch.setattr(jit, "_source_and_imports", with_edit)
    assert (digests() != before).tolist() == [hydraulics, quality]


def test_python_can_call_any_kernel():
    tank = np.zeros(1, TANK)[0]
    tank["area"], tank["lowest_head"], tank["least_volume"] = 10, 100, 5
    assert volume_at(np.zeros(1, OPTIONS)[0], tank, np.zeros((2, 0)), 102.0) == 25


WITHOUT_COMPILING = """
import pickle, sys, epagis
seen = set()
sys.setprofile(lambda frame, *_: seen.add(frame.f_code.co_name))
epagis.simulate(epagis.read(sys.argv[2]), duration=0)
sys.setprofile(None)
assert {"advance", "balance", "_eliminate"} <= seen, "a debugger would not see the kernels"
hydrants = epagis.fire_flow(epagis.read(sys.argv[3]))  # the lanes run as plain Python too
assert len(hydrants) and (hydrants["outcome"] == "solved").any()
with open(sys.argv[1], "wb") as file:
    pickle.dump([epagis.simulate(epagis.read(path)) for path in sys.argv[2:]], file)
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No water quality was run")
def test_the_engine_gives_epanets_answers_as_plain_python(tmp_path):
    names = ["rules-node-attributes", "dw-transitional", "pda-full-partial-none", "tank-mixing-fifo"]
    paths = []
    for name in [*names, "prv-active-open-closed", "wall-order-1-diffusivity"]:
        text = (NETWORKS / f"{name}.inp").read_text().partition("[END]")[0] + "\n[TIMES]\nDURATION 4\n"
        paths.append(saved(tmp_path, text).rename(tmp_path / f"{name}.inp"))
    command = [sys.executable, "-c", WITHOUT_COMPILING, tmp_path / "results", *paths]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    for path, results in zip(paths, pickle.loads((tmp_path / "results").read_bytes()), strict=True):
        answers = epanet_answers(path, tmp_path)
        assert_same_hydraulics(results, answers)
        assert_same_quality(results, answers)


def test_superlu_by_itself_gives_the_order_that_scipys_public_function_does(monkeypatch):
    ends = np.random.default_rng(0).integers(60, size=(2, 200))  # some of them are parallel
    assert ordering._superlu().gstrf, "SciPy has moved SuperLU, so every command imports more"
    monkeypatch.setattr(scipy.sparse.linalg, "spilu", pytest.fail)
    direct = analyse(60, 0, *ends)[0]
    monkeypatch.undo()
    monkeypatch.setattr(ordering, "_superlu", lambda: None)
    assert analyse(60, 0, *ends)[0].tolist() == direct.tolist()


@pytest.mark.slow
def test_a_run_from_the_cache_imports_neither_the_compiler_nor_scipys_packages(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "epagis", "run", NETWORKS / "dw-transitional.inp", "-o"]
    epagis.simulate(epagis.read(command[-2]))
    imported = subprocess.run([*command, tmp_path / "out.gpkg"], check=True, capture_output=True, text=True).stderr
    assert "epagis_solver.sparse.ordering" in imported
    assert not [name for name in ("numba.np.arraymath", "scipy.sparse", "scipy.spatial") if f" {name}\n" in imported]
