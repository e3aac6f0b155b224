"""Stores that a release with another realization of transfer functions left half finished.

`format_2/transfer_sweep.zip` holds one for each entry of KEPT, from `build`, and `failed`, from `cart_pole`. Each was
stopped at the first point of the last row of the grid.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import decfast

pytest.importorskip("xarray")
pytest.importorskip("zarr")

GRID = {"lag": [1.0, 2.0, 3.0], "r": [0.5, 2.0]}
KEPT = {"cost": (), "gain": ("K", "poles"), "matrices": ("P", "X")}


def build(lag, r, gain=2.0):
    return decfast.Problem.from_system(scipy.signal.ZerosPolesGain([-4], [-1 / lag, -2, -5], gain), 1, r)


def run(build, name, folder=None):
    return decfast.sweep(build, GRID, keep=KEPT[name], store=folder and folder / name, chunk_size=2, progress=False)


@pytest.fixture
def stores(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "format_2" / "transfer_sweep.zip", tmp_path)
    return tmp_path


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("name", KEPT)
def test_it_resumes_to_the_result_of_a_fresh_run(stores, name):
    before, fresh = contents(stores / name / "cost"), run(build, name)
    for _ in range(2):  # the second time, it holds fingerprints of both realizations
        resumed = run(build, name, stores)
        for variable in ("cost", "status", *KEPT[name]):
            np.testing.assert_allclose(resumed[variable], fresh[variable], rtol=1e-5, atol=1e-9)
    if name != "matrices":
        assert before.items() < contents(stores / name / "cost").items()


@pytest.mark.parametrize(("name", "gain"), [("cost", 2.001), ("gain", 2.001), ("gain", -2), ("matrices", 3)])
def test_a_changed_plant_is_still_refused(stores, name, gain):
    before = contents(stores)
    with pytest.raises(ValueError, match="another build"):
        run(lambda lag, r: build(lag, r, gain), name, stores)
    assert contents(stores) == before


def test_a_new_store_is_held_to_its_fingerprints(tmp_path):
    run(build, "cost", tmp_path)
    with pytest.raises(ValueError, match="another build"):
        run(lambda lag, r: build(lag, r, -2), "cost", tmp_path)


def cart_pole(lag, r):
    control = pytest.importorskip("control")
    cart, pole = [1, 0, -11 * lag, 0, 0], [1, 0, -11 * lag]
    matrix = control.tf(
        [[[1, 0, -10 * lag]], [[1, 0, -10 * lag, 0]], [[-1]], [[-1, 0]]], [[cart], [cart], [pole], [pole]]
    )
    return decfast.Problem.from_system(matrix, 1, r)


def test_failures_of_the_earlier_realization_are_solved_again(stores):
    resumed = decfast.sweep(cart_pole, GRID, store=stores / "failed", chunk_size=2, progress=False)
    assert (resumed.status == decfast.Status.SOLVED).all()
    assert not any(resumed.message.values.ravel())
