import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from test_sweeps import build

import decfast
from decfast import sweep

xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
# The first chunk is all invalid, so the shape of K is not known when the store is made.
GRID = {"r": [-1.0, 0.5, 1.0, 2.0], "growth": np.linspace(0.5, 1.2, 10)}
OPTIONS = {"keep": ["K", "success"], "chunk_size": 5, "progress": False}


@pytest.fixture(scope="module")
def unbroken():
    with pytest.warns(decfast.SolveWarning):
        return sweep(build, GRID, **OPTIONS)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def resume(store):
    """The result, and how many points had to be solved for it."""
    solved = []
    original = decfast._sweep.chunk.Task.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            decfast._sweep.chunk.Task, "solve", lambda task, grid: solved.append(grid.size) or original(task, grid)
        )
        return sweep(build, GRID, store=store, **OPTIONS), sum(solved)


def assert_same(found, expected):
    xarray.testing.assert_equal(found, expected)
    assert [found[name].dtype for name in ("status", "iterations", "success")] == [np.int8, np.int64, bool]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_plain_xarray_reads_the_store(tmp_path, unbroken):
    assert_same(sweep(build, GRID, store=tmp_path / "new" / "s.zarr", **OPTIONS), unbroken)
    assert_same(xarray.open_zarr(tmp_path / "new" / "s.zarr"), unbroken)
    assert resume(tmp_path / "new" / "s.zarr")[1] == 0


def test_a_store_of_format_1_keeps_opening_and_resuming(tmp_path, unbroken):
    """It was made by this module's sweep, broken off after five of its eight chunks."""
    with zipfile.ZipFile(Path(__file__).parent / "format_1" / "sweep.zip") as archive:
        archive.extractall(tmp_path)
    result, solved = resume(tmp_path)
    assert solved == 15
    xarray.testing.assert_allclose(result[["cost", "status", "K"]], unbroken[["cost", "status", "K"]], atol=1e-6)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_after_a_signal_only_what_is_missing_is_solved(tmp_path, unbroken, how):
    code = f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
from test_sweep_stores import GRID, OPTIONS, build, sweep
def fatal(growth, r):
    if r == 2:
        signal.raise_signal({int(how)})
    return build(growth, r)
sweep(fatal, GRID, store=sys.argv[1], **OPTIONS)"""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    assert (
        subprocess.run([sys.executable, "-c", code, tmp_path], env=environment, capture_output=True).returncode == -how
    )
    result, solved = resume(tmp_path)
    assert solved == 10
    assert_same(result, unbroken)


@pytest.mark.parametrize("room", [0, 1, 2, 3, 6, 10, 17, 22, 24, 27, 30, 33, 36, 39, 45, 60])
def test_a_disk_that_fills_at_any_file_can_be_resumed(tmp_path, unbroken, room):
    written = []

    def fill_up(file):
        written.append(file)
        if len(written) > room:
            raise OSError(28, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match="No space"):
            sweep(build, GRID, store=tmp_path, **OPTIONS)
    assert_same(resume(tmp_path)[0], unbroken)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid": GRID | {"r": [-1.0, 0.5, 1.0, 3.0]}}, "another grid"),
        ({"solver": decfast.solve_finite, "steps": 3}, "another solver"),
        ({"tol": 1e-3}, "other options: tol=1e-06, not 0.001"),
        ({"keep": ["K"]}, "another keep"),
        ({"build": lambda growth, r: build(growth * (1 + 1e-7), r)}, "another build"),
        ({"build": lambda growth, r: build(growth, abs(r))}, "another build"),
        ({"build": lambda growth, r: build(growth, r).replace(structure=None)}, "another build"),
    ],
)
def test_a_store_of_another_sweep_is_refused_and_untouched(tmp_path, changes, words):
    sweep(build, GRID, store=tmp_path, **OPTIONS)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=words):
        sweep(**{"build": build, "grid": GRID, "store": tmp_path, **OPTIONS} | changes)
    assert contents(tmp_path) == before


def test_a_changed_solver_of_the_same_name_is_refused(tmp_path):
    sweep(build, GRID, store=tmp_path, solver=lambda problem: decfast.solve_finite(problem, 3), **OPTIONS)
    sweep(build, GRID, store=tmp_path, solver=lambda problem: decfast.solve_finite(problem, 3), **OPTIONS)
    with pytest.raises(ValueError, match="another solver"):
        sweep(build, GRID, store=tmp_path, solver=lambda problem: decfast.solve_finite(problem, 4), **OPTIONS)


def test_lost_files_are_made_again_and_added_variables_are_kept(tmp_path, unbroken):
    result = sweep(build, GRID, store=tmp_path, **OPTIONS)
    assert np.isnan(result.where(result.status == 1).iterations[0]).all()
    (result.cost.reset_coords(drop=True) * 2).rename("twice").to_zarr(tmp_path, mode="a", zarr_format=2)
    (tmp_path / "cost" / "2.1").unlink()
    (tmp_path / "K" / "3.0.0.0").write_bytes(b"")
    result, solved = resume(tmp_path)
    assert solved == 10
    assert_same(result.drop_vars("twice"), unbroken)


def test_how_it_is_run_is_not_part_of_what_it_is(tmp_path, unbroken):
    sweep(build, GRID, store=tmp_path, **OPTIONS)
    (tmp_path / "status" / "2.1").unlink()
    changes = {"chunk_size": 7, "workers": 1, "vectorized": True, "tol": 1e-6}
    assert_same(sweep(build, GRID, store=tmp_path, **OPTIONS | changes), unbroken)


def test_what_is_not_a_store_of_this_version_is_refused_and_untouched(tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.tex").write_text("years of work")
    xarray.Dataset({"x": ("i", [1])}).to_zarr(tmp_path / "other", zarr_format=2)
    shutil.copytree(tmp_path / "other", tmp_path / "newer")
    (tmp_path / "newer" / "decfast").mkdir()
    (tmp_path / "newer" / "decfast" / ".zattrs").write_text(json.dumps({"decfast_format": 2}))
    before = contents(tmp_path)
    for name, words in (
        ("notes", "not the store"),
        ("other", "not the store"),
        ("newer", "version 2"),
        ("notes/thesis.tex", "is a file"),
    ):
        with pytest.raises(ValueError, match=words):
            sweep(build, GRID, store=tmp_path / name, **OPTIONS)
    assert contents(tmp_path) == before


def test_two_sweeps_cannot_share_a_store(tmp_path):
    def intruding(growth, r):
        return sweep(build, GRID, store=tmp_path, **OPTIONS)

    with pytest.raises(ValueError, match="in use by another sweep"):
        sweep(intruding, GRID, store=tmp_path, **OPTIONS)
