"""A reported cost is true, or comes with a warning; and a lower bound is one."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from support import exact_schedule_cost, exact_static_cost, ignoring_solve_warnings, in_units, riccati, seeds

import decfast
from decfast import Problem, Status, evaluate, solve_finite, solve_static


def nearly_uncontrollable(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    poles, B, tiny = rng.uniform(-1.3, 1.3, n), rng.uniform(0.5, 2, n), 10 ** rng.uniform(-6, -2)
    poles[0] = rng.uniform(1.02, 1.5)
    if seed % 2:
        poles[1] = poles[0] + tiny
    else:
        B[0] *= tiny
    T = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return Problem(T @ np.diag(poles) @ T.T, T @ B, 1, 10 ** rng.uniform(-2, 2))


def cancelling_schedule(growth):
    """The state of a rotated plant grows along one direction, and the last gain but five then removes that."""
    T = np.linalg.qr(np.array([[1.0, 2], [3, 1]]))[0]
    problem = Problem(T @ np.diag([2, 0.5]) @ T.T, T[:, :1], 0, 0, terminal=1)
    gains = np.zeros((growth + 6, 1, 2))
    gains[growth] = -2 * T[:, 0]
    return problem, gains


@pytest.mark.parametrize("growth", [5, 20, 30, 40, 45, 60, 200])
def test_a_schedule_that_cancels_its_own_growth_is_priced_truly_or_not_at_all(growth):
    problem, gains = cancelling_schedule(growth)
    exact = exact_schedule_cost(problem, gains)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cost = evaluate(problem, gains, len(gains))
    assert bool(caught) == (growth > 5)
    assert cost == pytest.approx(exact, rel=1 if caught else 1e-6) or (caught and np.isnan(cost))


def test_a_solver_says_when_rounding_spoils_its_cost():
    T = np.linalg.qr(np.array([[1.0, 2], [3, 1]]))[0]
    hidden = Problem(T @ np.diag([2, 0.5]) @ T.T, T[:, 1], np.outer(T[:, 1], T[:, 1]), 1)
    with pytest.warns(decfast.SolveWarning, match="rounding spoils"):
        solution = solve_finite(hidden, 60, restarts=0)
    assert (solution.status, solution.success) == (Status.INACCURATE, False)
    assert np.isfinite(solution.K).all()


def test_a_rank_one_moment_is_as_good_as_its_state():
    paper = decfast.examples.paper()
    with ignoring_solve_warnings():
        solution = decfast.solve_forward(paper, 51)
    assert evaluate(paper.replace(X0=paper.X0), solution.K, 51) == pytest.approx(solution.cost, rel=1e-8)


def test_units_cannot_hide_the_end_of_a_delay_line():
    line = Problem(np.eye(9, k=1), np.eye(9)[-1], np.eye(9)[0], 1)
    assert evaluate(in_units(line, 1e10 ** np.arange(9), 1, np.ones(9)), np.zeros(9)) == pytest.approx(9)


def test_two_close_poles_under_one_input():
    solution = solve_static(Problem(np.diag([1.1, 1.100003]), [1, 1], 1, 1))
    np.testing.assert_allclose(solution.K, [[52050.33, -52051.33]], rtol=1e-6)
    assert solution.cost == pytest.approx(1.21753e11, rel=1e-5)
    assert solution.cost == pytest.approx(exact_static_cost(solution.problem, solution.K), rel=1e-9)


@settings(max_examples=25)
@given(seed=seeds)
def test_without_a_pattern_the_gain_is_never_worse_than_scipys(seed):
    problem = nearly_uncontrollable(seed)
    scipys = exact_static_cost(problem, riccati(problem)[1])
    with ignoring_solve_warnings():
        solution = solve_static(problem)
    assert solution.cost == pytest.approx(exact_static_cost(problem, solution.K), rel=1e-6)
    assert solution.lower_bound <= solution.cost <= scipys * (1 + 1e-7)


def test_members_of_a_batch_get_scipys_start_too():
    A = np.array([np.diag([1.1, pole]) for pole in (1.100003, 1.2, 1.100002)])
    batch = solve_static(Problem(A, [1, 1], 1, 1))
    assert all(batch[i] == solve_static(Problem(A[i], [1, 1], 1, 1)) for i in range(3))


@settings(max_examples=25)
@given(seed=seeds)
def test_the_bound_of_a_poor_gain_is_below_the_optimum(seed):
    problem = nearly_uncontrollable(seed)
    optimum = exact_static_cost(problem, riccati(problem)[1])
    K = riccati(problem.replace(Q=1e4))[1]
    poor = decfast.Solution(problem, "static", K, exact_static_cost(problem, K), Status.NO_PROGRESS, 0, 1.0)
    assert poor.lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_slow_mode_that_only_the_floor_excites_does_not_spoil_the_gain(angle):
    T = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    second = np.outer(T[:, 1], T[:, 1])
    problem = Problem(T @ [[1 - 1e-8, 0], [1, 0.5]] @ T.T, T[:, 1], second, 1, C=T[:, 1], X0=second)
    with ignoring_solve_warnings():
        assert solve_static(problem).cost == pytest.approx(1.1328, rel=0.01)
        assert solve_finite(problem, 3000).cost == pytest.approx(1.1328, rel=0.01)
