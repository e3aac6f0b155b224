import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from support import random_problem, schedule_cost, seeds, static_cost

import decfast
from decfast import Problem, evaluate, fixed_modes, simulate

PAPER = decfast.examples.paper()


@given(seed=seeds)
def test_evaluate_matches_numpy_for_any_gain(instruction_set, seed):
    problem = random_problem(seed, radius=0.5)
    gains = 0.03 * np.random.default_rng(seed).standard_normal((5, *problem.structure.shape))
    assert evaluate(problem, gains[0]) == pytest.approx(static_cost(problem, gains[0]), rel=1e-11)
    assert evaluate(problem, gains, 5) == pytest.approx(schedule_cost(problem, gains), rel=1e-11)
    assert evaluate(problem, gains[0], 3) == pytest.approx(schedule_cost(problem, [gains[0]] * 3), rel=1e-11)


@pytest.mark.parametrize("A", [1, -1, 1.0000001, 1e200, [[0.6, -0.8], [0.8, 0.6]], [[1, 1], [0, 1]]])
def test_a_gain_that_does_not_stabilize_costs_infinity(A):
    n = len(np.atleast_2d(A))
    assert evaluate(Problem(A, np.ones(n), 0, 1), np.zeros((1, n))) == np.inf


@pytest.mark.parametrize(
    ("K", "steps", "words"),
    [
        (np.zeros((4, 3)), None, r"\(4, 4\)"),
        (np.zeros((5, 4, 4)), 6, "5 steps"),
        (np.full((4, 4), np.nan), None, "nan"),
    ],
)
def test_evaluate_names_a_bad_gain(K, steps, words):
    with pytest.raises(ValueError, match=f"K.*{words}"):
        evaluate(PAPER, K, steps)


def test_steady_moments_solve_their_equations():
    problem = random_problem(4, n=5, m=2, q=3).replace(W=1, V=0.5)
    solution = decfast.solve_static(problem)
    BK = problem.B @ solution.K
    X = scipy.linalg.solve_discrete_lyapunov(problem.A + BK @ problem.C, problem.W + BK @ problem.V @ BK.T)
    np.testing.assert_allclose(solution.X, X, atol=1e-10)


def test_simulation_follows_the_equations_and_has_no_noise_unasked():
    problem = random_problem(1, n=5, m=2, q=3).replace(W=1, V=1)
    gains = np.random.default_rng(0).standard_normal((6, 2, 3))
    run = simulate(problem, gains, x0=np.arange(5))
    assert np.array_equal(run.x[0], np.arange(5))
    np.testing.assert_allclose(run.y, run.x[:-1] @ problem.C.T)
    np.testing.assert_allclose(run.u, np.einsum("kij,kj->ki", gains, run.y))
    np.testing.assert_allclose(run.x[1:], run.x[:-1] @ problem.A.T + run.u @ problem.B.T)


def test_the_cost_with_noise_agrees_with_simulation():
    problem = random_problem(2, n=4, m=2, q=3).replace(W=0.5, V=0.2, S=0.1 * np.ones((4, 2)), x0=[1, 2, 0, -1])

    def stage_costs(run):
        z = np.concatenate([run.x[..., :-1, :], run.u], axis=-1)
        return np.einsum("...i,ij,...j", z, np.block([[problem.Q, problem.S], [problem.S.T, problem.R]]), z)

    static = decfast.solve_static(problem)
    assert stage_costs(simulate(problem, static.K, steps=200_000, rng=0)).mean() == pytest.approx(static.cost, rel=0.02)
    finite = decfast.solve_finite(problem, 5)
    runs = simulate(problem, finite.K, x0=np.tile(problem.x0, (40_000, 1)), rng=np.random.default_rng(1))
    totals = stage_costs(runs).sum(axis=1) + np.einsum("si,ij,sj->s", runs.x[:, -1], problem.terminal, runs.x[:, -1])
    assert totals.mean() == pytest.approx(finite.cost, rel=0.02)


def test_simulation_needs_an_initial_state():
    with pytest.raises(ValueError, match="x0"):
        simulate(PAPER.replace(X0=1), np.zeros((4, 4)))


def test_a_fixed_mode_of_the_pattern_alone():
    plant = Problem(np.diag([0.5, 1.5, 0.3]), [[1, 0], [1, 0], [0, 1]], 1, 1, C=[[1, 0, 0], [0, 1, 1]])
    assert fixed_modes(plant).size == 0
    np.testing.assert_allclose(fixed_modes(plant.replace(structure=np.eye(2))), [1.5])


@given(seed=seeds)
def test_uncontrollable_modes_are_found_in_any_basis_and_units(seed):
    rng = np.random.default_rng(seed)
    hidden = [[[1.2]], [[0.6, -0.9], [0.9, 0.6]], [[1.1, 1], [0, 1.1]], np.eye(2)][seed % 4]
    k = len(hidden)
    A = scipy.linalg.block_diag(rng.standard_normal((3, 3)), hidden)
    A[:3, 3:] = rng.standard_normal((3, k))
    B = np.vstack([rng.standard_normal((3, 2)), np.zeros((k, 2))])
    T = 10 ** rng.uniform(-2, 2, (3 + k, 1)) * np.linalg.qr(rng.standard_normal((3 + k, 3 + k)))[0]
    modes = fixed_modes(Problem(T @ A @ np.linalg.inv(T), T @ B, 1, 1))
    np.testing.assert_allclose(np.poly(modes), np.poly(hidden), atol=1e-5)


def test_one_of_two_equal_eigenvalues_can_be_fixed():
    np.testing.assert_allclose(fixed_modes(Problem(2 * np.eye(2), [1, 1], 1, 1)), [2])


@pytest.mark.parametrize("problem", [PAPER, decfast.examples.chain(30), decfast.examples.platoon(10)])
def test_controllable_patterns_have_no_fixed_modes(problem):
    assert fixed_modes(problem).size == 0


def test_a_simulation_that_overflows_warns():
    with pytest.warns(decfast.SolveWarning, match="overflowed"):
        simulate(Problem(1e3, 1, 1, 1, x0=1), 0, steps=200)
