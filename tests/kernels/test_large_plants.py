"""Past 40 states a Hessian is taken in single precision or in the eigenbasis. The optimum must not show it."""

import numpy as np
import pytest
import scipy.linalg
from support import in_units, random_continuous, random_problem, static_cost, wild_units

import decfast
from decfast._kernels.jobs.probes import QuickProductsJob, StaticDerivativesJob
from decfast._running.runner import run


def slow_problem(seed, continuous, n=44):
    return (
        random_continuous(seed, n=n, m=6, abscissa=-1e-3)
        if continuous
        else random_problem(seed, n=n, m=6, radius=0.999)
    )


def products(problem, seed):
    """The first and the last of many quick products, how the last was taken, and the exact one."""
    direction = np.random.default_rng(seed).standard_normal(np.count_nonzero(problem.structure))
    arguments = (np.zeros(problem.structure.shape), direction)
    _, exact, _ = run(StaticDerivativesJob, problem._batch, (), arguments, 1)
    return *run(QuickProductsJob, problem._batch, (), arguments, 1), exact


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_quick_products_are_the_exact_one(instruction_set, seed, continuous):
    first, last, in_eigenbasis, exact = products(slow_problem(seed, continuous), seed)
    assert in_eigenbasis
    assert np.abs(first - exact).max() < 1e-4 * np.abs(exact).max()
    assert np.abs(last - exact).max() < 1e-8 * np.abs(exact).max()


@pytest.mark.parametrize("continuous", [False, True])
def test_quick_products_do_not_depend_on_the_units_of_the_states(continuous):
    problem = slow_problem(0, continuous)
    x, u, y = wild_units(problem, np.random.default_rng(0), 45)
    first, last, in_eigenbasis, _ = products(in_units(problem, x, np.ones_like(u), np.ones_like(y)), 0)
    exact = products(problem, 0)[-1]
    assert in_eigenbasis
    assert np.abs(np.stack([first, last]) - exact).max() < 1e-4 * np.abs(exact).max()


def test_a_loop_without_a_basis_of_eigenvectors_does_without_one():
    A = scipy.linalg.block_diag(*[0.995 * np.eye(4) + 1e-3 * np.eye(4, k=1)] * 11)
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((44, 44)))[0]
    _, last, in_eigenbasis, exact = products(random_problem(0, n=44, m=6).replace(A=rotation @ A @ rotation.T), 0)
    assert not in_eigenbasis
    assert np.abs(last - exact).max() < 1e-4 * np.abs(exact).max()


@pytest.mark.parametrize("continuous", [False, True])
def test_the_optimum_is_stationary_and_does_not_depend_on_units(continuous):
    problem, rng = slow_problem(5, continuous, n=70), np.random.default_rng(0)
    solution = decfast.solve_static(problem, restarts=0)
    assert solution.cost == pytest.approx(static_cost(problem, solution.K), rel=1e-9)
    for _ in range(3):
        change = 1e-4 * solution.K * rng.standard_normal(solution.K.shape)
        assert min(static_cost(problem, solution.K + sign * change) for sign in (1, -1)) > solution.cost * (1 - 1e-10)
    x, u, y = wild_units(problem, rng, 12)
    start = u[:, None] * 0.9 * solution.K / y
    assert decfast.solve_static(in_units(problem, x, u, y), K0=start).cost == pytest.approx(solution.cost, rel=1e-8)


def test_a_plant_so_large_that_its_memory_is_given_back_is_solved_as_its_parts_are():
    """Copies of a small plant that do not touch, and whose fast poles keep the work short."""
    part, copies = random_problem(3, n=8, m=2, q=2, radius=0.3).replace(S=None, W=None, V=None), 88
    matrices = {name: np.kron(np.eye(copies), getattr(part, name)) for name in (*"ABCQR", "X0", "structure")}
    whole = decfast.solve_static(decfast.Problem(**matrices), workers=1)
    assert whole.cost == pytest.approx(copies * decfast.solve_static(part).cost, rel=1e-10)
