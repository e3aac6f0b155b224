import ctypes
import itertools
import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl

import decfast
from decfast._kernels.jobs.probes import ProductJob
from decfast._running.runner import run

ANY_BATCH = decfast.Problem(1, 1, 1, 1)._batch


def check_product(rng, form, rows, depth, cols, with_addend):
    left, right = rng.integers(-9, 9, (rows, depth)) * 1.0, rng.integers(-9, 9, (depth, cols)) * 1.0
    C = rng.integers(-9, 9, (rows, cols)) * 1.0 if with_addend else None
    operands = (left.T if form == "tn" else left, right.T if form == "nt" else right)
    (found,) = run(ProductJob, ANY_BATCH, (), (form, *operands, C, False, 1), None)
    assert np.array_equal(found, left @ right + (C if with_addend else 0)), (rows, depth, cols)


@pytest.mark.parametrize("form", ["nn", "tn", "nt"])
def test_every_tiny_shape_is_exact(instruction_set, form):
    rng = np.random.default_rng(0)
    for shape in itertools.product(range(1, 10), repeat=3):
        check_product(rng, form, *shape, sum(shape) % 2)


@pytest.mark.parametrize("form", ["nn", "tn", "nt"])
def test_every_tile_and_both_sides_of_each_threshold_are_exact(instruction_set, form):
    rng = np.random.default_rng(1)
    sizes = [1, 3, 4, 7, 9, 12, 13, 17, 24, 25, 33, 50, 64, 65, 130, 300, 301]
    for rows, cols in itertools.product(sizes, repeat=2):
        check_product(rng, form, rows, int(rng.choice(sizes)), cols, (rows + cols) % 2)


@pytest.mark.parametrize("n", [5, 20, 41, 64, 97, 150, 203, 300, 333])
@pytest.mark.parametrize("form", ["tn", "nt"])
def test_a_symmetric_product_is_whole(instruction_set, form, n):
    A = np.random.default_rng(n).integers(-9, 9, (n, n)) * 1.0
    (found,) = run(ProductJob, ANY_BATCH, (), (form, A, A, A + A.T, True, 1), None)
    assert np.array_equal(found, A + A.T + (A.T @ A if form == "tn" else A @ A.T))


def test_the_environment_chooses_the_instruction_set():
    def chosen(name):
        code = "from decfast._kernels.dense import algebra; print(algebra.instruction_set())"
        environment = {**os.environ, "DECFAST_KERNELS": name}
        return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)

    assert chosen("portable").stdout.strip() == "portable"
    assert "DECFAST_KERNELS is 'mmx'" in chosen("mmx").stderr


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64", "aarch64", "arm64"), reason="nothing is flushed")
@pytest.mark.parametrize(("a", "b", "expected"), [(1e-160, 1e-150, 0), (1e-310, 1e300, 0), (2.0**-1022, 1, 2.0**-1022)])
def test_subnormal_results_and_operands_are_flushed(instruction_set, a, b, expected):
    A, B = np.full((1, 1), a, float), np.full((1, 1), b, float)
    (found,) = run(ProductJob, ANY_BATCH, (), ("nn", A, B, 0 * A, False, 1), None)
    assert found.item() == expected


def test_the_callers_subnormals_survive_a_solve():
    decfast.solve_static(decfast.examples.paper())
    assert np.float64(1e-300) * 1e-10 > 0


@pytest.mark.skipif("DECFAST_TEST_LAPACK" not in os.environ, reason="no second LAPACK was asked for")
def test_the_second_lapack_is_the_one_that_runs():
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    second = next(library for library in libraries if "scipy_openblas32" in library.filepath)
    global_symbol, its_own = ctypes.CDLL(None).scipy_dpotrf_, second.dynlib.scipy_dpotrf_
    assert ctypes.cast(global_symbol, ctypes.c_void_p).value == ctypes.cast(its_own, ctypes.c_void_p).value
