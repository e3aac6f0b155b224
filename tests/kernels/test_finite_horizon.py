import numpy as np
import pytest
from hypothesis import given
from support import ignoring_solve_warnings, random_problem, relative_error, schedule_cost, seeds

import decfast
from decfast import evaluate, simulate, solve_finite
from decfast._analysis import centralized_cost

PAPER = decfast.examples.paper()


def test_the_papers_example_simulated_in_double_precision(instruction_set):
    solution = solve_finite(PAPER, 51)
    x, cost = PAPER.x0, 0.0
    for K in solution.K:
        u = K @ x
        cost += x @ x + 0.5 * u @ u
        x = PAPER.A @ x + PAPER.B @ u
    assert 65.0034 < cost + 2 * x @ x == pytest.approx(solution.cost)
    assert solution.cost <= 65.02
    assert evaluate(PAPER.replace(X0=1), solution.K, 51) <= 100


def test_the_papers_plant_for_other_covariances(instruction_set):
    assert solve_finite(PAPER.replace(X0=1), 51).cost <= 10.4
    assert solve_finite(PAPER.replace(X0=1, W=1), 51).cost == pytest.approx(741.106647, abs=1e-6)


def test_theorem_1_holds_block_by_block_as_printed():
    problem = PAPER.replace(X0=1, W=1)
    solution = solve_finite(problem, 51, tol=1e-10)
    A, B, Q, R, P, X = problem.A, problem.B, problem.Q, problem.R, solution.P, solution.X

    def split(Z):
        return Z[:2, :2], Z[:2, 2:], Z[2:, :2], Z[2:, 2:]

    assert np.array_equal(P[51], 2 * np.eye(4))
    for k, K in enumerate(solution.K):
        (K1, _, _, K2), (X11, X12, _, X22) = split(K), split(X[k])
        (U11, U12, _, U22), (M11, M12, M21, M22) = split(R + B.T @ P[k + 1] @ B), split(B.T @ P[k + 1] @ A)
        F = A + B @ K
        assert np.abs(U11 @ K1 @ X11 + M11 @ X11 + U12 @ K2 @ X12.T + M12 @ X12.T).max() < 1e-6  # (3.1)
        assert np.abs(U22 @ K2 @ X22 + M22 @ X22 + U12.T @ K1 @ X12 + M21 @ X12).max() < 1e-6  # (3.2)
        np.testing.assert_allclose(P[k], Q + K.T @ R @ K + F.T @ P[k + 1] @ F, atol=1e-12)  # (3.5)
        np.testing.assert_allclose(X[k + 1], F @ X[k] @ F.T + problem.W, atol=1e-12)


@given(seed=seeds)
def test_a_full_pattern_gives_the_riccati_recursion(instruction_set, seed):
    problem = random_problem(seed, radius=1.2).replace(structure=None, C=None, V=None)
    A, B, P, gains = problem.A, problem.B, problem.terminal, []
    for _ in range(7):
        M = problem.S.T + B.T @ P @ A
        gains.insert(0, -np.linalg.solve(problem.R + B.T @ P @ B, M))
        P = problem.Q + A.T @ P @ A + M.T @ gains[0]
    solution = solve_finite(problem, 7)
    assert relative_error(solution.K, gains) < 1e-6
    assert 0 <= solution.gap < 1e-9
    assert centralized_cost(problem, solution.K, 7) == pytest.approx(solution.cost, rel=1e-8)


@given(seed=seeds)
def test_the_result_is_a_local_minimum_between_the_bound_and_the_heuristic(instruction_set, seed):
    problem = random_problem(seed, radius=1.05)
    problem = problem.replace(W=0.1) if problem.W is None else problem  # so that no floor is added
    solution = solve_finite(problem, 6)
    assert centralized_cost(problem, solution.K, 6) <= solution.cost * (1 + 1e-8)
    assert solution.lower_bound <= solution.cost == pytest.approx(schedule_cost(problem, solution.K), rel=1e-10)
    with ignoring_solve_warnings():
        assert solution.cost <= decfast.solve_forward(problem, 6).cost * (1 + 1e-7)
    steps = np.random.default_rng(seed).standard_normal((30, *solution.K.shape)) * problem.structure
    assert evaluate(problem, solution.K + 1e-3 * steps, 6).min() >= solution.cost * (1 - 1e-8)


@given(seed=seeds)
def test_K0_is_never_made_worse(seed):
    problem = random_problem(seed).replace(W=None, V=None)
    K0 = solve_finite(problem, 5).K if seed % 2 else 0.3 * problem.structure
    assert solve_finite(problem, 5, K0=K0, floor=1).cost <= evaluate(problem, K0, 5)


@pytest.mark.parametrize("seed", range(8))
def test_a_cost_that_a_gain_can_cancel_is_never_driven_below_zero(seed):
    rng = np.random.default_rng(seed)
    c, d = rng.standard_normal((3, 1)), rng.standard_normal((2, 1))  # the cost of the one output c'x + d'u
    problem = decfast.Problem(rng.standard_normal((3, 3)), rng.standard_normal((3, 2)), c @ c.T, d @ d.T, S=c @ d.T)
    with ignoring_solve_warnings():
        solution = solve_finite(problem, 20)
    run = simulate(problem, solution.K, x0=np.eye(3))
    by_outputs = np.sum((run.x[:, :-1] @ c + run.u @ d) ** 2) + np.sum((run.x[:, -1] @ c) ** 2)
    assert solution.cost == pytest.approx(by_outputs, abs=1e-6)


def test_a_plant_that_no_constant_gain_stabilizes_still_has_a_schedule():
    problem = decfast.Problem([[1, 1], [0, 1]], [0.5, 1], 1, 1, C=[1, 0], W=0.01)
    assert solve_finite(problem, 20).cost < 0.1 * evaluate(problem, [[0.0]], 20)


def test_many_gains_without_the_kronecker_matrix():
    problem = decfast.examples.chain(12, controllers=2).replace(W=1)
    solution = solve_finite(problem, 10)
    assert solution.lower_bound < solution.cost < evaluate(problem, decfast.solve_static(problem).K, 10)
    assert solution.cost == pytest.approx(schedule_cost(problem, solution.K))


def test_stopping_short_warns():
    with pytest.warns(decfast.SolveWarning, match="max_iter"):
        assert solve_finite(PAPER, 51, max_iter=2).status is decfast.Status.ITERATION_LIMIT
