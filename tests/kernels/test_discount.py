import dataclasses

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from support import random_continuous, random_problem, riccati, schedule_cost, seeds

import decfast
from decfast import Problem, evaluate, solve_finite, solve_static


def discounted_cost(problem, gains):
    """From the undiscounted costs of ever longer beginnings."""
    plain = problem.replace(discount=None)
    running = [schedule_cost(plain.replace(terminal=0), gains[:k]) for k in range(len(gains) + 1)]
    terms = [*np.diff(running), schedule_cost(plain, gains) - running[-1]]
    return np.sum(problem.discount ** np.arange(len(terms)) * terms)


@settings(max_examples=15)
@given(seed=seeds)
def test_a_schedule_minimizes_the_discounted_sum(seed):
    problem = random_problem(seed, radius=1.2).replace(W=0.5, discount=0.7)
    solution = solve_finite(problem, 5)
    assert solution.lower_bound <= solution.cost == pytest.approx(discounted_cost(problem, solution.K), rel=1e-10)
    direction = np.random.default_rng(seed).standard_normal(solution.K.shape) * problem.structure
    best = scipy.optimize.minimize_scalar(lambda t: evaluate(problem, solution.K + t * direction, 5), (-1e-3, 1e-3))
    assert best.fun >= solution.cost * (1 - 1e-9)
    plain = dataclasses.replace(solution, problem=problem.replace(discount=None))
    assert np.array_equal(solution.X, plain.X)


def test_without_a_pattern_the_bound_is_reached():
    solution = solve_finite(random_problem(1).replace(structure=None, C=None, V=None, W=1, discount=0.8), 30)
    assert solution.gap < 1e-9


@given(seed=seeds)
def test_a_constant_gain_costs_the_discounted_sum(seed):
    problem = random_problem(seed).replace(W=None, V=None, discount=0.8)
    K = 0.02 * problem.structure
    assert evaluate(problem, K) == pytest.approx(evaluate(problem, K, 400), rel=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_in_continuous_time_it_shifts_the_plant(seed):
    problem = random_continuous(seed).replace(structure=None, C=None)
    _, K = riccati(problem.replace(A=problem.A - 0.1 * np.eye(len(problem.A))))
    solution = solve_static(problem.replace(discount=np.exp(-0.2)))
    np.testing.assert_allclose(solution.K, K, atol=1e-8)
    np.testing.assert_allclose(np.poly(solution.poles), np.poly(problem.A + problem.B @ K), atol=1e-7)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_common_angle_needs_no_moving(dt):
    # Two machines whose controllers see their speeds alone.
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, -0.1, 0], [1, -1, 0, -0.1]]
    Q = [[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    grid = Problem(A, np.eye(4)[:, 2:], Q, 1, C=np.eye(4)[2:], structure=np.eye(2), dt=0)

    def sampled(problem):
        return problem.discretize(dt) if dt else problem

    with pytest.raises(
        decfast.SolveError, match=rf"give the problem a discount.*modes: {int(dt > 0)} \(in states x\[0\], x\[1\]"
    ):
        solve_static(sampled(grid))
    solution = solve_static(sampled(grid.replace(discount=0.999)))
    assert solution.decay_rate == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(decfast.fixed_modes(solution.problem), [dt > 0], atol=1e-12)


@pytest.mark.parametrize(("A", "dt"), [(1.2, True), (0.2, 0)])
def test_a_mode_that_really_grows_gives_a_warning(A, dt):
    with pytest.warns(decfast.SolveWarning, match="real loop grows"):
        assert solve_static(Problem(A, 1, 1, 1e4, dt=dt, discount=0.5)).decay_rate < 0
    with pytest.warns(decfast.SolveWarning, match=r"in 1 of the batch, first at \(1,\)"):
        solve_static(Problem(A, 1, 1, 1e4, dt=dt, discount=[1, 0.5]))


@pytest.mark.parametrize("discount", [0, -0.5, 1.5, np.nan, True, [0.5, 2]])
def test_a_discount_is_a_factor(discount):
    with pytest.raises(ValueError, match=r"discount is .*\(0, 1\]"):
        Problem(1, 1, 1, 1, discount=discount)


@pytest.mark.parametrize("solver", [decfast.solve_forward, decfast.baseline.solve_forward])
def test_algorithm_1_refuses_it(solver):
    with pytest.raises(ValueError, match="cannot honour `discount`"):
        solver(Problem(1, 1, 1, 1, discount=0.9), 3)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".json"])
@pytest.mark.parametrize("discount", [0.9, [0.9], [0.8, 0.9], [[0.8], [0.9]]])
def test_it_is_saved(tmp_path, suffix, discount):
    solution = solve_static(random_continuous(0).replace(discount=discount))
    solution.save(tmp_path / f"saved{suffix}")
    assert decfast.load(tmp_path / f"saved{suffix}") == solution
