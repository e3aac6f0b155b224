"""Whether a gain is found, and which modes are fixed, depend on neither weights nor units."""

import numpy as np
import pytest
from hypothesis import given, settings
from support import ignoring_solve_warnings, in_units, seeds, spectral_radius, wild_units

import decfast
from decfast import Problem, fixed_modes, solve_static


def planted(rng, dt):
    """A = F - B K C for a stable F, so that K stabilizes it."""
    n, m, q = rng.integers(2, 8), rng.integers(1, 4), rng.integers(1, 5)
    F, B, C = rng.standard_normal((n, n)), rng.standard_normal((n, m)), rng.standard_normal((q, n))
    structure = rng.random((m, q)) < 0.6
    structure[0, 0] = True
    K = 10 ** rng.uniform(-0.5, 0.7) * rng.standard_normal((m, q)) * structure
    F *= rng.uniform(0.5, 0.95) / spectral_radius(F)
    return Problem(F - (dt == 0) * np.eye(n) - B @ K @ C, B, 1, 1, C=C, structure=structure, dt=dt)


@pytest.mark.parametrize("dt", [True, 0])
@settings(max_examples=100)
@given(seed=seeds)
def test_a_planted_gain_is_found_under_wild_units_and_weights(dt, seed):
    rng = np.random.default_rng(seed)
    problem = planted(rng, dt)
    x, u, y = wild_units(problem, rng, 6)
    Q, R, _ = wild_units(problem, rng, 6)
    with ignoring_solve_warnings():
        K = solve_static(in_units(problem, x, u, y).replace(Q=Q, R=R, X0=1), max_iter=5).K
    closed = problem.A + problem.B @ (K / u[:, None] * y) @ problem.C
    assert spectral_radius(closed) < 1 if dt else np.linalg.eigvals(closed).real.max() < 0


@pytest.mark.parametrize("weight", [1e6, 1e12])
def test_the_only_input_may_be_a_dear_one(weight):
    solution = solve_static(Problem(5, [1, 1], 1, [1, weight], structure=[[0], [1]]))
    np.testing.assert_allclose(solution.K, [[0], [-4.8]], atol=1e-5)


def test_a_weak_input_is_no_fixed_mode():
    problem = Problem(np.diag([1.1, 0.5]), [1e-14, 1], [1e28, 1], 1, X0=[1e-28, 1])
    assert fixed_modes(problem).size == 0
    assert solve_static(problem).cost == pytest.approx(solve_static(Problem(problem.A, [1, 1], 1, 1)).cost)


@given(seed=seeds)
def test_fixed_modes_are_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, m, q = rng.integers(2, 7), rng.integers(1, 4), rng.integers(1, 4)
    A, B, C = (rng.uniform(0.5, 1.5, shape) * (rng.random(shape) < 0.4) for shape in ((n, n), (n, m), (q, n)))
    structure = rng.random((m, q)) < 0.5
    structure[0, 0] = True
    problem = Problem(A + np.diag(rng.uniform(-1, 1, n)), B, 1, 1, C=C, structure=structure)
    # A random gain moves every mode that is not fixed.
    moved = np.linalg.eigvals(problem.A + B @ (rng.uniform(1, 2, (m, q)) * structure) @ C)
    expected = [mode for mode in np.linalg.eigvals(problem.A) if np.abs(moved - mode).min() < 1e-9]
    found = fixed_modes(in_units(problem, *wild_units(problem, rng, 14)))
    np.testing.assert_allclose(np.poly(found), np.poly(expected), atol=1e-7)


def failure(problem):
    with pytest.raises(decfast.SolveError) as caught:
        solve_static(problem)
    return str(caught.value)


def test_a_fixed_mode_is_placed_in_its_states():
    A = [[0.5, 1, 0, 0], [0, 0.9, 0.8, 0], [0, -0.8, 0.9, 0], [0, 0, 0, 0.3]]
    problem = Problem(A, [1, 0, 0, 1], 1, 1)
    assert "0.9+0.8j (in states x[1], x[2])" in failure(in_units(problem, [1e9, 1e-9, 1e5, 1], 1, np.ones(4)))
    assert failure(Problem(2 * np.eye(3), np.eye(3)[:, :2], 1, 1)).endswith("2 (in state x[2])")


def test_a_failure_blames_the_measurements_or_the_pattern():
    position_only = Problem([[1, 1], [0, 1]], [0.5, 1], 1, 1, C=[1, 0])
    assert "The measurements are the likely cause" in failure(position_only)
    assert "The pattern is the likely cause" in failure(position_only.replace(C=None, structure=[1, 0]))


@pytest.mark.parametrize("decay", [None, 0.1])
def test_an_integrator_without_a_weight_is_not_called_uncontrollable(decay):
    with pytest.raises(decfast.SolveError, match="Q is zero"):
        solve_static(Problem(1, 1, 0, 1, dt=1, decay=decay))
