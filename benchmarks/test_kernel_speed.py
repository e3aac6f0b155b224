"""Each kernel's time for a flop, beside dgemm's. Only the multiplications and additions of products are counted."""

from functools import partial

import numpy as np
import pytest

import decfast
from decfast._kernels.jobs.probes import FiniteGradientJob, ProductJob
from decfast._running.runner import run

SIZES = [4, 8, 16, 40, 200]
DGEMM_SIZE = 600  # at which OpenBLAS has reached its best rate


def plant(n):
    """As many inputs and gains as states, and a spectral radius of 0.9 for which squaring takes eight levels."""
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    return decfast.Problem(0.9 * rotation, np.eye(n), 1, 1, structure=np.eye(n), W=1)


def repeats(flops):
    return int(np.clip(1e8 / flops, 2, 100_000))


def product(n):
    problem, count = plant(n), repeats(2 * n**3)
    options = ("nn", problem.A, problem.A, problem.A, False, count)
    return lambda: run(ProductJob, problem._batch, (), options, None), count * 2 * n**3


def stein(n):
    """Seven squares, eight levels of two products, and three products for the loop."""
    flops = (7 + 16 + 3) * 2 * n**3
    problem, gains = plant(n), np.zeros((repeats(flops), n, n))
    return lambda: decfast.evaluate(problem, gains, workers=1), len(gains) * flops


def theorem_1(n):
    """Three products a step forward, and six backward."""
    problem, flops = plant(n), 50 * 9 * 2 * n**3
    options, count = (np.zeros((50, n, n)), 50), repeats(flops)
    return lambda: run(FiniteGradientJob, problem._batch, (count,), options, 1), count * flops


def algorithm_1(n):
    """Fifteen products for the plant and its cost, and thirteen for the closed form by squaring."""
    flops = 50 * (15 + 13) * 2 * n**3
    problem = plant(n).replace(A=np.broadcast_to(plant(n).A, (repeats(flops), n, n)), W=0.1, X0=0.1)
    return lambda: decfast.solve_forward(problem, 50, workers=1), len(problem.A) * flops


KERNELS = {
    "matrix product": product,
    "Stein equation": stein,
    "passes of Theorem 1": theorem_1,
    "Algorithm 1": algorithm_1,
}


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("name", KERNELS)
def test_rate(race, name, n):
    call, flops = KERNELS[name](n)
    square = np.ones((DGEMM_SIZE, DGEMM_SIZE))
    dgemm = {"dgemm": partial(np.matmul, square, square, np.empty_like(square))}
    race("kernels", name, call, dgemm, rounds=7 if n < 200 else 3, per=flops, peers_per=2 * DGEMM_SIZE**3, size=n)
