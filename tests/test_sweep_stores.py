import functools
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
from decfast import Status, sweep
from decfast._sweep import placeholders
from decfast._sweep.building import Builder, fingerprints
from decfast._sweep.grid import Grid

xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
# The first chunk is all invalid, so the shape of K is not known when the store is made.
GRID = {"r": [-1.0, 0.5, 1.0, 2.0], "growth": np.linspace(0.5, 1.2, 10)}
OPTIONS = {"keep": ["K", "success"], "chunk_size": 5, "progress": False}


@pytest.fixture(scope="module")
def unbroken():
    with pytest.warns(decfast.SolveWarning):
        return sweep(build, GRID, **OPTIONS)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A store for tests that leave it as it is."""
    store = tmp_path_factory.mktemp("finished")
    with pytest.warns(decfast.SolveWarning):
        sweep(build, GRID, store=store, **OPTIONS)
    return store


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: None)


def unpack(name, folder):
    with zipfile.ZipFile(Path(__file__).parent / "format_1" / name) as archive:
        archive.extractall(folder)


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
    unpack("sweep.zip", tmp_path)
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
def test_a_store_of_another_sweep_is_refused_and_untouched(finished, changes, words):
    before = contents(finished)
    with pytest.raises(ValueError, match=words):
        sweep(**{"build": build, "grid": GRID, "store": finished, **OPTIONS} | changes)
    assert contents(finished) == before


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


@pytest.mark.parametrize("loaded_bytes", [2**23, 0])
def test_a_stored_result_is_padded_and_merged_like_any_other(finished, unbroken, monkeypatch, loaded_bytes):
    monkeypatch.setattr("decfast._sweep.store._LOADED_BYTES", loaded_bytes)
    other = xarray.Dataset({"mass": ("r", [7.0])}, {"r": [3.0]})
    for change in (
        lambda result: result.reindex(r=[-1.0, 3.0]),
        lambda result: xarray.merge([result, other], join="outer"),
        lambda result: result.shift(r=1).pad(growth=1),
        lambda result: result.isel(r=0, growth=[3, 1]),
        lambda result: result.isel(r=0, growth=0),
    ):
        result = sweep(build, GRID, store=finished, **OPTIONS)
        assert result.message.variable._in_memory == bool(loaded_bytes)
        xarray.testing.assert_equal(change(result), change(unbroken))


def stop_at(limit):
    def stopping(growth, r):
        if r >= limit:
            raise KeyboardInterrupt
        return build(growth, r)

    return stopping


def read_files(store, name):
    """From the files alone, since what a missing one holds is undefined without a fill value."""
    numcodecs, layout = pytest.importorskip("numcodecs"), json.loads((store / name / ".zarray").read_text())
    decode = numcodecs.get_codec(layout["compressor"]).decode
    files = [store / name / f"{row}.{half}" for row in range(4) for half in range(2)]
    return np.concatenate([np.frombuffer(decode(file.read_bytes()), layout["dtype"]) for file in files]).reshape(4, 10)


@pytest.mark.parametrize("has_links", [True, False])
def test_any_reader_finds_unsolved_points_unsolved(tmp_path, unbroken, monkeypatch, has_links):
    def refuse(*_paths):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(placeholders, "_LAID_AT_ONCE", 3)
    with pytest.raises(KeyboardInterrupt):
        sweep(stop_at(2), GRID, store=tmp_path, **OPTIONS)
    for name in ("status", "iterations", "success"):
        assert np.array_equal(read_files(tmp_path, name), unbroken[name] * (unbroken.r < 2))
        assert xarray.open_zarr(tmp_path)[name].dtype == unbroken[name].dtype
    result, solved = resume(tmp_path)
    assert solved == 10
    assert_same(result, unbroken)


def test_a_store_of_format_1_gains_placeholders_but_none_for_a_lost_file(tmp_path):
    unpack("sweep.zip", tmp_path)
    for lost in ("status/0.0", "iterations/2.0"):
        (tmp_path / lost).unlink()
    original = decfast._sweep.chunk.Task.solve

    def solve_first_row(task, grid):
        return original(task, grid) if grid.axes["r"][0] < 0 else signal.default_int_handler(0, None)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decfast._sweep.chunk.Task, "solve", solve_first_row)
        with pytest.raises(KeyboardInterrupt):
            sweep(build, GRID, store=tmp_path, **OPTIONS)
    assert (read_files(tmp_path, "status")[3] == Status.UNSOLVED).all()
    assert resume(tmp_path)[1] == 20
    assert resume(tmp_path)[1] == 0


def test_a_store_of_format_1_resumes_with_a_solver_that_has_gained_options(tmp_path):
    """The first release made it, and was stopped before the last point."""

    @functools.wraps(decfast.solve_finite, assigned=("__module__", "__qualname__"))
    def solve_finite(problem, steps, *, novelty=3, **options):
        return decfast.solve_finite(problem, steps, **options)

    def plant(pole):
        return decfast.Problem([[pole, 1], [0, 0.5]], [0, 1], 1, 1, x0=[1, 2], W=0.1)

    del solve_finite.__wrapped__
    unpack("finite_sweep.zip", tmp_path)
    call = functools.partial(sweep, plant, {"pole": [0.5, 0.75, 1, 1.25]}, steps=5, progress=False)
    with pytest.raises(ValueError, match="novelty=3, not 4"):
        call(store=tmp_path, solver=solve_finite, novelty=4)
    call(store=tmp_path, solver=solve_finite, novelty=3)
    result = call(store=tmp_path, solver=decfast.solve_finite)
    np.testing.assert_allclose(result.cost, call(solver=decfast.solve_finite).cost, rtol=1e-6)


def test_a_further_field_counts_only_where_it_is_given_and_keeps_points_apart():
    def having(**fields):
        problem = build(1.0, 1.0)
        vars(problem).update(fields, _given=(*problem._given, *fields))
        return problem

    plain = fingerprints(having())
    assert fingerprints(having(labels=("x", "y"))) == plain
    others = [fingerprints(having(extra=value)) for value in (0, 0.9, (-np.inf, 1), (-np.inf, 2), np.eye(2))]
    assert len(np.unique(np.round([plain, *others], 8))) == 6
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("decfast._sweep.building._stacked", lambda problems: problems[0])
        built = Builder(lambda x: having(extra=x), False)(Grid.checked({"x": [1, 2, 1]}, False), np.arange(3))
    assert [points.tolist() for points, _ in built.batches] == [[0, 2], [1]]


@pytest.mark.parametrize("name", ["run::1.zarr", "a::b/12:30 [x]*?#%20.zarr"])
def test_any_name_will_do_for_a_store(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    grid = {"growth": [1], "r": [1]}
    xarray.testing.assert_equal(sweep(build, grid, store=name, **OPTIONS), sweep(build, grid, **OPTIONS))
    assert (tmp_path / name / "status").is_dir()


@pytest.mark.parametrize("kind", [str, Path, lambda url: Path(url).absolute()])
@pytest.mark.parametrize("url", ["memory://x", "memory://", "file:///x", "simplecache::memory://x/y"])
def test_a_url_is_refused_before_anything_is_built_or_made(tmp_path, monkeypatch, kind, url):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="is the URL"):
        sweep(stop_at(-np.inf), GRID, store=kind(url))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (
            GRID | {"r": [-1, 0.5, 1, 2, 3]},
            r"grid: r has 4 values in the store and 5 in this call, which adds 3.0\..*concat\(\[old, new\], 'r'\)",
        ),
        (GRID | {"r": [0.5, 1, 2]}, r"which lacks -1.0\..*old.sel"),
        (GRID | {"r": [2, 1, 0.5, -1]}, "in another order"),
        (
            {"r": range(9), "growth": [7]},
            r"adds 0, 3, 4, 5, \.\.\. \(7 in all\) and lacks.*; growth has 10.*for growth",
        ),
        (dict(reversed(GRID.items())), r"axes are \(r, growth\), not \(growth, r\).*in its order"),
        (GRID | {"mass": [1]}, r"not \(r, growth, mass\)"),
    ],
)
def test_another_grid_is_told_apart_by_its_values(tmp_path, grid, words):
    unpack("sweep.zip", tmp_path)
    with pytest.raises(ValueError, match=words):
        sweep(build, grid, store=tmp_path, **OPTIONS)


def test_two_stores_join_as_the_refusal_says(finished, tmp_path):
    old = sweep(build, GRID, store=finished, **OPTIONS)
    new = sweep(build, GRID | {"r": [3.0]}, store=tmp_path, **OPTIONS)
    assert_same(xarray.concat([old, new], "r"), sweep(build, GRID | {"r": [*GRID["r"], 3.0]}, **OPTIONS))
