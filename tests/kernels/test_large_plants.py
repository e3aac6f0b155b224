"""Large plants take quicker ways to their sums, inverses and Hessians. The optimum must not show it."""

import numpy as np
import pytest
import scipy.linalg
from support import (
    in_units,
    positive_definite,
    random_continuous,
    random_problem,
    relative_error,
    static_cost,
    wild_units,
)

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


@pytest.mark.parametrize("seed", [0, 4])
def test_a_descent_goes_on_without_single_precision_where_that_loses_every_digit(seed):
    """In a cascade with equal poles the states move almost as one, so Abar is ill conditioned."""
    rng, n = np.random.default_rng(seed), 40
    A = -0.05 * np.eye(n) + 0.04 * np.triu(rng.standard_normal((n, n)), 1)
    problem = decfast.Problem(A, rng.standard_normal((n, 3)), 1, 1, structure=rng.random((3, n)) < 0.4, dt=0)
    solution = decfast.solve_static(problem, K0=np.zeros((3, n)), max_iter=200)
    assert solution.status is decfast.Status.SOLVED
    assert solution.cost == pytest.approx(static_cost(problem, solution.K), rel=1e-9)


def finely_sampled(seed, n):
    problem = random_continuous(seed, n=n, m=6, abscissa=-0.02).replace(W=None)
    return problem.replace(A=scipy.linalg.expm(0.02 * problem.A), B=0.02 * problem.B, dt=0.02)


@pytest.mark.parametrize("more", [{}, {"decay": 0.05}, {"discount": 0.9999, "bounds": (-0.05, 0.05)}])
def test_a_finely_sampled_plant_ends_where_a_descent_from_nearby_does(more):
    problem = finely_sampled(1, 42).replace(structure=np.eye(6, len(finely_sampled(1, 42).C)), R=30, S=None, **more)
    solution = decfast.solve_static(problem, restarts=0)
    assert solution.cost == pytest.approx(decfast.solve_static(problem, K0=0.99 * solution.K).cost, rel=1e-5)
    discounted = problem.replace(**{name: np.sqrt(more.get("discount", 1)) * getattr(problem, name) for name in "AB"})
    assert solution.cost == pytest.approx(static_cost(discounted, solution.K), rel=1e-9)


@pytest.mark.parametrize("q", [None, 50])
@pytest.mark.parametrize("continuous", [False, True])
def test_products_with_few_free_entries_are_those_with_all(continuous, q):
    problem = (random_continuous if continuous else random_problem)(2, n=66, m=5, q=q or 66)
    problem = problem.replace(C=problem.C if q else None, structure=None)
    rng = np.random.default_rng(0)
    few = rng.random(problem.structure.shape) < 0.05
    K, direction = 0.01 * few * rng.standard_normal((2, *few.shape))
    _, sparse, _ = run(StaticDerivativesJob, problem.replace(structure=few)._batch, (), (K, direction.T[few.T]), 1)
    _, dense, _ = run(StaticDerivativesJob, problem._batch, (), (K, direction.T.ravel()), 1)
    assert relative_error(sparse, dense[few.T.ravel()]) < 1e-12


@pytest.mark.parametrize("n", [65, 73, 77, 96])
def test_large_inverses_exchange_rows(instruction_set, n):
    """A mechanical plant has zeros on the diagonal of A, which a Lyapunov equation inverts."""
    rng, half = np.random.default_rng(n), n // 2
    stiffness = positive_definite(rng, half)
    A = np.block([[np.zeros((half, half)), np.eye(half)], [-stiffness, -0.3 * np.eye(half)]])
    order = rng.permutation(n)
    A = scipy.linalg.block_diag(A, -np.eye(n % 2))[order][:, order]
    problem, zero = decfast.Problem(A, np.ones((n, 1)), 1, 1, dt=0), np.zeros((1, n))
    assert decfast.evaluate(problem, zero) == pytest.approx(static_cost(problem, zero), rel=1e-11)
    A[:, -1] = 0
    assert decfast.evaluate(problem.replace(A=A), zero) == np.inf


def test_a_plant_so_large_that_its_memory_is_given_back_is_solved_as_its_parts_are():
    """Copies of a small plant that do not touch, and whose fast poles keep the work short."""
    part, copies = random_problem(3, n=8, m=2, q=2, radius=0.3).replace(S=None, W=None, V=None), 88
    matrices = {name: np.kron(np.eye(copies), getattr(part, name)) for name in (*"ABCQR", "X0", "structure")}
    whole = decfast.solve_static(decfast.Problem(**matrices), workers=1)
    assert whole.cost == pytest.approx(copies * decfast.solve_static(part).cost, rel=1e-10)
